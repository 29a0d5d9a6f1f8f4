"""Thermoelectrics beside those of Wannier90's BoltzWann."""

import numpy as np
import pytest
from postw90 import boltzwann, hand_over

import qe_paoflow

pytestmark = [pytest.mark.live, pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")]


def test_silicon_on_the_same_points(projections, tmp_path):
    """BoltzWann rounds each energy to 0.5 meV, which moves its Boltzmann factor by up to 0.3%."""
    model = hand_over(projections("si_small"), tmp_path, grow_basis=False)
    ours = qe_paoflow.compute_response(
        model, "transport", grid=(11,) * 3, temperature=1000, emin=-0.4, emax=0.8, step=0.4
    )
    for name, values in boltzwann(model, tmp_path, 11, ours.points, 1000).items():
        np.testing.assert_allclose(ours.tensors[name][:, 0, 0], values, rtol=0.005, err_msg=name)
