"""The operators beside pw2wannier90.x, bands.x and pw.x itself, and under MPI."""

import os
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import response_runs as runs
from cases import GENERAL_K
from espresso import COLD, QE_PAOFLOW, System, run_pw
from response_figures import run_job, save_of, velocity_error

import qe_paoflow
from qe_paoflow.building.operators.band_elements import BandElements
from qe_paoflow.building.operators.links import Neighbour
from qe_paoflow.espresso.save_folder import read_save_folder
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.support.mpi import Share

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
ROUGH = "conv_thr=1d-2"


@pytest.mark.live
@pytest.mark.parametrize(
    ("pseudo", "more"),
    [
        ("O.paw.UPF", ""),
        ("O.pz-van_ak.UPF", ""),  # polynomials inside a radius
        ("O_US.van", ""),  # the same in Vanderbilt's format
        ("C.pbe-van_bm.UPF", ""),
        ("Rh.pbe-rrkjus_lb.UPF", ""),  # UPF version 1
        ("Fe.rel-us.UPF", f"{runs.SPIN_ORBIT}, starting_magnetization(1)=0.5"),
    ],
)
def test_overlaps_are_those_of_pw2wannier90(pseudo, more, tmp_path):
    settings = f"ibrav=2, celldm(1)=6.5, ecutwfc=14, ecutrho=80, {COLD}, {more}"
    system = System("x", settings, {"X": pseudo}, "X 0.1 0.2 0.3", "1 1 1 1 1 1", electrons=ROUGH)
    runs.around_loop(system, tmp_path, GENERAL_K[:2], 14 if more else 8)
    elements = BandElements(Sweep(read_save_folder(save_of(tmp_path))))
    (overlap,) = elements.overlaps(0, 0, [Neighbour(1, 0, tuple(GENERAL_K[1] - GENERAL_K[0]))], Share(0))
    np.testing.assert_allclose(overlap, runs.loop_overlaps(tmp_path)[0], atol=2e-5)


@pytest.mark.live
def test_velocities_from_the_file_are_those_of_bands_x(tmp_path):
    """PAW, from a reduced and shifted grid."""
    settings, atoms = "ibrav=2, celldm(1)=6.7, ecutwfc=20, ecutrho=120", "C 0 0 0; C 0.25 0.25 0.25"
    system = System("c", settings, {"C": "C.paw.UPF"}, atoms, "2 2 2 1 1 1")
    runs.on_grid(system, tmp_path / "grid", "8 8 8 1 1 1", "nbnd=20")
    runs.at_points(system, tmp_path / "points", GENERAL_K, 10)
    run_job(tmp_path / "grid", "write_tb=.true., window=6")
    assert velocity_error(tmp_path / "grid/ours_tb.dat", system, tmp_path / "points") < 0.03


@pytest.mark.live
def test_half_a_sphere_gives_what_a_whole_one_does(tmp_path):
    settings, atoms = "ibrav=1, celldm(1)=9, ecutwfc=14, ecutrho=90, nbnd=6", "O 0 0 0; H 0.16 0 0.125; H -0.16 0 0.125"
    half = System("w", settings, {"O": "O.paw.UPF", "H": "H.nc.UPF"}, atoms, "gamma")
    positions = []
    for system in (half, replace(half, kpoints="1 1 1 0 0 0")):
        run_pw(system.text(), folder := tmp_path / system.kpoints[0], "pw", runs.PSEUDOS)
        model = qe_paoflow.build_hamiltonian(qe_paoflow.project(save_of(folder)), operators=True, grow_basis=False)
        positions.append(model.position.at(np.zeros((1, 3))))
    np.testing.assert_allclose(*positions, atol=2e-3)


@pytest.mark.mpi
@pytest.mark.parametrize(("name", "ranks"), [("fe_soc", 3), ("o2_gamma_lsda", 3)])
def test_ranks_give_the_operators_of_one_process(name, ranks, job):
    job(name, "", "operators=.true.").succeeded()
    alone = qe_paoflow.load_model(f"{name}_model.h5")
    Path(f"{name}_model.h5").unlink()
    flags = ["--oversubscribe", *["--allow-run-as-root"] * (os.geteuid() == 0)]
    subprocess.run(["mpirun", *flags, "-np", str(ranks), *QE_PAOFLOW, "-in", "job.in"], check=True, timeout=300)
    shared = qe_paoflow.load_model(f"{name}_model.h5")
    np.testing.assert_allclose(shared.position.terms, alone.position.terms, atol=1e-7)
    if alone.spin.spinors:
        np.testing.assert_allclose(shared.spin_matrices.terms, alone.spin_matrices.terms, atol=1e-6)
