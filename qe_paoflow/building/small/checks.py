"""Why a selection of orbitals gives no small model, and what its user should know if it does."""

from collections.abc import Sequence

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.building import tuning
from qe_paoflow.building.search.small import EnergyRange, SmallMeasured, asked_ranges, is_within, range_of_weight
from qe_paoflow.building.small.accuracy import important_range
from qe_paoflow.building.small.chosen_bands import ChosenBands, find_weakest_share
from qe_paoflow.crystal.run import Run
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.accuracy import Accuracy
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.selection.holes import interstitial_example
from qe_paoflow.support.batches import adjoint
from qe_paoflow.support.errors import InputError, notify

ADD_ORBITALS = "Add the orbitals that these mix with"
FEW_LEVELS = 0.02  # of all: so few may lie outside energy_range without a warning
MOST_LEVELS = 0.5  # of all: with fewer in the range in which the model holds, there is a warning


def require_enough_bands(bands: ChosenBands, projections: Projections, within: EnergyRange) -> None:
    """Refuse a selection of orbitals if pw.x's bands are too few to make them, or have too little weight on them.

    If the user gave an energy_range, `within`, the same is asked of the bands in that range.
    """
    count = projections.run.bands.count

    def more_bands(cause: str, otherwise: str) -> InputError:
        """Return the refusal whose cure is the advised pw.x run, or else a change of the selection."""
        advice = assess(projections, "small", orbitals=bands.size, too_few_bands=cause)
        return InputError("orbitals", cause, f"{advice.cure}. Or {otherwise}")

    if bands.energies.shape[-1] < bands.size:
        cause = f"there are fewer bands than orbitals: {bands.energies.shape[-1]} for {bands.size}"
        raise more_bands(f"{cause}, at {bands.place(0)} and everywhere", "choose fewer orbitals")
    share, place, orbital = find_weakest_share(bands.a, bands)
    if share < tuning.LEAST_ORBITAL_WEIGHT:
        cause = f"at {place} the {count} bands have too little weight, {share:.1%}, on {orbital}"
        raise more_bands(cause, "leave out an orbital that lies too high or repeats others")
    if within is None:
        return
    usable = is_within(bands.energies, within) & (bands.weights > tuning.LEAST_ORBITAL_WEIGHT)
    usable_counts = np.minimum(usable.sum(axis=1), bands.size)
    if usable_counts @ bands.subgroup.shares < tuning.LEAST_IN_RANGE * bands.size:
        cause = (
            f"it has fewer bands of these orbitals than orbitals: {usable_counts.min()} for {bands.size} at "
            f"{bands.place(int(usable_counts.argmin()))}"
        )
        raise InputError("energy_range", cause, _range_cure(bands))


def require_faithful(channel: SmallMeasured, within: EnergyRange) -> None:
    """Refuse a model whose orbitals are not the chosen ones, or whose levels are hardly ever those of pw.x.

    `channel` is one spin channel of a small model, and `within` is the user's energy_range or None.
    """
    bands = channel.candidate.bands
    k_weights = bands.subgroup.shares
    add_orbitals = f"{ADD_ORBITALS}, or leave `softness` and `energy_range` out"

    # If the states that were taken lack an orbital at some k-point, the model's orbitals are not localised.
    share, place, orbital = find_weakest_share(bands.a @ adjoint(channel.candidate.rotation.columns), bands)
    if share < tuning.LEAST_ORBITAL_WEIGHT:
        cause = f"at {place} the states that were taken have too little weight, {share:.1%}, on {orbital}"
        if within:
            raise InputError("energy_range", cause, _range_cure(bands))
        raise InputError("orbitals", cause, add_orbitals)

    levels_in_range = is_within(channel.levels, within).sum(axis=1)
    if levels_in_range @ k_weights < tuning.LEAST_IN_RANGE * bands.size:
        place = bands.place(int(levels_in_range.argmin()))
        cause = f"the states in it have too little weight on the orbitals, above all at {place}"
        raise InputError("energy_range", cause, _range_cure(bands))

    share_of_right_levels = np.mean(channel.misses < tuning.SMALL_MISSED, axis=1) @ k_weights
    if share_of_right_levels < tuning.LEAST_HELD:
        place = bands.place(int(channel.misses.max(axis=1).argmax()))
        miss = channel.misses.max()
        cause = f"no bands are made of these orbitals alone: at {place} the model misses by {miss:.2f} eV"
        raise InputError("orbitals", cause, add_orbitals)


def _range_cure(bands: ChosenBands) -> str:
    """Return the cure for an energy_range in which the orbitals' bands do not lie."""
    low, high = range_of_weight(bands)
    return f"Their weight lies at energy_range={low}, {high}: use that, or leave it out"


def warn_of_choices(channels: Sequence[SmallMeasured], asked: ModelSettings) -> None:
    """Warn if the selection breaks the crystal's symmetry, or if the model has left the user's energy_range."""
    kept = channels[0].candidate.bands.subgroup.kept  # [operation], whether the model keeps that symmetry
    if not kept.all():
        cause = (
            f"The selection breaks the crystal's symmetry: it keeps {kept.sum()} of its {len(kept)} operations, "
            "counting time reversal. The model is built from the whole grid, and has only those"
        )
        notify(cause, "If that is not what you want, select all the atoms and orbitals that symmetry makes alike")
    inside = [is_within(channel.levels, within) for channel, within in zip(channels, asked_ranges(asked), strict=False)]
    if 1 - np.mean(inside) > FEW_LEVELS and asked.softness is None:
        cause = "At some k-points energy_range holds fewer bands than orbitals, so states outside it were taken too"
        notify(cause, "Widen it, or leave it out")


def range_caveats(channels: Sequence[SmallMeasured], accuracy: Accuracy, run: Run) -> list[tuple[str, str]]:
    """Return the cause and cure of a warning if the range in which a small model holds is too narrow.

    It must have all of the model's levels near the Fermi level, and most of its levels in all.
    """
    zero = run.bands.reference
    gap = channels[0].candidate.bands.gap
    low = accuracy.lowest - zero
    high = accuracy.trusted - zero
    levels = np.array([channel.levels for channel in channels])
    important_low, important_high = important_range(levels, gap)
    holds_near_fermi = not accuracy.misfit and low <= important_low and important_high <= high
    k_weights = channels[0].candidate.bands.subgroup.shares
    share_in_range = float(np.mean(is_within(levels, (low, high)), axis=(0, 2)) @ k_weights)
    if holds_near_fermi and share_in_range >= MOST_LEVELS:
        return []

    cause = (
        f"Other orbitals mix with the chosen ones, so the model's bands follow pw.x's at best from {low:+.2f} to "
        f"{high:+.2f} eV from the Fermi level. They span {levels.min():+.2f} to {levels.max():+.2f} eV"
    )
    if holds_near_fermi:
        # One wrong level is enough to end the range, so say how wrong the rest is.
        misses = np.array([channel.misses for channel in channels])
        share_wrong = float(np.mean(misses > tuning.SMALL_MISSED, axis=(0, 2)) @ k_weights)
        cause += (
            f", and only {share_in_range:.0%} of their levels lie in that range. At pw.x's k-points {share_wrong:.2%} "
            f"of all levels are off by more than {1e3 * tuning.SMALL_MISSED:.0f} meV, and the largest error is "
            f"{1e3 * misses.max():.0f} meV"
        )
    if not accuracy.misfit:
        return [(cause, "For a wider range, add those orbitals")]
    cause = (
        f"The orbitals are the limit: they cannot hold the bands nearest to the Fermi level, which are off by up to "
        f"{accuracy.misfit:.2f} eV. More k-points would not cure that. {cause}"
    )
    cure = f"{ADD_ORBITALS}, such as the s and p shells beside a d shell"
    is_on_atoms = not any(any(orbital.offset) for orbital in channels[0].candidate.bands.selection.orbitals)
    voids = interstitial_example(run.structure) if is_on_atoms and len(run.structure.kinds) == 1 else ""
    if voids:
        cure += f", or s orbitals between the atoms: 'X: s' with voids='{voids}'"
    return [(cause, cure)]
