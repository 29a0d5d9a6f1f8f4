"""`prepare` on stored runs. A small script stands in for pw.x; test_prepare_live.py has the real one."""

import json
import shlex
import sys
from pathlib import Path

import f90nml
import numpy as np
import pytest
from cases import edit, snapshot

import qe_paoflow
from qe_paoflow.espresso.save_folder import read_run

PW_ERROR = f" {'%' * 78}\n     Error in routine c_bands (1):\n     too many bands are not converged\n {'%' * 78}\n"


@pytest.fixture
def scf(case):
    """scf(name) lays out a stored run as pw.x left it. The stored runs have no charge density, so it is a dummy."""

    def lay_out(name):
        save = case(name)
        (save / "charge-density.dat").write_bytes(b"density")
        return save

    return lay_out


def stand_in(body):
    """Return a command for --run that executes this Python code in place of pw.x."""
    Path("stand in.py").write_text(f"import shutil, sys\n{body}\n")
    return shlex.join([sys.executable, "stand in.py"])


def copy_of(name):
    """Return a stand-in for pw.x whose result is the stored run itself."""
    copy = f"shutil.copytree('out/{name}.save', 'out_nscf/{name}.save', dirs_exist_ok=True)"
    return stand_in(f"{copy}\nprint('JOB DONE.')\nopen('calls', 'a').write(repr(sys.argv[1:]))")


def namelists(path):
    return f90nml.reads(Path(path).read_text().split("ATOMIC_SPECIES")[0])


def card(path, name):
    return Path(path).read_text().split(name)[1].split("\n")


def test_it_writes_the_run_that_check_advises_and_leaves_the_scf_run_alone(scf, command):
    save = scf("si_listed")
    before = snapshot("out") | {Path("pw.in"): Path("pw.in").read_bytes()}
    result = command("prepare", "pw.in", "--json", "prepare.json").succeeded()
    command("check", save, "--json", "check.json").succeeded()
    ours, checks = (json.loads(Path(f"{name}.json").read_text()) for name in ("prepare", "check"))
    assert ours["advice"] == checks["advice"] and ours["warnings"] == [] and len(checks["warnings"]) == 1

    written = namelists("si_listed.nscf.in")
    assert written["control"]["calculation"] == "nscf" and written["system"]["nbnd"] == ours["advice"]["nbnd"]
    assert card("si_listed.nscf.in", "K_POINTS") == [" automatic", " 10 10 10 0 0 0", ""]
    outdir = Path(written["control"]["outdir"])
    assert outdir == Path(namelists("si_listed.proj.in")["projwfc"]["outdir"]) != Path("out")
    copied = {path.name for path in (outdir / save.name).iterdir()}
    assert copied == {"data-file-schema.xml", "charge-density.dat", "Si.nc.UPF"}
    assert snapshot("out") | {Path("pw.in"): Path("pw.in").read_bytes()} == before
    assert "pw.x -in si_listed.nscf.in" in result.out


def test_a_cutoff_that_is_too_low_is_named_before_pw_runs_again(scf, command):
    scf("sic_half_bare")  # norm-conserving carbon at 16 Ry
    assert "Repeat the scf run with a higher ecutwfc" in command("prepare", "pw.in").succeeded().words


def test_the_users_own_files_of_the_same_names_stay(scf, command):
    scf("si_small")
    for name in ("si_small.nscf.in", "si_small.proj.in"):
        Path(name).write_text("mine")
    for _ in range(2):  # our own inputs, which have no results yet, are replaced
        command("prepare", "pw.in").succeeded()
    assert Path("si_small.nscf.in").read_text() == Path("si_small.proj.in").read_text() == "mine"
    assert sorted(path.name for path in Path().glob("*[0-9].in")) == ["si_small.nscf2.in", "si_small.proj2.in"]


def test_a_finished_run_is_neither_repeated_nor_overwritten(scf, command):
    scf("si_small")
    for _ in range(2):
        out = command("prepare", "pw.in", "--run", copy_of("si_small")).succeeded().out
    assert Path("calls").read_text() == "['-in', './si_small.nscf.in']" and "already made" in out
    assert "Estimated error:" in out and Path("si_small_hr.dat").exists()
    assert "Lowdin Charges" in Path("si_small.proj.out").read_text()

    before = snapshot("out_nscf")
    assert "out_nscf2" in command("prepare", "pw.in", "--for", "optics").succeeded().out
    assert snapshot("out_nscf") == before
    Path("out/si_small.save/charge-density.dat").write_bytes(b"of a new scf run")
    assert "out_nscf2" in command("prepare", "pw.in").succeeded().out


def test_a_run_that_is_enough_is_used_as_it_is(scf, command):
    scf("si")
    before = snapshot("out")
    never = stand_in("sys.exit(1)")
    assert "enough as it is" in command("prepare", "pw.in", "--for", "bonds", "--run", never).succeeded().out
    assert snapshot("out") == before and not list(Path().glob("*nscf*"))


@pytest.mark.parametrize(
    ("body", "phrases"),
    [
        (f"print({PW_ERROR!r}); sys.exit(1)", ["exit status 1", "c_bands", "too many bands are not converged"]),
        ("sys.exit('mpirun has too few slots')", ["mpirun has too few slots"]),
        ("print('all is well')", ["wrote no wavefunctions", "all is well"]),
    ],
)
def test_the_error_of_pw_is_shown(body, phrases, scf, command):
    scf("si_small")
    command("prepare", "pw.in", "--run", stand_in(body)).refused("si_small.nscf.out", *phrases)
    assert not Path("si_small_hr.dat").exists()


def test_no_shell_reads_the_command(scf, command):
    scf("si_small")
    pw = stand_in("sys.exit(repr(sys.argv[1:]))")
    command("prepare", "pw.in", "--run", f"{pw} ; touch a $(touch b) > c").refused("';', 'touch', 'a'")
    assert not any(Path(name).exists() for name in "abc")


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        (["--run", "no-such-pw.x"], "there is no program no-such-pw.x"),
        (["--run", "'pw.x"], "cannot be split"),
        (["--for", "phonons"], "Use 'model' or"),
        (["--nbnd", "3"], "cannot hold 8 electrons"),
        (["--grid", "0", "4", "4"], "positive"),
        (["--emax", "-1"], "emax"),
        (["--orbitals", "Ge: p"], "Ge"),
    ],
)
def test_a_slip_is_refused_before_anything_is_written(options, phrase, scf, command):
    scf("si_small")
    before = snapshot(".")
    command("prepare", "pw.in", *options).refused(phrase)
    assert snapshot(".") == before


@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        ("prefix='si_small'", "prefix='other'", "no results in out/other.save"),
        ("ecutwfc=10", "ecutwfc=30", "did not make the run"),
        ("nat=2", "nat=2, nspin=2", "unpolarised states"),
        ("Si.nc.UPF", "Si.us.UPF", "the pseudopotential Si.nc.UPF"),
    ],
)
def test_an_input_that_did_not_make_the_run_is_refused(old, new, phrase, scf, command):
    scf("si_small")
    edit(Path("pw.in"), old, new)
    command("prepare", "pw.in").refused("pw.in", phrase)


def test_settings_that_would_spoil_the_new_run_or_the_old_are_changed(scf, command):
    scf("si_small")
    edit(Path("pw.in"), "outdir", "disk_io='nowf', restart_mode='restart', wfcdir='out', outdir")
    edit(Path("pw.in"), "conv_thr", "startingwfc='file', diago_thr_init=1d-3, conv_thr")
    command("prepare", "pw.in").succeeded()
    written = namelists("si_small.nscf.in")
    control = written["control"]
    assert (control["disk_io"], control["restart_mode"], control["wfcdir"]) == ("medium", "from_scratch", "./out_nscf")
    assert written["electrons"]["startingwfc"] != "file" and written["electrons"]["diago_thr_init"] < 1e-6


def test_it_works_from_another_folder(scf, tmp_path, monkeypatch):
    scf("si_small")
    monkeypatch.chdir(tmp_path.parent)
    done = qe_paoflow.prepare_run(Path(tmp_path.name, "pw.in"))
    assert (tmp_path / done.pw_input).exists() and (tmp_path / done.save_folder).is_dir()
    assert Path.cwd() == tmp_path.parent


def test_each_purpose_reaches_the_jobs_input(scf, command):
    scf("si_small")
    command("prepare", "--for", "optics,bonds", "pw.in", "--emax", "9").succeeded()
    paoflow = namelists("si_small.proj.in")["paoflow"]
    bands = read_run(Path("out/si_small.save")).bands
    gap = bands.energies[..., 4].min() - bands.energies[..., 3].max()
    assert paoflow["operators"] and 9 <= gap + paoflow["window"] < 9.5
    command("prepare", "pw.in", "--orbitals", "bonds: Si-Si").succeeded()
    assert dict(namelists("si_small.proj.in")["paoflow"]) == {"orbitals": "bonds: Si-Si"}


def test_epw_gets_every_point_in_its_order(scf, command):
    scf("si_small")
    command("prepare", "pw.in", "--for", "epw", "--grid", 2, 3, 4).succeeded()
    option, count, *rows = card("si_small.nscf.in", "K_POINTS")
    expected = [(i / 2, j / 3, k / 4, 1 / 24) for i in range(2) for j in range(3) for k in range(4)]
    assert namelists("si_small.nscf.in")["control"]["calculation"] == "nscf"
    assert (option, count) == (" crystal", "24") and namelists("si_small.proj.in")["paoflow"]["write_epw"]
    np.testing.assert_allclose(np.loadtxt(rows), expected, atol=1e-11)


@pytest.mark.parametrize(("name", "phrase"), [("fe_lsda", "collinear spin"), ("water_gamma", "K_POINTS gamma")])
def test_what_epw_cannot_take_is_refused(name, phrase, scf, command):
    scf(name)
    command("prepare", "pw.in", "--for", "epw").refused(phrase)
