import os
import shutil
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest
from cases import DATA, unpack
from hypothesis import HealthCheck, settings

import qe_paoflow
from qe_paoflow.cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", "100")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def projections(tmp_path_factory):
    """projections(name) of a reference case. They are shared, so leave them unchanged."""
    root = tmp_path_factory.mktemp("cases")
    return cache(lambda name: qe_paoflow.project(unpack(name, root / name)))


@pytest.fixture(scope="session")
def model(projections):
    """model(name), with default settings."""
    return cache(lambda name: qe_paoflow.build_hamiltonian(projections(name)))


@pytest.fixture
def case(tmp_path, monkeypatch):
    """case(name) copies a reference case into the working directory, and gives its save folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("ESPRESSO_TMPDIR", raising=False)

    def copy(name):
        for file in (DATA / name).glob("*.*"):
            shutil.copy(file, tmp_path)
        return unpack(name, Path())

    return copy


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def words(self):
        """Standard output with its wrapped lines joined."""
        return " ".join(self.out.split())

    def succeeded(self):
        assert self.status == 0, self.out[-2000:] + self.err
        return self

    def refused(self, *phrases):
        assert self.status == 1
        assert "JOB DONE" not in self.out and "Traceback" not in self.err
        for phrase in phrases:
            assert phrase in self.err


@pytest.fixture
def command(case, capfd):
    """command(*arguments) runs qe-paoflow in this process."""

    def run(*arguments):
        capfd.readouterr()
        status = main([str(argument) for argument in arguments])
        return Result(status, *capfd.readouterr())

    return run


@pytest.fixture
def job(case, command):
    """job(name, variables, paoflow) runs the main job on a reference case."""

    def run(name, variables="", paoflow=None):
        if not Path(f"out/{name}.save").exists():
            case(name)
        second = "" if paoflow is None else f"&PAOFLOW {paoflow} /\n"
        Path("job.in").write_text(f"&PROJWFC prefix='{name}', outdir='out', DeltaE=0.25\n{variables} /\n{second}")
        return command("-in", "job.in")

    return run
