"""The paper's diagnostics of the filter scheme, for one spin and k-point. Energies count from the Fermi level."""

import numpy as np

from qe_paoflow.building.filter import filter_rotation, filtered_hamiltonian
from qe_paoflow.data.arrays import Complex, Real
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.projection.lowdin import Projections, adjoint


def projector_matrix(projections: Projections, spin: int = 0, k: int = 0) -> Complex:
    """[band, band], P_B = B†B. Its diagonal is the projectability, and |P_nm|² ≤ p_n (1 - p_n) off it."""
    b = projections.coefficients[spin, k]
    return adjoint(b) @ b


def lowest_states(projections: Projections, nstates: int, spin: int, k: int) -> tuple[Complex, Real]:
    """A [orbital, state] and E [state] for a forced number of states."""
    a = filter_rotation(projections.coefficients[spin, k, :, :nstates], np.array([True]), forced=True)
    return a, projections.energies[spin, k, :nstates] - projections.fermi_energy


def level_repulsion(projections: Projections, nstates: int, spin: int = 0, k: int = 0) -> Real:
    """[state], the levels of A E A† to second order in the off-diagonal part of P = A†A.

    They are those of E P, so Ē_n = E_n P_nn + Σ_m E_n E_m |P_nm|² / (E_n P_nn - E_m P_mm), over non-degenerate m.
    """
    a, energies = lowest_states(projections, nstates, spin, k)
    p = adjoint(a) @ a
    first = energies * p.diagonal().real
    gaps = first[:, None] - first
    couplings = np.outer(energies, energies) * np.abs(p) ** 2
    return first + np.sum(couplings / np.where(np.abs(gaps) > DEGENERATE, gaps, np.inf), axis=1)


def kappa_dependence(
    projections: Projections, nstates: int, kappas: Real, shift: str = "exact", spin: int = 0, k: int = 0
) -> Real:
    """[kappa, orbital], the levels for each shift of the null space."""
    a, energies = lowest_states(projections, nstates, spin, k)
    return np.array([np.linalg.eigvalsh(filtered_hamiltonian(a, energies, kappa, shift)) for kappa in kappas])
