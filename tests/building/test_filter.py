"""The paper's scheme."""

import numpy as np
import pytest

import qe_paoflow
from qe_paoflow.building.schemes.filter import null_projector

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def levels(found, **settings):
    """[spin, k, M] from the Fermi level."""
    return qe_paoflow.build_hamiltonian(found, "filter", **settings).eigenvalues(found.kpoints) - found.fermi_energy


@pytest.mark.parametrize("name", ["si_small", "water_gamma", "si_us_shifted"])
def test_kept_levels_are_those_of_pw_and_do_not_move_with_kappa(name, projections):
    found = projections(name)
    low, high = (levels(found, threshold=0.9, kappa=kappa) for kappa in (8.0, 50.0))
    np.testing.assert_allclose(low[..., :4], high[..., :4], atol=1e-9)
    np.testing.assert_allclose(low[..., :4], found.energies[..., :4] - found.fermi_energy, atol=5e-3)
    np.testing.assert_allclose(high[..., 4:], 50, atol=1e-9)


def test_the_other_shifts(projections):
    water = projections("water_gamma")
    exact, none = (levels(water, nstates=5, kappa=9.0, shift=shift)[0, 0] for shift in ("exact", "none"))
    np.testing.assert_allclose(np.sort([*exact[:5], 0]), none, atol=1e-9)
    # The fifth state projects poorly and is not normalised, so its level is p E, and p E + κ (1 - p) with 1 - A A†.
    p, energy = water.projectability[0, 0, 4], water.energies[0, 0, 4] - water.fermi_energy
    assert p < 0.85 and exact[4] == pytest.approx(p * energy, abs=0.03)
    approximate = levels(water, nstates=5, kappa=9.0, shift="approximate")[0, 0]
    assert approximate[4] == pytest.approx(p * energy + 9 * (1 - p), abs=0.03)
    np.testing.assert_allclose(qe_paoflow.kappa_dependence(water, 5, [9.0], "approximate")[0], approximate, atol=1e-5)


def test_second_order_gives_most_of_the_level_repulsion(projections):
    water = projections("water_gamma")
    exact = qe_paoflow.kappa_dependence(water, 5, [99.0])[0, :4]
    first = water.energies[0, 0, :4] - water.fermi_energy
    assert np.abs(qe_paoflow.level_repulsion(water, 5)[:4] - exact).max() < 0.1 * np.abs(first - exact).max()


def test_filtering_state_by_state_keeps_more(projections):
    found = projections("si_small")
    by_band, by_state = (
        qe_paoflow.build_hamiltonian(found, threshold=0.85, filter_by=by) for by in ("bands", "states")
    )
    passing = np.sum(found.projectability >= 0.85, axis=2)
    assert by_band.settings.scheme == "filter" and by_band.kept == (4, 4)
    assert by_state.kept == (passing.min(), passing.max())


def test_a_forced_count_does_not_cut_a_degenerate_set(projections):
    found = projections("si_small")
    np.testing.assert_allclose(levels(found, nstates=2, kappa=8.0)[0, 0, 1:4], 0, atol=1e-4)  # the triplet at Γ


def test_dependent_columns_are_revealed():
    a = np.array([[1, 0, 0.6], [0, 1, 0.8], [0, 0, 1e-9]])
    np.testing.assert_allclose(null_projector(a), np.diag([0, 0, 1]), atol=1e-8)


def test_impossible_requests(projections):
    with pytest.raises(qe_paoflow.InputError, match=r"lowest band has a projectability below 0\.9999"):
        levels(projections("si_small"), threshold=0.9999)
    with pytest.raises(qe_paoflow.InputError, match="nbnd=9"):
        levels(projections("si_small"), nstates=9)
