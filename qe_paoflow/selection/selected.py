"""What a selection yields, and what it chooses from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.errors import InputError

NO_CELL = np.zeros(3, int)


@dataclass(frozen=True, eq=False)
class State:
    """⟨state|ψ⟩ = Σ amplitudes exp(2πi k·cells) c[orbitals]"""

    label: Orbital
    orbitals: Integer  # [term]
    amplitudes: Complex  # [term]
    cells: Integer  # [term, 3]; not zero only for the far end of a bond


@dataclass(frozen=True, eq=False)
class Selection:
    """Chosen states, on orbitals in Wannier90's order and signs."""

    text: str
    states: tuple[State, ...]
    channel: int | None  # of a collinear run, if only one is meant
    frames: dict[int, Real]  # atom -> [3, 3], the local axes that were used

    @property
    def orbitals(self) -> tuple[Orbital, ...]:
        return tuple(state.label for state in self.states)

    def amplitudes(self, coefficients: Complex, k: Real | None = None) -> Complex:
        """[..., k, state, band] from coefficients [..., k, orbital, band]. Only bonds need the crystal k [k, 3]."""
        result = np.empty((*coefficients.shape[:-2], len(self.states), coefficients.shape[-1]), complex)
        for index, state in enumerate(self.states):
            row = state.amplitudes
            if state.cells.any():
                assert k is not None
                row = row * np.exp(2j * np.pi * k @ state.cells.T)
            result[..., index, :] = (row[..., None, :] @ coefficients[..., state.orbitals, :])[..., 0, :]
        return result

    def weights(self, coefficients: Complex, k: Real | None = None) -> Real:
        """[spin, k, band], the selection's share of each band, from coefficients [spin, k, orbital, band]."""
        weights = np.sum(np.abs(self.amplitudes(coefficients, k)) ** 2, axis=-2)
        if self.channel is not None:
            weights[1 - self.channel] = 0
        return weights


@dataclass(frozen=True, eq=False)
class Choices:
    """What a selection chooses from."""

    structure: Structure
    orbitals: Sequence[Orbital]
    shells: dict[int, list[int]]  # atom -> the first orbital of each of its shells
    frames: Real  # [atom, 3, 3]
    preference: Real | None  # [orbital]; if given, only the shell with the least of it stands for each l
    source: str

    @property
    def components(self) -> int:
        return 1 if self.orbitals[0].spin is None and self.orbitals[0].j is None else 2

    def matching(self, atom: int, l: int, n: int | None) -> list[int]:
        indices = [i for i in self.shells[atom] if (o := self.orbitals[i]).l == l and (not n or o.shell[0] == str(n))]
        return indices if self.preference is None else sorted(indices, key=self.preference.__getitem__)[:1]

    def members(self, start: int) -> Integer:
        """The 2l + 1 orbitals of a shell, with spin up if they are spinors."""
        return start + self.components * np.arange(2 * self.orbitals[start].l + 1)

    def valence_sp(self, atom: int, n: int | None) -> Integer:
        """The orbitals s, pz, px and py of the outermost shells, or fewer if the atom lacks some."""
        return np.array(
            [i for l in (0, 1) for start in self.matching(atom, l, n)[-1:] for i in self.members(start)], int
        )

    def nothing(self, text: str, atoms: Integer) -> InputError:
        names: dict[str, dict[str, None]] = {}
        for o in (self.orbitals[i] for atom in atoms for i in self.shells[atom]):
            names.setdefault(o.species, {})[o.name if o.label else o.shell.lower()] = None
        there = "; ".join(f"{species}: {' '.join(shells)}" for species, shells in names.items())
        others = " ".join(dict.fromkeys(self.orbitals[i].species for starts in self.shells.values() for i in starts))
        return InputError(self.source, f"no orbital matches '{text}'", f"Choose from {there or others}")
