"""The one assessment. No other code decides or words advice on nbnd, the grid, `window` or the cutoff."""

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
from qe_paoflow.crystal.geometry import thin_axes, vacuum_axes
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

    The advised run follows from the facts of the run alone, so a save folder, its projections and a stored model all
    get the same one. A model also knows its error, which decides whether a new run is needed at all.

    Parameters
    ----------
    source
        A Model, Projections or a SaveFolder.
    purpose
        One or several of `PURPOSES`.
    window
        The `window` of &PAOFLOW, in eV. By default a model's own, or 2.
    top
        The highest energy that the user asked for, in eV on pw.x's scale.
    photon_energy
        For optics, the highest that the user asked for, in eV.
    orbitals
        The size of the basis, if it is larger than the pseudopotentials' own.
    too_few_bands, too_few_points
        If the caller's own test found the run lacking: what it found, as a clause that starts in lower case.
    """
    purposes = [purpose] if isinstance(purpose, str) else list(purpose)
    for name in purposes:
        require_choice("purpose", name, PURPOSES)
    subject = subject_of(source)
    if subject.model is not None and subject.model.settings.orbitals:
        purposes.append("small")
    if subject.model is not None and "operators" in purposes and not too_few_bands:
        too_few_bands = operator_band_shortage(subject.model)
        if too_few_bands:  # the bands must hold the orbitals that the model added too
            orbitals = max(orbitals, len(subject.model.orbitals))
    needs = needs_of(subject, purposes, window, top, photon_energy, orbitals)
    caveats = subject.model.provenance.caveats if subject.model else ()
    if subject.model is not None and subject.model.provenance.origin is not Origin.PW:
        return Assessment((), AdvisedRun(0, None), needs.window, "", caveats)  # there is no run of ours to judge

    band_cause = too_few_bands or _band_shortage(subject, needs)
    # A model that lacks bands knows only the error of those that it has, and the missing ones need the finest grid.
    knows_error = subject.model is not None and not band_cause
    grid_cause = too_few_points or _grid_shortage(subject, needs, knows_error)
    error = _curable_error(subject)
    if error is not None and error > LARGE_ERROR and not needs.include("bonds"):
        band_cause, grid_cause = _causes_of_error(subject, needs, error, band_cause, grid_cause)

    # EPW may need nothing but the same grid, listed in full.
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
    if needs.purposes == ("bonds",):  # COHP has its own test, of the antibonding states
        return ""
    is_small_model = subject.model is not None and bool(subject.model.settings.orbitals)
    if is_small_model:  # it ends where its orbitals do, and not at a window
        return ""
    if facts.reach <= facts.fermi_level + DEGENERATE:
        return f"none of the run's {facts.nbnd} bands is empty"
    reach = f"{facts.reach - facts.fermi_level:.1f} eV above the Fermi level"
    if facts.reach + DEGENERATE < needs.top:
        needed = f"{needs.top - facts.fermi_level:.1f} eV"
        return f"the {facts.nbnd} bands are complete only up to {reach}, and {needed} are needed"
    interpolates = subject.grid is not None and subject.grid.size > 1
    # A model that was built up to this energy knows its error, and needs no rule of thumb.
    is_built = subject.model is not None and needs.top <= subject.model.window.top + SLACK
    if interpolates and not is_built:
        # The upper part of a picture's window need only look right, so it may serve as the headroom.
        accurate_top = facts.edge + ModelSettings.window if needs.purposes == ("picture",) else needs.top
        if facts.reach < accurate_top + HEADROOM:
            return f"the {facts.nbnd} bands are complete only up to {reach}, and a model needs some above its window"
        if needs.include(*WITH_OPERATORS) and facts.nbnd < OPERATOR_BANDS * needs.orbitals:
            return f"the position operator of {needs.orbitals} orbitals needs more than {facts.nbnd} bands"
    return ""


def _grid_shortage(subject: Subject, needs: Needs, knows_error: bool) -> str:
    """Return why the run has too few k-points, or "" if it has enough as far as the grid itself shows.

    If a model `knows_error`, that error decides whether the points are close enough, and not their distance.
    """
    grid = subject.grid
    if grid is None:
        return "its k-points do not fill the Brillouin zone" if needs.include(*WITH_GRID) else ""
    if needs.include("epw") and (subject.facts.kpoints != grid.size or any(grid.offset)):
        return "EPW needs every point of an unshifted grid, with none left out for symmetry"
    if needs.purposes == ("bonds",):  # sums over the zone need no more points than the scf run did
        return ""
    sampled = np.array(grid.shape) > 1
    periodic = ~vacuum_axes(subject.structure)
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

    It is None without a model, or without anything between the k-points.
    """
    model = subject.model
    if model is None or model.accuracy.misfit > 0:  # a misfit is the fault of the chosen orbitals
        return None
    # What the filter scheme or a cut of the hoppings adds is not the run's fault, and the interpolator is free of it.
    is_degraded = model.settings.scheme == "filter" or model.accuracy.cut > 0
    if is_degraded and not model.has_interpolator:
        return None
    accuracy = model.interpolator.accuracy if is_degraded else model.accuracy
    return accuracy.estimate if accuracy.measured is None else accuracy.measured


def _causes_of_error(subject: Subject, needs: Needs, error: float, band_cause: str, grid_cause: str) -> tuple[str, str]:
    """Return the causes in nbnd and in the grid, after laying a model's large error (eV) to what may explain it."""
    assert subject.model is not None
    facts = subject.facts
    model = subject.model
    headroom = facts.reach - needs.top
    if not band_cause and headroom < HEADROOM and not model.settings.orbitals:
        band_cause = f"the {facts.nbnd} bands end only {headroom:.1f} eV above the window"

    present = subject.grid.shape if subject.grid else None
    is_coarse = advised_run(subject, needs).grid != present
    misses_states = not model.settings.orbitals and model.accuracy.trusted < model.window.limit - DEGENERATE
    has_other_cause = bool(band_cause) or misses_states or facts.roughness > error / 2
    if not grid_cause and (is_coarse or not has_other_cause):
        size = f"{error:.1f} eV" if error > 0.15 else f"{1e3 * error:.0f} meV"
        grid_cause = f"between its points the bands are off by about {size}"
    return band_cause, grid_cause


def _model_limits(subject: Subject, model: Model, needs: Needs, asks_for_range: bool) -> list[Limit]:
    """Return the limits that lie in how the model was built, which no pw.x run cures.

    A small model ends where its orbitals do. That is a limit only if the user `asks_for_range` beyond it.
    """
    zero = subject.facts.fermi_level
    holds = f"{model.accuracy.trusted - zero:+.2f} eV from the Fermi level"
    if model.settings.orbitals:
        if asks_for_range and needs.top > model.accuracy.trusted + SLACK:
            return [Limit("basis", f"The basis is the limit: this small model holds only up to {holds}")]
        return []
    limits = []
    if needs.top > model.window.top + SLACK:
        ends = f"{model.window.top - zero:.1f} eV above the Fermi level, and {needs.top - zero:.1f} eV are needed"
        limits.append(Limit("window", f"`window` is the limit: the model was built only up to {ends}"))
    if model.settings.scheme != "filter" and model.accuracy.trusted < model.window.limit - DEGENERATE:
        cause = f"its {len(model.orbitals)} orbitals miss a state in the window, so the bands hold only up to {holds}"
        limits.append(Limit("basis", f"The basis is the limit: {cause}"))
    return limits


def _lasting_roughness(subject: Subject, run: AdvisedRun) -> float:
    """Return the roughness of pw.x's own bands that would remain on the advised grid, in eV.

    It falls as L^(-1/2) with the radius L of the grid's supercell, and so as N^(-1/6) with the number of k-points.
    """
    if subject.grid is None or run.grid is None:
        return 0.0
    return float(subject.facts.roughness * (subject.grid.size / prod(run.grid)) ** (1 / 6))


def _cure(subject: Subject, needs: Needs, limits: Sequence[Limit], run: AdvisedRun) -> str:
    """Return, in words, all that must be done about the limits, in the order in which to do it."""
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
    if run.grid is None:
        return f"Repeat the run with nbnd={run.nbnd}"
    grid = " ".join(map(str, run.grid))
    points = f"K_POINTS {grid} 0 0 0"
    if needs.include("epw"):
        points = f"every point of the grid {grid}"
    elif max(run.grid) == 1:
        points = "the same k-point"
    action = "Repeat the scf run" if subject.facts.hybrid else "Make an nscf run"
    return f"{action} with {points} and nbnd={run.nbnd}; `{_prepare_command(subject, needs, run)}` writes such an input"


def _prepare_command(subject: Subject, needs: Needs, run: AdvisedRun) -> str:
    """Return the `prepare` command that writes the advised run, with only the options that it needs for that."""
    words = ["qe-paoflow prepare scf.in"]
    purposes = [name for name in ("small", *WITH_OPERATORS) if name in needs.purposes]
    if purposes:
        words.append(f"--for {' '.join(purposes)}")
    run_alone = replace(subject, model=None)
    usual_needs = needs_of(run_alone, purposes)
    is_served_anyway = needs.purposes == ("picture",) and subject.model is None and needs.window <= PICTURE_WINDOW
    if needs.window != usual_needs.window and not is_served_anyway:
        words.append(f"--window {needs.window:g}")
        usual_needs = needs_of(run_alone, purposes, window=needs.window)
    usual_run = advised_run(run_alone, usual_needs)
    if run.nbnd != usual_run.nbnd:
        words.append(f"--nbnd {run.nbnd}")
    if run.grid is not None and run.grid != usual_run.grid:
        words.append(f"--grid {' '.join(map(str, run.grid))}")
    return " ".join(words)


def _basis_cure(model: Model) -> str:
    """Return what to do about states that the model's orbitals cannot hold."""
    if model.settings.orbitals:
        return "For a wider range, add orbitals to `orbitals`, or build a full model"
    height = np.floor(10 * (model.accuracy.trusted - model.window.edge)) / 10
    if height < 0:
        return "Add orbitals with `shells`, or leave `shells` and `grow_basis` out, so that the basis can grow"
    return f"For a model that holds in all its window, set window={height:g}, or add orbitals with `shells`"
