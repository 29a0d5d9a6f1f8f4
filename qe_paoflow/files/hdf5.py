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


@contextmanager
def opened(path: Path, cure: str) -> Iterator[Any]:
    """The file, with any failure to read it turned into an error that names it."""
    import h5py

    try:
        with path.open("rb"), h5py.File(path, "r", locking=False) as file:
            yield file
    except InputError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(path, f"cannot be read ({error.strerror})", cure) from None
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(path, f"the HDF5 file is cut off, damaged or of another kind ({error})", cure) from None


def text(value: object) -> str:
    return (value.decode("utf-8", "replace") if isinstance(value, bytes) else str(value)).strip()


def array(group: Any, name: str, *shape: int | None) -> NDArray[Any]:
    """A whole dataset of finite numbers, whose shape must be `shape`; None stands for any length."""
    dataset = group[name]
    fits = len(dataset.shape) == len(shape) and all(n in (None, m) for n, m in zip(shape, dataset.shape, strict=True))
    if not fits:
        raise ValueError(f"{name} has the shape {dataset.shape}")
    if dataset.size > limits.ARRAY_VALUES or dataset.nbytes > 2**20 + 2000 * dataset.id.get_storage_size():
        raise ValueError(f"{name} claims {dataset.size} values, more than the file holds or the limit allows")
    values = dataset[()]
    if values.dtype.kind != "S" and not np.isfinite(values).all():
        raise ValueError(f"{name} holds NaN")
    return values


def is_hdf5(path: Path) -> bool:
    import h5py

    return os.access(path, os.R_OK) and bool(h5py.is_hdf5(path))
