"""From projections to a model and its interpolator."""

from dataclasses import replace
from math import ceil

import numpy as np

from qe_paoflow.data.arrays import Boolean, Complex
from qe_paoflow.data.settings import ModelSettings
from qe_paoflow.errors import InputError, notify
from qe_paoflow.hamiltonian.advice import accuracy, advice, band_advice, first_miss
from qe_paoflow.hamiltonian.filter import THRESHOLD, filtered_hamiltonian, kept_columns, kept_states
from qe_paoflow.hamiltonian.frame import Frame
from qe_paoflow.hamiltonian.model import Accuracy, Interpolator, Model
from qe_paoflow.hamiltonian.search import Search, Trial, errors
from qe_paoflow.hamiltonian.smooth import MARGIN, Saturation, Softplus
from qe_paoflow.hamiltonian.window import DEGENERATE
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


def trial_accuracy(trial: Trial) -> Accuracy:
    return accuracy(trial.frame, trial.levels, first_miss(trial.frame, trial.levels), trial.error)


def make_interpolator(bases: Bases, advise: bool, goal: float = INTERPOLATOR_GOAL) -> Interpolator:
    _, trial = bases.best(Search.interpolator, goal)
    assert isinstance(trial.transform, Softplus)
    found = trial_accuracy(trial)
    for line in advice(trial.frame, found, bases.may_grow) if advise else ():
        notify(line)
    return Interpolator(*trial.frame.exported(trial.matrices), trial.transform, found)


def make_model(bases: Bases) -> Model:
    settings = bases.settings
    frame, matrices, used, chosen, found = (filtered if settings.wants_filter else smoothed)(bases)
    run, counts = frame.run, used.sum(axis=2)
    grid = frame.sampling.mapping.grid if frame.sampling else None
    kept, interpolator = (int(counts.min()), int(counts.max())), make_interpolator(bases, advise=False)
    orbitals, function = frame.exported(matrices)
    chosen = replace(chosen, hopping_cutoff=0.0)
    return Model(
        run.structure, run.spin, run.bands.reference, grid, frame.window, orbitals, function, chosen, kept, found,
        interpolator,
    )  # fmt: skip


def smoothed(bases: Bases) -> tuple[Frame, Complex, Boolean, ModelSettings, Accuracy]:
    """The frame, H(k), the states that went in, the settings that repeat it, and its accuracy."""
    settings, zero = bases.settings, bases.run.bands.reference
    least = bases.first.frame.window.top + MARGIN - zero
    if settings.kappa is not None and settings.kappa < least + 0.1:
        cure = f"Use more than {least + 0.1:.2f}, or lower `window`"
        raise InputError("kappa", f"{settings.kappa} eV is not above the window of the smooth scheme", cure)
    search, trial = bases.best(Search.plain, PLAIN_GOAL)
    trial, frame = search.mildest(trial), search.frame
    assert isinstance(trial.transform, Saturation)
    found = trial_accuracy(trial)
    for line in advice(frame, found, bases.may_grow):
        notify(line)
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
    return frame, trial.matrices, frame.energies < search.subspace(trial.softness).ceiling, chosen, found


def filtered(bases: Bases) -> tuple[Frame, Complex, Boolean, ModelSettings, Accuracy]:
    """As `smoothed`, for the paper's scheme. Its basis never grows."""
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
    kappa = float(ceil(max(energies[kept].max(), 0) + 1)) if settings.kappa is None else settings.kappa
    matrices = filtered_hamiltonian(kept_columns(frame.b, kept, count is not None), energies, kappa, shift)
    matrices = frame.representation.symmetrised(matrices) + zero * np.eye(frame.basis.size)

    limit = min(frame.window.known, np.min(frame.energies[~kept] - DEGENERATE, initial=np.inf))
    if kept.sum(axis=2).min() < frame.basis.size:  # the null space
        limit = min(limit, zero + (0 if shift == "none" else kappa) + DEGENERATE * (1 if shift == "none" else -1))
    levels, on_grid, between = errors(frame, matrices, np.asarray, min(limit, frame.window.top))
    for line in band_advice(frame):
        notify(line)
    if limit < zero - 2 * DEGENERATE:
        notify(
            f"The filtered model holds only up to {limit:.2f} eV, below the Fermi level. Lower `threshold`, raise "
            "`kappa`, or use scheme='auto'."
        )
    chosen = replace(settings, scheme="filter", kappa=kappa, threshold=None if count else threshold)
    return frame, matrices, kept, chosen, accuracy(frame, levels, float(limit), float(np.hypot(on_grid, between)))
