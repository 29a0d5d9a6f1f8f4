"""Limits, and outputs that appear whole or not at all."""

import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from cases import edit, snapshot
from espresso import QE_PAOFLOW


@pytest.mark.parametrize(
    ("variables", "phrase"),
    [
        ("DeltaE=1d-9", "energy points pass the limit"),
        ("Emin=500, Emax=600", "no band lies between"),
        ("filpdos='absent/x'", "does not exist"),
        ("filowdin='out/si_small.save/wfc1.dat'", "pw.x's own files"),
        ("filowdin='si_small.pdos_tot'", "two outputs have this name"),
        ("filowdin='out'", "is a folder"),
        ("filowdin='./job.in'", "overwrite an input"),
    ],
)
def test_hopeless_requests_change_nothing(variables, phrase, job):
    job("si_small").succeeded()
    before = snapshot("out") | {path: path.read_bytes() for path in Path().glob("*pdos*")}
    job("si_small", f"degauss=0.05, {variables}").refused(phrase)
    assert all(path.read_bytes() == data for path, data in before.items())
    assert not list(Path().rglob(".qe-paoflow*"))


@pytest.mark.parametrize("limit", [1000, 40000, 100000])
def test_a_full_disk_leaves_earlier_results_whole(limit, job):
    job("si_small", "", "").succeeded()
    edit(Path("job.in"), "DeltaE=0.25", "DeltaE=0.2")
    before = snapshot(".")
    done = subprocess.run(
        [*QE_PAOFLOW, "-in", "job.in"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert done.returncode == 1 and "cannot be written" in done.stdout and "Traceback" not in done.stderr
    assert snapshot(".") == before


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_kill_leaves_earlier_results_whole(number, job):
    """The signal comes when the job starts to list the bands, after its first files are written."""
    job("si").succeeded()
    edit(Path("job.in"), "DeltaE=0.25", "DeltaE=0.2")
    before = snapshot(".")
    script = "import os, sys; from qe_paoflow.cli import main; from qe_paoflow.projwfc import listing\n"
    script += f"listing.band_weights = lambda *_: os.kill(os.getpid(), {int(number)}); sys.exit(main.main())"
    assert subprocess.run([sys.executable, "-c", script, "-in", "job.in"], capture_output=True).returncode != 0
    after = snapshot(".")
    assert all(after[path] == data for path, data in before.items())
    assert (after == before) == (number == signal.SIGTERM)


def test_a_read_only_save_folder(job, monkeypatch):
    access = os.access  # root may write anywhere, so permissions would show nothing in CI
    monkeypatch.setattr(os, "access", lambda path, mode: access(path, mode) and not str(path).endswith(".save"))
    assert "read-only, so atomic_proj.xml went to" in job("si_small").succeeded().words
    assert Path("atomic_proj.xml").exists() and Path("si_small.pdos_tot").exists()
    assert not Path("out/si_small.save/atomic_proj.xml").exists()


def test_a_species_label_cannot_steer_a_write(case, job):
    edit(case("si_small") / "data-file-schema.xml", 'name="Si"', 'name="/../../x"', 0)
    job("si_small").succeeded()
    assert Path("si_small.pdos_atm#1(_______x)_wfc#1(s)").exists()


def test_pw_files_are_never_changed(case, job):
    before = snapshot(case("si_small"))
    job("si_small", "filproj='p'", "filhdf5='p.h5'").succeeded()
    assert {path: data for path, data in snapshot("out").items() if path.name != "atomic_proj.xml"} == before


def test_an_output_is_written_through_its_link(job):
    Path("kept").mkdir()
    Path("kept/total").write_text("old")
    Path("kept/total").chmod(0o640)
    Path("si_small.pdos_tot").symlink_to("kept/total")
    Path("charges").symlink_to("kept/not yet there")
    job("si_small", "filowdin='charges'").succeeded()
    assert Path("si_small.pdos_tot").is_symlink() and Path("charges").is_symlink()
    assert "pdos(E)" in Path("kept/total").read_text() and "Lowdin" in Path("kept/not yet there").read_text()
    assert Path("kept/total").stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize(
    ("target", "phrase"),
    [
        ("out/si_small.save/wfc1.dat", "pw.x's own files"),
        ("job.in", "overwrite an input"),
        ("si_small.pdos_tot", "two outputs"),
        ("link", "in a circle"),
    ],
)
def test_a_link_leads_to_no_loss(target, phrase, job):
    job("si_small").succeeded()
    Path("link").symlink_to(target)
    before = snapshot("out")
    job("si_small", "filowdin='link'").refused(phrase)
    assert snapshot("out") == before and "&PROJWFC" in Path("job.in").read_text()


@pytest.mark.parametrize("name", ["job.in", "log"])
def test_redirected_files_are_not_overwritten(name, case):
    case("si_small")
    Path("job.in").write_text(text := f"&PROJWFC prefix='si_small', outdir='out', filowdin='{name}' /")
    assert subprocess.run(" ".join([*QE_PAOFLOW, "< job.in > log 2>&1"]), shell=True).returncode == 1
    assert Path("job.in").read_text() == text and "would overwrite" in Path("log").read_text()
