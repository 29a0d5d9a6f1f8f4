"""The simplest reader of _hr.dat and the band distance η₂, written apart from the package in order to check it."""

import numpy as np


def hr_bands(path, k):
    """Return the eigenvalues [n, orbital] of Σ_R exp(2πi k·R) H(R) / degeneracy(R), at crystal k [n, 3]."""
    with open(path) as file:
        file.readline()
        size, count = int(file.readline()), int(file.readline())
        numbers = np.array(file.read().split(), float)
    degeneracies, rows = numbers[:count], numbers[count:].reshape(count, size * size, 7)
    hoppings = np.zeros((count, size, size), complex)
    i, j = rows[0, :, 3:5].T.astype(int) - 1
    hoppings[:, i, j] = rows[:, :, 5] + 1j * rows[:, :, 6]
    phases = np.exp(2j * np.pi * np.asarray(k) @ rows[:, 0, :3].T) / degeneracies
    return np.linalg.eigvalsh(np.tensordot(phases, hoppings, 1))


def band_errors(model, exact, level):
    """Return η₂ and the largest error below `level`, in meV, for energies [spin, k, band] in eV."""
    count = min(model.shape[-1], exact.shape[-1])
    model, exact = model[..., :count], exact[..., :count]
    weights = np.exp(-(np.logaddexp(0, (model - level) / 0.1) + np.logaddexp(0, (exact - level) / 0.1)) / 2)
    errors = 1e3 * np.abs(model - exact)
    return np.sqrt(np.sum(weights * errors**2) / weights.sum()), errors[exact < level].max()
