"""pw.x's inputs as people type them are changed only where they must be. f90nml reads the result back."""

import f90nml
import pytest

from qe_paoflow import InputError
from qe_paoflow.espresso.pw_input import PwInput

USUAL = """\
&CONTROL
  calculation = 'scf', ! the user's note, with Å
  outdir = './out'
/
&SYSTEM
  ibrav = 2, celldm(1) = 10.2, nat = 2, ntyp = 1, ecutwfc = 16
  occupations = 'smearing', degauss = 0.01
/
&ELECTRONS
/
ATOMIC_SPECIES
Si 28.086 Si.nc.UPF
K_POINTS {automatic} ! coarse
# converged to 1 mRy
4 4 4 1 1 1 ! shifted
ATOMIC_POSITIONS crystal
Si 0 0 0
Si 0.25 0.25 0.25
"""
SPELLINGS = {
    "usual": USUAL,
    "a title": "Bob's silicon & more, at $5\n" + USUAL,
    "capitals": USUAL.replace("calculation", "CALCULATION").replace("K_POINTS", "k_points"),
    "set twice": USUAL.replace("'./out'", "'./out', calculation = 'relax'"),
    "no blank before the end": USUAL.replace("0.01\n/", "0.01/").replace("'./out'\n/", "'./out'/"),
    "one line": USUAL.replace("&ELECTRONS\n/", "&electrons /"),
    "old ending": USUAL.replace("\n/\n", "\n&end\n"),
    "tabs": USUAL.replace("  ", "\t"),
    "no last newline": USUAL.rstrip(),
    "nbnd in a comment": USUAL.replace("&SYSTEM\n", "&SYSTEM\n ! nbnd = 99 / was too slow\n"),
    "nbnd given": USUAL.replace("ntyp = 1,", "ntyp = 1, nbnd=4,"),
}


def changed(text):
    given = PwInput("scf.in", text).with_values("control", {"calculation": "nscf", "outdir": "it's new"})
    given = given.with_values("system", {"nbnd": 12}).with_values("electrons", {"diago_full_acc": True})
    return given.with_card("K_POINTS", "automatic", ["9 9 9 0 0 0"], 1).text


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_only_what_is_asked_for_changes(text):
    result = changed(text)
    namelists = f90nml.reads(result[result.index("&CONTROL") : result.index("ATOMIC_SPECIES")])
    assert dict(namelists["control"]) == {"calculation": "nscf", "outdir": "it's new"}
    expected = {"ibrav": 2, "celldm": [10.2], "nat": 2, "ntyp": 1, "ecutwfc": 16, "nbnd": 12}
    assert dict(namelists["system"]) == expected | {"occupations": "smearing", "degauss": 0.01}
    assert namelists["electrons"]["diago_full_acc"] is True
    assert "! the user's note, with Å" in result and result.startswith(text[: text.index("&CONTROL")])
    cards = USUAL[USUAL.index("ATOMIC_SPECIES") :].replace("{automatic}", "automatic")
    assert result.endswith(cards.replace("4 4 4 1 1 1", "9 9 9 0 0 0"))


def test_a_variable_is_not_taken_for_the_card_of_its_name():
    assert PwInput("scf.in", USUAL).card("OCCUPATIONS") is None


def test_a_card_of_another_length_leaves_the_next_card_whole():
    result = PwInput("scf.in", USUAL).with_card("K_POINTS", "crystal", ["2", "0 0 0 1", "0 0 0.5 1"], 1).text
    assert "crystal ! coarse\n2\n0 0 0 1\n0 0 0.5 1\n# converged to 1 mRy\nATOMIC_POSITIONS crystal\n" in result


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("&PROJWFC prefix='si' /\n", "no &CONTROL"),
        (USUAL.replace("0.01\n/", "0.01"), "has no end"),
        (USUAL[: USUAL.index("# conv")], "K_POINTS card is cut short"),
    ],
)
def test_a_broken_input_is_named(text, phrase):
    with pytest.raises(InputError, match=f"scf.in.*{phrase}"):
        changed(text)
