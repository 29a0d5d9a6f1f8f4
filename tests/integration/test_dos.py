"""Densities of states against analytic answers."""

import numpy as np
import pytest

from qe_paoflow.crystal.run import Grid, Smearing
from qe_paoflow.integration.smearing import EnergyGrid, smeared_dos
from qe_paoflow.integration.tetrahedra import tetrahedralise, tetrahedron_dos
from qe_paoflow.integration.tetrahedron_band import band_dos


@pytest.mark.parametrize("ngauss", [0, 1, 2, -1])
def test_a_smeared_state_integrates_to_one(ngauss):
    dos = smeared_dos(
        np.full((1, 1, 1), 0.123), np.ones((1, 1, 1, 1)), None, EnergyGrid(-2, 0.01, 401), Smearing(ngauss, 0.2)
    )
    assert dos.total.sum() * 0.01 == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(("optimised", "tolerance"), [(False, 0.03), (True, 0.003)])
def test_tetrahedra_count_free_electrons(optimised, tolerance):
    grid, energies = Grid((20, 20, 20)), EnergyGrid(-0.01, 0.0005, 341)
    levels = np.sum(((grid.points + 0.5) % 1 - 0.5) ** 2, axis=1)[None, :, None]
    mesh = tetrahedralise(grid, np.eye(3), np.arange(grid.size), optimised)
    dos = tetrahedron_dos(levels, np.full((1, grid.size, 1, 1), 0.25), mesh, energies, 1, None)
    assert dos.total.sum() * energies.step == pytest.approx(4 / 3 * np.pi * 0.16025**1.5, rel=tolerance)
    np.testing.assert_allclose(dos.projected[:, :, 0], dos.total / 4, atol=1e-9)


def test_each_corner_of_a_tetrahedron_has_a_quarter_and_the_mean_energy_is_right():
    """∫ λ_c = 1/4 and ∫ λ_c ε = (e_c + Σ e) / 20, also when some pieces are too narrow to be summed as cubics."""
    points = np.linspace(-1, 4, 500001)
    for corners in ([0.3, 2.9, 1.1, -0.4], [0.0, 1e-3, 2.0, 2.002], [1.0, 1.0, 1.0, 3.0]):
        weights = band_dos(np.array(corners), np.eye(4), points) * 1e-5
        np.testing.assert_allclose(weights.sum(axis=0), 0.25, atol=2e-5)
        np.testing.assert_allclose(points @ weights, (np.array(corners) + sum(corners)) / 20, atol=5e-5)
