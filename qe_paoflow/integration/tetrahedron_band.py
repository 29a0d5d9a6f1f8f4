"""The DOS of one band that is linear within each tetrahedron.

Between two of a tetrahedron's corner energies, which is a piece, each corner's weight is a cubic in E.
"""

from typing import Any

import numpy as np

from qe_paoflow.support.arrays import Integer, Real

CHUNK = 2**14  # pairs of a piece and an energy handled at once
NARROW = 1 / 300  # of the band's width: the cubic of a narrower piece is too steep to be summed with the others
NODES = np.array([0.04, 0.31, 0.69, 0.96])  # where a piece's cubic is sampled


def corner_weights(piece: int, energy: Real, e: Real) -> list[Real]:
    """∫ δ(E - ε) λ_c over a tetrahedron of unit volume, for each barycentric coordinate λ_c.

    The corner energies e [4, pair] rise, and E lies between e[piece] and e[piece + 1]. The surface ε = E is made
    of triangles. Each adds its density of states times the mean of λ_c over its three vertices.
    """

    def along(a: int, b: int) -> Real:  # how far the surface lies on the edge from corner a to corner b
        return (energy - e[a]) / (e[b] - e[a])

    if piece == 1:  # a quadrilateral through the edges 02, 03, 13 and 12, cut along 03-12
        t02, t03, t12, t13 = along(0, 2), along(0, 3), along(1, 2), along(1, 3)
        first, second = t02 * (1 - t12) / (e[3] - e[0]), t12 * (1 - t13) / (e[3] - e[0])
        both = first + second
        return [
            both * (1 - t03) + first * (1 - t02),
            both * (1 - t12) + second * (1 - t13),
            both * t12 + first * t02,
            both * t03 + second * t13,
        ]
    apex, a, b, c = (0, 1, 2, 3) if piece == 0 else (3, 2, 1, 0)
    t = [along(apex, corner) for corner in (a, b, c)]
    third = t[0] * t[1] / (e[3] - e[0])
    weights = [third * (3 - t[0] - t[1] - t[2]), third * t[0], third * t[1], third * t[2]]
    return weights if piece == 0 else weights[::-1]


def add_by_points(result: Real, points: Real, piece: int, e: Real, first: Integer, n: Integer, values: Any) -> None:
    """Add to result [energy, column] the pieces that reach n points from `first`. values is [4 piece, column]."""
    from scipy.sparse import csc_matrix, issparse

    rows = np.repeat(first - (np.cumsum(n) - n), n) + np.arange(n.sum())
    weights = np.concatenate(corner_weights(piece, points[rows], np.repeat(e, n, axis=1)))
    low, high = rows.min(), rows.max() + 1
    # One sparse column for each corner of each tetrahedron.
    index = np.tile((rows - low).astype(np.int32), 4), np.cumsum(np.r_[0, n, n, n, n], dtype=np.int32)
    added = csc_matrix((weights, *index), (high - low, 4 * len(n))) @ values
    result[low:high] += added.toarray() if issparse(added) else added


def add_by_cubics(result: Real, points: Real, piece: int, e: Real, first: Integer, n: Integer, values: Real) -> None:
    """As add_by_points, in a time that does not grow with n: each cubic joins a running sum, and later leaves it."""
    from scipy.sparse import csc_matrix

    low, high = first.min(), (first + n).max()
    centre, width = (points[low] + points[high - 1]) / 2, e[piece + 1] - e[piece]
    samples = np.array(corner_weights(piece, e[piece] + NODES[:, None] * width, e))  # [corner, node, piece]
    c = np.linalg.inv(np.vander(NODES, increasing=True)) @ samples / width ** np.arange(4)[:, None]
    for start in range(3):  # from powers of E - e[piece] to powers of E - centre
        for power in range(2, start - 1, -1):
            c[:, power] += (centre - e[piece]) * c[:, power + 1]
    cubics = np.ascontiguousarray(c.T) @ values.reshape(4, len(n), -1).swapaxes(0, 1)  # [piece, power, column]
    index = (np.column_stack([first, first + n]) - low).ravel(), 2 * np.arange(len(n) + 1)
    events = csc_matrix((np.tile([1.0, -1.0], len(n)), *index), (high - low + 1, len(n)))
    sums = np.cumsum(events @ cubics.reshape(len(n), -1), axis=0)[:-1].reshape(high - low, 4, -1)
    active = np.cumsum(events @ np.ones(len(n)))[:-1, None] > 0  # elsewhere only rounding is left
    result[low:high] += np.einsum("ep,epc->ec", np.vander(points[low:high] - centre, 4, True) * active, sums)


def band_dos(levels: Real, values: Any, points: Real) -> Real:
    """[energy, column] from the corner energies [4 tetrahedron], and values [4 tetrahedron, column], maybe sparse.

    The values carry their tetrahedra's volumes.
    """
    order = np.argsort(levels.reshape(-1, 4), axis=1).T + np.arange(0, len(levels), 4)
    e, result = levels[order], np.zeros((len(points), values.shape[1]))
    reach = np.searchsorted(points, e)  # the first point at or above each corner, and the first one above it
    above = reach + (points[np.minimum(reach, len(points) - 1)] == e)
    # A tetrahedron that is flat but for rounding adds nothing, as an exactly flat one does.
    counts = np.maximum(reach[1:] - above[:-1], 0) * (e[3] - e[0] > 1e-9)
    wide = (counts > 3) & (np.diff(e, axis=0) > NARROW * np.ptp(levels)) & isinstance(values, np.ndarray)
    for piece, n in enumerate(counts):
        for add, chosen, work in ((add_by_cubics, wide[piece], np.minimum(n, 4)), (add_by_points, ~wide[piece], n)):
            members = np.flatnonzero(chosen & (n > 0))
            ends = np.cumsum(work[members])
            for part in np.split(members, np.searchsorted(ends, np.arange(CHUNK, ends.max(initial=0), CHUNK))):
                if len(part):
                    add(result, points, piece, e[:, part], above[piece, part], n[part], values[order[:, part].ravel()])
    return result
