"""Between H(k) on a grid and H(R), with minimal-distance replicas."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from qe_paoflow.crystal.geometry import reduced
from qe_paoflow.crystal.run import Grid
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.model.lattice_sum import Elements, LatticeSum
from qe_paoflow.model.sparse_sum import from_elements, is_sparse
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Complex, Integer, Real

SAME_DISTANCE = 2e-3  # bohr: wide enough for a slightly imprecise cell


@dataclass(frozen=True, eq=False)
class Replicas:
    """A grid fixes H(R) only up to its supercell. Each element goes to the images with the least |R + τ_j - τ_i|."""

    grid: Grid
    vectors: Integer  # [R, 3]
    weights: Real  # [R, site, site], summing to 1 over the images


def minimal_replicas(structure: Structure, grid: Grid) -> Replicas:
    """The sites are the positions of `structure`."""
    supercell = reduced(np.diag(grid.shape), structure.cell)
    shifts = np.array(list(product(range(-2, 3), repeat=3))) @ supercell
    steps = shifts @ structure.cell
    cells, x = np.indices(grid.shape).reshape(3, -1).T, structure.fractional
    images = []
    for atom, origin in enumerate(x):
        apart = cells[:, None] + (x - origin)  # [cell, other atom, 3]
        wrap = -np.rint(apart @ np.linalg.inv(supercell)).astype(int) @ supercell
        d = (apart + wrap) @ structure.cell
        squares = np.sum(d * d, axis=2)[..., None] + 2 * d @ steps.T + np.sum(steps * steps, axis=1)
        nearest = squares <= (np.sqrt(np.abs(squares.min(axis=2, keepdims=True))) + SAME_DISTANCE) ** 2
        cell, other, shift = np.nonzero(nearest)
        vectors = cells[cell] + wrap[cell, other] + shifts[shift]
        images.append((vectors, np.full(len(cell), atom), other, 1 / nearest.sum(axis=2)[cell, other]))
    vectors, first, second, shares = (np.concatenate(column) for column in zip(*images, strict=True))
    reach = np.abs(vectors).max()
    codes = np.ravel_multi_index(tuple(vectors.T + reach), (2 * reach + 1,) * 3)
    _, distinct, index = np.unique(codes, return_index=True, return_inverse=True)
    vectors = vectors[distinct]
    weights = np.zeros((len(vectors), len(x), len(x)))
    weights[index, first, second] = shares
    return Replicas(grid, vectors, weights)


def to_real_space(matrices: Complex, replicas: Replicas, sites: Integer) -> LatticeSum:
    """From matrices [spin, grid point, orbital, orbital] and sites [orbital]. The sum is exact at the grid points."""
    grid, vectors, size = replicas.grid, replicas.vectors, len(sites)
    counts = np.bincount(sites, minlength=replicas.weights.shape[1])
    elements = counts @ np.count_nonzero(replicas.weights, axis=0) @ counts
    sparse = is_sparse(len(vectors), size, elements)
    values = len(matrices) * (elements if sparse else len(vectors) * size**2)
    limits.require_at_most(values, limits.ARRAY_VALUES, "matrix elements", "H(R)", "Use a coarser grid or fewer shells")
    # H(R) = (1/N) Σ_k exp(-2πi k·R) H(k)
    periodic = matrices if grid.size == 1 else over_the_grid(matrices, grid)
    cells = np.ravel_multi_index(tuple(vectors.T), grid.shape, mode="wrap")
    shifts = np.exp(-2j * np.pi * vectors @ (np.array(grid.offset) / grid.shape)) if any(grid.offset) else None

    def nearest_images() -> Iterator[Elements]:
        for r, table in enumerate(replicas.weights):
            i, j = np.nonzero((table != 0)[sites][:, sites])
            factors = table[sites[i], sites[j]] * (1 if shifts is None else shifts[r])
            yield Elements(i, j, periodic[:, cells[r], i, j] * factors)

    if sparse:
        return from_elements(vectors, size, nearest_images())
    terms = periodic.take(cells, axis=1)
    terms *= replicas.weights[:, sites[:, None], sites]
    return LatticeSum(vectors, terms if shifts is None else terms * shifts[:, None, None])


def over_the_grid(matrices: Complex, grid: Grid) -> Complex:
    """The discrete Fourier transform of matrices [spin, grid point, orbital, orbital]."""
    from scipy import fft

    on_axes = matrices.reshape(len(matrices), *grid.shape, -1)
    return fft.fftn(on_axes, axes=(1, 2, 3), norm="forward").reshape(matrices.shape)
