"""The overlap operator Ŝ = 1 + Σ |β_i⟩ Q_ij ⟨β_j|, applied in the small space."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.plane_waves import Expansion, expand
from qe_paoflow.orbitals.pseudo import Pseudopotential
from qe_paoflow.orbitals.shells import Basis, Shell
from qe_paoflow.projection.brackets import Brackets
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import real_if_possible

NEGLIGIBLE = 1e-13  # the norm of a term |β_i⟩ Q_ij ⟨β_j|


@dataclass(frozen=True, eq=False)
class OverlapOperator:
    """Norm-conserving species have no projectors in it, so for them it is the identity."""

    projectors: Expansion
    charges: tuple[Real, ...]  # for each species [state, state], Q between the states of its projectors

    def apply(self, beta_x: Complex) -> Complex:
        """Σ_j Q_ij ⟨β_j|x⟩ as [projector state, column]."""
        return self.projectors.basis.transform(self.charges, beta_x)


class Overlaps(NamedTuple):
    """Scalar products with Ŝ at one k-point."""

    phi_phi: Complex  # [state, state], O = ⟨φ|Ŝ|φ⟩
    phi_psi: Complex  # [state, band], ⟨φ|Ŝ|ψ⟩
    norms: Real  # [band], ⟨ψ|Ŝ|ψ⟩


def projector_shells(pseudo: Pseudopotential, components: int) -> tuple[Shell, ...]:
    return tuple(Shell(beta, number, components, beta.j) for number, beta in enumerate(pseudo.projectors, 1))


def between_states(shells: Sequence[Shell], radial: Real) -> Real:
    """Spread a matrix between projectors over their states: it joins those of equal l, j and m."""
    index = np.array([shell.number - 1 for shell in shells for _ in range(shell.size)], int)
    labels = [(shell.l, shell.j or 0, state) for shell in shells for state in range(shell.size)]
    quantum = np.array(labels).reshape(-1, 3)
    return radial[np.ix_(index, index)] * (quantum[:, None] == quantum).all(axis=2)


def overlap_operator(
    pseudos: Sequence[Pseudopotential], structure: Structure, components: int, q_max: float
) -> OverlapOperator:
    shells, charges = [], []
    for pseudo in pseudos:
        q = np.zeros((len(pseudo.projectors),) * 2) if pseudo.augmentation is None else pseudo.augmentation
        # A norm-conserving channel of an ultrasoft file has Q = 0 up to rounding.
        lengths = np.sqrt([abs(beta.values**2 @ beta.dr) for beta in pseudo.projectors])
        acts = (np.abs(q) * np.outer(lengths, lengths)).max(axis=1, initial=0) > NEGLIGIBLE
        shells.append(tuple(s for s in projector_shells(pseudo, components) if acts[s.number - 1]))
        charges.append(between_states(shells[-1], q))
    return OverlapOperator(expand(Basis(tuple(shells), structure.kinds), structure, components, q_max), tuple(charges))


def product(a: Complex, b: Complex) -> Complex:
    """a @ b, with half the operations when a is real and b is not."""
    if np.iscomplexobj(a) or not np.iscomplexobj(b):
        return a @ b
    return (a @ np.ascontiguousarray(b).view(float)).view(complex)


def with_bands(bras: Expansion, brackets: Complex, components: int) -> Complex:
    """From [scalar function, wave] to [state, band]."""
    result = bras.to_states(brackets[:, ::components], 0)
    if components == 2:
        result += bras.to_states(brackets[:, 1::2], 1)
    return result


def with_states(bras: Expansion, brackets: Complex, kets: Expansion, components: int) -> Complex:
    """From [scalar function, scalar function] to [state, state]."""
    parts = [bras.to_states(kets.to_states(brackets.conj().T, s).conj().T, s) for s in range(components)]
    return sum(parts[1:], parts[0])


def apply_overlap(brackets: Brackets, orbitals: Expansion, operator: OverlapOperator, components: int) -> Overlaps:
    phi_phi = with_states(orbitals, brackets.phi_phi, orbitals, components)
    phi_psi = with_bands(orbitals, brackets.phi_psi, components)
    norms = brackets.psi_psi.reshape(-1, components).sum(axis=1)
    if operator.projectors.size:
        beta_phi = with_states(operator.projectors, real_if_possible(brackets.beta_phi), orbitals, components)
        beta_psi = with_bands(operator.projectors, brackets.beta_psi, components)
        # ⟨x|Ŝ|y⟩ = ⟨x|y⟩ + Σ ⟨x|β_i⟩ Q_ij ⟨β_j|y⟩
        phi_beta, q_psi = beta_phi.conj().T, operator.apply(beta_psi)
        phi_phi = phi_phi + product(phi_beta, operator.apply(beta_phi))
        phi_psi = phi_psi + product(phi_beta, q_psi)
        norms = norms + (beta_psi.conj() * q_psi).real.sum(axis=0)
    return Overlaps(phi_phi, phi_psi, norms)
