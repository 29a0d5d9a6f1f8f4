"""Step 4 of building: from H(k) on a grid to H(R).

A grid of N points along an axis cannot tell R from R + N. Each element H_ij is therefore given to the images of R for
which the two orbitals are nearest, that is, with the least |R + τ_j - τ_i|. Wannier90 calls these the minimal-distance
replicas (Pizzi et al., J. Phys.: Condens. Matter 32, 165902 (2020)).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from qe_paoflow.crystal.geometry import reduce_lattice
from qe_paoflow.crystal.run import Grid
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.model.lattice_sum import Elements, LatticeSum
from qe_paoflow.model.sparse_sum import from_elements, is_sparse
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Complex, Integer, Real

SAME_DISTANCE = 2e-3  # bohr: wide enough for a slightly imprecise cell


@dataclass(frozen=True, eq=False)
class Replicas:
    """The lattice vectors R among which the elements between each two sites are shared."""

    grid: Grid
    vectors: Integer  # [R, 3], in lattice vectors
    weights: Real  # [R, site, site], the share of each R. They sum to 1 over the images that the grid confuses


def minimal_replicas(structure: Structure, grid: Grid) -> Replicas:
    """Return the lattice vectors R of the H(R) that `grid` gives, for orbitals at the positions of `structure`.

    A grid of N points along an axis cannot tell R from R + N. For each pair of sites, the image of R that brings them
    nearest is taken, and images at equal distances share the weight. These are Wannier90's minimal-distance replicas.
    """
    site_count = len(structure.positions)
    from_each_site = [_nearest_images(structure, grid, site) for site in range(site_count)]
    vectors = np.concatenate([vectors for vectors, _, _ in from_each_site])
    first_sites = np.concatenate([np.full(len(shares), site) for site, (_, _, shares) in enumerate(from_each_site)])
    second_sites = np.concatenate([sites for _, sites, _ in from_each_site])
    shares = np.concatenate([shares for _, _, shares in from_each_site])

    # Each vector is coded as one integer, since finding the distinct rows of a long table is slow.
    reach = np.abs(vectors).max()
    codes = np.ravel_multi_index(tuple(vectors.T + reach), (2 * reach + 1,) * 3)
    _, distinct, vector_index = np.unique(codes, return_index=True, return_inverse=True)
    weights = np.zeros((len(distinct), site_count, site_count))
    weights[vector_index, first_sites, second_sites] = shares
    return Replicas(grid, vectors[distinct], weights)


def _nearest_images(structure: Structure, grid: Grid, site: int) -> tuple[Integer, Integer, Real]:
    """Return the images nearest to `site` of every site in every cell of the grid's supercell.

    Each image has its lattice vector [image, 3], the site that it is an image of [image], and its share [image],
    which is 1 over the number of images at the same distance.
    """
    supercell = reduce_lattice(
        np.diag(grid.shape), structure.cell
    )  # [3, 3] in lattice vectors, as short as they can be
    cells = np.indices(grid.shape).reshape(3, -1).T

    # Bring each separation R + τ_j - τ_i into the supercell around the origin. All are [cell, other site, 3].
    separations = cells[:, None] + (structure.fractional - structure.fractional[site])
    wraps = -np.rint(separations @ np.linalg.inv(supercell)).astype(int) @ supercell
    d = (separations + wraps) @ structure.cell

    # The nearest image is then a few supercell vectors T away at most: |d + T|² = d² + 2 d·T + T²
    shifts = np.array(list(product(range(-2, 3), repeat=3))) @ supercell
    t = shifts @ structure.cell
    squares = np.sum(d * d, axis=2)[..., None] + 2 * d @ t.T + np.sum(t * t, axis=1)
    least_distance = np.sqrt(np.abs(squares.min(axis=2, keepdims=True)))
    is_nearest = squares <= (least_distance + SAME_DISTANCE) ** 2

    cell, other_site, shift = np.nonzero(is_nearest)
    vectors = cells[cell] + wraps[cell, other_site] + shifts[shift]
    shares = 1 / is_nearest.sum(axis=2)[cell, other_site]
    return vectors, other_site, shares


def to_real_space(matrices: Complex, replicas: Replicas, sites: Integer) -> LatticeSum:
    """Return H(R) for H(k) [spin, grid point, orbital, orbital]. Its sum over R is exact at the grid points.

    `sites` [orbital] says on which site of the replicas each orbital sits. With the replicas' weights W,

        H_ij(R) = W_ij(R) (1/N) Σ_k exp(-2πi k·R) H_ij(k).
    """
    grid = replicas.grid
    vectors = replicas.vectors
    sparse = _is_stored_sparse(replicas, sites, spins=len(matrices))

    # With k = (n + offset)/shape, the sum is a discrete Fourier transform times exp(-2πi R·offset/shape).
    transformed = matrices if grid.size == 1 else _over_the_grid(matrices, grid)
    cells = np.ravel_multi_index(tuple(vectors.T), grid.shape, mode="wrap")
    phases = np.ones(len(vectors))  # real, so that the real matrices of a gamma-only run stay real
    if any(grid.offset):
        phases = np.exp(-2j * np.pi * vectors @ (np.array(grid.offset) / grid.shape))

    def elements_of_each_vector() -> Iterator[Elements]:
        """Yield for each R the elements whose weight is not zero."""
        for weights, cell, phase in zip(replicas.weights, cells, phases, strict=True):
            rows, columns = np.nonzero((weights != 0)[sites][:, sites])
            factors = weights[sites[rows], sites[columns]] * phase
            yield Elements(rows, columns, transformed[:, cell, rows, columns] * factors)

    if sparse:
        return from_elements(vectors, len(sites), elements_of_each_vector())
    terms = transformed.take(cells, axis=1)
    terms *= replicas.weights[:, sites[:, None], sites]
    if any(grid.offset):
        terms = terms * phases[:, None, None]
    return LatticeSum(vectors, terms)


def _is_stored_sparse(replicas: Replicas, sites: Integer, spins: int) -> bool:
    """Return whether H(R) should keep only its elements that are not zero. Refuse it if it is too large either way.

    `sites` [orbital] says on which site each orbital sits, and `spins` is the number of spin channels.
    """
    orbitals_on_site = np.bincount(sites, minlength=replicas.weights.shape[1])
    nonzero = orbitals_on_site @ np.count_nonzero(replicas.weights, axis=0) @ orbitals_on_site
    sparse = is_sparse(len(replicas.vectors), len(sites), nonzero)
    stored = nonzero if sparse else len(replicas.vectors) * len(sites) ** 2
    cure = "Use a coarser grid or fewer shells"
    limits.require_at_most(spins * stored, limits.ARRAY_VALUES, "matrix elements", "H(R)", cure)
    return sparse


def _over_the_grid(matrices: Complex, grid: Grid) -> Complex:
    """Return the discrete Fourier transform of matrices [spin, grid point, ...] over the grid, divided by its size."""
    from scipy import fft

    on_axes = matrices.reshape(len(matrices), *grid.shape, -1)
    return fft.fftn(on_axes, axes=(1, 2, 3), norm="forward").reshape(matrices.shape)
