"""Our files beside those of pw2wannier90.x, and in the hands of wannier90.x, postw90.x and epw.x."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import handover_runs as runs
import numpy as np
import pytest
from espresso import COLD, QE_PAOFLOW, System, listed, run_pw
from scipy.io import FortranFile

import qe_paoflow
from qe_paoflow.crystal.run import Grid
from qe_paoflow.exports.gauge.neighbours import find_shells, list_neighbours

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
BONDS = "\n".join(f"f={x}:s" for x in (".125,.125,.125", ".125,.125,-.375", ".125,-.375,.125", "-.375,.125,.125"))


def projections_of(folder):
    return qe_paoflow.project(next(folder.glob("out/*.save")))


@pytest.mark.live
@pytest.mark.parametrize(
    ("cell", "shape"),
    [
        ([[-2.7, 0, 2.7], [0, 2.7, 2.7], [-2.7, 2.7, 0]], (3, 3, 3)),
        ([[1.4, 1.4, 1.4], [-1.4, 1.4, 1.4], [-1.4, -1.4, 1.4]], (2, 2, 2)),
        ([[2.46, 0, 0], [-1.23, 2.130422, 0], [0, 0, 20]], (4, 4, 1)),  # a layer, with its cell in six decimals
        ([[2.46, 0, 0], [-1.23, 2.1304, 0], [0, 0, 6.7]], (3, 3, 2)),
        ([[3.1, 0.2, 0.1], [0.9, 4.2, -0.3], [0.5, 1.3, 5.7]], (3, 2, 2)),
        ([[-1.9, 1.9, 6.6], [1.9, -1.9, 6.6], [1.9, 1.9, -6.6]], (3, 3, 3)),
        ([[9, 0, 0], [0, 9, 0], [0, 0, 11]], (1, 1, 1)),
    ],
)
def test_wannier90_lists_the_same_neighbours_in_the_same_order(cell, shape, tmp_path):
    """It chooses its shells by itself here. The k-points are shifted, shuffled, and partly in other cells."""
    cell = np.array(cell, float)
    grid = Grid(shape, (0.5, 0.5, 0.5))
    kpoints = np.random.default_rng(1).permutation(grid.points - grid.points.round())
    shells = find_shells(cell, grid)
    rows = ["\n".join(" ".join(f"{x:.14f}" for x in row) for row in array) for array in (cell, kpoints)]
    (tmp_path / "x.win").write_text(
        f"num_wann = 1\nmp_grid = {' '.join(map(str, shape))}\nkmesh_tol = {shells.tolerance}\n"
        f"begin unit_cell_cart\n{rows[0]}\nend unit_cell_cart\nbegin kpoints\n{rows[1]}\nend kpoints\n"
    )
    runs.wannier90(tmp_path, "x", "-pp")
    block = re.search(r"begin nnkpts(.*?)end", (tmp_path / "x.nnkp").read_text(), re.DOTALL)[1]
    theirs = np.array(block.split()[1:], int).reshape(len(kpoints), -1, 5)
    ours = list_neighbours(kpoints, cell, grid, shells)
    np.testing.assert_array_equal(np.dstack([ours.ends + 1, ours.cells]), theirs[..., 1:])


@pytest.mark.live
@pytest.mark.parametrize(
    ("pseudo", "more", "kpoints"),
    [
        ("Si.nc.UPF", "nbnd=10", listed(runs.whole_grid(2))),
        ("C.paw.UPF", "nbnd=10, ecutrho=60, nosym=.true., noinv=.true.", "2 2 2 1 1 1"),
        ("Si.rel-paw.UPF", "nbnd=18, ecutrho=60, noncolin=.true., lspinorb=.true.", listed(runs.whole_grid(2))),
    ],
    ids=["norm-conserving", "PAW, shifted", "spin-orbit"],
)
def test_the_overlaps_are_those_of_pw2wannier90(pseudo, more, kpoints, tmp_path):
    """Any potential serves, so the run is barely converged. A listed grid keeps the crystal's symmetry."""
    settings = f"ibrav=2, celldm(1)=9, ecutwfc=10, {COLD}, {more}"
    system = System("x", settings, {"X": pseudo}, "X 0 0 0; X 0.25 0.25 0.25", kpoints, electrons="conv_thr=1d-1")
    run_pw(system.text(), tmp_path, "scf", runs.PSEUDOS)
    qe_paoflow.write_gauge(projections_of(tmp_path), tmp_path / "ours", grow_basis=False)
    shutil.copy(tmp_path / "ours.win", tmp_path / "theirs.win")
    spinors = "noncolin" in more
    runs.pw2wannier90(tmp_path, "x", "theirs", f", write_amn=.false., write_spn=.{spinors}.")

    ours, theirs = (runs.read_mmn(tmp_path / f"{seed}.mmn") for seed in ("ours", "theirs"))
    assert list(ours) == list(theirs)
    np.testing.assert_allclose(list(ours.values()), list(theirs.values()), atol=3e-5)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "ours.eig"), np.loadtxt(tmp_path / "theirs.eig"), atol=1e-6)
    if spinors:
        with FortranFile(tmp_path / "ours.spn") as our_file, FortranFile(tmp_path / "theirs.spn") as their_file:
            assert len(our_file.read_record("u1")) == len(their_file.read_record("u1"))
            np.testing.assert_array_equal(our_file.read_ints(), their_file.read_ints())
            for _ in range(8):
                np.testing.assert_allclose(our_file.read_record(complex), their_file.read_record(complex), atol=1e-4)


@pytest.fixture(scope="module")
def silicon(tmp_path_factory):
    """A reduced 4x4x4 grid for us, and in `usual` Wannier90's usual route to the valence bands on the whole grid."""
    folder = tmp_path_factory.mktemp("silicon")
    run_pw(runs.SILICON.text(), folder, "scf", runs.PSEUDOS)
    usual = Path(shutil.copytree(folder, folder / "usual"))
    run_pw(runs.SILICON.text("nscf", extra="nbnd=14"), folder, "nscf", runs.PSEUDOS)
    run_pw(runs.SILICON.text("nscf", listed(runs.whole_grid(4))), usual, "nscf", runs.PSEUDOS)
    plot = "wannier_plot = true\nwannier_plot_supercell = 3\nwannier_plot_list = 1"
    runs.write_silicon_win(usual, "si", 4, f"num_wann = 4\n{plot}\nbegin projections\n{BONDS}\nend projections")
    runs.pw2wannier90(usual, "si", "si", ", write_unk=.true.")
    runs.wannier90(usual, "si")
    return folder


@pytest.mark.live
def test_from_a_reduced_grid_wannier90_finds_the_spreads_of_its_usual_route(silicon):
    gauge = qe_paoflow.write_gauge(projections_of(silicon), silicon / "bonds", orbitals="bonds: Si-Si")
    usual = runs.final_spreads((silicon / "usual/si.wout").read_text())
    np.testing.assert_allclose(runs.final_spreads(runs.wannier90(silicon, "bonds")), usual, rtol=2e-5)
    assert gauge.invariant_spread_angstrom2[0] == pytest.approx(usual[0], rel=2e-5)


@pytest.mark.live
def test_a_bond_is_the_one_that_wannier90_plots(silicon):
    orbitals = qe_paoflow.plot_orbitals(
        projections_of(silicon), silicon / "plot", orbitals="bonds: Si-Si", plot_radius=5
    )
    overlaps = [
        runs.xsf_overlap(silicon / "usual/si_00001.xsf", silicon / f"plot_0000{o.number}.xsf") for o in orbitals
    ]
    assert max(overlaps) > 0.99


@pytest.mark.live
def test_postw90_and_wannier90_go_on_from_a_full_model(silicon):
    gauge = qe_paoflow.write_gauge(projections_of(silicon), silicon / "full")
    kpoints, hamiltonian = runs.read_hamiltonian(silicon / "full")
    np.testing.assert_allclose(runs.postw90_bands(silicon, "full", kpoints), np.linalg.eigvalsh(hamiltonian), atol=1e-6)

    # Between the points its error is the one that we state.
    between = runs.postw90_bands(silicon, "full", runs.GENERAL_POINTS)
    check = Path(shutil.copytree(silicon / "out", silicon / "check/out")).parent
    run_pw(runs.SILICON.text("bands", listed(runs.GENERAL_POINTS), "nbnd=8"), check, "points", runs.PSEUDOS)
    assert 0.4 < runs.band_distance(between, runs.pw_energies(check, "si"), gauge.model.window.top) / gauge.error < 1.5

    # wannier90.x makes its H(R) in another way than postw90.x does. The sum over R is H at Γ.
    win = (silicon / "full.win").read_text()
    (silicon / "full.win").write_text(win + "restart = plot\nwrite_hr = true\n")
    runs.wannier90(silicon, "full")
    words = (silicon / "full_hr.dat").read_text().partition("\n")[2].split()
    count = int(words[1])
    degeneracies = np.array(words[2 : 2 + count], float)
    elements = np.array(words[2 + count :], float).reshape(count, 8, 8, 7) @ [0, 0, 0, 0, 0, 1, 1j]
    np.testing.assert_allclose(np.tensordot(1 / degeneracies, elements, 1).T, hamiltonian[0], atol=1e-4)

    # A restart takes the overlaps from the checkpoint, so it finds our spread only if they are in its order.
    (silicon / "full.win").write_text(win + "restart = wannierise\nnum_iter = 0\n")
    start = gauge.spreads_angstrom2.sum()
    assert runs.final_spreads(runs.wannier90(silicon, "full"))[1] == pytest.approx(start, rel=1e-5)
    (silicon / "full.win").write_text(win + "dis_num_iter = 20\nnum_iter = 10\n")
    assert 0.7 * start < runs.final_spreads(runs.wannier90(silicon, "full"))[1] < start


@pytest.mark.live
@pytest.mark.parametrize(
    ("name", "seed"), [("si_us_shifted", "x"), ("water_gamma", "x"), ("o2_gamma_lsda", "x_dn"), ("fe_soc", "x")]
)
def test_postw90_has_the_bands_of_the_files_for_every_kind_of_run(name, seed, projections, tmp_path):
    qe_paoflow.write_gauge(projections(name), tmp_path / "x")
    kpoints, hamiltonian = runs.read_hamiltonian(tmp_path / seed)
    np.testing.assert_allclose(runs.postw90_bands(tmp_path, seed, kpoints), np.linalg.eigvalsh(hamiltonian), atol=1e-6)


@pytest.mark.qe75
@pytest.mark.parametrize("case", [runs.EPW_SILICON, runs.EPW_ALUMINIUM], ids=["silicon", "aluminium"])
def test_epw_has_the_bands_and_couplings_of_its_own_gauge(case, tmp_path):
    result = runs.compare_epw(case, tmp_path)
    # For aluminium both gauges are sp3 hybrids, and rounding noise decides how those of epw.x are turned.
    assert result.our_error <= (1.05 if case is runs.EPW_ALUMINIUM else 1) * result.own_error
    assert result.couplings < 0.05
    assert 0.4 < result.our_error / result.printed_error < 1.5


@pytest.mark.mpi
def test_ranks_write_the_overlaps_of_one_process(job):
    job("fe_soc", "", "write_gauge=.true.").succeeded()
    alone = runs.read_mmn(Path("fe_soc.mmn"))
    Path("fe_soc.mmn").unlink()
    flags = ["--oversubscribe", "--allow-run-as-root"] if os.geteuid() == 0 else ["--oversubscribe"]
    subprocess.run(["mpirun", *flags, "-np", "3", *QE_PAOFLOW, "-in", "job.in"], check=True, timeout=300)
    np.testing.assert_allclose(list(runs.read_mmn(Path("fe_soc.mmn")).values()), list(alone.values()), atol=1e-9)
