"""The commands topology and surface: their files, their pages in the manual, and models from pw.x and Wannier90."""

import json
import os
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import ROOT, blocks
from lattice_models import (
    HONEYCOMB,
    SUBLATTICES,
    cubic_insulator,
    dimerised_chain,
    fu_kane_mele,
    haldane,
    kane_mele,
    kane_mele_hoppings,
)
from scipy.linalg import block_diag
from scipy.stats import unitary_group
from topology_runs import make_model

import qe_paoflow
from qe_paoflow import compute_topology, save_model, surface_spectrum
from qe_paoflow.topology.report import centres_table
from qe_paoflow.topology.surface.report import surface_table

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def results():
    return json.loads(Path("r.json").read_text())


def test_a_crystals_numbers_files_and_keys(command):
    save_model(cubic_insulator(0.0), "weak_model.h5")
    printed = command("topology", "weak", "--json", "r.json", "--dpi", 30).succeeded().out
    assert "Z2 = (0;111)" in printed and "Warning" not in printed
    assert results()["z2"] == [0, 1, 1, 1] and results()["chern"] == [0, 0, 0]
    assert results()["direct_gap_eV"] == pytest.approx(2) and Path("weak.topology.png").exists()
    assert len(np.unique(np.loadtxt("weak.topology.dat")[:, 1:3], axis=0)) == 6


def test_a_gapless_model_is_refused_but_its_touchings_reach_the_json(command):
    save_model(kane_mele(0, 0), "graphene_model.h5")
    done = command("topology", "graphene", "--json", "r.json")
    done.refused("gapless")
    assert results()["z2"] is None and results()["chern"] is None and not list(Path().glob("*.topology.*"))
    np.testing.assert_allclose(np.abs(results()["touchings"][0]["k_crystal"]), [1 / 3, 1 / 3, 0], atol=1e-4)


def test_a_magnet_and_a_chain_draw_their_centres(command):
    save_model(haldane(0.1, 1.0), "haldane_model.h5")
    command("topology", "haldane", "--bands", "2-2", "--json", "r.json", "--dpi", 30).succeeded()
    assert np.abs(results()["chern"]) == [1] and results()["z2"] is None and results()["bands"] == [[2, 2]]
    save_model(dimerised_chain(1.3, 1.0), "chain_model.h5")
    command("topology", "chain", "--json", "r.json", "--dpi", 30).succeeded()
    assert results()["zak_phase_rad"] == pytest.approx([0.6 * np.pi], abs=1e-5)
    command("surface", "chain", "--miller", -1, 0, 0, "--dpi", 30).succeeded()
    command("surface", "haldane", "--miller", 1, 0, 0, "--spin").refused("spin up and spin down")


def test_wannier90s_files_give_z2_though_its_functions_mix_the_spins(command):
    mixing = block_diag(*unitary_group.rvs(2, size=2, random_state=1)) * np.exp(1j * np.arange(4))
    hoppings = {cell: mixing @ term @ mixing.conj().T for cell, term in kane_mele_hoppings(0.1, 0.06, 0.03).items()}
    model = qe_paoflow.model_from_hoppings(HONEYCOMB, SUBLATTICES.repeat(2, axis=0), hoppings, 2, spinors=True)
    qe_paoflow.write_wannier90(model, "w90")
    printed = command("topology", "w90", "--json", "r.json", "--dpi", 30).succeeded().words
    assert results()["z2"] == [1] and results()["model_error_eV"] is None and "is inferred" in printed
    command("surface", "w90_hr.dat", "--miller", 1, 0, 0, "--points", 5, "--json", "r.json", "--dpi", 30).succeeded()
    assert results()["marked_peaks"] is None

    win = [line for line in Path("w90.win").read_text().splitlines() if not line.startswith("fermi_energy")]
    Path("w90.win").write_text("\n".join(win))
    command("topology", "w90").refused("Fermi level is unknown")
    assert compute_topology(qe_paoflow.read_wannier90("w90"), [1, 2]).z2 == (1,)


def test_silicon_is_trivial_and_its_dangling_bond_is_marked(model):
    silicon = model("si")
    result = compute_topology(silicon)
    assert result.z2 == (0, 0, 0, 0) and result.parities is not None
    # One bond is cut on each atom of the (111) surface, and its level lies in the gap at the zone's boundary.
    surface = surface_spectrum(silicon, (1, 1, 1), points=3, emin=-1.5, emax=1.5)
    assert list(surface.marked[:, 0]).count(0) == 1


def test_a_gap_within_the_models_error_gives_no_number():
    model = kane_mele(0, 0.005)
    for error, expected in ((0.015, (1,)), (0.02, None)):  # the gap is 6√3 λ = 0.052 eV
        bands = replace(model.plain, accuracy=replace(model.accuracy, estimate=error))
        assert compute_topology(replace(model, plain=bands, interpolator=bands)).z2 == expected


@pytest.mark.live
@pytest.mark.parametrize("page", ["topology.md", "surfaces.md"])
def test_the_manuals_examples_run(page, command):
    """Models of the same kinds stand in for those from pw.x."""
    save_model(fu_kane_mele([1.4, 1, 1, 1]), "bi2se3_model.h5")
    save_model(kane_mele(0, 0.06), "bilayer_model.h5")
    for line in "".join(blocks(page, "bash")).splitlines():
        words = shlex.split(line, comments=True)[1:]
        command(*words, "--dpi", 30, *(["--points", 7] if words[0] == "surface" else [])).succeeded()
    exec("\n".join(blocks(page, "python")), {})


def test_the_tables_keep_their_formats():
    tables = {
        "topology": centres_table(compute_topology(kane_mele(0.1, 0.06))),
        "surface": surface_table(surface_spectrum(cubic_insulator(2), (0, 0, 1), energy=1.3, points=3, radius=0.1)),
    }
    for ending, table in tables.items():
        new = b"".join(table).decode().splitlines()
        sample = (ROOT / "tests" / "formats" / f"text_1.{ending}").read_text().splitlines()
        new_comments, old_comments = ([line for line in lines if line.startswith("#")] for lines in (new, sample))
        assert (new_comments[0], new_comments[-1]) == (old_comments[0], old_comments[-1])
        np.testing.assert_allclose(np.loadtxt(new)[0], np.loadtxt(sample)[0], atol=1e-2)


@pytest.mark.mpi
def test_two_ranks_give_the_results_of_one(command):
    save_model(cubic_insulator(2.0), "m_model.h5")
    for name, more in (("topology", []), ("surface", ["--miller", "1", "1", "0", "--points", "9"])):
        command(name, "m", *more, "-o", "one").succeeded()
        launcher = ["mpirun", "--oversubscribe", "--allow-run-as-root", "-np", "2", sys.executable, "-m", "qe_paoflow"]
        subprocess.run([*launcher, name, "m", *more, "-o", "two"], check=True, env=os.environ, stdin=subprocess.DEVNULL)
        np.testing.assert_allclose(np.loadtxt(f"two.{name}.dat"), np.loadtxt(f"one.{name}.dat"), atol=1e-6, rtol=1e-4)


@pytest.mark.live
def test_a_bismuth_bilayer_has_z2_1_and_an_odd_number_of_edge_states(command):
    """Murakami, Phys. Rev. Lett. 97, 236805 (2006)."""
    model = qe_paoflow.load_model(make_model("bilayer", Path()))
    command("topology", "bilayer", "--json", "r.json").succeeded()
    assert results()["z2"] == [1] and results()["parities"] is not None

    middle = model.edges.valence.energy + model.edges.gap / 2 - model.fermi_energy
    edge = surface_spectrum(model, (0, 1, 0), emin=middle - 1e-3, emax=middle + 1e-3, width=0.03, points=61)
    half = edge.spectrum[edge.path.kpoints[:, 0] >= 0, 100]
    crossings = (half[1:-1] > half[:-2]) & (half[1:-1] > half[2:]) & (half[1:-1] > 0.2 * half.max())
    assert crossings.sum() % 2 == 1


@pytest.mark.live
def test_graphene_is_gapless_though_the_grid_misses_its_cones_and_only_its_sigma_edge_state_is_marked(command):
    model = qe_paoflow.load_model(make_model("graphene", Path()))
    command("topology", "graphene", "--json", "r.json").refused("gapless")
    np.testing.assert_allclose(np.abs(results()["touchings"][0]["k_crystal"]), [1 / 3, 1 / 3, 0], atol=1e-4)

    # At k = π/a a zigzag edge has a π state just under the Dirac point, and a dangling σ bond.
    edge = surface_spectrum(model, (0, 1, 0), emin=-1.5, emax=1.5, points=3)
    heights = edge.spectrum[0] * np.pi * edge.width / 2
    peaks = edge.energies[1:-1][(heights[1:-1] > np.maximum(heights[:-2], heights[2:])) & (heights[1:-1] > 0.5)]
    unmarked = np.setdiff1d(peaks, edge.marked[edge.marked[:, 0] == 0, 1])
    assert len(peaks) == 2 and unmarked == pytest.approx([-0.18], abs=0.06)
