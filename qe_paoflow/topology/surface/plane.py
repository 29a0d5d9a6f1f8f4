"""The geometry of a surface: its lattice, its zone, and the places at which the crystal can be cut."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from qe_paoflow.crystal.special_points import spglib_crystal, symmetry_field
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.units import BOHR

SAME_HEIGHT = 0.05  # Å: atoms nearer than this in height lie in one atomic plane
SAME_SHAPE = 2e-3  # relative: lengths and angles that agree so well make a zone square or hexagonal


@dataclass(frozen=True)
class Termination:
    """One way to cut the crystal: through the empty space above one of its atomic planes.

    Attributes
    ----------
    species : tuple of str
        Of the outermost atoms that remain. Empty if it is unknown which orbitals belong to which atoms.
    space : float
        The distance from them to the first atoms that are removed, along the normal, in Å.
    height : float
        Of the cut above the cell's origin, in units of the spacing of the lattice planes.
    """

    species: tuple[str, ...]
    space: float
    height: float

    def __str__(self) -> str:
        """Return the outermost atoms and the space above them."""
        if not self.species:
            return "whole cells of orbitals, since their centres are unknown"
        return f"{' '.join(self.species)} outermost, cut through {self.space:.2f} A of empty space"


@dataclass(frozen=True, eq=False)
class Plane:
    """A lattice plane of a crystal, a lattice line of a layer, or the end of a chain.

    Attributes
    ----------
    miller : tuple of 3 ints
        In the model's cell, with no common factor. The lattice vector R lies in plane number miller·R.
    normal : array [3]
        The cartesian unit vector that points out of the crystal.
    spacing : float
        Between the lattice planes, in Å.
    vectors : array [2, 1 or 0, 3]
        The shortest lattice vectors along the surface, in units of the model's.
    reciprocal : array [2, 1 or 0, 3]
        The reciprocal vectors of the surface, cartesian and in 1/Å.
    conventional : tuple of 3 ints, or None
        The indices of a crystal's plane in its conventional cell.
    """

    miller: tuple[int, ...]
    normal: Real
    spacing: float
    vectors: Integer
    reciprocal: Real
    conventional: tuple[int, ...] | None

    @property
    def frame(self) -> Real:
        """Return the cartesian unit vectors [2, 3] of a map: along the first lattice vector, and across it."""
        across = self.reciprocal[1] / np.linalg.norm(self.reciprocal[1])
        return np.array([np.cross(across, self.normal), across])


def make_plane(structure: Structure, miller: Sequence[int], periodic: Sequence[int]) -> Plane:
    """Return the plane with these Miller indices, for a structure that repeats along the axes `periodic`."""
    indices = np.array(miller) // np.gcd.reduce(miller)
    cell = structure.cell * BOHR
    # The normal lies among the periodic lattice vectors a_i, and has the projections miller_i on them.
    normal = np.linalg.pinv(cell[list(periodic)]) @ indices[list(periodic)]
    spacing = float(1 / np.linalg.norm(normal))
    vectors = _vectors_in_plane(indices, periodic, cell)
    if len(vectors) == 2 and np.cross(*(vectors @ cell)) @ normal < 0:
        vectors = vectors[::-1]
    reciprocal = 2 * np.pi * np.linalg.pinv(vectors @ cell).T if len(vectors) else np.zeros((0, 3))
    conventional = _conventional_indices(structure, indices) if len(periodic) == 3 else None
    return Plane(tuple(indices.tolist()), normal * spacing, spacing, vectors, reciprocal, conventional)


def _vectors_in_plane(miller: Integer, periodic: Sequence[int], cell: Real) -> Integer:
    """Return the shortest basis [periodic axes - 1, 3] of the lattice vectors R with miller·R = 0."""
    basis = np.eye(3, dtype=int)[list(periodic)]
    # Euclid's algorithm on the heights of the basis vectors, until only one of them leaves the plane.
    while np.count_nonzero(basis @ miller) > 1:
        heights = basis @ miller
        lower, higher = np.argsort(np.abs(heights), kind="stable")[-2:]
        basis[higher] -= heights[higher] // heights[lower] * basis[lower]
    vectors = basis[basis @ miller == 0]
    # Gauss's reduction: shorten each vector by the other for as long as that helps.
    shortened = True
    while shortened:
        shortened = False
        for i, j in permutations(range(len(vectors)), 2):
            share = (vectors[i] @ cell) @ (vectors[j] @ cell) / np.sum((vectors[j] @ cell) ** 2)
            if abs(share) > 0.5 + SAME_SHAPE:
                vectors[i] -= round(share) * vectors[j]
                shortened = True
    if len(vectors) == 2 and (vectors[0] @ cell) @ (vectors[1] @ cell) > 1e-6:
        vectors[1] *= -1  # an obtuse angle, as in the usual hexagonal cell
    # The overall sign is free. Make the first nonzero component of the first vector positive.
    leading = vectors[0][np.flatnonzero(vectors[0])[0]] if len(vectors) else 1
    return vectors * np.sign(leading)


def _conventional_indices(structure: Structure, miller: Integer) -> tuple[int, ...] | None:
    """Return the Miller indices in spglib's conventional cell, or None if it finds no symmetry for these atoms."""
    try:
        # spglib's conventional vectors are (a b c) P⁻¹, and Miller indices change as the vectors do.
        indices = miller @ np.linalg.inv(symmetry_field(spglib_crystal(structure), "transformation_matrix"))
    except Exception:  # its versions have no common error
        return None
    for factor in range(1, 1000):  # the indices are fractions if the model's cell is a supercell
        whole = np.rint(factor * indices).astype(int)
        if np.allclose(whole, factor * indices, atol=1e-4):
            return tuple((whole // np.gcd.reduce(whole)).tolist())
    return None


def terminations(structure: Structure, plane: Plane) -> tuple[Termination, ...]:
    """Return the ways to cut the crystal, that through the widest empty space first, where it would cleave."""
    # The height of each atom, and the empty space up to the next one, in units of the spacing of the lattice planes
    heights = (structure.fractional @ plane.miller + 1e-9) % 1
    order = np.argsort(heights, kind="stable")
    spaces = np.diff(heights[order], append=heights[order[0]] + 1)
    cuts = []
    for atom, space in zip(order, spaces, strict=True):
        if space * plane.spacing > SAME_HEIGHT or space == spaces.max():
            depth_below_atom = (heights[atom] - heights) % 1 * plane.spacing
            species = sorted(
                {structure.label(other) for other in np.flatnonzero(depth_below_atom <= SAME_HEIGHT).tolist()}
            )
            cuts.append(Termination(tuple(species), float(space * plane.spacing), float(heights[atom] + space / 2)))
    return tuple(sorted(cuts, key=lambda cut: -round(cut.space, 3)))


def zone_corners(plane: Plane) -> list[tuple[str, Real]]:
    """Return the usual path through the surface zone, as the name and the cartesian k [3] in 1/Å of each corner.

    Γ is the second corner. Some corner is at each kind of point with k = -k, where protected states cross.
    """
    gamma = ("Γ", np.zeros(3))
    if len(plane.reciprocal) == 0:
        return [gamma]
    first = plane.reciprocal[0]
    if len(plane.reciprocal) == 1:
        return [("-X", -first / 2), gamma, ("X", first / 2)]
    second = plane.reciprocal[1]
    cosine = first @ second / np.linalg.norm(first) / np.linalg.norm(second)
    equal_lengths = abs(np.linalg.norm(first) / np.linalg.norm(second) - 1) < SAME_SHAPE
    if equal_lengths and abs(cosine - 0.5) < SAME_SHAPE:  # hexagonal
        return [("M", first / 2), gamma, ("K", (first + second) / 3), ("M", second / 2)]
    if equal_lengths and abs(cosine) < SAME_SHAPE:  # square
        return [("X", first / 2), gamma, ("M", (first + second) / 2), ("Y", second / 2), gamma]
    # The reciprocal vectors make an acute angle, so their difference is the third short one.
    return [("X", first / 2), gamma, ("Y", -second / 2), ("S", (first - second) / 2), ("X", first / 2)]
