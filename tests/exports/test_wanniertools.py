"""wt.in, read as WannierTools reads it: four namelists in order, and cards that are found by their first word."""

from pathlib import Path

import f90nml
import numpy as np
import pytest
from lattice_models import HONEYCOMB, SUBLATTICES, haldane_hoppings, kane_mele

import qe_paoflow

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def card(text, name):
    lines = text.splitlines()
    start = next(n for n, line in enumerate(lines) if line.split()[:1] == [name])
    return [line.split() for line in lines[start + 1 : [*lines, ""].index("", start)]]


def test_a_layer_of_spinors_names_each_orbital_once_and_lists_its_centres_by_spin(case):
    Path("sub").mkdir()
    qe_paoflow.write_wanniertools(kane_mele(0.1, 0.06), "sub/it's")
    text = Path("sub/wt.in").read_text()
    namelists = f90nml.reads(text[: text.index("\nLATTICE")])
    assert list(namelists) == ["tb_file", "control", "system", "parameters"]
    assert Path("sub", namelists["tb_file"]["hrfile"]).exists()
    assert (namelists["system"]["soc"], namelists["system"]["numoccupied"], namelists["parameters"]["np"]) == (1, 2, 1)
    assert card(text, "PROJECTORS") == [["1", "1"], ["X", "s"], ["X", "s"]]
    np.testing.assert_allclose(np.array(card(text, "LATTICE")[1:], float), HONEYCOMB, atol=1e-7)
    centres = np.array(card(text, "WANNIER_CENTRES")[1:], float)
    np.testing.assert_allclose(centres, np.tile(SUBLATTICES, (2, 1)), atol=1e-7)
    assert card(text, "SURFACE") == [["0", "0", "1"], ["1", "0", "0"], ["0", "1", "0"]]


def test_each_collinear_channel_has_its_file(case):
    hoppings = {cell: [term, 2 * term] for cell, term in haldane_hoppings(0.5, 0).items()}
    qe_paoflow.write_wanniertools(qe_paoflow.model_from_hoppings(HONEYCOMB, SUBLATTICES, hoppings, 2), "m")
    assert all(f"Hrfile = 'm_{tag}_hr.dat'" in Path(f"wt_{tag}.in").read_text() for tag in ("up", "dn"))


def test_the_job_writes_it_and_keeps_a_file_that_was_edited(job):
    Path("wt.in").write_text("mine")
    job("si", "", "write_wanniertools=.true.").succeeded()
    text = Path("wt.in").read_text()
    assert Path("wt.in.old").read_text() == "mine" and "SOC = 0" in text and "NumOccupied = 4" in text
    assert sum(map(int, card(text, "PROJECTORS")[0])) == int(Path("si_hr.dat").read_text().splitlines()[1])
