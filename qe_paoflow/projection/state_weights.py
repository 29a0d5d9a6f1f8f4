"""The weights that PDOS and charges are summed from."""

import numpy as np

from qe_paoflow.crystal.run import Run
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.projection.symmetrise import symmetrised_weights
from qe_paoflow.support.arrays import Complex, Real


def state_weights(coefficients: Complex, basis: Basis, run: Run, symmetrise: bool, axes: str) -> Real:
    """Return the weights |B|² [spin, k, orbital, band] of the projections B, which are `coefficients`.

    With `symmetrise` they are averaged over the crystal's operations. `axes` is the user's text for local axes, such as
    "Cu: neighbours", in which the harmonics are then taken; it is empty for the cell's axes.
    """
    if axes:
        from qe_paoflow.projection.selected_weights import weights_in_frames
        from qe_paoflow.selection.axes import local_axes

        return weights_in_frames(coefficients, basis, run, local_axes(axes, run.structure), symmetrise)
    return symmetrised_weights(coefficients, basis, run) if symmetrise else np.abs(coefficients) ** 2
