"""What a model's states are on pw.x's own orbitals.

A model's state has the weight 1 on its basis, however little of it pw.x's orbitals hold, and orthogonalising
added functions takes weight from the others. T(k) = B(k) U(k)† undoes both: it takes a state's coefficients in the
model to its Löwdin amplitudes on the first basis. It is as smooth in k as H is.
"""

from dataclasses import replace

import numpy as np

from qe_paoflow.building.gauge import on_all_bands
from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.search.candidate import Candidate
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.shells import wannier_convention
from qe_paoflow.support.batches import adjoint

FAITHFUL = 0.7  # a first basis on which every state of the window projects this well speaks for itself
LARGEST = 600  # orbitals: T has no short range that would keep it small in a large cell


def character(candidate: Candidate, first: ProjectedBands) -> LatticeSum | Samples | None:
    """T in the model's order and signs, with rows of zeros for the added functions. None where it is not needed."""
    bands, species = candidate.bands, first.run.structure.species
    faithful = bands is first and first.lowest_projectability(min(candidate.trusted, first.window.limit)) > FAITHFUL
    if faithful or bands.basis.size > LARGEST:
        return None
    places = {orbital: index for index, orbital in enumerate(bands.basis.orbitals(bands.run.structure.species))}
    own, count = [places[orbital] for orbital in first.basis.orbitals(species)], first.run.bands.count
    b = on_all_bands(first.b, first.band_index, count)
    # As the rows of a square matrix, T turns under the crystal's operations as H does.
    square = np.zeros(candidate.matrices.shape, complex)
    square[:, :, own] = b @ adjoint(on_all_bands(candidate.rotation.columns, bands.band_index, count))
    return bands.function_of_k(square).reordered(*wannier_convention(bands.basis))


def with_character(model: Model, plain: Candidate, transformed: Candidate, first: ProjectedBands) -> Model:
    """For the model that the two candidates make."""
    own = character(plain, first)
    interpolator = replace(model.interpolator, character=own if transformed is plain else character(transformed, first))
    return replace(model, plain=replace(model.plain, character=own), interpolator=interpolator)
