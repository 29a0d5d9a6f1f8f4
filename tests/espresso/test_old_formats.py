"""Pseudopotentials that are not UPF. The references are projwfc.x's output for the same data as UPF."""

from pathlib import Path

import numpy as np
import pytest
from cases import DATA, edit
from compare import assert_same_output
from old_formats import SILICON_GTH, as_psml, as_rrkj3, as_semilocal, as_vanderbilt

import qe_paoflow
from qe_paoflow.espresso.upf import read_atomic_potential, read_upf
from qe_paoflow.orbitals import pseudo_atom
from qe_paoflow.orbitals.configuration import principal_number

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
FORMATS = [("us", as_vanderbilt), ("us", as_rrkj3), ("nc", as_semilocal), ("nc", as_psml)]


def converted(kind, convert):
    return convert((DATA / f"pseudo/Si.{kind}.UPF").read_text())


@pytest.mark.parametrize(
    ("name", "kind", "convert", "run"),
    [
        ("si_us_shifted", "us", as_vanderbilt, "full"),
        ("si_us_shifted", "us", as_rrkj3, "full"),
        ("si_small", "nc", as_semilocal, "raw"),
    ],
)
def test_the_numbers_of_projwfc(name, kind, convert, run, case, command):
    (case(name) / f"Si.{kind}.UPF").write_bytes(converted(kind, convert).replace("\n", "\r\n").encode())
    out = command("-in", f"{run}.in").succeeded().out
    for label in ("3S", "3P"):  # these formats have none
        edit(Path("proj.projwfc_up"), rf" nX (\s+\d\s+{'SP'.index(label[1])}\s)", rf" {label} \1", 0)
    assert_same_output(Path(), out, DATA / name / "expected" / run)
    assert "orbitals 3S 3P" in command("check", f"{run}.in").succeeded().out


@pytest.mark.parametrize(("kind", "convert"), FORMATS)
def test_the_pseudo_atom_has_the_orbitals_of_ld1(kind, convert, tmp_path):
    """So the potentials, the projectors and the charges are all read rightly."""
    (path := tmp_path / "Si").write_text(converted(kind, convert))
    found = pseudo_atom.with_generated_orbitals(read_upf(path), read_atomic_potential(path)).orbitals
    assert [f.label for f in found] == ["3S", "3P"]
    for ours, theirs in zip(found, read_upf(DATA / f"pseudo/Si.{kind}.UPF").orbitals, strict=True):
        inside = ours.r < 5
        assert np.abs(np.abs(ours.values) - np.abs(np.interp(ours.r, theirs.r, theirs.values)))[inside].max() < 0.01


def test_psml_gets_generated_orbitals(case, projections):
    (case("si_small") / "Si.nc.UPF").write_text(
        as_psml((DATA / "pseudo/Si.nc.UPF").read_text()).replace("</psml>", "<pseudo-wave-functions/></psml>")
    )
    np.testing.assert_allclose(
        qe_paoflow.project("out/si_small.save").weights, projections("si_small").weights, atol=5e-3
    )


def test_the_gth_atom_has_the_levels_of_the_all_electron_one(tmp_path):
    """LDA silicon: -0.398 and -0.153 Ha (NIST's atomic reference data)."""
    (path := tmp_path / "Si.gth").write_text(SILICON_GTH)
    pseudo, atom = read_upf(path), read_atomic_potential(path)
    potential = pseudo_atom.screened_potential(atom, 4, pseudo_atom.self_consistent_charge(pseudo, atom))
    levels = [pseudo_atom.solve_channel(pseudo, atom, potential, l, None)[0][0] / 2 for l in (0, 1)]
    np.testing.assert_allclose(levels, [-0.398, -0.153], atol=4e-3)


@pytest.mark.parametrize(("kind", "convert"), [*FORMATS, ("nc", lambda text: SILICON_GTH)])
def test_a_damaged_file_is_named(kind, convert, tmp_path):
    text, path, rng = converted(kind, convert), tmp_path / "Si", np.random.default_rng(0)
    path.write_text(text[: len(text) * 2 // 3])
    with pytest.raises(qe_paoflow.InputError, match="cut off"):
        read_upf(path)
    for _ in range(25):
        at = rng.integers(min(len(text), 700))
        path.write_text(text[:at] + rng.choice(["", "9999999", "-", "x", "\n", "0 0"]) + text[at + 2 :])
        try:
            assert read_upf(path).element
        except qe_paoflow.InputError as error:
            assert error.source == str(path)


@pytest.mark.parametrize(
    ("element", "valence", "lowest"),
    [
        ("H", 1, "1234"), ("Li", 3, "1234"), ("C", 5, "2234"), ("Si", 4, "3334"), ("Fe", 8, "4434"), ("Fe", 16, "3334"),
        ("Ga", 13, "4434"), ("Ga", 3, "4444"), ("Cs", 9, "5554"), ("Gd", 18, "5554"), ("Gd", 9, "6555"),
        ("Eu", 10, "5555"), ("W", 14, "5555"), ("W", 28, "5554"), ("Pb", 14, "6655"), ("U", 14, "6665"),
    ],
)  # fmt: skip
def test_true_principal_numbers(element, valence, lowest):
    assert "".join(str(principal_number(element, valence, l)) for l in range(4)) == lowest
