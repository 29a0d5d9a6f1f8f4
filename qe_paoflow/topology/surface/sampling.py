"""The k-points of a surface spectrum: a path that is denser where the spectrum changes, or a square map."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.batches import estimate_work, map_in_parallel
from qe_paoflow.topology.surface.columns import Column, Problem, compute_column

ROUNDS = 3  # in which points are added to a path
FIRST_SHARE = 0.45  # of a path's points, which are evenly spaced


def zoom_path(corners: list[tuple[str, Real]], radius: float) -> list[tuple[str, Real]]:
    """Return the three corners of a path through Γ that stays within `radius` (1/Å) of it.

    `corners` is the usual path, as (name, cartesian k), with Γ second. A shortened end gets a name such as "0.2 M".
    """
    ends = []
    for name, k in (corners[0], corners[2]):
        share = radius / float(np.linalg.norm(k))
        ends.append((f"{share:.2g} {name}", share * k) if share < 1 else (name, k))
    return [ends[0], corners[1], ends[1]]


def sample_path(
    corners: Real, count: int, compute: Callable[[Real], list[Column]]
) -> tuple[Real, Real, list[Column], Integer]:
    """Choose about `count` k-points on straight lines between cartesian `corners` [corner, 3], and compute at each.

    `compute` takes points [n, 3] and gives a Column, the spectrum against energy, for each. Return the distances [k]
    along the path, the points [k, 3], their Columns, and the index of each corner. A steep surface state would be a row
    of dots on evenly spaced points, so over half of the points go between the neighbours whose spectra differ most.
    """
    corner_distances = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))])

    def points_at(distances: Real) -> Real:
        """Return the cartesian points [n, 3] at these distances along the path."""
        return np.stack([np.interp(distances, corner_distances, coordinate) for coordinate in corners.T], axis=1)

    pieces = [
        np.linspace(
            start, stop, max(round(FIRST_SHARE * count * (stop - start) / corner_distances[-1]), 1), endpoint=False
        )
        for start, stop in pairwise(corner_distances)
    ]
    distances = np.concatenate([*pieces, corner_distances[-1:]])
    columns = compute(points_at(distances))
    for rounds_left in range(ROUNDS if len(corners) > 1 else 0, 0, -1):
        added = min((count - len(distances)) // rounds_left, len(distances) - 1)
        if added < 1:
            continue
        intervals_to_split = np.argsort(-_changes(columns) * np.diff(distances), kind="stable")[:added]
        middles = (distances[intervals_to_split] + distances[intervals_to_split + 1]) / 2
        order = np.argsort(np.concatenate([distances, middles]))
        columns += compute(points_at(middles))
        columns = [columns[index] for index in order]
        distances = np.concatenate([distances, middles])[order]
    return distances, points_at(distances), columns, np.searchsorted(distances, corner_distances)


def _changes(columns: Sequence[Column]) -> Real:
    """Return [k - 1] how much the spectrum A(E) differs between neighbouring k-points: the norm of the change in √A."""
    roots = np.sqrt(np.abs([column.spectrum for column in columns]))
    return np.linalg.norm(np.diff(roots, axis=0), axis=1)


def map_points(frame: Real, axis: Real) -> Real:
    """Return the cartesian points [n × n, 3] of a square, given the coordinates [n] along two unit vectors [2, 3]."""
    return (axis[:, None, None] * frame[0] + axis[:, None] * frame[1]).reshape(-1, 3)


class Sampler:
    """Computes the spectrum at cartesian k-points on threads or ranks, and reports the progress over all its calls."""

    def __init__(
        self,
        problems: list[Problem],
        degeneracy: int,
        time_reversal: bool,
        to_crystal: Real,
        expected: int,
        progress: Callable[[float], None] | None,
    ) -> None:
        """Store what the spectrum of every k-point needs.

        `problems` has the Hamiltonian and the energies of each spin channel, and `degeneracy` is the electrons in one
        state. With `time_reversal`, the spectrum at -k is taken from that at k. `to_crystal` [3, 3] converts k from
        1/Å. `expected` is the number of k-points over all calls, against which `progress` is measured.
        """
        self.problems = problems
        self.degeneracy = degeneracy
        self.time_reversal = time_reversal
        self.to_crystal = to_crystal
        self.expected = expected
        self.progress = progress
        self.asked = 0
        self.known: dict[tuple[float, ...], Column] = {}

    def __call__(self, kpoints: Real) -> list[Column]:
        """Return the spectrum at each cartesian point [k, 3] (1/Å), with the spin channels added up.

        No point is computed twice. With time reversal only one of k and -k is computed, and the other follows from it.
        """
        points = [tuple(k) for k in (kpoints @ self.to_crystal).round(11).tolist()]
        computed_at = [max(k, tuple(-x for x in k)) if self.time_reversal else k for k in points]
        new = [k for k in dict.fromkeys(computed_at) if k not in self.known]
        problem = self.problems[0]
        cells = problem.truncation.cells if problem.truncation else problem.slab or 1
        cost = estimate_work(2 * len(new), cells * problem.stack.size) + estimate_work(
            len(new) * len(problem.energies), 20
        )
        columns = map_in_parallel(self._column, new, cost, partial(self._report, len(points)))
        self.known.update(zip(new, columns, strict=True))
        self.asked += len(points)
        return [
            self.known[at] if at == k else _time_reversed(self.known[at])
            for k, at in zip(points, computed_at, strict=True)
        ]

    def _report(self, count: int, share: float) -> None:
        """Pass on the progress, given the share of this call's `count` points that is done."""
        if self.progress is not None:
            self.progress(min((self.asked + share * count) / self.expected, 0.999))

    def _column(self, k: tuple[float, ...]) -> Column:
        """Return the spectrum at one crystal k, summed over the spin channels.

        For collinear spin, the part weighted by σ_z is the spectrum of spin up minus that of spin down.
        """
        parts = [compute_column(problem, np.array(k)) for problem in self.problems]
        if len(parts) == 1:
            return replace(parts[0], spectrum=self.degeneracy * parts[0].spectrum)
        up, down = parts
        return Column(
            up.spectrum + down.spectrum,
            np.outer(up.spectrum - down.spectrum, [0, 0, 1]),
            np.concatenate([up.bulk, down.bulk]),
            np.concatenate([up.peaks, down.peaks]),
            np.concatenate([up.shifts, down.shifts]),
            None if up.levels is None or down.levels is None else np.sort(np.concatenate([up.levels, down.levels])),
        )


def _time_reversed(column: Column) -> Column:
    """Return the results at -k, given those at k: the same spectrum with the opposite spin."""
    return column if column.spin is None else replace(column, spin=-column.spin)
