"""Paths through the Brillouin zone: the standard one, that of a K_POINTS card, and that of a plain list of points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from qe_paoflow.crystal.card import Card
from qe_paoflow.crystal.flat_zones import flat_zone_points, make_upright
from qe_paoflow.crystal.geometry import find_vacuum_axes
from qe_paoflow.crystal.special_points import SYMMETRY_TOLERANCE, Points, Segments, standard_points
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Boolean, Integer, Real
from qe_paoflow.support.errors import InputError

SAME_POINT = 2e-4  # in crystal coordinates: lists are often typed with four or five digits
FEW_COLUMNS = 10  # separate k-points whose coordinates fit under a picture
MOST_CORNERS = 40  # more are a list of points, and not a path
JUMP = 5  # a step this many times longer than those beside it is a break in the path


@dataclass(frozen=True, eq=False)
class BandPath:
    """A path through the Brillouin zone.

    Attributes
    ----------
    kpoints : array [k, 3]
        Crystal coordinates.
    distances : array [k]
        Along the path, in 1/bohr. A break adds nothing.
    corners : dict
        The label of each corner, by its index among the k-points. A label may be empty.
    """

    kpoints: Real
    distances: Real
    corners: dict[int, str]

    def __repr__(self) -> str:
        """Return a summary of one line."""
        return f"<BandPath of {len(self.kpoints)} points: {' '.join(filter(None, self.corners.values()))}>"


def path_through(corners: Real, counts: Sequence[int], labels: Sequence[str], structure: Structure) -> BandPath:
    """Return the path with counts[i] points from corner i up to the next, as in pw.x. A count of 0 or 1 is a break."""
    points = [corners[:1]]
    steps = [np.zeros(1)]
    corner_labels = {0: labels[0]}
    for (start, stop), count, label in zip(pairwise(corners), counts, labels[1:], strict=False):
        if count > 1:
            length = np.linalg.norm((stop - start) @ structure.reciprocal)
            points.append(np.linspace(start, stop, count + 1)[1:])
            steps.append(np.full(count, length / count))
        else:
            points.append(stop[None])
            steps.append(np.zeros(1))
        corner_labels[max(corner_labels) + len(points[-1])] = label
    return BandPath(np.concatenate(points), np.cumsum(np.concatenate(steps)), corner_labels)


def card_path(card: Card, structure: Structure) -> BandPath:
    """Return the path of a K_POINTS card, with the card's own labels."""
    points = card.points @ structure.cell.T / structure.alat if card.cartesian else card.points
    # G stands for Γ only at a reciprocal lattice point, since it is also a point on the boundary of some zones.
    is_gamma = np.abs(points - points.round()).max(axis=1) < 1e-6
    labels = [
        "GAMMA" if at_gamma and name.upper() == "G" else name
        for name, at_gamma in zip(card.labels, is_gamma, strict=True)
    ]
    if card.counts is not None:
        return path_through(points, card.counts, labels, structure)
    path = listed_path(points, structure)
    card_labels = {index: label for index, label in enumerate(labels) if label}
    if len(card_labels) > MOST_CORNERS:
        return path
    return replace(path, corners=dict(sorted((path.corners | card_labels).items())))


def automatic_path(structure: Structure, flat: Boolean, count: int, tolerance: float = SYMMETRY_TOLERANCE) -> BandPath:
    """Return the standard path, with about `count` points.

    `flat` [3] are the axes along which there is no dispersion to show, such as that across a layer's vacuum. A
    crystal's symmetry is found to within `tolerance`, in Å.
    """
    points, segments = _special_points(structure, flat, tolerance)
    structure = make_upright(structure, flat)
    lengths = np.array([np.linalg.norm((points[b] - points[a]) @ structure.reciprocal) for a, b in segments])
    names = [segments[0][0]]
    counts = []
    for (start, stop), share in zip(segments, lengths / lengths.sum(), strict=True):
        if start != names[-1]:  # a break
            names.append(start)
            counts.append(1)
        names.append(stop)
        counts.append(max(round(share * count), 2))
    return path_through(np.array([points[name] for name in names]), counts, names, structure)


def _special_points(structure: Structure, flat: Boolean, tolerance: float) -> tuple[Points, Segments]:
    """Return the special points by name, and the standard path as pairs of names, to within `tolerance` in Å.

    If one or two axes are marked in `flat` [3] as having no dispersion, they are those of a layer or a chain.
    """
    if flat.any() and not flat.all():
        return flat_zone_points(structure, flat)
    return standard_points(structure, tolerance)


def listed_path(kpoints: Real, structure: Structure) -> BandPath:
    """Return the path of a plain list of crystal points. Its corners are its turns, named if they are special."""
    steps = np.diff(kpoints @ structure.reciprocal, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    directions = steps / np.maximum(lengths, 1e-12)[:, None]
    turns = np.flatnonzero(np.sum(directions[1:] * directions[:-1], axis=1) < 1 - 1e-3) + 1
    corners = sorted({0, *turns.tolist(), len(kpoints) - 1})
    if len(lengths) > 2:
        padded = np.pad(lengths, 1)
        is_break = lengths > JUMP * np.maximum(padded[:-2], padded[2:])
        lengths = np.where(is_break, 0, lengths)
    names = _special_names(kpoints[corners], structure)
    return BandPath(kpoints, np.cumsum([0, *lengths]), dict(zip(corners, names, strict=True)))


def level_columns(kpoints: Real, structure: Structure | None = None) -> BandPath:
    """Return separate k-points as a "path" with unit steps, so that each gets a column of levels in a picture.

    With a structure, special points are labelled by name, and the others by their coordinates if they are few.
    """
    labels = {}
    if structure is not None:
        for index, name in enumerate(_special_names(kpoints, structure)):
            if name:
                labels[index] = name
            elif len(kpoints) <= FEW_COLUMNS:
                labels[index] = "\n".join(f"{x:.3g}" for x in kpoints[index].round(4) + 0.0)
    return BandPath(kpoints, np.arange(len(kpoints), dtype=float), labels)


def _special_names(kpoints: Real, structure: Structure) -> list[str]:
    """Return the name of each point, or an empty text if it is not special. Too many points get no names."""
    if len(kpoints) > MOST_CORNERS:
        return [""] * len(kpoints)
    # An axis across a vacuum counts as flat, unless the points explore it.
    flat = find_vacuum_axes(structure) & (np.abs(kpoints) < SAME_POINT).all(axis=0)
    try:
        special = _special_points(structure, flat, SYMMETRY_TOLERANCE)[0]
    except InputError:  # the points can do without names
        special = {}
    reciprocal = make_upright(structure, flat).reciprocal
    # Two k-points are taken as equivalent if their distances to the nearest reciprocal lattice points are the same.
    surroundings = {name: _surroundings(k, reciprocal, flat) for name, k in special.items()}
    names = []
    for point in kpoints:
        distances = _surroundings(point, reciprocal, flat)
        alike = (
            name
            for name, special_distances in surroundings.items()
            if np.abs(distances - special_distances).max() < 1e-3 * distances.max()
        )
        names.append(next(alike, ""))
    return names


def _surroundings(k: Real, reciprocal: Real, flat: Boolean) -> Real:
    """Return the sorted distances from a crystal k-point to up to 12 nearest reciprocal lattice points, in 1/bohr.

    Equivalent k-points share them. The axes marked in `flat` [3], which cross a vacuum, are left out.
    """
    near = np.indices((7, 7, 7)).reshape(3, -1).T - 3
    if not flat.all():
        near = near[~near[:, flat].any(axis=1)]
    distances = np.linalg.norm((k - k.round() + near) @ reciprocal, axis=1)
    return np.sort(distances)[: min(12, len(near) // 2)]


def locate_points(kpoints: Real, path: BandPath) -> tuple[Integer, Real]:
    """Return each place where one of `kpoints` lies on the path: which of them it is, and at what distance."""
    if kpoints.shape == path.kpoints.shape and np.allclose(kpoints, path.kpoints, atol=1e-4):
        return np.arange(len(kpoints)), path.distances
    points = [np.zeros(0, int)]
    distances = [np.zeros(0)]
    for first, last in pairwise(sorted(path.corners)):
        length = path.distances[last] - path.distances[first]
        if length == 0:
            continue
        # The nearest point of the segment is start + share × step.
        start = path.kpoints[first]
        step = path.kpoints[last] - start
        shares = ((kpoints - start) @ step / max(step @ step, 1e-20)).clip(0, 1)
        on_segment = np.flatnonzero(np.abs(kpoints - start - shares[:, None] * step).max(axis=1) < 1e-3)
        points.append(on_segment)
        distances.append(path.distances[first] + length * shares[on_segment])
    return np.concatenate(points), np.concatenate(distances)


def find_crossings(kpoints: Real, path: BandPath, matrix: Integer) -> tuple[Integer, BandPath]:
    """Return where a band path meets a supercell's `kpoints`, or their periodic images, for unfolding.

    The results are the index of the k-point met at each place, and those places as a path. `kpoints` are in the
    supercell's crystal coordinates, in which a point k of the path is `matrix` @ k.
    """
    # The keys sort the places by distance, then by the corner ahead, so that the two sides of a break stay in order,
    # and then by k. The last segment below, (0, 0), is the path's first point alone.
    crossings: dict[tuple[float, ...], tuple[int, Real, float]] = {}
    for first, last in [*pairwise(sorted(path.corners)), (0, 0)]:
        start = path.kpoints[first]
        step = path.kpoints[last] - start
        length = path.distances[last] - path.distances[first]
        for index, share in _meetings(kpoints - matrix @ start, matrix @ step, is_break=length == 0):
            k = start + share * step
            distance = path.distances[first] + share * length
            crossings.setdefault((round(distance, 7), last if share else first, *k.round(7)), (index, k, distance))
    places = [crossings[key] for key in sorted(crossings)]
    indices = np.array([index for index, _, _ in places], int)
    points = np.array([k for _, k, _ in places]).reshape(-1, 3)
    return indices, BandPath(points, np.array([distance for _, _, distance in places]), {})


def _meetings(offsets: Real, step: Real, is_break: bool) -> list[tuple[int, float]]:
    """Return each (n, t) for which the point t × step of a segment, 0 ≤ t ≤ 1, is equivalent to offsets[n].

    `offsets` [n, 3] are k-points measured from the segment's start, in crystal coordinates. Equivalent points differ by
    a reciprocal lattice vector. If the segment `is_break`, a jump in the path, only its two ends count.
    """
    axis = int(np.abs(step).argmax())
    if is_break:
        shares = np.tile([0.0, 1.0], (len(offsets), 1))
    else:
        # Try every share that fits along the axis on which the segment moves most.
        reach = np.ceil(abs(step[axis])) + 1
        shares = ((offsets[:, axis, None] % 1 + np.arange(-reach, reach + 1)) / step[axis]).clip(0, 1)
    misses = shares[..., None] * step - offsets[:, None]
    meetings = []
    for index, attempt in np.argwhere(np.abs(misses - misses.round()).max(axis=2) < SAME_POINT).tolist():
        share = float(shares[index, attempt])
        is_at_end = abs((share - round(share)) * step[axis]) < SAME_POINT
        meetings.append((index, round(share) if is_at_end else share))
    return meetings
