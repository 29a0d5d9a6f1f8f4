"""From projections to a model: the passes over the wavefunctions, and then the array functions of building/."""

import pickle
from dataclasses import replace
from typing import Any

from qe_paoflow.basis.catalogue import ShellLibrary
from qe_paoflow.basis.shells import same_functions
from qe_paoflow.building.advice import model_advice, smooth_advice
from qe_paoflow.building.assembly import assemble_interpolator, assemble_model
from qe_paoflow.building.bases import Bases, ShellPool, growth_steps, joined_names, projects_poorly
from qe_paoflow.building.filter import filter_candidate
from qe_paoflow.building.projected_bands import projected_bands
from qe_paoflow.building.sampling import make_sampling
from qe_paoflow.building.search import INTERPOLATOR_GOAL, best_interpolator, best_plain_model
from qe_paoflow.data.settings import ModelSettings
from qe_paoflow.errors import InputError, notify
from qe_paoflow.model.tight_binding import Interpolator, Model
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.workflow.orbitals import shell_library
from qe_paoflow.workflow.project import lowdin_projections
from qe_paoflow.workflow.sweep import Sweep
from qe_paoflow.workflow.team import Team

ALONE = Team()


def construct(projections: Projections, settings: ModelSettings, team: Team = ALONE) -> tuple[Model, int]:
    """The model, and the size of the basis that it started from. Every rank calls this, with the same projections."""
    bases = possible_bases(projections, settings, team)
    plain = filter_candidate(bases.first, settings) if settings.wants_filter else best_plain_model(bases, settings)
    # At a single k-point nothing is interpolated, and levels that are pinned to pw.x's cannot be bettered.
    lone_point = bases.first.sampling is not None and not bases.first.interpolates
    transformed = plain if lone_point and plain.settings.exact_on_grid else best_interpolator(bases)
    model = assemble_model(plain, transformed, bases.first)
    for line in model_advice(plain, model.accuracy, settings):
        notify(line)
    return model, bases.first.basis.size


def make_interpolator(bases: Bases, goal: float = INTERPOLATOR_GOAL) -> Interpolator:
    candidate = best_interpolator(bases, goal)
    interpolator = assemble_interpolator(candidate)
    for line in smooth_advice(candidate.bands, interpolator.accuracy, may_grow=True):
        notify(line)
    return interpolator


def possible_bases(projections: Projections, settings: ModelSettings, team: Team = ALONE) -> Bases:
    """The first basis, and the pool of further shells if it projects poorly and may grow."""
    library = shell_library(projections.source, settings) if projections.source else None
    projections = starting_projections(projections, library, settings, team)
    first = projected_bands(projections, make_sampling(projections.run), settings.window)
    if not (library and projections.source and settings.grow_basis and projects_poorly(first)):
        return Bases(first, None, settings.window)
    return Bases(first, shell_pool(Sweep(projections.source, team), library), settings.window)


def starting_projections(
    projections: Projections, library: ShellLibrary | None, settings: ModelSettings, team: Team
) -> Projections:
    """Those given, unless the settings name other shells or a species has none."""
    chosen = bool(settings.shells or settings.orbital_files)
    if library is None or projections.source is None:
        if chosen:
            cure = "Use qe_paoflow.project on the save folder"
            raise InputError("shells", "another basis needs the wavefunctions, which stored projections lack", cure)
        return projections
    basis = library.basis(library.names)
    if same_functions(basis, projections.basis):
        return replace(projections, basis=basis)  # under the names that `shells` takes
    if not chosen and all(projections.basis.shells):
        return projections
    return on_every_rank(lowdin_projections(Sweep(projections.source, team), basis, keep_overlaps=False), team)


def shell_pool(sweep: Sweep, library: ShellLibrary) -> ShellPool | None:
    if not (steps := growth_steps(library)):
        return None
    try:
        arrays = sweep.overlaps(library.basis(joined_names(library.names, *steps)), lambda o: (o.phi_phi, o.phi_psi))
    except InputError as error:
        if sweep.team.size > 1:  # the other ranks would wait for this one
            raise
        notify(f"The basis cannot grow without the wavefunctions. {error}")
        return None
    overlaps, brackets = on_every_rank(arrays, sweep.team)
    return ShellPool(library, steps, overlaps, brackets)


def on_every_rank(value: Any, team: Team) -> Any:
    """The leader's value."""
    if team.size == 1:
        return value
    team.wait()
    return pickle.loads(team.broadcast(pickle.dumps(value) if team.leads else b""))
