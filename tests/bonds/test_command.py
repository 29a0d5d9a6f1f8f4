"""The bonds command, its files and its Python twin."""

import csv
import json
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, blocks, snapshot

import qe_paoflow
from qe_paoflow import InputError
from qe_paoflow.cli.bonds import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def lines(name):
    return Path(name).read_text().splitlines()


def test_the_command_writes_what_python_writes(case, command):
    save = case("sic_paw_mixed")
    result = command("bonds", save, "-o", "new/folder", "--orbitals", "--centres", "C: p").succeeded()
    found = qe_paoflow.analyse_bonds(save, orbitals=True, centres="C: p")
    qe_paoflow.write_lobster(found, "python")
    ours, theirs = ({path.name: data for path, data in snapshot(name).items()} for name in ("new/folder", "python"))
    assert ours.pop("cohp.png").startswith(b"\x89PNG")
    assert ours == theirs and len(ours) == 11
    assert all(b"qe-paoflow" in data[:700] for data in ours.values())
    assert qe_paoflow.describe_bonds(found) in result.out
    assert f"Si-C 1.8790 4 {found.bonds[0].icohp:.3f} {found.bonds[0].icobi:.3f}" in result.words
    assert found.lowdin_charges[0] > 0.2 and found.mulliken_charges[0] > 0.2


def test_layout_of_the_files_with_spin(case):
    found = qe_paoflow.analyse_bonds(case("fe_lsda"), orbitals=True, pairs="Fe-Fe", length=2.6, step=0.2)
    qe_paoflow.write_lobster(found, ".")
    rows = [line.split() for line in lines("ICOHPLIST.lobster")[2:]]
    assert len(rows) == 8 * 82 and {len(row) for row in rows} == {9}
    assert [row[2] for row in rows[:6]] == ["Fe1", "Fe1_4s", "Fe1_4p_y", "Fe1_4p_z", "Fe1_4p_x", "Fe1_3d_xy"]
    cells = {tuple(map(int, row[4:7])) for row in rows}
    assert cells == {(-a, -b, -c) for a, b, c in cells}
    # Ours are s, pz, px, py, dz2, dxz, dyz, dx2-y2, dxy.
    assert np.array(rows[5][7:], float) == pytest.approx(found.bonds[0].by_orbital.cohp.values[:, 0, 8], abs=1e-5)

    curves = lines("COHPCAR.lobster")
    count, spins, points = map(int, curves[1].split()[:3])
    table = np.loadtxt(curves[2 + count :])
    assert table.shape == (points, 1 + 2 * count * spins)
    at_zero = table[table[:, 0] == 0, 2::2].reshape(spins, count)
    assert pytest.approx(np.array([row[7:] for row in rows], float), abs=2e-5) == at_zero[:, 1:].T
    assert at_zero[:, 0] == pytest.approx(found.bonds[0].total.cohp.values, abs=2e-5)
    assert lines("DOSCAR.lobster")[4].split()[17] == "0"


def test_added_functions_get_names_of_their_own(case):
    qe_paoflow.write_lobster(qe_paoflow.analyse_bonds(case("si_small"), shells={"Si": "3S 3P s d"}), ".")
    names = next(line for line in lines("DOSCAR.lobster") if "Z= 14" in line).split(";")[-1].split()
    assert names == ["3s", "3p_y", "3p_z", "3p_x", "4s", "3d_xy", "3d_yz", "3d_z^2", "3d_xz", "3d_x^2-y^2"]


def test_the_picture_shows_minus_cohp(case):
    found = qe_paoflow.analyse_bonds(case("si_small"))
    figure = qe_paoflow.plot_cohp(found, emin=-14, emax=0, output="c.svg").figure
    x, y = max((line.get_data() for line in figure.axes[1].lines), key=lambda data: len(data[0]))
    assert np.nansum(x) * (y[1] - y[0]) == pytest.approx(-found.bonds[0].icohp, rel=0.01)
    assert figure.axes[1].get_xticklabels()[0].get_text().startswith("−")


def test_the_picture_s_pdos_follows_by_and_select(case, command):
    save = case("si_small")
    for name, options in (("by", ["--by", "atom"]), ("select", ["--select", "1: sp3 as one", "--select", "Si: pz"])):
        command("bonds", save, "--sigma-pi", "--data", f"{name}.csv", "--emin", -14, "--emax", 0, *options).succeeded()
    by_atom, selected = (read_columns(f"{name}.csv") for name in ("by", "select"))
    # Each atom has four electrons, and its four hybrids span its s and p orbitals.
    assert 0.05 * by_atom["PDOS: Si #1"].sum() == pytest.approx(4, abs=0.03)
    assert selected["PDOS: one"] == pytest.approx(by_atom["PDOS: Si #1"], abs=1e-4)
    parts = selected["-COHP: Si-Si σ"] + selected["-COHP: Si-Si π"]
    assert parts == pytest.approx(selected["-COHP: Si-Si 2.34 Å"], abs=1e-4)


def read_columns(name):
    """The columns of a table of --data, by their headings."""
    rows = list(csv.DictReader(line for line in lines(name) if line and not line.startswith("#")))
    return {
        heading: np.array([float(row[heading]) for row in rows if row[heading] not in ("", "nan")])
        for heading in rows[0]
    }


def test_the_printed_parts_add_up_and_are_in_the_json_file(case, command):
    """Iron has six pairs of shells, and with a fourth shell ten, of which five get a row."""
    options = (
        "--orbitals",
        "--sigma-pi",
        "--length",
        2.6,
        "--shells",
        "Fe: 4S 4P",
        "--shells",
        "Fe: 3D f",
        "--step",
        0.3,
    )
    printed = command("bonds", case("fe_lsda"), *options, "--json", "all.json").succeeded().out
    (kind,) = json.loads(Path("all.json").read_text())["bonds"]
    assert len(kind["by_shells"]) == 6 and list(kind["by_shells"])[-1] == "rest"
    for parts in (kind["by_shells"], kind["by_symmetry"]):
        for key in ("icohp_eV", "icobi"):
            assert sum(part[key] for part in parts.values()) == pytest.approx(kind[key])
    assert f"  rest {kind['by_shells']['rest']['icohp_eV']:38.3f}" in printed
    assert kind["length_angstrom"] == pytest.approx(float(printed.split("\nFe-Fe")[1].split()[0]), abs=1e-4)


def test_a_range_without_states_gets_a_message(case, command):
    options = "--centres", "Si: p", "--centre-range", 100, 200, "--json", "all.json"
    result = command("bonds", case("si_small"), *options).succeeded()
    assert "has no states from 100 to 200 eV" in result.words and "nan" not in result.words.split()
    assert json.loads(Path("all.json").read_text())["centres"][0]["centre_eV"] is None


def test_the_files_have_the_atoms_inside_the_cell(case):
    found = qe_paoflow.analyse_bonds(case("si_small"))
    shifts = np.array([[1, 0, -2], [0, -1, 3]])
    structure = replace(found.structure, positions=found.structure.positions + (shifts - 1e-15) @ found.structure.cell)
    bonds = tuple(replace(bond, cell=tuple(bond.cell + shifts[0] - shifts[1])) for bond in found.bonds)
    qe_paoflow.write_lobster(replace(found, structure=structure, bonds=bonds), ".")
    cell, positions = np.loadtxt(lines("CONTCAR")[2:5]), np.loadtxt(lines("CONTCAR")[8:])
    assert positions.min() >= 0 and positions.max() < 0.9
    translations = np.array([line.split()[4:7] for line in lines("ICOHPLIST.lobster")[2:]], int)
    lengths = np.linalg.norm((positions[1] + translations - positions[0]) @ cell, axis=1)
    assert lengths == pytest.approx([10.2 * 0.529177 * 3**0.5 / 4] * 4, abs=1e-5)
    assert found.bonds[0].length_bohr == pytest.approx(10.2 * 3**0.5 / 4)


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ("--pairs Si-O", "Si-O is no pair"),
        ("--pairs 'Si: p - Si: s'", "names orbitals"),
        ("--length 1", "the nearest are 2.3372 Å apart"),
        ("--length 3 2", "length"),
        ("--length 1 2 3", "length"),
        ("--length 900", "pass the limit"),
        ("--shells 'Si: 4F'", "no shell 4F"),
        ("--shells 3S", "Give a species"),
        ("--centres 'Si: d'", "no orbital matches"),
        ("--energy-range 1 2", "around 0"),
        ("--width 0", "width"),
        ("--emin 5 --emax 1", "not below"),
        ("--emin 100 --emax 200", "is empty"),
        ("--length 2 --length 3", "given twice"),
        ("--select 'Si: d'", "no orbital matches"),
    ],
)
def test_slips_are_refused_and_leave_nothing(case, command, options, phrase):
    command("bonds", case("si_small"), "-o", "a/b", *shlex.split(options)).refused(phrase)
    assert not Path("a").exists()


def test_a_path_is_refused(case, command):
    command("bonds", case("si_path")).refused("fill no grid", "nscf")


def test_the_files_of_another_program_are_kept(case, command):
    save = case("si_small")
    Path("CONTCAR").write_text("relaxed\n")
    command("bonds", save, "-o", ".").refused("CONTCAR", "another program")
    command("bonds", save, "-o", "CONTCAR").refused("folder")
    assert lines("CONTCAR") == ["relaxed"]


@pytest.mark.parametrize(
    "slip",
    [{"pairs": 3}, {"length": "3"}, {"length": -1}, {"orbitals": "yes"}, {"shells": {"Si": 3}}, {"centres": [1]},
     {"axes": 1}, {"step": float("nan")}, {"centre_range": 2}, {"energy_range": "ab"}, {"progress": True}],
)  # fmt: skip
def test_slips_in_python(projections, slip):
    with pytest.raises(InputError, match=next(iter(slip))):
        qe_paoflow.analyse_bonds(projections("si_small"), **slip)


def test_the_manual_s_examples(case, command):
    case("si"), case("fe_lsda")
    commands = [line for block in blocks("bonds.md", "sh") for line in block.splitlines() if line.startswith("qe-")]
    results = [command(*shlex.split(line, comments=True)[1:]).succeeded() for line in commands]
    assert blocks("bonds.md", "text")[0] in results[0].out
    exec(blocks("bonds.md", "python")[0], {})
    assert Path("cohp.pdf").exists()
    assert commands[0].replace(" -o si_bonds", "") in EXAMPLES


def test_orbitals_from_another_file(case, command):
    """Those of the run's own file change nothing."""
    save = case("si_small")
    own = command("bonds", save).succeeded().out
    assert command("bonds", save, "--orbital-files", f"Si: {DATA / 'pseudo/Si.nc.UPF'}").succeeded().out == own
