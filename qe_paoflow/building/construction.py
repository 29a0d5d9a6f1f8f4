"""The one way from projections and settings to a model, full or small."""

from dataclasses import dataclass, field, replace

from qe_paoflow.building.full_model import construct
from qe_paoflow.building.report import model_report
from qe_paoflow.building.small.construct import construct_small
from qe_paoflow.building.small.report import axes_report, hopping_report
from qe_paoflow.crystal.run import Bands
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.hoppings import trim_hoppings
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.mpi import ALONE, Team


@dataclass(frozen=True, eq=False)
class Construction:
    """A model, with what only its building knows."""

    model: Model
    first_size: int  # of the basis that it started from
    scheme: str = ""  # in words, for a small model
    frames: dict[int, Real] = field(default_factory=dict)  # atom -> [3, 3], the local axes of its orbitals


def build_model(projections: Projections, settings: ModelSettings, team: Team = ALONE) -> Construction:
    """Every rank calls this, with the same projections."""
    if settings.orbitals:
        model, scheme, frames = construct_small(projections, settings, team)
        built = Construction(model, len(model.orbitals), scheme, frames)
    else:  # a full model keeps the cell's axes
        built = Construction(*construct(projections, replace(settings, axes=""), team))
    return replace(built, model=trim_hoppings(built.model, projections.run.bands))


def construction_report(built: Construction, model: Model, asked: ModelSettings, bands: Bands) -> str:
    """Of `model`, which is the built one or that with its small hoppings cut. `bands` are pw.x's."""
    text = model_report(model, asked, built.first_size, bands, built.scheme)
    if asked.orbitals:
        text += axes_report(built.frames, model.structure, "the model's orbitals")
        text += hopping_report(model) + "\n" if model.grid else ""
    return text
