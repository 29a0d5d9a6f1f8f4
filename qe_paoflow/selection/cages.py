"""An atom's nearest neighbours, and the axes that they define."""

from itertools import combinations
from typing import Any

import numpy as np

from qe_paoflow.crystal.geometry import Neighbours, neighbours
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.units import BOHR

CAGE_REACH = 1.45  # a cage holds no atom further away than this times its nearest
PURE = 0.93  # a cage is cubic if this share of its l = 4 moment is,
OCTAHEDRAL, TETRAHEDRAL = 0.25, -0.18  # or if its K a neighbour passes these. Ideal cages have 0.4 and -0.27
DISTINCT = 0.03  # relative difference in squared length that marks one axis of a cage as its z


def around(structure: Structure, atoms: Integer) -> list[Neighbours]:
    """For each of the atoms its neighbours, out to beyond its cage. None within 12 Å leaves the list empty."""
    for cutoff in np.array([4.5, 8.0, 12.0]) / BOHR:
        pairs = neighbours(structure, cutoff, atoms)
        by_atom = [pairs.where(pairs.first == atom) for atom in atoms]
        if all(len(near.first) and near.distances[0] * 2 < cutoff for near in by_atom):
            break
    return by_atom


def first_shell(near: Neighbours) -> Neighbours:
    """Up to the widest relative gap among the rising distances."""
    d = np.append(near.distances, 2 * near.distances[:1])
    d[-1:] = np.maximum(d[-1:], d[-2:-1])
    steps = np.where(d[:-1] < CAGE_REACH * d[:1], d[1:] / d[:-1], 0)
    return near.where(np.arange(steps.round(4).argmax() + 1 if len(steps) else 0))


def cages(structure: Structure, atoms: Integer) -> list[Neighbours]:
    return [first_shell(near) for near in around(structure, atoms)]


def unit(vectors: Real) -> Real:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def frame_from(z: Real, x: Real) -> Real:
    """[..., 3, 3], rows x, y and z. Of `x` only the part across z counts."""
    y = unit(np.cross(z, x))
    return np.stack([np.cross(y, unit(z)), y, unit(z)], axis=-2)


def cubic_axes(vectors: Real) -> Real | None:
    """[3, 3], the fourfold axes of the octahedron, tetrahedron, square or cube that vectors [neighbour, 3] make.

    They give the largest |K|, with K = Σ w (x⁴ + y⁴ + z⁴ - 3/5) over the directions. None for any other cage.
    """
    if len(vectors) < 4:
        return None
    lengths, n = np.linalg.norm(vectors, axis=1), unit(vectors)
    w, cosines = (lengths.min() / lengths) ** 4, n @ n.T
    # Start along two neighbours, as in an octahedron, and between them, as in a tetrahedron.
    pairs: list[Any] = [pair for pair in combinations(n[:8], 2) if abs(pair[0] @ pair[1]) < 0.9]
    a, b = np.array(pairs or [np.eye(3)[:2]]).swapaxes(0, 1)
    frames = np.concatenate(
        [frame_from(a, b), *(frame_from(a + b, np.cross(unit(a + b), a - b) * t + a - b) for t in (0, 1))]
    )

    def cubic_moment(frames: Real) -> Real:
        return (((frames @ n.T) ** 4).sum(axis=1) - 0.6) @ w

    signs = np.sign(cubic_moment(frames))[:, None, None]
    for _ in range(200):  # gradient ascent, brought back to a rotation by the polar factor
        u, _, v = np.linalg.svd(frames + signs * ((frames @ n.T) ** 3 * w) @ n / w.sum())
        frames, before = u @ v, frames
        if np.abs(frames - before)[np.abs(cubic_moment(frames)).argmax()].max() < 1e-11:
            break
    moments = cubic_moment(frames)
    best = np.abs(moments).argmax()
    # A perfectly cubic cage has K = 2.4 √(Σ w w' P₄(cos θ) / 21).
    whole = 2.4 * np.sqrt(max(w @ ((35 * cosines**4 - 30 * cosines**2 + 3) / 8) @ w, 1e-6) / 21)
    cubic = abs(moments[best]) > PURE * whole or not TETRAHEDRAL < moments[best] / w.sum() < OCTAHEDRAL
    return named_axes(frames[best], vectors) if cubic else None


def named_axes(axes: Real, vectors: Real) -> Real:
    """z is the axis along which the cage differs, if one does. Else, and for x, take the nearest to the cell's."""
    extent = ((vectors @ axes.T) ** 2).sum(axis=0)
    apart = np.abs(extent - np.median(extent))
    special = apart.max() > DISTINCT * extent.mean() and apart.max() > 2 * np.median(apart)
    z = int((apart if special else np.abs(axes[:, 2]).round(6)).argmax())
    x = max({0, 1, 2} - {z}, key=lambda i: (abs(axes[i, 0]).round(6), axes[i, 0] * axes[i, 1]))
    return frame_from(*(axes[i] * np.sign(axes[i] @ lean) for i, lean in ((z, [1e-4, 1e-2, 1]), (x, [1, 1e-2, 1e-4]))))


def axes_of_cage(vectors: Real) -> Real | None:
    """Cubic axes if the cage has them. Else z is its main axis and x points to a neighbour. None if it has no axis."""
    if (axes := cubic_axes(vectors)) is not None or not len(vectors):
        return axes
    n = unit(vectors)
    # Of the second moment, and failing that the fourth, take the direction whose value stands apart.
    for moment in (n.T @ n, np.einsum("ai,aj,ab,bk,bj->ik", n, n, (n @ n.T) ** 4, n, n)):
        values, directions = np.linalg.eigh(moment)
        if np.ptp(values) > 1e-3 * values[2]:
            flat = values[0] < 1e-3 * values[2] < values[1]
            z = directions[:, 0 if flat or values[1] - values[0] > values[2] - values[1] else 2]
            across = [v for v in (*n[np.argsort(-n[:, 0].round(6), kind="stable")], *np.eye(3)) if abs(v @ z) < 0.99]
            return frame_from(z * np.sign(z @ [1e-4, 1e-2, 1]), across[0])
    return None
