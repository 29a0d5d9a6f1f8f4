"""The solver for a few bands, against analytic spectra and the full one."""

import numpy as np
import pytest
from cases import GENERAL_K
from scipy import linalg, sparse

import qe_paoflow
from qe_paoflow.model import shift_invert
from qe_paoflow.model.near_fermi import near_fermi

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def torus(shape, flux):
    """Nearest neighbours on a periodic lattice with a twist, and its levels -2 Σ cos(k + flux)."""
    matrix, levels = sparse.csr_matrix((1, 1)), np.zeros(1)
    for n in shape:
        hop = sparse.csr_matrix(np.roll(np.eye(n), 1, axis=1) * (np.exp(1j * flux) if flux else 1))
        matrix = sparse.kronsum(matrix, -hop - hop.conj().T, "csr")
        levels = np.add.outer(levels, -2 * np.cos(2 * np.pi * np.arange(n) / n + flux)).ravel()
    return matrix, np.sort(levels)


@pytest.mark.parametrize("flux", [0, 0.1])
@pytest.mark.parametrize(("shape", "narrow"), [((150, 4), True), ((8, 8, 10), False)])
@pytest.mark.parametrize("offset", [-5, 2, -12])
def test_degenerate_levels_are_all_found_with_their_numbers(shape, narrow, flux, offset, monkeypatch):
    monkeypatch.setattr(shift_invert, "WORTH", 0)
    monkeypatch.setattr(linalg, "eigh", None)  # the way out must not be needed
    monkeypatch.setattr(shift_invert, "_sparse_factors" if not narrow else "_dense_factors", None)
    matrix, levels = torus(shape, flux)
    first = int(np.sum(levels < -1.31)) + offset
    values, vectors = shift_invert.eigenpairs(matrix, -1.31, first, 10)
    np.testing.assert_allclose(values, levels[first : first + 10], atol=1e-8)
    np.testing.assert_allclose(vectors.conj().T @ matrix @ vectors, np.diag(values), atol=1e-5)


def test_a_shift_on_an_eigenvalue_still_gives_the_levels(monkeypatch):
    monkeypatch.setattr(shift_invert, "WORTH", 0)
    for shape in (100, 4), (6, 8, 8):
        matrix, levels = torus(shape, 0)
        first = int(np.sum(levels < -1e-9)) - 3
        np.testing.assert_allclose(shift_invert.eigenpairs(matrix, 0.0, first, 8)[0], levels[first:][:8], atol=1e-8)
    matrix = sparse.diags(np.arange(400.0), format="csr")
    np.testing.assert_allclose(shift_invert.eigenpairs(matrix, 7.0, 5, 4)[0], [5, 6, 7, 8])


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize(("name", "first"), [("si", (2,)), ("fe_lsda", None)])
def test_the_bands_are_a_slice_of_all(name, first, plain, model):
    whole = model(name) if plain else model(name).interpolator
    few, levels = near_fermi(model(name), 4, plain), whole.eigenvalues(GENERAL_K)
    assert first in (None, few.first)
    energies, vectors = few.eigenstates(GENERAL_K)
    np.testing.assert_allclose(energies, [e[:, n : n + 4] for e, n in zip(levels, few.first, strict=True)], atol=1e-9)
    np.testing.assert_allclose(few.eigenvalues(GENERAL_K), energies)
    images = whole.matrices.at(GENERAL_K) @ vectors
    values = np.sum(vectors.conj() * images, axis=2).real
    np.testing.assert_allclose(images, vectors * values[:, :, None], atol=1e-8)
    np.testing.assert_allclose(whole.transform.energies(values), energies, atol=1e-7)
    low, high = few.complete(energies)
    assert np.sum((levels > low) & (levels < high)) == np.sum((energies > low) & (energies < high))


def test_slips_are_refused(model):
    for given in (model("si"), 0), (model("si"), 2.5), ("si_model.h5", 4), (model("si_path"), 4):
        with pytest.raises(qe_paoflow.InputError):
            near_fermi(*given)
