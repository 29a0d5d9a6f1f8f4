"""The one assessment. What is enough is read off pw.x's own bands, in runs that have more of them."""

import json
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import qe_paoflow
from qe_paoflow.assessment.assess import assess
from qe_paoflow.assessment.sizes import fine_grid
from qe_paoflow.crystal.kgrid import full_group, is_symmetric
from qe_paoflow.crystal.run import Grid
from qe_paoflow.model.window import band_edge

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def with_fewer_bands(projections, count):
    bands = projections.run.bands
    bands = replace(bands, energies=bands.energies[..., :count], occupations=bands.occupations[..., :count])
    coefficients = projections.coefficients[..., :count]
    return replace(projections, run=replace(projections.run, bands=bands), coefficients=coefficients, source=None)


@pytest.mark.parametrize("name", ["si_small", "si_nosym"])
@pytest.mark.parametrize("shape", [(15, 4, 4), (2, 13, 3), (1, 1, 1), (12, 11, 11)])
def test_an_advised_grid_keeps_the_symmetry(name, shape, projections):
    run = projections(name).run
    advised = fine_grid(run.structure, run.symmetry, shape)
    assert is_symmetric(Grid(advised), full_group(projections("si_small").run)) and min(advised) >= max(10, *shape)


def test_a_layer_keeps_one_point_across_its_vacuum(projections):
    run = projections("si_nosym").run
    cell = np.diag([6.0, 12.0, 40.0])
    layer = replace(run.structure, cell=cell, positions=np.array([[0, 0, 0], [3.0, 3.0, 1.0]]))
    assert fine_grid(layer, run.symmetry, (2, 2, 1)) == (10, 5, 1)  # 2π / (6 bohr) is 1.98/Å


@pytest.mark.parametrize(("name", "default_nbnd"), [("si", 4), ("fe_lsda", 8), ("fe_soc", 12)])
def test_the_advised_bands_are_enough_and_not_wasteful(name, default_nbnd, projections):
    full = projections(name)
    bottoms = np.sort(full.energies).min(axis=(0, 1))
    enough = np.sum(bottoms < band_edge(full.run.bands) + 2 + 3) + 1
    assert enough <= len(bottoms)
    for_bonds = len(full.orbitals)  # the advised run serves COHP too
    assert enough <= assess(with_fewer_bands(full, default_nbnd)).run.nbnd <= 1.5 * max(enough, for_bonds)


def test_bands_and_grid_are_advised_at_once(projections):
    si = with_fewer_bands(projections("si_us_shifted"), 4)
    for assessment in (assess(si), assess(qe_paoflow.build_hamiltonian(si))):
        assert [limit.name for limit in assessment.limits] == ["nbnd", "grid"]
        assert assessment.advice["nbnd"] > 8 and assessment.advice["grid"] == [10, 10, 10]


@pytest.mark.parametrize("nbnd", [4, 6, 8, 12])
def test_a_picture_gets_the_answer_of_a_model(nbnd, projections):
    si = with_fewer_bands(projections("si"), nbnd)
    picture, model = assess(si, "picture", window=4.0), assess(si)
    assert (picture.advice, picture.cure) == (model.advice, model.cure)


def test_a_good_run_has_no_limit(projections, model):
    for source in (projections("si"), model("si")):
        assert assess(source).limits == () and assess(source).advice is None


def test_optics_without_empty_bands_is_told_of_nbnd(projections):
    model = qe_paoflow.build_hamiltonian(with_fewer_bands(projections("si"), 4))
    assessment = assess(model, "optics")
    assert assessment.limits[0].name == "nbnd" and "nbnd=" in assessment.cure and "window=" in assessment.cure


@pytest.mark.parametrize("request_", [{"purpose": "optics"}, {"purpose": "optics", "photon_energy": 5.0}])
def test_a_short_window_is_cured_by_the_advised_one(request_, projections, model):
    """The default window ends 2.5 eV above the valence top, under silicon's direct gap."""
    assessment = assess(model("si"), **request_)
    assert [limit.name for limit in assessment.limits] == ["window"] and assessment.advice is None
    wider = qe_paoflow.build_hamiltonian(projections("si"), window=assessment.window)
    assert assess(wider, **request_).limits == ()


def test_a_scissor_moves_the_window_with_the_bands(model):
    opened = model("si").with_scissor(shift=3.0)
    assert assess(opened, "picture", top=opened.fermi_energy + 5.0).limits == ()


def test_a_molecule_is_not_advised_to_fill_its_vacuum_with_bands(projections):
    water = projections("water_gamma")
    boxed = replace(water.run.structure, cell=20.0 * np.eye(3))
    run = assess(replace(water, run=replace(water.run, structure=boxed)), "small", too_few_bands="it lacks some").run
    # A box of 20 bohr has 8000/6π² (4/13.6)^1.5 = 22 free states within 4 eV of the vacuum, and 85 within 10 eV.
    assert run.grid == (1, 1, 1) and 6 < run.nbnd < 40


def test_a_hybrid_run_is_not_told_to_do_nscf(projections):
    si = projections("si_listed")
    assert "nscf" in assess(si).cure
    cure = assess(replace(si, run=replace(si.run, hybrid=True))).cure
    assert "nscf" not in cure and "Repeat the scf run with K_POINTS" in cure


def test_a_model_that_pw_did_not_make_gets_no_advice():
    chain = qe_paoflow.model_from_hoppings(2.0 * np.eye(3), [[0, 0, 0]], {(1, 0, 0): [[-1.0]]}, 1)
    assert assess(chain, "optics").limits == ()


@pytest.mark.parametrize(
    "request_", [{}, {"purpose": "optics", "photon_energy": 11.0}, {"purpose": "bonds", "orbitals": 26}]
)
def test_the_command_in_the_cure_writes_the_advised_run(request_, case, command):
    save = case("si_listed")
    (save / "charge-density.dat").touch()
    Path("pw.in").rename("scf.in")
    assessment = assess(qe_paoflow.project(save), too_few_bands="it lacks some", **request_)
    words = shlex.split(assessment.cure.split("`")[1])
    command(*words[1:], "--json", "prepare.json").succeeded()
    written = json.loads(Path("prepare.json").read_text())
    assert {"nbnd": written["nbnd"], "grid": written["grid"]} == assessment.advice
