"""The paper's diagnostics of the filter scheme, for one spin and k-point. Energies count from the Fermi level."""

import numpy as np

from qe_paoflow.building.schemes.filter import filtered_hamiltonian, normalised_columns
from qe_paoflow.espresso.settings import SHIFTS
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.support.arguments import require, require_choice, require_integer, require_number, require_type
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import adjoint


def _coefficients_at(projections: Projections, spin: int, k: int) -> Complex:
    """Return B [orbital, band] for one spin and k-point, after checking the arguments."""
    require_type("projections", projections, Projections)
    spins, points, _ = projections.energies.shape
    for name, index, count in (("spin", spin, spins), ("k", k, points)):
        require_integer(name, index, f"Give an index from 0 to {count - 1}", -count, count - 1)
    return projections.coefficients[spin, k]


def projector_matrix(projections: Projections, spin: int = 0, k: int = 0) -> Complex:
    """Return P = B†B, the projector on the orbitals as a matrix between bands.

    Its diagonal is the projectability, and |P_nm|² ≤ p_n (1 - p_n) off it.

    Parameters
    ----------
    projections : Projections
    spin, k : int
        Indices, from 0.

    Returns
    -------
    array [band, band]
    """
    b = _coefficients_at(projections, spin, k)
    return adjoint(b) @ b


def _lowest_states(projections: Projections, nstates: int, spin: int, k: int) -> tuple[Complex, Real]:
    """Return the normalised projections A [orbital, state] of the lowest `nstates` states, and their energies.

    The energies [state] are in eV from the Fermi level. `spin` and `k` are indices, from 0.
    """
    b = _coefficients_at(projections, spin, k)
    require_integer("nstates", nstates, f"Give a whole number from 1 to {b.shape[1]}", 1, b.shape[1])
    a = normalised_columns(b[:, :nstates], np.array([True]), forced=True)
    return a, projections.energies[spin, k, :nstates] - projections.fermi_energy


def level_repulsion(projections: Projections, nstates: int, spin: int = 0, k: int = 0) -> Real:
    """Return the levels of the filter's A E A†, to second order in the off-diagonal part of P = A†A.

    Parameters
    ----------
    projections : Projections
    nstates : int
        How many of the lowest states are kept.
    spin, k : int
        Indices, from 0.

    Returns
    -------
    array [nstates]
        In eV from the Fermi level.
    """
    a, energies = _lowest_states(projections, nstates, spin, k)
    p = adjoint(a) @ a
    # Ē_n = E_n P_nn + Σ_m E_n E_m |P_nm|² / (E_n P_nn - E_m P_mm), over non-degenerate m (Eq. 5)
    first_order = energies * p.diagonal().real
    gaps = first_order[:, None] - first_order
    couplings = np.outer(energies, energies) * np.abs(p) ** 2
    return first_order + np.sum(couplings / np.where(np.abs(gaps) > DEGENERATE, gaps, np.inf), axis=1)


def kappa_dependence(
    projections: Projections, nstates: int, kappas: Real, shift: str = "exact", spin: int = 0, k: int = 0
) -> Real:
    """Return the filter's levels for each energy κ that the null space is shifted to.

    Parameters
    ----------
    projections : Projections
    nstates : int
        How many of the lowest states are kept.
    kappas : array [kappa]
        In eV from the Fermi level.
    shift : {"exact", "approximate", "none"}
        The projector on the null space.
    spin, k : int
        Indices, from 0.

    Returns
    -------
    array [kappa, M]
        In eV from the Fermi level.
    """
    require_choice("shift", shift, SHIFTS)
    require(np.iterable(kappas), "kappas", kappas, "Give a list of energies in eV")
    a, energies = _lowest_states(projections, nstates, spin, k)
    levels = []
    for kappa in kappas:
        require_number("kappas", kappa, "Give a list of energies in eV")
        levels.append(np.linalg.eigvalsh(filtered_hamiltonian(a, energies, kappa, shift)))
    return np.array(levels)
