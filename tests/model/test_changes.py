"""Changing a model, against lattices whose bands are known in closed form."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from cases import GENERAL_K, ROOT

import qe_paoflow as qp
from qe_paoflow.crystal.run import Grid

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
CHAIN = np.diag([2.0, 15.0, 15.0])


def dimerised_chain(strong=1.0, weak=0.6, electrons=2):
    """E = ±|strong + weak exp(ik)|, so the gap is 2 (strong - weak), at the zone's edge."""
    hoppings = {(0, 0, 0): [[0, strong], [strong, 0]], (1, 0, 0): [[0, 0], [weak, 0]]}
    return qp.model_from_hoppings(CHAIN, [[0, 0, 0], [0.9, 0, 0]], hoppings, electrons)


def test_a_chain_has_its_gap_at_the_zone_edge():
    edges = qp.band_edges(dimerised_chain())
    assert edges.gap == pytest.approx(0.8) and edges.gap_uncertainty == 0
    assert abs(edges.valence.k[0]) == 0.5 and edges.fermi_energy == pytest.approx(-0.4)


def test_a_cubic_metal_is_half_full_at_its_band_centre():
    hoppings = {(0, 0, 0): [[0.7]], (1, 0, 0): [[-1]], (0, 1, 0): [[-1]], (0, 0, 1): [[-1]]}
    metal = qp.model_from_hoppings(3 * np.eye(3), [[0, 0, 0]], hoppings, 1)
    assert metal.edges.gap == 0 and metal.fermi_energy == pytest.approx(0.7, abs=2e-3)


def test_a_new_hamiltonian_renews_the_edges():
    changed = dimerised_chain().with_hamiltonian(dimerised_chain(1.5).hoppings)
    for plain in (False, True):
        assert qp.band_edges(changed, plain).gap == pytest.approx(1.8)
    assert changed.fermi_energy == pytest.approx(-0.9) and changed.accuracy.deviation == pytest.approx(0.5)


def test_a_new_hamiltonian_takes_the_interpolator_and_the_symmetry_with_it(model):
    si = model("si")
    terms = si.hoppings.terms.copy()
    terms[:, ~si.hoppings.vectors.any(axis=1)] += np.eye(len(si.orbitals))
    raised = si.with_hamiltonian(qp.LatticeSum(si.hoppings.vectors, terms))
    assert raised.symmetry is None and raised.magnetic is False
    np.testing.assert_allclose(raised.bands().eigenvalues(GENERAL_K), si.eigenvalues(GENERAL_K) + 1, atol=1e-9)
    assert raised.fermi_energy == pytest.approx(si.fermi_energy + 1, abs=1e-3)
    assert raised.accuracy.trusted == pytest.approx(si.accuracy.trusted + 1, abs=1e-3)


def test_a_cut_model_has_the_gap_of_its_own_hoppings(model):
    cut, _ = qp.cut_hoppings(model("si"), 0.008)
    energies = cut.eigenvalues(np.vstack([Grid((8, 8, 8)).points, np.linspace([0, 0, 0], [0.5, 0, 0.5], 200)]))[0]
    assert abs(cut.edges.gap - model("si").edges.gap) > 0.01
    assert cut.edges.gap == pytest.approx(energies[:, 4].min() - energies[:, 3].max(), abs=2e-3)
    assert cut.fermi_energy == pytest.approx(energies[:, 3].max(), abs=2e-3)
    with pytest.warns(qp.Notice, match="moves the bands"):
        assert qp.cut_hoppings(model("si"), 0.02)[0].edges.gap == 0  # here the bands overlap


def test_a_scissor_moves_the_conduction_band_and_keeps_the_dipoles(tmp_path):
    chain = dimerised_chain()
    opened = chain.with_scissor(gap=2.0)
    before, after = chain.eigenvalues(GENERAL_K), opened.eigenvalues(GENERAL_K)
    np.testing.assert_allclose(after - before, np.broadcast_to([0, 1.2], before.shape), atol=1e-12)
    np.testing.assert_allclose(np.linalg.eigvalsh(opened.hamiltonian(GENERAL_K)), after, atol=1e-12)
    old, new = chain.velocities(GENERAL_K)[0, :, 0], opened.velocities(GENERAL_K)[0, :, 0]
    np.testing.assert_allclose(new[:, 0, 1] / np.diff(after)[0, :, 0], old[:, 0, 1] / np.diff(before)[0, :, 0])
    np.testing.assert_allclose(new[:, 1, 1], old[:, 1, 1])
    qp.save_model(opened, tmp_path / "m.h5")
    np.testing.assert_allclose(qp.load_model(tmp_path / "m.h5").eigenvalues(GENERAL_K), after)
    assert qp.band_edges(chain.with_scissor(shift=-0.7)).gap == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        (lambda: dimerised_chain(electrons=1).with_scissor(1.0), "no gap"),
        (lambda: dimerised_chain(weak=1.0).with_scissor(1.0), "no gap"),
        (lambda: dimerised_chain(electrons=4).with_scissor(1.0), "no conduction band"),
        (lambda: dimerised_chain().with_scissor(-0.9), "open"),
        (lambda: dimerised_chain().with_scissor(1.0, 2.0), "both"),
        (lambda: dimerised_chain().with_scissor(1.0).hoppings, "scissor"),
        (lambda: dimerised_chain(electrons=5), "from 0 to 4"),
        (lambda: qp.model_from_hoppings(CHAIN, [[0, 0, 0]], {(0, 0, 0): [[1j]]}, 1), "Hermitian"),
    ],
)
def test_bad_changes_are_refused(slip, words):
    with pytest.raises(qp.InputError, match=words):
        slip()


def test_weights_of_a_grown_basis_are_the_projections(projections):
    al = projections("al_tetra")
    grown = qp.build_hamiltonian(al, window=12.0)
    for bands in (grown.bands(), grown.bands(plain=True)):
        weights = bands.orbital_weights(al.kpoints, "Al: p")
        exact = al.weights[:, :, [orbital.l == 1 for orbital in al.orbitals]].sum(axis=2)
        occupied = al.energies < al.fermi_energy
        ours = (weights[..., :4] * occupied[..., :4]).sum(axis=2)
        theirs = (exact * occupied).sum(axis=2)
        assert bands.character is not None
        assert ours @ al.run.bands.weights == pytest.approx(theirs @ al.run.bands.weights, rel=0.02)
        each = bands.orbital_weights(al.kpoints)
        np.testing.assert_allclose(each[:, :, [o.l == 1 for o in bands.orbitals]].sum(axis=2), weights, atol=1e-12)


def test_the_released_fields_can_still_be_replaced_and_pickled(model):
    si = model("si_small")
    larger = replace(si, structure=replace(si.structure, cell=2 * si.structure.cell), fermi_energy=1.0, symmetry=None)
    assert larger.structure.volume == pytest.approx(8 * si.structure.volume)
    assert larger.fermi_energy == 1 and larger.symmetry is None and larger.interpolator.structure is larger.structure
    np.testing.assert_equal(pickle.loads(pickle.dumps(si)).eigenvalues(GENERAL_K), si.eigenvalues(GENERAL_K))


def test_onsite_shifts_open_the_gap_of_a_uniform_chain():
    """With ±Δ on the two sites, E = ±sqrt(Δ² + |t(k)|²)."""
    uniform = dimerised_chain(weak=1.0)
    for shifts in ({"1": 0.3, "2": -0.3}, [0.3, -0.3]):
        assert qp.band_edges(qp.add_onsite_shifts(uniform, shifts)).gap == pytest.approx(0.6)


def test_shifting_every_atom_moves_all_bands_alike(model):
    si = model("si")
    raised = qp.add_onsite_shifts(si, {"Si": 0.5})
    np.testing.assert_allclose(raised.eigenvalues(GENERAL_K), si.eigenvalues(GENERAL_K) + 0.5, atol=1e-9)


@pytest.mark.parametrize("field", [(0, 0, 0.13), (0.05, 0.12, 0)])
def test_a_zeeman_field_splits_every_level_by_twice_its_size(field):
    chain = dimerised_chain()
    split = qp.add_zeeman_field(chain, field)
    levels = chain.eigenvalues(GENERAL_K)[0]
    expected = np.sort(np.hstack([levels - 0.13, levels + 0.13]))
    np.testing.assert_allclose(np.sort(np.hstack(split.eigenvalues(GENERAL_K))), expected, atol=1e-12)
    assert split.electrons == pytest.approx(2) and split.edges.gap == pytest.approx(0.8 - 0.26)
    assert split.spin.spinors == split.magnetic == (field[2] == 0)
    undone = qp.add_zeeman_field(split, -np.array(field))
    assert undone.edges.gap == pytest.approx(0.8) and not undone.magnetic


def test_a_staggered_field_makes_an_antiferromagnetic_insulator():
    one_way = qp.add_zeeman_field(dimerised_chain(weak=1.0), (0.2, 0, 0), select="1")
    assert qp.add_zeeman_field(one_way, (-0.2, 0, 0), select="2").edges.gap == pytest.approx(0.4)


def test_a_strong_field_moves_electrons_to_the_other_spin():
    """Each channel of the chain spans ±1.6 eV, so a splitting of 4 eV leaves spin up empty."""
    polarised = qp.add_zeeman_field(dimerised_chain(), (0, 0, 2.0))
    assert polarised.plain.electrons == pytest.approx([0, 2]) and polarised.edges.gap == pytest.approx(0.8)


@pytest.mark.extras
def test_the_table_of_hoppings_goes_into_pandas():
    import pandas as pd

    table = pd.DataFrame(qp.hopping_table(dimerised_chain()))
    assert table["distance_angstrom"].tolist() == pytest.approx([0.9, 1.1]) and table["count"].tolist() == [2, 2]
    assert table["magnitude"].tolist() == [1.0, 0.6] and table["first_name"][0] == "X #1 s"


def test_bands_blames_a_cut_and_not_the_grid(model, command):
    cut, _ = qp.cut_hoppings(model("si"), 1.0)
    qp.save_model(cut, "si_model.h5")
    qp.write_wannier90(cut, "si")
    words = command("bands", "si_hr.dat", "--points", 10).succeeded().words
    assert "hopping_cutoff" in words and "grid" not in words


def test_time_reversal_survives_a_shift_and_not_the_weakest_field(model):
    si = model("si_soc_paw")
    assert qp.add_onsite_shifts(si, {"1": 0.1}).magnetic is False
    assert qp.add_zeeman_field(si, [1e-6, 0, 0]).magnetic is True


def test_a_scissor_is_refused_where_a_coarse_grid_lets_the_bands_overlap():
    with pytest.raises(qp.InputError, match="coarse"):
        qp.load_model(ROOT / "tests/formats/model_3.h5").with_scissor(0.5)
