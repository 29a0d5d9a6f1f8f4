"""Standard output, notices and progress. This module does not import NumPy."""

import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from qe_paoflow.errors import InputError, Notice
from qe_paoflow.writers import log


def stream(chunks: Iterable[bytes]) -> None:
    try:
        sys.stdout.buffer.writelines(chunks)
        sys.stdout.buffer.flush()
    except BrokenPipeError:
        raise
    except OSError as error:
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
            print("\r\033[K", end="", file=sys.stderr, flush=True)
        elif self.visible and 0 < fraction < 1 and now > self.last + 1:
            self.last, left = now, (now - self.start) * (1 - fraction) / fraction
            print(f"\r\033[K     {self.label}: {fraction:4.0%}, {left:.0f} s left", end="", file=sys.stderr, flush=True)
