"""The DOS of one band that is linear within each tetrahedron.

A tetrahedron's four corner energies bound three ranges of energy, which we call its pieces 0, 1 and 2. Within a piece,
the weight of each corner is a cubic in E.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qe_paoflow.support.arrays import Integer, Real

PAIRS_AT_ONCE = 2**14  # of a piece and an energy
NARROW = 1 / 300  # of the band's width: the cubic of a narrower piece is too steep to be summed with the others
NODES = np.array([0.04, 0.31, 0.69, 0.96])  # where within a piece its cubic is sampled


@dataclass(frozen=True, eq=False)
class _Pieces:
    """The same piece of several tetrahedra."""

    number: int  # the piece lies between the corners `number` and `number` + 1
    corners: Real  # [4, tetrahedron], the rising corner energies
    first: Integer  # [tetrahedron], the first point of the energy grid within the piece
    counts: Integer  # [tetrahedron], how many points lie within it
    values: Any  # [4 * tetrahedron, column], with the corner as the slower index; maybe sparse


def band_dos(levels: Real, values: Any, points: Real) -> Real:
    """Return one band's weighted DOS, Σ_tetrahedra ∫ δ(E - ε(k)) v(k) dk, as [energy, column].

    `points` are the evenly spaced energies E. `levels` [4 * tetrahedron] are ε at the corners. `values` [4 *
    tetrahedron, column], which may be sparse, are v at the corners times the tetrahedra's volumes.

    A tetrahedron's four corner energies bound three ranges, its "pieces", and in each its DOS is a cubic in E. A wide
    piece is added as that cubic's coefficients, and a narrow one is evaluated at each energy within it.
    """
    order = np.argsort(levels.reshape(-1, 4), axis=1).T + np.arange(0, len(levels), 4)
    corners = levels[order]  # [4, tetrahedron], rising
    first_at_or_above = np.searchsorted(points, corners)
    first_above = first_at_or_above + (points[np.minimum(first_at_or_above, len(points) - 1)] == corners)
    # The points strictly within each piece, [3, tetrahedron]. A tetrahedron that is flat but for rounding has none.
    counts = np.maximum(first_at_or_above[1:] - first_above[:-1], 0)
    counts[:, corners[3] - corners[0] <= 1e-9] = 0
    is_wide = (counts > 3) & (np.diff(corners, axis=0) > NARROW * np.ptp(levels)) & isinstance(values, np.ndarray)

    result = np.zeros((len(points), values.shape[1]))
    for piece in range(3):
        methods = (
            (_add_as_cubics, is_wide[piece], np.minimum(counts[piece], 4)),
            (_add_point_by_point, ~is_wide[piece] & (counts[piece] > 0), counts[piece]),
        )
        for add, chosen, work in methods:
            for batch in _split_into_batches(np.flatnonzero(chosen), work):
                rows = order[:, batch].ravel()
                pieces = _Pieces(
                    piece, corners[:, batch], first_above[piece, batch], counts[piece, batch], values[rows]
                )
                add(result, points, pieces)
    return result


def _split_into_batches(tetrahedra: Integer, work: Integer) -> list[Integer]:
    """Return the tetrahedra in batches whose `work` [tetrahedron] adds up to about PAIRS_AT_ONCE. None is empty."""
    work_so_far = np.cumsum(work[tetrahedra])
    bounds = np.arange(PAIRS_AT_ONCE, work_so_far.max(initial=0), PAIRS_AT_ONCE)
    return [batch for batch in np.split(tetrahedra, np.searchsorted(work_so_far, bounds)) if len(batch)]


def _compute_corner_weights(piece: int, energy: Real, e: Real) -> list[Real]:
    """Return the weight of each of a tetrahedron's four corners in its DOS at `energy`, for unit volume.

    That is ∫ δ(E - ε) λ_c, where λ_c is the barycentric coordinate of corner c. The corner energies e [4, ...] rise,
    and E lies between e[piece] and e[piece + 1]. The surface ε = E is made of triangles. Each adds its density of
    states times the mean of λ_c over its three vertices.
    """

    def along(a: int, b: int) -> Real:
        """Return how far along the edge from corner a to corner b the surface cuts it, from 0 to 1."""
        return (energy - e[a]) / (e[b] - e[a])

    if piece == 1:
        # A quadrilateral through the edges 02, 03, 13 and 12, cut into two triangles along 03-12.
        t02 = along(0, 2)
        t03 = along(0, 3)
        t12 = along(1, 2)
        t13 = along(1, 3)
        first = t02 * (1 - t12) / (e[3] - e[0])  # a third of each triangle's density of states
        second = t12 * (1 - t13) / (e[3] - e[0])
        both = first + second
        return [
            both * (1 - t03) + first * (1 - t02),
            both * (1 - t12) + second * (1 - t13),
            both * t12 + first * t02,
            both * t03 + second * t13,
        ]
    # One triangle, around the lowest corner or the highest.
    apex, *other_corners = (0, 1, 2, 3) if piece == 0 else (3, 2, 1, 0)
    t = [along(apex, corner) for corner in other_corners]
    third_of_dos = t[0] * t[1] / (e[3] - e[0])  # of the triangle
    weights = [third_of_dos * (3 - t[0] - t[1] - t[2]), third_of_dos * t[0], third_of_dos * t[1], third_of_dos * t[2]]
    return weights if piece == 0 else weights[::-1]


def _add_point_by_point(result: Real, points: Real, pieces: _Pieces) -> None:
    """Add some tetrahedra's DOS to result [energy, column], by evaluating it at each of the energies `points`.

    `pieces` has the tetrahedra, and says which range between two of their corner energies is added.
    """
    from scipy.sparse import csc_matrix, issparse

    counts = pieces.counts
    # The index of the energy in each pair of a tetrahedron and one of its points.
    pairs_before = np.cumsum(counts) - counts
    rows = np.repeat(pieces.first - pairs_before, counts) + np.arange(counts.sum())
    corners = np.repeat(pieces.corners, counts, axis=1)
    weights = np.concatenate(_compute_corner_weights(pieces.number, points[rows], corners))

    # The weights as a sparse matrix [energy, 4 * tetrahedron], with one column for each corner.
    low = rows.min()
    high = rows.max() + 1
    row_indices = np.tile((rows - low).astype(np.int32), 4)
    column_starts = np.cumsum(np.concatenate([[0], np.tile(counts, 4)]), dtype=np.int32)
    added = csc_matrix((weights, row_indices, column_starts), (high - low, 4 * len(counts))) @ pieces.values
    result[low:high] += added.toarray() if issparse(added) else added


def _add_as_cubics(result: Real, points: Real, pieces: _Pieces) -> None:
    """Add some tetrahedra's DOS to result [energy, column], in a time that does not grow with the energy `points`.

    `pieces` has the tetrahedra, and names one range between two of their corner energies, in which the DOS of each is a
    cubic in E. The coefficients of each cubic join a running sum over the energies at the range's first point, and
    leave it after the last. The sum is then one cubic at each energy.
    """
    from scipy.sparse import csc_matrix

    count = len(pieces.counts)
    stops = pieces.first + pieces.counts
    low = pieces.first.min()
    high = stops.max()
    centre = (points[low] + points[high - 1]) / 2
    of_corners = _fit_cubics(pieces, centre)  # [corner, power, tetrahedron]
    values = pieces.values.reshape(4, count, -1).swapaxes(0, 1)  # [tetrahedron, corner, column]
    cubics = np.ascontiguousarray(of_corners.T) @ values  # [tetrahedron, power, column]

    # A sparse matrix [energy, tetrahedron] with +1 where a piece starts and -1 where it has ended.
    row_indices = (np.column_stack([pieces.first, stops]) - low).ravel()
    events = csc_matrix((np.tile([1.0, -1.0], count), row_indices, 2 * np.arange(count + 1)), (high - low + 1, count))
    sums = np.cumsum(events @ cubics.reshape(count, -1), axis=0)[:-1].reshape(high - low, 4, -1)
    within_some_piece = np.cumsum(events @ np.ones(count))[:-1, None] > 0  # elsewhere only rounding is left
    powers = np.vander(points[low:high] - centre, 4, increasing=True) * within_some_piece
    result[low:high] += np.einsum("ep,epc->ec", powers, sums)


def _fit_cubics(pieces: _Pieces, centre: float) -> Real:
    """Return each corner's weight in the DOS as the coefficients [corner, power, tetrahedron] of a cubic in E - centre.

    `pieces` has the tetrahedra, and names the range between two corner energies in which the cubics hold. Four samples
    within that range fix each cubic exactly.
    """
    bottom = pieces.corners[pieces.number]
    width = pieces.corners[pieces.number + 1] - bottom
    samples = np.array(_compute_corner_weights(pieces.number, bottom + NODES[:, None] * width, pieces.corners))
    # First in powers of E - bottom, and then shifted by Horner's scheme.
    coefficients = np.linalg.inv(np.vander(NODES, increasing=True)) @ samples / width ** np.arange(4)[:, None]
    for lowest in range(3):
        for power in range(2, lowest - 1, -1):
            coefficients[:, power] += (centre - bottom) * coefficients[:, power + 1]
    return coefficients
