"""Responses of lattice models whose answers are known, in SI units."""

from dataclasses import replace

import numpy as np
import pytest
from lattices import (
    DIRAC_SLOPE,
    HEIGHT,
    HONEYCOMB,
    SITES,
    A,
    K,
    cubic_band,
    honeycomb,
    rashba,
    spinor_honeycomb,
    two_bands,
)
from scipy import constants, integrate

import qe_paoflow
from qe_paoflow import compute_response
from qe_paoflow.crystal.run import Grid
from qe_paoflow.response.operators import atomic_angular_momentum

pytestmark = pytest.mark.filterwarnings("ignore::qe_paoflow.Notice")
QUANTUM = constants.e**2 / constants.h / (HEIGHT * 1e-8)  # S/cm: e²/h in each layer
K_OVER_E = constants.k / constants.e
IN_PLANE = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])


def chern_number(model):
    """Count it from the phases around the cells of a grid, for the lowest band."""
    states = model.eigenstates(Grid((12, 12, 1)).points)[1][0, :, :, 0].reshape(12, 12, 2)
    x, y = (np.sum(states.conj() * np.roll(states, -1, axis), axis=2) for axis in (0, 1))
    return -np.angle(x * np.roll(y, -1, 0) / np.roll(x, -1, 1) / y).sum() / (2 * np.pi)


def test_graphene_absorbs_a_quarter_of_e_squared_over_hbar():
    found = compute_response(honeycomb(), "optics", emin=1, emax=1.2, width=0.3, time_limit=2)
    np.testing.assert_allclose(found.tensors["Re sigma"][:, 0, 0], np.pi / 2 * QUANTUM, rtol=0.04)
    omega = found.points * constants.e / constants.hbar
    expected = 100 * found.tensors["Re sigma"][:, 0, 0] / (constants.epsilon_0 * omega)
    np.testing.assert_allclose(found.tensors["Im epsilon"][:, 0, 0], expected, rtol=1e-6)
    assert found.change < 0.02 and not found.warnings


def dimers():
    """Return a cubic crystal of separate dimers along x, 1 Å long, each with one transition of 3 eV."""
    terms = {(0, 0, 0): [[0, -1.5], [-1.5, 0]]}
    model = qe_paoflow.model_from_hoppings(4 * np.eye(3), [[0, 0, 0], [1, 0, 0]], terms, 2)
    return replace(model, accuracy=replace(model.accuracy, trusted=20.0))


def test_re_epsilon_is_the_kramers_kronig_partner_of_im_epsilon():
    """For one sharp line, which shows a mismatch of the two line shapes most.

    Its ε(0) - 1 is 4 e² x² / ε0 V Δ, and the Gaussian adds the share 3 w² / 2Δ².
    """
    found = compute_response(dimers(), "optics", emax=8, step=0.005, width=(0.2, 0.1))
    for width in (0.2, 0.1):
        rows = found.widths == width
        omega = found.points[rows]
        real, imaginary = (found.tensors[f"{part} epsilon"][rows, 0, 0] for part in ("Re", "Im"))
        # Maclaurin's rule for the principal value: every second point, so that none falls on the pole.
        partner = 1 + 4 * 0.005 / np.pi * (omega * imaginary)[1::2] @ (1 / (omega[1::2, None] ** 2 - omega[::2] ** 2))
        np.testing.assert_allclose(real[::2], partner, atol=1e-5 * imaginary.max())
        static = 1 + 4 * constants.e * 0.25e-20 / (constants.epsilon_0 * 64e-30 * 3)
        assert real[0] - 1 == pytest.approx((static - 1) * (1 + 1.5 * (width / 3) ** 2), rel=1e-3)


def test_the_optical_constants_are_those_of_a_wave_in_the_medium():
    found = compute_response(dimers(), "optics", emax=6, width=0.6)
    epsilon = (found.tensors["Re epsilon"] + 1j * found.tensors["Im epsilon"])[:, 0, 0]
    n, kappa = found.tensors["refractive index"][:, 0], found.tensors["extinction"][:, 0]
    np.testing.assert_allclose((n + 1j * kappa) ** 2, epsilon, atol=1e-9)
    reflectivity = ((n - 1) ** 2 + kappa**2) / ((n + 1) ** 2 + kappa**2)
    np.testing.assert_allclose(found.tensors["reflectivity"][:, 0], reflectivity, atol=1e-12)
    # The power that is absorbed is Re σ E², of the flux n ε0 c E².
    absorbed = found.tensors["absorption"][:, 0] * n * constants.epsilon_0 * constants.c
    np.testing.assert_allclose(absorbed, found.tensors["Re sigma"][:, 0, 0], rtol=1e-6, atol=1e-6)
    # The loss function obeys the same f-sum rule as Im ε.
    assert found.points @ found.tensors["loss"][:, 0] == pytest.approx(found.points @ epsilon.imag, rel=0.01)
    assert (found.tensors["refractive index"][:, 1:] == 1).all()


def test_a_scissor_moves_im_epsilon_rigidly_and_leaves_the_curvature():
    """That is what the rescaled velocities are for. Without them Im ε would fall by (Δ / (Δ + shift))²."""
    model = honeycomb(mass=1.5)
    shifted = model.with_scissor(gap=4.0)
    before = compute_response(model, "optics", grid=(30, 30, 1), emin=2, emax=6, width=0.05)
    after = compute_response(shifted, "optics", grid=(30, 30, 1), emin=3, emax=7, width=0.05)
    np.testing.assert_allclose(*(x.tensors["Im epsilon"][:, 0, 0] for x in (after, before)), rtol=0.01, atol=0.01)
    curvatures = (compute_response(one, "curvature", path=[K, (0.1, 0.2, 0)]) for one in (model, shifted))
    np.testing.assert_allclose(*(one.tensors["Omega"] for one in curvatures), atol=1e-10)


def test_a_scissor_opens_the_gap_of_transport():
    narrow, wide = two_bands(0.3, dimensions=2), two_bands(1.0, dimensions=2)
    found = (compute_response(m, "transport", grid=(40, 40, 1)) for m in (narrow.with_scissor(shift=0.7), wide))
    shifted, expected = (response.tensors for response in found)
    for name in expected:
        np.testing.assert_allclose(shifted[name], expected[name], rtol=1e-5, atol=1e-5 * expected[name].std())


def test_optics_of_a_layer_with_states_of_the_vacuum_gets_a_warning():
    layer = honeycomb(mass=1)
    for voids in ({}, {"X1": "0 0 0.3"}):
        model = replace(layer, settings=replace(layer.settings, voids=voids))
        found = compute_response(model, "optics", grid=(6, 6, 1), emax=3)
        assert any("across the layer" in line for line in found.warnings) == bool(voids)


def test_hall_conductivities_are_quantised():
    chern = chern_number(honeycomb(flux=0.3))
    assert abs(chern) == pytest.approx(1)
    expected = -2 * chern * QUANTUM * IN_PLANE
    choices = {"grid": (30, 30, 1), "emin": 1, "emax": 2}
    magnet = spinor_honeycomb(0.3, 0.3)
    found = compute_response(magnet, "ahc", temperature=(0, 300), **choices)
    np.testing.assert_allclose(found.tensors["AHC"] - expected, 0, atol=1e-3 * QUANTUM)
    assert found.change < 0.01 and not found.warnings
    slow = compute_response(magnet, "optics", grid=(30, 30, 1), emax=0.06, width=0.01)
    np.testing.assert_allclose(slow.tensors["Re sigma"][0], expected, atol=0.01 * QUANTUM)

    # A current of spin ħ/2 is one of charge -e times -ħ/2e.
    spin_hall = compute_response(spinor_honeycomb(0.3, -0.3), "shc", **choices).tensors["SHC"][5]
    np.testing.assert_allclose(spin_hall[:, :, 2], -expected / 2, atol=1e-3 * QUANTUM)


def test_the_refinement_finds_the_curvature_of_a_tiny_gap():
    """The gap is 21 meV, and its curvature lies within 0.002/Å of K. A uniform grid would need 3000² points."""
    chern = chern_number(honeycomb(flux=0.3))
    found = compute_response(spinor_honeycomb(0.002, 0.002), "ahc", emin=0.008, emax=0.012, step=0.001)
    np.testing.assert_allclose(found.tensors["AHC"][:, 0, 1], -2 * chern * QUANTUM, rtol=0.02)
    assert not found.warnings and found.figures["irreducible_kpoints"] < 1e6
    unseen = compute_response(spinor_honeycomb(2e-5, 2e-5), "ahc", time_limit=0.01)
    assert any("too small for the grid" in warning for warning in unseen.warnings)


def test_the_nernst_conductivity_follows_mott_s_relation():
    """α = -(π²/3) (k²T/e) dσ/dμ. Each Dirac cone has σ ∝ Δ/E inside its band, with E from the middle of the gap."""
    half_gap = 3**1.5 * 0.03
    found = compute_response(
        spinor_honeycomb(0.03, 0.03), "ahc", emin=0.6, emax=0.7, temperature=300, grid=(200, 200, 1)
    )
    hall, nernst = found.tensors["AHC"][:, 0, 1], found.tensors["Nernst"][:, 0, 1]
    np.testing.assert_allclose(np.abs(hall), 2 * QUANTUM * half_gap / (found.points - half_gap), rtol=0.04)
    mott = -(np.pi**2) / 3 * K_OVER_E**2 * 300 * 100 * np.gradient(hall, found.points)
    np.testing.assert_allclose(nernst[1:-1], mott[1:-1], rtol=0.04)


def test_berry_curvature_of_a_gapped_dirac_cone():
    """|Ω| = (ħv)² / 2Δ², opposite in the two valleys and the two bands."""
    path = [K, -np.array(K)]
    filled, empty = (compute_response(honeycomb(mass=0.5), "curvature", path=path, bands=n) for n in (None, [2]))
    omega = filled.tensors["Omega"][:, 2]
    np.testing.assert_allclose(np.abs(omega), DIRAC_SLOPE**2 / (2 * 0.5**2), rtol=1e-6)
    np.testing.assert_allclose([omega[::-1], empty.tensors["Omega"][:, 2]], [-omega, -omega], rtol=1e-6)


def test_transport_and_the_drude_term_of_one_band():
    """Against Boltzmann's sums over a grid, written out. Electrons have a negative Seebeck coefficient."""
    model, kt, tau = cubic_band(-2.5), K_OVER_E * 3000, 7e-15
    found = compute_response(model, "transport", grid=(20,) * 3, emin=-0.1, emax=0.1, temperature=3000, tau=7)
    angles = 2 * np.pi * Grid((20, 20, 20)).points
    energies, speeds = 3.5 - 2 * np.cos(angles).sum(axis=1), 2 * np.sin(angles[:, 0]) * A * 1e-10
    weights = (speeds * constants.e / constants.hbar) ** 2 / (4 * kt * np.cosh(energies / (2 * kt)) ** 2)
    sigma = 2 * constants.e * tau * weights.mean() / (A * 1e-10) ** 3 / 100
    np.testing.assert_allclose(found.tensors["sigma"][5], sigma * np.eye(3), atol=1e-6 * sigma)
    mean = np.average(energies, weights=weights)
    assert mean > 0.03 and found.tensors["Seebeck"][5, 0, 0] == pytest.approx(-1e6 * mean / 3000, rel=1e-6)
    kappa = 100 * sigma * np.average((energies - mean) ** 2, weights=weights) / 3000
    assert found.tensors["kappa_e"][5, 0, 0] == pytest.approx(kappa, rel=1e-6)

    optics = compute_response(model, "optics", grid=(30, 30, 30), emax=4, tau=7, step=0.005)
    area = integrate.trapezoid(optics.tensors["Re sigma"][:, 0, 0], optics.points * constants.e / constants.hbar)
    assert area == pytest.approx(np.pi / 2 * sigma / tau, rel=0.12)  # the f-sum rule


@pytest.mark.parametrize("temperature", [300, 30])
def test_a_metal_has_the_lorenz_number_and_mott_s_seebeck_coefficient(temperature):
    """At 30 K no affordable grid resolves kT, and the smoothing that follows the velocity must do the work."""
    found = compute_response(cubic_band(-2.0), "transport", emin=-0.1, emax=0.1, temperature=temperature)
    sigma = found.tensors["sigma"][:, 0, 0]
    np.testing.assert_allclose(found.tensors["kappa_e"][:, 0, 0] / (100 * sigma * temperature), 2.443e-8, rtol=0.005)
    mott = -1e6 * np.pi**2 / 3 * K_OVER_E**2 * temperature * np.log(sigma[-1] / sigma[0]) / 0.2
    assert found.tensors["Seebeck"][5, 0, 0] == pytest.approx(mott, rel=0.02)
    assert not found.warnings


def test_dilute_carriers_in_parabolic_bands():
    """|S| = (k/e)(5/2 + |E_edge - μ|/kT), κ_e/σT = (5/2)(k/e)², R_H = ±1/ne and σ = n e² τ/m, with m = ħ²/2ta²."""
    dopings, temperatures = np.array([-1e16, 1e16]), (150, 200)
    found = compute_response(two_bands(1.0), "transport", doping=dopings, temperature=temperatures, kappa_lattice=1.5)
    assert found.points.tolist() == [*dopings] * 2 and found.temperatures.tolist() == [150, 150, 200, 200]
    kt, density = K_OVER_E * found.temperatures, 1e22
    mass = constants.hbar**2 / (2 * np.array([1, 0.5] * 2) * constants.e * (A * 1e-10) ** 2)
    depth = np.where(found.points < 0, 1 - found.potentials, found.potentials) / kt
    states = 2 * (mass * constants.e * kt / (2 * np.pi * constants.hbar**2)) ** 1.5
    np.testing.assert_allclose(states * np.exp(-depth), density, rtol=0.02)

    tensors = {name: x[:, 0, 0] if x.ndim == 3 else x for name, x in found.tensors.items()}
    sign = np.sign(found.points)
    np.testing.assert_allclose(tensors["carrier density"], found.points, rtol=1e-6)
    np.testing.assert_allclose(tensors["Seebeck"], sign * 1e6 * K_OVER_E * (2.5 + depth), rtol=0.005)
    np.testing.assert_allclose(tensors["sigma"], density * constants.e**2 * 1e-14 / mass / 100, rtol=0.025)
    lorenz = tensors["kappa_e"] / (100 * tensors["sigma"] * found.temperatures)
    np.testing.assert_allclose(lorenz, 2.5 * K_OVER_E**2, rtol=0.02)
    np.testing.assert_allclose(tensors["Hall coefficient"], 1 / (found.points * constants.e), rtol=0.02)
    power = 100 * tensors["sigma"] * (1e-6 * tensors["Seebeck"]) ** 2
    np.testing.assert_allclose(tensors["power factor"], 1e3 * power, rtol=1e-9)
    np.testing.assert_allclose(tensors["zT"][:, 0], power * found.temperatures / (tensors["kappa_e"] + 1.5), rtol=1e-9)
    assert not found.warnings


def test_a_layer_counts_its_carriers_by_area_and_has_nothing_across_its_vacuum():
    """In two dimensions n = (m kT / π ħ²) ln(1 + exp((μ - E_c)/kT))."""
    found = compute_response(two_bands(1.0, dimensions=2), "transport", doping=-1e12)
    kt = K_OVER_E * 300
    density = 1e16 * kt / (2 * np.pi * A**2) * np.log1p(np.exp((found.potentials[0] - 1) / kt))
    assert density == pytest.approx(1e12, rel=0.02) and found.units["carrier density"] == "cm^-2"
    assert found.tensors["Hall coefficient"][0, 2, 2] == pytest.approx(-HEIGHT * 1e-8 / (1e12 * constants.e), rel=0.02)
    assert not any("zz" in line for line in found.remarks if "Hall" not in line)


def test_the_summary_is_for_the_middle_of_the_gap_whatever_the_step():
    """There S = (k/e)(E_g/2kT + 2)(σ_p - σ_n)/(σ_p + σ_n). Mirror bands give 0, and it changes by 100 μV/K in 3 meV."""
    for step in (0.02, 0.03, 0.05):
        found = compute_response(two_bands(0.533, dimensions=2, holes=1), "transport", grid=(60, 60, 1), step=step)
        assert abs(found.figures["values"][0]["Seebeck_uV_per_K"][0, 0]) < 0.1
        np.testing.assert_allclose(np.diff(found.points), step)


def test_a_wide_gap_at_a_low_temperature_gives_finite_numbers():
    found = compute_response(two_bands(8.0, dimensions=2), "transport", grid=(60, 60, 1), temperature=50, step=0.5)
    assert all(np.isfinite(tensor).all() for tensor in found.tensors.values())
    seebeck = found.tensors["Seebeck"][found.points == 2][0, 0, 0]
    assert seebeck == pytest.approx(1e6 * 2 / 50, rel=0.01)  # Peltier's heat is the distance to the band


def test_the_edelstein_effect_of_a_rashba_gas():
    """With H = ħ²k²/2m + α(σx ky - σy kx) and both bands filled, the field E_x gives ⟨σy⟩ = ∓m α e τ E_x / 2πħ³."""
    found = compute_response(rashba(level=0.2, coupling=0.05), "edelstein", emin=-0.02, emax=0.02, tau=5)
    mass = constants.hbar**2 / (2 * constants.e * (A * 1e-10) ** 2)
    alpha = 2 * 0.05 * constants.e * A * 1e-10
    spin = -mass * alpha * constants.e * 5e-15 * 1e9 / (2 * np.pi * constants.hbar**3) * (A * 1e-10) ** 2
    np.testing.assert_allclose(found.tensors["spin Edelstein"][1], spin * IN_PLANE, rtol=0.03, atol=1e-6)
    assert not found.tensors["orbital Edelstein"].any()


def test_the_orbital_hall_conductivity_is_quantised_where_l_z_is_conserved():
    """The orbitals with L_z = ±ħ make two Chern insulators with opposite Chern numbers."""
    up, down = (honeycomb(flux=flux).hoppings for flux in (0.3, -0.3))
    circular = np.array([[1, 1], [1j, -1j]]) / 2**0.5  # columns: px ± i py
    terms = {}
    for vector, one, other in zip(up.vectors.tolist(), up.terms[0], down.terms[0], strict=True):
        turn = np.kron(np.eye(2), circular)
        terms[tuple(vector)] = turn @ (np.kron(one, np.diag([1, 0])) + np.kron(other, np.diag([0, 1]))) @ turn.conj().T
    model = qe_paoflow.model_from_hoppings(HONEYCOMB, SITES.repeat(2, axis=0), terms, 4)
    labels = [replace(orbital, l=1, m=1 + n % 2, shell="2P") for n, orbital in enumerate(model.orbitals)]
    found = compute_response(replace(model, orbitals=tuple(labels)), "ohc", grid=(30, 30, 1), emin=1, emax=2)
    # Each of the two spins of each sector has σ_xy = -C e²/h, and carries ±ħ for each -e.
    expected = 4 * chern_number(honeycomb(flux=0.3)) * QUANTUM * IN_PLANE
    np.testing.assert_allclose(found.tensors["OHC"][0, :, :, 2], expected, atol=2e-3 * QUANTUM)
    assert "atom-centred" in found.remarks[0]


def test_the_angular_momentum_has_the_signs_of_the_model_s_own_spin_orbit_coupling(model):
    """Silicon's spin-orbit coupling is λ L·σ on its p orbitals with λ > 0, and iron's on its d orbitals."""
    for name, l in (("si_soc_paw", 1), ("fe_soc", 2)):
        built = model(name)
        shell = next(o.shell for o in built.orbitals if o.l == l)
        rows = [n for n, o in enumerate(built.orbitals) if o.atom == 0 and o.shell == shell]
        moment = atomic_angular_momentum(built)[np.ix_(range(3), rows, rows)]
        np.testing.assert_allclose(moment[0] @ moment[1] - moment[1] @ moment[0], 1j * moment[2], atol=1e-12)
        pauli = np.kron(np.eye(2 * l + 1), [[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
        coupling = (moment @ pauli).sum(axis=0)[::2, 1::2]  # the part that flips the spin
        on_site = built.hoppings.terms[0, ~built.hoppings.vectors.any(axis=1)][0][np.ix_(rows, rows)][::2, 1::2]
        assert np.vdot(coupling, on_site).real / np.linalg.norm(coupling) / np.linalg.norm(on_site) > 0.95
