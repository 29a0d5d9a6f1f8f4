"""A symmetric H(R) from a shifted grid that the crystal's rotations take off itself, as in fcc and hexagonal lattices.

Each rotation gives a copy of the grid with another half-step offset o_c, on which H(k) is known as well. One grid of N
points an axis fixes only the sum of H(R + N s) over all integer s. The copies together fix the sums

    y_c = Σ_s A_cs H(R + N s),    A_cs = exp(2πi o_c·s) = ±1,

so they tell as many images apart as there are copies. Those are taken to be the nearest. The result is exact on every
copy, has the crystal's symmetry, and reaches further than one grid could.
"""

from typing import NamedTuple

import numpy as np

from qe_paoflow.building.fourier import SAME_DISTANCE, Replicas, minimal_replicas
from qe_paoflow.crystal.kgrid import GridMap, full_group, is_symmetric, map_grid, star
from qe_paoflow.crystal.run import Grid, Run
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Integer, Real


class Copy(NamedTuple):
    """H(R) is the sum over the copies of their Fourier transforms. All have the same vectors."""

    mapping: GridMap
    replicas: Replicas


def rotated_grids(run: Run, mapping: GridMap) -> list[GridMap]:
    """The grid and its copies. Empty if it is symmetric, or if more than half a step of offset is at fault."""
    grid, group = mapping.grid, full_group(run)
    halves = 2 * star(np.array([grid.offset]) / grid.shape, group)[0] * grid.shape
    if grid.size == 1 or not is_symmetric(Grid(grid.shape), group) or not np.allclose(halves, halves.round()):
        return []
    offsets = np.unique(halves.round() % 2, axis=0) / 2
    grids = [Grid(grid.shape, tuple(offset.tolist())) for offset in offsets if len(offsets) > 1]
    return [mapped for copy in grids if (mapped := map_grid(run.bands.kpoints, group, copy))]


def doubled_grid(mappings: list[GridMap]) -> Grid:
    """Twice as fine along the axes on which the offsets differ."""
    differ = np.ptp([mapping.grid.offset for mapping in mappings], axis=0) > 0
    return Grid(tuple((mappings[0].grid.shape * (1 + differ)).tolist()))


def nearest_solution(signs: Real, places: Integer) -> Real:
    """G [..., s, copy] that solves A h = y as h = G y, with nothing on an image that nearer ones can stand in for.

    `places` [..., s] counts the images that are nearer than each. Those at one distance share alike.
    """
    unit = np.eye(len(signs))
    solution, rest = np.zeros((*places.shape, len(signs))), unit
    for place in range(places.shape[-1] - 1, -1, -1):
        nearer, own = signs * (places < place)[..., None, :], signs * (places == place)[..., None, :]
        beyond = unit - nearer @ np.linalg.pinv(nearer, 1e-6)  # what the nearer images cannot give
        part = np.linalg.pinv((beyond @ own).round(9), 1e-6) @ beyond @ rest
        solution, rest = solution + part, rest - own @ part
    return np.where(np.abs(solution) > 1e-6, solution, 0)


def alias_lengths(signs: Real, lengths: Real) -> Real:
    """[..., s], the distance within which the other images can stand in for each one."""
    bits = 1 << np.arange(signs.shape[1])  # a set of images is a number with one bit for each
    ranks = np.linalg.matrix_rank(signs * (np.arange(2 * bits[-1])[:, None, None] & bits > 0))
    others = ((lengths[..., None, :] < lengths[..., None] + SAME_DISTANCE) @ bits)[..., None, :] & ~bits[:, None]
    return np.where(ranks[others | bits[:, None]] == ranks[others], lengths[..., None, :], np.inf).min(axis=-1)


def copies_of(mappings: list[GridMap], structure: Structure) -> tuple[tuple[Copy, ...], Real]:
    """The copies, and [R, site, site] each element's distance over that of the images it is confused with."""
    shape, offsets = np.array(mappings[0].grid.shape), np.array([mapping.grid.offset for mapping in mappings])
    doubled = minimal_replicas(structure, doubled_grid(mappings))
    factors = tuple(doubled.grid.shape // shape)
    signs = np.cos(2 * np.pi * offsets @ np.indices(factors).reshape(3, -1))  # A [copy, s]

    r, i, j = np.nonzero(doubled.weights)
    vectors, x = doubled.vectors[r], structure.positions
    element = (np.ravel_multi_index(tuple(vectors.T), tuple(shape), mode="wrap") * len(x) + i) * len(x) + j
    s = np.ravel_multi_index(tuple((vectors // shape).T), factors, mode="wrap")
    lengths = np.empty((element.max() + 1, signs.shape[1]))
    lengths[element, s] = np.linalg.norm(vectors @ structure.cell + x[j] - x[i], axis=1)
    places = np.sum(lengths[:, None] < lengths[..., None] - SAME_DISTANCE, axis=2)
    orders, order = np.unique(places, axis=0, return_inverse=True)

    weights, reach = np.zeros((len(mappings), *doubled.weights.shape)), np.zeros(doubled.weights.shape)
    shares = nearest_solution(signs, orders)[order.ravel()[element], s].T
    weights[:, r, i, j] = shares * signs[:, s] * doubled.weights[r, i, j]
    reach[r, i, j] = (lengths / alias_lengths(signs, lengths).clip(SAME_DISTANCE))[element, s]
    used = weights.any(axis=(0, 2, 3))
    copies = (Copy(m, Replicas(m.grid, doubled.vectors[used], w[used])) for m, w in zip(mappings, weights, strict=True))
    return tuple(copies), reach[used]
