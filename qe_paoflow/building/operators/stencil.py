"""Finite differences on a grid of k-points.

Along a step b between grid points, the matrix elements Y(b) of exp(-i b·x) give those of b·x and of (b·x)²:

    b·x = Σ_n c_n sin(n b·x) / n,      (b·x)² = Σ_n 2 c_n (1 - cos(n b·x)) / n².

Directions with Σ w b bᵀ = 1 then give x and x².
"""

from dataclasses import dataclass
from itertools import combinations
from math import comb, factorial

import numpy as np

from qe_paoflow.crystal.geometry import reduced
from qe_paoflow.crystal.run import Grid
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Integer, Real

REACH, ERROR = 4.0, 2e-3  # each series is long enough for this relative error at x = REACH bohr
MOST_TERMS = 4


@dataclass(frozen=True, eq=False)
class Steps:
    """Steps of one length, one of each pair ±b. Their shares of x and of x² are

    Σ_b weights[b] b sin(b·x)      and      Σ_b 2 weights[b] (1 - cos(b·x)).
    """

    steps: Integer  # [b, 3], in grid points
    vectors: Real  # [b, 3], cartesian, 1/bohr
    weights: Real  # [b], bohr²


def obtuse_superbase(lattice: Integer, cell: Real) -> Integer:
    """[4, 3], lattice vectors that sum to 0, no two of which make an acute angle (Selling's reduction)."""
    base = reduced(lattice, cell)
    base = np.vstack([base, -base.sum(axis=0)])
    while True:
        products = np.triu(base @ cell @ (base @ cell).T, 1)
        i, j = np.unravel_index(products.argmax(), (4, 4))
        if products[i, j] <= 1e-7 * np.abs(products).max():
            return base
        base[[n for n in range(4) if n not in (i, j)]] += base[i]
        base[i] *= -1


def directions(structure: Structure, grid: Grid) -> tuple[Integer, Real]:
    """Three to six steps [b, 3] and their weights w > 0, for any lattice, and with its symmetry.

    For an obtuse superbase v of the supercell, w = -v_i·v_j / (2π)² belongs to the step normal to the other two.
    """
    base, steps, weights = obtuse_superbase(np.diag(grid.shape), structure.cell), [], []
    for i, j in combinations(range(4), 2):
        steps.append(np.cross(*np.delete(base, (i, j), axis=0) // grid.shape))
        weights.append(-(base[i] @ structure.cell) @ (base[j] @ structure.cell) / (2 * np.pi) ** 2)
    used = np.array(weights) > 1e-6 * max(weights)
    return np.array(steps)[used], np.array(weights)[used]


def series(length: float) -> Real:
    """c_1, c_2, ... of the central difference for a step of `length` 1/bohr. Long steps get more terms."""
    errors = {n: (length * REACH) ** (2 * n) * factorial(n) ** 2 / factorial(2 * n + 1) for n in range(2, MOST_TERMS)}
    order = next((n for n, error in errors.items() if error < ERROR), MOST_TERMS)
    return np.array([-2 * (-1) ** n * comb(2 * order, order - n) / comb(2 * order, order) for n in range(1, order + 1)])


def stencil(structure: Structure, grid: Grid) -> list[Steps]:
    steps, weights = directions(structure, grid)
    vectors = steps / grid.shape @ structure.reciprocal
    lengths, shells = np.linalg.norm(vectors, axis=1), []
    first_alike = np.isclose(lengths[:, None], lengths, rtol=1e-4).argmax(axis=1)
    for first in np.unique(first_alike):
        own = first_alike == first
        for n, c in enumerate(series(lengths[first]), 1):
            shells.append(Steps(n * steps[own], n * vectors[own], weights[own] * c / n**2))
    return shells
