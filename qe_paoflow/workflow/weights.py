"""The weights that PDOS and charges are summed from."""

import numpy as np

from qe_paoflow.basis.shells import Basis
from qe_paoflow.data.arrays import Complex, Real
from qe_paoflow.data.run import Run
from qe_paoflow.projection.symmetrise import symmetrised_weights


def state_weights(coefficients: Complex, basis: Basis, run: Run, symmetrise: bool, axes: str) -> Real:
    """|B|² [spin, k, orbital, band], with real harmonics in the local `axes`, if there are any."""
    if axes:
        from qe_paoflow.selection.axes import local_axes
        from qe_paoflow.selection.weights import weights_in_frames

        return weights_in_frames(coefficients, basis, run, local_axes(axes, run.structure), symmetrise)
    return symmetrised_weights(coefficients, basis, run) if symmetrise else np.abs(coefficients) ** 2
