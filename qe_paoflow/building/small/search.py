"""Choosing a small model's window and softness, by its error as told from the run alone."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qe_paoflow.building.sampling import probe_levels
from qe_paoflow.building.search.candidate import CLOSE
from qe_paoflow.building.small.chosen_bands import ChosenBands, from_gap, weakest
from qe_paoflow.building.small.schemes import BandGroup, SoftWindow, isolated_group, pinned_levels, small_rotation
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import adjoint

SOFTNESSES = (0.15, 0.3, 0.6, 1.2, 2.4)  # eV, from which the search may start
NEAR = 1.5  # eV: a state this far from the Fermi level or the gap counts half
TOLERATED = 3e-3  # eV: errors count in full up to about this size, and then as their logarithm
FAITHFUL = 1.0  # the price, in the loss, of orbitals that drift from the chosen ones
PIN_PRICE = 0.3  # and of pinning
COMPASS = [(sign * a, sign * b, sign * c) for a, b, c in ((1, 0, 0), (0, 1, 0), (0, 0, 1)) for sign in (1, -1)]
OWN = 0.3  # a state of pw.x with more of the orbitals' weight should be in the model


@dataclass(frozen=True, eq=False)
class SmallCandidate:
    """One spin channel. Energies and errors are in eV, from the Fermi level."""

    bands: ChosenBands
    scheme: BandGroup | SoftWindow
    rotation: Complex  # [k, orbital, band]
    matrices: Complex  # [k, orbital, orbital], H = U E U†
    levels: Real  # [k, orbital], its bands
    misses: Real  # [k, orbital], their distance from the state of pw.x that each is most like
    probes: Real  # [probe, orbital], its bands between the grid points
    ripples: Real  # [probe, orbital], what the longest hoppings add to those


def small_candidate(bands: ChosenBands, scheme: BandGroup | SoftWindow) -> SmallCandidate:
    u = small_rotation(bands, scheme)
    levels, vectors = np.linalg.eigh(u * bands.energies[:, None] @ adjoint(u))
    likeness = np.abs(adjoint(vectors) @ u) ** 2
    if isinstance(scheme, SoftWindow) and scheme.pinned:
        levels = pinned_levels(levels, likeness, bands)
    matrices = vectors * levels[:, None] @ adjoint(vectors)
    distances = np.abs(levels[..., None] - bands.energies[:, None])
    misses = np.where(likeness > 0.3 * likeness.max(axis=2, keepdims=True), distances, np.inf).min(axis=2)
    probes = shortened = np.zeros((0, bands.size))
    if bands.sampling is not None and bands.sampling.mapping.grid.size > 1:
        series = bands.to_real_space(matrices[None])
        (probes,), (shortened,) = probe_levels(series, bands.sampling, bands.sites)
    return SmallCandidate(bands, scheme, u, matrices, levels, misses, probes, np.abs(probes - shortened))


def importance(energies: Real, gap: float) -> Real:
    """I(E) = 1 / (1 + (d/NEAR)²), where d is the distance from the Fermi level or from the gap."""
    return 1 / (1 + (from_gap(energies, gap) / NEAR) ** 2)


def loss(candidate: SmallCandidate, within: tuple[float, ...] | None) -> float:
    """Large errors count little, since some are unavoidable where other bands cross: the rest is to be exact."""
    bands, shares = candidate.bands, candidate.bands.subgroup.shares[:, None]

    def mean(energies: Real, errors: Real, weights: Real | float = 1.0) -> float:
        weights = weights * importance(energies, bands.gap)
        if within is not None:
            weights *= np.where((within[0] <= energies) & (energies <= within[1]), 1, 0.05)
        return float(np.sum(weights * np.log1p((errors / TOLERATED) ** 2)) / max(np.sum(weights), 1e-12))

    absent = np.abs(candidate.levels[..., None] - bands.energies[:, None]).min(axis=1)
    on_grid = mean(candidate.levels, candidate.misses, shares)
    on_grid += mean(bands.energies, absent, shares * (bands.weights - OWN).clip(0))
    likeness = weakest(bands.a @ adjoint(candidate.rotation), bands)[0]
    return on_grid / 2 + mean(candidate.probes, candidate.ripples) - FAITHFUL * float(np.log(likeness + 1e-6))


def range_of_weight(bands: ChosenBands, tails: float = 5) -> tuple[float, float]:
    """Where the states lie that hold most of the orbitals, as many as there are orbitals, less `tails` percent."""
    favoured = bands.weights * (1 + importance(bands.energies, bands.gap))
    energies = np.take_along_axis(bands.energies, np.argsort(-favoured)[:, : bands.size], axis=1)
    low, high = np.percentile(energies[bands.subgroup.source], [tails, 100 - tails])
    return round(float(low) - 0.1, 1), round(float(high) + 0.1, 1)


def best_small_model(bands: ChosenBands, settings: ModelSettings) -> SmallCandidate:
    """An isolated group if there is one. Else the best window, pinned only if that pays."""
    within, exact = settings.energy_range, settings.exact_on_grid
    if settings.softness is None and (group := isolated_group(bands, within)):
        return small_candidate(bands, group)
    first = small_candidate(bands, best_window(bands, within, settings.softness, bool(exact)))
    if exact is not None or first.misses[from_gap(first.levels, bands.gap) < NEAR / 2].max(initial=0) < CLOSE:
        return first
    pinned = small_candidate(bands, best_window(bands, within, settings.softness, True))
    return pinned if loss(pinned, within) + PIN_PRICE < loss(first, within) else first


def best_window(
    bands: ChosenBands, within: tuple[float, ...] | None, softness: float | None, pinned: bool
) -> SoftWindow:
    """A compass search over the edges and the softness, unless they are given."""
    losses: dict[SoftWindow, float] = {}

    def best_of(settings: Iterable[tuple[float, float, float]]) -> SoftWindow:
        for low, high, t in settings:
            edges = within or (round(low, 1), round(high, 1))
            window = SoftWindow(edges[0], edges[1], softness or round(t, 2), pinned)
            if window not in losses and window.low < window.high and (softness or 0.1 <= t <= 6):
                losses[window] = loss(small_candidate(bands, window), within)
        return min(losses, key=losses.__getitem__)

    low, high = range_of_weight(bands)
    best = best_of((*ends, t) for ends in ((low, high), range_of_weight(bands, 0)) for t in SOFTNESSES)
    for share in (0.32, 0.16, 0.08):
        step, factor = max(share * (high - low), 0.1), 2 ** (2.5 * share)
        for _ in range(6):
            before = best
            best = best_of(
                (best.low + a * step, best.high + b * step, best.softness * factor**c) for a, b, c in COMPASS
            )
            if losses[best] > losses[before] - 0.03:
                break
    return best
