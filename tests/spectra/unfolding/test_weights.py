"""Spectral weights, from a model and from plane waves."""

from pathlib import Path

import numpy as np
import pytest
from cases import GENERAL_K, ROOT
from drawings import table
from supercells import CUBE, SKEW, cells_within, repeated_model

import qe_paoflow
from qe_paoflow import band_structure, unfolding_card
from qe_paoflow.spectra.unfolding.weights import wave_projectors

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
POINTS = np.vstack([GENERAL_K, [[0, 0, 0], [0.5, 0, 0.5]]])


def at_levels(bands, weights, energies):
    """Weights summed at each of energies [spin, k, band]."""
    return np.sum(weights[:, :, None] * (np.abs(bands.energies[:, :, None] - energies[..., None]) < 1e-6), axis=-1)


@pytest.mark.parametrize("name", ["si_upf_v1", "fe_lsda", "fe_noncollinear", "si_soc_paw"])
def test_a_perfect_supercell_unfolds_to_its_primitive_bands(name, model):
    primitive = model(name)
    expected = band_structure(primitive, POINTS, select="px", plain=True)
    bands = band_structure(repeated_model(primitive, SKEW), POINTS, unfold=SKEW, select="px", plain=True)
    whole = np.ones(expected.energies.shape)
    for ours, theirs in (bands.spectral_weights, whole), (bands.weights["px"], expected.weights["px"]):
        # Levels that are nearly degenerate share their character, so only well separated ones can be compared.
        gaps = np.abs(bands.energies[:, :, None] - expected.energies[..., None])
        clear = ~((gaps > 1e-6) & (gaps < 0.01)).any(axis=-1) | (theirs is whole)
        found, wanted = at_levels(bands, ours, expected.energies), at_levels(expected, theirs, expected.energies)
        assert clear.mean() > 0.3
        np.testing.assert_allclose(found[clear], wanted[clear], atol=1e-6)
    np.testing.assert_allclose(bands.spectral_weights.sum(axis=2), whole.sum(axis=2), atol=1e-9)


def test_the_weights_of_a_state_add_up_to_one(model):
    supercell = repeated_model(model("si_upf_v1"), CUBE)
    terms = supercell.matrices.terms
    terms[:, ~supercell.matrices.vectors.any(axis=1), 2, 2] += 3  # an impurity
    family = (GENERAL_K[0] + cells_within(CUBE.T)) @ np.linalg.inv(CUBE).T
    weights = band_structure(supercell, family, unfold=CUBE, plain=True).spectral_weights
    assert np.any((weights > 0.2) & (weights < 0.8))
    np.testing.assert_allclose(weights.sum(axis=1), 1, atol=1e-9)


def test_unfolded_spin_is_that_of_the_primitive_cell(model):
    expected = band_structure(model("fe_soc"), GENERAL_K, spin="z")
    bands = band_structure(repeated_model(model("fe_soc"), np.diag([2, 1, 1])), GENERAL_K, unfold=True, spin="z")
    found = at_levels(bands, bands.polarisation * bands.spectral_weights, expected.energies)
    np.testing.assert_allclose(found[..., :10], expected.polarisation[..., :10], atol=1e-6)


def test_the_command_writes_rows_of_k_energy_and_weight(model, command):
    si = model("si")
    qe_paoflow.save_model(repeated_model(si, np.diag([2, 1, 1])), "big_model.h5")
    qe_paoflow.save_model(si, "si_model.h5")
    done = command("bands", "big", "--unfold", "--points", 20, "--with", "si", "--data", "drawn.txt", "--dpi", 30)
    assert "2 0 0 0 1 0 0 0 1" in done.succeeded().words
    rows = np.loadtxt("big.unfolded")
    rows = rows[(rows[:, 4] > 1e-6) & (rows[:, 3] < si.fermi_energy + 2)]
    assert np.abs(si.interpolator.eigenvalues(rows[:, :3])[0] - rows[:, 3:4]).min(axis=1).max() < 1e-5
    drawn = table("drawn.txt")
    weights = drawn["spectral weight"][(drawn["run"] == 1) & (drawn["E-EF (eV)"] < 0.1)]
    assert set(weights.round(4)) <= {1, 2, 3} and (drawn["run"] == 2).any()
    old, new = (
        path.read_text().splitlines() for path in (ROOT / "tests/formats/text_1.unfolded", Path("big.unfolded"))
    )
    assert old[0] == new[0] and [len(line.split()) for line in old] == [len(line.split()) for line in new[: len(old)]]


@pytest.mark.parametrize("half_sphere", [False, True])
def test_a_plane_wave_belongs_to_one_point(half_sphere):
    """2 cos(G·r) + 1 in a threefold cell has a third of its weight at each of k = 0, 1/3 and -1/3."""
    miller = np.array([[0, 1, 3, -1], [0, 0, 0, 0], [0, 0, 0, 0]])[:, : 3 if half_sphere else 4]
    waves = np.array([[1, 1, 0, 1], [0, 0, 5j, 0]])[:, : miller.shape[1]]
    shifts = np.array([[0, 0, 0], [1, 0, 0], [-1, 0, 0]])
    found = wave_projectors(lambda a, b: waves[:, a:b], miller, shifts, np.diag([3, 1, 1]), 1, half_sphere)
    np.testing.assert_allclose(np.einsum("snn->ns", found), [[1 / 3] * 3, [1, 0, 0]], atol=1e-12)


def test_the_card_has_each_folded_point_once(model):
    card = unfolding_card(repeated_model(model("si_upf_v1"), np.diag([2, 1, 1])), np.outer(np.arange(5) / 8, [1, 0, 0]))
    head, count, *rows = card.splitlines()
    assert (head, count) == ("K_POINTS crystal", "4")
    np.testing.assert_allclose(np.loadtxt(rows)[:, 0], [0, 0.25, 0.5, -0.25])


def test_a_band_run_of_a_primitive_cell_has_all_its_weight(case, command, projections):
    save = case("si_path")
    Path("card").write_text("K_POINTS crystal_b\n2\n-0.5 -0.5 -0.5 7 ! L\n0 0 0 1 ! G\n")
    command("plot", save, "--unfold", 1, 1, 1, "--path", "card", "--select", "s", "--dpi", 30).succeeded()
    rows = np.loadtxt("si_path.unfolded").reshape(5, 8, 5)
    np.testing.assert_allclose(rows[:, 0, 0], np.linspace(-0.5, 0, 5), atol=1e-7)
    np.testing.assert_allclose(rows[..., 3], projections("si_path").energies[0, :5], atol=1e-6)
    np.testing.assert_allclose(rows[..., 4], 1, atol=1e-7)
