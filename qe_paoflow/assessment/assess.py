"""Judge whether a pw.x run or a model is good enough for a purpose, and say what would make it so.

No other code decides or words advice on nbnd, the grid, `window` or the cutoff.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from qe_paoflow.assessment.needs import (
    HEADROOM,
    OPERATOR_BANDS,
    PICTURE_WINDOW,
    PURPOSES,
    WITH_GRID,
    WITH_OPERATORS,
    Needs,
    advised_run,
    needs_of,
)
from qe_paoflow.assessment.operators import operator_band_shortage
from qe_paoflow.assessment.result import AdvisedRun, Assessment, Limit
from qe_paoflow.assessment.sizes import point_spacings
from qe_paoflow.assessment.subject import Source, Subject, subject_of
from qe_paoflow.crystal.geometry import find_vacuum_axes, thin_axes
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.provenance import Origin
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.support.arguments import require_choice

LARGE_ERROR = 0.01  # eV: a model with a larger rms error between the k-points gets a warning
ROUGH = 3e-3  # eV: so does a run whose own bands are rougher than this
COARSE_SPACING = 0.27  # 1/Å between k-points: beyond it, a model that is not yet built is likely to get that warning
SLACK = 0.05  # eV by which a model may end below the energy that is asked for


def assess(
    source: Source,
    purpose: str | Sequence[str] = "model",
    *,
    window: float | None = None,
    top: float | None = None,
    photon_energy: float | None = None,
    orbitals: int = 0,
    too_few_bands: str = "",
    too_few_points: str = "",
) -> Assessment:
    """Return what limits a run or a model for a purpose, and the one pw.x run that cures all of it.

    A purpose is what the run is wanted for, such as "model", "bonds" or "optics". A limit is a reason why it falls
    short: nbnd, the k-grid, `window`, the basis or ecutwfc.

    The advised run follows from the facts of the run alone, so a save folder, its projections and a stored model all
    get the same one. A model also knows its error, which decides whether a new run is needed at all.

    Parameters
    ----------
    source
        A Model, Projections or a SaveFolder.
    purpose
        One or several of `PURPOSES`.
    window
        The `window` of &PAOFLOW: how far above the conduction minimum, or a metal's Fermi level, the bands must be
        right, in eV. By default that with which the model was built, or 2.
    top
        The highest energy that the user asked for, in eV on pw.x's scale.
    photon_energy
        For optics, the highest that the user asked for, in eV.
    orbitals
        The number of orbitals in the basis, if that is more than the pseudopotentials have.
    too_few_bands, too_few_points
        If the caller's own test found the run lacking: what it found, as a clause that starts in lower case.
        It becomes the X of "nbnd is the limit: X", or of the same sentence about the grid.
    """
    purposes = [purpose] if isinstance(purpose, str) else list(purpose)
    for name in purposes:
        require_choice("purpose", name, PURPOSES)
    subject = subject_of(source)
    if subject.model is not None and subject.model.settings.orbitals:
        purposes.append("small")
    if subject.model is not None and "operators" in purposes and not too_few_bands:
        too_few_bands = operator_band_shortage(subject.model)
        if too_few_bands:  # the new run needs bands for the orbitals that the model added, too
            orbitals = max(orbitals, len(subject.model.orbitals))
    needs = needs_of(subject, purposes, window, top, photon_energy, orbitals)
    caveats = subject.model.provenance.caveats if subject.model else ()
    if subject.model is not None and subject.model.provenance.origin is not Origin.PW:
        return Assessment((), AdvisedRun(0, None), needs.window, "", caveats)  # not built from a pw.x run

    band_cause = too_few_bands or _band_shortage(subject, needs)
    # A model's error can judge the grid only if no bands are missing, since the high ones need the finest grid.
    knows_error = subject.model is not None and not band_cause
    grid_cause = too_few_points or _grid_shortage(subject, needs, knows_error)
    error = _curable_error(subject)
    if error is not None and error > LARGE_ERROR and not needs.include("bonds"):
        band_cause, grid_cause = _causes_of_error(subject, needs, error, band_cause, grid_cause)

    # For EPW the fault may only be that symmetry left points out, and then the grid need not be finer.
    more_points = bool(grid_cause) and not needs.include("epw")
    run = advised_run(subject, needs, more_bands=bool(band_cause), more_points=more_points)

    limits = []
    if band_cause:
        limits.append(Limit("nbnd", f"nbnd is the limit: {band_cause}"))
    if grid_cause:
        name = f"{subject.grid} grid" if subject.grid else "band path"
        limits.append(Limit("grid", f"The {name} is the limit: {grid_cause}"))
    if subject.model is not None:
        limits += _model_limits(subject, subject.model, needs, asks_for_range=top is not None)
    roughness = _lasting_roughness(subject, run)
    if roughness > ROUGH:
        cause = f"pw.x's own bands are rough in k by about {1e3 * roughness:.0f} meV, as plane waves cross the cutoff"
        limits.append(Limit("cutoff", f"ecutwfc is the limit: {cause}"))
    return Assessment(tuple(limits), run, needs.window, _cure(subject, needs, limits, run), caveats)


def _band_shortage(subject: Subject, needs: Needs) -> str:
    """Return why the run has too few bands, or "" if it has enough as far as its energies show."""
    facts = subject.facts
    if needs.purposes == ("bonds",):  # the bond analysis tests by itself whether the antibonding states are there
        return ""
    is_small_model = subject.model is not None and bool(subject.model.settings.orbitals)
    if is_small_model:  # a model of a few chosen orbitals has no `window` for the bands to fill
        return ""
    # pw.x computed every state below `facts.reach`, and the bands must be right up to `needs.top`.
    if facts.reach <= facts.fermi_level + DEGENERATE:
        return f"none of the run's {facts.nbnd} bands is empty"
    reach_text = f"{facts.reach - facts.fermi_level:.1f} eV above the Fermi level"
    if facts.reach + DEGENERATE < needs.top:
        needed_text = f"{needs.top - facts.fermi_level:.1f} eV"
        return f"the {facts.nbnd} bands are complete only up to {reach_text}, and {needed_text} are needed"
    interpolates = subject.grid is not None and subject.grid.size > 1
    # A model that was built up to this energy knows its error, and needs no rule of thumb.
    is_built = subject.model is not None and needs.top <= subject.model.window.top + SLACK
    if interpolates and not is_built:
        # Interpolation needs HEADROOM eV of bands above the energies that must be accurate. The upper part of a
        # picture need only look right, so it counts towards that.
        accurate_top = facts.edge + ModelSettings.window if needs.purposes == ("picture",) else needs.top
        if facts.reach < accurate_top + HEADROOM:
            return (
                f"the {facts.nbnd} bands are complete only up to {reach_text}, and a model needs some above its window"
            )
        if needs.include(*WITH_OPERATORS) and facts.nbnd < OPERATOR_BANDS * needs.orbitals:
            return f"the position operator of {needs.orbitals} orbitals needs more than {facts.nbnd} bands"
    return ""


def _grid_shortage(subject: Subject, needs: Needs, knows_error: bool) -> str:
    """Return why the run has too few k-points, or "" if it has enough as far as the grid itself shows.

    `knows_error` says that there is a model with an estimate of its error. The caller then judges the grid by that
    error, so the distance between the points is not tested here.
    """
    grid = subject.grid
    if grid is None:  # a band path
        return "its k-points do not fill the Brillouin zone" if needs.include(*WITH_GRID) else ""
    if needs.include("epw") and (subject.facts.kpoints != grid.size or any(grid.offset)):
        return "EPW needs every point of an unshifted grid, with none left out for symmetry"
    if needs.purposes == ("bonds",):  # sums over the zone need no more points than the scf run did
        return ""
    sampled = np.array(grid.shape) > 1
    periodic = ~find_vacuum_axes(subject.structure)
    unsampled = ~sampled & periodic & thin_axes(subject.structure)
    if unsampled.any():
        axes = " and ".join(f"b{axis + 1}" for axis in np.flatnonzero(unsampled))
        return f"it has one k-point along {axes}, with no vacuum there, so the dispersion that way is unknown"
    spacing = point_spacings(subject.structure, grid.shape)[sampled & periodic].max(initial=0)
    if not knows_error and spacing > COARSE_SPACING:
        return f"its points are {spacing:.2f}/A apart, which is too far for accurate bands between them"
    return ""


def _curable_error(subject: Subject) -> float | None:
    """Return the model's rms error between the k-points in eV, as far as more bands or points could lower it.

    It is None if that is unknown: without a model, for a band path or a single k-point, or if another error hides it.
    """
    model = subject.model
    if model is None or model.accuracy.misfit > 0:  # a misfit comes from the choice of orbitals, not from the run
        return None
    # scheme='filter' and hopping_cutoff add an error that is not the run's fault. `model.interpolator`, the more
    # accurate interpolation that is stored beside H(R), is free of it.
    is_degraded = model.settings.scheme == "filter" or model.accuracy.cut > 0
    if is_degraded and not model.has_interpolator:
        return None
    accuracy = model.interpolator.accuracy if is_degraded else model.accuracy
    return accuracy.estimate if accuracy.measured is None else accuracy.measured


def _causes_of_error(subject: Subject, needs: Needs, error: float, band_cause: str, grid_cause: str) -> tuple[str, str]:
    """Return `band_cause` and `grid_cause`, filled in where nbnd or the grid may explain a model's large error.

    `error` is the rms error of the bands between the k-points, in eV. Each cause is a clause for the warning, or "" if
    nothing is wrong. A cause that the caller already found is kept.
    """
    assert subject.model is not None
    facts = subject.facts
    model = subject.model
    headroom = facts.reach - needs.top
    if not band_cause and headroom < HEADROOM and not model.settings.orbitals:
        band_cause = f"the {facts.nbnd} bands end only {headroom:.1f} eV above the window"

    present_shape = subject.grid.shape if subject.grid else None
    # The grid gets the blame if it is coarser than the advised one, or if nothing else explains the error.
    is_coarse = advised_run(subject, needs).grid != present_shape
    # The basis lacks a state if the model's bands stop being right (`trusted`) below the top of the window.
    misses_states = not model.settings.orbitals and model.accuracy.trusted < model.window.limit - DEGENERATE
    has_other_cause = bool(band_cause) or misses_states or facts.roughness > error / 2
    if not grid_cause and (is_coarse or not has_other_cause):
        error_text = f"{error:.1f} eV" if error > 0.15 else f"{1e3 * error:.0f} meV"
        grid_cause = f"between its points the bands are off by about {error_text}"
    return band_cause, grid_cause


def _model_limits(subject: Subject, model: Model, needs: Needs, asks_for_range: bool) -> list[Limit]:
    """Return the faults that lie in the model's `window` or basis, which no pw.x run cures.

    `needs.top` is the highest energy that is wanted, and `model.accuracy.trusted` the highest at which the model's
    bands are right. A small model (one of a few chosen orbitals) is meant to end early, so that counts only if the user
    named an energy range, which `asks_for_range` says.
    """
    fermi = subject.facts.fermi_level
    valid_to = f"{model.accuracy.trusted - fermi:+.2f} eV from the Fermi level"
    if model.settings.orbitals:  # a small model
        if asks_for_range and needs.top > model.accuracy.trusted + SLACK:
            return [Limit("basis", f"The basis is the limit: this small model holds only up to {valid_to}")]
        return []
    limits = []
    if needs.top > model.window.top + SLACK:
        span = f"{model.window.top - fermi:.1f} eV above the Fermi level, and {needs.top - fermi:.1f} eV are needed"
        limits.append(Limit("window", f"`window` is the limit: the model was built only up to {span}"))
    if model.settings.scheme != "filter" and model.accuracy.trusted < model.window.limit - DEGENERATE:
        cause = (
            f"its {len(model.orbitals)} orbitals miss a state in the window, so the bands hold only up to {valid_to}"
        )
        limits.append(Limit("basis", f"The basis is the limit: {cause}"))
    return limits


def _lasting_roughness(subject: Subject, run: AdvisedRun) -> float:
    """Return the roughness of pw.x's own bands that would remain on the advised grid, in eV.

    The bands are rough because they jump slightly wherever a plane wave crosses ecutwfc as k changes. The error that
    this causes falls as L^(-1/2) with the radius L of the grid's supercell, and so as N^(-1/6) with the number N of
    k-points.
    """
    if subject.grid is None or run.grid is None:
        return 0.0
    return float(subject.facts.roughness * (subject.grid.size / prod(run.grid)) ** (1 / 6))


def _cure(subject: Subject, needs: Needs, limits: Sequence[Limit], run: AdvisedRun) -> str:
    """Return the sentences that tell the user how to remove the `limits`, in the order in which to act.

    For example: "Repeat the scf run with a higher ecutwfc. Build the model with window=6 in &PAOFLOW".
    """
    names = {limit.name for limit in limits}
    steps = []
    if "cutoff" in names:
        steps.append("Repeat the scf run with a higher ecutwfc")
    if names & {"nbnd", "grid"}:
        steps.append(_run_cure(subject, needs, run))
    if "window" in names:
        steps.append(f"Build the model with window={needs.window:g} in &PAOFLOW")
    if "basis" in names:
        assert subject.model is not None
        steps.append(_basis_cure(subject.model))
    return ". ".join(steps)


def _run_cure(subject: Subject, needs: Needs, run: AdvisedRun) -> str:
    """Return the words that name the advised run, and the command that writes its input."""
    if run.grid is None:  # the run's band path is kept
        return f"Repeat the run with nbnd={run.nbnd}"
    grid = " ".join(map(str, run.grid))
    points = f"K_POINTS {grid} 0 0 0"
    if needs.include("epw"):
        points = f"every point of the grid {grid}"
    elif max(run.grid) == 1:
        points = "the same k-point"
    # pw.x has no nscf run for a hybrid functional.
    action = "Repeat the scf run" if subject.facts.hybrid else "Make an nscf run"
    return f"{action} with {points} and nbnd={run.nbnd}; `{_prepare_command(subject, needs, run)}` writes such an input"


def _prepare_command(subject: Subject, needs: Needs, run: AdvisedRun) -> str:
    """Return the `prepare` command that writes the advised run, with only the options that it needs for that."""
    words = ["qe-paoflow prepare scf.in"]
    purposes = [name for name in ("small", *WITH_OPERATORS) if name in needs.purposes]
    if purposes:
        words.append(f"--for {' '.join(purposes)}")
    # `prepare` sees no model. Find the run that it would choose by itself, and add an option for each difference.
    run_alone = replace(subject, model=None)
    default_needs = needs_of(run_alone, purposes)
    # Every advised run has enough bands for a picture's default window.
    is_served_anyway = needs.purposes == ("picture",) and subject.model is None and needs.window <= PICTURE_WINDOW
    if needs.window != default_needs.window and not is_served_anyway:
        words.append(f"--window {needs.window:g}")
        default_needs = needs_of(run_alone, purposes, window=needs.window)
    default_run = advised_run(run_alone, default_needs)
    if run.nbnd != default_run.nbnd:
        words.append(f"--nbnd {run.nbnd}")
    if run.grid is not None and run.grid != default_run.grid:
        words.append(f"--grid {' '.join(map(str, run.grid))}")
    return " ".join(words)


def _basis_cure(model: Model) -> str:
    """Return the advice for a model whose orbitals cannot describe all the states that are wanted."""
    if model.settings.orbitals:
        return "For a wider range, add orbitals to `orbitals`, or build a full model"
    # The largest `window` in which the bands are right, in eV, rounded down to a tenth
    largest_window = np.floor(10 * (model.accuracy.trusted - model.window.edge)) / 10
    if largest_window < 0:
        return "Add orbitals with `shells`, or leave `shells` and `grow_basis` out, so that the basis can grow"
    return f"For a model that holds in all its window, set window={largest_window:g}, or add orbitals with `shells`"
