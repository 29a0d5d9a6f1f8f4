"""Paths through the Brillouin zone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from qe_paoflow.crystal.card import Card
from qe_paoflow.crystal.special_points import SYMMETRY_TOLERANCE, standard_points
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import InputError

SAME_POINT = 2e-4  # in crystal coordinates: lists are often typed with four or five digits
FEW_COLUMNS = 10
MOST_CORNERS = 40  # more are a list of points, not a path
JUMP = 5  # a step this many times longer than those beside it is a break in the path


@dataclass(frozen=True, eq=False)
class BandPath:
    """A path through the Brillouin zone."""

    kpoints: Real  # [k, 3], crystal
    distances: Real  # [k], along the path in 1/bohr; a break adds nothing
    corners: dict[int, str]  # index -> label, which may be empty

    def __repr__(self) -> str:
        return f"<BandPath of {len(self.kpoints)} points: {' '.join(filter(None, self.corners.values()))}>"


def through(corners: Real, counts: Sequence[int], labels: Sequence[str], structure: Structure) -> BandPath:
    """counts[i] points from corner i up to the next one, as in pw.x. A count of 0 or 1 is a break."""
    points, steps, marks = [corners[:1]], [np.zeros(1)], {0: labels[0]}
    for start, stop, count, label in zip(corners, corners[1:], counts, labels[1:], strict=False):
        points.append(np.linspace(start, stop, max(count, 1) + 1)[1:])
        length = np.linalg.norm((stop - start) @ structure.reciprocal)
        steps.append(np.full(count, length / count) if count > 1 else np.zeros(1))
        marks[max(marks) + len(points[-1])] = label
    return BandPath(np.concatenate(points), np.cumsum(np.concatenate(steps)), marks)


def card_path(card: Card, structure: Structure) -> BandPath:
    points = card.points @ structure.cell.T / structure.alat if card.cartesian else card.points
    # G is also a point on the boundary of some zones.
    at_origin = np.abs(points - points.round()).max(axis=1) < 1e-6
    labels = [
        "GAMMA" if zero and name.upper() == "G" else name for name, zero in zip(card.labels, at_origin, strict=True)
    ]
    if card.counts is not None:
        return through(points, card.counts, labels, structure)
    path = listed_path(points, structure)
    given = {index: label for index, label in enumerate(labels) if label}
    return replace(path, corners=dict(sorted((path.corners | given).items()))) if len(given) <= MOST_CORNERS else path


def automatic_path(structure: Structure, flat: Real, count: int, tolerance: float = SYMMETRY_TOLERANCE) -> BandPath:
    """About `count` points. Segments are left out unless they are normal to `flat` [n, 3], lattice vectors along
    which pw.x's grid has one point. The symmetry is found to within `tolerance`, in Å.
    """
    points, segments = standard_points(structure, tolerance)
    segments = [pair for pair in segments if np.abs([flat @ points[name] for name in pair]).sum() < 1e-6] or segments
    lengths = np.array([np.linalg.norm((points[b] - points[a]) @ structure.reciprocal) for a, b in segments])
    names, counts = [segments[0][0]], []
    for (start, stop), share in zip(segments, lengths / lengths.sum(), strict=True):
        if start != names[-1]:
            names.append(start)
            counts.append(1)
        names.append(stop)
        counts.append(max(round(share * count), 2))
    return through(np.array([points[name] for name in names]), counts, names, structure)


def listed_path(kpoints: Real, structure: Structure) -> BandPath:
    """The path of a plain list. Its corners are its turns, named where they are special points."""
    steps = np.diff(kpoints @ structure.reciprocal, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    beside = np.pad(lengths, 1)
    breaks = (lengths > JUMP * np.maximum(beside[:-2], beside[2:])) & (len(lengths) > 2)
    directions = steps / np.maximum(lengths, 1e-12)[:, None]
    turns = np.flatnonzero(np.sum(directions[1:] * directions[:-1], axis=1) < 1 - 1e-3) + 1
    ends = sorted({0, *turns.tolist(), len(kpoints) - 1})
    names = special_names(kpoints[ends], structure) if len(ends) <= MOST_CORNERS else [""] * len(ends)
    return BandPath(kpoints, np.cumsum([0, *(lengths * ~breaks)]), dict(zip(ends, names, strict=True)))


def special_names(kpoints: Real, structure: Structure) -> list[str]:
    """An empty text for a point that is not special."""
    try:
        special = standard_points(structure)[0]
    except InputError:  # the points need no names
        special = {}
    return [next((name for name, k in special.items() if alike(k, point, structure)), "") for point in kpoints]


def alike(a: Real, b: Real, structure: Structure) -> bool:
    """Whether two k-points have the same distances to the reciprocal lattice points around them."""
    near = np.indices((7, 7, 7)).reshape(3, -1).T - 3
    x, y = (np.sort(np.linalg.norm((k - k.round() + near) @ structure.reciprocal, axis=1))[:12] for k in (a, b))
    return bool(np.abs(x - y).max() < 1e-3 * x.max())


def located(kpoints: Real, path: BandPath) -> tuple[Integer, Real]:
    """Each place where one of `kpoints` lies on the path: which of them, and at what distance."""
    if kpoints.shape == path.kpoints.shape and np.allclose(kpoints, path.kpoints, atol=1e-4):
        return np.arange(len(kpoints)), path.distances
    ends = np.array(sorted(path.corners))
    points, distances = [np.zeros(0, int)], [np.zeros(0)]
    for first, last in pairwise(ends):
        start, step = path.kpoints[first], path.kpoints[last] - path.kpoints[first]
        if length := path.distances[last] - path.distances[first]:
            t = ((kpoints - start) @ step / max(step @ step, 1e-20)).clip(0, 1)
            points.append(np.flatnonzero(np.abs(kpoints - start - t[:, None] * step).max(axis=1) < 1e-3))
            distances.append(path.distances[first] + length * t[points[-1]])
    return np.concatenate(points), np.concatenate(distances)


def crossings(kpoints: Real, path: BandPath, matrix: Integer) -> tuple[Integer, BandPath]:
    """The places where the path meets one of `kpoints` or a periodic image of it: which it meets, and those places.

    `kpoints` are in the crystal coordinates of a supercell, where the path's k is `matrix` k.
    """
    matches: dict[tuple[float, ...], tuple[int, Real]] = {}  # by distance and k-point
    ends = sorted(path.corners)
    for first, last in [*pairwise(ends), (0, 0)]:
        start, step = path.kpoints[first], path.kpoints[last] - path.kpoints[first]
        length, line = path.distances[last] - path.distances[first], matrix @ step
        apart, axis = kpoints - matrix @ start, int(np.abs(line).argmax())
        shares = np.tile([0.0, 1.0], (len(kpoints), 1))  # [k, try], of the way from `start` to the next corner
        if length > 0:  # along the axis on which it moves most, a share t fits if t line - apart is a whole number
            whole = np.arange(-np.ceil(abs(line[axis])) - 1, np.ceil(abs(line[axis])) + 2)
            shares = ((apart[:, axis, None] % 1 + whole) / line[axis]).clip(0, 1)
        miss = shares[..., None] * line - apart[:, None]
        for index, attempt in np.argwhere(np.abs(miss - miss.round()).max(axis=2) < SAME_POINT).tolist():
            t = shares[index, attempt]
            t = round(t) if abs((t - round(t)) * line[axis]) < SAME_POINT else t
            k, distance = start + t * step, path.distances[first] + t * length
            matches.setdefault((round(distance, 7), last if t else first, *k.round(7)), (index, np.append(k, distance)))
    order = [matches[key] for key in sorted(matches)]
    places = np.array([place for _, place in order]).reshape(-1, 4)
    return np.array([index for index, _ in order], int), BandPath(places[:, :3], places[:, 3], {})


def level_columns(kpoints: Real, structure: Structure | None = None) -> BandPath:
    """Points that form no path, one unit apart. With a structure they get their names, or if few their coordinates."""
    names = special_names(kpoints, structure) if structure and len(kpoints) <= MOST_CORNERS else [""] * len(kpoints)
    if structure and len(kpoints) <= FEW_COLUMNS:
        numbers = ("\n".join(f"{x:.3g}" for x in k.round(4) + 0.0) for k in kpoints)
        names = [name or written for name, written in zip(names, numbers, strict=True)]
    return BandPath(kpoints, np.arange(len(kpoints), dtype=float), {n: name for n, name in enumerate(names) if name})
