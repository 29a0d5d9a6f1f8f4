"""Why a selection gives no model, and what its user should know if it does."""

from collections.abc import Sequence

import numpy as np

from qe_paoflow.building.advice import LARGE, bands_to_reach, grid_advice, rerun
from qe_paoflow.building.small.chosen_bands import ChosenBands, weakest
from qe_paoflow.building.small.schemes import BandGroup
from qe_paoflow.building.small.search import SmallCandidate, range_of_weight
from qe_paoflow.crystal.run import Run
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.batches import adjoint
from qe_paoflow.support.errors import InputError

LEAST_WEIGHT = 0.03  # with less of an orbital than this, states cannot stand for it
OFF = 0.03  # eV: a level further from pw.x's ends the range in which a small model holds
LEAST_HELD = 0.05  # of a model's levels must be pw.x's
LEAST_IN_RANGE = 0.2  # of a model's states must lie within energy_range


def require_enough_bands(bands: ChosenBands, run: Run, within: tuple[float, ...] | None) -> None:
    size, more = (
        bands.size,
        f"{rerun(run).capitalize()} with nbnd={max(bands_to_reach(run, run.bands.reach + 10), 2 * bands.size)}",
    )
    if run.bands.count < size:
        cause = f"there are fewer bands than orbitals: {run.bands.count} for {size}, at {bands.place(0)} and everywhere"
        raise InputError("orbitals", cause, f"{more}, or choose fewer orbitals")
    share, place, orbital = weakest(bands.a, bands)
    if share < LEAST_WEIGHT:
        cause = f"at {place} the {run.bands.count} bands have too little weight, {share:.1%}, on {orbital}"
        raise InputError("orbitals", cause, f"{more}, or leave out an orbital that lies too high or repeats others")
    if within is not None:
        inside = (within[0] <= bands.energies) & (bands.energies <= within[1])
        counts = np.minimum(np.sum(inside & (bands.weights > LEAST_WEIGHT), axis=1), size)
        if counts @ bands.subgroup.shares < LEAST_IN_RANGE * size:
            cause = f"it has fewer bands of these orbitals than orbitals: {counts.min()} for {size} at "
            cause += bands.place(int(counts.argmin()))
            raise InputError("energy_range", cause, range_cure(bands))


def range_cure(bands: ChosenBands) -> str:
    return "Their weight lies at energy_range={}, {}: use that, or leave it out".format(*range_of_weight(bands))


def require_faithful(candidate: SmallCandidate, within: tuple[float, ...] | None) -> None:
    """The states that were taken must hold each orbital everywhere, or the model's orbitals are not localised."""
    bands = candidate.bands
    share, place, orbital = weakest(bands.a @ adjoint(candidate.rotation), bands)
    if share < LEAST_WEIGHT:
        cause = f"at {place} the states that were taken have too little weight, {share:.1%}, on {orbital}"
        cure = range_cure(bands) if within else "Add the orbitals that these mix with, or leave `softness` out"
        raise InputError("energy_range" if within else "orbitals", cause, cure)
    inside = np.sum((within[0] <= candidate.levels) & (candidate.levels <= within[1]), axis=1) if within else None
    if inside is not None and inside @ bands.subgroup.shares < LEAST_IN_RANGE * bands.size:
        cause = (
            f"the states in it have too little weight on the orbitals, above all at {bands.place(int(inside.argmin()))}"
        )
        raise InputError("energy_range", cause, range_cure(bands))
    if np.mean(candidate.misses < OFF, axis=1) @ bands.subgroup.shares < LEAST_HELD:
        place = bands.place(int(candidate.misses.max(axis=1).argmax()))
        cause = (
            f"no bands are made of these orbitals alone: at {place} the model misses by {candidate.misses.max():.2f} eV"
        )
        raise InputError("orbitals", cause, "Add the orbitals that these mix with, or leave `softness` out")


def small_model_advice(model: Model, candidates: Sequence[SmallCandidate], run: Run, asked: ModelSettings) -> list[str]:
    chosen, accuracy, zero, lines = candidates[0].bands, model.accuracy, run.bands.reference, []
    if not (kept := chosen.subgroup.kept).all():
        lines.append(
            f"The selection breaks the crystal's symmetry: it keeps {kept.sum()} of its {len(kept)} operations, "
            "counting time reversal. The model is built from the whole grid, and has only those."
        )
    levels = np.array([c.levels for c in candidates]) + zero
    if levels.min() < accuracy.lowest or levels.max() > accuracy.trusted:
        lines.append(
            f"Other orbitals mix with the chosen ones, so the model's bands are pw.x's only from "
            f"{accuracy.lowest - zero:+.2f} to {accuracy.trusted - zero:+.2f} eV from the Fermi level. They span "
            f"{levels.min() - zero:+.2f} to {levels.max() - zero:+.2f} eV. For a wider range, add those orbitals."
        )
    if (
        asked.energy_range
        and np.mean((levels - zero < asked.energy_range[0]) | (levels - zero > asked.energy_range[1])) > 0.02
    ):
        lines.append(
            "At some k-points energy_range holds fewer bands than orbitals, so states outside it were taken too."
        )
    if len(candidates) == 2 and (isolated := [isinstance(c.scheme, BandGroup) for c in candidates])[0] != isolated[1]:
        lines.append("The bands are isolated in one spin channel only, so the two channels' orbitals differ in shape.")
    held = [c.ripples[(accuracy.lowest < c.probes + zero) & (c.probes + zero < accuracy.trusted)] for c in candidates]
    if chosen.sampling and np.sum((ripples := np.concatenate(held)) ** 2) > len(ripples) * LARGE**2:
        lines += grid_advice(run, chosen.sampling, accuracy, "add the orbitals that these mix with")
    return lines
