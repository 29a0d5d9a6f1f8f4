"""Between H(k) on a grid and H(R), with minimal-distance replicas.

H_ij(k) = Σ_R exp(2πi k·R) H_ij(R), where H_ij(R) = ⟨i, cell 0|H|j, cell R⟩. This lattice gauge, which is
Wannier90's, puts no atomic position in the phase.
"""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from qe_paoflow.basis.shells import Basis
from qe_paoflow.data.arrays import Complex, Integer, Real
from qe_paoflow.data.crystal import Structure
from qe_paoflow.data.run import Grid
from qe_paoflow.errors import InputError

SAME_DISTANCE = 2e-3  # bohr: wide enough for a slightly imprecise cell
NO_GRID = (
    "the run's k-points fill no uniform grid, so H(k) is known only at those points and there is no H(R)",
    "For H(R) and other k-points, use an scf or nscf run with K_POINTS automatic",
)


@dataclass(frozen=True, eq=False)
class Replicas:
    """A grid fixes H(R) only up to its supercell. Each element goes to the images with the least |R + τ_j - τ_i|."""

    grid: Grid
    vectors: Integer  # [R, 3]
    weights: Real  # [R, atom, atom], summing to 1 over the images


@dataclass(frozen=True, eq=False)
class LatticeSum:
    """A Hermitian matrix function of k."""

    vectors: Integer  # [R, 3]
    terms: Complex  # [spin, R, orbital, orbital]

    def at(self, k: Real) -> Complex:
        """[spin, k, orbital, orbital] for crystal k [k, 3]."""
        spins, count, size, _ = self.terms.shape
        reach = np.abs(self.vectors).max(initial=0)
        tables = np.exp(2j * np.pi * k.T[:, :, None] * np.arange(-reach, reach + 1))
        x, y, z = (table.take(n + reach, axis=1) for table, n in zip(tables, self.vectors.T, strict=True))
        return (x * y * z @ self.terms.reshape(spins, count, size * size)).reshape(spins, len(k), size, size)

    def on_plane(self, k1: float, shape: tuple[int, ...]) -> Complex:
        """[spin, n2 n3, orbital, orbital], its values at the points (k1, n2 / shape[0], n3 / shape[1]), by FFT."""
        from scipy import fft
        from scipy.sparse import csr_matrix

        spins, count, size, _ = self.terms.shape
        cells = np.ravel_multi_index(tuple(self.vectors[:, 1:].T), shape, mode="wrap")
        phases = np.exp(2j * np.pi * k1 * self.vectors[:, 0])
        fold = csr_matrix((phases, (cells, np.arange(count))), (shape[0] * shape[1], count))
        plane = np.stack([fold @ terms.reshape(count, -1) for terms in self.terms]).reshape(spins, *shape, -1)
        return fft.ifft2(plane, axes=(1, 2), norm="forward").reshape(spins, -1, size, size)


@dataclass(frozen=True, eq=False)
class Samples:
    """A Hermitian matrix function that is known only at the points of a band path."""

    kpoints: Real  # [k, 3], crystal
    terms: Complex  # [spin, k, orbital, orbital]

    def at(self, k: Real) -> Complex:
        apart = k[:, None] - self.kpoints
        distances = np.abs(apart - apart.round()).max(axis=2)
        if distances.min(axis=1).max() > 1e-5:
            raise InputError("k", *NO_GRID)
        return self.terms[:, distances.argmin(axis=1)]


def reduced(lattice: Integer, cell: Real) -> Integer:
    """Short, nearly orthogonal generators [3, 3] of the lattice with the given ones, in crystal coordinates."""
    lattice, changed = lattice.copy(), True
    while changed:
        changed = False
        for i, j in permutations(range(3), 2):
            a, b = lattice[i] @ cell, lattice[j] @ cell
            if abs(a @ b) > 0.5001 * (b @ b):
                lattice[i] -= round(a @ b / (b @ b)) * lattice[j]
                changed = True
    return lattice


def minimal_replicas(structure: Structure, grid: Grid) -> Replicas:
    supercell = reduced(np.diag(grid.shape), structure.cell)
    shifts = np.array(list(product(range(-2, 3), repeat=3))) @ supercell
    steps = shifts @ structure.cell
    cells, x = np.indices(grid.shape).reshape(3, -1).T, structure.fractional
    found = []
    for atom, origin in enumerate(x):
        apart = cells[:, None] + (x - origin)  # [cell, other atom, 3]
        wrap = -np.rint(apart @ np.linalg.inv(supercell)).astype(int) @ supercell
        d = (apart + wrap) @ structure.cell
        squares = np.sum(d * d, axis=2)[..., None] + 2 * d @ steps.T + np.sum(steps * steps, axis=1)
        nearest = squares <= (np.sqrt(np.abs(squares.min(axis=2, keepdims=True))) + SAME_DISTANCE) ** 2
        cell, other, shift = np.nonzero(nearest)
        vectors = cells[cell] + wrap[cell, other] + shifts[shift]
        found.append((vectors, np.full(len(cell), atom), other, 1 / nearest.sum(axis=2)[cell, other]))
    vectors, first, second, shares = (np.concatenate(column) for column in zip(*found, strict=True))
    vectors, index = np.unique(vectors, axis=0, return_inverse=True)
    weights = np.zeros((len(vectors), len(x), len(x)))
    weights[index.ravel(), first, second] = shares
    return Replicas(grid, vectors, weights)


def to_real_space(matrices: Complex, replicas: Replicas, basis: Basis) -> LatticeSum:
    """From matrices [spin, grid point, orbital, orbital]. The sum gives them back exactly at the grid points."""
    from scipy import fft

    grid, vectors = replicas.grid, replicas.vectors
    periodic = fft.fftn(matrices.reshape(len(matrices), *grid.shape, -1), axes=(1, 2, 3), norm="forward")
    cells = np.ravel_multi_index(tuple(vectors.T), grid.shape, mode="wrap")
    terms = periodic.reshape(matrices.shape).take(cells, axis=1)
    atoms = basis.state_atoms
    terms *= replicas.weights[:, atoms[:, None], atoms]
    if any(grid.offset):
        terms *= np.exp(-2j * np.pi * vectors @ (np.array(grid.offset) / grid.shape))[:, None, None]
    return LatticeSum(vectors, terms)
