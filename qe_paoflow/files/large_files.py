"""The size of files that are about to be written."""

import os
import shutil

from qe_paoflow.support.errors import InputError, notify

LARGE = 10**8  # bytes


def format_size(size: float) -> str:
    """Return a number of bytes as text, such as 24 MB or 1.30 GB."""
    if size >= 1e9:
        return f"{size / 1e9:.2f} GB"
    return f"{size / 1e6:.0f} MB" if size >= 1e7 else f"{max(size / 1e6, 0.1):.1f} MB"


def require_space(stem: str, what: str, size: float, cure: str) -> None:
    """Refuse files of `size` bytes in all, whose names start with `stem`, if their disk cannot take them."""
    folder = os.path.dirname(stem) or "."
    free = shutil.disk_usage(folder).free if os.path.isdir(folder) else 0
    if 0 < free < size:
        raise InputError(what, f"{format_size(size)} are needed, and the disk has {format_size(free)} free", cure)


def warn_if_large(what: str, size: float) -> None:
    """Tell a Python user, who has no log to read, that large files are about to be written."""
    if size >= LARGE:
        notify(f"{what} will take about {format_size(size)}.")
