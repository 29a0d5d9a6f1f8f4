"""K_POINTS cards are read as pw.x reads them, and no line is lost in silence."""

import numpy as np
import pytest
from cases import DATA
from espresso import run_pw
from make_reference_data import silicon

from qe_paoflow import InputError, Notice
from qe_paoflow.crystal.path import card_path
from qe_paoflow.espresso.kpoints import read_card
from qe_paoflow.espresso.save_folder import read_run

CORNERS = "3\n0.5 0.5 0.5 4 ! L\n0 0 0 2 ! G\n0.5 0 0.5 1 ! X\n"
HEADERS = ["{crystal_b}", "[crystal_b]", "= crystal_b", "'crystal_b'", "( CRYSTAL_B )", ': "crystal_b" ! a path']


@pytest.fixture
def read(tmp_path):
    def from_text(text):
        (tmp_path / "card").write_text(text)
        return read_card(tmp_path / "card")

    return from_text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("header", HEADERS)
def test_any_brackets_around_the_option(header, read):
    card = read(f"K_POINTS {header}\n{CORNERS}\nCELL_PARAMETERS alat\n1 0 0\n")
    assert (card.cartesian, card.counts, card.labels) == (False, (4, 2), ("L", "G", "X"))


@pytest.mark.live
@pytest.mark.parametrize("header", HEADERS[1:4])
def test_the_path_is_that_of_pw(header, read, tmp_path):
    text = silicon("si", "nc", "ecutwfc=6", "1 1 1 0 0 0").text().partition("K_POINTS")[0]
    text += f"K_POINTS {header}\n{CORNERS}"
    run_pw(text.replace("ecutwfc", "nosym=.true., noinv=.true., ecutwfc"), tmp_path, "pw", [DATA / "pseudo"])
    run = read_run(tmp_path / "out/si.save")
    np.testing.assert_allclose(card_path(read(text), run.structure).kpoints, run.bands.kpoints, atol=1e-9)


def test_lines_past_the_count_are_named(read):
    with pytest.warns(Notice, match=r"announces 3 points and has 4 lines, so line 6 \(0.5 0.25 0.75 1\) is not used"):
        card = read(f"K_POINTS crystal_b\n{CORNERS}0.5 0.25 0.75 1 ! W\n")
    assert card.labels == ("L", "G", "X")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"K_POINTS [crystl_b]\n{CORNERS}", "line 1.*no option `crystl_b`"),
        (f"K_POINTS crystal b\n{CORNERS}", "no option `crystal b`"),
        (f"K_POINTS ! crystal_b\n{CORNERS}", "stands in a comment"),
        (f"K_POINTS crystal_b\n{CORNERS}K_POINTS crystal_b\n{CORNERS}", "on line 1, and another on line 6"),
        ("K_POINTS crystal_b\n1 0 0 10\n0 0 0 1\n", "not the number of points"),
        ("K_POINTS crystal_b\n2\n1 0 0 0 10\n2 0.5 0 0 1\n", "line 3.*more than four numbers"),
        ("K_POINTS crystal_b\n2\n0 0 0 10\nATOMIC_POSITIONS\n", "announces 2 points and has 1"),
    ],
)
def test_a_card_that_could_be_misread_is_refused(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text)
