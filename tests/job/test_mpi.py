"""Runs under mpirun."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, snapshot
from compare import assert_same_output
from espresso import QE_PAOFLOW

from qe_paoflow.support.mpi import Ranks


def mpirun(ranks, *arguments, text=""):
    flags = ["--oversubscribe", *["--allow-run-as-root"] * (os.geteuid() == 0)]
    command = ["mpirun", *flags, "-np", str(ranks), *QE_PAOFLOW, *arguments]
    return subprocess.run(command, input=text, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(("tasks", "size"), [(1, 4), (7, 3), (5, 8), (6, 2)])
def test_every_plane_wave_has_one_rank(tasks, size):
    covered = np.zeros((tasks, 101), int)
    for rank in range(size):
        for share in Ranks(None, rank, size).shares(tasks):
            covered[share.task, share.span(101)] += 1
    assert (covered == 1).all()


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "run", "ranks"),
    [
        ("water_gamma", "full", 3),
        ("fe_lsda", "full", 3),
        ("fe_soc", "full", 2),
        ("si_small", "boxes", 5),
        ("diamond_paw", "pawproj", 2),
    ],
)
def test_ranks_give_the_output_of_projwfc(name, run, ranks, case):
    case(name)
    done = mpirun(ranks, "-nk", "2", text=Path(f"{run}.in").read_text())
    assert done.returncode == 0 and done.stdout.count("JOB DONE") == 1
    assert_same_output(Path(), done.stdout, DATA / name / "expected" / run)


@pytest.mark.mpi
def test_ranks_build_the_model_and_split_spinors(case):
    case("fe_soc")
    done = mpirun(2, text="&projwfc prefix='fe_soc', outdir='out' / &paoflow lmspin=T /")
    assert done.returncode == 0 and Path("fe_soc_hr.dat").exists() and Path("fe_soc.pdos_atm#1(Fe)_wfc#3(d)").exists()


@pytest.mark.mpi
@pytest.mark.parametrize("file", ["wfc1.dat", "wfc2.dat", "Si.nc.UPF"])
def test_an_error_on_one_rank_ends_them_all(file, case):
    (case("si_small") / file).write_bytes(b"damaged")
    before, done = snapshot("."), mpirun(2, "-in", "cold.in")
    assert done.returncode != 0 and done.stdout.count("Error in routine") == 1 and file in done.stdout
    assert "JOB DONE" not in done.stdout and snapshot(".") == before


@pytest.mark.mpi
def test_an_error_on_the_leader_leaves_no_draft_of_another_rank(case):
    case("si_small")
    before, done = (
        snapshot("."),
        mpirun(2, text="&projwfc prefix='si_small', outdir='out' / &paoflow threshold=0.9999 /"),
    )
    assert done.returncode != 0 and snapshot(".") == before
