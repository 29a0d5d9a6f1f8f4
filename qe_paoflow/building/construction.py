"""The one way from projections and settings to a model, full or small."""

from dataclasses import replace

from qe_paoflow.building.full_model import construct
from qe_paoflow.building.result import Construction
from qe_paoflow.building.small.construct import construct_small
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.hoppings import trim_hoppings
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
