"""The Python interface: projwfc.x's numbers, short reprs, docstrings, and errors for slips."""

import inspect
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, ROOT

import qe_paoflow as qp
from qe_paoflow.support.units import BOHR, RYDBERG

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def test_a_script_written_for_the_first_release(case):
    case("si")
    assert 0.4 < runpy.run_path(str(ROOT / "tests/interface/first_release.py"))["gap"] < 0.6


@pytest.mark.parametrize("name", ["si", "fe_lsda", "fe_soc", "fe_noncollinear"])
def test_charges_are_projwfc_s(name, projections):
    found, text = projections(name), (DATA / name / "expected/full/stdout").read_text()
    charges = qp.lowdin_charges(found)
    assert charges.shape == (len(found.energies), len(found.orbitals))
    line = text.split("Atom #   1:", 1)[1]
    for l, letter in enumerate("spd"[: 2 + (name != "si")]):
        ours = charges[:, [o.l == l and o.atom == 0 for o in found.orbitals]].sum()
        assert ours == pytest.approx(float(re.search(rf", {letter} = *([-\d.]+)", line)[1]), abs=2e-4)
        assert qp.lowdin_charges(found, select=f"1: {letter}").sum() == pytest.approx(ours)


@pytest.mark.parametrize(
    ("name", "run", "width"),
    [("si", "full", 0.03 * RYDBERG), ("fe_lsda", "file_smearing", None), ("al_tetra", "tetra", None)],
)
def test_the_projected_dos_is_projwfc_s(name, run, width, projections):
    dos, folder = qp.projected_dos(projections(name), width, 0.25), DATA / name / "expected" / run
    total, p_shell = np.loadtxt(folder / f"{name}.pdos_tot"), np.loadtxt(next(folder.glob("*atm#1*(p)")))
    spins = len(dos.total)
    np.testing.assert_allclose(dos.energies, total[:, 0], atol=1e-3)
    np.testing.assert_allclose(dos.total[:, 0], total[:, 1 : 1 + spins].T, rtol=6e-3, atol=1e-4)
    np.testing.assert_allclose(dos.projected[0, 0, 1], p_shell[:, 1 + spins], rtol=6e-3, atol=1e-4)


def test_reprs_are_short(projections, model):
    si = model("si")
    things = [projections("si"), si, si.interpolator, si.hoppings, si.structure, qp.projected_dos(projections("si"))]
    things += [qp.band_structure(si, points=20), qp.band_path(si), qp.band_edges(si)]
    assert {type(thing).__name__: len(repr(thing)) for thing in things if len(repr(thing)) > 400} == {}


def test_every_argument_is_in_its_docstring():
    for name in qp.__all__:
        if inspect.isfunction(function := getattr(qp, name)):
            text = inspect.getdoc(function)
            assert "Parameters\n---" in text, name
            assert [a for a in inspect.signature(function).parameters if a not in text.split("Parameters")[1]] == [], (
                name
            )


SLIPS = [
    'kappa_dependence(p, 4, [2.0], shift="exakt")',
    "kappa_dependence(p, 4, 2.0)",
    "level_repulsion(p, 4.5)",
    "level_repulsion(p, 99)",
    "projector_matrix(p, k=99)",
    "cut_hoppings(m, -1)",
    "cut_hoppings(p, 0.1)",
    "build_hamiltonian(p, nstates=4.5)",
    'build_hamiltonian(p, window="2")',
    "build_hamiltonian(p, windw=2)",
    "build_hamiltonian(p, window=float('nan'))",
    'build_hamiltonian(p, grow_basis="no")',
    'build_hamiltonian(p, shells="Si: 3S")',
    'build_hamiltonian(p, axes="z=1 1 0")',
    'build_hamiltonian("out/si.save")',
    'interpolate_bands("out/si.save", [0, 0, 0])',
    'interpolate_bands(p, "GAMMA")',
    "m.eigenvalues([[0, 0], [1, 1]])",
    "dense_dos(p)",
    "dense_dos(m, grid=8)",
    "lowdin_charges(m)",
    "projected_dos(p, width=-1)",
    "projected_dos(p, select=3)",
    "project(None)",
    'save_model("m.h5", m)',
    "save_projections(p, None)",
    "write_wannier90(p, 'x')",
    "band_edges(p)",
    "load_model(m)",
    "to_ase('si')",
]


@pytest.mark.parametrize("call", SLIPS)
def test_slips_raise_input_errors(call, projections, model, case):
    names = {name: getattr(qp, name) for name in qp.__all__} | {"p": projections("si_small"), "m": model("si_small")}
    with pytest.raises(qp.InputError) as error:
        eval(call, names)
    assert len(str(error.value)) < 500 and not list(Path().iterdir())


def test_a_missing_extra_names_its_install_command(projections, monkeypatch):
    monkeypatch.setitem(__import__("sys").modules, "ase", None)
    with pytest.raises(qp.InputError, match=r'pip install "\.\[ase\]"'):
        qp.to_ase(projections("si_small"))


@pytest.mark.extras
def test_ase_and_pymatgen(projections, model):
    si, found = model("si"), projections("si")
    atoms = qp.to_ase(found)
    assert atoms.get_chemical_formula() == "Si2" and atoms.get_volume() == pytest.approx((10.2 * BOHR) ** 3 / 4)
    assert qp.to_pymatgen(si).get_space_group_info()[1] == 227
    bands = qp.to_pymatgen(qp.band_structure(si))
    gap = bands.get_band_gap()
    assert 0.4 < gap["energy"] < 0.6 and not gap["direct"] and bands.branches[0]["name"] == "\\Gamma-X"
    for dos, source in ((qp.projected_dos(found, 0.05), found), (qp.dense_dos(si, (8, 8, 8), 0.05), si)):
        complete = qp.to_pymatgen(dos, source)
        filled = complete.energies < complete.efermi + 0.25
        shells = {key.name: part.get_densities()[filled].sum() * 0.01 for key, part in complete.get_spd_dos().items()}
        assert complete.get_densities()[filled].sum() * 0.01 == pytest.approx(8, abs=0.01)
        assert shells["s"] + shells["p"] == pytest.approx(8, abs=0.35) and shells["p"] > 2 * shells["s"]
    iron = projections("fe_lsda")
    assert len(qp.to_pymatgen(qp.projected_dos(iron), iron).densities) == 2
