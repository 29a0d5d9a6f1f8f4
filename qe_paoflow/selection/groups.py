"""The colours of a picture: the user's selections, or the orbitals summed by shell, element, atom or layer."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.crystal.special_points import spglib_crystal, symmetry_field
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.selection.atoms import layers
from qe_paoflow.selection.selected import Selection
from qe_paoflow.selection.spins import require_spinors, with_spin_along
from qe_paoflow.selection.states import select_states
from qe_paoflow.support.arguments import require, require_choice
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.errors import InputError, notify

GROUPINGS = ("element", "shell", "atom", "layer")
MOST_GROUPS = 10  # colours that a reader can tell apart
INTERSTITIAL = "interstitial"


@dataclass(frozen=True)
class Colouring:
    """What the user wants to see."""

    by: str | None = None
    select: Sequence[str] | str | None = None  # each may end in "as LABEL"; these take the place of `by`
    axes: Mapping[Any, str] | str | None = None
    spin: str | None = None  # x, y or z

    def __post_init__(self) -> None:
        require_choice("by", self.by, (*GROUPINGS, None))
        require_choice("spin", self.spin, ("x", "y", "z", None))
        listed = isinstance(self.select, list | tuple | str | None) and all(isinstance(t, str) for t in self.texts)
        require(listed, "select", self.select, "Give a text such as 'V: t2g', or a list of them")
        require(
            not self.axes or bool(self.texts), "axes", self.axes, "They turn the orbitals of `select`: give that too"
        )
        if self.spin and len(self.texts) > 1:
            raise InputError("spin", "colour cannot show both the spin and several selections", "Give one selection")

    @property
    def texts(self) -> Sequence[str]:
        return [self.select] if isinstance(self.select, str) else self.select or ()


@dataclass(frozen=True, eq=False)
class Groups:
    """On orbitals in Wannier90's order and signs."""

    members: Mapping[str, Selection | Integer]  # by label; an array lists orbitals
    complete: bool  # whether they hold all atomic character, so that the rest is what is left over
    directions: Real | None = None  # [orbital pair, 3], along which to measure the spin

    def parts(self, coefficients: Complex, k: Real) -> Iterator[Complex]:
        """Amplitudes [spin, k, state, band] of each group, from coefficients [spin, k, orbital, band].

        With `directions` there follow, for spin along and then against them, those of each group and of all orbitals.
        """
        for member in self.members.values():
            if not isinstance(member, Selection):
                yield coefficients[:, :, member]
            elif member.channel is None:
                yield member.amplitudes(coefficients, k)
            else:
                yield member.amplitudes(coefficients, k) * (np.arange(2) == member.channel)[:, None, None, None]
        for sign in (1, -1) if self.directions is not None else ():
            assert self.directions is not None
            turned = with_spin_along(coefficients, sign * self.directions)
            yield from Groups(self.members, self.complete).parts(turned, k)
            yield turned

    def measure(self, coefficients: Complex, k: Real) -> Real:
        """[spin, k, part, band], the weight of each of `parts`."""
        weights = [np.sum(np.abs(part) ** 2, axis=2) for part in self.parts(coefficients, k)]
        return np.stack(weights, axis=2) if weights else np.zeros((*coefficients.shape[:2], 0, coefficients.shape[3]))


def atom_ranges(atoms: Integer) -> str:
    """Such as 1-4,7, counted from 1."""
    runs = np.split(atoms + 1, np.flatnonzero(np.diff(atoms) != 1) + 1)
    words = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ",".join(words) if len(words) < 4 else f"{atoms[0] + 1} and {len(atoms) - 1} alike"


def atom_labels(structure: Structure, by: str) -> list[str]:
    atoms = np.arange(len(structure.kinds))
    if by == "layer":
        return [f"layer {layer + 1}" for layer in layers(structure)]
    if by == "element":
        return [structure.elements[kind] for kind in structure.kinds]
    first = atoms
    if by == "site":
        first = symmetry_field((*spglib_crystal(structure)[:2], structure.kinds + 1), "equivalent_atoms", 0.02)
    return [f"{structure.label(atom)} #{atom_ranges(atoms[first == first[atom]])}" for atom in atoms.tolist()]


def summed(orbitals: Sequence[Orbital], structure: Structure, by: str) -> dict[str, Integer]:
    """A function that we added to an atom's basis belongs to no group. Layers take all: they say where, not what."""
    names, members = atom_labels(structure, by), dict[str, list[int]]()
    place = layers(structure) if by == "layer" else np.arange(len(names))
    for index in sorted(range(len(orbitals)), key=lambda i: (place[orbitals[i].atom], orbitals[i].l)):
        o = orbitals[index]
        if by == "layer":
            members.setdefault(names[o.atom], []).append(index)
        elif o.species not in structure.species:
            members.setdefault(INTERSTITIAL, []).append(index)
        elif o.label or not o.shell.islower():
            members.setdefault(f"{o.species} {o.kind}" if by == "shell" else names[o.atom], []).append(index)
    return {label.replace("$", ""): np.array(rows) for label, rows in members.items()}


def make_groups(
    colouring: Colouring, orbitals: Sequence[Orbital], structure: Structure, spin: SpinMode, most: float = MOST_GROUPS
) -> Groups:
    """Automatic groups are made coarser until there are at most `most`."""
    directions, by = None, colouring.by
    if colouring.spin:
        require_spinors(orbitals, spin)
        directions = np.tile(np.eye(3)["xyz".index(colouring.spin)], (len(orbitals) // 2, 1))
    if colouring.texts or colouring.spin or by is None:
        selections: dict[str, Selection] = {}
        for entry in colouring.texts:
            text, *label = re.split(r"\s+as\s+(?=[^\s:;])", entry, maxsplit=1)
            name = " ".join((label or [text])[0].split())
            require(name not in selections, "select", entry, "Give each selection once, and its own label")
            selections[name] = select_states(text, orbitals, structure, spin, colouring.axes)
        return Groups(selections, False, directions)
    members = summed(orbitals, structure, by)
    if (count := len(members)) > most:
        if by == "atom" and len(members := summed(orbitals, structure, "site")) <= most:
            how = "equivalent atoms"
        elif by == "layer":
            runs, how = np.array_split(np.arange(count), int(most)), "neighbouring layers"
            rows = list(members.values())
            members = {f"layer {atom_ranges(run)}": np.concatenate([rows[n] for n in run]) for run in runs}
        else:
            members, how = summed(orbitals, structure, "element"), "the atoms of each element"
        notify(f"{count} colours could not be told apart, so {how} are summed. Choose what to show with --select.")
    return Groups(members, True)
