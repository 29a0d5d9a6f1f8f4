"""What both of our HDF5 formats are made of."""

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
from qe_paoflow.files.hdf5 import array, opened, text
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arrays import Integer
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.version import __version__


@contextmanager
def created(path: Path, kind: Format) -> Iterator[Any]:
    import h5py

    # Through a Python file, so that a full disk is a plain OSError.
    with path.open("w+b") as raw, h5py.File(raw, "w") as file:
        put(file, format=kind.name, version=kind.version, creator=f"qe-paoflow {__version__}")
        yield file
        put(file, checksum=checksum(file))


def put(group: Any, **items: Any) -> None:
    """Arrays and lists become datasets, single values attributes, and None nothing."""
    for name, value in items.items():
        if isinstance(value, np.ndarray | list | tuple):
            array = np.asarray(value)
            group[name] = np.char.encode(array, "utf-8") if array.dtype.kind == "U" else array
        elif value is not None:
            group.attrs[name] = value


def put_structure(file: Any, s: Structure) -> None:
    group = file.create_group("structure")
    put(group, cell=s.cell, positions=s.positions, kinds=s.kinds, species=s.species, elements=s.elements)
    put(group, alat=s.alat, ibrav=s.ibrav)


def put_grid(group: Any, grid: Grid | None) -> None:
    if grid is not None:
        put(group, grid_shape=grid.shape, grid_offset=grid.offset)


def put_orbitals(parent: Any, orbitals: Sequence[Orbital]) -> None:
    """A quantum number that an orbital does not have is -1 for m, and 0 for the half-integers."""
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
def opened_as(path: Path, kind: Format) -> Iterator[Any]:
    ledger.note_read(path)
    with opened(path, CURES[kind]) as file:
        if (stated := text(file.attrs.get("format", "another program's"))) != kind.name:
            raise InputError(path, f"it is a {stated} file, not a {kind.name} file", CURES[kind])
        if not 1 <= (version := int(file.attrs["version"])) <= kind.version:
            cause = f"it has format version {version}, and this release reads up to {kind.version}"
            raise InputError(path, cause, "Upgrade qe-paoflow")
        if (version > 1 or "checksum" in file.attrs) and text(file.attrs["checksum"]) != checksum(file):
            cure = "Copy the file again, or repeat the job that made it"
            raise InputError(path, "it is damaged or was edited: its content does not match its checksum", cure)
        yield file


def number(group: Any, name: str) -> float:
    if not isfinite(value := float(group.attrs[name])):
        raise ValueError(f"{name} is NaN")
    return value


def optional(group: Any, name: str) -> float | None:
    return number(group, name) if name in group.attrs else None


def texts(group: Any, name: str, count: int | None) -> tuple[str, ...]:
    return tuple(map(text, array(group, name, count)))


def whole(group: Any, name: str, low: int, high: int, *shape: int | None) -> Integer:
    """Integers from `low` up to, but without, `high`."""
    values = array(group, name, *shape)
    if values.dtype.kind != "i" or values.min(initial=low) < low or values.max(initial=low) >= high:
        raise ValueError(f"{name} is out of range")
    return values


def get_structure(file: Any) -> Structure:
    group = file["structure"]
    species, positions, cell = (
        texts(group, "species", None),
        array(group, "positions", None, 3),
        array(group, "cell", 3, 3),
    )
    kinds, elements = whole(group, "kinds", 0, len(species), len(positions)), texts(group, "elements", len(species))
    if not abs(np.linalg.det(cell)) > 1e-2:
        raise ValueError("the cell is flat")
    return Structure(cell, positions, kinds, species, elements, number(group, "alat"), int(group.attrs["ibrav"]))


def get_grid(group: Any) -> Grid | None:
    if "grid_shape" not in group:
        return None
    shape, offset = whole(group, "grid_shape", 1, LONGEST_HOP, 3), array(group, "grid_offset", 3)
    return Grid(tuple(shape.tolist()), tuple(offset.tolist()))


def get_symmetry(group: Any, atoms: int) -> Symmetry:
    count = len(rotations := whole(group, "rotations", -1000, 1000, None, 3, 3))
    translations, antiunitary = array(group, "translations", count, 3), array(group, "antiunitary", count)
    return Symmetry(rotations, translations, antiunitary, whole(group, "images", 0, atoms, count, atoms))


def checksum(file: Any) -> str:
    """SHA-256 of the names, shapes and values of all datasets and attributes, so that repacking leaves it alone."""
    digest, names = hashlib.sha256(), ["/"]
    file.visit(names.append)
    for name in sorted(names):
        item = file[name]
        values = {key: item.attrs[key] for key in sorted(item.attrs) if key != "checksum"}
        if hasattr(item, "shape"):
            values[""] = array(file, name, *item.shape)
        for key, value in values.items():
            data = np.ascontiguousarray(value.encode() if isinstance(value, str) else value)
            digest.update(f"{name}@{key} {data.dtype.str} {data.shape}".encode())
            digest.update(data.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()
