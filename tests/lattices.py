"""Lattice models whose responses are known, in eV and Å."""

from dataclasses import replace

import numpy as np

import qe_paoflow
from qe_paoflow.orbitals.harmonics import PAULI

A, HEIGHT, K = 2.5, 12.0, (1 / 3, 1 / 3, 0)  # Å, Å, crystal
HOPPING = 2.7
HONEYCOMB = np.array([[A, 0, 0], [-A / 2, A * 0.75**0.5, 0], [0, 0, HEIGHT]])
SITES = np.array([[1 / 3, 2 / 3, 0], [2 / 3, 1 / 3, 0]]) @ HONEYCOMB
SQUARE = np.diag([A, A, HEIGHT])
DIRAC_SLOPE = 0.75**0.5 * HOPPING * A  # ħv in eV Å


def haldane_hoppings(mass=0.0, flux=0.0):
    """Return Haldane's hoppings: ±mass on the two sites, and ±i flux between second neighbours."""
    near = np.array([[0, -HOPPING], [0, 0]])
    second = 1j * flux * PAULI[2]
    home = near + near.T + mass * PAULI[2]
    return {(0, 0, 0): home, (0, 1, 0): near + second, (-1, 0, 0): near - second, (-1, -1, 0): second}


def honeycomb(mass=0.0, flux=0.0, electrons=2):
    """Return Haldane's model with two electrons in each band."""
    return qe_paoflow.model_from_hoppings(HONEYCOMB, SITES, haldane_hoppings(mass, flux), electrons)


def spinor_honeycomb(flux_up, flux_down):
    """Return a half-filled Haldane model for each spin."""
    up = haldane_hoppings(flux=flux_up)
    down = haldane_hoppings(flux=flux_down)
    hoppings = {r: np.kron(up[r], np.diag([1, 0])) + np.kron(down[r], np.diag([0, 1])) for r in up}
    return qe_paoflow.model_from_hoppings(HONEYCOMB, SITES.repeat(2, axis=0), hoppings, 2, spinors=True)


def with_fermi_level(model, level=0.0):
    """Return the model as a metal with this Fermi level."""
    bands = replace(model.plain, edges=qe_paoflow.BandEdges((level,)))
    return replace(model, plain=bands, interpolator=bands)


def cubic_band(bottom, hoppings=(1.0, 1.0, 1.0)):
    """Return the band E = bottom + Σ 2 t (1 - cos k a), with the Fermi level at 0."""
    terms = {tuple(r): [[-t]] for r, t in zip(np.eye(3, dtype=int).tolist(), hoppings, strict=True)}
    terms[0, 0, 0] = [[bottom + 2 * sum(hoppings)]]
    return with_fermi_level(qe_paoflow.model_from_hoppings(A * np.eye(3), [[0, 0, 0]], terms, 1))


def two_bands(gap, electrons=2, dimensions=3, holes=0.5):
    """Return a valence band with the hopping `holes` and a conduction band with the hopping 1, both ending at Γ."""
    terms = {tuple(r): np.diag([holes, -1.0]) for r in np.eye(3, dtype=int)[:dimensions].tolist()}
    terms[0, 0, 0] = np.diag([-2 * dimensions * holes, gap + 2 * dimensions])
    cell = A * np.eye(3) if dimensions == 3 else SQUARE
    return qe_paoflow.model_from_hoppings(cell, np.zeros((2, 3)), terms, electrons)


def rashba(level, coupling=0.1):
    """Return H = 2 (2 - cos kx a - cos ky a) + 2 coupling (σx sin ky a - σy sin kx a), with this Fermi level."""
    terms = {
        (0, 0, 0): 4 * np.eye(2),
        (1, 0, 0): -np.eye(2) + 1j * coupling * PAULI[1],
        (0, 1, 0): -np.eye(2) - 1j * coupling * PAULI[0],
    }
    return with_fermi_level(qe_paoflow.model_from_hoppings(SQUARE, np.zeros((2, 3)), terms, 1, spinors=True), level)
