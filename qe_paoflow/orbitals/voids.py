"""Where to put orbitals on no atom. Such a site is called a void.

Voids lie at the centres of the largest empty spheres between the atoms, and on planes through the vacuum of a slab.
The sites follow from the atoms' positions alone, so they have the crystal's symmetry and move smoothly with a strain.
Positions are in crystal coordinates and lengths in bohr.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from qe_paoflow.crystal.geometry import cell_heights, find_plane_gaps, reduce_lattice
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Real

SMALLEST_HOLE = 2.6  # from its centre to the nearest site
ALIKE = 0.97  # radii within this ratio count as equal, so that a small distortion changes nothing
MERGED = 1.6  # centres nearer than this are one hole
VACUUM = 10.0  # a gap between planes of atoms that is filled with planes of sites
PLANE_SPACING = 4.0  # holds free electrons up to (π / 4 bohr)² = 8 eV
SURFACE = 1.2  # the depth of a surface layer
NEAR_CELLS = np.array(list(product((0, -1, 1), repeat=3)))  # the cell itself comes first, and so wins a tie


def void_sites(structure: Structure) -> Iterator[Real]:
    """Yield sets of sites [site, 3] for orbitals between the atoms, in crystal coordinates.

    Planes through a slab's vacuum come first, if there is one. Each further set is the centres of the largest empty
    spheres that the atoms and the earlier sets leave.
    """
    taken = structure.fractional
    sites = _place_vacuum_planes(structure)
    if sites is None:
        sites = _find_largest_holes(taken, structure.cell)
    while len(sites):
        yield sites
        taken = np.vstack([taken, sites])
        sites = _find_largest_holes(taken, structure.cell)


def shortest_images(differences: Real, cell: Real) -> Real:
    """Return differences of positions [..., 3], each changed by a lattice vector to be as short as it can."""
    short_vectors = reduce_lattice(np.eye(3, dtype=int), cell)
    differences = differences - np.rint(differences @ np.linalg.inv(short_vectors)) @ short_vectors
    # Of the 27 nearest lattice vectors T, take the one with the least |d + T|² - |d|² = 2 d·T + T².
    steps = NEAR_CELLS @ short_vectors @ cell
    change = 2 * (differences @ cell) @ steps.T + np.sum(steps * steps, axis=1)
    return differences + NEAR_CELLS[change.round(6).argmin(axis=-1)] @ short_vectors


def measure_distances(a: Real, b: Real, cell: Real) -> Real:
    """Return the distances [a, b] in bohr between the nearest periodic images of two sets of crystal positions."""
    return np.linalg.norm(shortest_images(a[:, None] - b, cell) @ cell, axis=-1)


def drop_repeated_sites(x: Real, cell: Real) -> Real:
    """Return the crystal positions [site, 3] without those within 0.02 bohr of an earlier one or its image."""
    repeats_earlier = np.tril(measure_distances(x, x, cell) < 0.02, -1).any(axis=1)
    return x[~repeats_earlier]


def empty_spheres(sites: Real, cell: Real) -> tuple[Real, Real]:
    """Return the centres [sphere, 3] and radii in bohr of the spheres that touch four sites and contain none.

    The centres are the vertices of the Voronoi diagram of the sites and their periodic images. Sites and centres are in
    crystal coordinates.
    """
    from scipy.spatial import KDTree, Voronoi

    short_cell = reduce_lattice(np.eye(3, dtype=int), cell) @ cell
    inside = sites @ cell @ np.linalg.inv(short_cell) % 1
    images = (inside[:, None] + np.array(list(product(range(-2, 3), repeat=3)))).reshape(-1, 3)
    reach = 2.6 if len(sites) < 20 else 1.3  # in cells from the middle: a large cell needs few images
    images = images[(np.abs(images - 0.5) < reach).all(axis=1)] @ short_cell
    centres = Voronoi(images, qhull_options="Qbb Qc Qz Q12").vertices
    in_cell = (np.abs(centres @ np.linalg.inv(short_cell) - 0.5) < 0.5001).all(axis=1)
    radii, _ = KDTree(images).query(centres[in_cell])
    return centres[in_cell] @ np.linalg.inv(cell), radii


def _find_largest_holes(sites: Real, cell: Real) -> Real:
    """Return the centres [hole, 3] of the largest empty spheres between the sites, both in crystal coordinates.

    The array is empty if no sphere has a radius above SMALLEST_HOLE.
    """
    centres, radii = empty_spheres(sites, cell)
    x = drop_repeated_sites(centres[radii > max(ALIKE * radii.max(), SMALLEST_HOLE)], cell)
    # A distortion splits one centre into a cluster. Moving each to the mean of those near it joins them again.
    for _ in range(4):
        to_others = shortest_images(x - x[:, None], cell)
        is_near = np.linalg.norm(to_others @ cell, axis=-1) < MERGED
        to_mean = np.sum(to_others * is_near[..., None], axis=1) / is_near.sum(axis=1)[:, None]
        x = drop_repeated_sites(x + to_mean, cell)
    return x


def _place_vacuum_planes(structure: Structure) -> Real | None:
    """Return sites [site, 3] on evenly spaced planes through the vacuum of a slab, or None for any other structure.

    Each half of the vacuum repeats the atoms of its own surface, or the hollows between them if those are fewer.
    """
    slices = [find_plane_gaps(structure, axis) for axis in range(3)]
    axes = [axis for axis, (_, gaps) in enumerate(slices) if gaps.max() > VACUUM]
    if len(axes) != 1:
        return None
    axis = axes[0]
    order, gaps = slices[axis]
    vacuum = gaps.max()
    height = cell_heights(structure)[axis]
    x = structure.fractional
    # The crystal coordinates of the surfaces below and above the vacuum, and a step of one bohr along the normal.
    floor = x[order[gaps.argmax()], axis] % 1
    ceiling = floor + vacuum / height
    normal = structure.reciprocal[axis] * height / (2 * np.pi) @ np.linalg.inv(structure.cell)

    planes_a_side = max(round((vacuum / PLANE_SPACING - 1) / 2), 1)
    spacing = vacuum / (2 * planes_a_side + 1)
    sites = []
    for outwards, surface in ((1, floor), (-1, ceiling)):
        depths = ((outwards * (surface - x[:, axis]) + 1e-6) % 1 - 1e-6) * height
        on_surface = (x + outwards * np.outer(depths, normal))[depths < SURFACE]
        hollows = _find_hollows(on_surface, structure.cell, axis, normal)
        pattern = hollows if len(hollows) < len(on_surface) else on_surface
        sites += [pattern + outwards * plane * spacing * normal for plane in range(1, planes_a_side + 1)]
    return np.vstack(sites)


def _find_hollows(sites: Real, cell: Real, axis: int, normal: Real) -> Real:
    """Return the largest hollows [hollow, 3] between the atoms of a surface, which lie in one plane at `sites`.

    `axis` is the lattice vector that leaves the plane, and `normal` a step of one bohr along the plane's normal. All
    are in crystal coordinates.
    """
    # In an upright cell that stacks copies of the plane far apart, the largest holes lie straight above the hollows.
    upright = cell.copy()
    upright[axis] = normal @ cell * VACUUM
    in_plane = np.arange(3) != axis
    flat_sites = sites @ cell @ np.linalg.inv(upright) * in_plane
    flat_hollows = _find_largest_holes(flat_sites, upright) * in_plane
    return sites[0] + (flat_hollows - flat_sites[0]) @ upright @ np.linalg.inv(cell)
