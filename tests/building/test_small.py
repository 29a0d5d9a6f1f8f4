"""Small models, against pw.x, symmetry and the hoppings that Wannier90 gives."""

import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cases import DATA, GENERAL_K, blocks
from espresso import COLD, System, listed, run_pw
from hr_reader import hr_bands
from scipy.spatial.transform import Rotation
from small_models import band_error

import qe_paoflow
from qe_paoflow.crystal.kgrid import full_group, make_star
from qe_paoflow.espresso.save_folder import read_run

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
BONDS = "bonds: Si-Si"


def test_four_bonds_give_the_valence_bands_of_silicon(projections):
    si, exact = projections("si"), read_run(DATA / "si/bands.xml").bands
    model = qe_paoflow.build_hamiltonian(si, orbitals={"bonds": "Si-Si"})
    np.testing.assert_allclose(model.eigenvalues(si.kpoints), si.energies[..., :4], atol=1e-4)
    assert np.sqrt(np.mean((model.eigenvalues(exact.kpoints) - exact.energies[..., :4]) ** 2)) < 0.02
    first = qe_paoflow.hopping_table(model)[0]
    assert first.values[0] == pytest.approx(-1.23, abs=0.04) and first.count == 24  # six neighbours for each bond
    assert first.distance == pytest.approx(10.2 * np.sqrt(2) / 4)
    np.testing.assert_allclose(model.occupations, 2, atol=1e-6)
    np.testing.assert_allclose(np.linalg.norm(model.sites, axis=1), 10.2 * np.sqrt(3) / 8)


@pytest.mark.parametrize(
    ("name", "orbitals"),
    [
        ("si_us_shifted", BONDS),
        ("si_soc_paw", BONDS),
        ("sic_paw_mixed", "bonds: C-Si"),
        ("si", "Si: sp3"),
        ("fe_lsda", "Fe: t2g eg"),
        ("fe_noncollinear", "Fe: d"),
        ("fe_soc", "Fe: d"),
    ],
)
def test_every_spin_mode_keeps_the_symmetry(name, orbitals, projections, recwarn):
    found = projections(name)
    model = qe_paoflow.build_hamiltonian(found, orbitals=orbitals)
    for images in make_star(GENERAL_K, full_group(found.run)):
        assert np.ptp(model.eigenvalues(images), axis=1).max() < 1e-6
    assert len(model.symmetry) == len(found.run.symmetry)
    if "bonds" in orbitals:
        count = len(model.orbitals)
        np.testing.assert_allclose(model.eigenvalues(found.kpoints), found.energies[..., :count], atol=1e-3)


def test_a_selection_that_breaks_the_symmetry_says_so_and_equals_a_nosym_run(projections):
    settings = {"orbitals": "1: s p", "axes": "1: z=1 2 3", "energy_range": (-13, -1), "softness": 0.3}
    with pytest.warns(qe_paoflow.Notice, match="breaks the crystal's symmetry"):
        reduced = qe_paoflow.build_hamiltonian(projections("si_small"), exact_on_grid=False, **settings)
    whole = qe_paoflow.build_hamiltonian(projections("si_nosym"), exact_on_grid=False, **settings)
    np.testing.assert_allclose(reduced.hamiltonian(GENERAL_K), whole.hamiltonian(GENERAL_K), atol=5e-3)
    assert len(reduced.symmetry) == 24


def test_a_molecule_and_a_band_path(projections):
    for name, orbitals, count in (("water_gamma", "O: sp3", 4), ("si_path", BONDS, 4)):
        found = projections(name)
        levels = qe_paoflow.build_hamiltonian(found, orbitals=orbitals).eigenvalues(found.kpoints)
        np.testing.assert_allclose(levels, found.energies[..., :count], atol=1e-3)


@pytest.mark.parametrize(("name", "orbitals"), [("si", "Si: sp3"), ("fe_lsda", "Fe: d")])
def test_settings_repeat_it_and_it_loads_back(name, orbitals, projections, tmp_path):
    model = qe_paoflow.build_hamiltonian(projections(name), orbitals=orbitals)
    qe_paoflow.save_model(model, tmp_path / "m.h5")
    loaded = qe_paoflow.load_model(tmp_path / "m.h5")
    again = qe_paoflow.build_hamiltonian(projections(name), **vars(loaded.settings))
    assert loaded.orbitals == model.orbitals and loaded.accuracy == model.accuracy
    np.testing.assert_allclose(again.hamiltonian(GENERAL_K), loaded.hamiltonian(GENERAL_K), atol=1e-9)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("si_small", {"orbitals": "Si: 2p"}, "no orbital matches.*Si: 3s 3p"),
        ("si_listed", {"orbitals": "Si: sp3"}, r"fewer bands than orbitals: 4 for 8, at k = \(.*nbnd=\d+"),
        ("si_small", {"orbitals": "Si: s p; bonds: Si-Si", "softness": 1}, "fewer bands than orbitals"),
        ("si", {"orbitals": "1: s sp3"}, r"at k = \(.*too little weight"),
        (
            "si",
            {"orbitals": BONDS, "energy_range": (-0.1, 0.1)},
            r"energy_range.*fewer bands.* at k = \(.*energy_range=",
        ),
        ("si", {"orbitals": BONDS, "energy_range": (3, 9)}, r"energy_range.* at k = \("),
        ("si_small", {"orbitals": BONDS, "kappa": 5}, "kappa.*does not apply"),
        ("si_small", {"energy_range": (-1, 1)}, "belongs to a small model"),
        ("si_small", {"orbitals": BONDS, "energy_range": (1, -1)}, "a lower and a higher"),
        ("fe_lsda", {"orbitals": "Fe: d up"}, "both spins"),
        ("si_small", {"orbitals": 4}, "dictionary"),
    ],
)
def test_what_cannot_work_is_refused(name, settings, message, projections):
    with pytest.raises(qe_paoflow.InputError, match=message):
        qe_paoflow.build_hamiltonian(projections(name), **settings)


def test_the_range_that_a_refusal_names_works(projections):
    with pytest.raises(qe_paoflow.InputError) as refusal:
        qe_paoflow.build_hamiltonian(projections("si"), orbitals=BONDS, energy_range=(-0.1, 0.1))
    advised = tuple(map(float, re.search(r"energy_range=(\S+), (\S+):", refusal.value.cure).groups()))
    model = qe_paoflow.build_hamiltonian(projections("si"), orbitals=BONDS, energy_range=advised)
    assert model.accuracy.deviation < 1e-4


def test_the_job_reports_and_every_command_takes_the_model(job, command, projections):
    words = job("si", "", f"orbitals='{BONDS}', energy_range=-13, 0.2").succeeded().words
    assert "the isolated bands 1 to 4" in words and re.search(r"bond-1-2-2 0 0 0 24 -1\.2\d", words)
    si = projections("si")
    np.testing.assert_allclose(hr_bands(Path("si_hr.dat"), si.kpoints), si.energies[0, :, :4], atol=1e-3)
    centres = np.loadtxt("si_centres.xyz", skiprows=2, usecols=(1, 2, 3))[:4]
    np.testing.assert_allclose(np.abs(centres), 10.2 * 0.529177 / 8, atol=1e-4)
    out = command("bands", "si", "--compare", "bands.xml", "--fat").succeeded().out
    assert float(re.search(r"eta_2 = (\S+) meV", out)[1]) < 20
    command("dos", "si", "--grid", 6, 6, 6).succeeded()
    assert np.loadtxt("si.dos")[:, 1].sum() * 0.01 == pytest.approx(8, abs=0.02)


def test_axes_turn_the_charges_of_the_job(job):
    """Water lies in the xz plane, so its lone pair is py. With z along y it is called pz."""
    plain, turned = (
        job("water_gamma", "", f"hamiltonian=F, {axes}").succeeded().words for axes in ("", "axes='O: z=0 1 0'")
    )
    assert (
        re.search(r"py= (\S+),", plain)[1] == re.search(r"pz= (\S+),", turned)[1] != re.search(r"pz= (\S+),", plain)[1]
    )
    assert "Local axes" in turned and "z = ( 0.0000, 1.0000, 0.0000)" in turned


@pytest.mark.live
def test_graphene(tmp_path):
    atoms = "C 0.3333333333 0.6666666667 0; C 0.6666666667 0.3333333333 0"
    settings, species = f"ibrav=4, A=2.46, C=7, ecutwfc=28, ecutrho=170, {COLD}", {"C": "C.pbe-rrkjus.UPF"}
    system = System("c", settings, species, atoms, "12 12 1 0 0 0", electrons="conv_thr=1d-8")
    run_pw(system.text(extra="nbnd=16"), tmp_path, "scf", [DATA / "pseudo"])
    found = qe_paoflow.project(tmp_path / "out/c.save")
    model = qe_paoflow.build_hamiltonian(found, orbitals={"C": "pz"})
    k = [[0.31, 0.36, 0], [0.4, 0.22, 0], [0.45, 0.07, 0], [0.28, 0.3, 0]]
    run_pw(system.text("bands", listed(k), "nbnd=8"), tmp_path, "bands", [])
    exact, zero = read_run(tmp_path / "out/c.save").bands.energies[0], model.fermi_energy
    assert band_error(model.eigenvalues(k)[0] - zero, exact - zero, (-2.5, 2.5)) < 5
    assert qe_paoflow.hopping_table(model)[0].values[0] == pytest.approx(-2.88, abs=0.1)
    np.testing.assert_allclose(model.eigenvalues([1 / 3, 1 / 3, 0]), zero, atol=2e-3)  # the Dirac point


@pytest.mark.live
def test_t2g_follows_the_octahedron_when_the_cell_turns(tmp_path):
    tables = []
    for name, turn in (("upright", np.eye(3)), ("turned", Rotation.from_rotvec([0.4, 0.9, -0.3]).as_matrix())):
        cell = "CELL_PARAMETERS bohr\n" + "\n".join(" ".join(map(str, a)) for a in 3.9 * (1 - np.eye(3)) @ turn)
        settings, species = f"ibrav=0, ecutwfc=22, ecutrho=150, {COLD}, nbnd=12", {"Fe": "Fe.us.UPF", "O": "O.us.UPF"}
        system = System(name, settings, species, "Fe 0 0 0; O 0.5 0.5 0.5", "3 3 3 0 0 0", cell)
        run_pw(replace(system, electrons="conv_thr=1d-8").text(), tmp_path, name, [DATA / "pseudo"])
        found = qe_paoflow.project(tmp_path / f"out/{name}.save")
        model = qe_paoflow.build_hamiltonian(found, orbitals={"Fe": "t2g"})
        assert len(model.symmetry) == len(found.run.symmetry)
        charges = qe_paoflow.lowdin_charges(found, select=["Fe: t2g", "Fe: eg"])[0]
        tables.append([*charges, *(model.eigenvalues(GENERAL_K).ravel() - found.fermi_energy)])
    np.testing.assert_allclose(*tables, atol=0.01)


def test_the_manual_s_examples(case):
    case("si")
    names = {}
    exec(blocks("small-models.md", "python")[0], names)
    assert names["model"].occupations.sum() == pytest.approx(8)


def test_the_manual_s_commands_print_its_hoppings(case):
    case("si")
    program = f'qe-paoflow() {{ "{sys.executable}" -m qe_paoflow "$@"; }}\n'
    subprocess.run(["bash", "-ec", program + blocks("small-models.md", "bash")[0]], check=True, capture_output=True)
    assert blocks("small-models.md", "text")[0] in Path("bonds.out").read_text()
    assert Path("bonds.bands.png").exists()
