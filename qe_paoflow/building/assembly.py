"""The last step for full and small models alike: from a Hamiltonian and the facts of its run to a Model."""

from dataclasses import replace

import numpy as np

from qe_paoflow.building.sampling import Sampling
from qe_paoflow.crystal.kgrid import grid_index
from qe_paoflow.crystal.run import Run
from qe_paoflow.crystal.structure import Symmetry
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.edges import with_edges
from qe_paoflow.model.extrema import BandEdges
from qe_paoflow.model.provenance import OffGridBands, Provenance
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.zone import Zone


def model_of_run(
    run: Run,
    sampling: Sampling | None,
    plain: ModelBands,
    interpolator: ModelBands,
    symmetry: Symmetry,
    provenance: Provenance,
) -> Model:
    """Return the model with these parts, and with the Fermi level and the band edges of its own bands.

    `plain` is the Hamiltonian itself, and `interpolator` gives more accurate bands; they may be one object. `sampling`
    is the run's grid, or None for a band path. `provenance` records how the model was built.
    """
    zone = Zone(sampling.mapping.grid if sampling else None, symmetry, run.magnetic)
    provenance = replace(provenance, off_grid=_bands_without_weight(run, sampling))
    return with_edges(Model(plain, interpolator, zone, provenance=provenance), run.bands)


def unknown_edges(run: Run) -> BandEdges:
    """Return band edges that have only pw.x's Fermi level. They serve until `model_of_run` finds the model's own."""
    return BandEdges(tuple(run.bands.fermi_levels.tolist()))


def _bands_without_weight(run: Run, sampling: Sampling | None) -> OffGridBands | None:
    """Return pw.x's bands at the k-points that it gave no weight, if some of those lie off the grid.

    That is how a run with a hybrid functional gets its band structure.
    """
    weightless = ~run.bands.weighted
    kpoints = run.bands.kpoints[weightless]
    if sampling is None or (grid_index(kpoints, sampling.mapping.grid) >= 0).all():
        return None
    return OffGridBands(kpoints, np.sort(run.bands.energies[:, weightless]))
