"""Löwdin charges, and band energies split over orbitals."""

import numpy as np

from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.support.arrays import Real


def orbital_sums(weights: Real, amounts: Real) -> Real:
    """[spin, orbital], Σ_kn amounts[spin, k, n] weights[spin, k, orbital, n]."""
    return (weights @ amounts[..., None]).sum(axis=(1, 3))


def by_harmonic(values: Real, basis: Basis) -> Real:
    """Sum [spin, orbital] over the shells of equal l into [atom, spin, l, m].

    Spinors made of real harmonics get a spin axis of 2. The m axis of |l j m_j⟩ states has meaning only in sum.
    """
    shells = [shell for shells in basis.shells for shell in shells]
    l_max = max(shell.l for shell in shells)
    spins = len(values) * (shells[0].components if shells[0].j is None else 1)
    result = np.zeros((len(basis.kinds), spins, l_max + 1, 2 * l_max + 2))
    for shell, atoms, rows in basis.families():
        if len(atoms):
            split = values[:, rows].transpose(1, 0, 2).reshape(len(atoms), spins, -1)
            result[atoms, :, shell.l, : split.shape[2]] += split
    return result
