"""From projections to a full model: choose the interpolator and the plain model, then put them together."""

from dataclasses import replace

from qe_paoflow.building.advice import model_advice, smooth_advice
from qe_paoflow.building.assembly import assemble_interpolator, assemble_model
from qe_paoflow.building.basis_source import BasisSource, basis_source
from qe_paoflow.building.character import with_character
from qe_paoflow.building.gauge import candidate_gauges
from qe_paoflow.building.result import Construction
from qe_paoflow.building.schemes.filter import filter_candidate
from qe_paoflow.building.search.candidate import Candidate
from qe_paoflow.building.search.loop import (
    INTERPOLATOR_GOAL,
    Objective,
    interpolator_objective,
    on_first_basis,
    plain_objective,
    search,
    wants_growth,
    without_ringing,
)
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.tight_binding import Interpolator
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.support.errors import notify
from qe_paoflow.support.mpi import SERIAL, Ranks

ROUGH = 3e-3  # eV: a roughness that gets a warning


def choose(source: BasisSource, objective: Objective) -> Candidate:
    start = on_first_basis(source.bases, objective)
    return search(source.with_pool if wants_growth(start, objective) else source.bases, objective, start)


def best_interpolator(source: BasisSource, goal: float = INTERPOLATOR_GOAL) -> Candidate:
    return without_ringing(choose(source, interpolator_objective(source.bases, goal)))


def construct(projections: Projections, settings: ModelSettings, ranks: Ranks = SERIAL) -> Construction:
    """Return the full model. Every rank calls this, with the same projections."""
    source = basis_source(projections, settings, ranks)
    bases = source.bases
    # At a single k-point nothing is interpolated, and levels that are pinned to pw.x's cannot be bettered.
    transformed = None if bases.first.lone_point else best_interpolator(source)
    if settings.wants_filter:
        plain = filter_candidate(bases.first, settings)
        plain = replace(plain, error=plain.error_beside(transformed or plain))
    else:
        plain = choose(source, plain_objective(bases, settings, transformed))
    transformed = transformed or (plain if plain.settings.exact_on_grid else best_interpolator(source))
    model = with_character(assemble_model(plain, transformed, bases.roughness), plain, transformed, bases.first)
    for line in model_advice(plain, model.accuracy, settings):
        notify(line)
    if bases.roughness > max(ROUGH, (model.interpolator.accuracy.estimate or 0) / 2):
        notify(
            f"ecutwfc is the limit: pw.x's own bands are rough in k by about {1e3 * bases.roughness:.0f} meV, as plane "
            "waves cross the cutoff. Raise it."
        )
    return Construction(model, plain.bands, lambda: candidate_gauges(plain), bases.first.basis.size)


def make_interpolator(source: BasisSource, goal: float = INTERPOLATOR_GOAL) -> Interpolator:
    candidate = best_interpolator(source, goal)
    interpolator = assemble_interpolator(candidate, source.bases.roughness)
    for line in smooth_advice(candidate.bands, interpolator.accuracy, may_grow=True):
        notify(line)
    return interpolator
