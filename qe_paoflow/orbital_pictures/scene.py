"""An orbital's isosurface among the atoms, as coloured triangles. The PNG and the web page both show these."""

from dataclasses import dataclass

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, to_rgb

from qe_paoflow.crystal.geometry import cell_heights
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbital_pictures.values import OrbitalValues
from qe_paoflow.orbital_pictures.volume_files import atoms_between
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.units import BOHR

ENCLOSED = 0.8  # the share of ∫|w|² inside the surface
POINTS_ACROSS = 44  # a surface that spans fewer points is drawn from interpolated values
# Lengths in Å
ATOM_RADIUS = 0.24
STICK_RADIUS = 0.05
AROUND = 0.5  # atoms are shown up to this far beyond the surface,
NEAR = 3.1  # and always up to this far from the orbital's site
SHORT_BOND = 1.6  # atoms this near are joined, as are those within a fifth more than the shortest distance of either

POSITIVE, NEGATIVE = "#D55E00", "#0072B2"  # safe for colour-blind readers
# A spinor has no sign. Its colours for the spin differ from those, so that no one takes them for a sign.
SPIN_COLOURS = LinearSegmentedColormap.from_list("spin", ["#5E3C99", "#E8E8E8", "#E6A800"])
ATOM_COLOURS = ("#8C8C8C", "#009E73", "#CC79A7", "#F0E442", "#3A3A3A", "#8C5A2B", "#A6DBA0", "#FFFFFF")
STICK_COLOUR = "#B0B0B0"


@dataclass(frozen=True, eq=False)
class Mesh:
    """A surface of triangles."""

    vertices: Real  # [vertex, 3], cartesian, Å
    triangles: Integer  # [triangle, 3], their vertices
    colours: Real  # [vertex, 3], red, green and blue from 0 to 1


@dataclass(frozen=True, eq=False)
class Scene:
    """The picture of one orbital."""

    title: str
    level: float  # |w| on the surface, in Å^-3/2
    is_spinor: bool
    surface: Mesh
    atoms: Mesh  # with the sticks between them
    atom_labels: list[str]
    atom_positions: Real  # [atom, 3], Å


def species_colours(structure: Structure) -> dict[str, str]:
    """Return the colour of each species' atoms."""
    return {label: ATOM_COLOURS[kind % len(ATOM_COLOURS)] for kind, label in enumerate(structure.species)}


def make_scene(orbital: OrbitalValues, structure: Structure) -> Scene:
    """Return the surface that encloses most of an orbital, with the atoms around it."""
    level = _enclosing_level(orbital.values)
    surface = _isosurface(orbital, level)

    site = (structure.positions[orbital.orbital.atom] + orbital.orbital.offset) * BOHR
    extent = np.linalg.norm(surface.vertices - site, axis=1).max()
    atoms, positions = _atoms_near(structure, site, max(extent + AROUND, NEAR))
    colours = species_colours(structure)
    parts = [_ball(place, colours[structure.label(atom)]) for atom, place in zip(atoms, positions, strict=True)]
    parts += [_stick(positions[first], positions[second]) for first, second in _bonded_pairs(positions)]
    labels = [f"{structure.label(atom)}#{atom + 1}" for atom in atoms]
    title = f"{orbital.number}: {orbital.name}"
    return Scene(title, level, orbital.spinor is not None, surface, join_meshes(parts), labels, positions)


def join_meshes(meshes: list[Mesh]) -> Mesh:
    """Return one mesh with all the triangles of several."""
    starts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)])
    return Mesh(
        np.vstack([mesh.vertices for mesh in meshes]),
        np.vstack([mesh.triangles + start for mesh, start in zip(meshes, starts, strict=False)]),
        np.vstack([mesh.colours for mesh in meshes]),
    )


def _enclosing_level(values: Real) -> float:
    """Return the isovalue |w| whose surface encloses the share ENCLOSED of Σ|w|², for an orbital's `values` w."""
    largest_first = np.sort(np.abs(values), axis=None)[::-1]
    enclosed = np.cumsum(largest_first**2)
    return float(largest_first[np.searchsorted(enclosed, ENCLOSED * enclosed[-1])])


def _isosurface(orbital: OrbitalValues, level: float) -> Mesh:
    """Return the surfaces w = ±level, coloured by their sign; or for a spinor |w| = level, coloured by its spin."""
    from scipy.ndimage import map_coordinates
    from skimage.measure import marching_cubes

    # Take the part of the box that the surface is in, on finer points if it is small.
    inside = np.argwhere(np.abs(orbital.values) >= level)
    first = np.maximum(inside.min(axis=0) - 2, 0)
    last = np.minimum(inside.max(axis=0) + 2, np.array(orbital.values.shape) - 1)
    part = tuple(slice(start, stop + 1) for start, stop in zip(first, last, strict=True))
    step = min((last - first).max() / POINTS_ACROSS, 1.0)
    finer = np.indices(np.floor((last - first) / step).astype(int) + 1) * step
    values = map_coordinates(orbital.values[part], finer, mode="nearest")
    values = np.pad(values, 1)  # zeros close a surface that reaches the end of the box

    meshes = []
    for sign, colour in ((1, POSITIVE), (-1, NEGATIVE)):
        if np.max(sign * values) <= level:
            continue
        vertices, triangles, _, _ = marching_cubes(sign * values, level)
        indices = first + (vertices - 1) * step  # back to the orbital's own points: the 1 undoes the padding
        colours = np.tile(to_rgb(colour), (len(indices), 1))
        if orbital.spinor is not None:
            # ⟨σ_z⟩ at r is (|w_up|² - |w_down|²) / (|w_up|² + |w_down|²).
            up, down = (map_coordinates(np.abs(c) ** 2, indices.T, order=1, mode="nearest") for c in orbital.spinor)
            colours = SPIN_COLOURS(up / (up + down))[:, :3]
        meshes.append(Mesh(orbital.origin_angstrom + indices @ orbital.steps_angstrom, triangles, colours))
    return join_meshes(meshes)


def _atoms_near(structure: Structure, site: Real, radius: float) -> tuple[Integer, Real]:
    """Return the indices [n] and the cartesian positions [n, 3] of the atoms within `radius` of `site`, all in Å.

    Atoms of any cell count. If there is none, the radius grows until there is.
    """
    centre = site / BOHR @ np.linalg.inv(structure.cell)
    half_widths = radius / BOHR / cell_heights(structure)
    atoms, positions = atoms_between(structure, centre - half_widths, centre + half_widths)
    near = np.linalg.norm(positions * BOHR - site, axis=1) <= radius
    if not near.any():
        return _atoms_near(structure, site, 1.3 * radius)
    return atoms[near], positions[near] * BOHR


def _bonded_pairs(positions: Real) -> Integer:
    """Return the pairs [pair, 2] of atoms that are joined by a stick, given their positions [atom, 3] in Å.

    The sticks only guide the eye. Two atoms get one if their distance is under SHORT_BOND, or under 1.2 times the
    distance from each of them to its nearest neighbour.
    """
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    np.fill_diagonal(distances, np.inf)
    nearest = distances.min(axis=1)
    longest = np.maximum(1.2 * np.minimum.outer(nearest, nearest), SHORT_BOND)
    return np.argwhere(np.triu(distances < longest))


def _ball(centre: Real, colour: str) -> Mesh:
    """Return the sphere of an atom."""
    polar = np.linspace(0, np.pi, 11)
    return _surface_of_revolution(centre, np.eye(3), ATOM_RADIUS * np.cos(polar), ATOM_RADIUS * np.sin(polar), colour)


def _stick(start: Real, end: Real) -> Mesh:
    """Return the cylinder between two atoms. It is cut into short rings, so that sorting by depth draws it right."""
    length = float(np.linalg.norm(end - start))
    _, _, frame = np.linalg.svd((end - start)[None])  # its other two rows are normal to the stick
    axes = np.array([frame[1], frame[2], (end - start) / length])
    heights = np.linspace(0.9 * ATOM_RADIUS, length - 0.9 * ATOM_RADIUS, 12)
    return _surface_of_revolution(start, axes, heights, np.full(len(heights), STICK_RADIUS), STICK_COLOUR)


def _surface_of_revolution(origin: Real, axes: Real, heights: Real, radii: Real, colour: str) -> Mesh:
    """Return rings about the third of the axes [3, 3], at the given heights and radii, joined by triangles."""
    points_per_ring = 14
    angles = 2 * np.pi * np.arange(points_per_ring) / points_per_ring
    circle = np.outer(np.cos(angles), axes[0]) + np.outer(np.sin(angles), axes[1])
    vertices = origin + radii[:, None, None] * circle + heights[:, None, None] * axes[2]
    # Each vertex, the next on its ring, and the two above them on the next ring make two triangles.
    here = np.arange((len(heights) - 1) * points_per_ring)
    next_on_ring = here - here % points_per_ring + (here + 1) % points_per_ring
    triangles = np.vstack(
        [
            np.column_stack([here, next_on_ring, here + points_per_ring]),
            np.column_stack([next_on_ring, next_on_ring + points_per_ring, here + points_per_ring]),
        ]
    )
    return Mesh(vertices.reshape(-1, 3), triangles, np.tile(to_rgb(colour), (len(heights) * points_per_ring, 1)))
