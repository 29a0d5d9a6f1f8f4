"""Shells, and the basis that they make on the atoms. One description serves every spin mode."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qe_paoflow.orbitals.harmonics import LETTERS, NAMES, coupled_states, product_states, textbook_signs
from qe_paoflow.orbitals.pseudo import Radial
from qe_paoflow.support.arrays import Complex, Integer, Real


@dataclass(frozen=True, eq=False)
class Shell:
    """The states Σ_σm spinors[σ, m, state] f(r) Y_lm |σ⟩ of one radial function."""

    radial: Radial
    number: int  # projwfc.x's "wfc" number
    components: int  # 2 for spinors
    j: float | None = None  # given for |l j m_j⟩ states, None for real harmonics

    @property
    def l(self) -> int:
        """The orbital angular momentum."""
        return self.radial.l

    @property
    def size(self) -> int:
        """The number of states."""
        return self.components * (2 * self.l + 1) if self.j is None else round(2 * self.j + 1)

    @cached_property
    def spinors(self) -> Complex:
        """The states as coefficients [spin, real harmonic, state]."""
        return product_states(self.l, self.components) if self.j is None else coupled_states(self.l, self.j)


@dataclass(frozen=True)
class Orbital:
    """The label of one orbital.

    Attributes
    ----------
    atom : int
        Counted from 0.
    species, shell : str
        Such as Fe1 and 3D.
    l, m : int
        m counts from 0 in the order m = 0, cos φ, sin φ, ... It is None for |l j m_j⟩ states, hybrids and bonds.
    spin : float or None
        s_z of a spinor made of one real function.
    j, m_j : float or None
    offset : tuple of 3 floats
        From the atom to the orbital's site, cartesian and in bohr. Not zero for an orbital in a bond or a void.
    """

    atom: int
    species: str
    shell: str
    l: int
    m: int | None
    spin: float | None
    j: float | None
    m_j: float | None
    offset: tuple[float, ...] = (0.0, 0.0, 0.0)
    label: str = ""  # the name of a small model's orbital, which may be a combination or have axes of its own

    @property
    def name(self) -> str:
        """The short name, such as px, dxy up, sp3-1 or p j=1.5 m_j=-0.5."""
        spin = ""
        if self.spin is not None:
            spin = " up" if self.spin > 0 else " down"
        if self.label:
            return self.label + spin
        if self.m is None:
            return f"{LETTERS[self.l]} j={self.j} m_j={self.m_j}"
        return LETTERS[self.l] + NAMES[self.l][self.m] + spin

    @property
    def kind(self) -> str:
        """The letter of l, or what else the orbital is: sp, sp2, sp3 or bond."""
        is_combination = self.label and self.m is None and self.j is None
        return self.label.split("-")[0] if is_combination else LETTERS[self.l]


@dataclass(frozen=True, eq=False)
class Basis:
    """States in projwfc.x's order: by atom, then by shell, then within the shell."""

    shells: tuple[tuple[Shell, ...], ...]  # for each species
    kinds: Integer  # [atom], index of the species

    @cached_property
    def offsets(self) -> Integer:
        """The first state of each atom, and last the number of states."""
        sizes = np.array([sum(shell.size for shell in shells) for shells in self.shells], int)
        return np.concatenate([[0], np.cumsum(sizes[self.kinds])])

    @property
    def size(self) -> int:
        """The number of states."""
        return int(self.offsets[-1])

    @cached_property
    def atoms(self) -> tuple[Integer, ...]:
        """The atoms of each species."""
        return tuple(np.flatnonzero(self.kinds == kind) for kind in range(len(self.shells)))

    @property
    def state_atoms(self) -> Integer:
        """The atom of each state."""
        return np.repeat(np.arange(len(self.kinds)), np.diff(self.offsets))

    @cached_property
    def rows(self) -> tuple[Integer, ...]:
        """For each species, the index of each state in the basis, as [atom of the species, state of the atom]."""
        return tuple(
            self.offsets[atoms, None] + np.arange(sum(shell.size for shell in shells))
            for atoms, shells in zip(self.atoms, self.shells, strict=True)
        )

    def families(self) -> Iterator[tuple[Shell, Integer, Integer]]:
        """Yield each shell of each species, with the atoms that carry it and its states' indices [atom, state]."""
        for shells, atoms, rows in zip(self.shells, self.atoms, self.rows, strict=True):
            start = 0
            for shell in shells:
                yield shell, atoms, rows[:, start : start + shell.size]
                start += shell.size

    def sites(self) -> Iterator[tuple[int, Shell, slice]]:
        """Yield each atom with each of its shells in turn, and the slice of that shell's states."""
        start = 0
        for atom, kind in enumerate(self.kinds.tolist()):
            for shell in self.shells[kind]:
                yield atom, shell, slice(start, start + shell.size)
                start += shell.size

    def orbitals(self, species: Sequence[str]) -> tuple[Orbital, ...]:
        """Return the label of each state, given the names of the species."""
        labels = []
        for atom, shell, _ in self.sites():
            of_shell = (atom, species[self.kinds[atom]], shell.radial.label, shell.l)
            for state in range(shell.size):
                if shell.j is not None:
                    labels.append(Orbital(*of_shell, m=None, spin=None, j=shell.j, m_j=state - shell.j))
                    continue
                component, m = divmod(state, 2 * shell.l + 1)  # all up, then all down
                spin = 0.5 - component if shell.components == 2 else None
                labels.append(Orbital(*of_shell, m=m, spin=spin, j=None, m_j=None))
        return tuple(labels)

    def transform(self, blocks: Sequence[Complex], x: Complex) -> Complex:
        """Return x [state, column] with one matrix [state, state] for each species applied to every atom's rows."""
        result = np.empty(x.shape, np.result_type(x, *blocks))
        for block, rows in zip(blocks, self.rows, strict=True):
            result[rows] = block @ x[rows]
        return result


def block_diagonal(blocks: Sequence[Complex]) -> Complex:
    """Return matrices [..., row, column] joined along the diagonal of their last two axes."""
    if not blocks:
        return np.zeros((0, 0))
    row_starts = np.cumsum([0] + [block.shape[-2] for block in blocks])
    column_starts = np.cumsum([0] + [block.shape[-1] for block in blocks])
    result = np.zeros((*blocks[0].shape[:-2], row_starts[-1], column_starts[-1]), np.result_type(*blocks))
    for n, block in enumerate(blocks):
        result[..., row_starts[n] : row_starts[n + 1], column_starts[n] : column_starts[n + 1]] = block
    return result


def wannier_convention(basis: Basis) -> tuple[Integer, Real]:
    """Return the order and the signs that take a basis of real harmonics from projwfc.x's convention to Wannier90's.

    New state i is signs[i] times the old state order[i]. Spin becomes the fastest index, and each orbital gets the
    textbook's angular sign and a positive outer lobe.
    """
    order = []
    signs = []
    for _, shell, states in basis.sites():
        by_spin = np.arange(states.start, states.stop).reshape(shell.components, -1)
        order.append(by_spin.T.ravel())
        signs.append(np.repeat(textbook_signs(shell.l) * shell.radial.outer_sign, shell.components))
    return np.concatenate(order), np.concatenate(signs)


def same_functions(a: Basis, b: Basis) -> bool:
    """Return whether two bases have the same shells, whatever they are called."""

    def described(basis: Basis) -> list[list[tuple[object, ...]]]:
        """Return the l, j and values of each shell of each species."""
        return [[(s.l, s.j, s.radial.values.tobytes()) for s in shells] for shells in basis.shells]

    return described(a) == described(b)
