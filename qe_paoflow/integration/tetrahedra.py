"""The linear tetrahedron method, and the optimised one of Kawamura et al., Phys. Rev. B 89, 094515 (2014)."""

from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

from qe_paoflow.crystal.run import Grid
from qe_paoflow.integration.smearing import Dos, EnergyGrid, with_total
from qe_paoflow.integration.tetrahedron_band import band_dos
from qe_paoflow.support.arrays import Integer, Real

# The optimised method fits a tetrahedron's four corner energies to 20 points in and around it. These come in five sets
# of four, each closed under a cyclic shift of the corners. A row gives a set's first point as a sum of the corners,
# and then the set's weights in the first corner's energy, in units of 1 / FIT_DENOMINATOR.
FIT_SETS = (
    ((1, 0, 0, 0), (1440, 0, 30, 0)),
    ((2, -1, 0, 0), (-38, 7, 17, -28)),
    ((2, 0, -1, 0), (-56, 9, -46, 9)),
    ((2, 0, 0, -1), (-38, -28, 17, 7)),
    ((-1, 1, 0, 1), (-18, -18, 12, -18)),
)
FIT_DENOMINATOR = 1260
CELL_DIAGONALS = np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1], [1, 1, 1]])


@dataclass(frozen=True, eq=False)
class Tetrahedralisation:
    """The distinct tetrahedra of a grid."""

    corners: Any  # a sparse matrix [4 * tetrahedron, k], which takes values at the k-points to values at the corners
    volumes: Real  # [tetrahedron], the share of the zone that each stands for


def tetrahedralise(grid: Grid, reciprocal: Real | None, equivalent: Integer, optimised: bool) -> Tetrahedralisation:
    """Cut each cell of a grid into six tetrahedra around its shortest diagonal, and merge those that are equivalent.

    `equivalent` [grid point] is the k-point that has each grid point's energies. Without the `reciprocal` cell, the
    diagonal is the one that pw.x always takes for Blöchl's method.
    """
    from scipy.sparse import csr_matrix

    vertices = _cut_cell(grid, reciprocal)  # [6, corner, 3]
    points, fit, denominator = _describe_fit(optimised)
    # The k-point at each point of the fit, for each of the six tetrahedra of each cell: [tetrahedron, point].
    offsets = (points @ vertices).reshape(-1, 3)
    table = equivalent.reshape(grid.shape)
    members = np.stack([np.roll(table, -offset, (0, 1, 2)).ravel() for offset in offsets], axis=1)
    members = members.reshape(-1, len(points))

    # Two tetrahedra are equivalent if their corners are the same sums of k-points. A random integer for each k-point
    # turns each sum into one number, and the four sorted numbers into one hash.
    labels = np.random.default_rng(0).integers(2**62, size=equivalent.max() + 1)
    corner_hashes = np.sort(labels[members] @ fit.T, axis=1)
    hashes = corner_hashes @ np.array([1, 2**13 + 1, 2**29 + 3, 2**47 + 5])
    _, distinct, copies = np.unique(hashes, return_index=True, return_counts=True)

    columns = np.repeat(members[distinct], 4, axis=0)  # [4 * tetrahedron, point]
    rows = np.repeat(np.arange(len(columns)), len(points))
    values = np.tile(fit / denominator, (len(distinct), 1))
    corners = csr_matrix((values.ravel(), (rows, columns.ravel())))
    return Tetrahedralisation(corners, copies / copies.sum())


def _cut_cell(grid: Grid, reciprocal: Real | None) -> Integer:
    """Return the vertices [6, corner, 3] of the six tetrahedra of one cell of the k-grid, in steps of the grid.

    They share the cell's shortest diagonal, or with `reciprocal` None the one that pw.x takes for Blöchl's method. Each
    goes from one end of the diagonal to the other along three edges, in one of the six orders of the axes.
    """
    diagonal = CELL_DIAGONALS[1]
    if reciprocal is not None:
        squared_lengths = np.sum((CELL_DIAGONALS / grid.shape @ reciprocal) ** 2, axis=1)
        is_shortest = squared_lengths < squared_lengths.min() * (1 + 1e-12)
        diagonal = CELL_DIAGONALS[is_shortest.argmax()]
    start = (diagonal < 0).astype(int)
    edges = np.diag(diagonal)
    return np.array([np.cumsum([start, *edges[list(order)]], axis=0) for order in permutations(range(3))])


def _describe_fit(optimised: bool) -> tuple[Integer, Integer, int]:
    """Return the points, weights and denominator by which a tetrahedron's corner energies follow from the grid's.

    Each row of points [point, corner] gives a grid point as a sum of multiples of the four corners. The energy of a
    corner is Σ_point weights[corner, point] E(point) / denominator. The linear method takes the four corners
    themselves, and Kawamura's `optimised` one fits to 20 points.
    """
    if not optimised:
        return np.eye(4, dtype=int), np.eye(4, dtype=int), 1
    points = np.array([np.roll(point, shift) for point, _ in FIT_SETS for shift in range(4)])
    weights = np.array([np.concatenate([np.roll(row, corner) for _, row in FIT_SETS]) for corner in range(4)])
    return points, weights, FIT_DENOMINATOR


def tetrahedron_dos(
    energies: Real, weights: Real, mesh: Tetrahedralisation, grid: EnergyGrid, degeneracy: int, k_weights: Real | None
) -> Dos:
    """Return the DOS of energies [spin, k, band], and its parts by the orbital weights [spin, k, orbital, band].

    A state holds `degeneracy` electrons. If `k_weights` are given, the DOS is resolved by k-point: each point's share
    is divided by its weight.
    """
    spins, count, _, bands = weights.shape
    if (np.diff(energies) < -1e-4).any():  # a band is the nth state by energy, whatever pw.x's order
        order = np.argsort(energies, kind="stable")
        energies = np.sort(energies)
        weights = np.take_along_axis(weights, order[:, :, None], axis=3)
    to_corners = mesh.corners.copy()
    to_corners.resize(to_corners.shape[0], count)  # the last k-points may lie on no corner
    with_volumes = to_corners.multiply(np.repeat(mesh.volumes, 4)[:, None]).tocsr()

    # Orbitals that symmetry makes equal share one column. A sum of their weights with random factors tells them apart.
    fingerprints = np.einsum("skon,skn->o", weights, np.random.default_rng(0).random(energies.shape))
    _, distinct, column_of_orbital = np.unique(fingerprints.round(9), return_index=True, return_inverse=True)

    points = grid.points
    result = np.zeros((spins, 1 if k_weights is None else count, 1 + len(distinct), grid.count))
    for spin in range(spins):
        columns = with_total(weights[spin][:, distinct]) * degeneracy  # [k, band, column]
        for band in range(bands):
            corner_energies = to_corners @ energies[spin, :, band]
            values = columns[:, band]
            if k_weights is not None:
                by_kpoint = band_dos(corner_energies, with_volumes, points) / np.where(k_weights > 0, k_weights, np.inf)
                result[spin] += values[:, :, None] * by_kpoint.T[:, None]
            elif len(distinct) < count:  # carry whichever is shorter through the sum: the orbitals or the k-points
                result[spin, 0] += band_dos(corner_energies, with_volumes @ values, points).T
            else:
                result[spin, 0] += (band_dos(corner_energies, with_volumes.toarray(), points) @ values).T
    return Dos(points, result.take(np.append(0, 1 + column_of_orbital), axis=2))
