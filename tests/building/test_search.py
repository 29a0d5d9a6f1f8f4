"""The default model: symmetry, accuracy, its basis, and what it says."""

import re
import shutil

import numpy as np
import pytest
from cases import DATA, GENERAL_K, NAMES, edit
from hr_reader import band_errors

import qe_paoflow
from qe_paoflow.crystal.kgrid import full_group, make_star
from qe_paoflow.espresso.save_folder import read_run

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


@pytest.mark.parametrize("name", NAMES)
def test_occupied_bands_are_those_of_pw(name, projections, model):
    found = projections(name)
    bands = model(name).eigenvalues(found.kpoints)[..., : found.run.bands.count]
    exact = found.energies[..., : bands.shape[-1]]
    assert np.abs(bands - exact)[exact <= found.fermi_energy].max() < 0.01


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"si_path"}))
def test_bands_between_the_grid_points_have_the_symmetry(name, projections, model):
    for images in make_star(GENERAL_K, full_group(projections(name).run)):
        assert np.ptp(model(name).eigenvalues(images), axis=1).max() < 1e-6


@pytest.mark.parametrize("scheme", ["filter", "smooth"])
def test_unfolding_gives_the_hamiltonian_of_a_nosym_run(scheme, projections):
    """Silicon is non-symmorphic. Eight bands end in a gap only at some k-points, so the top ones are left out."""
    settings = {"softness": 0.8, "kappa": 6.0, "window": -0.5} if scheme == "smooth" else {}
    a, b = (
        qe_paoflow.build_hamiltonian(projections(name), scheme, grow_basis=False, **settings)
        for name in ("si_small", "si_nosym")
    )
    assert len(projections("si_nosym").kpoints) == 27
    np.testing.assert_allclose(a.hamiltonian(GENERAL_K), b.hamiltonian(GENERAL_K), atol=1e-3)


def test_a_listed_grid_is_recognised(model):
    assert model("si_listed").grid.shape == (2, 2, 2)


def test_a_path_has_h_of_k_and_says_why_it_has_no_more(model):
    with pytest.raises(qe_paoflow.InputError, match="fill no uniform grid"):
        model("si_path").eigenvalues(GENERAL_K)


def test_silicon_between_the_grid_points(projections, model):
    exact, si = read_run(DATA / "si/bands.xml").bands, model("si")
    level = exact.energies[0, :, 4].min() + 2
    plain = band_errors(si.eigenvalues(exact.kpoints), exact.energies, level)[0]
    smooth = band_errors(qe_paoflow.interpolate_bands(projections("si"), exact.kpoints), exact.energies, level)[0]
    assert plain < 10 and smooth < 3
    assert 1 / 3 < 1e3 * si.accuracy.estimate / plain < 3
    assert 1 / 3 < 1e3 * si.interpolator.accuracy.estimate / smooth < 3


@pytest.mark.parametrize("name", ["si_small", "fe_lsda", "fe_soc", "al_tetra"])
def test_the_reported_settings_repeat_the_model(name, projections, model):
    again = qe_paoflow.build_hamiltonian(projections(name), **vars(model(name).settings))
    np.testing.assert_allclose(again.hamiltonian(GENERAL_K), model(name).hamiltonian(GENERAL_K), atol=1e-6)


def test_the_basis_grows_by_an_unoccupied_orbital_unless_forbidden(case):
    save = case("fe_lsda")
    edit(save / "Fe.us.UPF", r'(label="4P"[^>]*occupation=")[^"]*', r"\1-1.0")
    edit(save / "data-file-schema.xml", "<num_of_atomic_wfc>9", "<num_of_atomic_wfc>6")
    found = qe_paoflow.project(save)
    grown = qe_paoflow.build_hamiltonian(found)
    assert len(found.orbitals) == 6 and grown.settings.shells == {"Fe": "4S 3D 4P"}
    assert grown.accuracy.trusted == grown.window.top
    with pytest.warns(qe_paoflow.Notice, match="basis is the limit"):
        assert len(qe_paoflow.build_hamiltonian(found, grow_basis=False).orbitals) == 6
    shutil.rmtree(save)
    with pytest.warns(qe_paoflow.Notice, match="cannot grow without the wavefunctions"):
        qe_paoflow.build_hamiltonian(found)


@pytest.mark.parametrize("name", ["fe_lsda", "water_gamma", "si_listed"])
def test_the_basis_stays_minimal_where_that_serves(name, model):
    xml = (DATA / name / "out" / f"{name}.save" / "data-file-schema.xml").read_text()
    counted_by_pw = int(re.search(r"<num_of_atomic_wfc>(\d+)", xml)[1])
    assert len(model(name).orbitals) == counted_by_pw


def test_orbitals_from_another_file(projections):
    water, other = projections("water_gamma"), {"O": DATA / "pseudo/O.us.UPF"}
    own, borrowed = (qe_paoflow.build_hamiltonian(water, "filter", orbital_files=files) for files in ({}, other))
    assert 1e-6 < np.abs(own.hamiltonian([0, 0, 0]) - borrowed.hamiltonian([0, 0, 0])).max() < 0.5
    np.testing.assert_allclose(borrowed.eigenvalues([0, 0, 0])[..., :4], water.energies[..., :4], atol=5e-3)


def test_dropping_a_shell_drops_its_deep_bands(projections):
    o2 = projections("o2_gamma_lsda")
    without_s = qe_paoflow.build_hamiltonian(o2, shells={"O": "2P"})
    assert without_s.window.skipped == (0, 1)
    np.testing.assert_allclose(without_s.eigenvalues([0, 0, 0])[..., :3], o2.energies[..., 2:5], atol=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shells": {"Si": "3S 4F"}}, "no shell 4F.*3S 3P s p d f"),
        ({"shells": {"Ge": "3S"}}, "no species Ge"),
        ({"orbital_files": {"Si": DATA / "pseudo/C.nc.UPF"}}, "it is for C"),
        ({"scheme": "smooth", "kappa": 1.0}, "not above the window"),
        ({"scheme": "smooth", "threshold": 0.9}, "belongs to the filter"),
    ],
)
def test_impossible_settings(settings, message, projections):
    with pytest.raises(qe_paoflow.InputError, match=message):
        qe_paoflow.build_hamiltonian(projections("si_small"), **settings)


def test_the_limits_are_named(projections):
    with pytest.warns(qe_paoflow.Notice) as caught:
        qe_paoflow.build_hamiltonian(projections("si_listed"))
    text = " ".join(str(notice.message) for notice in caught)
    assert int(re.search(r"nbnd is the limit.*?nbnd=(\d+)", text)[1]) >= 8
    assert "2x2x2 grid is the limit" in text


def test_cutting_hoppings_reports_its_error_and_keeps_the_symmetry(projections, model):
    si = model("si")
    cut, shift = qe_paoflow.cut_hoppings(si, 3e-3)
    k = np.random.default_rng(0).random((200, 3))
    before = si.eigenvalues(k)
    assert np.count_nonzero(cut.hoppings.terms) < np.count_nonzero(si.hoppings.terms) / 2
    assert np.abs(cut.eigenvalues(k) - before)[before < si.accuracy.trusted].max() == pytest.approx(shift, rel=0.5)
    assert np.ptp(cut.eigenvalues(make_star(k[:1], full_group(projections("si").run))[0]), axis=1).max() < 1e-6


@pytest.mark.parametrize("plain", [False, True])
def test_dense_dos_holds_the_valence_electrons(plain, model, projections):
    si = model("si")
    dos = qe_paoflow.dense_dos(si, (13, 14, 12), width=0.05, plain=plain)
    assert dos.total[0, 0, dos.energies < si.fermi_energy + 0.25].sum() * 0.01 == pytest.approx(8, abs=1e-3)
    on_orbitals = dos.projected.sum(axis=2)[0, 0, dos.energies < si.fermi_energy + 0.25].sum() * 0.01
    assert on_orbitals == pytest.approx(8 * (1 - projections("si").spilling), abs=5e-3)


def test_split_semicore_bands_keep_their_levels_and_lose_their_hoppings(projections):
    water = projections("water_gamma")
    joined, split = (qe_paoflow.build_hamiltonian(water, split_semicore=value) for value in (False, True))
    before, after = (np.abs(model.hamiltonian([0, 0, 0])[0, 0, 0, 1:]).max() for model in (joined, split))
    assert before > 1 and after < (1 - water.projectability[0, 0, 0]) ** 0.5 * before  # the amplitude that is missed
    np.testing.assert_allclose(split.eigenvalues([0, 0, 0])[..., :4], water.energies[..., :4], atol=1e-4)
    assert split.settings.split_semicore and not joined.settings.split_semicore


def test_a_tight_function_is_named_by_its_width(projections):
    si = qe_paoflow.build_hamiltonian(projections("si_small"), shells={"Si": "3S 3P S0.6"})
    assert [orbital.shell for orbital in si.orbitals[:5]] == ["3S", "3P", "3P", "3P", "s0.6"]
