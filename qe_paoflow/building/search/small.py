"""The search for a small model: an isolated group of bands if there is one, and else the best window of energy.

Energies are in eV from the Fermi level. Each spin channel is searched by itself.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import geometric_mean

import numpy as np

from qe_paoflow.building import tuning
from qe_paoflow.building.recipe import Candidate, Recipe, build
from qe_paoflow.building.sampling import probe_levels
from qe_paoflow.building.schemes.pinning import PinByLikeness, level_likeness
from qe_paoflow.building.schemes.windows import BandGroup, SoftWindow
from qe_paoflow.building.search.loop import Trial, best_trial, error_score
from qe_paoflow.building.small.chosen_bands import ChosenBands, find_weakest_share, from_gap
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.support.arrays import Boolean, Real
from qe_paoflow.support.batches import adjoint

EnergyRange = tuple[float, ...] | None  # the lower and the upper end, if the user gave them


@dataclass(frozen=True, eq=False)
class SmallMeasured:
    """One spin channel of a small model, with its errors."""

    recipe: Recipe
    candidate: Candidate[ChosenBands]
    levels: Real  # [k, level], its bands at pw.x's k-points
    misses: Real  # [k, level], the distance of each from the state of pw.x that it stands for
    probe_levels: Real  # [probe, level], its bands between those points. Empty if there is no grid
    outer_shifts: Real  # [probe, level], how far its outer hoppings move them, which tells their error


def best_small_model(channels: Sequence[ChosenBands], settings: ModelSettings) -> list[SmallMeasured]:
    """Return the best small model of each spin channel: from an isolated group of bands, or else a window of energy.

    Two spins get the same kind of weights, softness and pinning, since the settings have one value for both and must be
    able to repeat the model.
    """
    ranges = asked_ranges(settings)
    if settings.softness is None:
        groups = [_isolated_group(bands, within) for bands, within in zip(channels, ranges, strict=False)]
        if all(groups):
            return [
                _measure_small(bands, Recipe(group)) for bands, group in zip(channels, groups, strict=True) if group
            ]

    def best_windows(softness: float | None, pinned: bool | None) -> list[SmallMeasured]:
        """Return the best window of each spin channel. An argument that is None is left to the search."""
        return [_best_window(bands, within, softness, pinned) for bands, within in zip(channels, ranges, strict=False)]

    best = best_windows(settings.softness, settings.exact_on_grid)
    softnesses = {_window_of(channel.recipe).softness for channel in best}
    pinnings = {channel.recipe.pinning is not None for channel in best}
    if len(softnesses) > 1 or len(pinnings) > 1:
        best = best_windows(settings.softness or round(geometric_mean(softnesses), 2), any(pinnings))
    return best


def asked_ranges(settings: ModelSettings) -> tuple[EnergyRange, EnergyRange]:
    """Return the ranges of energy that the user gave for the first spin channel and for the second."""
    return settings.energy_range, settings.energy_range_down or settings.energy_range


def repeating_settings(channels: Sequence[SmallMeasured], asked: ModelSettings) -> ModelSettings:
    """Return the settings that build the same model again, with nothing left to choose."""
    if isinstance(channels[0].recipe.weights, BandGroup):  # nothing was chosen
        return asked
    first = _window_of(channels[0].recipe)
    last = _window_of(channels[-1].recipe)
    return replace(
        asked,
        energy_range=(first.low, first.high),
        energy_range_down=None if last == first else (last.low, last.high),
        softness=first.softness,
        exact_on_grid=channels[0].recipe.pinning is not None,
    )


def _measure_small(bands: ChosenBands, recipe: Recipe) -> SmallMeasured:
    """Build one spin channel by a recipe, and return it with its errors on the grid and between its points.

    On the grid, the error of a level is its distance from the state of pw.x that it stands for. Between the points, it
    is how far the level moves when the longest hoppings are left out.
    """
    candidate = build(bands, recipe)
    levels, vectors = np.linalg.eigh(candidate.matrices)

    # A level stands for the nearest in energy of those states of pw.x that it is much like.
    likeness = level_likeness(vectors, candidate.rotation)  # [k, level, band], the squared overlaps
    is_alike = likeness > tuning.ALIKE * likeness.max(axis=2, keepdims=True)
    distances = np.abs(levels[..., None] - bands.energies[:, None])
    misses = np.where(is_alike, distances, np.inf).min(axis=2)

    if bands.sampling is None or bands.sampling.mapping.grid.size == 1:
        nothing = np.zeros((0, bands.size))
        return SmallMeasured(recipe, candidate, levels, misses, nothing, nothing)
    series = bands.to_real_space(candidate.matrices[None])
    with_outer, without_outer = probe_levels(series, bands.sampling, bands.sites)
    return SmallMeasured(recipe, candidate, levels, misses, with_outer[0], np.abs(with_outer - without_outer)[0])


@dataclass(frozen=True, eq=False)
class _WindowSearch:
    """The search over the two edges of a window and their softness, as far as they are not given."""

    bands: ChosenBands
    within: EnergyRange  # the user's energy_range, or None
    softness: float | None  # eV, the user's, or None
    pinned: bool  # whether the levels near the Fermi level are moved onto pw.x's

    @property
    def least_gain(self) -> float:
        """Return by how much a recipe must lower the score to be taken."""
        return tuning.SMALL_LEAST_GAIN

    def starts(self) -> Iterator[Recipe]:
        """Yield windows over the range in which the orbitals' weight lies, from hard edges to soft ones."""
        low, high = range_of_weight(self.bands)
        for softness in tuning.SMALL_SOFTNESSES:
            yield from self._recipe(low, high, softness)

    def neighbours(self, best: Trial[SmallMeasured]) -> Iterator[Recipe]:
        """Yield the windows in which one edge or the softness has moved, by long steps first and then by short ones."""
        window = _window_of(best.recipe)
        low, high = range_of_weight(self.bands)
        for share in tuning.SMALL_STEPS:
            step = max(share * (high - low), 0.1)
            factor = tuning.SMALL_SOFTNESS_STEP**share
            for sign in (1, -1):
                yield from self._recipe(window.low + sign * step, window.high, window.softness)
                yield from self._recipe(window.low, window.high - sign * step, window.softness)
                yield from self._recipe(window.low, window.high, window.softness * factor**sign)

    def _recipe(self, low: float, high: float, softness: float) -> Iterator[Recipe]:
        """Yield the recipe of a window if it is a possible one. What the user gave overrules these arguments."""
        # Rounded as they are printed, so that the printed settings repeat the model exactly.
        low, high = self.within or (round(low, 1), round(high, 1))
        hardest, softest = tuning.SMALL_SOFTNESS_RANGE
        if low < high and (self.softness or hardest <= softness <= softest):
            window = SoftWindow(low, high, self.softness or round(softness, 2))
            yield Recipe(window, pinning=PinByLikeness(self.bands.gap) if self.pinned else None)

    def price(self, recipe: Recipe) -> float:
        """Return what a recipe adds to the score beside its errors. A model that needs no pinning is preferred."""
        return 0.0 if recipe.pinning is None else tuning.PIN_PRICE

    def measure(self, recipe: Recipe) -> tuple[SmallMeasured, float]:
        """Build a recipe, and return it with the score of its errors.

        Each level is scored by itself, so that the large errors which no window avoids, where other bands cross, do
        not hide whether the rest is exact.
        """
        bands = self.bands
        measured = _measure_small(bands, recipe)
        k_weights = bands.subgroup.shares[:, None]

        # On the grid, each level should be a state of pw.x, and each state of these orbitals should be a level.
        wrong_levels = self._score(measured.levels, measured.misses, k_weights)
        distance_to_a_level = np.abs(measured.levels[..., None] - bands.energies[:, None]).min(axis=1)
        # A state counts by how far its weight on the chosen orbitals exceeds a threshold.
        excess_weight = (bands.weights - tuning.OWN_WEIGHT).clip(0)
        absent_states = self._score(bands.energies, distance_to_a_level, k_weights * excess_weight)

        between_points = self._score(measured.probe_levels, measured.outer_shifts, 1.0)

        # The model's orbitals should also stay like the chosen ones, at every k-point.
        least_share, _, _ = find_weakest_share(bands.a @ adjoint(measured.candidate.rotation.columns), bands)
        drift = -tuning.DRIFT_PRICE * float(np.log(min(least_share + 1e-6, 1)))
        return measured, (wrong_levels + absent_states) / 2 + between_points + drift

    def _score(self, energies: Real, errors: Real, weights: Real | float) -> float:
        """Return the score of the errors of states. Those far from the Fermi level or out of range count less."""
        weights = weights * weigh_importance(energies, self.bands.gap)
        weights = np.where(is_within(energies, self.within), weights, tuning.OUTSIDE_RANGE_WEIGHT * weights)
        return error_score(errors, tuning.SMALL_NEGLIGIBLE, weights)


def _best_window(bands: ChosenBands, within: EnergyRange, softness: float | None, pinned: bool | None) -> SmallMeasured:
    """Return the best small model whose states are weighted by a window of energy with soft edges.

    `within` is the window and `softness` the width of its edges, in eV. `pinned` says whether the levels near the Fermi
    level are moved onto pw.x's energies. Each that is None is left to the search.
    """
    best = best_trial(_WindowSearch(bands, within, softness, bool(pinned)))
    near_fermi = from_gap(best.outcome.levels, bands.gap) < tuning.NEAR_FERMI
    if pinned is None and best.outcome.misses[near_fermi].max(initial=0) > tuning.CLOSE:
        # Pinning is no step of the first search, since the best pinned window is a much softer one.
        with_pinning = best_trial(_WindowSearch(bands, within, softness, pinned=True))
        if with_pinning.score < best.score:
            return with_pinning.outcome
    return best.outcome


def _isolated_group(bands: ChosenBands, within: EnergyRange) -> BandGroup | None:
    """Return the isolated group of bands that the chosen orbitals make, or None if there is none.

    The group is the consecutive bands, as many as there are orbitals, with most weight on the orbitals in the range
    `within`. It must touch no other band, and have some weight on every orbital at every k-point.
    """
    energies = bands.energies
    state_weights = bands.weights * bands.subgroup.shares[:, None] * is_within(energies, within)
    # The weight on the orbitals of each run of consecutive bands, by the run's first band
    group_weights = np.convolve(state_weights.sum(axis=0), np.ones(bands.size), "valid")
    first = int(group_weights.argmax())
    end = first + bands.size

    # The group must have a gap below its first band and above its last one, at every k-point.
    gaps_below = np.diff(energies, prepend=-np.inf, append=np.inf)  # [k, band + 1]
    if gaps_below[:, [first, end]].min() < tuning.GROUP_GAP:
        return None
    if within is None:
        enough_weight = tuning.GROUP_MEAN_SHARE * bands.size
    else:
        enough_weight = tuning.GROUP_SHARE_OF_RANGE * state_weights.sum()
    if group_weights[first] < enough_weight:
        return None

    # Whether there is a gap above pw.x's last band is not known, unless that band ends the occupied states.
    is_open_ended = end == energies.shape[1] and energies.max() > DEGENERATE
    enough_share = tuning.OPEN_GROUP_LEAST_SHARE if is_open_ended else tuning.GROUP_LEAST_SHARE
    least_share, _, _ = find_weakest_share(bands.a[..., first:end], bands)
    return BandGroup(first) if least_share > enough_share else None


def range_of_weight(bands: ChosenBands) -> tuple[float, float]:
    """Return the range of energy, in eV from the Fermi level, in which the chosen orbitals' bands lie.

    At each k-point as many states are counted as there are orbitals: those with most weight on them, with a preference
    for states near the Fermi level. The lowest and the highest few percent are left out.
    """
    preference = bands.weights * (1 + weigh_importance(bands.energies, bands.gap))
    preferred = np.argsort(-preference)[:, : bands.size]
    energies = np.take_along_axis(bands.energies, preferred, axis=1)
    low, high = np.percentile(energies[bands.subgroup.source], [tuning.SMALL_TAILS, 100 - tuning.SMALL_TAILS])
    # The range is widened by 0.1 eV, and rounded as it is printed.
    return round(float(low) - 0.1, 1), round(float(high) + 0.1, 1)


def weigh_importance(energies: Real, gap: float) -> Real:
    """Return how much states matter: 1 / (1 + (d/d₀)²), at the distance d from the Fermi level or from the gap."""
    return 1 / (1 + (from_gap(energies, gap) / tuning.IMPORTANT_RANGE) ** 2)


def is_within(energies: Real, within: EnergyRange) -> Boolean:
    """Return whether each energy lies in the range. With no range, all do."""
    low, high = within or (-np.inf, np.inf)
    return (low <= energies) & (energies <= high)


def _window_of(recipe: Recipe) -> SoftWindow:
    """Return the weights of a recipe that is known to have a soft window."""
    assert isinstance(recipe.weights, SoftWindow)
    return recipe.weights
