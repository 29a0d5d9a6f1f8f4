"""How the states of a shell turn under the crystal's operations and under time reversal."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.orbitals.harmonics import PAULI, real_harmonics
from qe_paoflow.orbitals.shells import Shell
from qe_paoflow.support.arrays import Complex, Integer, Real

L_MAX = 3


@dataclass(frozen=True, eq=False)
class Rotations:
    """A list of point operations as matrices on real harmonics and on spin."""

    orbital: tuple[Real, ...]  # for each l [op, m', m], with Y_m(R⁻¹ r) = Σ D_m'm Y_m'(r)
    spin: Complex  # [op, 2, 2], up to a sign

    def of(self, shell: Shell) -> Complex:
        """[op, state', state]"""
        if shell.components == 1:
            return self.orbital[shell.l]
        both = np.einsum("ost,omn->osmtn", self.spin, self.orbital[shell.l])
        states = shell.spinors.reshape(-1, shell.size)
        return states.conj().T @ both.reshape(len(both), len(states), len(states)) @ states


def time_reversal(shell: Shell) -> Complex:
    """[state', state], the Θ for which time reversal takes coefficients c to Θ c*."""
    if shell.components == 1:
        return np.eye(shell.size)
    return np.einsum("sma,st,tmb->ab", shell.spinors.conj(), 1j * PAULI[1], shell.spinors.conj())


def cartesian_rotations(rotations: Integer, cell: Real) -> Real:
    """[op, 3, 3], an exactly orthogonal group even if the cell is slightly imprecise."""
    # The nearest cell whose metric the group keeps: average the metric, then turn its root onto the true cell.
    metric = np.mean(rotations.transpose(0, 2, 1) @ (cell @ cell.T) @ rotations, axis=0)
    root = np.linalg.cholesky(metric)
    u, _, v = np.linalg.svd(root.T @ cell)
    ideal = root @ u @ v
    return ideal.T @ rotations @ np.linalg.inv(ideal.T)


def spin_rotations(cartesian: Real) -> Complex:
    """[op, 2, 2], the U with U σ_j U† = Σ_i R_ij σ_i for the proper part R of each operation."""
    proper = cartesian * np.linalg.det(cartesian)[:, None, None]
    # For any matrix X, X + Σ_ij R_ij σ_i X σ_j = 2 tr(U† X) U. One of 1, σx, σy, σz gives a large trace.
    trials = np.concatenate([np.eye(2)[None], PAULI])
    images = trials + np.tensordot(proper, np.einsum("iab,xbc,jcd->ijxad", PAULI, trials, PAULI), 2)
    best = images[np.arange(len(images)), np.abs(images).sum(axis=(2, 3)).argmax(axis=1)]
    return best / np.sqrt(np.linalg.det(best))[:, None, None]


def make_rotations(rotations: Integer, cell: Real) -> Rotations:
    """`rotations` [op, 3, 3] act on crystal coordinates."""
    cartesian = cartesian_rotations(rotations, cell)
    # D follows from the harmonics at a few general directions: a spiral on the sphere.
    turn = np.arange(24)
    z = (2 * turn + 1) / len(turn) - 1
    points = np.stack([np.sqrt(1 - z * z) * np.cos(2.4 * turn), np.sqrt(1 - z * z) * np.sin(2.4 * turn), z])
    before = real_harmonics(L_MAX, points)
    after = real_harmonics(L_MAX, np.einsum("oji,jp->iop", cartesian, points).reshape(3, -1))
    after = after.reshape(-1, len(cartesian), len(turn)).transpose(1, 2, 0)
    shells = (slice(l * l, (l + 1) ** 2) for l in range(L_MAX + 1))
    return Rotations(tuple(np.linalg.pinv(before[m].T) @ after[:, :, m] for m in shells), spin_rotations(cartesian))
