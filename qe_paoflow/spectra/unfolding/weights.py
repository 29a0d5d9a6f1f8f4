"""The projector P_k from plane waves, and the spectral weights that follow from any P_k."""

from collections.abc import Callable, Iterable

import numpy as np

from qe_paoflow.model.window import degenerate_sets
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real

BLOCK = 4096  # plane waves that are read at once


def wave_projectors(
    read: Callable[[int, int], Complex],
    miller: Integer,
    shifts: Integer,
    matrix: Integer,
    components: int,
    half_sphere: bool,
) -> Complex:
    """Return ⟨ψ_m|P_k|ψ_n⟩ as [shift, band, band], for each primitive k with M k = K + shift.

    The ψ are a supercell's states at its point K, and M is its `matrix`. P_k keeps the plane waves K + G that differ
    from k by a reciprocal vector of the primitive cell.

    `miller` [3, G] lists the vectors G, and read(start, stop) returns the coefficients c(G) of a range of them, as
    [band and spinor component, G]. `components` is 2 for spinors, and otherwise 1. With `half_sphere`, as in a gamma
    run, only one of G and -G is stored. With ultrasoft or PAW data Σ_G |c(G)|² is not 1, so each state is normalised.
    """
    products = np.zeros(())
    norms = np.zeros(())
    for start in range(0, miller.shape[1], BLOCK):
        block = miller[:, start : start + BLOCK]
        waves = read(start, start + block.shape[1]).reshape(-1, components, block.shape[1])
        if half_sphere:  # c(-G) = c(G)*
            not_zero = block.any(axis=0)
            waves = np.concatenate([waves, waves[:, :, not_zero].conj()], axis=2)
            block = np.concatenate([block, -block[:, not_zero]], axis=1)
        kept = (waves[:, :, _belongs(block, shift, matrix)].reshape(len(waves), -1) for shift in shifts)
        products = products + np.array([part.conj() @ part.T for part in kept])
        norms = norms + np.sum(np.abs(waves) ** 2, axis=(1, 2))
    return products / np.sqrt(np.outer(norms, norms))


def _belongs(miller: Integer, shift: Integer, matrix: Integer) -> Boolean:
    """Return [G] whether K + G is k plus a reciprocal vector of the primitive cell, where M k = K + shift."""
    in_primitive_cell = np.linalg.solve(matrix, miller - shift[:, None])
    return np.abs(in_primitive_cell - in_primitive_cell.round()).max(axis=0) < 1e-6


def unfolded_shares(projector: Complex, parts: Iterable[Complex], energies: Real) -> Real:
    """Return [1 + part, band]: each state's spectral weight, and that times the share of each group of orbitals.

    `projector` is P_mn = ⟨ψ_m|P_k|ψ_n⟩. Each of `parts` holds a group's amplitudes a [orbital, band], whose weights
    are S = a† a. The states of one degenerate set of the rising `energies` may be any mixtures of several k, so the
    share of a group in the set is Tr(P S) / Tr P, which no mixing changes.
    """
    weights = projector.diagonal().real
    sets = degenerate_sets(energies).astype(int)
    m, n = np.nonzero(sets[:, None] == sets)  # the pairs of states within one set
    trace_p = np.maximum(np.bincount(sets, weights), 1e-30)
    shares = [weights]
    for amplitudes in parts:
        s_nm = np.sum(amplitudes[:, n].conj() * amplitudes[:, m], axis=0)
        trace_ps = np.bincount(sets[m], (projector[m, n] * s_nm).real)
        shares.append(weights * (trace_ps / trace_p)[sets])
    return np.maximum(shares, 0)
