"""What the user asks of a band structure, and the path that follows from it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.crystal.path import BandPath, listed_path
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.model.bands import as_points
from qe_paoflow.model.path import read_path
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.selection.groups import Colouring
from qe_paoflow.spectra.validity import RUN_WINDOW
from qe_paoflow.spectra.weights import Progress, silent
from qe_paoflow.support import limits
from qe_paoflow.support.arguments import FilePath, require, require_flag, require_integer, require_number
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import InputError

POINTS = 400  # on the standard path
STRAIN = 0.15  # two cells that differ by less, apart from their size, share a path

PathGiven = FilePath | BandPath | BandStructure | ArrayLike | None


@dataclass(frozen=True, eq=False)
class BandRequest:
    """The arguments of `band_structure`, which explains them."""

    path: PathGiven = None
    points: int | None = None
    by: str | None = None
    select: Sequence[str] | str | None = None
    axes: Mapping[Any, str] | str | None = None
    spin: str | None = None
    unfold: Any = False  # True, or a matrix
    compare: FilePath | None = None
    plain: bool = False
    nbands: int | None = None
    window: float = RUN_WINDOW
    progress: Progress = silent

    def __post_init__(self) -> None:
        """Refuse arguments of the wrong kind, before any long work is done."""
        Colouring(self.by, self.select, self.axes, self.spin)
        require_points(self.points)
        require_flag("plain", self.plain)
        require_number("window", self.window, "Give a positive energy in eV", 0, 100.001)
        require(callable(self.progress), "progress", self.progress, "Give a function of one number")

    @property
    def colouring(self) -> Colouring:
        """Return what the colours are to show."""
        return Colouring(self.by, self.select, self.axes, self.spin)

    @property
    def unfolds(self) -> bool:
        """Return whether unfolding is asked for."""
        return self.matrix is not None or bool(self.unfold)

    @property
    def matrix(self) -> ArrayLike | None:
        """Return the user's matrix for unfolding, if one is given."""
        return None if isinstance(self.unfold, bool | np.bool_ | None) else self.unfold

    @property
    def own_window(self) -> float | None:
        """Return `window` if the user chose it, and None if it is the usual one."""
        return None if self.window == RUN_WINDOW else self.window

    def beside(self, first: BandStructure | None) -> "BandRequest":
        """Return the request for a further run in the same picture: bands without weights, on the path of `first`."""
        return BandRequest(first, plain=self.plain, window=self.window, progress=self.progress)


def require_points(points: int | None) -> None:
    """Refuse a number of points on a path that is not within the limits."""
    if points is not None:
        require_integer("points", points, f"Give from 1 to {limits.PATH_POINTS}", 1, limits.PATH_POINTS)


def given_path(path: PathGiven, structure: Structure) -> BandPath | None:
    """Return the user's `path` as a BandPath in the cell `structure`, or None if none was given.

    It may be a file with a K_POINTS card, a list of crystal points, or the bands of a similar crystal, whose path is
    then shared.
    """
    if path is None or isinstance(path, BandPath):
        return path
    if isinstance(path, str | os.PathLike):
        return read_path(Path(path), structure)
    if isinstance(path, BandStructure):
        return _shared_path(path, structure)
    return listed_path(as_points(path), structure)


def _shared_path(bands: BandStructure, structure: Structure) -> BandPath:
    """Return the path of some bands for another structure, which has nearly the same lattice."""
    multiple = cell_multiple(structure, bands.structure)
    if multiple is not None and round(abs(np.linalg.det(multiple))) == 1:  # the same lattice, maybe on other axes
        return replace(bands.path, kpoints=bands.path.kpoints @ multiple.T)
    has_same_angles = np.abs(_cosines(structure) - _cosines(bands.structure)).max() <= STRAIN
    if multiple is None and has_same_angles:  # the same kind of lattice, of another size or turned
        return bands.path
    cure = "Draw them apart. If one is a supercell of the other, give it first and unfold it"
    raise InputError("path", "the two cells have different lattices, and so no path in common", cure)


def _cosines(structure: Structure) -> Real:
    """Return [3, 3], the cosines of the angles between a cell's vectors."""
    directions = structure.cell / np.linalg.norm(structure.cell, axis=1)[:, None]
    return directions @ directions.T


def cell_multiple(structure: Structure, other: Structure) -> Integer | None:
    """Return the integer matrix U for which the lattice vectors of `structure` are U times those of `other`.

    A strain of up to STRAIN is allowed. If there is no such matrix, return None.
    """
    multiple = np.rint(structure.cell @ np.linalg.inv(other.cell))
    if abs(np.linalg.det(multiple)) < 0.5:
        return None
    strain = np.linalg.solve(multiple @ other.cell, structure.cell) - np.eye(3)
    return multiple.astype(int) if np.abs(strain).max() < STRAIN else None
