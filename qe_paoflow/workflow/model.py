"""From projections to a model and its interpolator."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np

from qe_paoflow.building.advice import accuracy, advice, filter_advice, first_miss
from qe_paoflow.building.filter import THRESHOLD, filtered_hamiltonian, kept_columns, kept_states
from qe_paoflow.building.outcome import Outcome, judged
from qe_paoflow.building.search import Search, Trial
from qe_paoflow.building.smooth import MARGIN
from qe_paoflow.data.arrays import Boolean
from qe_paoflow.data.settings import ModelSettings
from qe_paoflow.errors import InputError, notify
from qe_paoflow.model.tight_binding import Interpolator, Model
from qe_paoflow.model.transforms import Saturation, Softplus
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.workflow.growth import Bases
from qe_paoflow.workflow.orbitals import available_orbitals, shell_lists

PLAIN_GOAL, INTERPOLATOR_GOAL = 5e-3, 5e-4  # eV: a basis that gives this η₂ stays as it is


def possible_bases(projections: Projections, settings: ModelSettings) -> Bases:
    if projections.source is None and (settings.shells or settings.orbital_files):
        cure = "Use qe_paoflow.project on the save folder"
        raise InputError("shells", "another basis needs the wavefunctions, which stored projections lack", cure)
    orbitals = available_orbitals(projections.source, settings) if projections.source else None
    return Bases(projections, orbitals, settings)


class Construction(NamedTuple):
    outcome: Outcome
    used: Boolean  # [spin, k, band], the states that went in
    settings: ModelSettings  # those that repeat it
    trusted: float


def interpolator_of(trial: Trial) -> Interpolator:
    assert isinstance(trial.transform, Softplus)
    outcome = trial.outcome
    found = accuracy(outcome, first_miss(outcome), outcome.error)
    return Interpolator(*outcome.frame.exported(outcome.matrices), trial.transform, found)


def make_interpolator(bases: Bases, goal: float = INTERPOLATOR_GOAL) -> Interpolator:
    search, trial = bases.best(Search.interpolator, goal)
    interpolator = interpolator_of(trial)
    for line in advice(search.frame, interpolator.accuracy, bases.may_grow):
        notify(line)
    return interpolator


def make_model(bases: Bases) -> Model:
    paper = bases.settings.wants_filter
    outcome, used, settings, trusted = filtered(bases) if paper else smoothed(bases)
    frame, run, counts = outcome.frame, bases.run, used.sum(axis=2)
    _, trial = bases.best(Search.interpolator, INTERPOLATOR_GOAL)
    found = accuracy(outcome, trusted, outcome.error_beside(trial.outcome))
    for line in filter_advice(frame, found) if paper else advice(frame, found, bases.may_grow):
        notify(line)
    orbitals, matrices = frame.exported(outcome.matrices)
    return Model(
        structure=run.structure,
        spin=run.spin,
        fermi_energy=run.bands.reference,
        grid=frame.sampling.mapping.grid if frame.sampling else None,
        window=frame.window,
        orbitals=orbitals,
        matrices=matrices,
        settings=replace(settings, hopping_cutoff=0.0),
        kept=(int(counts.min()), int(counts.max())),
        accuracy=found,
        interpolator=interpolator_of(trial),
    )


def smoothed(bases: Bases) -> Construction:
    settings, zero = bases.settings, bases.run.bands.reference
    least = bases.first.frame.window.top + MARGIN - zero
    if settings.kappa is not None and settings.kappa < least + 0.1:
        cure = f"Use more than {least + 0.1:.2f}, or lower `window`"
        raise InputError("kappa", f"{settings.kappa} eV is not above the window of the smooth scheme", cure)
    search, trial = bases.best(Search.plain, PLAIN_GOAL)
    trial, frame = search.mildest(trial), search.frame
    assert isinstance(trial.transform, Saturation)
    chosen = replace(
        settings,
        scheme="smooth",
        softness=trial.softness,
        kappa=round(trial.transform.limit - zero, 9),
        exact_on_grid=trial.exact,
        grow_basis=False,
    )
    if search is not bases.first:
        chosen = replace(chosen, shells=shell_lists(frame.run.structure.species, frame.basis))
    used = frame.energies < search.subspace(trial.softness).ceiling
    return Construction(trial.outcome, used, chosen, first_miss(trial.outcome))


def filtered(bases: Bases) -> Construction:
    """The paper's scheme. Its basis never grows."""
    settings, frame, zero = bases.settings, bases.first.frame, bases.run.bands.reference
    threshold, shift, count = settings.threshold or THRESHOLD, settings.shift or "exact", settings.nstates
    if count is not None and count > frame.energies.shape[-1]:
        cure = f"Lower it, or run pw.x with nbnd={count + len(frame.window.skipped)}"
        raise InputError("nstates", f"{count} is more than the run's {frame.energies.shape[-1]} bands", cure)
    kept = kept_states(frame.energies, frame.projectability, threshold, settings.filter_by == "states", count)
    kept &= frame.b.any(axis=2)
    if not kept.any():
        cause = f"even the lowest band has a projectability below {threshold}"
        best = np.floor(1e3 * frame.projectability[..., 0].min()) / 1e3
        raise InputError("threshold", cause, f"Lower it to {best}, or use filter_by='states' or scheme='auto'")
    energies = frame.energies - zero
    first_dropped = float(np.min(energies[~kept], initial=frame.window.known - zero))
    # By default the null space lies above all that is kept, and leaves a gap empty.
    kappa = float(ceil(max(energies[kept].max() + 1, first_dropped, 1))) if settings.kappa is None else settings.kappa
    matrices = filtered_hamiltonian(kept_columns(frame.b, kept, count is not None), energies, kappa, shift)
    matrices = frame.representation.symmetrised(matrices) + zero * np.eye(frame.basis.size)

    limit = zero + first_dropped - DEGENERATE / 2
    if kept.sum(axis=2).min() < frame.basis.size:  # the null space
        limit = min(limit, zero + (DEGENERATE / 2 if shift == "none" else kappa - DEGENERATE))
    chosen = replace(settings, scheme="filter", kappa=kappa, threshold=None if count else threshold)
    return Construction(judged(frame, matrices, min(limit, frame.window.top)), kept, chosen, limit)
