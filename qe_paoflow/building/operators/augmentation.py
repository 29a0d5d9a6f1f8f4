"""What the augmentation charges of ultrasoft and PAW atoms add to an operator O(r):

    Σ_ij ⟨ψ|β_i⟩ ∫ Q_ij(r) O(r) d³r ⟨β_j|χ⟩,      Q_ij(r) = Σ_L Q_ij^L(r) [Y_i Y_j]_L(r̂),

where [ ]_L is the part of degree L. For O = exp(-i b·r), L = 1 holds the dipole.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from qe_paoflow.orbitals.harmonics import real_harmonics
from qe_paoflow.orbitals.shells import Basis, Shell, block_diagonal
from qe_paoflow.support.arrays import Complex, Real


def sphere_rule(degree: int) -> tuple[Real, Real]:
    """Directions [3, point] and weights [point] that integrate polynomials up to `degree` over the unit sphere."""
    z, weights = legendre.leggauss(degree // 2 + 1)
    circle = np.sqrt(1 - z * z)[:, None] * np.exp(2j * np.pi * np.arange(degree + 1) / (degree + 1))
    points = np.stack([circle.real.ravel(), circle.imag.ravel(), np.repeat(z, degree + 1)])
    return points, np.repeat(weights, degree + 1) * 2 * np.pi / (degree + 1)


def scalar_charges(shells: Sequence[Shell], multipoles: Real, b: Real) -> Complex:
    """[function, function], ∫ Q_ij(r) exp(-i b·r) d³r between the real harmonics of one atom's projectors."""
    from scipy.special import eval_legendre, spherical_jn

    mesh, length, degrees = shells[0].radial, np.linalg.norm(b), np.arange(len(multipoles))[:, None]
    radial = np.einsum("Lijr,Lr->Lij", multipoles, spherical_jn(degrees, length * mesh.r) * mesh.dr)
    points, weights = sphere_rule(2 * len(multipoles))
    harmonics = real_harmonics(max(shell.l for shell in shells), points)
    y = np.concatenate([harmonics[shell.l**2 : (shell.l + 1) ** 2] for shell in shells])
    # exp(-i b·r) = Σ_L (-i)^L (2L+1) j_L(b r) P_L(cos θ). Our projectors, with iˡ in plane waves, are (-1)ˡ β(r) Y in
    # space, and that turns (-i)^L into i^L.
    wave = 1j**degrees * (2 * degrees + 1) * eval_legendre(degrees, b @ points / max(length, 1e-300))
    owner = np.repeat(np.arange(len(shells)), [2 * shell.l + 1 for shell in shells])
    return np.sum(radial[:, owner[:, None], owner] * (y * (wave * weights)[:, None] @ y.T), axis=0)


@dataclass(frozen=True, eq=False)
class Augmentation:
    """The projectors of the ultrasoft and PAW species, with all their multipoles."""

    basis: Basis  # norm-conserving species have no shells in it
    multipoles: tuple[Real | None, ...]  # for each species [L, projector, projector, point], r² Q_ij^L(r)
    positions: Real  # [atom, 3], bohr

    def charges(self, b: Real, spin: Complex) -> list[Complex]:
        """For each species [state, state], the term of O = exp(-i b·r) times a matrix `spin` on the components."""
        blocks = []
        for shells, multipoles in zip(self.basis.shells, self.multipoles, strict=True):
            if multipoles is None:
                blocks.append(np.zeros((0, 0), complex))
                continue
            states = block_diagonal([shell.spinors for shell in shells])  # [component, function, state]
            kets = np.tensordot(spin, scalar_charges(shells, multipoles, b) @ states, 1)
            blocks.append(np.sum(states.conj().swapaxes(1, 2) @ kets, axis=0))
        return blocks

    def between(self, beta_bra: Complex, charges: list[Complex], b: Real, beta_ket: Complex) -> Complex:
        """[band, band] from ⟨β|ψ⟩ [state, band] of both sides, and the `charges` of b."""
        phases = np.exp(-1j * self.positions @ b)[self.basis.state_atoms, None]
        return beta_bra.conj().T @ (phases * self.basis.transform(charges, beta_ket))
