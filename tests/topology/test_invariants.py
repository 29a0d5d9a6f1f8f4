"""Topological numbers against the phase diagrams of the papers that introduced them."""

from itertools import product

import numpy as np
import pytest
from lattice_models import (
    HONEYCOMB,
    SUBLATTICES,
    cubic_insulator,
    dimerised_chain,
    fu_kane_mele,
    haldane,
    haldane_hoppings,
    in_other_cell,
    kane_mele,
    kane_mele_hoppings,
    stacked_chern,
)
from scipy.linalg import block_diag

from qe_paoflow import InputError, Notice, compute_topology, model_from_hoppings

pytestmark = pytest.mark.filterwarnings("error::qe_paoflow.Notice")
ROOT_27 = 3 * np.sqrt(3)


def chern_by_kubo(model, count=36):
    """C = (1/2π) ∫ Ω_xy d²k of a layer's lowest band, with Ω = -2 Im ⟨0|∂_x H|1⟩⟨1|∂_y H|0⟩ / (E₁ - E₀)²."""
    k = np.indices((count, count, 1)).reshape(3, -1).T / count
    energies, states = (array[0] for array in model.eigenstates(k))
    vectors = model.hoppings.vectors
    factors = 1j * (vectors @ model.structure.cell).T[:2, None] * np.exp(2j * np.pi * k @ vectors.T)
    along_x, along_y = states.conj().swapaxes(1, 2) @ np.tensordot(factors, model.hoppings.terms[0], 1) @ states
    curvature = -2 * (along_x[:, 0, 1] * along_y[:, 1, 0]).imag / np.diff(energies)[:, 0] ** 2
    return curvature.mean() * np.linalg.norm(np.cross(*model.structure.reciprocal[:2])) / (2 * np.pi)


@pytest.mark.parametrize("phase", [-2.5, -0.9, 0.4, np.pi / 2])
def test_haldanes_phase_diagram(phase):
    boundary = ROOT_27 * 0.1 * abs(np.sin(phase))
    inside = round(chern_by_kubo(haldane(0, phase)))
    assert abs(inside) == 1
    for share in (-1.3, -0.99, 0, 0.99, 1.01):
        result = compute_topology(haldane(share * boundary, phase))
        assert result.chern == (inside if abs(share) < 1 else 0,) and result.z2 is None
        assert result.direct_gap.gap <= 2 * abs(abs(share) - 1) * boundary + 1e-6
        assert (result.parities is not None) == (share == 0)


def test_the_upper_band_has_the_opposite_chern_number():
    model = haldane(0.1, 1.0)
    assert compute_topology(model, bands=[2]).chern == (-compute_topology(model).chern[0],) != (0,)


@pytest.mark.parametrize(("share", "rashba"), [(0, 0), (0.99, 0), (1.01, 0), (0.3, 0.05), (1.4, 0.05)])
def test_kane_and_meles_phase_diagram(share, rashba):
    result = compute_topology(kane_mele(share * ROOT_27 * 0.06, 0.06, rashba))
    assert result.z2 == (int(share < 1),) and result.chern == (0,) and result.kind == "layer"
    assert (result.parities is not None) == (share == 0)


@pytest.mark.parametrize(("mass", "expected"), [(0.0, 1), (3e-4, 1), (2e-3, 0)])
def test_a_gap_of_a_millivolt_between_the_points_of_any_mesh(mass, expected):
    """Unequal bonds move the cones off K. Spin-orbit coupling gives them a mass near 3√3 λ = 1e-3."""
    result = compute_topology(kane_mele(mass, 2e-4, bonds=(1, 1.13, 0.94)))
    assert result.z2 == (expected,) and result.direct_gap.gap < 2.5e-3


def parity_formula(bonds):
    """Fu and Kane, Phys. Rev. B 76, 045302 (2007): in diamond δ is the sign of t₀ + Σ t_i cos(k·a_i)."""
    points = np.array(list(product((0, 1), repeat=3)))
    odd = bonds[0] + (-1) ** points @ bonds[1:] < 0
    return (odd.sum() % 2, *(odd[points[:, axis] == 1].sum() % 2 for axis in range(3)))


@pytest.mark.parametrize(("bond", "strength"), [*product(range(4), (0.6, 1.4)), (0, 3.5)])
def test_fu_kane_and_meles_phase_diagram(bond, strength):
    bonds = np.where(np.arange(4) == bond, strength, 1)
    result = compute_topology(fu_kane_mele(bonds))
    assert result.z2 == parity_formula(bonds) and result.parities is not None
    assert result.z2[0] == (1 < strength < 3)


def test_the_indices_survive_without_inversion_and_follow_the_cell():
    model = fu_kane_mele([1.4, 1, 1, 1], mass=0.1)
    result = compute_topology(model)
    assert result.z2 == (1, 1, 1, 1) and result.parities is None
    # The weak indices are the crystal coordinates of a reciprocal vector, ν_i = G·a_i / 2π.
    assert compute_topology(in_other_cell(model, [[1, 0, 0], [-1, 1, 0], [1, 1, 1]])).z2 == (1, 1, 0, 1)


@pytest.mark.parametrize("order", [(1, 2, 0), (2, 0, 1), (1, 0, 2), (0, 2, 1)])
def test_a_layer_along_any_axes_has_the_chern_number_about_its_normal(order):
    model = haldane(0.1, 1.0)
    result = compute_topology(in_other_cell(model, np.eye(3, dtype=int)[list(order)]))
    assert result.chern == (round(chern_by_kubo(model)),) and order.index(2) not in result.axes


def test_a_layer_across_the_cells_boundary_is_still_a_layer():
    hoppings = {}
    for (a, b, _), term in haldane_hoppings(0.1, 1.0).items():
        hoppings[a, b, 0] = np.diag(np.diag(term))
        hoppings[a, b, -1] = np.triu(term, 1)
        hoppings[a, b, 1] = np.tril(term, -1)
    result = compute_topology(model_from_hoppings(HONEYCOMB, SUBLATTICES + np.outer([0, 1], HONEYCOMB[2]), hoppings, 2))
    assert result.chern == compute_topology(haldane(0.1, 1.0)).chern


def test_a_semimetal_with_a_direct_gap_has_numbers_and_is_named():
    result = compute_topology(cubic_insulator(2, tilt=1.5))
    assert result.z2 == (1, 0, 0, 0) and result.indirect_gap < 0 and "no insulator" in result.remarks[0]


def test_a_stack_of_chern_layers():
    result = compute_topology(stacked_chern(1.0))
    assert np.abs(result.chern).tolist() == [0, 0, 1] and result.z2 is None


@pytest.mark.parametrize("mass", [2.2, 2.499])
def test_weyl_points_between_the_grids_points_are_found(mass):
    """At 2.499 they are 0.02 apart, and every plane of the invariants is gapped and trivial."""
    shift = np.array([0.037, 0.21, 0.135])
    with pytest.warns(Notice, match="gapless"):
        result = compute_topology(stacked_chern(mass, shift))
    assert result.z2 is None and result.chern is None
    height = np.arccos(2 * (mass - 2)) / (2 * np.pi)
    np.testing.assert_allclose(np.abs(result.touchings[0].k - shift), [0, 0, height], atol=1e-3)


def test_strained_graphene_is_gapless_where_its_bonds_close_a_triangle():
    with pytest.warns(Notice, match="gapless"):
        result = compute_topology(kane_mele(0, 0, bonds=(1, 1.13, 0.94)))
    k = 2 * np.pi * np.array(result.touchings[0].k)
    assert abs(1 + 1.13 * np.exp(-1j * k[0]) + 0.94 * np.exp(1j * k[1])) < 1e-4 and result.z2 is None


def test_deep_atomic_levels_are_left_out_but_a_deep_topological_band_is_not():
    def with_deep(deep):
        upper = kane_mele_hoppings(1.0, 0.06)
        hoppings = {cell: block_diag(deep.get(cell, np.zeros((4, 4))), term) for cell, term in upper.items()}
        return model_from_hoppings(HONEYCOMB, np.tile(SUBLATTICES.repeat(2, axis=0), (2, 1)), hoppings, 4, spinors=True)

    levels = {(0, 0, 0): np.diag([-20, -20, 20, 20])}
    result = compute_topology(with_deep(levels))
    assert result.z2 == (0,) and result.atomic_levels == (2,) and result.bands == (range(3, 5),)

    # Two bands with Z2 = 1, from -30 to -10 eV
    result = compute_topology(with_deep({cell: 10 * term for cell, term in kane_mele_hoppings(0, 0.2).items()}))
    assert result.z2 == (1,) and result.atomic_levels == (0,)


def test_collinear_channels_are_counted_one_by_one():
    def collinear(up, down):
        return model_from_hoppings(HONEYCOMB, SUBLATTICES, {cell: [up[cell], down[cell]] for cell in up}, 2)

    (chern,) = compute_topology(haldane(0, 1.0)).chern
    magnet = compute_topology(collinear(haldane_hoppings(0, 1.0), haldane_hoppings(1.0, 1.0)))
    assert magnet.chern_by_spin == ((chern,), (0,)) and magnet.chern == (chern,) and magnet.z2 is None
    spin_hall = compute_topology(collinear(haldane_hoppings(0, 1.0), haldane_hoppings(0, -1.0)))
    assert spin_hall.chern == (0,) and spin_hall.z2 == (1,)


@pytest.mark.parametrize(("axis", "inside", "centre"), [(0, 1.3, 0.3), (1, 0.7, 0.8), (2, 0.999, 0.8)])
def test_a_chains_electrons_sit_on_its_strong_bond(axis, inside, centre):
    result = compute_topology(dimerised_chain(inside, 1.0, axis))
    assert result.zak_phases == pytest.approx((2 * np.pi * centre,), abs=1e-5)
    assert result.axes == (axis,) and result.parities is not None and result.z2 is None


def test_a_spinless_insulator_is_trivial():
    result = compute_topology(haldane(0.5, 0.0))
    assert result.z2 == (0,) and result.chern == (0,) and result.time_reversal


@pytest.mark.parametrize("bands", [[0, 1], [2, 1], [1, 5], [1, 2, 4], [1.5], [], "1 2"])
def test_impossible_groups_are_refused(bands):
    with pytest.raises(InputError, match="first and the last band"):
        compute_topology(kane_mele(0, 0.06), bands)


def test_metals_and_whole_models_are_refused():
    with pytest.raises(InputError, match="metal"):
        compute_topology(model_from_hoppings(HONEYCOMB, SUBLATTICES, haldane_hoppings(0.1, 1.0), 1.3))
    with pytest.raises(InputError, match="all of its bands"):
        compute_topology(kane_mele(0, 0.06), [1, 4])
    with pytest.raises(InputError, match="periodic in no direction"):
        compute_topology(model_from_hoppings(HONEYCOMB, SUBLATTICES, {(0, 0, 0): np.diag([0, 1])}, 2))
