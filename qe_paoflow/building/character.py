"""What a model's states are on pw.x's own orbitals.

A state of a model has the weight 1 on the model's basis, however little of it pw.x's orbitals hold. And added functions
take weight from the others when all are made orthogonal. The matrix

    T(k) = B(k) U(k)†

undoes both: it takes the coefficients of a state in the model to its Löwdin amplitudes on the first basis, whose
projections are B. It is as smooth in k as H is, so it is interpolated in the same way.
"""

import numpy as np

from qe_paoflow.building.gauge import on_all_bands
from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.search.errors import Measured
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.orbitals.shells import wannier_convention
from qe_paoflow.support.batches import adjoint

FAITHFUL = 0.7  # a model on the first basis needs no T if every state of its window has this projectability
LARGEST = 600  # orbitals: a larger model gets no T, which has no short range that would keep it small


def compute_character(measured: Measured, first: ProjectedBands) -> LatticeSum | Samples | None:
    """Return T(k) = B(k) U(k)†, which takes a model's eigenvectors to amplitudes on the atoms' own orbitals.

    Fat bands and projected densities need those amplitudes. B are the projections of `first`, the bands on the basis
    that the search started from, and U is the rotation from the bands to the orbitals of the model `measured`.

    T is square, with rows of zeros for the added functions, and has Wannier90's order and signs. The result is None if
    the eigenvectors serve as they are, or if the model is too large.
    """
    candidate = measured.candidate
    bands = candidate.bands
    lowest_projectability = first.lowest_projectability(min(measured.trusted, first.window.limit))
    if (bands is first and lowest_projectability > FAITHFUL) or bands.basis.size > LARGEST:
        return None

    place_in_model = {orbital: index for index, orbital in enumerate(bands.basis.orbitals(bands.run.structure.species))}
    first_rows = [place_in_model[orbital] for orbital in first.basis.orbitals(first.run.structure.species)]
    # The two bases may skip different bands, so both matrices are spread over all of pw.x's.
    b = on_all_bands(first.b, first.band_index, first.run.bands.count)
    u = on_all_bands(candidate.rotation.columns, bands.band_index, first.run.bands.count)

    # As a square matrix, T turns under the crystal's operations as H does.
    square = np.zeros(candidate.matrices.shape, complex)
    square[:, :, first_rows] = b @ adjoint(u)
    return bands.function_of_k(square).reordered(*wannier_convention(bands.basis))
