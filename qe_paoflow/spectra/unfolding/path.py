"""The primitive cell and its path, and the places on that path which a supercell's k-points reach."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.geometry import find_vacuum_axes
from qe_paoflow.crystal.path import SAME_POINT, BandPath, automatic_path, find_crossings
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.model.folding.primitive import Folding, find_folding
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.spectra.bands.request import BandRequest, PathGiven, cell_multiple, given_path
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import InputError

MODEL_POINTS = 150  # on the standard path, for a model
CARD_POINTS = 80  # and for a band run of pw.x, where each costs far more
LOOSE = 0.1  # Å: the tolerance for the symmetry of a host whose sites are means over relaxed atoms
CARD_CURE = "Make a band run with the K_POINTS card that `qe-paoflow plot RUN --unfold --kpoints` prints"


@dataclass(frozen=True, eq=False)
class Reached:
    """The places k on a path for which a supercell has a k-point K: sign × M k - K is a reciprocal lattice vector."""

    places: BandPath
    points: Integer  # [place], the index of K
    signs: Integer  # [place], -1 where time reversal is needed


def wanted_folding(request: BandRequest, structure: Structure) -> Folding | None:
    """Return how the supercell `structure` folds its primitive cell, or None if its bands are not to be unfolded.

    They are unfolded if the user asks for it. They also are if they will be drawn beside unfolded bands, which
    `request.path` then is, and `structure` is another supercell of the same primitive cell.
    """
    if request.unfolds:
        return find_folding(structure, request.matrix)
    first_bands = request.path
    if not isinstance(first_bands, BandStructure) or first_bands.matrix is None:
        return None
    multiple = cell_multiple(structure, first_bands.structure)
    if multiple is None or round(abs(np.linalg.det(multiple))) == 1:  # another lattice, or the primitive cell itself
        return None
    return find_folding(structure, multiple)


def primitive_path(folding: Folding, given: PathGiven, count: int) -> BandPath:
    """Return the user's path in the primitive cell, or else its standard path with about `count` points."""
    primitive = folding.primitive
    # The host alone may have a vacuum where the supercell has other atoms, as one layer of a superlattice does.
    flat = find_vacuum_axes(primitive) & find_vacuum_axes(folding.supercell).any()
    return given_path(given, primitive) or automatic_path(primitive, flat, count, LOOSE)


def reached_places(folding: Folding, path: BandPath, kpoints: Real, time_reversal: bool) -> Reached:
    """Return the points k of a primitive cell's `path` that can be unfolded from a supercell's `kpoints` [K, 3].

    Those are the k that fold onto some K, or with `time_reversal` onto -K. If all the path's own points do, they are
    kept. Otherwise the path is searched for the places that do.
    """
    available = np.concatenate([kpoints, -kpoints]) if time_reversal else kpoints
    matches: list[int] = []
    for folded in path.kpoints @ folding.matrix.T:
        apart = folded - available
        matches.extend(np.flatnonzero(np.abs(apart - apart.round()).max(axis=1) < SAME_POINT)[:1])
    if len(matches) == len(path.kpoints):
        index = np.array(matches)
        places = path
    else:
        index, places = find_crossings(available, path, folding.matrix)
    if not len(index):
        raise InputError("unfold", "none of the run's k-points unfolds onto the path", CARD_CURE)
    return Reached(places, index % len(kpoints), np.where(index < len(kpoints), 1, -1))
