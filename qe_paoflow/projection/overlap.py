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
    """The operator Ŝ. A norm-conserving species has no projectors in it."""

    projectors: Expansion
    charges: tuple[Real, ...]  # for each species [state, state], Q between the states of its projectors

    def apply(self, beta_x: Complex) -> Complex:
        """Return Σ_j Q_ij ⟨β_j|x⟩ as [projector state i, column], from ⟨β_j|x⟩."""
        return self.projectors.basis.transform(self.charges, beta_x)


class Overlaps(NamedTuple):
    """Scalar products with Ŝ at one k-point."""

    phi_phi: Complex  # [state, state], O = ⟨φ|Ŝ|φ⟩
    phi_psi: Complex  # [state, band], ⟨φ|Ŝ|ψ⟩
    norms: Real  # [band], ⟨ψ|Ŝ|ψ⟩


def overlap_operator(
    pseudos: Sequence[Pseudopotential], structure: Structure, components: int, q_max: float
) -> OverlapOperator:
    """Return Ŝ for waves of 1 or 2 spin components, with its projectors tabulated up to |k+G| = q_max."""
    shells = []
    charges = []
    for pseudo in pseudos:
        count = len(pseudo.projectors)
        q = np.zeros((count, count)) if pseudo.augmentation is None else pseudo.augmentation
        # Leave out projectors whose Q is 0 up to rounding, as in a norm-conserving channel of an ultrasoft file.
        lengths = np.sqrt([abs(beta.values**2 @ beta.dr) for beta in pseudo.projectors])
        matters = (np.abs(q) * np.outer(lengths, lengths)).max(axis=1, initial=0) > NEGLIGIBLE
        kept = tuple(shell for shell in projector_shells(pseudo, components) if matters[shell.number - 1])
        shells.append(kept)
        charges.append(between_states(kept, q))
    projectors = expand(Basis(tuple(shells), structure.kinds), structure, components, q_max)
    return OverlapOperator(projectors, tuple(charges))


def apply_overlap(brackets: Brackets, orbitals: Expansion, operator: OverlapOperator, components: int) -> Overlaps:
    """Return ⟨φ|Ŝ|φ⟩, ⟨φ|Ŝ|ψ⟩ and ⟨ψ|Ŝ|ψ⟩ for orbitals φ and bands ψ, from the products without Ŝ in `brackets`.

    `components` is 2 for spinors, and else 1.
    """
    phi_phi = _between_all_states(orbitals, brackets.phi_phi, orbitals, components)
    phi_psi = to_states_and_bands(orbitals, brackets.phi_psi, components)
    norms = brackets.psi_psi.reshape(-1, components).sum(axis=1)
    if not operator.projectors.size:
        return Overlaps(phi_phi, phi_psi, norms)

    # ⟨x|Ŝ|y⟩ = ⟨x|y⟩ + Σ_ij ⟨x|β_i⟩ Q_ij ⟨β_j|y⟩
    beta_phi = _between_all_states(operator.projectors, real_if_possible(brackets.beta_phi), orbitals, components)
    beta_psi = to_states_and_bands(operator.projectors, brackets.beta_psi, components)
    phi_beta = beta_phi.conj().T
    q_beta_psi = operator.apply(beta_psi)
    return Overlaps(
        phi_phi=phi_phi + multiply(phi_beta, operator.apply(beta_phi)),
        phi_psi=phi_psi + multiply(phi_beta, q_beta_psi),
        norms=norms + (beta_psi.conj() * q_beta_psi).real.sum(axis=0),
    )


def projector_shells(pseudo: Pseudopotential, components: int) -> tuple[Shell, ...]:
    """Return a shell for each projector β of a pseudopotential, numbered from 1."""
    return tuple(Shell(beta, number, components, beta.j) for number, beta in enumerate(pseudo.projectors, 1))


def between_states(shells: Sequence[Shell], radial: Real) -> Real:
    """Expand a matrix between radial projectors, such as Q_ij, to one between all the (l, j, m) states of `shells`.

    `radial` is [projector, projector] and the result [state, state]. It is zero unless l, j and m are all equal.
    """
    projector_of_state = np.array([shell.number - 1 for shell in shells for _ in range(shell.size)], int)
    quantum_numbers = np.array([(shell.l, shell.j or 0, m) for shell in shells for m in range(shell.size)])
    quantum_numbers = quantum_numbers.reshape(-1, 3)
    are_joined = (quantum_numbers[:, None] == quantum_numbers).all(axis=2)
    return radial[np.ix_(projector_of_state, projector_of_state)] * are_joined


def multiply(a: Complex, b: Complex) -> Complex:
    """Return a @ b. If a is real and b complex, it takes half the operations that NumPy would."""
    if np.iscomplexobj(a) or not np.iscomplexobj(b):
        return a @ b
    return (a @ np.ascontiguousarray(b).view(float)).view(complex)


def to_states_and_bands(bras: Expansion, brackets: Complex, components: int) -> Complex:
    """Return ⟨state|band⟩ for the states of the basis `bras`, which are spinors if `components` is 2.

    `brackets` [function, wave] has the products of its spinless functions with each spin component of each band (a
    wave), where the components of a band are neighbouring columns.
    """
    result = bras.to_states(brackets[:, ::components], 0)
    if components == 2:
        result += bras.to_states(brackets[:, 1::2], 1)
    return result


def _between_all_states(bras: Expansion, brackets: Complex, kets: Expansion, components: int) -> Complex:
    """Return ⟨bra|ket⟩ between the states of two bases, which are spinors if `components` is 2.

    `brackets` has the products between their spinless functions. Each state combines those, in each spin component.
    """
    parts = []
    for component in range(components):
        with_ket_states = kets.to_states(brackets.conj().T, component).conj().T
        parts.append(bras.to_states(with_ket_states, component))
    return parts[0] if components == 1 else parts[0] + parts[1]
