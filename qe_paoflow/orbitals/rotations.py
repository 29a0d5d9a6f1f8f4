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
        """Return the matrices D [op, state', state] by which the operations turn the states of a shell."""
        if shell.components == 1:
            return self.orbital[shell.l]
        # The product of the rotations of spin and of the harmonics, taken between the shell's states.
        states = shell.spinors.reshape(-1, shell.size)  # [spin and harmonic, state]
        product = np.einsum("ost,omn->osmtn", self.spin, self.orbital[shell.l])
        return states.conj().T @ product.reshape(len(product), len(states), len(states)) @ states


def time_reversal(shell: Shell) -> Complex:
    """Return the matrix Θ [state', state] for which time reversal takes a shell's coefficients c to Θ c*.

    On spinors it is iσ_y. Real harmonics do not change.
    """
    if shell.components == 1:
        return np.eye(shell.size)
    return np.einsum("sma,st,tmb->ab", shell.spinors.conj(), 1j * PAULI[1], shell.spinors.conj())


def cartesian_rotations(rotations: Integer, cell: Real) -> Real:
    """Return operations on crystal coordinates [op, 3, 3] as cartesian matrices.

    They are exactly orthogonal even if the cell is slightly imprecise, since they are those of the nearest ideal cell.
    """
    # The ideal metric is the mean of Wᵀ g W. Its root is a cell of the ideal shape, which is turned onto the true one.
    metric = np.mean(rotations.transpose(0, 2, 1) @ (cell @ cell.T) @ rotations, axis=0)
    root = np.linalg.cholesky(metric)
    left, _, right = np.linalg.svd(root.T @ cell)
    ideal_cell = root @ left @ right
    return ideal_cell.T @ rotations @ np.linalg.inv(ideal_cell.T)


def spin_rotations(cartesian: Real) -> Complex:
    """Return the U [op, 2, 2] with U σ_j U† = Σ_i R_ij σ_i, for the proper part R of each cartesian operation."""
    proper = cartesian * np.linalg.det(cartesian)[:, None, None]
    # For any matrix X, X + Σ_ij R_ij σ_i X σ_j = 2 tr(U† X) U. One of X = 1, σx, σy, σz gives a large trace.
    trials = np.concatenate([np.eye(2)[None], PAULI])
    sandwiches = np.einsum("iab,xbc,jcd->ijxad", PAULI, trials, PAULI)
    multiples_of_u = trials + np.tensordot(proper, sandwiches, 2)  # [op, trial, 2, 2]
    largest = np.abs(multiples_of_u).sum(axis=(2, 3)).argmax(axis=1)
    best = multiples_of_u[np.arange(len(proper)), largest]
    return best / np.sqrt(np.linalg.det(best))[:, None, None]


def make_rotations(rotations: Integer, cell: Real) -> Rotations:
    """Return the matrices on real harmonics and on spin, of operations [op, 3, 3] on crystal coordinates."""
    cartesian = cartesian_rotations(rotations, cell)
    # Y_m(R⁻¹ r) = Σ_m' D_m'm Y_m'(r) is solved for D at a few general directions r, on a spiral over the sphere.
    count = 24
    z = (2 * np.arange(count) + 1) / count - 1
    angle = 2.4 * np.arange(count)
    directions = np.stack([np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z])
    turned_back = np.einsum("oji,jp->iop", cartesian, directions).reshape(3, -1)
    before = real_harmonics(L_MAX, directions).T  # [direction, harmonic]
    after = real_harmonics(L_MAX, turned_back).reshape(-1, len(cartesian), count).transpose(1, 2, 0)
    orbital = []
    for l in range(L_MAX + 1):
        shell = slice(l * l, (l + 1) ** 2)
        orbital.append(np.linalg.pinv(before[:, shell]) @ after[:, :, shell])
    return Rotations(tuple(orbital), spin_rotations(cartesian))
