"""H(R) from a shifted grid that the lattice's rotations take off itself, as in fcc and hexagonal lattices.

Each rotation gives a copy of the grid, with another offset o_c of half a step. H(k) is known on the copies too: by
symmetry, or, where the crystal has less symmetry than its lattice, because pw.x has computed their points.

One grid of N points along each axis fixes only a sum of the images H(R + N s) over all integer vectors s.
The copies together fix the sums

    y_c = Σ_s A_cs H(R + N s),    A_cs = exp(2πi o_c·s) = ±1,

so they tell as many images apart as there are copies. Those are taken to be the nearest ones, and the others to be
zero. The result is exact on every copy, has the crystal's symmetry, and reaches further than one grid could.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from qe_paoflow.building.fourier import SAME_DISTANCE, Replicas, minimal_replicas
from qe_paoflow.crystal.kgrid import GridMap, full_group, is_symmetric, map_grid
from qe_paoflow.crystal.run import Grid, Run
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Integer, Real

ROUNDING = 1e-6  # the matrices here hold small fractions, so anything below this is zero


class Copy(NamedTuple):
    """One copy of the grid. H(R) is the sum of the copies' Fourier transforms, which all have the same vectors R."""

    mapping: GridMap
    replicas: Replicas


def rotated_grids(run: Run, grid: Grid) -> list[GridMap]:
    """Return every half-step shift of the run's `grid` that its k-points fill, or nothing if that is `grid` alone.

    A grid whose very shape breaks the symmetry, such as 4x4x3 in a cubic cell, has no such copies.
    """
    group = full_group(run)
    shifted_by_halves = any(grid.offset) and set(grid.offset) <= {0.0, 0.5}
    if grid.size == 1 or not shifted_by_halves or not is_symmetric(Grid(grid.shape), group):
        return []
    shifted = (Grid(grid.shape, offset) for offset in product((0.0, 0.5), repeat=3))
    mappings = (map_grid(run.bands.kpoints, group, copy) for copy in shifted)
    filled = [mapping for mapping in mappings if mapping is not None]
    return filled if len(filled) > 1 else []


def doubled_grid(mappings: list[GridMap]) -> Grid:
    """Return the unshifted grid that is twice as fine as the copies along the axes on which their offsets differ."""
    offsets_differ = np.ptp([mapping.grid.offset for mapping in mappings], axis=0) > 0
    shape = np.where(offsets_differ, 2, 1) * mappings[0].grid.shape
    return Grid(tuple(shape.tolist()))


def copies_of(mappings: list[GridMap], structure: Structure) -> tuple[tuple[Copy, ...], Real]:
    """Return the copies of a shifted grid, with weights such that their Fourier transforms add up to H(R).

    Copy c fixes only the sum y_c = Σ_s A_cs H(R + N s) over the images s of each R, where N is the grid's shape and
    A_cs = ±1. The weights solve these equations with H on the nearest images, and zero on the others.

    The second result is [R, site, site]: the length of a hopping over that of its alias, the hoppings which the copies
    cannot tell from it. Near 1, the neglected ones are as large as the one that is kept.
    """
    shape = np.array(mappings[0].grid.shape)
    offsets = np.array([mapping.grid.offset for mapping in mappings])

    # A depends only on whether each component of s is even or odd. So there are up to 8 kinds of image s, and the
    # nearest of each kind is a replica of the doubled grid.
    doubled = minimal_replicas(structure, doubled_grid(mappings))
    kinds_per_axis = tuple(doubled.grid.shape // shape)
    signs = np.cos(2 * np.pi * offsets @ np.indices(kinds_per_axis).reshape(3, -1))  # A [copy, s]

    # Each replica belongs to one set of equations, that of (R modulo N, i, j), and is one image s within it.
    r, i, j = np.nonzero(doubled.weights)
    vectors = doubled.vectors[r]
    site_count = len(structure.positions)
    cell = np.ravel_multi_index(tuple(vectors.T), tuple(shape), mode="wrap")
    equation = (cell * site_count + i) * site_count + j
    s = np.ravel_multi_index(tuple((vectors // shape).T), kinds_per_axis, mode="wrap")
    separations = vectors @ structure.cell + structure.positions[j] - structure.positions[i]
    lengths = np.empty((equation.max() + 1, signs.shape[1]))  # [equation, s], bohr
    lengths[equation, s] = np.linalg.norm(separations, axis=1)

    # The solution depends only on the order of the images by distance, and few such orders occur.
    ranks = np.sum(lengths[:, None] < lengths[..., None] - SAME_DISTANCE, axis=2)
    distinct_ranks, order_of_equation = np.unique(ranks, axis=0, return_inverse=True)
    solutions = _solve_for_nearest(signs, distinct_ranks)  # G [order, s, copy]
    shares = solutions[order_of_equation.ravel()[equation], s].T  # [copy, replica]

    # H(R + N s) = Σ_c G_sc y_c, where y_c is A_cs times the Fourier transform of copy c at R + N s
    weights = np.zeros((len(mappings), *doubled.weights.shape))
    weights[:, r, i, j] = shares * signs[:, s] * doubled.weights[r, i, j]
    nearness = np.zeros(doubled.weights.shape)
    nearness[r, i, j] = (lengths / _alias_lengths(signs, lengths).clip(SAME_DISTANCE))[equation, s]

    used = weights.any(axis=(0, 2, 3))
    copies = tuple(
        Copy(mapping, Replicas(mapping.grid, doubled.vectors[used], copy_weights[used]))
        for mapping, copy_weights in zip(mappings, weights, strict=True)
    )
    return copies, nearness[used]


def _solve_for_nearest(signs: Real, ranks: Integer) -> Real:
    """Return G [..., s, copy] such that h = G y solves A h = y, with h on the nearest images possible.

    h_s is a hopping at the image s of its lattice vector, and y_c is the sum of them that copy c of the grid fixes.
    `signs` is A [copy, s]. `ranks` [..., s] counts the images that are nearer than each one. Working from the furthest
    inwards, an image gets only that part of y which the nearer ones cannot give. Images of one rank share alike.
    """
    identity = np.eye(len(signs))
    solution = np.zeros((*ranks.shape, len(signs)))
    unexplained = identity  # the part of y that is still to be given to some image
    for rank in reversed(range(ranks.shape[-1])):
        nearer = signs * (ranks < rank)[..., None, :]
        of_this_rank = signs * (ranks == rank)[..., None, :]
        # P = 1 - A_nearer A_nearer⁺ projects on what the nearer images cannot give, where ⁺ is the pseudoinverse.
        # Then h_rank = (P A_rank)⁺ P y.
        beyond_nearer = identity - nearer @ np.linalg.pinv(nearer, ROUNDING)
        part = np.linalg.pinv((beyond_nearer @ of_this_rank).round(9), ROUNDING) @ beyond_nearer @ unexplained
        solution = solution + part
        unexplained = unexplained - of_this_rank @ part
    return np.where(np.abs(solution) > ROUNDING, solution, 0)


def _alias_lengths(signs: Real, lengths: Real) -> Real:
    """Return [..., s]: for each image, the least distance within which other images can imitate it on all the copies.

    The images s of a lattice vector are those that one grid cannot tell apart. `signs` is A [copy, s], the sign with
    which each enters the Fourier transform of each copy of the grid, and `lengths` [..., s] are their distances in
    bohr. A set of images can imitate a further one if adding its column of A to theirs does not raise their rank.
    """
    # A set of images is written as an integer with one bit for each, so that the ranks of all sets make one table.
    bits = 1 << np.arange(signs.shape[1])
    every_set = np.arange(2 * bits[-1])
    is_member = (every_set[:, None, None] & bits) > 0
    rank_of_set = np.linalg.matrix_rank(signs * is_member)

    # [..., s, t]: the set of all images but s that are no further away than image t
    no_further = (lengths[..., None, :] < lengths[..., None] + SAME_DISTANCE) @ bits
    others = no_further[..., None, :] & ~bits[:, None]
    can_imitate = rank_of_set[others | bits[:, None]] == rank_of_set[others]
    return np.where(can_imitate, lengths[..., None, :], np.inf).min(axis=-1)
