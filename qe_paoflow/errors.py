"""The one error and the one warning that users see."""

import warnings


class InputError(ValueError):
    """Input that cannot be used. The message names the file or setting, the cause and the cure."""

    def __init__(self, source: object, cause: str, cure: str) -> None:
        super().__init__(str(source), cause, cure)
        self.source, self.cause, self.cure = str(source), cause, cure

    def within(self, file: str) -> "InputError":
        """This error of a setting, as one of the input file that holds it."""
        return InputError(file, f"{self.source}: {self.cause}", self.cure)

    def __str__(self) -> str:
        return f"{self.source}: {self.cause}. {self.cure}."


class Notice(UserWarning):
    """The run goes on, but the user should know something about its result."""


def notify(message: str) -> None:
    """Issue a Notice. The command line prints it on standard output."""
    warnings.warn(message, Notice, stacklevel=2)
