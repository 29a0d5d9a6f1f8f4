"""The parts that our two HDF5 formats share: those of projections and of models."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from qe_paoflow.crystal.run import Grid
from qe_paoflow.crystal.structure import Structure, Symmetry
from qe_paoflow.files import ledger
from qe_paoflow.files.formats import MODEL, PROJECTIONS, Format
from qe_paoflow.files.hdf5 import open_hdf5, read_array, read_text_attribute
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arrays import Integer
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.version import __version__


@contextmanager
def create_file(path: Path, kind: Format) -> Iterator[Any]:
    """Create a file of one of our formats. Its checksum is added when the block ends."""
    import h5py

    # Through a Python file, so that a full disk is a plain OSError.
    with path.open("w+b") as raw, h5py.File(raw, "w") as file:
        put(file, format=kind.name, version=kind.version, creator=f"qe-paoflow {__version__}")
        yield file
        put(file, checksum=compute_checksum(file))


def put(group: Any, **items: Any) -> None:
    """Write items to a group: an array or a list as a dataset, a single value as an attribute, and None not at all."""
    for name, value in items.items():
        if isinstance(value, np.ndarray | list | tuple):
            array = np.asarray(value)
            group[name] = np.char.encode(array, "utf-8") if array.dtype.kind == "U" else array
        elif value is not None:
            group.attrs[name] = value


def put_structure(file: Any, structure: Structure) -> None:
    """Write the cell and the atoms, in bohr, into the group `structure`."""
    group = file.create_group("structure")
    put(group, cell=structure.cell, positions=structure.positions, kinds=structure.kinds)
    put(group, species=structure.species, elements=structure.elements, alat=structure.alat, ibrav=structure.ibrav)


def put_grid(group: Any, grid: Grid | None) -> None:
    """Write the shape and the offset of a grid, if there is one."""
    if grid is not None:
        put(group, grid_shape=grid.shape, grid_offset=grid.offset)


def put_orbitals(parent: Any, orbitals: Sequence[Orbital]) -> None:
    """Write the orbitals' labels into the group `orbitals`. A missing m is -1, and a missing spin, j or m_j is 0."""
    group = parent.create_group("orbitals")
    for name in ("atom", "species", "shell", "l", "name", "offset", "label"):
        put(group, **{name: [getattr(orbital, name) for orbital in orbitals]})
    put(group, m=[-1 if orbital.m is None else orbital.m for orbital in orbitals])
    for name in ("spin", "j", "m_j"):
        put(group, **{name: [getattr(orbital, name) or 0.0 for orbital in orbitals]})


CURES = {
    PROJECTIONS: "Give the file that filhdf5 in &PAOFLOW names",
    MODEL: "Give the file <filham>_model.h5 of a run with &PAOFLOW",
}
LONGEST_HOP = 10**4  # cells


@contextmanager
def open_file(path: Path, kind: Format) -> Iterator[Any]:
    """Open a file of one of our formats, once its name, version and checksum are found right."""
    ledger.note_read(path)
    with open_hdf5(path, CURES[kind]) as file:
        stated = read_text_attribute(file.attrs.get("format", "another program's"))
        if stated != kind.name:
            raise InputError(path, f"it is a {stated} file, not a {kind.name} file", CURES[kind])
        version = int(file.attrs["version"])
        if not 1 <= version <= kind.version:
            cause = f"it has format version {version}, and this release reads up to {kind.version}"
            raise InputError(path, cause, "Upgrade qe-paoflow")
        if (version > 1 or "checksum" in file.attrs) and read_text_attribute(
            file.attrs["checksum"]
        ) != compute_checksum(file):
            cure = "Copy the file again, or repeat the job that made it"
            raise InputError(path, "it is damaged or was edited: its content does not match its checksum", cure)
        yield file


def get_number(group: Any, name: str) -> float:
    """Return an attribute that must be a finite number."""
    value = float(group.attrs[name])
    if not isfinite(value):
        raise ValueError(f"{name} is NaN")
    return value


def get_optional(group: Any, name: str) -> float | None:
    """Return an attribute that is a finite number, or None if the group lacks it."""
    return get_number(group, name) if name in group.attrs else None


def get_texts(group: Any, name: str, count: int | None) -> tuple[str, ...]:
    """Return a dataset of `count` texts, or of any number of them if `count` is None."""
    return tuple(map(read_text_attribute, read_array(group, name, count)))


def get_integers(group: Any, name: str, low: int, high: int, *shape: int | None) -> Integer:
    """Read the HDF5 dataset `name`, which must have integers with low ≤ value < high, and this shape (None: any
    length).
    """
    values = read_array(group, name, *shape)
    if values.dtype.kind != "i" or values.min(initial=low) < low or values.max(initial=low) >= high:
        raise ValueError(f"{name} is out of range")
    return values


def get_structure(file: Any) -> Structure:
    """Return the structure that `put_structure` wrote."""
    group = file["structure"]
    cell = read_array(group, "cell", 3, 3)
    positions = read_array(group, "positions", None, 3)
    species = get_texts(group, "species", None)
    elements = get_texts(group, "elements", len(species))
    kinds = get_integers(group, "kinds", 0, len(species), len(positions))
    if not abs(np.linalg.det(cell)) > 1e-2:
        raise ValueError("the cell is flat")
    return Structure(cell, positions, kinds, species, elements, get_number(group, "alat"), int(group.attrs["ibrav"]))


def get_grid(group: Any) -> Grid | None:
    """Return the grid that `put_grid` wrote, or None."""
    if "grid_shape" not in group:
        return None
    shape = get_integers(group, "grid_shape", 1, LONGEST_HOP, 3)
    offset = read_array(group, "grid_offset", 3)
    return Grid(tuple(shape.tolist()), tuple(offset.tolist()))


def get_symmetry(group: Any, atoms: int) -> Symmetry:
    """Return the operations stored in a group, for a structure of that many atoms."""
    rotations = get_integers(group, "rotations", -1000, 1000, None, 3, 3)
    count = len(rotations)
    translations = read_array(group, "translations", count, 3)
    antiunitary = read_array(group, "antiunitary", count)
    return Symmetry(rotations, translations, antiunitary, get_integers(group, "images", 0, atoms, count, atoms))


def compute_checksum(file: Any) -> str:
    """Return the SHA-256 of the names, shapes and values of all datasets and attributes. Repacking leaves it alone."""
    digest = hashlib.sha256()
    names = ["/"]
    file.visit(names.append)
    for name in sorted(names):
        item = file[name]
        values = {key: item.attrs[key] for key in sorted(item.attrs) if key != "checksum"}
        if hasattr(item, "shape"):
            values[""] = read_array(file, name, *item.shape)
        for key, value in values.items():
            data = np.ascontiguousarray(value.encode() if isinstance(value, str) else value)
            digest.update(f"{name}@{key} {data.dtype.str} {data.shape}".encode())
            digest.update(data.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()
