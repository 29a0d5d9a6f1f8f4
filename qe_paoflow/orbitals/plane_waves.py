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
    """For each axis [atom, n], exp(-2πi (k_i + n) x_i). A negative n counts from the end."""
    tables = []
    for axis, reach in enumerate(np.abs(miller).max(axis=1)):
        n = np.concatenate([np.arange(reach + 1), np.arange(-reach, 0)])
        tables.append(np.exp(-2j * np.pi * np.outer(fractional[:, axis], k[axis] + n)))
    return tables


def polar(k: Real, miller: Integer, reciprocal: Real, l_max: int) -> tuple[Real, Real]:
    """The lengths [G] of k+G for miller [3, G], and the harmonics [l² + m, G] of their directions."""
    q = reciprocal.T @ (miller + k[:, None])
    lengths = np.sqrt(np.einsum("ig,ig->g", q, q))
    return lengths, real_harmonics(l_max, q / np.maximum(lengths, 1e-12))


def make_block(k: Real, miller: Integer, reciprocal: Real, tables: list[Complex], l_max: int) -> Block:
    """`miller` is [3, G], and `tables` come from axis_phases."""
    factor = tables[0].take(miller[0], axis=1)
    factor *= tables[1].take(miller[1], axis=1)
    factor *= tables[2].take(miller[2], axis=1)
    phases = np.stack([factor.real, factor.imag, -factor.real], axis=1)
    return Block(*polar(k, miller, reciprocal, l_max), phases)


@dataclass(frozen=True, eq=False)
class Expansion:
    """All that is needed to expand a basis at any k-point."""

    basis: Basis
    tables: tuple[RadialTable, ...]  # for each species
    couplings: tuple[Complex, ...]  # for each species [spin, scalar function, state]
    prefactor: float  # 4π/√Ω

    @property
    def size(self) -> int:
        """The number of scalar functions."""
        return sum(len(atoms) * c.shape[1] for atoms, c in zip(self.basis.atoms, self.couplings, strict=True))

    @property
    def l_max(self) -> int:
        return max((shell.l for shells in self.basis.shells for shell in shells), default=0)

    @cached_property
    def degrees(self) -> tuple[Integer, ...]:
        """For each species [scalar function of one atom], its l."""
        return tuple(np.array([s.l for s in shells for _ in range(2 * s.l + 1)], int) for shells in self.basis.shells)

    @cached_property
    def rows(self) -> tuple[Integer, ...]:
        """For each species [its atoms, scalar functions of one atom], the index of each."""
        shapes = [(len(atoms), len(l)) for atoms, l in zip(self.basis.atoms, self.degrees, strict=True)]
        starts = np.cumsum([0] + [a * n for a, n in shapes])
        return tuple(start + np.arange(a * n).reshape(a, n) for start, (a, n) in zip(starts, shapes, strict=False))

    def shapes(self, kind: int, lengths: Real, harmonics: Real) -> Real:
        """[scalar function of one atom, G], the real factor (4π/√Ω) Y_lm(k+G) f(|k+G|) of a species."""
        shells = self.basis.shells[kind]
        radial = self.prefactor * self.tables[kind](lengths)
        parts = [harmonics[s.l**2 : (s.l + 1) ** 2] * f for s, f in zip(shells, radial, strict=True)]
        return np.concatenate([np.empty((0, len(lengths))), *parts])

    def fill(self, block: Block, out: Real) -> None:
        """Write the real and imaginary parts of ⟨k+G|φ⟩ into out [scalar function, 2, G]."""
        start = 0
        for shells, atoms, table, coupling in zip(
            self.basis.shells, self.basis.atoms, self.tables, self.couplings, strict=True
        ):
            if not shells or not len(atoms):
                continue
            stop = start + len(atoms) * coupling.shape[1]
            target = out[start:stop].reshape(len(atoms), coupling.shape[1], 2, -1)
            phases = block.phases[atoms]
            row = 0
            for shell, radial in zip(shells, table(block.lengths), strict=True):
                l = shell.l
                # For odd l, iˡ z = (-1)^((l+1)/2) (Im z, -Re z); for even l, iˡ z = (-1)^(l/2) (Re z, Im z).
                shape = block.harmonics[l * l : (l + 1) ** 2] * ((-1) ** ((l + 1) // 2) * self.prefactor * radial)
                np.multiply(shape[:, None], phases[:, None, l % 2 : l % 2 + 2], out=target[:, row : row + 2 * l + 1])
                row += 2 * l + 1
            start = stop

    def to_states(self, brackets: Complex, component: int) -> Complex:
        """From ⟨scalar function|x⟩ to ⟨state|x⟩ for kets x of one spin component; both are [row, column]."""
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
    def coupling(shells: tuple[Shell, ...]) -> Complex:
        return block_diagonal([shell.spinors for shell in shells]) if shells else np.zeros((components, 0, 0))

    return Expansion(
        basis,
        tuple(tabulate([shell.radial for shell in shells], q_max) for shells in basis.shells),
        tuple(coupling(shells) for shells in basis.shells),
        4 * np.pi / np.sqrt(structure.volume),
    )
