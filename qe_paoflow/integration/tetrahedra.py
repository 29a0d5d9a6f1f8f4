"""The linear tetrahedron method, and the optimised one of Kawamura et al., Phys. Rev. B 89, 094515 (2014)."""

from dataclasses import dataclass
from itertools import permutations
from typing import Any

import numpy as np

from qe_paoflow.crystal.run import Grid
from qe_paoflow.integration.smearing import Dos, EnergyGrid, with_total
from qe_paoflow.integration.tetrahedron_band import band_dos
from qe_paoflow.support.arrays import Integer, Real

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


def tetrahedralise(grid: Grid, reciprocal: Real | None, equivalent: Integer, optimised: bool) -> Tetrahedralisation:
    """Six tetrahedra around the shortest diagonal of each cell. equivalent [grid point] is its k-point.

    Without the reciprocal cell, the diagonal is the one that pw.x always takes for Blöchl's method.
    """
    from scipy.sparse import csr_matrix

    diagonals = np.array([[-1, 1, 1], [1, -1, 1], [1, 1, -1], [1, 1, 1]])
    diagonal = diagonals[1]
    if reciprocal is not None:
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


def tetrahedron_dos(
    energies: Real, weights: Real, mesh: Tetrahedralisation, grid: EnergyGrid, degeneracy: int, k_weights: Real | None
) -> Dos:
    """For energies [spin, k, band] and weights [spin, k, orbital, band]. Given k_weights, resolved by k-point."""
    spins, count, _, bands = weights.shape
    if (np.diff(energies) < -1e-4).any():  # a band is the nth state by energy, whatever pw.x's order
        order = np.argsort(energies, kind="stable")
        energies, weights = np.sort(energies), np.take_along_axis(weights, order[:, :, None], axis=3)
    corners = mesh.corners.copy()
    corners.resize(corners.shape[0], count)
    points, scaled = grid.points, corners.multiply(np.repeat(mesh.volumes, 4)[:, None]).tocsr()
    # Orbitals that symmetry makes equal share one column. A random sum tells them apart.
    sums = np.einsum("skon,skn->o", weights, np.random.default_rng(0).random(energies.shape))
    _, distinct, copies = np.unique(sums.round(9), return_index=True, return_inverse=True)
    result = np.zeros((spins, 1 if k_weights is None else count, 1 + len(distinct), grid.count))
    for spin in range(spins):
        columns = with_total(weights[spin][:, distinct]) * degeneracy
        for band in range(bands):
            levels, values = corners @ energies[spin, :, band], columns[:, band]
            if k_weights is not None:
                share = band_dos(levels, scaled, points) / np.where(k_weights > 0, k_weights, np.inf)
                result[spin] += values[:, :, None] * share.T[:, None]
            elif len(distinct) < count:  # carry whichever is shorter through the sum: the orbitals or the k-points
                result[spin, 0] += band_dos(levels, scaled @ values, points).T
            else:
                result[spin, 0] += (band_dos(levels, scaled.toarray(), points) @ values).T
    return Dos(points, result.take(np.append(0, copies + 1), axis=2))
