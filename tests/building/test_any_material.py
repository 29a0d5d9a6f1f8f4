"""Live runs of the kinds of material that atomic orbitals alone fail on, against pw.x's bands off the grid."""

import shutil
from dataclasses import replace

import accuracy
import numpy as np
import pytest
from cases import DATA, GENERAL_K, blocks
from espresso import PACKAGED_PSEUDOS
from materials import HELD_OUT, TUNING, Material

import qe_paoflow
from qe_paoflow.espresso.save_folder import read_run

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
LITHIUM = PACKAGED_PSEUDOS / "Li.pbesol-s-rrkjus_psl.0.2.1.UPF"
TITANIUM = PACKAGED_PSEUDOS / "Ti.pz-sp-van_ak.UPF"


@pytest.fixture
def surveyed(tmp_path, monkeypatch):
    """surveyed(material, file) runs pw.x with that pseudopotential, and gives its folder and projections."""

    def run(material, file, strain=0.0):
        monkeypatch.setitem(accuracy.MATERIALS, material.name, material)
        shutil.copy(file, tmp_path)
        folder = accuracy.prepare(material.name, tmp_path, tmp_path, strain)
        return folder, qe_paoflow.project(next(folder.glob("out/*.save")))

    return run


def error(source, folder, level):
    exact = read_run(folder / "check.xml").bands
    return accuracy.errors_of(source.eigenvalues(exact.kpoints), exact.energies, level)[0]


def test_the_survey_has_two_halves_apart():
    assert len(TUNING) == len(HELD_OUT) >= 30 and not set(TUNING) & set(HELD_OUT)


@pytest.mark.live
def test_the_survey_of_aluminium_and_a_series_on_its_choices(surveyed):
    folder, first = surveyed(replace(TUNING["Al"], cutoff=16), DATA / "pseudo/Al.nc.UPF")
    result = accuracy.measure(folder)
    assert result.errors[0] < 3 and result.errors[1] < 1
    assert all(0.5 < estimate / true < 2 for estimate, true in zip(result.estimates, result.errors, strict=True))

    folder, second = surveyed(replace(TUNING["Al"], cutoff=16), DATA / "pseudo/Al.nc.UPF", strain=0.01)
    names = {"qe_paoflow": qe_paoflow, "folders": [first.source.path, second.source.path]}
    exec(blocks("theory.md", "python")[0], names)
    a, b = names["models"]
    assert a.orbitals == b.orbitals == qe_paoflow.build_hamiltonian(second).orbitals
    assert error(b, folder, b.window.top) < 3


@pytest.mark.live
def test_the_vacuum_states_of_a_layer_get_voids_that_repeat(surveyed):
    layer = Material("C-layer", "layer", "honeycomb layer", (2.46, 9), 28, metal=True)
    folder, graphene = surveyed(layer, PACKAGED_PSEUDOS / "C.pbe-van_bm.UPF")
    model = qe_paoflow.build_hamiltonian(graphene, window=5.0)
    assert model.settings.voids and model.accuracy.trusted == model.window.top
    assert error(model, folder, model.window.top) < 3
    again = qe_paoflow.build_hamiltonian(graphene, **vars(model.settings))
    np.testing.assert_allclose(again.hamiltonian(GENERAL_K), model.hamiltonian(GENERAL_K), atol=1e-5)


@pytest.mark.live
def test_the_roughness_of_a_low_cutoff_is_estimated_and_named(surveyed):
    folder, lithium = surveyed(replace(TUNING["Li"], cutoff=20), LITHIUM)
    with pytest.warns(qe_paoflow.Notice, match="ecutwfc is the limit"):
        model = qe_paoflow.build_hamiltonian(lithium)
    assert 0.5 < 1e3 * model.accuracy.estimate / error(model, folder, model.window.top) < 2


@pytest.mark.live
def test_the_split_decouples_the_semicore_and_keeps_the_bands(surveyed):
    folder, titanium = surveyed(Material("Ti", "metal", "bcc", (3.25,), 30, metal=True), TITANIUM)
    shells = {"Ti": "3S 4S 3P 3D p"}
    joined, split = (qe_paoflow.build_hamiltonian(titanium, shells=shells, split_semicore=s) for s in (False, True))
    deep = np.array([orbital.shell in ("3S", "3P") for orbital in split.orbitals])
    before, after = (np.abs(model.hoppings.terms[:, :, deep][..., ~deep]).max() for model in (joined, split))
    assert after < before / 10 and error(split, folder, split.window.top) < 1
