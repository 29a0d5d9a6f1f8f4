"""The special points of a layer or a chain, whose Brillouin zone has two dimensions or one.

They follow from the lattice alone. So an adatom in a general position does not take K from a hexagonal layer, and it
does not matter how the axis across the vacuum is tilted.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from qe_paoflow.crystal.special_points import Points, Segments
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Boolean, Real

ALIKE = 2e-3  # lengths that differ by a smaller share are equal, and a smaller cosine is that of a right angle


def make_upright(structure: Structure, flat: Boolean) -> Structure:
    """Return the structure with the lattice vectors that cross the vacuum made normal to the others.

    `flat` [3] marks those vectors. The reciprocal vectors of the other axes then lie within the layer or along the
    chain, which gives the right lengths in k.
    """
    if flat.all() or not flat.any():
        return structure
    periodic = structure.cell[~flat]
    onto_periodic = np.linalg.pinv(periodic) @ periodic
    cell = structure.cell.copy()
    cell[flat] -= cell[flat] @ onto_periodic
    return replace(structure, cell=cell)


def flat_zone_points(structure: Structure, flat: Boolean) -> tuple[Points, Segments]:
    """Return the special points in crystal coordinates, and the standard path, of a layer or a chain.

    `flat` [3] marks the one or two axes that cross the vacuum. The path is a list of pairs of the points' names.
    """
    reciprocal = make_upright(structure, flat).reciprocal
    axes = np.flatnonzero(~flat)
    is_chain = len(axes) == 1
    cartesian = {"XYZ"[axes[0]]: reciprocal[axes[0]] / 2} if is_chain else _layer_points(*reciprocal[axes])
    points = {"GAMMA": np.zeros(3)}
    for name, k in cartesian.items():
        points[name] = (k @ np.linalg.inv(reciprocal)).round(12) + 0.0
    names = list(points) if is_chain else [*points, "GAMMA"]
    return points, list(pairwise(names))


def _layer_points(b1: Real, b2: Real) -> Points:
    """Return the special points on the boundary of the 2D zone of the reciprocal vectors b1 and b2.

    They are cartesian, and in the order of the path from Γ.
    """
    p, q = _shortest_pair(b1, b2)
    if p @ q < ALIKE * np.linalg.norm(p) * np.linalg.norm(q):
        if _equally_long(p, q):
            return {"X": p / 2, "M": (p + q) / 2}  # square
        return {"X": p / 2, "S": (p + q) / 2, "Y": q / 2}  # rectangular
    if _equally_long(p, q) and _equally_long(p, p - q):
        return {"M": p / 2, "K": (p + q) / 3}  # hexagonal
    for u, v in ((p, q), (p, p - q), (q, q - p)):
        if _equally_long(u, v):  # centred rectangular, with its mirrors along u + v and u - v
            return {"X": _corner(u, v), "S": u / 2, "A": _corner(u, u - v), "Y": (u - v) / 2}
    return {"X": p / 2, "H": _corner(p, q), "Y": q / 2, "H_1": _corner(q, q - p), "C": (q - p) / 2}  # oblique


def _shortest_pair(p: Real, q: Real) -> tuple[Real, Real]:
    """Return the shortest vectors that span the lattice of p and q, at an angle of 60° to 90° (Gauss's reduction)."""
    while abs(p @ q) > (0.5 + ALIKE) * min(p @ p, q @ q):
        if p @ p <= q @ q:
            q = q - round(p @ q / (p @ p)) * p
        else:
            p = p - round(p @ q / (q @ q)) * q
    is_obtuse = p @ q < -ALIKE * np.linalg.norm(p) * np.linalg.norm(q)
    return p, -q if is_obtuse else q


def _corner(u: Real, v: Real) -> Real:
    """Return the corner of the zone that is equally far from Γ and from the reciprocal lattice points u and v."""
    # k·u = u²/2 and k·v = v²/2, with k in their plane
    return np.linalg.pinv(np.array([u, v])) @ np.array([u @ u, v @ v]) / 2


def _equally_long(u: Real, v: Real) -> bool:
    """Return whether two vectors are equally long, as far as a relaxed cell allows."""
    return bool(abs(np.linalg.norm(v) / np.linalg.norm(u) - 1) < ALIKE)
