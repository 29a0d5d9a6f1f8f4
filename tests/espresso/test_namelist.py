"""Input as people write it, and input that must be refused."""

import codecs
from pathlib import Path

import pytest

from qe_paoflow import InputError, Notice
from qe_paoflow.espresso.namelist_settings import parse_settings
from qe_paoflow.files.text import decode

CLEAN = "&PROJWFC\n  prefix = 'si'\n  outdir = './out'\n  degauss = 0.02\n  lsym = .true.\n  kresolveddos = .true.\n/\n"
SAME = {
    "upper case": CLEAN.upper().replace("'SI'", "'si'").replace("OUT'", "out'").encode(),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Latin-1 comment": CLEAN.replace("0.02", "0.02 ! Löwdin, 5 Å").encode("latin-1"),
    "comments around": f"! Bob's PDOS & more / less\n{CLEAN}# that's all &c.\n".encode(),
    "no final newline": CLEAN.rstrip().encode(),
    "&end": CLEAN.replace("\n/", "\n&end").encode(),
    "double quotes": CLEAN.replace("'", '"').encode(),
    "Fortran literals": CLEAN.replace("0.02", "2.D-2").replace(".true.", "T").encode(),
    "trailing commas": CLEAN.replace("\n  ", ",\n  ").replace("\n/", ",\n/").encode(),
    "comments with / and &": CLEAN.replace("0.02", "0.02 ! Ry/state & don't\n ! &other /").encode(),
    "one line with tabs": CLEAN.replace("\n", "\t").encode(),
    "no-break spaces": CLEAN.replace(" ", "\xa0").encode(),
    "no closing dot": CLEAN.replace(".true.", ".true", 1).replace(".true.", ".T").encode(),
    "semicolons": CLEAN.replace("\n  ", ";").encode(),
    "repeat counts": CLEAN.replace("= ", "= 1*").encode(),
    "text after the end": CLEAN.replace("\n/", "\n/end").encode(),
    "old name": CLEAN.replace("PROJWFC", "INPUTPP").encode(),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("data", SAME.values(), ids=SAME)
def test_forgiven(data):
    found = parse_settings(decode(data), "x.in").projwfc
    assert (found.prefix, found.outdir, found.degauss, found.lsym, found.kresolveddos) == (
        "si",
        "./out",
        0.02,
        True,
        True,
    )


@pytest.mark.parametrize(
    ("text", "line", "cure"),
    [
        (CLEAN + "  Emin = -5\n/\n", r"line 8 \(Emin = -5\)", "move these variables"),
        (CLEAN.rstrip() + " Emin = -5 /\n", r"line 7 \(Emin = -5 /\)", "move these variables"),
        (CLEAN + "&PROJWFC Emin=-5 /\n", r"line 8 \(&PROJWFC Emin=-5 /\)", "join the two"),
        (CLEAN + "& PAOFLOW\n window=4\n/\n", r"line 8 \(& PAOFLOW\), line 9 \(window=4\)", "no blank"),
        (CLEAN + "PAOFLOW\n/\n", r"line 8 \(PAOFLOW\)", "with an &"),
        (CLEAN + "!&PAOFLOW\n window=4\n/\n", r"line 9 \(window=4\)", "move these variables"),
        (CLEAN + "&BANDS filband='x' /\n", r"line 8 \(&BANDS", "make it a comment"),
        ("Bob's PDOS & more / less\n" + CLEAN, r"line 1 \(Bob's PDOS", "make it a comment"),
    ],
)
def test_a_line_that_is_not_read_is_named(text, line, cure):
    with pytest.warns(Notice, match=f"^x.in.*not read: {line}.*{cure}"):
        found = parse_settings(text, "x.in")
    assert found == parse_settings(CLEAN, "x.in")


def test_a_second_paoflow_is_named():
    with pytest.warns(Notice, match=r"line 9 \(&PAOFLOW window=6 /\).*join the two"):
        assert parse_settings(CLEAN + "&PAOFLOW window=3 /\n&PAOFLOW window=6 /\n", "x.in").model.window == 3


@pytest.mark.parametrize(
    "entries",
    [
        "shells='Si: 3S 3P', 'Si: d'",
        "shells='Si: 3S 3P', shells='si: d'",
        "shells(1)='Si: 3S', shells(2)='Si: 3P d'",
        "shells='Si: 3S 3P; Si: 3p d'",
    ],
)
def test_entries_for_one_species_add_up(entries):
    assert parse_settings(f"&projwfc / &paoflow {entries} /", "x.in").model.shells == {"Si": "3S 3P d"}


def test_variables_of_a_model_that_is_not_built_are_named():
    with pytest.warns(Notice, match="no effect: write_tb, window. Remove"):
        parse_settings("&projwfc / &paoflow hamiltonian=F, write_tb=T, lmspin=T, window=4, write_hr=F /", "x.in")


def test_sites_of_one_void_add_up():
    voids = parse_settings("&projwfc / &paoflow voids='X1: 0 0 0.5', 'X1: 0 0.5 0' /", "x.in").model.voids
    assert voids == {"X1": "0 0 0.5 0 0.5 0"}


def test_a_value_that_replaces_another_is_named():
    with pytest.warns(Notice, match="line 3: degauss is set twice, and 0.01 replaces the earlier 0.02"):
        assert parse_settings("&projwfc\n degauss=0.02\n degauss=0.01 /", "x.in").projwfc.degauss == 0.01


def test_obsolete_variables_get_a_notice():
    with pytest.warns(Notice, match="obsolete"):
        found = parse_settings(CLEAN.replace("/\n", "io_choice='both', smoothing=0.1 /"), "x.in")
    assert found == parse_settings(CLEAN, "x.in")


@pytest.mark.parametrize("blank", ["Emin=,", "Emin=", "Emin= ;", "Emin=1*", "Emin=-3, Emin=,, Emax=9"])
def test_a_variable_without_a_value_stays_as_it_was(blank):
    with pytest.warns(Notice, match="emin has no value"):
        found = parse_settings(f"&projwfc Emin=-3 {blank} /", "x.in").projwfc
    assert found.emin == -3


def test_an_exponent_without_a_letter_gets_a_notice():
    with pytest.warns(Notice, match="means 0.02"):
        assert parse_settings("&projwfc degauss=2.0-2 /", "x.in").projwfc.degauss == 0.02


def test_two_commas_skip_an_element():
    assert parse_settings("&projwfc irmin=4,,6 2* 7 /", "x.in").projwfc.irmin[:2] == ((4, 1, 6), (1, 1, 7))


def test_every_parallel_flag_of_qe(case, command):
    case("si_small")
    command("-npot", "1", "-nk", "2", "-pd", ".true.", "-in", "cold.in").succeeded()


def test_boxes_by_element_and_by_section():
    found = parse_settings("&projwfc irmin(2,1)=4,5,6, irmax(:,2)=7,8,9 irmax(1,:)=2*3 /", "x.in").projwfc
    assert found.irmin[:2] == ((1, 4, 5), (6, 1, 1)) and found.irmax[:2] == ((3, 0, 0), (3, 8, 9))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("prefix='si'", "no &PROJWFC"),
        ("&projwfc degauss=0,02 /", "decimal comma.*degauss=0.02"),
        ("&projwfc prefix=‘si’ /", "typographic quotes"),
        ("&projwfc\n\n degaus=0.02 /", "line 3.*no variable degaus.*Did you mean degauss"),
        ("&projwfc kappa=8 /", "Move it to &PAOFLOW"),
        ("&projwfc / \n&paoflwo /", "Did you mean &PAOFLOW"),
        ("&projwfc ngauss=0.5 /", "ngauss=0.5 has the wrong type"),
        ("&projwfc lsym='yes' /", "wrong type"),
        ("&projwfc prefix=fe /", "text in quotes"),
        ("&projwfc degaus=, /", "no variable degaus"),
        ("&projwfc degauss=0;02 /", "not one value"),
        ("&projwfc degauss=,02 /", "not one value"),
        ("&projwfc outdir=/tmp /", "Put a path in quotes"),
        ("&projwfc prefix=si /", "Put text in quotes"),
        ("&projwfc outdir=./out /", "Put a path in quotes"),
        ("&projwfc DeltaE=1/100 /", "fraction"),
        ("&projwfc DeltaE=0 /", "DeltaE: 0.0 is not possible"),
        ("&projwfc degauss=-1 /", "positive width"),
        ("&projwfc ngauss=-2 /", "ngauss"),
        ("&projwfc Emin=5, Emax=-5 /", "above Emax"),
        ("&projwfc Emin=NaN /", "unreadable"),
        ("&projwfc irmin(4,1)=1 /", "does not fit"),
        ("&projwfc prefix='si", "not closed"),
        ("&projwfc prefix='si'\n&paoflow /", "has no end"),
        ("&projwfc / &paoflow orbital_files='C: a.upf', 'C: b.upf' /", "both a.upf and b.upf"),
        ("& projwfc /", "no blank after the &"),
        ("&projwfc / &paoflow threshold=1.5 /", "threshold"),
        ("&projwfc / &paoflow scheme='best' /", "'auto' or 'smooth' or 'filter'"),
    ],
)
@pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
def test_refused(text, message):
    with pytest.raises(InputError, match=f"^x.in.*{message}"):
        parse_settings(text, "x.in")


def test_spaces_and_accents_in_paths(case, command):
    case("si_small").parent.rename("mes résultats")
    Path("entrée 1.in").write_text("&projwfc prefix='si_small', outdir='mes résultats', filpdos='é è' /", "utf-8")
    command("-in", "entrée 1.in").succeeded()
    assert Path("é è.pdos_tot").exists()


@pytest.mark.parametrize("arguments", [["-in"], ["-nk", "two"], ["-x"], ["proj.in"], ["-in", "absent.in"]])
def test_bad_command_lines(arguments, command):
    command(*arguments).refused(arguments[-1] if arguments[-1] != "two" else "-nk")
