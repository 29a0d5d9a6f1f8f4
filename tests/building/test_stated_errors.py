"""A stated error must cover what it claims to, as measured against pw.x."""

import re
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, GENERAL_K
from espresso import COLD, System, listed, run_pw
from hr_reader import hr_bands
from make_reference_data import iron, silicon

import qe_paoflow
from qe_paoflow.building.small.accuracy import NO_LEVELS, _best_range, _Levels, important_range, small_accuracy
from qe_paoflow.espresso.save_folder import read_run

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
RANDOM_K = np.random.default_rng(1).random((40, 3))


def built_with_warnings(projections, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = qe_paoflow.build_hamiltonian(projections, **settings)
    return model, " ".join(str(warning.message) for warning in caught)


def displaced_silicon(folder, grid):
    system = replace(silicon("si", "nc", "ecutwfc=12, nbnd=12", grid), atoms="Si 0 0 0; Si 0.252 0.252 0.252")
    run_pw(replace(system, electrons="conv_thr=1d-7").text(), folder, "scf", [DATA / "pseudo"])
    return qe_paoflow.project(folder / "out/si.save")


def largest_error(levels, exact, top):
    exact = exact[..., : levels.shape[-1]]
    return np.abs(levels - exact)[exact < top].max()


@pytest.mark.live
def test_the_points_that_pw_adds_to_a_shifted_grid_are_in_the_model(command, tmp_path):
    """With lowered symmetry pw.x computes the images of the grid under the whole lattice's rotations."""
    projections = displaced_silicon(tmp_path, "4 4 4 1 1 1")
    steps = 4 * projections.kpoints - 0.5
    assert np.abs(steps - steps.round()).max() > 0.4
    Path("job.in").write_text(f"&PROJWFC prefix='si', outdir='{tmp_path}/out' /\n&PAOFLOW /\n")
    command("-in", "job.in").succeeded()
    accuracy = qe_paoflow.load_model("si_model.h5").accuracy
    error = largest_error(hr_bands(Path("si_hr.dat"), projections.kpoints), projections.energies[0], accuracy.trusted)
    assert accuracy.deviation == pytest.approx(error, abs=2e-4)
    assert error < 0.0102

    bonds = qe_paoflow.build_hamiltonian(projections, orbitals="bonds: Si-Si")
    np.testing.assert_allclose(bonds.eigenvalues(projections.kpoints), projections.energies[..., :4], atol=1e-3)


@pytest.mark.live
@pytest.mark.parametrize("settings", [{}, {"scheme": "filter"}, {"orbitals": "bonds: Si-Si"}])
def test_the_deviation_covers_points_that_no_grid_holds(settings, tmp_path):
    """The lattice's rotations take a 4x3x2 grid to grids of other shapes, which the model cannot use."""
    projections = displaced_silicon(tmp_path, "4 3 2 0 0 0")
    model = qe_paoflow.build_hamiltonian(projections, **settings)
    for bands in (model.plain, model.interpolator):
        error = largest_error(bands.eigenvalues(projections.kpoints), projections.energies, bands.accuracy.trusted)
        assert error > 0.1
        assert bands.accuracy.deviation == pytest.approx(error, abs=1e-3)


def rms_near_fermi_level(model, system, folder, zero):
    """From each level within 1 eV of the Fermi level to the nearest of pw.x's, at k-points off the grid."""
    run_pw(system.text("bands", listed(RANDOM_K)), folder, "bands", [])
    exact = read_run(folder / f"out/{system.name}.save").bands.energies
    levels = model.eigenvalues(RANDOM_K)
    distances = np.abs(levels[..., None] - exact[:, :, None]).min(axis=-1)
    return np.sqrt(np.mean(distances[np.abs(levels - zero) < 1] ** 2))


COPPER = System(
    "cu",
    f"ibrav=2, celldm(1)=6.73, ecutwfc=25, ecutrho=150, nbnd=14, {COLD}",
    {"Cu": "Cu.pz-d-rrkjus.UPF"},
    "Cu 0 0 0",
    "6 6 6 0 0 0",
)
IRON = iron("fe", "us", f"nspin=2, nbnd=14, {COLD}", "6 6 6 0 0 0")


@pytest.mark.live
@pytest.mark.parametrize(("system", "orbitals"), [(COPPER, "Cu: d s"), (IRON, "Fe: d")], ids=["copper", "iron"])
def test_orbitals_that_cannot_hold_the_bands_are_blamed_with_their_error(system, orbitals, tmp_path):
    system = replace(system, electrons="conv_thr=1d-6")
    run_pw(system.text(), tmp_path, "scf", [DATA / "pseudo"])
    projections = qe_paoflow.project(tmp_path / f"out/{system.name}.save")
    model, text = built_with_warnings(projections, orbitals=orbitals)
    assert "The orbitals are the limit" in text and "grid is the limit" not in text

    accuracy = model.accuracy
    assert accuracy.lowest < accuracy.trusted < accuracy.lowest + 5
    again = qe_paoflow.build_hamiltonian(projections, **vars(model.settings))
    np.testing.assert_allclose(again.hamiltonian(GENERAL_K), model.hamiltonian(GENERAL_K), atol=1e-9)

    error = rms_near_fermi_level(model, system, tmp_path, projections.fermi_energy)
    assert error > 0.1 and 0.5 < accuracy.estimate / error < 2
    if system.name == "cu":  # its levels are furthest off where the grid has none near the Fermi level
        assert accuracy.estimate > error


def test_the_error_of_an_isolated_group_covers_that_against_pw(projections):
    exact = read_run(DATA / "si/bands.xml").bands
    model = qe_paoflow.build_hamiltonian(projections("si"), orbitals="bonds: Si-Si")
    error = np.sqrt(np.mean((model.eigenvalues(exact.kpoints) - exact.energies[..., :4]) ** 2))
    assert 1 < model.accuracy.estimate / error < 1.5


def test_the_important_range_reaches_past_the_levels_that_the_grid_happens_to_have():
    """A steep band has few levels near the Fermi level on a grid, but passes through every energy between them."""
    assert important_range(np.array([-3, -1.5, 0, 2, 5]), gap=0) == (-1, 1)


def test_above_the_window_the_range_ends_at_the_last_right_level():
    """These are graphene's pz levels on a 12x12 grid. Off the grid, pw.x shows one at 6.8 eV to be 73 meV off."""
    errors = np.array([0, 0.004, 0.008, 0, 0.144, 0.013])
    on_grid = _Levels(np.array([0, 4.9, 5.92, 6.37, 7.22, 8.08]), errors, wrong=errors > 0.03)
    assert 6.37 < _best_range(on_grid, NO_LEVELS, gap=0, window_top=2)[1] < 6.4
    assert 7.2 < _best_range(on_grid, NO_LEVELS, gap=0, window_top=8)[1] < 7.22


def test_a_range_that_leaves_out_most_levels_is_warned_of(projections, monkeypatch):
    """Most of silicon's valence states lie more than 2 eV under their top."""

    def narrowed(*arguments):
        return replace(small_accuracy(*arguments), lowest=projections("si").fermi_energy - 2)

    monkeypatch.setattr("qe_paoflow.building.small_model.small_accuracy", narrowed)
    _, text = built_with_warnings(projections("si"), orbitals="bonds: Si-Si")
    assert re.search(r"at best from -2.00 .* only \d+% of their levels lie in that range", text)


def test_each_spin_channel_repeats_its_own_window(job, projections):
    """Iron's exchange splitting puts the d bands of spin down about 2 eV above those of spin up."""
    out = job("fe_lsda", "", "orbitals='Fe: d'").succeeded().words
    up, down = (re.search(rf"{name}=(\S+), ([-\d.]+)", out).groups() for name in ("energy_range", "energy_range_down"))
    assert sum(map(float, down)) > sum(map(float, up))
    with pytest.raises(qe_paoflow.InputError, match="no spin-down channel"):
        qe_paoflow.build_hamiltonian(projections("si_small"), orbitals="Si: sp3", energy_range_down=(-5, 0))


def test_a_window_below_all_bands_is_refused(projections):
    with pytest.raises(qe_paoflow.InputError, match=r"window.*holds no state"):
        qe_paoflow.build_hamiltonian(projections("si_small"), window=-30)


def test_a_filter_that_holds_nowhere_has_no_error_of_zero(projections):
    """A null space below all bands pushes each of them up by some places, and so by several eV."""
    accuracy = qe_paoflow.build_hamiltonian(projections("si_small"), "filter", kappa=-30.0).accuracy
    assert accuracy.deviation > 1 and accuracy.estimate > 1


@pytest.mark.parametrize("settings", [{"grow_basis": False}, {"orbitals": "bonds: Si-Si"}])
def test_an_estimate_that_lacks_the_roughness_says_so(settings, case):
    save = case("si_small")
    projections = qe_paoflow.project(save)
    assert "may be too small" not in built_with_warnings(projections, **settings)[1]
    for file in save.glob("wfc*"):
        shutil.move(file, file.with_name(f"gone_{file.name}"))
    assert "may be too small" in built_with_warnings(projections, **settings)[1]


def test_a_cutoff_on_a_band_path_warns_in_python_as_in_the_job(job, projections):
    path = projections("si_path")
    model, text = built_with_warnings(path, hopping_cutoff=0.01)
    assert "hopping_cutoff has no effect" in text
    assert "hopping_cutoff has no effect" in job("si_path", "", "hopping_cutoff=0.01").succeeded().words
    np.testing.assert_allclose(model.eigenvalues(path.kpoints)[..., :4], path.energies[..., :4], atol=1e-3)
