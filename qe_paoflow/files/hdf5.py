"""Opening HDF5 files, and reading their datasets within limits."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qe_paoflow.support import limits
from qe_paoflow.support.errors import InputError

MOST_COMPRESSION = 2000  # a dataset that claims to be this many times its stored size is taken for damaged


@contextmanager
def open_hdf5(path: Path, cure: str) -> Iterator[Any]:
    """Open a file for reading. Within the block, any failure to read it becomes an error that names it.

    `cure` is the advice that the error gives to the user.
    """
    try:
        # Python's own `open` comes first, since it tells plainly why a file cannot be read.
        with path.open("rb") as raw, _open_without_lock(path, raw) as file:
            yield file
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(path, f"cannot be read ({error.strerror})", cure) from None
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError, OverflowError) as error:
        raise InputError(path, f"the HDF5 file is cut off, damaged or of another kind ({error})", cure) from None


def _open_without_lock(path: Path, raw: Any) -> Any:
    """Return the file as an h5py.File that takes no lock, which many clusters' file systems could not give.

    HDF5 refuses a file that this process has open already with other flags, as after a user's own h5py.File(path).
    Such a file is read through the Python file `raw`, which is slower but shares nothing with the other.
    """
    import h5py

    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        return h5py.File(raw, "r")


def read_text_attribute(value: object) -> str:
    """Return an attribute as stripped text, whether h5py gives it as bytes or as text."""
    decoded = value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)
    return decoded.strip()


def read_array(group: Any, name: str, *shape: int | None) -> NDArray[Any]:
    """Return a whole dataset of finite numbers or of text. Its shape must be `shape`, where None is any length."""
    dataset = group[name]
    lengths_fit = all(wanted in (None, length) for wanted, length in zip(shape, dataset.shape, strict=False))
    if len(dataset.shape) != len(shape) or not lengths_fit:
        raise ValueError(f"{name} has the shape {dataset.shape}")
    most_bytes = 2**20 + MOST_COMPRESSION * dataset.id.get_storage_size()
    if dataset.size > limits.ARRAY_VALUES or dataset.nbytes > most_bytes:
        raise ValueError(f"{name} claims {dataset.size} values, more than the file holds or the limit allows")
    values = dataset[()]
    if values.dtype.kind != "S" and not np.isfinite(values).all():
        raise ValueError(f"{name} holds NaN")
    return values


def is_hdf5(path: Path) -> bool:
    """Return whether a file can be read and has HDF5's signature."""
    import h5py

    return os.access(path, os.R_OK) and bool(h5py.is_hdf5(path))
