"""The orbitals that a selection chooses from, listed by atom and by shell."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.selection.axes import LocalAxes
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Candidates:
    """The orbitals of a run or of a model that a selection chooses from. A shell is the index of its first orbital.

    `preference` is None when orbitals are chosen for a picture. "s" then means every s shell of the pseudopotential,
    and no function that we added to the basis. When they are chosen for a small model, `preference` ranks the orbitals,
    and "s" means the one s shell with the lowest value, added or not.
    """

    structure: Structure
    orbitals: Sequence[Orbital]  # in Wannier90's order and signs
    axes: LocalAxes
    preference: Real | None  # [orbital]
    source: str  # the variable or option that errors name

    @property
    def components(self) -> int:
        """Return 2 if the orbitals are spinors, and else 1."""
        first = self.orbitals[0]
        return 1 if first.spin is None and first.j is None else 2

    @property
    def labelled(self) -> bool:
        """Return whether these are the orbitals of a small model, which go by their names and make no whole shells."""
        return bool(self.orbitals[0].label)

    @cached_property
    def atom_shells(self) -> list[list[int]]:
        """Return for each atom the index of each shell's first orbital; of a small model, that of every orbital."""
        shells: list[list[int]] = [[] for _ in self.structure.kinds]
        for index, orbital in enumerate(self.orbitals):
            if orbital.species in self.structure.species and self._is_listed(orbital):
                shells[orbital.atom].append(index)
        return shells

    @cached_property
    def void_shells(self) -> dict[str, list[int]]:
        """Return the first orbital of each shell on a site between the atoms, by the site's name in `voids`."""
        shells: dict[str, list[int]] = {}
        for index, orbital in enumerate(self.orbitals):
            if orbital.species not in self.structure.species and self._is_listed(orbital):
                shells.setdefault(orbital.species, []).append(index)
        return shells

    def _is_listed(self, orbital: Orbital) -> bool:
        """Return whether an orbital stands for a shell in `atom_shells` and `void_shells`.

        The first orbital of a shell does, except that shells which we added to the basis count only if there is a
        `preference`. A small model's orbitals, which have labels and make no whole shells, all do.
        """
        if orbital.label:
            return True
        starts_shell = orbital.m == 0 and orbital.spin != -0.5
        return starts_shell and (self.preference is not None or not _is_added(orbital))

    def find_shells(self, atom: int, l: int, n: int | None) -> list[int]:
        """Return the index of the first orbital of each shell of an atom with this l, and this n (as in 3d) if given.

        With a `preference`, only the shell with its lowest value is returned.
        """
        shells = [start for start in self.atom_shells[atom] if self.orbitals[start].l == l]
        if n:
            in_pseudopotential = self._without_added(shells)
            shells = [start for start in shells if has_principal_number(self.orbitals[start], n, in_pseudopotential)]
        if self.preference is None:
            return shells
        return sorted(shells, key=self.preference.__getitem__)[:1]

    def _without_added(self, shells: list[int]) -> list[Orbital]:
        """Return the first orbitals of those shells that the pseudopotential has."""
        return [self.orbitals[start] for start in shells if not _is_added(self.orbitals[start])]

    def shell_orbitals(self, start: int) -> Integer:
        """Return the indices of the 2l + 1 orbitals of the shell that begins at `start`; of spinors, spin up only."""
        return start + self.components * np.arange(2 * self.orbitals[start].l + 1)

    def valence_sp(self, atom: int, n: int | None) -> Integer:
        """Return the indices of s, pz, px and py of an atom's outermost shells, or fewer if it lacks s or p."""
        indices: list[int] = []
        for l in (0, 1):
            shells = self.find_shells(atom, l, n)
            if shells:
                indices += self.shell_orbitals(shells[-1]).tolist()
        return np.array(indices, int)

    def no_match(self, text: str, atoms: Integer) -> InputError:
        """Return the error for a text that matches no orbital of these atoms. It lists the orbitals that they have."""
        shells = [start for atom in atoms for start in self.atom_shells[atom]]
        if not shells:
            shells = [start for starts in self.atom_shells for start in starts]
        shells += [start for starts in self.void_shells.values() for start in starts]
        names: dict[str, list[str]] = {}
        for start in shells:
            orbital = self.orbitals[start]
            names.setdefault(orbital.species, []).append(orbital.name if orbital.label else orbital.shell.lower())
        listing = "; ".join(
            f"{species}: {' '.join(dict.fromkeys(shell_names))}" for species, shell_names in names.items()
        )
        return InputError(self.source, f"no orbital matches '{text}'", f"Choose from {listing}")


def has_principal_number(orbital: Orbital, n: int, own: Sequence[Orbital] = ()) -> bool:
    """Return whether an orbital matches the principal quantum number n of a word such as 4p.

    A function that we added to the basis has no such number. It matches any n above those of `own`, which are the
    pseudopotential's shells of the same l on that atom: beside a 3p, an added p counts as 4p.
    """
    if _is_added(orbital):
        return all(other.shell[0] < str(n) for other in own)
    return orbital.shell[0] == str(n)


def _is_added(orbital: Orbital) -> bool:
    """Return whether we added this function to the basis. Its shell is then a small letter, such as p or s0.6."""
    return orbital.shell[:1].islower()
