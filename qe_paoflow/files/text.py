"""The one place where bytes become text and text becomes numbers."""

import codecs
import re
from pathlib import Path

import numpy as np

from qe_paoflow.files import ledger
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError

# UTF-32 comes first: its little-endian mark starts like UTF-16's.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes) -> str:
    """Return bytes as text whose lines end in \\n.

    The bytes may be UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else Windows' superset of Latin-1.
    """
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), None)
    head = data[:200]
    if encoding is None and head.count(0) > len(head) // 4:  # in UTF-16 every other byte of plain text is zero
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = data.removeprefix(codecs.BOM_UTF8).decode(encoding or "cp1252", errors="replace")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")  # the mark, and the end-of-file character of DOS


def read_bytes(path: Path, limit: int, cure: str) -> bytes:
    """Return a file's bytes, and note it as an input of the job. One of more than `limit` bytes is refused."""
    try:
        size = path.stat().st_size
        limits.require_at_most(size, limit, "bytes", path, cure)
        with path.open("rb") as file:
            data = file.read() if size else file.read(limit + 1)  # a pipe or a device has no size
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})", cure) from None
    limits.require_at_most(len(data), limit, "bytes", path, cure)
    ledger.note_read(path)
    return data


def read_text(path: Path, limit: int, cure: str) -> str:
    """Return a file's text, whatever its encoding and line endings. One of more than `limit` bytes is refused."""
    return decode(read_bytes(path, limit, cure))


def parse_numbers(text: str, count: int | None = None) -> Real:
    """Return the finite numbers in a text, as Fortran writes them: all, or the first `count`. Raises ValueError."""
    words = text.split()[:count]
    try:
        values = np.array(words, float)
    except ValueError:  # 1.0D-3, or 1.0-100 with no letter
        values = np.array([re.sub(r"[dD]|(?<=[\d.])(?=[-+]\d)", "e", word) for word in words], float)
    if count is not None and len(values) != count:
        raise ValueError(f"{len(values)} numbers stand where {count} should")
    if not np.abs(values).max(initial=0) < 1e100:
        raise ValueError("a number is NaN or absurdly large")
    return values


def parse_number(text: str) -> float:
    """Return the first number in a text. Raises ValueError."""
    return float(parse_numbers(text, 1)[0])


def parse_logical(text: str) -> bool:
    """Return the value of a logical such as T, .false. or 1. Raises ValueError."""
    word = text.strip().strip(".").lower()
    if word not in ("t", "true", "1", "f", "false", "0"):
        raise ValueError(f"{text!r} is neither true nor false")
    return word in ("t", "true", "1")
