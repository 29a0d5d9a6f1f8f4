"""Where to put functions on no atom: the centres of the largest empty spheres, and planes through a vacuum.

The sites follow from the atoms' positions alone, so they have the crystal's symmetry and move smoothly with a strain.
Positions are in crystal coordinates and lengths in bohr.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from qe_paoflow.crystal.geometry import cell_heights, reduced
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Real

SMALLEST_HOLE = 2.6  # from its centre to the nearest site
ALIKE = 0.97  # radii within this ratio count as equal, so that a small distortion changes nothing
MERGED = 1.6  # centres nearer than this are one hole
VACUUM = 10.0  # a gap between planes of atoms that is filled with planes of sites
PLANE_SPACING = 4.0  # holds free electrons up to (π / 4 bohr)² = 8 eV
SURFACE = 1.2  # the depth of a surface layer
NEIGHBOURS = np.array(list(product((0, -1, 1), repeat=3)))


def shortest(apart: Real, cell: Real) -> Real:
    """The shortest images [..., 3] of differences of positions."""
    short = reduced(np.eye(3, dtype=int), cell)
    apart = apart - np.rint(apart @ np.linalg.inv(short)) @ short
    steps = NEIGHBOURS @ short @ cell
    excess = 2 * (apart @ cell) @ steps.T + np.sum(steps * steps, axis=1)
    return apart + NEIGHBOURS[excess.round(6).argmin(axis=-1)] @ short


def distances(a: Real, b: Real, cell: Real) -> Real:
    """[a, b], between the nearest images."""
    return np.linalg.norm(shortest(a[:, None] - b, cell) @ cell, axis=-1)


def distinct(x: Real, cell: Real) -> Real:
    return x[~np.tril(distances(x, x, cell) < 0.02, -1).any(axis=1)]


def empty_spheres(sites: Real, cell: Real) -> tuple[Real, Real]:
    """The centres [sphere, 3] and radii of the spheres that touch four sites and hold none: Voronoi's vertices."""
    from scipy.spatial import KDTree, Voronoi

    short = reduced(np.eye(3, dtype=int), cell) @ cell
    inside = sites @ cell @ np.linalg.inv(short) % 1
    images = (inside[:, None] + np.array(list(product(range(-2, 3), repeat=3)))).reshape(-1, 3)
    images = images[(np.abs(images - 0.5) < (2.6 if len(sites) < 20 else 1.3)).all(axis=1)] @ short
    centres = Voronoi(images, qhull_options="Qbb Qc Qz Q12").vertices
    centres = centres[(np.abs(centres @ np.linalg.inv(short) - 0.5) < 0.5001).all(axis=1)]
    return centres @ np.linalg.inv(cell), KDTree(images).query(centres)[0]


def largest_holes(sites: Real, cell: Real) -> Real:
    """[hole, 3]. A distortion splits a vertex into a cluster, whose mean is the hole again."""
    x, radii = empty_spheres(sites, cell)
    x = distinct(x[radii > max(ALIKE * radii.max(), SMALLEST_HOLE)], cell)
    for _ in range(4):
        apart = shortest(x - x[:, None], cell)
        near = np.linalg.norm(apart @ cell, axis=-1) < MERGED
        x = distinct(x + np.sum(apart * near[..., None], axis=1) / near.sum(axis=1)[:, None], cell)
    return x


def vacuum_planes(structure: Structure) -> Real | None:
    """[site, 3], evenly spaced planes through the vacuum of a slab; None for any other structure.

    Each half of the vacuum repeats the atoms of its own surface, or the hollows between them if those are fewer.
    """
    x, cell = structure.fractional, structure.cell
    heights = cell_heights(structure)
    levels = np.sort(x % 1, axis=0)
    gaps = np.diff(levels, axis=0, append=levels[:1] + 1) * heights
    axes = np.flatnonzero(gaps.max(axis=0) > VACUUM)
    if len(axes) != 1:
        return None
    axis = int(axes[0])
    gap, floor = gaps[:, axis].max(), levels[gaps[:, axis].argmax(), axis]
    normal = structure.reciprocal[axis] * heights[axis] / (2 * np.pi) @ np.linalg.inv(cell)  # one bohr long
    upright = cell.copy()
    upright[axis] = normal @ cell * VACUUM
    count = max(round((gap / PLANE_SPACING - 1) / 2), 1)
    sites = []
    for sign, face in ((1, floor), (-1, floor + gap / heights[axis])):
        depths = (sign * (face - x[:, axis]) + 1e-6) % 1 * heights[axis]
        pattern = (x + sign * np.outer(depths - 1e-6 * heights[axis], normal))[depths < SURFACE]
        flat = pattern @ cell @ np.linalg.inv(upright) * (np.arange(3) != axis)
        hollows = (largest_holes(flat, upright) * (np.arange(3) != axis) - flat[0]) @ upright @ np.linalg.inv(cell)
        pattern = pattern[0] + hollows if len(hollows) < len(pattern) else pattern
        sites += [pattern + sign * n * gap / (2 * count + 1) * normal for n in range(1, count + 1)]
    return np.vstack(sites)


def void_sites(structure: Structure) -> Iterator[Real]:
    """Sets of sites [site, 3]: any vacuum first, and then the largest holes that the earlier sets leave."""
    sites = structure.fractional
    if (holes := vacuum_planes(structure)) is None:
        holes = largest_holes(sites, structure.cell)
    while len(holes):
        yield holes
        sites = np.vstack([sites, holes])
        holes = largest_holes(sites, structure.cell)
