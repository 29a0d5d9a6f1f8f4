"""The path of a picture of bands, and the distance of a model's bands from a pw.x band run."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from qe_paoflow.crystal.path import BandPath, listed_path
from qe_paoflow.crystal.run import Bands
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.espresso.save_folder import read_run
from qe_paoflow.model.character import Progress, silent
from qe_paoflow.model.folding.primitive import Folding, find_folding
from qe_paoflow.model.path import read_path
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.model.tight_binding import BandSource, Model, OffGridBands, as_points
from qe_paoflow.model.window import aligned, band_distance, largest_error
from qe_paoflow.selection.groups import Colouring
from qe_paoflow.support.arrays import Integer
from qe_paoflow.support.errors import InputError

POINTS, UNFOLDED_POINTS, CARD_POINTS = 400, 150, 80  # on an automatic path
STRAIN = 0.15  # two cells that differ by less, apart from their size, share a path


@dataclass(frozen=True, eq=False)
class BandRequest:
    """The arguments of `band_structure`."""

    path: Any = None
    points: int | None = None
    colouring: Colouring = field(default_factory=Colouring)
    plain: bool = False
    compare: Bands | None = None
    unfold: Any = None  # True, or a matrix
    window: float = 4.0
    progress: Progress = silent
    nbands: int | None = None


def matching_run(path: Path, model: Model) -> Bands:
    run, structure = read_run(path), model.structure
    same_cell = np.allclose(run.structure.cell, structure.cell, atol=1e-3)
    if not same_cell or len(run.structure.kinds) != len(structure.kinds) or run.spin is not model.spin:
        cure = "Give a band run that follows from the same self-consistent run"
        raise InputError(path, "its cell, atoms or spin mode are not the model's", cure)
    return replace(run.bands, energies=np.sort(run.bands.energies))


def cell_multiple(structure: Structure, other: Structure) -> Integer | None:
    """U with the vectors of `structure` = U times those of `other`, to within a strain."""
    ratio = structure.cell @ np.linalg.inv(other.cell)
    if abs(np.linalg.det(whole := np.rint(ratio))) < 0.5:
        return None
    strain = np.linalg.solve(whole @ other.cell, structure.cell) - np.eye(3)
    return whole.astype(int) if np.abs(strain).max() < STRAIN else None


def given_path(path: Any, structure: Structure) -> BandPath | None:
    """From a file with a K_POINTS card, a list of crystal points, a path, or the bands of a like crystal."""
    if path is None or isinstance(path, BandPath):
        return path
    if isinstance(path, str | os.PathLike):
        return read_path(Path(path), structure)
    if not isinstance(path, BandStructure):
        return listed_path(as_points(path), structure)
    multiple = cell_multiple(structure, path.structure)
    if multiple is not None and round(abs(np.linalg.det(multiple))) == 1:
        return replace(path.path, kpoints=path.path.kpoints @ multiple.T)
    ours, theirs = (s.cell / np.linalg.norm(s.cell, axis=1)[:, None] for s in (structure, path.structure))
    if multiple is not None or np.abs(ours @ ours.T - theirs @ theirs.T).max() > STRAIN:
        cure = "Draw them apart. If one is a supercell of the other, give it first and unfold it"
        raise InputError("path", "the two cells have different lattices, and so no path in common", cure)
    return path.path


def wanted_folding(request: BandRequest, structure: Structure) -> Folding | None:
    """Beside unfolded bands, another supercell of their primitive cell is unfolded too."""
    if isinstance(first := request.path, BandStructure) and first.matrix is not None and request.unfold is None:
        multiple = cell_multiple(structure, first.structure)
        return (
            find_folding(structure, multiple) if multiple is not None and abs(np.linalg.det(multiple)) > 1.5 else None
        )
    if request.unfold is None:
        return None
    return find_folding(structure, None if request.unfold is True else request.unfold)


def comparison(source: BandSource, model: Model, reference: Bands | OffGridBands) -> tuple[float, float, float]:
    """η₂ and the largest error in eV, and the energy up to which they count."""
    levels, accuracy = source.eigenvalues(reference.kpoints), source.accuracy
    if accuracy.lowest == -np.inf:
        levels, energies = aligned(levels, reference.energies, model.window.skipped)
        top = model.window.top
        return band_distance(levels, energies, top), largest_error(levels, energies, top), top
    # A small model has only some of the bands, so each of its levels is set beside the nearest of pw.x's.
    errors = np.abs(levels[..., None] - reference.energies[..., None, :]).min(axis=-1)
    errors = errors[(levels > accuracy.lowest) & (levels < accuracy.trusted)]
    return float(np.sqrt(np.sum(errors**2) / max(errors.size, 1))), float(errors.max(initial=0)), accuracy.trusted
