"""Paths through the Brillouin zone."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from qe_paoflow.data.arrays import Integer, Real
from qe_paoflow.data.crystal import Structure
from qe_paoflow.data.run import Grid
from qe_paoflow.errors import InputError
from qe_paoflow.units import BOHR

SYMMETRY_TOLERANCE = 1e-3  # Å
JUMP = 5  # a step this many times longer than those beside it is a break in the path


@dataclass(frozen=True, eq=False)
class BandPath:
    kpoints: Real  # [k, 3], crystal
    distances: Real  # [k], along the path in 1/bohr; a break adds nothing
    corners: dict[int, str]  # index -> label, which may be empty


def through(corners: Real, counts: Sequence[int], labels: Sequence[str], structure: Structure) -> BandPath:
    """counts[i] points from corner i up to the next one, as in pw.x. A count of 0 or 1 is a break."""
    points, steps, marks = [corners[:1]], [np.zeros(1)], {0: labels[0]}
    for start, stop, count, label in zip(corners, corners[1:], counts, labels[1:], strict=False):
        points.append(np.linspace(start, stop, max(count, 1) + 1)[1:])
        length = np.linalg.norm((stop - start) @ structure.reciprocal)
        steps.append(np.full(count, length / count) if count > 1 else np.zeros(1))
        marks[max(marks) + len(points[-1])] = label
    return BandPath(np.concatenate(points), np.cumsum(np.concatenate(steps)), marks)


def standard_points(structure: Structure) -> tuple[dict[str, Real], list[tuple[str, str]]]:
    """The special points of Hinuma et al., Comput. Mater. Sci. 128, 140 (2017), in this cell, and their segments."""
    import seekpath
    import spglib

    crystal: Any = structure.cell * BOHR, structure.fractional, structure.kinds + 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on supercells, edge cases, and its own use of spglib
        try:
            found = seekpath.get_path(crystal, symprec=SYMMETRY_TOLERANCE)
            dataset: Any = spglib.get_symmetry_dataset(crystal, symprec=SYMMETRY_TOLERANCE)
        except Exception as error:  # seekpath and spglib have no common error
            raise InputError("seekpath", f"it found no path ({error})", "Give a K_POINTS card with --path") from None
    # From the standard cell's axes to ours. seekpath 2.1 can do this, but AiiDA needs an older one.
    rotation = dataset["std_rotation_matrix"] if isinstance(dataset, dict) else dataset.std_rotation_matrix
    cartesian = np.array(found["reciprocal_primitive_lattice"]) @ rotation
    to_crystal = cartesian @ structure.cell.T * BOHR / (2 * np.pi)
    return {name: k @ to_crystal for name, k in found["point_coords"].items()}, found["path"]


def automatic_path(structure: Structure, grid: Grid | None, count: int) -> BandPath:
    """About `count` points. Segments that leave the directions that pw.x's grid sampled are left out."""
    points, segments = standard_points(structure)
    flat = np.array(grid.shape if grid else (1, 1, 1)) == 1
    segments = [pair for pair in segments if np.abs([points[name][flat] for name in pair]).sum() < 1e-6] or segments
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
    try:
        special = standard_points(structure)[0]
    except InputError:  # the path needs no names
        special = {}
    corners = {}
    for index in sorted({0, *turns.tolist(), len(kpoints) - 1}):
        corners[index] = next((name for name, k in special.items() if alike(k, kpoints[index], structure)), "")
    return BandPath(kpoints, np.cumsum([0, *(lengths * ~breaks)]), corners)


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
