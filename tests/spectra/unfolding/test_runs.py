"""Unfolding supercells that pw.x has computed."""

import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, GENERAL_K, blocks
from check_unfolding import band_run, banduppy_weights, level_differences
from espresso import COLD, System, listed, run_pw
from supercells import SKEW, cells_within

import qe_paoflow
from qe_paoflow import band_structure, unfolding_card
from qe_paoflow.espresso.save_folder import read_run

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
FCC = np.array([[-1, 0, 1], [0, 1, 1], [-1, 1, 0]]) * 5.1
MODES = {
    "ultrasoft": ("us", "ecutrho=40"),
    "collinear": ("nc", "nspin=2, tot_magnetization=0"),
    "spin-orbit": ("rel-nc", "noncolin=.true., lspinorb=.true."),
}


def silicon(name, matrix, pseudo, settings, kpoints, first="Si"):
    sites = (cells_within(matrix)[:, None] + [[0, 0, 0], [0.25] * 3]).reshape(-1, 3) @ np.linalg.inv(matrix)
    labels = [first, *["Si"] * (len(sites) - 1)]
    atoms = "; ".join(
        f"{label} {x:.12f} {y:.12f} {z:.12f}" for label, (x, y, z) in zip(labels, sites, strict=True) if label
    )
    cell = "CELL_PARAMETERS bohr\n" + "".join("{} {} {}\n".format(*row) for row in matrix @ FCC)
    species = {label: f"{label}.{pseudo}.UPF" for label in filter(None, labels)}
    return System(name, f"ibrav=0, ecutwfc=8, {settings}", species, atoms, kpoints, cell, "conv_thr=1d-9")


def scf(system):
    run_pw(system.text(), Path(), system.name, [DATA / "pseudo"])
    return Path("out", f"{system.name}.save")


@pytest.mark.live
@pytest.mark.parametrize("mode", MODES)
def test_a_perfect_supercell_gives_the_primitive_cells_bands(mode, case):
    pseudo, settings = MODES[mode]
    filled = 8 if mode == "spin-orbit" else 4
    # The same k-points for both cells: those that fold onto the supercell's Γ.
    folding = listed(cells_within(SKEW.T) @ np.linalg.inv(SKEW).T)
    small = silicon("small", np.eye(3, dtype=int), pseudo, f"{settings}, nosym=.true., nbnd={filled}", folding)
    large = silicon("large", SKEW, pseudo, f"{settings}, nbnd={3 * filled}", "1 1 1 0 0 0")
    scf(small)
    family = (GENERAL_K[0] + cells_within(SKEW.T)) @ np.linalg.inv(SKEW).T
    exact = read_run(band_run(small, Path(), f"K_POINTS crystal\n{listed(family)}\n", filled)).bands.energies
    save = band_run(large, Path(), unfolding_card(scf(large), family, matrix=SKEW), 3 * filled)
    bands = band_structure(save, family, unfold=SKEW)
    weights = bands.spectral_weights
    np.testing.assert_allclose(weights.sum(axis=1), 1, atol=1e-9)
    np.testing.assert_allclose(weights, weights.round(), atol=2e-3)
    np.testing.assert_allclose(bands.energies[weights > 0.5].reshape(exact.shape), exact, atol=0.02)


@pytest.mark.live
def test_gamma_only_gives_the_weights_of_the_whole_sphere(case):
    system = silicon("whole", SKEW, "nc", "nbnd=12", "1 1 1 0 0 0")
    points = cells_within(SKEW.T) @ np.linalg.inv(SKEW).T
    whole, half = (
        band_structure(scf(s), points, unfold=SKEW) for s in (system, replace(system, name="half", kpoints="gamma"))
    )
    differences = level_differences(whole.energies[0], whole.spectral_weights[0], half.spectral_weights[0], 0.01, 99)
    assert len(differences) > 4 and differences.max() < 1e-3


@pytest.mark.extras
@pytest.mark.parametrize("first", ["Al", None])
def test_both_routes_and_banduppy_agree_on_a_defect(first, case, command):
    system = silicon("cell", np.diag([2, 2, 1]), "nc", f"nbnd=30, {COLD}", "3 3 6 0 0 0", first)
    save = scf(replace(system, electrons="conv_thr=1d-6"))
    Path("path.in").write_text("K_POINTS crystal_b\n3\n0.5 0.5 0.5 4 ! L\n0 0 0 4 ! G\n0.5 0 0.5 1 ! X\n")
    card = command("plot", save, "--unfold", "--kpoints", "--path", "path.in").succeeded().out
    command("plot", run := band_run(system, Path(), card, 22), "--unfold", "--path", "path.in").succeeded()
    rows = np.loadtxt("cell.unfolded").reshape(9, 22, 5)
    energies, weights, model = rows[..., 3], rows[..., 4], qe_paoflow.build_hamiltonian(qe_paoflow.project(save))
    theirs = banduppy_weights(run, np.diag([2, 2, 1]), rows[:, 0, :3], energies)
    assert level_differences(energies, weights, theirs, 1e-3, np.inf).max() < 1e-5
    ours = band_structure(model, "path.in", unfold=True).spectral_weights[0, :, :22]
    assert np.sqrt(np.mean(level_differences(energies, weights, ours, 0.2, model.fermi_energy) ** 2)) < 0.05


@pytest.mark.live
def test_two_layers_with_different_lattices_unfold_onto_either(case, command):
    lower = [f"Al {x} {y} 0.25" for x in (0, 0.5) for y in (0, 0.5)]
    upper = [f"Si {1 / 6 + n / 3} {(1 / 12 + 2 * n / 3) % 1} 0.6" for n in range(3)]
    species = {"Al": "Al.nc.UPF", "Si": "Si.nc.UPF"}
    settings = f"ibrav=4, celldm(1)=10.2, celldm(3)=2.2, ecutwfc=6, nbnd=16, {COLD}"
    save = scf(System("layers", settings, species, "; ".join(lower + upper), "gamma", electrons="conv_thr=1d-3"))
    for matrix in ("2 2 1", "2 1 0 -1 1 0 0 0 1"):
        command("plot", save, "--unfold", *matrix.split(), "--dpi", 30).succeeded()
        rows = np.loadtxt("layers.unfolded").reshape(-1, 16, 5)
        # The path meets Γ, then M or K, which folds onto Γ, and Γ again. The lowest state has no node, and so is at Γ.
        assert len(rows) == 3
        assert rows[0, 0, 4] > 0.95 and rows[1, 0, 4] < 0.05 and rows[1, :, 4].sum() > 0.95


@pytest.mark.live
def test_the_guide_to_a_doped_supercell(case):
    environment = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "PSEUDO": str(DATA / "pseudo")}
    script = "\n".join(blocks("guide-supercell.md", "bash"))
    done = subprocess.run(["bash", "-ec", script], env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    result = json.loads(Path("bands.json").read_text())
    assert round(abs(np.linalg.det(result["unfolding"]["matrix"]))) == 4 and result["alignment"]["level"] == "Si 3s"
    assert result["gap_eV"] is None and result["fermi_level_eV"] < result["zeros_eV"][0]  # an acceptor: p-type
    # Once aligned, the bottom of the valence band is nearly where pw.x has the host's.
    bottoms = [read_run(Path(f"out_nscf/{name}.save")).bands.energies.min() for name in ("doped", "host")]
    assert np.ptp(np.subtract(bottoms, result["zeros_eV"])) < 0.2 and Path("doped_dos.png").exists()
