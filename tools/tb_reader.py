"""The simplest reader of _tb.dat, written apart from the package in order to check it. Units are eV and Å."""

import numpy as np


def read_tb(path):
    """The cell [3, 3], the vectors R [R, 3], H [R, m, n] and r [R, 3, m, n]."""
    with open(path) as file:
        file.readline()
        numbers = np.array(file.read().split(), float)
    size, count = map(int, numbers[9:11])
    degeneracies, first, second = np.split(numbers[11:], [count, count + count * (3 + 4 * size**2)])
    operators = []
    for part in (first.reshape(count, -1), second.reshape(count, -1)):
        rows = part[:, 3:].reshape(count, size**2, -1)
        m, n = rows[0, :, :2].T.astype(int) - 1
        terms = np.zeros((count, rows.shape[2] // 2 - 1, size, size), complex)
        terms[:, :, m, n] = (rows[:, :, 2::2] + 1j * rows[:, :, 3::2]).swapaxes(1, 2)
        operators.append(terms / degeneracies[:, None, None, None])
    return numbers[:9].reshape(3, 3), part[:, :3], operators[0][:, 0], operators[1]


def tb_velocities(path, k):
    """Energies [k, band], and ∂H/∂k + i[H, r] between the bands as [k, 3, band, band], at crystal k [k, 3]."""
    cell, vectors, hoppings, position = read_tb(path)
    phases = np.exp(2j * np.pi * np.asarray(k) @ vectors.T)
    h, r = np.tensordot(phases, hoppings, 1)[:, None], np.tensordot(phases, position, 1)
    slopes = np.tensordot(1j * phases[:, None] * (vectors @ cell).T, hoppings, 1)
    energies, states = np.linalg.eigh(h)
    return energies[:, 0], states.conj().swapaxes(2, 3) @ (slopes + 1j * (h @ r - r @ h)) @ states
