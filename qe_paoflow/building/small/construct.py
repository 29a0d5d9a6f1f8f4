"""From projections and `orbitals` to a small model."""

import numpy as np

from qe_paoflow.building.basis_source import starting_projections
from qe_paoflow.building.projected_bands import projected_bands
from qe_paoflow.building.result import Construction
from qe_paoflow.building.sampling import make_sampling
from qe_paoflow.building.small.assembly import small_model
from qe_paoflow.building.small.chosen_bands import shell_preference
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.projection.choose_basis import shell_library
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.selected_weights import wannier_orbitals
from qe_paoflow.selection.states import select_states
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.mpi import Ranks


def construct_small(projections: Projections, settings: ModelSettings, ranks: Ranks) -> Construction:
    """Return the small model of the orbitals that `settings` select."""
    library = shell_library(projections.source, settings) if projections.source else None
    start, run = starting_projections(projections, library, settings, ranks), projections.run
    bands = projected_bands(start, make_sampling(run), settings.window)
    orbitals = wannier_orbitals(bands.basis, run.structure)
    selection = select_states(
        settings.orbitals,
        orbitals,
        run.structure,
        run.spin,
        settings.axes,
        "orbitals",
        shell_preference(bands, settings),
    )
    if selection.channel is not None or np.sum([o.spin or 0.0 for o in selection.orbitals]) != 0:
        raise InputError("orbitals", "a model has both spins", "Leave up and down out")
    return small_model(bands, selection, settings, projections.source)
