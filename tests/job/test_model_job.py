"""Which files a job writes for its model, and what it says of their size."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from cases import GENERAL_K, blocks
from large_cells import as_if_large, silicon_54, sparse_model

import qe_paoflow
from qe_paoflow.exports import hr_dat, wannier
from qe_paoflow.exports.tbmodels import write_tbmodels
from qe_paoflow.model.lattice_sum import LatticeSum

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def written():
    return sorted(path.name.removeprefix("tb") for path in Path().glob("tb*"))


def test_each_file_has_a_switch(job):
    job("si_small", "", "filham='tb', write_hr=F, write_model=F, write_atomic_proj=F").succeeded()
    assert written() == ["_orbitals.txt"] and not list(Path().rglob("atomic_proj.xml"))
    job("si_small", "", "filham='tb', write_hr=F, write_tbmodels=T").succeeded()
    assert written() == ["_model.h5", "_orbitals.txt", "_tbmodels.hdf5"]
    assert "tb_model.h5 is of an earlier run" in job("si_small", "", "filham='tb', write_model=F").succeeded().words
    assert {"_hr.dat", "_tbmodels.hdf5.old"} < set(written())


def test_the_size_of_a_large_hr_dat_is_said_first(job, monkeypatch):
    assert "will take" not in job("fe_lsda", "", "filham='tb'").succeeded().words
    size = sum(path.stat().st_size for path in Path().glob("tb_*_hr.dat"))
    assert hr_dat.hr_bytes(qe_paoflow.load_model("tb_model.h5").hoppings) == pytest.approx(size, rel=0.01)
    monkeypatch.setattr(wannier, "ANNOUNCED", 1)
    assert "tb_up_hr.dat and tb_dn_hr.dat will take" in job("fe_lsda", "", "filham='tb'").succeeded().words
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=size // 2))
    job("fe_lsda", "", "filham='other'").refused("other_up_hr.dat", "MB free", "write_hr=.false.")
    assert not list(Path().glob("other*"))


def test_a_band_path_says_that_nothing_is_dropped(job):
    words = job("si_path", "", "hopping_cutoff=0.01, hopping_tolerance=0.01").succeeded().words
    assert "hopping_cutoff has no effect" in words and "hopping_tolerance has no effect" in words


def test_the_examples_of_the_page_on_large_cells(command, tmp_path):
    silicon_54(tmp_path)
    Path("job.in").write_text(blocks("models.md", "fortran")[0].replace("'big'", "'si54'"))
    with as_if_large():
        assert "those dropped move no band by more than" in command("-in", "job.in").succeeded().words
    names = {"qe_paoflow": qe_paoflow}
    exec(blocks("models.md", "python")[-1].replace("big_model", "si54_model"), names)
    assert names["few"].shape == (1, 2, 16) and names["onsite"].shape == (216, 216)
    assert Path("si54_tbmodels.hdf5").exists() and not Path("si54_hr.dat").exists()


@pytest.mark.consumers
@pytest.mark.parametrize("name", ["si_us_shifted", "fe_lsda", "fe_soc", "water_gamma"])
def test_tbmodels_reads_the_sparse_file(name, projections, tmp_path):
    import tbmodels

    model = sparse_model(projections(name), grow_basis=False)
    write_tbmodels(model, tmp_path / "tb")
    for spin, path in enumerate(sorted(tmp_path.glob("tb*"), reverse=True)):
        theirs = tbmodels.io.load(str(path))
        assert all(hasattr(matrix, "nnz") for matrix in theirs.hop.values())
        np.testing.assert_allclose(theirs.uc, model.structure.cell * 0.529177, atol=1e-4)
        # With the positions in its phases, H(k) does not depend on the cell that an orbital is said to be in.
        phases = np.exp(2j * np.pi * GENERAL_K @ (model.sites @ np.linalg.inv(model.structure.cell)).T)
        expected = phases.conj()[:, :, None] * model.hamiltonian(GENERAL_K)[spin] * phases[:, None]
        np.testing.assert_allclose(theirs.hamilton(GENERAL_K, convention=1), expected, atol=1e-7)
    assert spin == model.spin.channels - 1


@pytest.mark.consumers
def test_tbmodels_gets_orbitals_that_lie_outside_the_cell(model, tmp_path):
    import tbmodels

    old, shift = model("si"), np.array([2, -1, 0])
    moved = np.array([orbital.atom for orbital in old.orbitals]) == 1
    terms, vectors = old.hoppings.terms, old.hoppings.vectors
    parts = {(0, 0): vectors, (0, 1): vectors - shift, (1, 0): vectors + shift, (1, 1): vectors}
    masks = [np.outer(moved == a, moved == b) for a, b in parts]
    series = LatticeSum(np.vstack(list(parts.values())), np.concatenate([terms * mask for mask in masks], axis=1))
    positions = old.structure.positions + np.outer([0, 1], shift @ old.structure.cell)
    write_tbmodels(
        replace(old, matrices=series, structure=replace(old.structure, positions=positions)), tmp_path / "new"
    )
    write_tbmodels(old, tmp_path / "old")
    ours, theirs = (tbmodels.io.load(str(tmp_path / f"{stem}_tbmodels.hdf5")) for stem in ("old", "new"))
    np.testing.assert_allclose(
        theirs.hamilton(GENERAL_K, convention=1), ours.hamilton(GENERAL_K, convention=1), atol=1e-9
    )


@pytest.mark.mpi
@pytest.mark.parametrize(("name", "ranks"), [("fe_lsda", 3), ("si_small", 2), ("water_gamma", 2)])
def test_ranks_share_the_building_and_give_the_same_model(name, ranks, job):
    job(name, "", "filham='alone'").succeeded()
    Path("job.in").write_text(Path("job.in").read_text().replace("alone", "shared"))
    flags = ["--oversubscribe", *["--allow-run-as-root"] * (os.geteuid() == 0), "-np", str(ranks)]
    sharing_all = "import qe_paoflow.support.batches as b; b.FOR_RANKS = 0; import qe_paoflow.__main__"
    command = ["mpirun", *flags, sys.executable, "-c", sharing_all, "-in", "job.in"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0 and done.stdout.count("To repeat it") == 1
    alone, shared = (qe_paoflow.load_model(f"{stem}_model.h5") for stem in ("alone", "shared"))
    assert shared.settings == alone.settings
    np.testing.assert_allclose(shared.hoppings.terms, alone.hoppings.terms, atol=1e-6)
