"""Löwdin charges, and band energies split over orbitals."""

import numpy as np

from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.support.arrays import Real


def orbital_sums(weights: Real, amounts: Real) -> Real:
    """Return Σ_kn amounts[spin, k, n] weights[spin, k, orbital, n] as [spin, orbital].

    With the states' electrons as the amounts, these are the Löwdin charges.
    """
    return (weights @ amounts[..., None]).sum(axis=(1, 3))


def by_harmonic(values: Real, basis: Basis) -> Real:
    """Return values [spin, orbital] as [atom, spin, l, m], summed over an atom's shells of equal l.

    Spinors made of real harmonics get a spin axis of 2. For |l j m_j⟩ states only the sum over the m axis has meaning.
    """
    all_shells = [shell for shells in basis.shells for shell in shells]
    l_max = max(shell.l for shell in all_shells)
    spinors_of_harmonics = all_shells[0].components == 2 and all_shells[0].j is None
    spins = 2 if spinors_of_harmonics else len(values)
    result = np.zeros((len(basis.kinds), spins, l_max + 1, 2 * l_max + 2))  # j = l + 1/2 has 2l + 2 states
    for shell, atoms, rows in basis.families():
        if len(atoms):
            by_atom = values[:, rows].transpose(1, 0, 2).reshape(len(atoms), spins, -1)
            result[atoms, :, shell.l, : by_atom.shape[2]] += by_atom
    return result
