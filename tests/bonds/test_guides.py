"""The worked guides, followed as their readers would, with the installed Quantum ESPRESSO."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from cases import blocks
from espresso import ONE_THREAD, PACKAGED_PSEUDOS, pw_version

import qe_paoflow
from qe_paoflow.cli.bonds import EXAMPLES

pytestmark = pytest.mark.live


def follow(commands):
    """What the blocks of commands print."""
    environment = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "PSEUDO": str(PACKAGED_PSEUDOS)}
    done = subprocess.run(
        ["bash", "-ec", "\n".join(commands)], env=os.environ | environment | ONE_THREAD, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_shown(shown, printed):
    """Each line of the page must have been printed, with numbers as near as two versions of pw.x converge."""
    number = r"[-+]?\d+\.?\d*"

    def split(line):
        line = re.sub(r" \d+%", " ", line)  # the antibonding share of a tiny part is not so well converged
        return re.sub(number, " ", line).split(), [float(word) for word in re.findall(number, line)]

    lines = [split(line) for line in printed.splitlines()]
    for words, numbers in map(split, shown.splitlines()):
        assert any(other == (words, pytest.approx(numbers, rel=0.02, abs=0.03)) for other in lines), (words, numbers)


def test_a_molecule_on_a_surface(command, capfd):
    printed = follow(blocks("guide-surface.md", "bash"))
    assert "Warning" not in printed
    exec(blocks("guide-surface.md", "python")[0], names := {})
    printed += capfd.readouterr().out
    for shown in blocks("guide-surface.md", "text"):
        assert_shown(shown, printed)

    # Blyholder's picture: 5σ gives electrons to the metal, and 2π* takes some back. The deeper levels stay full.
    *deep, donor, acceptor, other_acceptor = names["electrons"]
    assert min(deep) > 1.9 and 1.4 < donor < 1.8 and 0.2 < acceptor + other_acceptor < 0.8
    # molecularpdos.x finds in the molecule's orbitals the electrons that the atoms' orbitals hold.
    in_atoms = qe_paoflow.lowdin_charges(qe_paoflow.project("out/slab.save"), select="C O").sum()
    assert sum(names["electrons"]) == pytest.approx(in_atoms, abs=0.4)
    assert "C-Cu 1.8200" in command(*shlex.split(EXAMPLES.splitlines()[-1])[1:]).succeeded().words


def test_an_antiferromagnet_and_spin_orbit_coupling(case):
    pw_input, hubbard_card, hubbard_variables, *rest = blocks("guide-antiferromagnet.md", "bash")
    printed = follow([pw_input, hubbard_card if pw_version() >= (7, 1) else hubbard_variables, *rest])
    assert "Warning" not in printed + Path("nio.proj.out").read_text() + Path("soc.proj.out").read_text()
    assert_shown(blocks("guide-antiferromagnet.md", "text")[-1], printed)

    pw_output = Path("nio.out").read_text()
    moments = [float(moment) for moment in re.findall(r"polarization = +(\S+),", printed)]
    absolute = float(re.findall(r"absolute magnetization += +(\S+)", pw_output)[-1])
    assert moments == pytest.approx([absolute / 2, -absolute / 2, 0, 0], abs=0.12)

    # Each spin has 16 electrons. The bands' edges lie at or beyond those on pw.x's grid.
    run = qe_paoflow.project("out/nio.save")
    gap_on_grid = run.energies[..., 16].min() - run.energies[..., 15].max()
    assert gap_on_grid - 0.1 < float(re.search(r"Gap: +(\S+) eV", printed)[1]) < gap_on_grid + 0.01

    levels = qe_paoflow.load_model("soc_model.h5").eigenvalues([0, 0, 0])[0, 0]
    assert levels[4] - levels[3] == pytest.approx(0.044, abs=0.008)  # the measured splitting
