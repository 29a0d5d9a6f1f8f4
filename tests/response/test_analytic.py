"""Responses of lattice models whose answers are known, in SI units."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import constants, integrate

import qe_paoflow
from qe_paoflow.crystal.run import Grid, SpinMode
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.model.extrema import BandEdges, Extremum
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.tight_binding import Accuracy
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.support.units import BOHR

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
A, HEIGHT, K = 2.5, 12.0, (1 / 3, 1 / 3, 0)  # Å, Å, crystal
HONEYCOMB = np.array([[A, 0, 0], [-A / 2, A * 0.75**0.5, 0], [0, 0, HEIGHT]])
SITES = np.array([[1 / 3, 2 / 3, 0], [2 / 3, 1 / 3, 0]]) @ HONEYCOMB
QUANTUM = constants.e**2 / constants.h / (HEIGHT * 1e-8)  # S/cm: e²/h in each layer


@pytest.fixture
def lattice(model):
    """lattice(cell, sites, {R: H(R)}, spin, edges), in eV and Å with the Fermi level at 0. H(-R) is added."""

    def make(cell, sites, hoppings, spin=SpinMode.UNPOLARISED, edges=(None, None), magnetic=False):
        hoppings = hoppings | {tuple(-np.array(r)): h.conj().T for r, h in hoppings.items()}
        vectors, base = np.array(list(hoppings)), model("si_small")
        series = LatticeSum(vectors, np.array(list(hoppings.values()), complex)[None])
        atoms = np.arange(series.terms.shape[2]) // spin.components
        position = ~vectors.any(axis=1)[:, None, None, None] * (sites[atoms].T[:, :, None] * np.eye(len(atoms)))
        shared = {
            "orbitals": tuple(replace(base.orbitals[0], atom=int(atom)) for atom in atoms),
            "matrices": series,
            "accuracy": Accuracy(20.0, 0.0, 0.0),
            "edges": BandEdges((0.0,), *edges, interpolated=True),
        }
        return replace(
            base,
            structure=Structure(cell / BOHR, sites / BOHR, np.zeros(len(sites), int), ("Si",), ("Si",), 1.0, 0),
            spin=spin,
            fermi_energy=0.0,
            grid=Grid((6, 6, 1 if cell[2, 2] == HEIGHT else 6)),
            symmetry=None,
            magnetic=magnetic,
            position=LatticeSum(vectors, position[None] / BOHR + 0j),
            interpolator=replace(base.plain, character=None, **shared),
            **shared,
        )

    return make


def honeycomb(mass=0.0, flux=0.0, t=2.7):
    """Haldane's model: ±mass on the two sites, and ±i flux between second neighbours."""
    near, second = np.array([[0, -t], [0, 0]]), 1j * flux * PAULI[2]
    found = {(0, 0, 0): near + near.T + mass * PAULI[2], (0, 1, 0): near + second}
    return found | {(-1, 0, 0): near - second, (-1, -1, 0): second}


def gapped(half):
    return Extremum(-half, K, 0, 0), Extremum(half, K, 0, 1)


def with_spin(up, down):
    return {r: np.kron(up[r], np.diag([1, 0])) + np.kron(down[r], np.diag([0, 1])) for r in up}


def test_masses_of_a_gapped_dirac_cone_and_of_none(lattice):
    """m = Δ / v², with ħv = √3 t a / 2."""
    masses = qe_paoflow.effective_masses(lattice(HONEYCOMB, SITES, honeycomb(mass=0.5), edges=gapped(0.5)))
    speed = 0.75**0.5 * 2.7 * A * 1e-10 * constants.e / constants.hbar
    expected = 0.5 * constants.e / speed**2 / constants.m_e
    assert [mass.edge for mass in masses] == ["valence", "conduction"]
    for mass in masses:
        np.testing.assert_allclose(mass.tensor, np.diag([expected, expected, 0]), atol=1e-5 * expected)
    with pytest.warns(qe_paoflow.Notice, match="Dirac point"):
        assert qe_paoflow.effective_masses(lattice(HONEYCOMB, SITES, honeycomb(), edges=gapped(0))) == []


def cubic_band(lattice, bottom, hoppings=(1.0, 1.0, 1.0)):
    """E = bottom + Σ 2 t (1 - cos k a), with a = 2.5 Å."""
    terms = {tuple(r): np.array([[-t]]) for r, t in zip(np.eye(3, dtype=int), hoppings, strict=True)}
    return lattice(A * np.eye(3), np.zeros((1, 3)), terms | {(0, 0, 0): np.array([[bottom + 2 * sum(hoppings)]])})


def test_fermi_surface_files_hold_the_band_and_its_speed(lattice, tmp_path):
    t, shape = np.array([1.0, 0.6, 0.3]), (4, 5, 6)
    names = qe_paoflow.write_fermi_surface(cubic_band(lattice, -2, t), tmp_path / "x", grid=shape, energy=0.5)
    angles = 2 * np.pi * Grid(shape).points
    band = -2 + 2 * (1 - np.cos(angles)) @ t
    speeds = np.linalg.norm(2 * t * np.sin(angles), axis=1) * A * 1e-10 * constants.e / constants.hbar
    head, energies, colours = np.split(np.fromfile(names[1], sep=" "), [14, 14 + len(band)])
    np.testing.assert_allclose(head, [*shape, 1, 1, *(2 * np.pi / A * np.eye(3)).ravel()], atol=1e-8)
    np.testing.assert_allclose(energies, band - 0.5, atol=1e-5)
    np.testing.assert_allclose(colours, speeds, rtol=1e-5, atol=1e-3)
    lines = (tmp_path / "x.bxsf").read_text().splitlines()
    assert lines[1].split() == ["Fermi", "Energy:", "0.500000"] and lines[6:8] == ["1", "5 6 7"]
    closed = np.array(" ".join(lines[13:-2]).split(), float).reshape(5, 6, 7)
    np.testing.assert_allclose(closed, np.pad(band.reshape(shape), (0, 1), "wrap"), atol=1e-5)


@pytest.mark.extras
def test_graphene_absorbs_a_quarter_of_e_squared_over_hbar(lattice):
    graphene = lattice(HONEYCOMB, SITES, honeycomb(), edges=gapped(0))
    found = qe_paoflow.compute_response(
        graphene, "optics", grid=(100, 100, 1), emin=1, emax=1.2, width=0.4, processes=2
    )
    np.testing.assert_allclose(found.tensors["Re sigma"][:, 0, 0], np.pi / 2 * QUANTUM, rtol=0.04)
    omega = found.points * constants.e / constants.hbar
    expected = 100 * found.tensors["Re sigma"][:, 0, 0] / (constants.epsilon_0 * omega)
    np.testing.assert_allclose(found.tensors["Im epsilon"][:, 0, 0], expected, rtol=1e-6)


@pytest.mark.extras
def test_optics_of_a_layer_with_states_of_the_vacuum_gets_a_warning(lattice):
    layer = lattice(HONEYCOMB, SITES, honeycomb(mass=1), edges=gapped(1))
    for voids in ({}, {"X1": "0 0 0.3"}):
        model = replace(layer, settings=replace(layer.settings, voids=voids))
        found = qe_paoflow.compute_response(model, "optics", grid=(6, 6, 1), emax=3)
        assert any("across the layer" in line for line in found.warnings) == bool(voids)


@pytest.mark.extras
def test_hall_conductivities_are_quantised(lattice):
    """Their sign is that of the Chern number, which is counted here from the phases around the cells of a grid."""
    up, down, edges = honeycomb(flux=0.3), honeycomb(flux=-0.3), gapped(1.0)
    states = lattice(HONEYCOMB, SITES, up).eigenstates(Grid((12, 12, 1)).points)[1][0, :, :, 0].reshape(12, 12, 2)
    x, y = (np.sum(states.conj() * np.roll(states, -1, axis), axis=2) for axis in (0, 1))
    chern = -np.angle(x * np.roll(y, -1, 0) / np.roll(x, -1, 1) / y).sum() / (2 * np.pi)
    assert abs(chern) == pytest.approx(1)

    choices = {"grid": (30, 30, 1), "emin": -0.1, "emax": 0.1}
    magnet = lattice(HONEYCOMB, SITES, with_spin(up, up), SpinMode.SPIN_ORBIT, edges, magnetic=True)
    found = qe_paoflow.compute_response(magnet, "ahc", temperature=300, **choices)
    expected = -2 * chern * QUANTUM * np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])
    np.testing.assert_allclose(found.tensors["AHC"][5], expected, atol=1e-3 * QUANTUM)
    assert found.change < 0.01 and not found.warnings
    slow = qe_paoflow.compute_response(magnet, "optics", grid=(30, 30, 1), emax=0.06, width=0.01)
    np.testing.assert_allclose(slow.tensors["Re sigma"][0], expected, atol=0.01 * QUANTUM)

    # A current of spin ħ/2 is one of charge -e times -ħ/2e.
    kane_mele = lattice(HONEYCOMB, SITES, with_spin(up, down), SpinMode.SPIN_ORBIT, edges)
    spin_hall = qe_paoflow.compute_response(kane_mele, "shc", **choices).tensors["SHC"][5]
    np.testing.assert_allclose(spin_hall[:, :, 2], -expected / 2, atol=1e-3 * QUANTUM)


@pytest.mark.extras
def test_berry_curvature_of_a_gapped_dirac_cone(lattice):
    """|Ω| = (ħv)² / 2Δ², opposite in the two valleys and the two bands."""
    model, path = lattice(HONEYCOMB, SITES, honeycomb(mass=0.5), edges=gapped(0.5)), [K, -np.array(K)]
    filled, empty = (qe_paoflow.compute_response(model, "curvature", path=path, bands=n) for n in (None, [2]))
    omega = filled.tensors["Omega"][:, 2]
    np.testing.assert_allclose(np.abs(omega), 0.75 * (2.7 * A) ** 2 / (2 * 0.5**2), rtol=1e-6)
    np.testing.assert_allclose([omega[::-1], empty.tensors["Omega"][:, 2]], [-omega, -omega], rtol=1e-6)


@pytest.mark.extras
def test_transport_and_the_drude_term_of_one_band(lattice):
    """Against Boltzmann's sums over a grid, written out. Electrons have a negative Seebeck coefficient."""
    model, kt, tau = cubic_band(lattice, -2.5), constants.k * 3000 / constants.e, 7e-15
    found = qe_paoflow.compute_response(
        model, "transport", grid=(20,) * 3, emin=-0.1, emax=0.1, temperature=3000, tau=7
    )
    angles = 2 * np.pi * Grid((20, 20, 20)).points
    energies, speeds = 3.5 - 2 * np.cos(angles).sum(axis=1), 2 * np.sin(angles[:, 0]) * A * 1e-10
    weights = (speeds * constants.e / constants.hbar) ** 2 / (4 * kt * np.cosh(energies / (2 * kt)) ** 2)
    sigma = 2 * constants.e * tau * weights.mean() / (A * 1e-10) ** 3 / 100
    np.testing.assert_allclose(found.tensors["sigma"][5], sigma * np.eye(3), atol=0.01 * sigma)
    seebeck = -1e6 * np.average(energies, weights=weights) / 3000
    assert seebeck < -10 and found.tensors["Seebeck"][5, 0, 0] == pytest.approx(seebeck, rel=0.1)

    optics = qe_paoflow.compute_response(model, "optics", grid=(30, 30, 30), emax=4, tau=7, step=0.005)
    area = integrate.trapezoid(optics.tensors["Re sigma"][:, 0, 0], optics.points * constants.e / constants.hbar)
    assert area == pytest.approx(np.pi / 2 * sigma / tau, rel=0.12)  # the f-sum rule
