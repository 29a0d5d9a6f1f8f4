"""The integrator: its Fourier sums, its use of symmetry, its workers and its memory."""

import os
import subprocess
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from espresso import QE_PAOFLOW
from lattices import cubic_band, two_bands
from threadpoolctl import threadpool_limits

import qe_paoflow
from qe_paoflow import compute_response
from qe_paoflow.crystal.run import Grid
from qe_paoflow.response.operators import Operators
from qe_paoflow.response.zone.histogram import Bins, smooth

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def assert_same_tensors(first, second, tolerance):
    for name, tensor in first.tensors.items():
        np.testing.assert_allclose(second.tensors[name], tensor, atol=tolerance * np.abs(tensor).max(), err_msg=name)


def test_the_sums_by_axis_equal_the_whole_sum(model):
    built, shape = model("si_small"), (3, 4, 5)
    indices = np.random.default_rng(0).permutation(np.indices(shape).reshape(3, -1).T)[:40]
    expected = built.hamiltonian(indices / shape)[0]
    operators = Operators(built, 0).fourier_sum()
    visited = []
    for places, matrices in operators.on_grid(shape, indices):
        np.testing.assert_allclose(matrices[:, :, 0], expected[places], atol=1e-11)
        visited += places.tolist()
    assert sorted(visited) == list(range(40))
    np.testing.assert_allclose(next(operators.at(indices / shape))[:, :, 0], expected, atol=1e-11)


def test_a_histogram_keeps_the_sums_of_smooth_functions_and_smoothing_keeps_a_cubic():
    energies = np.random.default_rng(0).uniform(-1, 1, 50)
    bins = Bins.covering(-1, 1, 0.01)
    histogram = bins.collect(energies, np.ones((50, 1)))[:, 0]
    assert histogram @ np.exp(bins.energies) == pytest.approx(np.exp(energies).sum(), rel=1e-9)
    cubic = bins.energies**3 - bins.energies**2
    widths = 15 * np.clip(0.9 - np.abs(bins.energies), 0, 1)
    np.testing.assert_allclose(smooth(cubic, widths), cubic, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "quantity", "grid"),
    [
        ("fe_soc", "ahc", (5, 5, 5)),
        ("fe_soc", "optics", (5, 5, 5)),
        ("fe_soc", "shc", (3, 3, 5)),
        ("fe_soc", "ohc", (5, 5, 5)),
        ("fe_soc", "transport", (5, 5, 5)),
    ],
)
def test_the_irreducible_points_of_a_magnet_give_the_sum_over_the_whole_grid(name, quantity, grid, with_operators):
    built = with_operators(name)
    choices = {"grid": grid, "temperature": 1000, "emax": 0.5 if quantity != "optics" else None}
    reduced = compute_response(built, quantity, **choices)
    whole = compute_response(replace(built, symmetry=None), quantity, **choices)
    assert reduced.figures["irreducible_kpoints"] < 0.7 * whole.figures["irreducible_kpoints"]
    assert_same_tensors(whole, reduced, 2e-3)  # as far as pw.x's states have the symmetry


def test_threads_and_processes_change_nothing():
    model, choices = two_bands(0.5), {"grid": (50, 50, 50), "emin": 0.4, "emax": 0.6}
    with threadpool_limits(1):
        alone = compute_response(model, "transport", **choices)
    with threadpool_limits(3):
        assert_same_tensors(alone, compute_response(model, "transport", **choices), 1e-10)
    assert_same_tensors(alone, compute_response(model, "transport", processes=2, **choices), 1e-10)


@pytest.mark.mpi
def test_mpi_ranks_share_the_points_and_agree_on_when_to_stop(command):
    qe_paoflow.save_model(two_bands(0.5), "x_model.h5")
    flags = ["--oversubscribe", *(["--allow-run-as-root"] if os.geteuid() == 0 else [])]
    start = ["mpirun", *flags, "-np", "3", *QE_PAOFLOW, "response", "x", "transport"]
    subprocess.run([*start, "--grid", "40", "40", "40", "-o", "ranks"], check=True, timeout=200)
    command("response", "x", "transport", "--grid", 40, 40, 40).succeeded()
    np.testing.assert_allclose(np.loadtxt("ranks.transport.dat"), np.loadtxt("x.transport.dat"), rtol=1e-5, atol=1e-4)
    done = subprocess.run(
        [*start, "--tolerance", "1e-9", "--time-limit", "0.5"], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0 and done.stdout.count("Not converged") == 1


def test_memory_does_not_grow_with_the_grid():
    peaks = []
    for count in (52, 72):
        tracemalloc.start()
        with threadpool_limits(1):
            compute_response(cubic_band(-2.0), "transport", grid=(count,) * 3, emin=-0.1, emax=0.1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_past_its_time_the_refinement_stops_and_says_what_to_ask_for():
    fractions = []
    found = compute_response(two_bands(0.5), "transport", tolerance=1e-6, time_limit=0.01, progress=fractions.append)
    assert found.change > 1e-6 and "Not converged" in found.warnings[0] and "--time-limit" in found.warnings[0]
    assert fractions == sorted(fractions) and fractions[-1] == 1
    assert Grid(found.grid).size < 50**3
