"""From projections and `orbitals` to a small model."""

import numpy as np

from qe_paoflow.building.basis_source import starting_projections
from qe_paoflow.building.projected_bands import projected_bands
from qe_paoflow.building.sampling import make_sampling
from qe_paoflow.building.small.assembly import assemble_small_model, small_candidates, small_gauges
from qe_paoflow.building.small.checks import small_model_advice
from qe_paoflow.building.small.chosen_bands import shell_preference
from qe_paoflow.building.small.report import scheme_line
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.projection.choose_basis import shell_library
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.selected_weights import wannier_orbitals
from qe_paoflow.selection.states import select_states
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.mpi import Team


def construct_small(
    projections: Projections, settings: ModelSettings, team: Team
) -> tuple[Model, str, dict[int, Real]]:
    """The model, its scheme in words, and the local axes [3, 3] by atom."""
    library = shell_library(projections.source, settings) if projections.source else None
    start, run = starting_projections(projections, library, settings, team), projections.run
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
    candidates = small_candidates(bands, selection, settings)
    model = assemble_small_model(bands, candidates, settings)
    for line in small_model_advice(model, candidates, run, settings):
        notify(line)
    if settings.operators:
        from qe_paoflow.building.operators.passes import source_sweep, with_operators

        model = with_operators(model, small_gauges(bands, candidates), source_sweep(projections, team))
    scheme = scheme_line([c.scheme for c in candidates], len(model.orbitals), len(bands.window.skipped))
    return model, scheme, selection.frames
