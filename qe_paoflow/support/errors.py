"""The one error and the one warning that users see."""

import warnings


class InputError(ValueError):
    """Input that cannot be used. The message names the file or setting, the cause and the cure."""

    def __init__(self, source: object, cause: str, cure: str) -> None:
        super().__init__(str(source), cause, cure)
        self.source = str(source)
        self.cause = cause
        self.cure = cure

    def within(self, file: str) -> "InputError":
        """Return this error of a setting as one of the input file that holds the setting."""
        return InputError(file, f"{self.source}: {self.cause}", self.cure)

    def __str__(self) -> str:
        return f"{self.source}: {self.cause}. {self.cure}."


class NoResult(InputError):
    """A command's refusal to give its main result. What it did find, `values`, still goes into the file of --json."""

    def __init__(self, source: object, cause: str, cure: str, values: dict[str, object] | None = None) -> None:
        """Take the parts of an InputError, and the keys for --json."""
        super().__init__(source, cause, cure)
        self.values = values or {}


class Notice(UserWarning):
    """A warning: the work goes on, but the user should know something about its result.

    Attributes
    ----------
    cause : str
        What is wrong or doubtful.
    cure : str
        What to do about it. It is empty if nothing needs doing.
    """

    def __init__(self, cause: str = "", cure: str = "") -> None:
        super().__init__(f"{cause.rstrip('.')}. {cure.rstrip('.')}." if cure else cause)
        self.cause = cause
        self.cure = cure


def notify(cause: str, cure: str = "") -> None:
    """Issue a Notice. The command line prints it on standard output, and lists it in the file of --json."""
    warnings.warn(Notice(cause, cure), stacklevel=2)
