"""r(R) and σ(R), against identities and pw.x's own figures."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from cases import GENERAL_K, blocks
from hypothesis import assume, given
from hypothesis import strategies as st

import qe_paoflow
from qe_paoflow.assessment.assess import assess
from qe_paoflow.building.gauge import Gauge
from qe_paoflow.building.operators import passes as operators
from qe_paoflow.building.operators import wave_sums
from qe_paoflow.building.operators.band_elements import BandElements
from qe_paoflow.building.operators.links import Neighbour
from qe_paoflow.building.operators.moments import measure_leakage
from qe_paoflow.building.operators.stencil import make_stencil, shortest_steps
from qe_paoflow.crystal.kgrid import GridMap, full_group, make_star
from qe_paoflow.crystal.run import Grid
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.espresso.wavefunctions import open_wavefunctions
from qe_paoflow.model.observables import between_bands
from qe_paoflow.orbitals.rotations import cartesian_rotations
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.support.mpi import Share

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


@pytest.fixture(scope="module")
def built(projections):
    return cache(lambda name, **more: qe_paoflow.build_hamiltonian(projections(name), operators=True, **more))


@given(st.lists(st.integers(-12, 12), min_size=9, max_size=9), st.tuples(*[st.integers(1, 9)] * 3))
def test_the_stencil_of_any_lattice_gives_x_and_its_square(entries, shape):
    cell = np.reshape(entries, (3, 3)).astype(float)
    assume(abs(np.linalg.det(cell)) > 20)
    structure = Structure(cell, np.zeros((1, 3)), np.zeros(1, int), ("X",), ("X",), 1.0, 0)
    shells = make_stencil(structure, Grid(shape))
    b, weights = np.vstack([s.vectors for s in shells]), np.concatenate([s.weights for s in shells])
    x = 0.1 * np.array([0.3, -0.5, 0.8]) / np.linalg.norm(b, axis=1).max()
    np.testing.assert_allclose(weights * np.sin(b @ x) @ b, x, rtol=2e-5)
    np.testing.assert_allclose(2 * weights @ (1 - np.cos(b @ x)), x @ x, rtol=2e-5)


@pytest.mark.parametrize("name", ["si_us_shifted", "si_soc_paw", "fe_soc", "fe_noncollinear", "o2_gamma_lsda"])
def test_with_no_step_the_bands_are_orthonormal(name, projections):
    elements = BandElements(Sweep(projections(name).source))
    (overlap,) = elements.overlaps(0, 0, [Neighbour(0, 0, (0.0, 0.0, 0.0))], Share(0))
    np.testing.assert_allclose(overlap, np.eye(len(overlap)), atol=2e-5)


@pytest.mark.parametrize("name", ["si_small", "sic_paw_mixed", "si_soc_paw", "sic_soc_mixed", "fe_lsda", "fe_soc"])
def test_velocities_and_spins_turn_with_the_crystal(name, built, projections):
    model, group = built(name), full_group(projections(name).run)
    k = make_star(GENERAL_K[:1], group)[0]
    turns = cartesian_rotations(group.rotations, model.structure.cell)
    low = 2 + 2 * model.spin.spinors  # whole Kramers pairs
    v = model.velocities(k)[..., :low, low : 2 * low]
    tensors = np.einsum("skamn,skbmn->skab", v, v.conj()).real
    np.testing.assert_allclose(tensors, turns @ tensors[:, :1] @ turns.swapaxes(1, 2), atol=1e-4 * tensors.max())
    if model.spin.spinors:
        sigma = between_bands(model.eigenstates(k)[1], model.spin_matrices.at(k))[0, :, :, :low, :low]
        moments, signs = np.einsum("kann->ka", sigma).real, np.linalg.det(turns) * (-1.0) ** group.antiunitary
        np.testing.assert_allclose(moments, signs[:, None] * (turns @ moments[0]), atol=1e-5)


def test_a_reduced_grid_gives_what_the_whole_one_does(built):
    reduced, whole = (built(name, softness=3.0, grow_basis=False) for name in ("si_small", "si_nosym"))
    np.testing.assert_allclose(reduced.position.at(GENERAL_K), whole.position.at(GENERAL_K), atol=2e-3)
    np.testing.assert_allclose(reduced.spreads, whole.spreads, rtol=1e-3)


@pytest.mark.parametrize(("name", "printed"), [("fe_soc", (0, 0, 3.10)), ("fe_noncollinear", (3.44, 0, 0))])
def test_the_spin_matrices_give_the_moment_of_pw_x(name, printed, built, projections):
    """pw.x prints the integral of its magnetisation density, augmentation included."""
    model, bands = built(name), projections(name).run.bands
    sigma = between_bands(model.eigenstates(bands.kpoints)[1], model.spin_matrices.at(bands.kpoints))[0]
    count = min(bands.count, len(model.orbitals))
    moment = np.einsum("kn,kann->a", bands.charges[0, :, :count], sigma[..., :count, :count]).real
    assert moment[np.argmax(printed)] == pytest.approx(max(printed), abs=0.01)


def test_band_velocities_are_the_slopes(built):
    model, step = built("fe_soc"), 1e-6
    moved = GENERAL_K[:1] + step * np.linalg.inv(model.structure.reciprocal)
    slopes = (model.eigenvalues(moved) - model.eigenvalues(GENERAL_K[:1]))[0] / step
    v = model.velocities(GENERAL_K[:1])[0, 0]
    np.testing.assert_allclose(np.einsum("ann->an", v), slopes, atol=5e-3)
    np.testing.assert_allclose(v, v.conj().swapaxes(1, 2), atol=1e-9)


@pytest.mark.parametrize("name", ["water_gamma", "si_soc_paw"])
def test_small_blocks_of_plane_waves_change_nothing(name, built, projections, monkeypatch):
    monkeypatch.setattr(wave_sums, "BLOCK_BYTES", 30000)
    blocked = qe_paoflow.build_hamiltonian(projections(name), operators=True)
    np.testing.assert_allclose(blocked.position.terms, built(name).position.terms, atol=1e-9)


def test_centres_and_spreads_are_those_of_the_orbitals_in_space(projections, monkeypatch):
    """The bond orbitals of a norm-conserving run without symmetry, summed on a mesh over the grid's supercell."""
    gauges, make = [], operators.position_and_spreads
    monkeypatch.setattr(operators, "position_and_spreads", lambda *given: gauges.extend(given[1]) or make(*given))
    found = projections("si_nosym")
    model = qe_paoflow.build_hamiltonian(found, orbitals="bonds: Si-Si", operators=True)
    coefficients, cell = np.zeros((48, 48, 48), complex), 3 * model.structure.cell
    gauge, group = gauges[0], full_group(found.run)
    for row, k, op in zip(gauge.rotation[0, :, 0], gauge.mapping.source, gauge.mapping.operation, strict=True):
        with open_wavefunctions(found.source, 0, k) as file:
            q = np.rint(3 * (file.miller.T + found.kpoints[k])).astype(int)
            waves = file.read(0, len(q))
        q, waves = (-q, waves.conj()) if group.antiunitary[op] else (q, waves)
        coefficients[tuple(q.T)] = row.conj() @ waves
    density = np.abs(np.fft.ifftn(coefficients).ravel()) ** 2
    x = Grid((48, 48, 48)).points - model.sites[0] @ np.linalg.inv(cell)
    images = ((x - x.round())[:, None] + Grid((3, 3, 3)).points * 3 - 1) @ cell
    squares = np.sum(images**2, axis=2).min(axis=1)
    # The series for x² falls short near the boundary of the supercell, which on this grid the tails reach.
    assert 0.95 < model.spreads[0, 0] / (density @ squares / density.sum()) < 1
    np.testing.assert_allclose(model.centres[0], model.sites, atol=2e-3)


def test_the_operators_are_stored_and_outlive_a_cut(built, tmp_path):
    model = qe_paoflow.cut_hoppings(built("fe_soc"), 0.05)[0]
    qe_paoflow.save_model(model, tmp_path / "fe.h5")
    loaded = qe_paoflow.load_model(tmp_path / "fe.h5")
    np.testing.assert_allclose(loaded.velocities(GENERAL_K), model.velocities(GENERAL_K), atol=1e-9)
    np.testing.assert_array_equal(loaded.spin_matrices.terms, model.spin_matrices.terms)
    np.testing.assert_array_equal(loaded.spreads, model.spreads)


def test_the_leakage_of_one_turning_state_is_its_quantum_metric():
    """Two orbitals, of which the bands hold only (cos ka, sin ka). From one point to the next it loses sin² ba."""
    grid = Grid((12, 1, 1))
    angles = 2 * np.pi * grid.points[:, 0]
    whole = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]).transpose(2, 0, 1)[None]
    gauge = Gauge(GridMap(grid, None, None), None, None, np.zeros((2, 3)), whole)
    steps = shortest_steps(5 * np.eye(3), grid)
    lowest = np.tile([1.0, 0.0], (1, 12, 1))
    b = 2 * np.pi / 60
    assert measure_leakage(gauge, lowest, steps) == pytest.approx(0, abs=1e-12)
    assert measure_leakage(replace(gauge, rotation=whole * [1, 0]), lowest, steps) == pytest.approx(
        np.sin(5 * b) ** 2 / b**2
    )


def test_a_stored_model_still_knows_that_its_operator_had_too_few_bands(built, tmp_path):
    """Iron's 18 bands cannot hold its 18 spinors, whose 4p part lies far above. Silicon has no curvature to spoil."""
    qe_paoflow.save_model(built("fe_soc"), tmp_path / "fe.h5")
    assessment = assess(qe_paoflow.load_model(tmp_path / "fe.h5"), "operators")
    assert "Berry curvatures" in assessment.cause and assessment.advice["nbnd"] >= 1.5 * 18
    assert "Berry curvatures" not in assess(built("si_small"), "operators").cause


def test_what_cannot_have_operators_says_why(projections, model):
    with pytest.raises(qe_paoflow.InputError, match="operators=True"):
        model("si_small").velocities(GENERAL_K)
    with pytest.raises(qe_paoflow.InputError, match="no uniform grid"):
        qe_paoflow.build_hamiltonian(projections("si_path"), operators=True)
    with pytest.raises(qe_paoflow.InputError, match="need the wavefunctions"):
        qe_paoflow.build_hamiltonian(replace(projections("si_small"), source=None), operators=True)


def test_the_manual(case):
    case("si_small")
    found = {}
    exec("\n".join(blocks("operators.md", "python")), found)
    np.testing.assert_allclose(found["centres"][0, :4].mean(axis=0), 0, atol=1e-4)  # the first atom's s and p
    assert found["r"].shape[2:] == found["v"].shape[2:] and Path("si_tb.dat").exists()
