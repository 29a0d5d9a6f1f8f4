"""From projections and `orbitals` to a small model."""

from qe_paoflow.building.result import Construction
from qe_paoflow.building.small.assembly import small_model
from qe_paoflow.building.small.orbitals import chosen_orbitals
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.support.mpi import Ranks


def construct_small(projections: Projections, settings: ModelSettings, ranks: Ranks) -> Construction:
    """Return the small model of the orbitals that `settings` select."""
    bands, selection = chosen_orbitals(projections, settings, ranks)
    return small_model(bands, selection, settings, projections.source)
