"""The files that one job reads and writes, so that no output replaces an input. This module does not import NumPy."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Ledger:
    """The paths that a job has read and written so far, with their links resolved."""

    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)
    writes_files: bool = True  # False on an MPI rank that has the same results as rank 0, and leaves them to it


_OPEN_LEDGER: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


def current() -> Ledger:
    """Return the ledger of the running job. Outside a job it is a blank one, which nobody keeps."""
    return _OPEN_LEDGER.get() or Ledger()


@contextmanager
def kept(writes_files: bool = True) -> Iterator[Ledger]:
    """Keep a ledger for the length of a job. A job within another shares the outer one's."""
    ledger = _OPEN_LEDGER.get() or Ledger(writes_files=writes_files)
    token = _OPEN_LEDGER.set(ledger)
    try:
        yield ledger
    finally:
        _OPEN_LEDGER.reset(token)


def note_read(path: str | Path) -> None:
    """Record that the running job has read this file."""
    current().read.add(os.path.realpath(path))
