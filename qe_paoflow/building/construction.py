"""The one way from projections and settings to a model, full or small."""

from dataclasses import replace

from qe_paoflow.building.full_model import construct
from qe_paoflow.building.report import model_report
from qe_paoflow.building.result import Construction
from qe_paoflow.building.small.construct import construct_small
from qe_paoflow.building.small.report import axes_report, hopping_report
from qe_paoflow.crystal.run import Bands
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.hoppings import trim_hoppings
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.support.mpi import SERIAL, Ranks


def build_model(projections: Projections, settings: ModelSettings, ranks: Ranks = SERIAL) -> Construction:
    """Return the model that `settings` ask for, with its gauge. Every rank calls this, with the same projections."""
    if settings.orbitals:
        built = construct_small(projections, settings, ranks)
    else:  # a full model keeps the cell's axes
        built = construct(projections, replace(settings, axes=""), ranks)
    model = built.model
    if settings.operators:
        from qe_paoflow.building.operators.passes import source_sweep, with_operators

        model = with_operators(model, built.gauges, source_sweep(projections, ranks))
    return replace(built, model=trim_hoppings(model, projections.run.bands))


def construction_report(built: Construction, model: Model, asked: ModelSettings, bands: Bands) -> str:
    """Of `model`, which is the built one or that with its small hoppings cut. `bands` are pw.x's."""
    text = model_report(model, asked, built.first_size, bands, built.scheme)
    if asked.orbitals:
        text += axes_report(built.frames, model.structure, "the model's orbitals")
        text += hopping_report(model) + "\n" if model.grid else ""
    return text
