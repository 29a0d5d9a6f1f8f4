"""The commands of the tutorial and of the page on `prepare` run, and print what those pages show."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, blocks
from espresso import listed, run
from hr_reader import band_errors, hr_bands

import qe_paoflow
from qe_paoflow.espresso.save_folder import read_run

pytestmark = pytest.mark.live


def shell(*commands):
    environment = {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "PSEUDO": str(DATA / "pseudo")}
    script = "\n".join(commands)
    done = subprocess.run(["bash", "-ec", script], env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def words_of(text):
    """The lines of an output with every number masked, since the last digits differ between versions of pw.x."""
    return [" ".join(re.sub(r"-?\d[\d.]*", "#", line).split()) for line in text.splitlines() if line.strip()]


def test_the_tutorial(case, command):
    printed = shell(*blocks("tutorial.md", "bash"))
    assert "Warning" not in printed and Path("compare.pdf").exists()
    assert float(re.search(r"eta_2 = (\S+) meV", printed)[1]) < 3

    # The error of _hr.dat is stated as an average over the zone, so it is measured at random points.
    points = listed(np.random.default_rng(0).random((20, 3)))
    run("pw.x", Path("bands.in").read_text().split("K_POINTS")[0] + f"K_POINTS crystal\n{points}\n", Path(), "random")
    exact = read_run(Path("out_bands/si.save")).bands
    top = qe_paoflow.load_model("si_model.h5").window.top
    assert band_errors(hr_bands("si_hr.dat", exact.kpoints)[None], exact.energies, top)[0] < 3  # meV

    shown = words_of("\n".join(blocks("tutorial.md", "text")))
    searched = ("Basis", "Scheme", "Band interpolator", "To repeat it")  # near ties may fall either way
    assert [line for line in shown if line not in words_of(printed) and not line.startswith(searched)] == []

    # The run is there now, so the other page's examples need no pw.x.
    dry_run = blocks("prepare.md", "bash")[0]
    assert words_of(shell(dry_run)) == words_of(blocks("prepare.md", "text")[0])
    exec(blocks("prepare.md", "python")[0], names := {})
    assert 0.4 < names["done"].results["gap_eV"] < 0.6  # silicon's gap in the LDA

    # Tr H(k)² summed over the zone is the sum of all |t|², so the table of hoppings must give pw.x's band width.
    command("prepare", "scf.in", "--orbitals", "bonds: Si-Si", "--run", "pw.x", "--json", "bonds.json").succeeded()
    table = json.loads(Path("bonds.json").read_text())["model"]
    bands = read_run(Path("out_nscf/si.save")).bands
    valence = bands.energies[0, :, :4]
    mean = np.average(valence.mean(axis=1), weights=bands.weights)
    variance = np.average(((valence - mean) ** 2).mean(axis=1), weights=bands.weights)
    assert [row["energy_eV"][0] for row in table["onsite"]] == pytest.approx([mean] * 4, abs=1e-3)
    every_square = np.sum(np.abs(qe_paoflow.load_model("si_model.h5").hoppings.terms) ** 2) / 4
    assert every_square - mean**2 == pytest.approx(variance, rel=1e-3)
    listed_squares = sum(row["count"] * row["real_eV"][0] ** 2 for row in table["hoppings"]) / 4
    assert 0.95 * variance < listed_squares < variance  # the table ends at the sixth neighbours
