"""Standard output, notices and progress. This module does not import NumPy."""

import os
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from qe_paoflow.files import log
from qe_paoflow.support.errors import InputError, Notice


def replace_closed_streams() -> None:
    """Take a closed standard stream for /dev/null. Left closed, its number would go to the first file that we open."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115


def silence(broken: TextIO) -> None:
    """Drop what a stream still holds, or Python complains of it as it exits."""
    with suppress(OSError), open(os.devnull, "w") as nothing:
        os.dup2(nothing.fileno(), broken.fileno())


def to_stderr(text: str) -> None:
    try:
        print(text, end="", file=sys.stderr, flush=True)
    except OSError:
        silence(sys.stderr)


def complain(message: object) -> None:
    to_stderr(f"qe-paoflow: {message}\n")


def stream(chunks: Iterable[bytes]) -> None:
    try:
        sys.stdout.buffer.writelines(chunks)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
        silence(sys.stdout)
        raise InputError("standard output", f"cannot be written ({error.strerror})", "Check the free space") from None


def say(text: str) -> None:
    stream([text.encode(errors="backslashreplace")])


@contextmanager
def printed_notices(quiet: bool) -> Iterator[None]:
    """Print each distinct Notice once on standard output, where a job's log keeps it."""
    seen = set()
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: object) -> None:
            if not issubclass(category, Notice):
                usual(message, category, filename, lineno)
            elif not quiet and str(message) not in seen:
                seen.add(str(message))
                say(log.notice(message))

        warnings.simplefilter("always", Notice)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


class Progress:
    """A line on standard error, when that is a terminal and the work takes a while."""

    def __init__(self, label: str = "projecting") -> None:
        self.label = label
        self.start = self.last = time.monotonic()
        self.visible = sys.stderr.isatty()

    def __call__(self, fraction: float) -> None:
        now = time.monotonic()
        if self.visible and fraction >= 1 and self.last > self.start:
            to_stderr("\r\033[K")
        elif self.visible and 0 < fraction < 1 and now > self.last + 1:
            self.last, left = now, (now - self.start) * (1 - fraction) / fraction
            to_stderr(f"\r\033[K     {self.label}: {fraction:4.0%}, {left:.0f} s left")
