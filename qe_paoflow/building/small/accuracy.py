"""Where a small model holds, and how well.

A small model can be exact at every k-point of the grid and still be wrong between them. That happens when the chosen
orbitals lack a band in a part of the zone, as copper's d and s lack the state under the Fermi level at L. So its bands
between the points are compared with those of a full model on the same grid.

Energies are in eV from the Fermi level, unless a docstring says otherwise.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import hypot

import numpy as np

from qe_paoflow.building import tuning
from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.sampling import probe_levels, probe_points
from qe_paoflow.building.schemes.windows import BandGroup
from qe_paoflow.building.search.errors import Measured
from qe_paoflow.building.search.small import SmallMeasured, weigh_importance
from qe_paoflow.building.small.chosen_bands import from_gap
from qe_paoflow.model.accuracy import Accuracy
from qe_paoflow.model.bands import compute_eigenvalues
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.model.transforms import Identity
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.support.arrays import Boolean, Real


@dataclass(frozen=True, eq=False)
class _Levels:
    """Some levels of a model, in any spin channel and at any k-point, each with its error."""

    energies: Real
    errors: Real  # in the same shape
    wrong: Boolean | None = None  # in the same shape: the levels that end the range in which the model holds

    @property
    def wrong_energies(self) -> Real:
        """Return the energies of the wrong levels."""
        return np.zeros(0) if self.wrong is None else self.energies[self.wrong]

    def largest_between(self, low: float, high: float) -> float:
        """Return the largest error in a range of energy, or 0 if it has no level."""
        return float(self._errors_between(low, high).max(initial=0))

    def rms_between(self, low: float, high: float) -> float:
        """Return the root mean square of the errors in a range of energy, or 0 if it has no level."""
        errors = self._errors_between(low, high)
        return float(np.sqrt(np.sum(errors**2) / max(len(errors), 1)))

    def _errors_between(self, low: float, high: float) -> Real:
        """Return the errors of the levels in a range of energy."""
        return self.errors[(low < self.energies) & (self.energies < high)]


NO_LEVELS = _Levels(np.zeros(0), np.zeros(0))


@dataclass(frozen=True, eq=False)
class _Comparison:
    """A small model beside a full one, at k-points between those of the grid."""

    levels: Real  # [spin, k, level], of the small model
    outer_shifts: Real  # [spin, k, level], how far its longest hoppings move each level
    full_bands: Real  # [spin, k, band]
    top: float  # the full model is trusted below this energy
    full_error: float  # eV, the full model's own rms error

    def at_levels(self) -> _Levels:
        """Return the small model's levels, each with its distance from the nearest band of the full model.

        Above `top` the full model is no judge, and the longest hoppings must tell the error.
        """
        distances = _distance_to_nearest(self.levels, self.full_bands)
        errors = np.where(self.levels < self.top, distances, self.outer_shifts)
        tolerance = max(tuning.MISSED, tuning.SMALL_MISSED_RATIO * self.full_error)
        return _Levels(self.levels, errors, wrong=errors > tolerance)

    def at_states(self) -> _Levels:
        """Return the full model's states that the levels stand for, each with its distance from its level.

        `at_levels` flatters a level that is off by an eV: it may lie near the state of another level, or outside the
        range that is asked about. Here levels and states are paired one to one, with the least squared error.
        """
        from scipy.optimize import linear_sum_assignment

        paired_states = []
        paired_levels = []
        for spin, k in np.ndindex(self.levels.shape[:2]):
            levels = self.levels[spin, k]
            states = self.full_bands[spin, k]
            level_indices, state_indices = linear_sum_assignment((levels[:, None] - states) ** 2)
            paired_levels.append(levels[level_indices])
            paired_states.append(states[state_indices])
        energies = np.concatenate(paired_states)
        errors = np.abs(np.concatenate(paired_levels) - energies)
        is_trusted = energies < self.top
        return _Levels(energies[is_trusted], errors[is_trusted])


def small_accuracy(
    channels: Sequence[SmallMeasured],
    hamiltonian: LatticeSum | Samples,
    bands: ProjectedBands,
    make_reference: Callable[[], Measured],
    roughness: float,
) -> Accuracy:
    """Return the range of energy in which a small model holds, on pw.x's scale, and its errors in eV.

    `channels` are the model's spin channels, and `hamiltonian` is their H(k) on pw.x's scale. `make_reference` builds
    a full model's interpolator, which is done only if the bands are in doubt. `roughness` is the rms error in eV that
    the plane-wave cutoff leaves in pw.x's own bands.
    """
    zero = bands.run.bands.reference
    gap = channels[0].candidate.bands.gap
    window_top = bands.window.top - zero
    is_isolated = isinstance(channels[0].recipe.weights, BandGroup)

    # Four sets of levels tell the error. Two are at pw.x's own k-points, and two between them.
    on_grid = _on_grid(channels, np.array([channel.levels for channel in channels]))
    off_grid = _against_unused_points(channels[0], hamiltonian, bands)
    from_outer_hoppings = _Levels(
        np.array([channel.probe_levels for channel in channels]),
        np.array([channel.outer_shifts for channel in channels]),
    )
    comparison = None
    if from_outer_hoppings.largest_between(-np.inf, window_top) > tuning.CLOSE:
        assert isinstance(hamiltonian, LatticeSum)
        reference = make_reference()
        # With few empty bands a full model can be worse than that of an isolated group, and is then no judge of it.
        if not is_isolated or reference.error < from_outer_hoppings.rms_between(-np.inf, window_top):
            comparison = _compare_with_full_model(channels[0], hamiltonian, reference)
    against_full = comparison.at_levels() if comparison else NO_LEVELS

    def rms_between(low: float, high: float) -> float:
        """Return the rms error in a range of energy: the largest that the sets of levels give."""
        estimated = hypot(on_grid.rms_between(low, high), from_outer_hoppings.rms_between(low, high))
        return max(estimated, against_full.rms_between(low, high), off_grid.rms_between(low, high))

    # An isolated group is smooth in k. Its error between the points is that of the grid, and so it neither ends the
    # range nor is laid to the orbitals.
    between = NO_LEVELS if is_isolated else against_full
    low, high = _best_range(on_grid, between, gap, window_top)
    deviation = max(on_grid.largest_between(low, high), off_grid.largest_between(low, high))
    important = important_range(on_grid.energies, gap)
    misfit = _misfit(channels, on_grid, between, comparison.full_error if comparison else 0.0, important)

    # The stated error also covers the levels nearest to the Fermi level by themselves, in the range or not.
    error = max(rms_between(low, high), rms_between(*important))
    if misfit and comparison:
        error = max(error, comparison.at_states().rms_between(*important))
    estimate = hypot(error, roughness) if bands.interpolates else None
    return Accuracy(zero + high, deviation, estimate, lowest=zero + low, misfit=misfit)


def _misfit(
    channels: Sequence[SmallMeasured],
    on_grid: _Levels,
    between: _Levels,
    full_model_error: float,
    important: tuple[float, float],
) -> float:
    """Return the largest error in the `important` range if it is large and the orbitals are at fault, and else 0.

    They are at fault if the model is far worse than a full one on the same grid, whose rms error is
    `full_model_error`. They also are if it is off at the very points of the grid, before its levels are moved onto
    pw.x's (pinned). `on_grid` and `between` are its levels at those points and between them.
    """
    error = max(on_grid.rms_between(*important), between.rms_between(*important))
    if error < tuning.SMALL_MISSED:
        return 0.0
    unpinned = np.linalg.eigvalsh([channel.candidate.rotation.matrix(Identity()) for channel in channels])
    is_off_on_grid = _on_grid(channels, unpinned).rms_between(*important) > tuning.SMALL_MISSED
    if is_off_on_grid or error > tuning.MISFIT_RATIO * full_model_error:
        return max(on_grid.largest_between(*important), between.largest_between(*important))
    return 0.0


def _on_grid(channels: Sequence[SmallMeasured], levels: Real) -> _Levels:
    """Return a model's levels on the whole grid, with their distances from pw.x's nearest bands.

    `levels` [spin, k, level] are those at the irreducible k-points. Each is repeated at its images under symmetry.
    """
    whole_grid = channels[0].candidate.bands.subgroup.source
    exact = np.array([channel.candidate.bands.energies for channel in channels])
    errors = _distance_to_nearest(levels, exact)
    wrong = np.array([channel.misses > tuning.SMALL_MISSED for channel in channels])
    return _Levels(levels[:, whole_grid], errors[:, whole_grid], wrong[:, whole_grid])


def important_range(levels: Real, gap: float) -> tuple[float, float]:
    """Return the range of a model's levels that matter most: those within 1 eV of the Fermi level or of the gap.

    If the model has no level there, the 1 eV are counted from its nearest one.
    """
    reach = float(from_gap(levels, gap).min()) + tuning.NEAR_FERMI
    # Where the model's bands end within that reach, so does the range.
    low = max(-reach, levels.min() - tuning.RANGE_TAIL / 2)
    high = min(gap + reach, levels.max() + tuning.RANGE_TAIL / 2)
    return float(low), float(high)


def _best_range(on_grid: _Levels, between: _Levels, gap: float, window_top: float) -> tuple[float, float]:
    """Return the lower and the upper end of the range of energy in which a model holds.

    The wrong levels cut the energy axis into ranges. The one with most levels is taken, and levels near the Fermi level
    count more. `between` are levels between the points of the grid, which are checked only up to `window_top`.
    """
    wrong = np.sort(np.concatenate([on_grid.wrong_energies, between.wrong_energies]))
    lowest = on_grid.energies.min() - tuning.RANGE_TAIL
    highest = on_grid.energies.max() + tuning.RANGE_TAIL
    ends = np.concatenate([[lowest], wrong.clip(lowest, highest), [highest]])

    assert on_grid.wrong is not None
    right = on_grid.energies[~on_grid.wrong]
    range_of_level = np.searchsorted(wrong, right)
    best = int(np.bincount(range_of_level, weigh_importance(right, gap) ** 2, minlength=len(wrong) + 1).argmax())

    # Step back from the wrong levels at both ends, but not past the right ones.
    inside = right[range_of_level == best]  # the right levels of that range
    low = min(ends[best] + DEGENERATE, (ends[best] + inside.min(initial=ends[best + 1])) / 2)
    high = max(ends[best + 1] - DEGENERATE, (ends[best + 1] + inside.max(initial=ends[best])) / 2)

    # Above the window, a band may go wrong anywhere between its last right level on the grid and its first wrong one.
    if best < len(wrong):
        high = min(high, max(window_top, inside.max(initial=low) + DEGENERATE))
    return float(low), float(high)


def _against_unused_points(channel: SmallMeasured, hamiltonian: LatticeSum | Samples, bands: ProjectedBands) -> _Levels:
    """Return the model's levels and their errors at those of pw.x's k-points that lie off the model's grid."""
    run = bands.run
    unused = bands.sampling.is_off_grid(run.bands.kpoints) if bands.sampling else np.array([False])
    if not unused.any():
        return NO_LEVELS
    levels = compute_eigenvalues(hamiltonian, run.bands.kpoints[unused])
    exact = bands.energies[:, unused]
    weights = channel.recipe.weights
    if isinstance(weights, BandGroup):
        errors = np.abs(levels - exact[..., weights.first : weights.first + levels.shape[-1]])
    else:
        errors = _distance_to_nearest(levels, exact)
    return _Levels(levels - run.bands.reference, errors)


def _compare_with_full_model(channel: SmallMeasured, hamiltonian: LatticeSum, reference: Measured) -> _Comparison:
    """Return the levels of a small model beside the bands of the full model `reference`, between the grid's points."""
    chosen = channel.candidate.bands
    full = reference.candidate
    zero = full.bands.run.bands.reference
    assert chosen.sampling is not None
    count = tuning.CHECK_PROBES if full.bands.basis.size < tuning.CHECK_ORBITALS else None
    probes = probe_points(chosen.sampling.mapping.grid, count)
    levels, without_outer = probe_levels(hamiltonian, chosen.sampling, chosen.sites, count)
    full_bands = full.transform.energies(compute_eigenvalues(full.bands.function_of_k(full.matrices), probes))
    top = reference.trusted - tuning.MISSED
    return _Comparison(levels - zero, np.abs(levels - without_outer), full_bands - zero, top - zero, reference.error)


def _distance_to_nearest(levels: Real, bands: Real) -> Real:
    """Return the distance of each level [spin, k, level] from the nearest of the bands [spin, k, band] at its k."""
    # One level at a time, since all pairs of a large model would fill the memory.
    distances = [np.abs(bands - levels[..., [level]]).min(axis=-1) for level in range(levels.shape[-1])]
    return np.stack(distances, axis=-1)
