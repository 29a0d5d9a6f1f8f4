"""Task farms, copies of one job, signals and closed streams."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from cases import DATA, snapshot
from compare import assert_same_output
from espresso import QE_PAOFLOW

from qe_paoflow.files.staging import staged
from qe_paoflow.support.launch import LAUNCHERS

NO_MPI4PY = [
    sys.executable,
    "-c",
    "import sys; sys.modules['mpi4py'] = None; from qe_paoflow.cli.main import *; sys.exit(main())",
]
MPIRUN = ["mpirun", "--oversubscribe", *["--allow-run-as-root"] * (os.geteuid() == 0), "-np"]
OUTPUT = Path("si_small.pdos_tot")


@pytest.fixture(autouse=True)
def small(case, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    case("si_small")


@pytest.fixture
def as_rank(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)

    def become(rank, names=LAUNCHERS[3], step="7"):
        for name, value in zip((*names, "SLURM_STEP_ID"), (rank, "4", step), strict=True):
            if name:
                monkeypatch.setenv(name, str(value))

    return become


@pytest.mark.parametrize("names", LAUNCHERS, ids="-".join)
def test_any_rank_does_its_own_job(names, as_rank, command):
    as_rank(3, names)
    assert "JOB DONE" in command("-in", "cold.in").succeeded().out and OUTPUT.exists()


@pytest.mark.mpi
@pytest.mark.parametrize("arguments", [["-in", "cold.in"], []], ids=["file", "standard input"])
def test_copies_without_mpi4py_leave_one_log_and_whole_files(arguments):
    text = Path("cold.in").read_text()
    done = subprocess.run(
        [*MPIRUN, "3", *NO_MPI4PY, *arguments], input=text, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("JOB DONE") == done.stdout.count("mpi4py is missing") == 1
    assert_same_output(Path(), done.stdout, DATA / "si_small/expected/cold")


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("script", "done", "teams"),
    [
        ("cd $((R / 2)); exec JOB -in cold.in", 2, 1),  # two ranks share one job, and the third has another
        ("cd $((R / 2)); JOB -in cold.in; test -e si_small.pdos_tot", 3, 0),
        ("if [ $R = 2 ]; then for d in 0 1; do (cd $d; JOB < cold.in; :); done; fi; :", 2, 0),
        ("cd $((R / 2)); QE_PAOFLOW_MPI=0 exec JOB -in cold.in", 1, 0),
        ("exec JOB <<E\n&projwfc prefix='si_small', outdir='$((R / 2))/out', filpdos='$((R / 2))/si_small' /\nE", 2, 1),
    ],
)
def test_task_farms_under_mpirun(script, done, teams):
    for folder in "01":
        shutil.copytree("out", f"{folder}/out")
        shutil.copy("cold.in", folder)
    script = "R=$OMPI_COMM_WORLD_RANK; " + script.replace("JOB", " ".join(QE_PAOFLOW))
    farm = subprocess.run([*MPIRUN, "3", "sh", "-c", script], input="", capture_output=True, text=True, timeout=120)
    assert farm.returncode == 0, farm.stderr
    assert (farm.stdout.count("JOB DONE"), farm.stdout.count("Parallel version")) == (done, teams)
    assert all((folder / OUTPUT).exists() for folder in "01")


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU])
def test_a_signal_leaves_no_temporary_file(number, command, monkeypatch, request):
    """It comes when the job starts to list the bands, after its first files are written."""
    inherited = signal.signal(number, signal.SIG_DFL)  # the tests themselves may run under nohup
    request.addfinalizer(lambda: signal.signal(number, inherited))

    def interrupt(*_):
        assert list(Path().glob(".qe-paoflow*")) and callable(signal.getsignal(number))
        signal.raise_signal(number)

    monkeypatch.setattr("qe_paoflow.projwfc.listing.band_weights", interrupt)
    before = snapshot(".")
    with pytest.raises(SystemExit) as left:
        command("-in", "cold.in")
    assert left.value.code == 128 + number and snapshot(".") == before


def test_nohup_is_respected(command, monkeypatch):
    monkeypatch.setattr("qe_paoflow.projwfc.listing.band_weights", lambda *_: signal.raise_signal(signal.SIGHUP) or [])
    usual = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        command("-in", "cold.in").succeeded()
    finally:
        signal.signal(signal.SIGHUP, usual)


def test_a_signal_among_the_renamings_lets_them_finish(monkeypatch):
    replace = os.replace

    def interrupted(old, new):
        replace(old, new)
        if new.name == "a":
            sys.exit(143)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(SystemExit), staged() as files:
        files.write("a", [b"1"])
        files.write("b", [b"2"])
    assert Path("a").read_text() + Path("b").read_text() == "12"


@pytest.mark.parametrize(
    ("tail", "status"),
    [("-in cold.in >&- 2>&- <&-", 0), ("-in absent.in 2>&-", 1), ("-x >&- 2>/dev/full", 1), ("--help >&-", 0)],
)
def test_closed_streams(tail, status):
    done = subprocess.run(" ".join([*QE_PAOFLOW, tail]), shell=True, capture_output=True, text=True)
    assert done.returncode == status and "Traceback" not in done.stdout + done.stderr
    assert OUTPUT.exists() == ("cold" in tail)


def test_a_reader_that_has_gone():
    gone, pipe = os.pipe()
    os.close(gone)
    done = subprocess.run([*QE_PAOFLOW, "--help"], stdout=pipe, stderr=subprocess.PIPE)
    os.close(pipe)
    assert (done.returncode, done.stderr) == (128 + signal.SIGPIPE, b"")
