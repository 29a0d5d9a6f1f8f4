"""Spinor projections as real harmonics times spin, and the spin that each orbital carries."""

import numpy as np

from qe_paoflow.orbitals.atomic import j_average, spin_orbit_partners
from qe_paoflow.orbitals.shells import Basis, Shell
from qe_paoflow.support.arrays import Complex, Real


def uncoupled(coefficients: Complex, basis: Basis) -> tuple[Complex, Basis]:
    """Undo the Clebsch-Gordan coupling of each pair j = l ± 1/2 in coefficients [..., orbital, band].

    The change is unitary, so every sum over a pair of shells keeps its value. Other bases pass unchanged.
    """
    if all(shell.j is None for shells in basis.shells for shell in shells):
        return coefficients, basis
    new_shells, blocks = [], []
    for shells in basis.shells:
        starts = np.cumsum([0] + [shell.size for shell in shells])
        merged: list[Shell] = []
        strips = [np.zeros((0, starts[-1]), complex)]
        for group in spin_orbit_partners([(shell.l, shell.j) for shell in shells]):
            merged.append(Shell(j_average([shells[i].radial for i in group]), len(merged) + 1, 2))
            strips.append(np.zeros((merged[-1].size, starts[-1]), complex))
            for i in group:
                strips[-1][:, starts[i] : starts[i + 1]] = shells[i].spinors.reshape(-1, shells[i].size)
        new_shells.append(tuple(merged))
        blocks.append(np.concatenate(strips))
    new = Basis(tuple(new_shells), basis.kinds)
    result = np.empty((*coefficients.shape[:-2], new.size, coefficients.shape[-1]), complex)
    for block, source, target in zip(blocks, basis.rows, new.rows, strict=True):
        result[..., target, :] = block @ coefficients[..., source, :]
    return result, new


def spin_expectation(coefficients: Complex, basis: Basis) -> Real:
    """[k, real orbital, band, 3], ⟨σx⟩, ⟨σy⟩ and ⟨σz⟩ of each orbital from spinor coefficients [k, orbital, band]."""
    coefficients, basis = uncoupled(coefficients, basis)
    is_up = np.concatenate([np.arange(shell.size) < shell.size // 2 for _, shell, _ in basis.sites()])
    up, down = coefficients[:, is_up], coefficients[:, ~is_up]
    flip = 2 * up.conj() * down
    return np.stack([flip.real, flip.imag, np.abs(up) ** 2 - np.abs(down) ** 2], axis=-1)
