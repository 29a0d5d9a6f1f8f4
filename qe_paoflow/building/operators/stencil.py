"""Finite differences on a grid of k-points, which give the position x and its square from overlaps.

The overlaps between grid points a step b apart are matrix elements of exp(-i b·x). A central difference along b,
with the coefficients c_n, gives

    b·x ≈ Σ_n c_n sin(n b·x) / n,      (b·x)² ≈ Σ_n 2 c_n (1 - cos(n b·x)) / n².

A few directions with weights w such that Σ_b w b bᵀ = 1 then give x = Σ_b w b (b·x) and x² = Σ_b w (b·x)².
"""

from dataclasses import dataclass
from itertools import combinations
from math import comb, factorial

import numpy as np

from qe_paoflow.crystal.geometry import reduce_lattice
from qe_paoflow.crystal.run import Grid
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Integer, Real

ORBITAL_RADIUS = 4.0  # bohr: a central difference should be right up to this distance x,
RELATIVE_ERROR = 2e-3  # to within this share of it,
MOST_TERMS = 4  # but it has no more terms than this


@dataclass(frozen=True, eq=False)
class Steps:
    """Steps between grid points, with one of each pair ±b.

    They add Σ_b weights[b] b sin(b·x) to x, and Σ_b 2 weights[b] (1 - cos(b·x)) to x².
    """

    steps: Integer  # [b, 3], in grid points
    vectors: Real  # [b, 3], cartesian, 1/bohr
    weights: Real  # [b], bohr²


def make_stencil(structure: Structure, grid: Grid) -> list[Steps]:
    """Return the steps b between k-points, with weights, whose finite differences give the position and its square.

    Each shortest step is joined by its multiples 2b, 3b, ..., for a central difference of higher order. The steps come
    in shells of equal length.
    """
    shortest = shortest_steps(structure.cell, grid)
    lengths = np.linalg.norm(shortest.vectors, axis=1)
    first_of_equal_length = np.isclose(lengths[:, None], lengths, rtol=1e-4).argmax(axis=1)
    shells = []
    for first in np.unique(first_of_equal_length):
        members = first_of_equal_length == first
        for n, coefficient in enumerate(_central_difference(lengths[first]), 1):
            weights = shortest.weights[members] * coefficient / n**2
            shells.append(Steps(n * shortest.steps[members], n * shortest.vectors[members], weights))
    return shells


def shortest_steps(cell: Real, grid: Grid) -> Steps:
    """Return three to six short steps with positive weights and Σ_b w b bᵀ = 1, which have the lattice's symmetry.

    This is Selling's formula. Take four vectors v of the grid's supercell that sum to zero and make no acute angle.
    The step that is normal to two of them has the weight w = -v_i·v_j / (2π)² of the other two.
    """
    base = _obtuse_superbase(np.diag(grid.shape), cell)
    cartesian = base @ cell
    pairs = list(combinations(range(4), 2))
    steps = np.array([np.cross(*np.delete(base, pair, axis=0) // grid.shape) for pair in pairs])
    weights = np.array([-cartesian[i] @ cartesian[j] for i, j in pairs]) / (2 * np.pi) ** 2
    used = weights > 1e-6 * weights.max()
    reciprocal = 2 * np.pi * np.linalg.inv(cell).T
    return Steps(steps[used], steps[used] / grid.shape @ reciprocal, weights[used])


def _obtuse_superbase(lattice: Integer, cell: Real) -> Integer:
    """Return four vectors [4, 3] of a lattice that sum to zero, no two of which make an acute angle.

    Selling's reduction mends the most acute pair (i, j) by adding v_i to the other two vectors and reversing it.
    """
    base = reduce_lattice(lattice, cell)
    base = np.vstack([base, -base.sum(axis=0)])
    while True:
        cartesian = base @ cell
        products = np.triu(cartesian @ cartesian.T, 1)
        i, j = np.unravel_index(products.argmax(), products.shape)
        if products[i, j] <= 1e-7 * np.abs(products).max():
            return base
        others = [n for n in range(4) if n not in (i, j)]
        base[others] += base[i]
        base[i] *= -1


def _central_difference(length: float) -> Real:
    """Return the coefficients c_1, c_2, ... in b·x ≈ Σ_n c_n sin(n b·x) / n, for a step b of `length` 1/bohr.

    There are enough of them for RELATIVE_ERROR at x = ORBITAL_RADIUS, but at most MOST_TERMS.
    """
    for terms in range(2, MOST_TERMS + 1):
        # With p terms, the relative error at x is about (b x)^2p (p!)² / (2p + 1)!.
        error = (length * ORBITAL_RADIUS) ** (2 * terms) * factorial(terms) ** 2 / factorial(2 * terms + 1)
        if error < RELATIVE_ERROR:
            break
    # c_n = 2 (-1)^(n+1) C(2p, p - n) / C(2p, p)
    numerators = [2 * (-1) ** (n + 1) * comb(2 * terms, terms - n) for n in range(1, terms + 1)]
    return np.array(numerators) / comb(2 * terms, terms)
