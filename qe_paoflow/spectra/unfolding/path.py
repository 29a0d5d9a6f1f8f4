"""The primitive cell's path, and the k-points of the supercell that it needs."""

import numpy as np

from qe_paoflow.crystal.geometry import vacuum_axes
from qe_paoflow.crystal.path import SAME_POINT, BandPath, automatic_path, crossings
from qe_paoflow.model.folding.primitive import Folding
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import InputError

LOOSE = 0.1  # Å: the tolerance for the symmetry of a host whose sites are means over relaxed atoms


def primitive_path(folding: Folding, count: int) -> BandPath:
    return automatic_path(folding.primitive, folding.matrix[vacuum_axes(folding.supercell)], count, LOOSE)


def folded_points(folding: Folding, path: BandPath) -> Real:
    """[K, 3], the distinct K = M k of the path, each within the supercell's first reciprocal cell."""
    points = (path.kpoints @ folding.matrix.T).round(9)
    points = (points - np.ceil(points - 0.5)).round(9) + 0.0
    return points[np.sort(np.unique(points.round(7), axis=0, return_index=True)[1])]


def covered(folding: Folding, path: BandPath, kpoints: Real, time_reversal: bool) -> tuple[BandPath, Integer, Integer]:
    """The places on the path that a supercell's `kpoints` reach: the path's own points, if they reach all of them.

    Also, for each place, the index of the k-point K, and the sign s for which s M k - K is a reciprocal vector.
    """
    points = np.concatenate([kpoints, -kpoints] if time_reversal else [kpoints])
    places, indices = path, []
    for k in path.kpoints @ folding.matrix.T:
        indices.append(np.flatnonzero(np.abs(k - points - np.rint(k - points)).max(axis=1) < SAME_POINT)[:1])
    if len(index := np.concatenate(indices)) < len(path.kpoints):
        index, places = crossings(points, path, folding.matrix)
    if not len(index):
        cure = "Make a band run with the K_POINTS card that `qe-paoflow plot RUN --unfold --kpoints` prints"
        raise InputError("unfold", "none of the run's k-points unfolds onto the path", cure)
    return places, index % len(kpoints), np.where(index < len(kpoints), 1, -1)
