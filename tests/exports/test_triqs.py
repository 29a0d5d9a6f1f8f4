"""The input of TRIQS's Wannier90Converter."""

from pathlib import Path

import pytest

import qe_paoflow

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def test_equivalent_shells_have_one_sort_and_the_electrons_are_the_models(job):
    """Silicon's four bonds are alike by symmetry, and hold its eight valence electrons."""
    for _ in range(2):  # a file of ours is replaced without a word
        assert "not ours" not in job("si_small", "", "orbitals='bonds: Si-Si'").succeeded().words
    grid, electrons, count, *shells = (line.split() for line in Path("si_small.inp").read_text().splitlines())
    assert grid == ["0", "3", "3", "3"] and float(electrons[0]) == pytest.approx(8) and count == ["4"]
    assert {(sort, dimension, spin_orbit) for _, sort, _, dimension, spin_orbit, _ in shells} == {("0", "1", "0")}


def test_a_d_shell_of_spinors_counts_its_five_functions_once(projections, tmp_path):
    model = qe_paoflow.build_hamiltonian(projections("fe_soc"), orbitals="Fe: d")
    qe_paoflow.write_triqs(model, tmp_path / "fe")
    assert (tmp_path / "fe.inp").read_text().splitlines()[2:] == ["1", "0 0 2 5 1 0"]


def test_a_users_own_input_of_that_name_stays(case, job):
    case("si_small")
    Path("si_small.inp").write_text("&CONTROL /\n")
    assert "not ours" in job("si_small", "", "orbitals='bonds: Si-Si'").succeeded().words
    assert Path("si_small.inp").read_text() == "&CONTROL /\n"


def test_a_full_model_is_refused(model, tmp_path):
    with pytest.raises(qe_paoflow.InputError, match="small model"):
        qe_paoflow.write_triqs(model("si_small"), tmp_path / "si")
