"""The linear tetrahedron method, and the optimised one of Kawamura et al., Phys. Rev. B 89, 094515 (2014)."""

from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

from qe_paoflow.data.arrays import Integer, Real
from qe_paoflow.data.run import Grid
from qe_paoflow.dos.smearing import Dos, EnergyGrid, with_total

CHUNK = 2**14  # pairs of a tetrahedron and an energy handled at once

# Kawamura's 20 points come in five sets of four, each closed under a cyclic shift of the corners. A row gives a
# set's first point as a sum of the corners, then the set's weights in the first corner's energy, in 1/1260.
STENCIL = (
    ((1, 0, 0, 0), (1440, 0, 30, 0)),
    ((2, -1, 0, 0), (-38, 7, 17, -28)),
    ((2, 0, -1, 0), (-56, 9, -46, 9)),
    ((2, 0, 0, -1), (-38, -28, 17, 7)),
    ((-1, 1, 0, 1), (-18, -18, 12, -18)),
)


@dataclass(frozen=True, eq=False)
class Tetrahedralisation:
    corners: Any  # sparse [4 tetrahedron, k]: corner values from the values at the k-points
    volumes: Real  # [tetrahedron], summing to 1


def tetrahedralise(grid: Grid, reciprocal: Real, equivalent: Integer, optimised: bool) -> Tetrahedralisation:
    """Six tetrahedra around the shortest diagonal of each cell. equivalent [grid point] is its k-point."""
    from scipy.sparse import csr_matrix

    diagonals = np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1], [1, 1, 1]])
    lengths = np.sum((diagonals / grid.shape @ reciprocal) ** 2, axis=1)
    diagonal = diagonals[np.argmax(lengths < lengths.min() * (1 + 1e-12))]
    edges = np.diag(diagonal)
    paths = np.array([np.cumsum([diagonal < 0, *edges[list(order)]], axis=0) for order in permutations(range(3))])
    points, fit, unit = np.eye(4, dtype=int), np.eye(4, dtype=int), 1
    if optimised:
        points = np.array([np.roll(point, shift) for point, _ in STENCIL for shift in range(4)])
        fit, unit = np.array([np.concatenate([np.roll(row, c) for _, row in STENCIL]) for c in range(4)]), 1260
    table = equivalent.reshape(grid.shape)
    offsets = (points @ paths).reshape(-1, 3)
    members = np.stack([np.roll(table, -offset, (0, 1, 2)).ravel() for offset in offsets], 1).reshape(-1, len(points))

    # Tetrahedra whose corners are the same sums of k-points are merged. A random linear hash tells them apart.
    labels = np.random.default_rng(0).integers(2**62, size=equivalent.max() + 1)
    hashes = np.sort(labels[members] @ fit.T, axis=1) @ np.array([1, 2**13 + 1, 2**29 + 3, 2**47 + 5])
    _, first, counts = np.unique(hashes, return_index=True, return_counts=True)
    columns = np.repeat(members[first], 4, axis=0)
    rows = np.repeat(np.arange(len(columns)), len(points))
    corners = csr_matrix((np.tile(fit / unit, (len(first), 1)).ravel(), (rows, columns.ravel())))
    return Tetrahedralisation(corners, counts / counts.sum())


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


def band_dos(levels: Real, values: Any, volumes: Real, grid: EnergyGrid) -> Real:
    """[energy, column] of one band, from its corner energies [4 tetrahedron] and values [4 tetrahedron, column]."""
    from scipy.sparse import coo_matrix, issparse

    order = np.argsort(levels.reshape(-1, 4), axis=1).T + 4 * np.arange(len(volumes))
    e, points = levels[order], grid.points
    result = np.zeros((grid.count, values.shape[1]))
    for piece in range(3):
        first = np.searchsorted(points, e[piece], side="right")
        # A tetrahedron that is flat but for rounding adds nothing, as an exactly flat one does.
        counts = np.maximum(np.searchsorted(points, e[piece + 1]) - first, 0) * (e[3] - e[0] > 1e-9)
        ends = np.cumsum(counts)
        cuts = [0, *np.searchsorted(ends, np.arange(CHUNK, ends[-1], CHUNK)), len(ends)]
        for part in map(slice, cuts, cuts[1:]):
            n = counts[part]
            if total := n.sum():
                rows = np.repeat(first[part] - (np.cumsum(n) - n), n) + np.arange(total)
                weights = np.array(corner_weights(piece, points[rows], np.repeat(e[:, part], n, axis=1)))
                weights *= np.repeat(volumes[part], n)
                low, high = rows.min(), rows.max() + 1
                index = (
                    np.tile((rows - low).astype(np.int32), 4),
                    np.repeat(order[:, part].astype(np.int32), n, 1).ravel(),
                )
                added = coo_matrix((weights.ravel(), index), (high - low, len(levels))) @ values
                result[low:high] += added.toarray() if issparse(added) else added
    return result


def tetrahedron_dos(
    energies: Real, weights: Real, mesh: Tetrahedralisation, grid: EnergyGrid, degeneracy: int, k_weights: Real | None
) -> Dos:
    """For energies [spin, k, band] and weights [spin, k, orbital, band]. Given k_weights, resolved by k-point."""
    spins, count, orbitals, bands = weights.shape
    corners = mesh.corners.copy()
    corners.resize(corners.shape[0], count)
    result = np.zeros((spins, 1 if k_weights is None else count, 1 + orbitals, grid.count))
    for spin in range(spins):
        columns = with_total(weights[spin]) * degeneracy
        for band in range(bands):
            levels, values = corners @ energies[spin, :, band], columns[:, band]
            if k_weights is not None:
                share = band_dos(levels, corners, mesh.volumes, grid) / np.where(k_weights > 0, k_weights, np.inf)
                result[spin] += values[:, :, None] * share.T[:, None]
            elif orbitals < count:  # carry whichever is shorter through the sum: the orbitals or the k-points
                result[spin, 0] += band_dos(levels, corners @ values, mesh.volumes, grid).T
            else:
                result[spin, 0] += (band_dos(levels, corners.toarray(), mesh.volumes, grid) @ values).T
    return Dos(grid.points, result[:, :, 0], result[:, :, 1:])
