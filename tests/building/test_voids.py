"""Functions on no atom: where they go, and models that have them."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from cases import GENERAL_K
from materials import prototype

import qe_paoflow
from qe_paoflow.building.fourier import minimal_replicas
from qe_paoflow.building.report import format_namelist
from qe_paoflow.building.sampling import outer_shares
from qe_paoflow.crystal.kgrid import full_group, make_star
from qe_paoflow.crystal.run import Grid
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.espresso.namelist_settings import parse_settings
from qe_paoflow.orbitals.voids import measure_distances, void_sites
from qe_paoflow.support.units import BOHR

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")


def crystal(name, *lengths, strain=0.0, shift=0.0):
    cell, sites = prototype(name, *lengths)
    cell = cell / BOHR @ np.diag([1 + strain, 1, 1])
    positions = np.array(sites, float)[:, 1:] @ cell + shift * np.random.default_rng(0).normal(size=(len(sites), 3))
    return Structure(cell, positions, np.zeros(len(sites), int), ("A",), ("H",), 1.0, 0)


def holes(structure):
    """The count of each of the first two sets, and its distance from the atoms in Å."""
    sets = islice(void_sites(structure), 2)
    return [(len(x), measure_distances(x, structure.fractional, structure.cell).min() * BOHR) for x in sets]


@pytest.fixture(scope="module")
def with_voids(projections):
    """Silicon with its two tetrahedral holes, typed a little off their places."""
    x = projections("si_small").run.structure.fractional
    sites = x + 2 * (x[1] - x[0]) + 0.004
    return qe_paoflow.build_hamiltonian(projections("si_small"), voids={"T": " ".join(map(str, sites.ravel()))})


@pytest.mark.parametrize(
    ("name", "a", "expected"),
    [
        ("fcc", 5.3, [(1, 1 / 2), (2, 3**0.5 / 4)]),  # octahedral, then tetrahedral
        ("bcc", 3.4, [(6, 5**0.5 / 4)]),
        ("diamond", 4.0, [(2, 3**0.5 / 4)]),
        ("sc", 3.0, [(1, 3**0.5 / 2)]),
    ],
)
def test_the_holes_are_those_of_the_textbooks(name, a, expected):
    found = holes(crystal(name, a))[: len(expected)]
    np.testing.assert_allclose(found, [(count, a * radius) for count, radius in expected], atol=1e-6)


@pytest.mark.parametrize(
    "given", [("hcp", 3.2, 5.2), ("rocksalt", 5.6), ("anti-CdCl2", 3.6, 19.0, 0.268), ("honeycomb layer", 2.46, 12)]
)
def test_a_small_distortion_moves_the_sites_only_a_little(given):
    perfect, distorted = crystal(*given), crystal(*given, strain=0.01, shift=0.02)
    a, b = next(void_sites(perfect)), next(void_sites(distorted))
    assert len(a) == len(b) and measure_distances(a, b, perfect.cell).min(axis=1).max() < 0.15


def test_a_vacuum_gets_evenly_spaced_planes_over_the_hollows():
    x = next(void_sites(crystal("honeycomb layer", 2.46, 12)))
    np.testing.assert_allclose(np.sort(x[:, 2] % 1), [0.2, 0.4, 0.6, 0.8], atol=1e-6)
    np.testing.assert_allclose(x[:, :2], x[:, :2].round(), atol=1e-6)


def test_a_model_with_voids_has_pw_s_bands_and_the_symmetry(projections, with_voids):
    si = projections("si_small")
    assert len(with_voids.orbitals) >= 10 and with_voids.structure.species == ("Si",)
    assert np.abs(with_voids.eigenvalues(si.kpoints)[..., :5] - si.energies[..., :5]).max() < 0.01
    for source in (with_voids, with_voids.interpolator, qe_paoflow.cut_hoppings(with_voids, 0.05)[0]):
        assert np.ptp(source.eigenvalues(make_star(GENERAL_K, full_group(si.run))[0])[..., :8], axis=1).max() < 1e-6


def test_the_voids_lie_a_bond_length_from_the_atoms(with_voids):
    structure, inverse = with_voids.structure, np.linalg.inv(with_voids.structure.cell)
    sites = with_voids.sites[[orbital.species == "T" for orbital in with_voids.orbitals]] @ inverse
    bond = measure_distances(structure.fractional[:1], structure.fractional[1:], structure.cell).item()
    np.testing.assert_allclose(measure_distances(sites, structure.fractional, structure.cell).min(axis=1), [bond] * 2)


def test_the_printed_settings_and_the_file_keep_the_voids(projections, with_voids, tmp_path):
    settings = parse_settings(f"&PROJWFC /\n&PAOFLOW {format_namelist(with_voids.settings)} /\n", "input").model
    qe_paoflow.save_model(with_voids, tmp_path / "model.h5")
    for again in (
        qe_paoflow.build_hamiltonian(projections("si_small"), **vars(settings)),
        qe_paoflow.load_model(tmp_path / "model.h5"),
    ):
        assert again.orbitals == with_voids.orbitals and again.settings.voids == with_voids.settings.voids
        np.testing.assert_allclose(again.hamiltonian(GENERAL_K), with_voids.hamiltonian(GENERAL_K), atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"voids": {"X1": "0.5 0.5"}}, "three crystal coordinates"),
        ({"voids": {"X1": "0.5 0.5 nan"}}, "three crystal coordinates"),
        ({"voids": {"X1": "1 0 0"}}, "lies on an atom"),
        ({"voids": {"X1": "0.5 0.1 0.3"}}, "lack the crystal's symmetry.*such as"),
        ({"voids": {"si": "0.5 0.5 0.5"}}, "cannot be the name"),
        ({"shells": {"X1": "s"}}, "no species X1"),
        ({"shells": {"Si": "3S 3P s9.0"}}, "width from 0.3 to 5.0"),
    ],
)
def test_impossible_voids(settings, message, projections):
    with pytest.raises(qe_paoflow.InputError, match=message):
        qe_paoflow.build_hamiltonian(projections("si_small"), **settings)


def test_hoppings_across_a_vacuum_add_nothing_to_the_error_estimate():
    """Two sites lie half the cell apart across a layer. At k3 = 0 it is all one which image a hopping goes to."""
    layer = crystal("triangular layer", 2.7, 12)
    sites = replace(layer, positions=np.array([[0, 0, -0.25], [0, 0, 0.25]]) @ layer.cell)
    replicas = minimal_replicas(sites, Grid((9, 9, 1)))
    rim, in_plane = outer_shares(replicas, sites, np.array([False, False, True])), replicas.vectors[:, :2]
    assert not rim[np.abs(in_plane).max(axis=1) < 3].any() and rim.max() == pytest.approx(1)


def test_voids_in_the_vacuum_do_not_make_a_molecule_a_solid(projections, monkeypatch):
    monkeypatch.setattr("qe_paoflow.crystal.geometry.THIN", 0.0)  # as if its box were large
    water = projections("water_gamma")
    bare, filled = (qe_paoflow.build_hamiltonian(water, **more) for more in ({}, {"voids": {"X": "0.5 0.5 0.5"}}))
    assert filled.settings.kappa == bare.settings.kappa > 12
