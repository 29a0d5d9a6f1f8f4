"""A plane in reciprocal space, and the boundaries of the Brillouin zones in it. Lengths are in 1/Å."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.crystal.geometry import reduce_lattice
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.response.zone.grids import periodic_directions, sampled_axes
from qe_paoflow.support.arguments import require
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR

PLANE_CURE = "Give its cartesian normal, such as 1 1 0, or the six crystal coordinates of two vectors that span it"


@dataclass(frozen=True, eq=False)
class Plane:
    """The points origin + x axes[0] + y axes[1]."""

    origin: Real  # [3], cartesian
    axes: Real  # [3, 3], orthonormal cartesian rows: the picture's x and y, and the normal towards its reader
    reciprocal: Real  # [3, 3]

    def crystal_points(self, points: Real) -> Real:
        """Return the crystal coordinates [n, 3] of the picture's points [n, 2]."""
        return (self.origin + points @ self.axes[:2]) @ np.linalg.inv(self.reciprocal)


def make_plane(model: Model, plane: ArrayLike | None, through: ArrayLike | None) -> Plane:
    """Return the plane in which the Fermi surface is cut.

    `plane` is a cartesian normal, or the six crystal coordinates of two vectors that span it. With None it is the plane
    of a layer, or else kx-ky. `through` is the picture's centre in crystal coordinates, or None for Γ.
    """
    reciprocal = model.structure.reciprocal / BOHR
    origin = np.zeros(3)
    if through is not None:
        origin = _finite_numbers("through", through, (3,), "Give three crystal coordinates") @ reciprocal

    first_axis = None
    if plane is None:
        directions = periodic_directions(model)
        normal = np.cross(*directions) if len(directions) == 2 else np.array([0.0, 0.0, 1.0])
        normal = normal * np.sign(normal[np.abs(normal).argmax()])  # its largest component is made positive
    else:
        numbers = _finite_numbers("plane", plane, (3, 6), PLANE_CURE)
        if not numbers.reshape(-1, 3).any(axis=1).all():
            raise InputError("plane", "a vector of length zero gives no plane", PLANE_CURE)
        if len(numbers) == 3:
            normal = numbers / np.abs(numbers).max()
        else:
            first_axis, second_axis = (_unit(vector @ reciprocal) for vector in numbers.reshape(2, 3))
            normal = np.cross(first_axis, second_axis)
            if np.linalg.norm(normal) < 1e-4:
                raise InputError("plane", "the two vectors are parallel, so they span no plane", PLANE_CURE)
    normal = _unit(normal)
    if first_axis is None:  # the first cartesian axis that lies most nearly in the plane
        nearest = np.eye(3)[np.abs(normal).round(6).argmin()]
        first_axis = _unit(nearest - normal * (nearest @ normal))
    return Plane(origin, np.array([first_axis, np.cross(normal, first_axis), normal]), reciprocal)


def _finite_numbers(name: str, given: ArrayLike, counts: tuple[int, ...], cure: str) -> Real:
    """Return the user's argument as a flat array, if its numbers are finite and their count is one of `counts`.

    The error names the argument by `name`, and gives `cure` as the advice.
    """
    try:
        numbers = np.array(given, float).ravel()
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    require(len(numbers) in counts and bool((np.abs(numbers) < 1e6).all()), name, given, cure)
    return numbers


def _unit(vector: Real) -> Real:
    """Return the vector with length 1."""
    return vector / np.linalg.norm(vector)


def zone_outlines(model: Model, plane: Plane, extent: float) -> list[Real]:
    """Return the corners [n, 2] of each Brillouin zone's cut with the square |x|, |y| ≤ extent, the nearest first.

    The zones of a layer are those of its two-dimensional lattice.
    """
    sampled = sampled_axes(model)
    # `vectors` are short reciprocal lattice vectors: three for a crystal, and two for a layer.
    if sampled.all():
        vectors = reduce_lattice(np.eye(3, dtype=int), plane.reciprocal) @ plane.reciprocal
    else:
        vectors = 2 * np.pi * np.linalg.pinv(model.structure.cell[sampled] * BOHR).T
    neighbours = np.array([step for step in product((-1, 0, 1), repeat=len(vectors)) if any(step)]) @ vectors
    # The centres of the zones around the picture's centre, counted from that point
    nearest_zone = np.rint(plane.origin @ np.linalg.pinv(vectors))
    centres = (nearest_zone + np.array(list(product(range(-2, 3), repeat=len(vectors))))) @ vectors - plane.origin

    outlines = []
    for centre in centres[np.argsort(np.linalg.norm(centres, axis=1), kind="stable")]:
        corners = extent * np.array([(-1.0, -1.0), (1.0, -1.0), (1.0, 1.0), (-1.0, 1.0)])
        for vector in neighbours:
            # The zone lies on its own side of the Bragg plane: (k - centre)·G ≤ G²/2.
            corners = _clip(corners, plane.axes[:2] @ vector, vector @ vector / 2 + centre @ vector + 1e-9)
        if len(corners) >= 3 and np.ptp(corners, axis=0).min() > 1e-6:
            outlines.append(corners)
    return outlines


def _clip(corners: Real, normal: Real, limit: float) -> Real:
    """Return the part of a convex polygon [n, 2] in which point·normal ≤ limit."""
    excess = corners @ normal - limit
    kept = []
    for corner in range(len(corners)):
        following = (corner + 1) % len(corners)
        if excess[corner] <= 0:
            kept.append(corners[corner])
        if excess[corner] * excess[following] < 0:
            # This side crosses the limit, so the crossing becomes a corner.
            share = excess[corner] / (excess[corner] - excess[following])
            kept.append(corners[corner] + share * (corners[following] - corners[corner]))
    return np.reshape(kept, (-1, 2))
