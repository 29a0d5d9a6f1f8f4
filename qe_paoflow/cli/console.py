"""Standard output, warnings and progress. This module does not import NumPy."""

import io
import os
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO, cast

from qe_paoflow.files import log
from qe_paoflow.support.errors import InputError, Notice

CLEAR_LINE = "\r\033[K"


def replace_closed_streams() -> None:
    """Open /dev/null for each standard stream that is closed. Otherwise our first file would get its number."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115


def silence(output: TextIO) -> None:
    """Send a stream to /dev/null from now on, with whatever it still holds."""
    with suppress(OSError), open(os.devnull, "w") as nothing:
        os.dup2(nothing.fileno(), output.fileno())


def complain(message: object) -> None:
    """Print one line on standard error, after the program's name."""
    _print_on_stderr(f"qe-paoflow: {message}\n")


def stream(chunks: Iterable[bytes]) -> None:
    """Write pieces of text to standard output as they come, so that a long table is never whole in memory."""
    try:
        sys.stdout.buffer.writelines(chunks)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        silence(sys.stdout)
        raise InputError("standard output", f"cannot be written ({error.strerror})", "Check the free space") from None


def say(text: str) -> None:
    """Write text to standard output, with no newline added."""
    stream([text.encode(errors="backslashreplace")])


class _LiveLog(io.TextIOBase):
    """A text file that prints at once whatever is written to it."""

    def write(self, text: str) -> int:
        """Print the text, and return its length."""
        say(text)
        return len(text)


def live_log() -> TextIO:
    """Return standard output as the `log` of a public function, which so prints in order with the warnings."""
    return cast(TextIO, _LiveLog())


@contextmanager
def printed_notices(quiet: bool) -> Iterator[list[Notice]]:
    """Print each distinct Notice once on standard output, where a job's log keeps it, and collect them in a list."""
    notices: list[Notice] = []
    with warnings.catch_warnings():
        show_as_usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: object) -> None:
            """Print a Notice that is new, and leave any other warning to Python."""
            if not isinstance(message, Notice):
                show_as_usual(message, category, filename, lineno)
            elif all(str(message) != str(earlier) for earlier in notices):
                notices.append(message)
                if not quiet:
                    say(log.format_notice(message))

        warnings.simplefilter("always", Notice)
        warnings.showwarning = show  # type: ignore[assignment]
        yield notices


class Progress:
    """A line of progress on standard error. It is shown only on a terminal, and only after the first second."""

    def __init__(self, label: str = "projecting") -> None:
        self.label = label
        self.started = time.monotonic()
        self.last_shown = self.started
        self.visible = sys.stderr.isatty()

    def __call__(self, fraction: float) -> None:
        """Show the share of the work that is done, at most once a second, and clear the line when it is all done."""
        if not self.visible:
            return
        now = time.monotonic()
        if fraction >= 1 and self.last_shown > self.started:
            _print_on_stderr(CLEAR_LINE)
        elif 0 < fraction < 1 and now > self.last_shown + 1:
            self.last_shown = now
            seconds_left = (now - self.started) * (1 - fraction) / fraction
            _print_on_stderr(f"{CLEAR_LINE}     {self.label}: {fraction:4.0%}, {seconds_left:.0f} s left")


def _print_on_stderr(text: str) -> None:
    """Write text to standard error. A stream that cannot take it is given up."""
    try:
        print(text, end="", file=sys.stderr, flush=True)
    except OSError:
        silence(sys.stderr)
