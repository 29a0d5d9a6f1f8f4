"""What the augmentation charges of ultrasoft and PAW atoms add to the matrix elements of an operator O(r).

    ⟨ψ|O|χ⟩ = (the sum over plane waves) + Σ_ij ⟨ψ|β_i⟩ ∫ Q_ij(r) O(r) d³r ⟨β_j|χ⟩

The β_i are an atom's projectors. Its charges are Q_ij(r) = Σ_L Q_ij^L(r) [Y_i Y_j]_L(r̂), where [ ]_L takes the part
of degree L from the product of two harmonics. For O = exp(-i b·r), the term L = 1 holds the dipole.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.polynomial import legendre

from qe_paoflow.espresso.multipoles import read_multipoles
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.orbitals.harmonics import real_harmonics
from qe_paoflow.orbitals.rotations import L_MAX
from qe_paoflow.orbitals.shells import Basis, Shell, block_diagonal
from qe_paoflow.projection.overlap import projector_shells
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Augmentation:
    """The projectors of the ultrasoft and PAW species, with all the multipoles of their charges."""

    basis: Basis  # the projectors. Norm-conserving species have none in it
    multipoles: tuple[Real | None, ...]  # for each species [L, projector, projector, point], r² Q_ij^L(r)
    positions: Real  # [atom, 3], bohr

    def charges(self, b: Real, spin_matrix: Complex) -> list[Complex]:
        """Return ∫ Q_ij(r) exp(-i b·r) d³r, times a matrix on the spin components, for an atom at the origin.

        There is one matrix [projector state, projector state] for each species. b [3] is cartesian, in 1/bohr.
        """
        blocks = []
        for shells, multipoles in zip(self.basis.shells, self.multipoles, strict=True):
            if multipoles is None:
                blocks.append(np.zeros((0, 0), complex))
                continue
            # Each projector state is a sum of real harmonics times spin components: [component, harmonic, state].
            states = block_diagonal([shell.spinors for shell in shells])
            kets = np.tensordot(spin_matrix, _charges_between_harmonics(shells, multipoles, b) @ states, 1)
            blocks.append(np.sum(states.conj().swapaxes(1, 2) @ kets, axis=0))
        return blocks

    def between(self, beta_bra: Complex, charges: list[Complex], b: Real, beta_ket: Complex) -> Complex:
        """Return Σ_ij ⟨ψ|β_i⟩ Q_ij ⟨β_j|χ⟩ [band, band], which the augmentation charges add to ⟨ψ| exp(-i b·r) |χ⟩.

        `beta_bra` and `beta_ket` are ⟨β|ψ⟩ and ⟨β|χ⟩ as [projector state, band]. `charges` has each species' Q_ij = ∫
        Q_ij(r) exp(-i b·r) d³r, for this cartesian b [3] in 1/bohr.
        """
        # The charges of an atom at τ carry the factor exp(-i b·τ).
        phases = np.exp(-1j * self.positions @ b)[self.basis.state_atoms, None]
        return beta_bra.conj().T @ (phases * self.basis.transform(charges, beta_ket))


def read_augmentation(save: SaveFolder) -> Augmentation:
    """Return the augmentation of a run, with the multipoles read from its pseudopotential files."""
    shells: list[tuple[Shell, ...]] = []
    multipoles: list[Real | None] = []
    for pseudo in save.pseudopotentials:
        if pseudo.augmentation is None:
            shells.append(())
            multipoles.append(None)
            continue
        if max(beta.l for beta in pseudo.projectors) > L_MAX:
            cure = "For operators, use a pseudopotential whose projectors stop at f"
            raise InputError(pseudo.name, "it has a projector with l > 3", cure)
        shells.append(projector_shells(pseudo, save.run.spin.components))
        multipoles.append(read_multipoles(Path(pseudo.name)))
    structure = save.run.structure
    return Augmentation(Basis(tuple(shells), structure.kinds), tuple(multipoles), structure.positions)


def _charges_between_harmonics(shells: Sequence[Shell], multipoles: Real, b: Real) -> Complex:
    """Return ∫ Q_ij(r) exp(-i b·r) d³r, where i and j run over the real harmonics of one atom's projectors.

    `shells` are those projectors, `multipoles` [L, i, j, radial point] is r² Q_ij^L(r), and b [3] is in 1/bohr.
    The plane wave is expanded as exp(-i b·r) = Σ_L (-i)^L (2L+1) j_L(b r) P_L(cos θ), with θ the angle from b to r.
    Each L then gives a radial integral times an angular one.
    """
    from scipy.special import eval_legendre, spherical_jn

    length = np.linalg.norm(b)
    degrees = np.arange(len(multipoles))[:, None]  # L

    # ∫ r² Q_ij^L(r) j_L(b r) dr, repeated for each harmonic of the projectors i and j
    mesh = shells[0].radial
    radial = np.einsum("Lijr,Lr->Lij", multipoles, spherical_jn(degrees, length * mesh.r) * mesh.dr)
    projector = np.repeat(np.arange(len(shells)), [2 * shell.l + 1 for shell in shells])
    radial = radial[:, projector[:, None], projector]

    # i^L (2L+1) ∫ Y_i P_L Y_j dΩ. Our projectors have iˡ in plane waves, so in space they are (-1)ˡ β(r) Y.
    # Those two signs turn (-i)^L into i^L.
    directions, weights = _sphere_quadrature(2 * len(multipoles))
    all_harmonics = real_harmonics(max(shell.l for shell in shells), directions)
    harmonics = np.concatenate([all_harmonics[shell.l**2 : (shell.l + 1) ** 2] for shell in shells])
    cosines = b @ directions / max(length, 1e-300)
    wave = 1j**degrees * (2 * degrees + 1) * eval_legendre(degrees, cosines)
    angular = (harmonics * (wave * weights)[:, None]) @ harmonics.T
    return np.sum(radial * angular, axis=0)


def _sphere_quadrature(degree: int) -> tuple[Real, Real]:
    """Return directions [3, point] and weights [point] that integrate polynomials up to `degree` over the sphere.

    The points are those of Gauss and Legendre in z, and evenly spaced in the azimuth.
    """
    heights, height_weights = legendre.leggauss(degree // 2 + 1)
    count = degree + 1
    z, azimuth = np.meshgrid(heights, 2 * np.pi * np.arange(count) / count, indexing="ij")
    radius = np.sqrt(1 - z**2)
    directions = np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z]).reshape(3, -1)
    return directions, np.repeat(height_weights, count) * 2 * np.pi / count
