"""Surface spectra against closed forms, and against thick slabs that are built here from the hoppings."""

import numpy as np
import pytest
from lattice_models import cubic_insulator, dimerised_chain, fu_kane_mele, haldane, in_other_cell, kane_mele

from qe_paoflow import InputError, Notice, model_from_hoppings, surface_spectrum
from qe_paoflow.support.units import BOHR

pytestmark = pytest.mark.filterwarnings("error::qe_paoflow.Notice")


def slab_spectrum(model, result, index, cells):
    """Return A(E) on the top of a slab: every orbital between two heights, and every hopping between two of them."""
    miller = np.array(result.plane.miller)
    heights = model.sites @ np.linalg.inv(model.structure.cell) @ miller
    top = result.terminations[result.termination - 1].height
    first_plane = np.ceil(top - heights).astype(int) - 1  # of each orbital's highest copy under the cut
    k = result.kpoints[index] @ model.structure.cell.T * BOHR / (2 * np.pi)
    size = len(heights)
    matrix = np.zeros((cells, size, cells, size), complex)
    for vector, term in zip(model.hoppings.vectors, model.hoppings.terms[0], strict=True):
        for i, j in zip(*np.nonzero(term), strict=True):
            rows = np.arange(cells)
            columns = first_plane[j] - (first_plane[i] - rows + miller @ vector)
            inside = (columns >= 0) & (columns < cells)
            matrix[rows[inside], i, columns[inside], j] += term[i, j] * np.exp(2j * np.pi * k @ vector)
    levels, states = np.linalg.eigh(matrix.reshape(cells * size, -1))
    weights = np.sum(np.abs(states[: result.depth * size]) ** 2, axis=0)
    apart = result.fermi_energy + result.energies[:, None] - levels
    return model.spin.degeneracy * (result.width / np.pi / (apart**2 + result.width**2)) @ weights


@pytest.mark.parametrize(
    ("miller", "termination"), [((1, 1, 1), 1), ((1, 1, 1), 2), ((0, -1, 0), 1), ((1, 1, 0), 2), ((2, -1, 1), 1)]
)
def test_the_half_infinite_crystal_equals_a_thick_slab(miller, termination):
    model = fu_kane_mele([1.4, 1, 0.9, 1], mass=0.2)
    result = surface_spectrum(model, miller, width=0.25, emin=-3, emax=3, points=8, termination=termination)
    for index in (1, 5):
        np.testing.assert_allclose(result.spectrum[index], slab_spectrum(model, result, index, 70), rtol=2e-3)


def test_our_own_slab_equals_that_built_here():
    model = kane_mele(0.1, 0.06, 0.05)
    result = surface_spectrum(model, (1, 2, 0), slab=7, points=5)
    np.testing.assert_allclose(result.spectrum[1], slab_spectrum(model, result, 1, 7), rtol=1e-8)
    assert result.levels.shape == (len(result.kpoints), 28) and result.truncation is None


@pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
def test_a_model_from_pw_equals_its_slab_though_its_hoppings_are_cut(model):
    silicon = model("si")
    result = surface_spectrum(silicon, (1, 1, 1), width=0.3, points=4)
    assert result.truncation.cost < 0.0076
    np.testing.assert_allclose(result.spectrum[2], slab_spectrum(silicon, result, 2, 50), rtol=0.02)
    assert np.abs(result.plane.conventional).tolist() == [1, 1, 1]
    assert [round(cut.space / result.plane.spacing, 2) for cut in result.terminations] == [0.75, 0.25]


def test_the_end_of_a_uniform_chain_has_a_semicircular_density():
    chain = model_from_hoppings(np.diag([15, 5, 15]), [[0, 0, 0]], {(0, 1, 0): [[-1]]}, 1)
    result = surface_spectrum(chain, (0, 1, 0), emin=-1.9, emax=1.9, width=1e-3)
    energies = result.energies + result.fermi_energy
    np.testing.assert_allclose(result.spectrum[0], 2 * np.sqrt(4 - energies**2) / (2 * np.pi), atol=1e-3)


def test_only_a_cut_through_the_strong_bond_leaves_an_end_state():
    model = dimerised_chain(1.0, 0.5)
    weights = []
    for termination in (1, 2):
        result = surface_spectrum(model, (1, 0, 0), termination=termination, width=0.01)
        weights.append(np.interp(0, result.energies + result.fermi_energy, result.spectrum[0]) * np.pi * 0.01 / 2)
    # The state falls by (weak / strong)² from cell to cell, and two cells are summed.
    assert weights == pytest.approx([0, 1 - 0.25**2], abs=2e-3)


def test_the_dirac_cone_and_its_spin():
    result = surface_spectrum(cubic_insulator(2), (0, 0, 1), radius=0.15, points=21, width=0.01)
    energies = result.energies + result.fermi_energy
    upper = (energies > 0) & (energies < 0.8)
    for k, spectrum, spin in zip(result.kpoints, result.spectrum, result.spin, strict=True):
        cone = np.linalg.norm(np.sin(4 * k))
        if cone > 0.1:
            peak = spectrum[upper].argmax()
            assert energies[upper][peak] == pytest.approx(cone, abs=0.01)
            polarisation = spin[upper][peak] / spectrum[upper][peak]
            assert abs(np.cross(k / np.linalg.norm(k), polarisation)[2]) == pytest.approx(1, abs=0.02)


def test_a_map_shows_the_cones_contour_with_a_spin_that_winds():
    model = cubic_insulator(2)
    result = surface_spectrum(model, (0, 0, 1), energy=0.4 - model.fermi_energy, radius=0.15, points=21, width=0.03)
    bright = result.spectrum[:, 0] > 0.5 * result.spectrum.max()
    k = result.kpoints[bright]
    np.testing.assert_allclose(np.linalg.norm(np.sin(4 * k), axis=1), 0.4, atol=0.035)
    turning = np.cross(k, result.spin[bright, 0])[:, 2]
    assert bright.sum() > 12 and (np.sign(turning) == np.sign(turning[0])).all()


def test_a_chern_insulators_two_edges_carry_one_state_each_in_opposite_ways():
    model = haldane(0.0, np.pi / 2, 0.2)
    slopes = []
    for miller in ((0, 1, 0), (0, -1, 0)):
        result = surface_spectrum(model, miller, points=41)
        energies = result.energies + result.fermi_energy
        above, below = (result.spectrum[:, np.abs(energies - at).argmin()].argmax() for at in (0.4, -0.4))
        # The state crosses zero at the zone's boundary, so its two halves lie at the two ends of the path.
        slopes.append(np.sign(result.kpoints[below, 0] - result.kpoints[above, 0]))
    assert slopes[0] == -slopes[1] != 0


def test_the_spectrum_does_not_depend_on_the_cell_that_names_the_plane():
    model = fu_kane_mele([1.4, 1, 1, 1])
    matrix = np.array([[0, 1, 0], [1, 0, 0], [1, 2, 1]])
    first = surface_spectrum(model, (2, 2, 2), points=6)
    second = surface_spectrum(in_other_cell(model, matrix), matrix @ (1, 1, 1), points=6)
    np.testing.assert_allclose(first.plane.normal, np.ones(3) / np.sqrt(3), atol=1e-9)
    np.testing.assert_allclose(second.plane.normal, first.plane.normal, atol=1e-9)
    np.testing.assert_allclose(second.spectrum, first.spectrum, rtol=1e-5)
    assert list(first.path.corners.values()) == ["M", "Γ", "K", "M"]


def test_the_cost_of_a_cut_is_the_shift_of_the_bands():
    """Dropping a hopping t to the second neighbour moves a chain's band by up to 2t."""
    chain = model_from_hoppings(np.diag([5, 15, 15]), [[0, 0, 0]], {(1, 0, 0): [[-1]], (2, 0, 0): [[0.05]]}, 1)
    with pytest.warns(Notice, match="moves the bulk bands by up to 100 meV"):
        result = surface_spectrum(chain, (1, 0, 0), thickness=1, emin=-3, emax=3)
    assert result.truncation.cost == pytest.approx(0.1)
    assert surface_spectrum(chain, (1, 0, 0)).truncation.thickness == 2


@pytest.mark.parametrize(
    ("miller", "choices", "message"),
    [
        ((0, 0, 0), {}, "not all 0"),
        ((1, 0.5, 0), {}, "whole numbers"),
        ((0, 0, 1), {}, "does not repeat along a3"),
        ((1, 0, 0), {"termination": 3}, "Give 1 for X outermost"),
        ((1, 0, 0), {"energy": 0.0}, "needs the surface of a crystal"),
        ((1, 0, 0), {"emin": 1, "emax": 0}, "more than emin"),
        ((1, 0, 0), {"slab": 5000}, "pass the limit"),
        ((1, 0, 0), {"slab": 5, "thickness": 2}, "no effect"),
        ((1, 0, 0), {"width": 1e-5}, "pass the limit"),
    ],
)
def test_impossible_requests_are_refused(miller, choices, message):
    with pytest.raises(InputError, match=message):
        surface_spectrum(kane_mele(0, 0.06), miller, **choices)
