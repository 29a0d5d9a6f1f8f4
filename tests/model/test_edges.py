"""The Fermi level and the gap between pw.x's k-points."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, ROOT
from espresso import System, listed, run_pw

import qe_paoflow
from qe_paoflow.crystal.run import Grid
from qe_paoflow.espresso.save_folder import read_run
from qe_paoflow.integration.fermi_level import metallic_level
from qe_paoflow.integration.tetrahedra import tetrahedralise

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def test_silicon_s_gap_lies_between_the_grid_points(model, projections):
    si, exact = model("si"), read_run(DATA / "si/bands.xml").bands
    edges, gap = qe_paoflow.band_edges(si), exact.energies[0, :, 4].min() - exact.energies[0, :, 3].max()
    assert np.ptp(projections("si").energies[0, :, 3:5], axis=1).min() > gap + 0.01
    assert edges.gap == pytest.approx(gap, abs=0.006) and edges.valence.k == (0, 0, 0)
    assert abs(edges.gap - gap) < 2 * edges.gap_uncertainty < 0.05
    k = np.sort(np.abs(si.structure.in_alat_units(np.array(edges.conduction.k) - np.round(edges.conduction.k))))
    assert min(np.abs(k - [0, 0, 0.84]).max(), np.abs(k - [0.16, 1, 1]).max(), np.abs(k - [0, 0, 1.16]).max()) < 0.02


@pytest.mark.live
def test_a_grid_without_gamma_still_has_its_zero_at_the_valence_top(job):
    settings, atoms = "ibrav=2, celldm(1)=10.2, ecutwfc=14, nbnd=12", "Si 0 0 0; Si 0.25 0.25 0.25"
    system = System("shifted", settings, {"Si": "Si.nc.UPF"}, atoms, "4 4 4 1 1 1")
    run_pw(system.text(), Path(), "scf", [DATA / "pseudo"])
    coarse = read_run(Path("out/shifted.save")).bands.reference
    assert "Gap:" in job("shifted", "", "").succeeded().out
    run_pw(system.text("bands", listed([[0, 0, 0]])), Path(), "bands", [])
    si, exact = qe_paoflow.load_model("shifted_model.h5"), read_run(Path("out/shifted.save")).bands.energies[0, 0, 3]
    assert exact > coarse + 0.25 and si.fermi_energy == pytest.approx(exact, abs=0.08)
    valence = qe_paoflow.band_edges(si).valence
    assert abs(valence.energy - exact) < 2 * valence.uncertainty < 0.1
    top = si.eigenvalues(np.vstack([Grid((6, 6, 6)).points, np.random.default_rng(0).random((99, 3))]))[0, :, 3].max()
    assert top - 1e-3 < si.fermi_energy < top + 0.05
    written = float(re.search(r"fermi_energy = (\S+)", Path("shifted.win").read_text())[1])
    assert written == pytest.approx(si.fermi_energy, abs=1e-5)


def test_a_metal_s_level_holds_its_electrons(model, projections):
    for name, electrons in (("al_tetra", 3), ("fe_lsda", 8)):
        metal = model(name)
        levels = np.sort(metal.eigenvalues(Grid((15, 16, 17), (0.3, 0.4, 0.1)).points), axis=None)
        exact = levels[4080 * electrons // metal.spin.degeneracy]
        if metal.edges.interpolated:
            assert metal.fermi_energy == pytest.approx(exact, abs=0.02)
        else:  # as the manual says, pw.x's own level stays if it is within twice the model's error
            assert metal.fermi_energy == projections(name).fermi_energy
            assert abs(metal.fermi_energy - exact) < 2 * metal.accuracy.estimate
        assert qe_paoflow.band_edges(metal).gap == 0


def test_tetrahedra_give_the_fermi_sphere():
    grid = Grid((16, 16, 16))
    energies = np.sum((grid.points - grid.points.round()) ** 2, axis=1)[None, :, None]
    mesh = tetrahedralise(grid, np.eye(3), np.arange(grid.size), optimised=True)
    assert metallic_level(energies, mesh, 4 / 3 * np.pi * 0.3**3) == pytest.approx(0.09, rel=2e-3)


def test_a_fixed_moment_gives_each_spin_its_level(job, projections):
    iron = projections("fe_fixed_moment")
    job("fe_fixed_moment", "", "").succeeded()
    model = qe_paoflow.load_model("fe_fixed_moment_model.h5")
    written = [
        re.search(r"fermi_energy = (\S+)", Path(f"fe_fixed_moment_{s}.win").read_text())[1] for s in ("up", "dn")
    ]
    np.testing.assert_allclose(np.array(written, float), model.fermi_levels, atol=1e-5)
    assert np.ptp(iron.run.bands.fermi_levels) > 0.05 and written[0] != written[1]


def test_a_model_of_format_1_has_edges_too(projections):
    old, si = qe_paoflow.load_model(ROOT / "tests/formats/model_1.h5"), projections("si_upf_v1")
    assert qe_paoflow.band_edges(old).valence.energy == pytest.approx(si.fermi_energy, abs=0.01)


def test_a_gap_from_a_coarse_grid_is_marked(job):
    assert re.search("Gap:.*(uncertain|among pw.x's k-points)", job("si_upf_v1", "", "").succeeded().out)


@pytest.mark.live
def test_the_job_and_bands_give_one_gap_that_covers_pw_x_s(job, command):
    """Diamond on a coarse shifted grid, which has neither the valence top at Γ nor the valley near X."""
    settings, atoms = "ibrav=2, celldm(1)=6.7, ecutwfc=40, nbnd=10", "C 0 0 0; C 0.25 0.25 0.25"
    system = System("diamond", settings, {"C": "C.nc.UPF"}, atoms, "4 4 4 1 1 1", electrons="conv_thr=1d-7")
    run_pw(system.text(), Path(), "scf", [DATA / "pseudo"])
    of_job = re.search(r"[Gg]ap: +([\d.]+) eV \(uncertain by ([\d.]+)", job("diamond", "", "").succeeded().words)
    command("bands", "diamond", "--points", 20, "--json", "bands.json").succeeded()
    of_bands = json.loads(Path("bands.json").read_text())
    assert of_job.groups() == (f"{of_bands['gap_eV']:.3f}", f"{of_bands['gap_uncertainty_eV']:.3f}")

    line = np.outer([0, *np.arange(0.68, 0.82, 0.02)], [0.5, 0, 0.5])
    run_pw(system.text("bands", listed(line)), Path(), "bands", [])
    exact = read_run(Path("out/diamond.save")).bands.energies[0]
    error = of_bands["gap_eV"] - (exact[:, 4].min() - exact[:, 3].max())
    assert abs(error) < 2 * of_bands["gap_uncertainty_eV"] < 10 * abs(error)
