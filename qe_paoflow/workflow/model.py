"""From projections to a model: the passes over the wavefunctions, and then the array functions of building/."""

import pickle
from dataclasses import replace
from typing import Any

from qe_paoflow.basis.catalogue import ShellLibrary
from qe_paoflow.basis.shells import same_functions
from qe_paoflow.building.advice import model_advice, smooth_advice
from qe_paoflow.building.assembly import assemble_interpolator, assemble_model
from qe_paoflow.building.bases import Bases, ShellPool
from qe_paoflow.building.character import with_character
from qe_paoflow.building.filter import filter_candidate
from qe_paoflow.building.gauge import candidate_gauge
from qe_paoflow.building.growth import growth_steps, names_with, with_candidate_voids
from qe_paoflow.building.projected_bands import ProjectedBands, projected_bands
from qe_paoflow.building.sampling import make_sampling
from qe_paoflow.building.search import INTERPOLATOR_GOAL, best_interpolator, best_plain_model
from qe_paoflow.data.save import SaveFolder
from qe_paoflow.data.settings import ModelSettings
from qe_paoflow.errors import InputError, notify
from qe_paoflow.model.hoppings import trim_hoppings
from qe_paoflow.model.tight_binding import Interpolator, Model
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.workflow.orbitals import shell_library, with_sites
from qe_paoflow.workflow.project import lowdin_projections
from qe_paoflow.workflow.roughness import roughness
from qe_paoflow.workflow.sweep import Sweep
from qe_paoflow.workflow.team import Team

ALONE = Team()
ROUGH = 3e-3  # eV: a roughness that gets a warning
MISSED_ALTOGETHER = 0.4  # a projectability


def construct(projections: Projections, settings: ModelSettings, team: Team = ALONE) -> tuple[Model, int]:
    """The model, and the size of the basis that it started from. Every rank calls this, with the same projections."""
    bases = possible_bases(projections, settings, team)
    # At a single k-point nothing is interpolated, and levels that are pinned to pw.x's cannot be bettered.
    lone_point = bases.first.sampling is not None and not bases.first.interpolates
    transformed = None if lone_point else best_interpolator(bases)
    if settings.wants_filter:
        plain = filter_candidate(bases.first, settings)
        plain = replace(plain, error=plain.error_beside(transformed or plain))
    else:
        plain = best_plain_model(bases, settings, transformed)
    transformed = transformed or (plain if plain.settings.exact_on_grid else best_interpolator(bases))
    model = with_character(assemble_model(plain, transformed, bases.roughness), plain, transformed, bases.first)
    if settings.operators:
        from qe_paoflow.workflow.operators import source_sweep, with_operators

        model = with_operators(model, candidate_gauge(plain), source_sweep(projections, team))
    for line in model_advice(plain, model.accuracy, settings):
        notify(line)
    if bases.roughness > max(ROUGH, (model.interpolator.accuracy.estimate or 0) / 2):
        notify(
            f"ecutwfc is the limit: pw.x's own bands are rough in k by about {1e3 * bases.roughness:.0f} meV, as plane "
            "waves cross the cutoff. Raise it."
        )
    return trim_hoppings(model, projections.run.bands), bases.first.basis.size


def make_interpolator(bases: Bases, goal: float = INTERPOLATOR_GOAL) -> Interpolator:
    candidate = best_interpolator(bases, goal)
    interpolator = assemble_interpolator(candidate, bases.roughness)
    for line in smooth_advice(candidate.bands, interpolator.accuracy, may_grow=True):
        notify(line)
    return interpolator


def possible_bases(projections: Projections, settings: ModelSettings, team: Team = ALONE) -> Bases:
    """The first basis, and the way to a pool of further shells if it may grow."""
    save = projections.source
    library = shell_library(save, settings) if save else None
    projections = starting_projections(projections, library, settings, team)
    first = projected_bands(projections, make_sampling(projections.run), settings.window)

    def pool() -> ShellPool | None:
        return shell_pool(save, team, library, first) if save and library and settings.grow_basis else None

    points = first.sampling.mapping.grid.size if first.sampling else 1
    rough = roughness(save, first.window.limit, points) if save and points > 1 else 0.0
    return Bases(first, pool, settings.window, rough)


def starting_projections(
    projections: Projections, library: ShellLibrary | None, settings: ModelSettings, team: Team
) -> Projections:
    """Those given, unless the settings name other shells or a species has none."""
    chosen = bool(settings.shells or settings.orbital_files or settings.voids)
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
    sweep = Sweep(with_sites(projections.source, library.run), team)
    return on_every_rank(lowdin_projections(sweep, basis, keep_overlaps=False), team)


def shell_pool(save: SaveFolder, team: Team, library: ShellLibrary, first: ProjectedBands) -> ShellPool | None:
    library, voids = with_candidate_voids(library)
    if not (steps := growth_steps(library, first.lowest_projectability(first.window.limit) < MISSED_ALTOGETHER)):
        return None
    sweep = Sweep(with_sites(save, library.run), team)
    try:
        arrays = sweep.overlaps(library.basis(names_with(library, steps)), lambda o: (o.phi_phi, o.phi_psi))
    except InputError as error:
        if sweep.team.size > 1:  # the other ranks would wait for this one
            raise
        notify(f"The basis cannot grow without the wavefunctions. {error}")
        return None
    overlaps, brackets = on_every_rank(arrays, sweep.team)
    return ShellPool(library, voids, steps, overlaps, brackets)


def on_every_rank(value: Any, team: Team) -> Any:
    """The leader's value."""
    if team.size == 1:
        return value
    team.wait()
    return pickle.loads(team.broadcast(pickle.dumps(value) if team.leads else b""))
