"""The filter-and-shift scheme of Agapito et al., Phys. Rev. B 93, 035104 (2016).

Its eigenvalues are those of E A†A, so they depend on the zero of energy. E is measured from the Fermi level or the
highest occupied state.
"""

import numpy as np

from qe_paoflow.data.arrays import Boolean, Complex, Real
from qe_paoflow.model.window import closed
from qe_paoflow.projection.lowdin import adjoint

THRESHOLD = 0.85  # the default; and when N is forced, columns below it are not normalised
DEPENDENT = 1e-3  # singular values of A below this are noise


def kept_states(energies: Real, p: Real, threshold: float, by_state: bool, count: int | None) -> Boolean:
    """[spin, k, band]: the lowest `count` states, each state that passes, or the bands below the first that fails."""
    if count is not None:
        chosen = np.arange(p.shape[-1]) < count
    elif by_state:
        chosen = p >= threshold
    else:
        chosen = np.logical_and.accumulate(p.min(axis=1, keepdims=True) >= threshold, axis=2)
    return closed(np.broadcast_to(chosen, p.shape), energies)


def kept_columns(b: Complex, kept: Boolean, forced: bool) -> Complex:
    """A [..., orbital, band]: the columns of B over √p_n, and zero for the states that are not kept."""
    p = np.sum(np.abs(b) ** 2, axis=-2)
    scale = 1 / np.sqrt(np.where(p > (THRESHOLD if forced else 0), p, 1))
    return b * (scale * kept)[..., None, :]


def null_projector(a: Complex) -> Complex:
    """Q = 1 - A (A†A)⁻¹ A†. The singular values reveal the rank, so dependent columns do no harm."""
    u, s, _ = np.linalg.svd(a, full_matrices=False)
    return np.eye(a.shape[-2]) - u * (s > DEPENDENT)[..., None, :] @ adjoint(u)


def filtered_hamiltonian(a: Complex, energies: Real, kappa: float, shift: str) -> Complex:
    """H = A E A† + κ Q as [..., orbital, orbital], where Q is exact, approximately 1 - A A†, or none."""
    hamiltonian = a * energies[..., None, :] @ adjoint(a)
    if shift == "exact":
        return hamiltonian + kappa * null_projector(a)
    if shift == "approximate":
        return hamiltonian + kappa * (np.eye(a.shape[-2]) - a @ adjoint(a))
    return hamiltonian
