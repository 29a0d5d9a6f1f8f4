"""Spinor projections as real harmonics times spin, and the spin that each orbital carries."""

import numpy as np

from qe_paoflow.orbitals.atomic import j_average, spin_orbit_partners
from qe_paoflow.orbitals.shells import Basis, Shell
from qe_paoflow.support.arrays import Complex, Real


def uncouple(coefficients: Complex, basis: Basis) -> tuple[Complex, Basis]:
    """Convert coefficients [..., orbital, band] from |l j m_j⟩ states to real harmonics times spin.

    Return the new coefficients and their basis. This undoes the Clebsch-Gordan coupling of each pair of shells j = l ±
    1/2. It is unitary, so every sum over such a pair keeps its value. Any other basis is returned as it is.
    """
    if all(shell.j is None for shells in basis.shells for shell in shells):
        return coefficients, basis
    by_species = [_uncouple_shells(shells) for shells in basis.shells]
    new_basis = Basis(tuple(shells for shells, _ in by_species), basis.kinds)
    result = np.empty((*coefficients.shape[:-2], new_basis.size, coefficients.shape[-1]), complex)
    for (_, matrix), old_rows, new_rows in zip(by_species, basis.rows, new_basis.rows, strict=True):
        result[..., new_rows, :] = matrix @ coefficients[..., old_rows, :]
    return result, new_basis


def _uncouple_shells(shells: tuple[Shell, ...]) -> tuple[tuple[Shell, ...], Complex]:
    """Return one atom's shells with each pair j = l ± 1/2 merged, and the matrix [new state, old state] to them."""
    starts = np.cumsum([0] + [shell.size for shell in shells])
    merged = []
    row_blocks = [np.zeros((0, starts[-1]), complex)]
    for number, partners in enumerate(spin_orbit_partners([(shell.l, shell.j) for shell in shells]), 1):
        new_shell = Shell(j_average([shells[i].radial for i in partners]), number, components=2)
        row_block = np.zeros((new_shell.size, starts[-1]), complex)
        for i in partners:
            row_block[:, starts[i] : starts[i + 1]] = shells[i].spinors.reshape(-1, shells[i].size)
        merged.append(new_shell)
        row_blocks.append(row_block)
    return tuple(merged), np.concatenate(row_blocks)


def spin_expectation(coefficients: Complex, basis: Basis) -> Real:
    """Return ⟨σx⟩, ⟨σy⟩ and ⟨σz⟩ as [k, real orbital, band, 3], from spinor coefficients [k, orbital, band]."""
    coefficients, basis = uncouple(coefficients, basis)
    is_up = np.concatenate([np.arange(shell.size) < shell.size // 2 for _, shell, _ in basis.sites()])
    up = coefficients[:, is_up]
    down = coefficients[:, ~is_up]
    # ⟨σx⟩ + i ⟨σy⟩ = 2 c↑* c↓, and ⟨σz⟩ = |c↑|² - |c↓|²
    transverse = 2 * up.conj() * down
    return np.stack([transverse.real, transverse.imag, np.abs(up) ** 2 - np.abs(down) ** 2], axis=-1)
