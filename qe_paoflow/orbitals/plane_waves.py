"""A basis in plane waves, one block of G at a time.

Spin plays no part here. Each shell gives its 2l+1 scalar functions,

    ⟨k+G|φ⟩ = (4π/√Ω) iˡ Y_lm(k+G) f(|k+G|) exp(-i (k+G)·τ),

ordered by species, atom, shell and m. `Expansion.to_states` goes from them to the basis in the small space.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.harmonics import real_harmonics
from qe_paoflow.orbitals.radial import RadialTable, tabulate
from qe_paoflow.orbitals.shells import Basis, Shell, block_diagonal
from qe_paoflow.support.arrays import Complex, Integer, Real


@dataclass(frozen=True, eq=False)
class Block:
    """Some plane waves of one k-point."""

    lengths: Real  # [G], |k+G| in 1/bohr
    harmonics: Real  # [l² + m, G]
    phases: Real  # [atom, 3, G]: the real part of exp(-i (k+G)·τ), its imaginary part, and minus its real part


def axis_phases(k: Real, miller: Integer, fractional: Real) -> list[Complex]:
    """Return for each axis i a table [atom, n] of exp(-2πi (k_i + n) x_i), for every Miller index n in miller [3, G].

    The three factors multiply to exp(-i (k+G)·τ). A negative n counts from the table's end, as Python's indices do.
    """
    tables = []
    for axis, largest in enumerate(np.abs(miller).max(axis=1)):
        n = np.concatenate([np.arange(largest + 1), np.arange(-largest, 0)])
        tables.append(np.exp(-2j * np.pi * np.outer(fractional[:, axis], k[axis] + n)))
    return tables


def lengths_and_harmonics(k: Real, miller: Integer, reciprocal: Real, l_max: int) -> tuple[Real, Real]:
    """Return |k+G| [G] in 1/bohr, and the real harmonics [harmonic, G] of the directions of k+G, for miller [3, G]."""
    q = reciprocal.T @ (miller + k[:, None])
    lengths = np.sqrt(np.einsum("ig,ig->g", q, q))
    return lengths, real_harmonics(l_max, q / np.maximum(lengths, 1e-12))


def make_block(k: Real, miller: Integer, reciprocal: Real, tables: list[Complex], l_max: int) -> Block:
    """Return |k+G|, the harmonics of k+G and each atom's phase exp(-i (k+G)·τ), for the plane waves miller [3, G].

    `tables` has for each axis the factor [atom, Miller index] that it gives to the phase, from `axis_phases`.
    """
    phase = tables[0].take(miller[0], axis=1)
    phase *= tables[1].take(miller[1], axis=1)
    phase *= tables[2].take(miller[2], axis=1)
    lengths, harmonics = lengths_and_harmonics(k, miller, reciprocal, l_max)
    return Block(lengths, harmonics, np.stack([phase.real, phase.imag, -phase.real], axis=1))


@dataclass(frozen=True, eq=False)
class Expansion:
    """All that is needed to expand a basis at any k-point."""

    basis: Basis
    tables: tuple[RadialTable, ...]  # for each species
    couplings: tuple[Complex, ...]  # for each species [spin, scalar function, state]
    prefactor: float  # 4π/√Ω

    @property
    def size(self) -> int:
        """The number of scalar functions, which are the 2l + 1 spinless ones of each shell of each atom."""
        return sum(len(atoms) * c.shape[1] for atoms, c in zip(self.basis.atoms, self.couplings, strict=True))

    @property
    def l_max(self) -> int:
        """The highest angular momentum of any shell."""
        return max((shell.l for shells in self.basis.shells for shell in shells), default=0)

    @cached_property
    def degrees(self) -> tuple[Integer, ...]:
        """For each species, the l of each spinless function of one atom: [0, 1, 1, 1] for an s and a p shell."""
        return tuple(np.array([s.l for s in shells for _ in range(2 * s.l + 1)], int) for shells in self.basis.shells)

    @cached_property
    def rows(self) -> tuple[Integer, ...]:
        """For each species, the index of each spinless function among all, as [atom of the species, function]."""
        rows = []
        start = 0
        for atoms, degrees in zip(self.basis.atoms, self.degrees, strict=True):
            count = len(atoms) * len(degrees)
            rows.append(start + np.arange(count).reshape(len(atoms), len(degrees)))
            start += count
        return tuple(rows)

    def shapes(self, kind: int, lengths: Real, harmonics: Real) -> Real:
        """Return the real factor (4π/√Ω) Y_lm(k+G) f(|k+G|) of a species' functions, as [function, G]."""
        shells = self.basis.shells[kind]
        radial = self.prefactor * self.tables[kind](lengths)
        parts = [harmonics[s.l**2 : (s.l + 1) ** 2] * f for s, f in zip(shells, radial, strict=True)]
        return np.concatenate([np.empty((0, len(lengths))), *parts])

    def fill(self, block: Block, out: Real) -> None:
        """Write the real and imaginary parts of ⟨k+G|φ⟩ into out [scalar function, 2, G]."""
        for kind, rows in enumerate(self.rows):
            if not rows.size:
                continue
            target = out[rows[0, 0] : rows[-1, -1] + 1].reshape(*rows.shape, 2, -1)  # [atom, function, 2, G]
            phases = block.phases[self.basis.atoms[kind]]
            first = 0
            for shell, radial in zip(self.basis.shells[kind], self.tables[kind](block.lengths), strict=True):
                l = shell.l
                # With z = exp(-i (k+G)·τ), iˡ z is ±(Re z, Im z) for even l, and ±(Im z, -Re z) for odd l.
                sign = (-1) ** ((l + 1) // 2)
                two_parts = phases[:, None, l % 2 : l % 2 + 2]
                shape = block.harmonics[l * l : (l + 1) ** 2] * (sign * self.prefactor * radial)
                np.multiply(shape[:, None], two_parts, out=target[:, first : first + 2 * l + 1])
                first += 2 * l + 1

    def to_states(self, brackets: Complex, component: int) -> Complex:
        """Return ⟨state|x⟩ [state, column] for the basis states, from ⟨f|x⟩ [function, column] for the spinless f.

        The kets x have only the spin `component` (0 for up, 1 for down). Without spinors this only reorders the rows.
        """
        columns = brackets.shape[1]
        result = np.empty((self.basis.size, columns), np.result_type(brackets, *self.couplings))
        start = 0
        for rows, coupling in zip(self.basis.rows, self.couplings, strict=True):
            stop = start + len(rows) * coupling.shape[1]
            scalar = brackets[start:stop].reshape(len(rows), coupling.shape[1], columns)
            result[rows] = scalar if len(coupling) == 1 else coupling[component].conj().T @ scalar
            start = stop
        return result


def expand(basis: Basis, structure: Structure, components: int, q_max: float) -> Expansion:
    """Return the tables that expand a basis in plane waves up to |k+G| = q_max, for waves of 1 or 2 spin components."""

    def coupling(shells: tuple[Shell, ...]) -> Complex:
        """Return the states of one atom's shells as coefficients [spin, scalar function, state]."""
        return block_diagonal([shell.spinors for shell in shells]) if shells else np.zeros((components, 0, 0))

    return Expansion(
        basis,
        tuple(tabulate([shell.radial for shell in shells], q_max) for shells in basis.shells),
        tuple(coupling(shells) for shells in basis.shells),
        4 * np.pi / np.sqrt(structure.volume),
    )
