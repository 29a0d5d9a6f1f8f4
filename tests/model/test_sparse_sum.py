"""H(R) held by its elements is the H(R) that is held whole."""

from dataclasses import replace
from functools import cache

import h5py
import numpy as np
import pytest
from cases import GENERAL_K
from large_cells import as_if_large, silicon_54, sparse_model

import qe_paoflow
from qe_paoflow.exports import hr_dat
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.sparse_sum import SparseSum
from qe_paoflow.projection.stored_fields import compute_checksum

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
FIXED = {"scheme": "smooth", "grow_basis": False}


@pytest.fixture(scope="module")
def pair(projections):
    """pair(name) is a plain model and the same one held sparsely."""
    return cache(lambda name: [f(projections(name), **FIXED) for f in (qe_paoflow.build_hamiltonian, sparse_model)])


@pytest.fixture(scope="module")
def supercell(tmp_path_factory):
    return qe_paoflow.project(silicon_54(tmp_path_factory.mktemp("si54")))


@pytest.mark.parametrize("name", ["si_us_shifted", "fe_lsda", "fe_soc", "water_gamma"])
def test_the_sparse_model_is_the_plain_one(name, pair, monkeypatch):
    plain, sparse = pair(name)
    assert type(plain.hoppings) is LatticeSum and plain.settings == replace(sparse.settings, hopping_tolerance=None)
    np.testing.assert_array_equal(sparse.hoppings.vectors, plain.hoppings.vectors)
    np.testing.assert_allclose(sparse.hoppings.terms, plain.hoppings.terms, atol=1e-10)
    k = np.vstack([GENERAL_K, [0.5, 0, -0.5]])
    expected = np.einsum("kr,srij->skij", np.exp(2j * np.pi * k @ plain.hoppings.vectors.T), plain.hoppings.terms)
    for series in plain.hoppings, sparse.hoppings:
        np.testing.assert_allclose(series.at(k), expected, atol=1e-10)
        np.testing.assert_allclose(series.at(k[3:]), expected[:, 3:], atol=1e-10)
        np.testing.assert_allclose((series + series).at(k), 2 * expected, atol=1e-10)
        np.testing.assert_allclose(series.sparse_at(k[0], len(expected) - 1).toarray(), expected[-1, 0], atol=1e-10)
        blocks = series.sparse_terms(len(expected) - 1)
        np.testing.assert_array_equal([blocks[tuple(r)].toarray() for r in series.vectors], series.terms[-1])
    np.testing.assert_allclose(*(m.hoppings.on_plane(0.2, (2, 3)) for m in pair(name)), atol=1e-10)
    monkeypatch.setattr(hr_dat, "CHUNK", 3 * len(plain.orbitals))
    whole = LatticeSum(sparse.hoppings.vectors, sparse.hoppings.terms)
    assert b"".join(hr_dat.hr_dat(sparse.hoppings, -1)) == b"".join(hr_dat.hr_dat(whole, -1))


def test_a_supercell_at_gamma_is_its_primitive_cell_on_a_grid(supercell, projections):
    primitive = projections("si_nosym")
    assert supercell.spilling == pytest.approx(primitive.spilling, abs=1e-8)
    model = sparse_model(supercell)
    levels = np.sort(primitive.energies.ravel())
    levels = levels[levels < model.accuracy.trusted]
    assert len(levels) > 108 and model.hoppings.values.dtype == float and model.interpolator.matrices is model.matrices
    np.testing.assert_allclose(model.eigenvalues([0, 0, 0])[0, 0, : len(levels)], levels, atol=1e-5)
    assert model.hoppings.count < 2 * 216**2  # each pair of orbitals once, but for those half a cell apart


@pytest.mark.parametrize("tolerance", [0.03, 0.5])
def test_dropped_hoppings_move_no_band_by_more_than_is_reported(tolerance, projections):
    whole, trimmed = (sparse_model(projections("si"), hopping_tolerance=t, **FIXED) for t in (0.0, tolerance))
    k = np.vstack([GENERAL_K, np.indices((2, 2, 2)).reshape(3, -1).T / 2])
    for before, after in (whole, trimmed), (whole.interpolator, trimmed.interpolator):
        levels, bound = before.eigenvalues(k), after.accuracy.dropped
        assert after.matrices.count < before.matrices.count and tolerance / 2 < bound <= tolerance
        assert bound / 100 < np.abs(after.eigenvalues(k) - levels)[levels < before.accuracy.trusted].max() <= bound
        assert after.accuracy.deviation == pytest.approx(before.accuracy.deviation + bound)
    top = trimmed.eigenvalues([0, 0, 0])[0, 0, 1:4]
    assert (
        np.ptp(top) < 1e-9 and trimmed.edges.valence.energy >= top[0] - 1e-9 and trimmed.hoppings.values.dtype == float
    )


def test_only_a_large_model_is_trimmed_by_default(model, supercell):
    assert model("si").accuracy.dropped == 0
    with as_if_large():
        large = qe_paoflow.build_hamiltonian(supercell)
    assert 0 < large.accuracy.dropped <= 1e-3 and large.interpolator.accuracy == large.accuracy


def test_a_cutoff_treats_both_forms_alike(pair):
    plain, sparse = pair("fe_lsda")
    expected, shift = qe_paoflow.cut_hoppings(plain, 0.05)
    with as_if_large():
        found, other = qe_paoflow.cut_hoppings(sparse, 0.05)
    assert found.hoppings.count < sparse.hoppings.count and other == pytest.approx(shift)
    np.testing.assert_allclose(found.hoppings.terms, expected.hoppings.terms, atol=1e-10)


def test_it_is_stored_by_its_elements(pair, tmp_path):
    model = pair("fe_lsda")[1]
    qe_paoflow.save_model(model, tmp_path / "m.h5")
    loaded = qe_paoflow.load_model(tmp_path / "m.h5")
    assert isinstance(loaded.hoppings, SparseSum) and loaded.accuracy == model.accuracy
    np.testing.assert_array_equal(loaded.hamiltonian(GENERAL_K), model.hamiltonian(GENERAL_K))
    with h5py.File(tmp_path / "m.h5", "r+") as file:
        file["hamiltonian/starts"][1] = file["hamiltonian/starts"][3]
        file.attrs["checksum"] = compute_checksum(file)
    with pytest.raises(qe_paoflow.InputError, match="starts does not fit"):
        qe_paoflow.load_model(tmp_path / "m.h5")


def test_a_spin_that_is_not_there_is_refused(model):
    with pytest.raises(qe_paoflow.InputError, match="spin"):
        model("si").hoppings.sparse_terms(1)
