"""Tight-binding models whose topology and surface states are known in closed form."""

from collections import defaultdict
from itertools import permutations

import numpy as np

from qe_paoflow import model_from_hoppings

ONE = np.eye(2)
X, Y, Z = PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
HONEYCOMB = np.array([[2.5, 0, 0], [-1.25, 1.25 * np.sqrt(3), 0], [0, 0, 15]])
SUBLATTICES = np.array([[1 / 3, 2 / 3, 0], [2 / 3, 1 / 3, 0]]) @ HONEYCOMB
FIRST_NEIGHBOURS = [(0, 0, 0), (-1, 0, 0), (0, 1, 0)]  # the cells of the three B around the home cell's A
SECOND_NEIGHBOURS = [(1, 0, 0), (0, 1, 0), (-1, -1, 0)]  # 120° apart


class Hoppings:
    """H(R) for sites with `size` orbitals each."""

    def __init__(self, sites, size):
        self.size = size
        self.terms = defaultdict(lambda: np.zeros((sites * size, sites * size), complex))

    def add(self, i, j, cell, block):
        """Add ⟨i, 0|H|j, cell⟩, and its conjugate unless it is on one site."""
        rows, columns = (slice(n * self.size, (n + 1) * self.size) for n in (i, j))
        self.terms[tuple(cell)][rows, columns] += block
        if i != j or any(cell):
            self.terms[tuple(-n for n in cell)][columns, rows] += np.conj(block).T


def haldane_hoppings(mass, phase, second=0.1):
    hoppings = Hoppings(2, 1)
    for site, sign in enumerate((1, -1)):
        hoppings.add(site, site, (0, 0, 0), sign * mass)
        for cell in SECOND_NEIGHBOURS:
            hoppings.add(site, site, cell, second * np.exp(1j * sign * phase))
    for cell in FIRST_NEIGHBOURS:
        hoppings.add(0, 1, cell, -1)
    return dict(hoppings.terms)


def haldane(mass, phase, second=0.1):
    """|C| = 1 for |mass| < 3√3 |second sin(phase)|: Haldane, Phys. Rev. Lett. 61, 2015 (1988)."""
    return model_from_hoppings(HONEYCOMB, SUBLATTICES, haldane_hoppings(mass, phase, second), 2)


def kane_mele_hoppings(mass, spin_orbit, rashba=0.0, bonds=(1, 1, 1)):
    hoppings = Hoppings(2, 2)
    for site, sign in enumerate((1, -1)):
        hoppings.add(site, site, (0, 0, 0), sign * mass * ONE)
        for cell in SECOND_NEIGHBOURS:
            hoppings.add(site, site, cell, 1j * sign * spin_orbit * Z)
    for cell, strength in zip(FIRST_NEIGHBOURS, bonds, strict=True):
        bond = SUBLATTICES[1] + cell @ HONEYCOMB - SUBLATTICES[0]
        bond /= np.linalg.norm(bond)
        hoppings.add(0, 1, cell, -strength * ONE + 1j * rashba * (X * bond[1] - Y * bond[0]))
    return dict(hoppings.terms)


def kane_mele(mass, spin_orbit, rashba=0.0, bonds=(1, 1, 1)):
    """Z2 = 1 for mass < 3√3 spin_orbit: Kane and Mele, Phys. Rev. Lett. 95, 146802 (2005)."""
    hoppings = kane_mele_hoppings(mass, spin_orbit, rashba, bonds)
    return model_from_hoppings(HONEYCOMB, SUBLATTICES.repeat(2, axis=0), hoppings, 2, spinors=True)


def fu_kane_mele(bonds, spin_orbit=0.125, mass=0.0):
    """Diamond with four unequal bonds: Fu, Kane and Mele, Phys. Rev. Lett. 98, 106803 (2007)."""
    cell = 2.5 * np.array([[0, 1, 1], [1, 0, 1], [1, 1, 0]])
    sites = np.array([[0, 0, 0], [0.25, 0.25, 0.25]]) @ cell
    cells = np.vstack([np.zeros(3, int), -np.eye(3, dtype=int)])
    vectors = (sites[1] + cells @ cell) / 5
    hoppings = Hoppings(2, 2)
    for site, sign in enumerate((1, -1)):
        hoppings.add(site, site, (0, 0, 0), sign * mass * ONE)
        for a, b in permutations(range(4), 2):  # each second neighbour comes twice
            turn = np.tensordot(np.cross(vectors[a], -vectors[b]), PAULI, 1)
            hoppings.add(site, site, sign * (cells[a] - cells[b]), 4j * spin_orbit * turn)
    for neighbour, strength in zip(cells, bonds, strict=True):
        hoppings.add(0, 1, neighbour, strength * ONE)
    return model_from_hoppings(cell, sites.repeat(2, axis=0), hoppings.terms, 2, spinors=True)


def cubic_insulator(mass, tilt=0.0):
    """H = τ_x (σ_y sin k_x - σ_x sin k_y) + τ_y sin k_z + τ_z (mass - Σ_i cos k_i) + tilt Σ_i cos k_i.

    It is (1;000) for 1 < mass < 3. With no tilt its (001) surface then has the cone E = ±√(sin² k_x + sin² k_y).
    """
    hoppings = {(0, 0, 0): mass * np.kron(Z, ONE)}
    for cell, odd in zip(np.eye(3, dtype=int), (np.kron(X, Y), -np.kron(X, X), np.kron(Y, ONE)), strict=True):
        hoppings[tuple(cell)] = (-1j * odd - np.kron(Z, ONE) + tilt * np.eye(4)) / 2
    return model_from_hoppings(4 * np.eye(3), np.zeros((4, 3)), hoppings, 2, spinors=True)


def stacked_chern(mass, shift=(0, 0, 0)):
    """H = sin k_x σ_x + sin k_y σ_y + (mass - cos k_x - cos k_y - cos k_z / 2) σ_z, with k counted from `shift`.

    It has Weyl points at cos k_z = 2 (mass - 2) if that can be, and is a stack of Chern layers for 1/2 < mass < 3/2.
    """
    hoppings = {(1, 0, 0): (-1j * X - Z) / 2, (0, 1, 0): (-1j * Y - Z) / 2, (0, 0, 1): -Z / 4, (0, 0, 0): mass * Z}
    shifted = {cell: term * np.exp(-2j * np.pi * np.dot(cell, shift)) for cell, term in hoppings.items()}
    return model_from_hoppings(4 * np.eye(3), np.zeros((2, 3)), shifted, 1, spinors=True)


def dimerised_chain(inside, between, axis=0):
    """Su, Schrieffer and Heeger's chain, with atoms at 0.1 and 0.5. The electrons sit on the strong bond."""
    step = np.eye(3, dtype=int)[axis]
    cell = np.diag(np.where(step, 3.0, 15.0))
    hoppings = {(0, 0, 0): -inside * X, tuple(step): [[0, 0], [-between, 0]]}
    return model_from_hoppings(cell, np.outer([0.1, 0.5], cell[axis]), hoppings, 2)


def in_other_cell(model, matrix):
    """Return the same model with the lattice vectors `matrix` @ cell, for a whole matrix of determinant ±1."""
    vectors = np.rint(model.hoppings.vectors @ np.linalg.inv(matrix)).astype(int)
    hoppings = dict(zip(map(tuple, vectors), model.hoppings.terms[0], strict=True))
    cell = np.array(matrix) @ model.structure.cell * 0.529177210903
    return model_from_hoppings(cell, model.sites_angstrom, hoppings, model.electrons, spinors=model.spin.spinors)
