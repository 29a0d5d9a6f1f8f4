"""The files that one job reads and writes, so that no output replaces an input. This module does not import NumPy."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Ledger:
    """Paths with their links resolved."""

    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)


OPEN: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


def current() -> Ledger:
    """Outside a job it is a blank one, which nobody keeps."""
    return OPEN.get() or Ledger()


@contextmanager
def kept() -> Iterator[Ledger]:
    """For the length of a job. An inner job shares the outer one's."""
    token = OPEN.set(ledger := current())
    try:
        yield ledger
    finally:
        OPEN.reset(token)


def note_read(path: str | Path) -> None:
    current().read.add(os.path.realpath(path))
