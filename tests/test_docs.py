"""The manual's commands and examples run, and its references are complete."""

import os
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest
from cases import DATA, ROOT, blocks

import qe_paoflow
from qe_paoflow.espresso.settings import ExtraSettings, ModelSettings, ProjwfcSettings


def follow(*pages, stand_in=""):
    """What the pages' commands print."""
    environment = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "PSEUDO": str(DATA / "pseudo")}
    script = "\n".join([stand_in, *(block for page in pages for block in blocks(page, "bash"))])
    done = subprocess.run(["bash", "-ec", script], env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.live
def test_the_magnetic_and_spin_orbit_examples(case):
    moment = float(re.search(r"polarization += +(\S+),", follow("magnetism.md"))[1])
    assert moment == pytest.approx(
        float(re.findall(r"total magnetization += +(\S+)", Path("fe.out").read_text())[-1]), abs=0.05
    )
    levels = qe_paoflow.load_model("soc_model.h5").eigenvalues([0, 0, 0])[0, 0]
    assert levels[4] - levels[3] == pytest.approx(0.05, abs=0.005)


@pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
def test_python_examples(case):
    case("si")
    names = {}
    exec("\n".join(blocks("python.md", "python")), names)
    assert 0.4 < names["gap"] < 0.6  # silicon's gap in the LDA
    assert names["on_p"].shape == names["dos"].energies.shape


def test_every_variable_and_public_name_is_listed():
    reference, interface = ((ROOT / "docs" / page).read_text() for page in ("input.md", "python.md"))
    for owner in (ProjwfcSettings, ModelSettings, ExtraSettings):
        assert [f.name for f in fields(owner) if f"`{f.name}" not in reference.lower()] == []
    assert [name for name in qe_paoflow.__all__ if f"`{name}" not in interface] == []


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        targets = re.findall(r"\]\(([\w./-]+)[#)]", page.read_text())
        assert [target for target in targets if not (page.parent / target).exists()] == []
