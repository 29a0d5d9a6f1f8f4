"""check, plot, bands and dos."""

import os
import pty
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import DATA
from espresso import QE_PAOFLOW

import qe_paoflow
from qe_paoflow.crystal.special_points import standard_points
from qe_paoflow.espresso.save_folder import read_run

CARD = "K_POINTS {crystal_b}\n4\n0.5 0.5 0.5 14 ! L\n0 0 0 14 ! G\n0.5 0 0.5 14 ! X\n0.5 0.25 0.75 1 ! W\n"


@pytest.fixture
def silicon(case, model):
    qe_paoflow.save_model(model("si"), "si_model.h5")


@pytest.mark.parametrize("arguments", [["--help"], ["--version"], ["bands", "--help"], ["check", "-h"]])
def test_help_and_version_do_not_load_numpy(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *QE_PAOFLOW[1:], *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0 and "qe-paoflow" in done.stdout and "numpy" not in done.stderr


def test_alone_on_a_terminal_it_explains_itself():
    terminal, stdin = pty.openpty()
    done = subprocess.run(QE_PAOFLOW, stdin=stdin, capture_output=True, text=True, timeout=30)
    os.close(terminal), os.close(stdin)
    assert "usage: qe-paoflow -in FILE" in done.stdout and done.returncode == 2


def test_check_reports_and_finds_damage(case, command):
    save = case("fe_lsda")
    words = command("check", "full.in").succeeded().words
    for phrase in ("pw.x 6.7", "Schema:", "ultrasoft, orbitals 4S 4P 3D", "4x4x4 grid", "Bands: 12", "MB", "K_POINTS"):
        assert phrase in words
    (save / "wfcdw3.dat").write_bytes(b"x")
    command("check", save).refused("wfcdw3.dat", "truncated")


@pytest.mark.parametrize(
    ("name", "options", "picture", "mark"),
    [
        ("fe_lsda", ["--by", "element"], "fe_lsda.png", b"\x89PNG"),
        ("si_path", ["-o", "path.pdf"], "path.pdf", b"%PDF"),
        ("water_gamma", ["--by", "atom", "--emin", "-8"], "water_gamma.png", b"\x89PNG"),
        ("fe_soc", ["--panels", "pdos"], "fe_soc.png", b"\x89PNG"),
    ],
)
def test_plot(name, options, picture, mark, case, command):
    command("plot", case(name), *options).succeeded()
    assert Path(picture).read_bytes().startswith(mark)


@pytest.mark.parametrize(("options", "most"), [([], 3), (["--plain", "--fat"], 10)])
def test_bands_on_a_card_against_pw(options, most, silicon, command):
    Path("card").write_text(CARD)
    out = command("bands", "si", "--path", "card", "--compare", DATA / "si/bands.xml", *options).succeeded().out
    assert float(re.search(r"eta_2 = (\S+) meV", out)[1]) < most and "hold up to" in out
    head, *numbers = Path("si.bands").read_text().split("\n")
    table = np.array(" ".join(numbers).split(), float).reshape(43, -1)
    exact = read_run(DATA / "si/bands.xml")
    assert re.fullmatch(r" &plot nbnd= +\d+, nks= +43 /", head)
    np.testing.assert_allclose(table[:, :3], exact.structure.in_alat_units(exact.bands.kpoints), atol=1e-6)
    np.testing.assert_allclose(table[:, 3:7], exact.bands.energies[0, :, :4], atol=0.04)
    assert np.loadtxt("si.bands.gnu")[42, 0] == pytest.approx(np.sqrt(0.75) + 1 + 0.5, abs=1e-4)


def test_bands_on_the_automatic_path_and_dos(silicon, command):
    command("bands", "si_model.h5", "-o", "auto", "--plot", "auto.pdf").succeeded()
    assert Path("auto.bands").read_text().split("\n")[1].split() == ["0.000000"] * 3 and Path("auto.pdf").exists()
    command("dos", "si", "--grid", 9, 9, 9).succeeded()
    dos = np.loadtxt("si.dos")
    # The orbitals hold all of the valence band but projwfc.x's spilling, which is about 1%, and never more than all.
    on_orbitals, valence = dos[:, 2:].sum(axis=1), dos[:, 0] < 6.4
    assert 0.98 < on_orbitals[valence].sum() / dos[valence, 1].sum() < 1 and (on_orbitals <= 1.01 * dos[:, 1]).all()


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ("bands absent", "cannot be read"),
        ("bands si --points 1000000000", "at most"),
        ("bands si --plot x.doc", ".png"),
        ("bands si --emin 3 --emax 1", "--emin"),
        (f"bands si --path {DATA}/si/pw.in", "no band path"),
        (f"bands si --compare {DATA}/fe_lsda/out/fe_lsda.save", "not the model's"),
        ("dos si --grid 9999 9999 9999", "limit"),
        ("plot absent.save", "no such save folder"),
    ],
)
def test_refusals(arguments, phrase, silicon, command):
    command(*arguments.split()).refused(phrase)


def test_special_points_follow_a_turned_cell(projections):
    structure = projections("si_small").run.structure
    turn = np.linalg.qr(np.arange(9.0).reshape(3, 3) ** 2)[0]
    turned = replace(structure, cell=structure.cell @ turn, positions=structure.positions @ turn)
    points = standard_points(turned)[0]
    for name, expected in (("X", [0, 0, 1]), ("L", [0.5, 0.5, 0.5]), ("W", [0, 0.5, 1])):
        np.testing.assert_allclose(np.sort(np.abs(structure.in_alat_units(points[name]))), expected, atol=1e-9)
