"""Small models on voids, on hybrids along given axes, and on shells that the pseudopotential lacks."""

import numpy as np
import pytest
from cases import DATA
from espresso import COLD, System, listed, run_pw

import qe_paoflow
from qe_paoflow import InputError
from qe_paoflow.building.small.orbitals import count_orbitals
from qe_paoflow.espresso.settings import ModelSettings

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
TETRAHEDRAL_HOLES = {"X": "0.25 0.25 0.25  0.75 0.75 0.75"}


def bond_centres(structure):
    """Those of silicon's four bonds, as `voids` takes them."""
    first, second = structure.fractional
    ends = second + np.indices((3, 3, 3)).reshape(3, -1).T - 1
    nearest = np.argsort(np.linalg.norm((ends - first) @ structure.cell, axis=1))[:4]
    return {"X": " ".join(map(str, ((first + ends[nearest]) / 2).ravel()))}


@pytest.mark.parametrize(("name", "count"), [("si_small", 4), ("si_soc_paw", 8)])
def test_s_functions_in_silicon_s_bonds_hold_its_valence_bands(projections, name, count):
    silicon = projections(name)
    structure = silicon.run.structure
    model = qe_paoflow.build_hamiltonian(silicon, orbitals="X: s", voids=bond_centres(structure), operators=True)
    np.testing.assert_allclose(model.eigenvalues(silicon.kpoints), silicon.energies[..., :count], atol=2e-3)
    assert model.structure.species == ("Si",) and len({orbital.name for orbital in model.orbitals}) == count
    half_bond = np.sqrt(3) / 8 * structure.alat
    assert np.linalg.norm(model.orbitals[0].offset) == pytest.approx(half_bond)


def test_a_job_with_voids_and_its_pictures(projections, job, command):
    sites = bond_centres(projections("si_small").run.structure)["X"]
    job("si_small", paoflow=f"orbitals='X: s', voids='X: {sites}'").succeeded()
    command("bands", "si_small", "--select", "X: s", "--points", 20).succeeded()
    command("bands", "si_small", "--select", "Si: s").refused("no orbital matches", "X: s-1")


def test_hybrids_along_axes_have_the_bands_of_s_and_p(projections):
    silicon = projections("si")
    settings = {"energy_range": (-12, 8), "softness": 2, "exact_on_grid": False}
    plain = qe_paoflow.build_hamiltonian(silicon, orbitals="Si: s p", **settings)
    hybrids = qe_paoflow.build_hamiltonian(silicon, orbitals="Si: sp3", axes="Si: z=0 0 1 x=0 1 0", **settings)
    np.testing.assert_allclose(hybrids.eigenvalues([0.1, 0.2, 0.35]), plain.eigenvalues([0.1, 0.2, 0.35]), atol=1e-6)
    # Symmetry makes the eight hybrids alike, and they share the eight electrons.
    np.testing.assert_allclose(hybrids.occupations, 1, atol=0.03)


@pytest.mark.parametrize(
    ("name", "settings", "count"),
    [
        ("al_tetra", {"orbitals": "Al: s p d"}, 9),
        ("al_tetra", {"orbitals": "Al: 3dxy"}, 1),
        ("al_tetra", {"orbitals": "Al: s; X: s p", "voids": TETRAHEDRAL_HOLES}, 9),
        ("si_soc_paw", {"orbitals": "1: d j=5/2"}, 6),
        ("water_gamma", {"orbitals": "p"}, 3),  # the oxygen has one, so the hydrogens get none
    ],
)
def test_missing_shells_are_added(projections, name, settings, count):
    assert count_orbitals(projections(name).source, ModelSettings(**settings)) == count


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"orbitals": "Al: 2p"}, "no orbital matches"),
        ({"orbitals": "Al: d", "shells": {"Al": "3S 3P"}}, "no orbital matches"),
        ({"orbitals": "Al: s", "voids": TETRAHEDRAL_HOLES}, "no orbital on X"),
        ({"orbitals": "Al X: s", "voids": TETRAHEDRAL_HOLES}, "part of its own"),
        ({"orbitals": "X: sp3", "voids": TETRAHEDRAL_HOLES}, "a void has no sp3"),
        ({"orbitals": "X: s", "voids": {"X": "0.25 0.25 0.25"}}, "lack the crystal's symmetry"),
    ],
)
def test_slips_are_refused(projections, settings, message):
    with pytest.raises(InputError, match=message):
        count_orbitals(projections("al_tetra").source, ModelSettings(**settings))


@pytest.mark.live
def test_copper_s_bands_off_the_grid(tmp_path):
    """Its pseudopotential has no p shell, and d and s alone miss the bands at the Fermi level by tenths of an eV."""
    settings = f"ibrav=2, celldm(1)=6.75, ecutwfc=24, ecutrho=140, {COLD}, nbnd=14"
    copper = System("cu", settings, {"Cu": "Cu.pz-d-rrkjus.UPF"}, "Cu 0 0 0", "9 9 9 0 0 0", electrons="conv_thr=1d-7")
    run_pw(copper.text(), tmp_path, "scf", [DATA / "pseudo"])
    grid = qe_paoflow.project(tmp_path / "out/cu.save")
    models = [
        qe_paoflow.build_hamiltonian(grid, orbitals="Cu: d; X: s", voids=TETRAHEDRAL_HOLES),
        qe_paoflow.build_hamiltonian(grid, orbitals="Cu: s p d"),
    ]
    points = np.random.default_rng(1).random((12, 3))
    run_pw(copper.text("bands", listed(points)), tmp_path, "bands", [DATA / "pseudo"])
    truth = qe_paoflow.project(tmp_path / "out/cu.save").energies[0, :, :6]
    for model, size in zip(models, (7, 9), strict=True):
        errors = (model.eigenvalues(points)[0, :, :6] - truth)[truth < grid.fermi_energy + 1]
        assert len(model.orbitals) == size and np.sqrt(np.mean(errors**2)) < 0.03
