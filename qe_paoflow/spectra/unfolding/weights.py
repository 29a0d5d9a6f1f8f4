"""The projector P_k on the Bloch functions of one k-point of the primitive cell, from orbitals or from plane waves.

A supercell's state has the weight W_n(k) = ⟨ψ_n|P_k|ψ_n⟩, after Popescu and Zunger, Phys. Rev. B 85, 085201 (2012).
The weights at the det M points k that fold onto its K add up to 1.
"""

from collections.abc import Callable, Iterable

import numpy as np

from qe_paoflow.model.window import degenerate_sets
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real

BLOCK = 4096  # plane waves read at once


def belongs(miller: Integer, shift: Integer, matrix: Integer) -> Boolean:
    """[G], whether K + G is k plus a reciprocal vector of the primitive cell, where M k = K + shift."""
    steps = np.linalg.solve(matrix, miller - shift[:, None])
    return np.abs(steps - steps.round()).max(axis=0) < 1e-6


def wave_amplitudes(waves: Complex, miller: Integer, shift: Integer, matrix: Integer, half_sphere: bool) -> Complex:
    """[G and component, band] such that P_k = a† a, from waves [band, component, G] and miller [3, G]."""
    parts = [waves[:, :, belongs(miller, shift, matrix)]]
    if half_sphere:  # c(-G) = c(G)*
        parts.append(waves[:, :, belongs(-miller, shift, matrix) & miller.any(axis=0)].conj())
    return np.concatenate(parts, axis=2).reshape(len(waves), -1).T


def wave_projectors(
    read: Callable[[int, int], Complex],
    miller: Integer,
    shifts: Integer,
    matrix: Integer,
    components: int,
    half_sphere: bool,
) -> Complex:
    """⟨ψ_m|P_k|ψ_n⟩ as [shift, band, band]. read(start, stop) gives those plane waves as [band and component, G].

    With ultrasoft or PAW data sets Σ_G |c(G)|² is not 1, and each state is normalised by it.
    """
    products, norms = np.zeros(()), []
    for start in range(0, miller.shape[1], BLOCK):
        block = miller[:, start : start + BLOCK]
        waves = read(start, start + block.shape[1]).reshape(-1, components, block.shape[1])
        parts = (wave_amplitudes(waves, block, shift, matrix, half_sphere) for shift in shifts)
        products = products + np.array([part.conj().T @ part for part in parts])
        norms.append(np.sum(np.abs(waves) ** 2, axis=1) @ (1 + half_sphere * block.any(axis=0)))
    lengths = np.sqrt(np.sum(norms, axis=0))
    return products / np.outer(lengths, lengths)


def unfolded_shares(projector: Complex, parts: Iterable[Complex], energies: Real) -> Real:
    """[1 + part, band]: the spectral weight, and that times the share of each part of the orbitals in the state.

    `projector` is ⟨ψ_m|P_k|ψ_n⟩, and each part holds amplitudes [state, band] that make S = a† a. States of one
    degenerate set of the rising `energies` may be any mixtures of several k, so a set's share is Tr(P S) / Tr P.
    """
    weights, sets = projector.diagonal().real, degenerate_sets(energies).astype(int)
    shares = [weights]
    m, n = np.nonzero(sets[:, None] == sets)
    totals = np.maximum(np.bincount(sets, weights), 1e-30)
    for amplitudes in parts:
        products = projector[m, n] * np.einsum("sp,sp->p", amplitudes[:, n].conj(), amplitudes[:, m])
        shares.append(weights * (np.bincount(sets[m], products.real) / totals)[sets])
    return np.maximum(shares, 0)
