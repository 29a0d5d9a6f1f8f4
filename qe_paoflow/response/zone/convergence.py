"""Finer and finer grids, until the curves stop moving or the time is up.

Every value comes from one uniform grid, since a sum over a uniform grid converges far faster than one over a patchwork.
The saving is in the rows of the result: those that have converged keep their values, and the next grid visits only the
part of the zone on which the others depend.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Protocol

import numpy as np

from qe_paoflow.response.zone.grids import scaled_grid
from qe_paoflow.response.zone.integrator import Integrator, Progress
from qe_paoflow.response.zone.symmetry import Shape
from qe_paoflow.support.arrays import Boolean, Real

Curves = dict[str, Real]  # by name, each [row, ...]. A row is one photon energy or μ, at one temperature
Window = tuple[float, float]  # eV from the Fermi level

GROWTH = 1.4  # of the points along an axis, from one grid to the next
LEAST_GROWTH = 1.2  # a grid that is less fine than this tells too little about the last one's error
CHECK_GRID = 2 / 3  # of the points along an axis, in the grid that a fixed one is checked against
SAFETY = 0.9  # of the time that is left, that a grid is planned to take: on a busy machine it may take longer
LONGEST_AXIS = 20000  # points


class Integral(Protocol):
    """A response that is an integral over the zone."""

    def window(self, rows: Boolean | None, curves: Curves | None) -> Window:
        """Return the energy range, in eV from the Fermi level, of the states on which some rows depend.

        A row is one photon energy or chemical potential, at one temperature. `rows` marks those that have not yet
        converged, or is None for all. `curves` are the results so far, or None before the first grid.
        """

    def zone_share(self, shape: Shape, window: Window) -> float:
        """Return the share of a grid's k-points that must be visited to cover the states in the energy `window`."""

    def curves(self, integrator: Integrator, shape: Shape, window: Window) -> Curves:
        """Return the curves on a grid. Only the rows that depend on no state outside of the window are right."""

    def changes(self, fine: Curves, coarse: Curves) -> Curves:
        """Return the relative change [row] from one grid to the other, for each curve that must converge."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """The curves on the last grid, and on the one before it."""

    curves: Curves
    grid: Shape
    coarse: Curves | None = None
    coarse_grid: Shape | None = None
    changes: Mapping[str, float] | None = None  # the largest of each curve


def on_fixed_grid(integral: Integral, integrator: Integrator, shape: Shape, progress: Progress) -> Outcome:
    """Return a response's curves on the k-grid `shape`, and how far they differ from those on a coarser grid.

    `integral` is the response, and `integrator` sums it over k. A grid that is too small to coarsen is not checked.
    """
    window = integral.window(rows=None, curves=None)  # the energies of all states that matter
    coarse_shape = scaled_grid(shape, CHECK_GRID)
    if coarse_shape == shape:
        integrator.progress = progress
        return Outcome(integral.curves(integrator, shape, window), shape)
    check_share = prod(coarse_shape) / (prod(coarse_shape) + prod(shape))  # of the work, for the progress bar
    integrator.progress = lambda fraction: progress(check_share * fraction)
    coarse = integral.curves(integrator, coarse_shape, window)
    integrator.progress = lambda fraction: progress(1 - (1 - check_share) * (1 - fraction))
    fine = integral.curves(integrator, shape, window)
    return Outcome(fine, shape, coarse, coarse_shape, _largest(integral.changes(fine, coarse)))


def refine(
    integral: Integral, integrator: Integrator, shape: Shape, tolerance: float, time_limit: float, progress: Progress
) -> Outcome:
    """Sum a response on finer and finer k-grids, starting from `shape`, and return the curves of the last two.

    It stops when the relative change from one grid to the next is below `tolerance`. A row (one energy at one
    temperature) that has converged keeps its value, so later grids visit only the part of the zone that the other rows
    need. Two grids are always summed. A further one is started only if it should end within `time_limit` seconds.
    """
    integrator.progress = lambda _: progress(min(integrator.seconds / time_limit, 0.99))
    window = integral.window(rows=None, curves=None)  # the energies of all states that matter
    fine = integral.curves(integrator, shape, window)
    coarse = fine
    unconverged_rows = np.ones(len(next(iter(fine.values()))), bool)
    next_shape: Shape | None = scaled_grid(shape, GROWTH)
    while next_shape is not None:
        coarse_shape = shape
        shape = next_shape
        seconds_before = integrator.seconds
        newest = integral.curves(integrator, shape, window)
        seconds_per_point = (integrator.seconds - seconds_before) / _visited_points(integral, shape, window)

        coarse = _replace_rows(coarse, fine, unconverged_rows)
        fine = _replace_rows(fine, newest, unconverged_rows)
        changes = integral.changes(fine, coarse)
        row_changes = np.max(list(changes.values()), axis=0)
        if row_changes.max() <= tolerance:
            break
        # Two grids may agree by chance, so a row is refined until it is well within the tolerance.
        unconverged_rows = ~(row_changes <= tolerance / 2)
        window = integral.window(unconverged_rows, fine)
        affordable_points = SAFETY * (time_limit - integrator.seconds) / max(seconds_per_point, 1e-12)
        next_shape = _next_grid(shape, affordable_points / _visited_points(integral, shape, window))
    progress(1.0)
    return Outcome(fine, shape, coarse, coarse_shape, _largest(changes))


def _visited_points(integral: Integral, shape: Shape, window: Window) -> float:
    """Return how many of a grid's k-points must be summed for the energy `window`, not reduced by symmetry."""
    return max(prod(shape) * integral.zone_share(shape, window), 1.0)


def _next_grid(shape: Shape, affordable: float) -> Shape | None:
    """Return the shape of the next finer k-grid, or None if there is no time for one that is usefully finer.

    The time that is left is enough for `affordable` times as many k-points as the present grid `shape` has.
    """
    dimensions = sum(count > 1 for count in shape)
    largest_growth = max(affordable, 0) ** (1 / dimensions)
    if largest_growth < LEAST_GROWTH or max(shape) * GROWTH > LONGEST_AXIS:
        return None
    # Grow by GROWTH if that leaves time for one more grid, with 10% to spare. Otherwise use all the time on this one.
    time_for_two = affordable > GROWTH**dimensions * (1 + LEAST_GROWTH**dimensions) * 1.1
    if time_for_two:
        return scaled_grid(shape, GROWTH)
    last = tuple(int(count * largest_growth) if count > 1 else 1 for count in shape)
    return last if last != shape else None


def _replace_rows(old: Curves, new: Curves, rows: Boolean) -> Curves:
    """Return the old curves, with the marked rows taken from the new ones."""
    merged = {name: curve.copy() for name, curve in old.items()}
    for name, curve in merged.items():
        curve[rows] = new[name][rows]
    return merged


def _largest(changes: Curves) -> dict[str, float]:
    """Return the largest change of each curve."""
    return {name: float(change.max()) for name, change in changes.items()}


def mean_change(fine: Real, coarse: Real, floor: float) -> Real:
    """Return the relative change Σ|fine - coarse| / Σ|fine| of a curve [row, ...] between two k-grids.

    That one number is repeated for each row, as [row]. A curve whose rows are smaller than `floor` on average counts as
    being of that size, so that one which vanishes need not converge.
    """
    size = max(np.abs(fine).sum(), floor * len(fine))
    return np.full(len(fine), np.abs(fine - coarse).sum() / size)
