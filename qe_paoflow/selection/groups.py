"""The colours of a picture: the user's selections, or the orbitals summed by shell, element, atom or layer."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.crystal.special_points import spglib_crystal, symmetry_field
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.selection.atoms import find_layers
from qe_paoflow.selection.colour_ranks import colour_rank
from qe_paoflow.selection.selected import Selection
from qe_paoflow.selection.spins import require_spinors, with_spin_along
from qe_paoflow.selection.states import select_states
from qe_paoflow.support.arguments import require, require_choice
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.errors import InputError, notify

GROUPINGS = ("element", "shell", "atom", "layer")
MOST_GROUPS = 10  # colours that a reader can tell apart
INTERSTITIAL = "interstitial"
EQUIVALENT = 0.02  # Å: the tolerance within which atoms count as equivalent by symmetry


@dataclass(frozen=True)
class Colouring:
    """What the user wants the colours of a picture to show."""

    by: str | None = None  # one of GROUPINGS
    select: Sequence[str] | str | None = None  # each may end in "as LABEL"; these take the place of `by`
    axes: Mapping[Any, str] | str | None = None  # local axes for the orbitals of `select`
    spin: str | None = None  # x, y or z

    def __post_init__(self) -> None:
        """Refuse choices that are unknown, or that cannot be shown together."""
        require_choice("by", self.by, (*GROUPINGS, None))
        require_choice("spin", self.spin, ("x", "y", "z", None))
        is_text = isinstance(self.select, list | tuple | str | None) and all(isinstance(t, str) for t in self.texts)
        require(is_text, "select", self.select, "Give a text such as 'V: t2g', or a list of them")
        if self.axes and not self.texts:
            raise InputError("axes", "they turn the orbitals of `select`, and none is given", "Give that too")
        if self.spin and len(self.texts) > 1:
            raise InputError("spin", "colour cannot show both the spin and several selections", "Give one selection")

    @property
    def texts(self) -> Sequence[str]:
        """Return the selections as a list, however they were given."""
        return [self.select] if isinstance(self.select, str) else self.select or ()


@dataclass(frozen=True, eq=False)
class Groups:
    """The groups of orbitals that get a colour each. The orbitals have Wannier90's order and signs."""

    members: Mapping[str, Selection | Integer]  # by label; an array lists orbitals
    complete: bool  # whether they hold all atomic character, so that the rest of a state is not atomic
    directions: Real | None = None  # [orbital pair, 3], along which to measure the spin of spinors
    ranks: Mapping[str, int] = field(default_factory=dict)  # by label, the place of each in the palette

    def parts(self, coefficients: Complex, k: Real) -> Iterator[Complex]:
        """Yield the amplitudes [spin, k, state, band] of each group, from coefficients [spin, k, orbital, band].

        With `directions`, two more rounds follow: one for the spin along them, and one for the spin against them.
        Each of these rounds has every group, and then all orbitals together.
        """
        for member in self.members.values():
            yield _amplitudes(member, coefficients, k)
        if self.directions is not None:
            for direction in (self.directions, -self.directions):
                with_that_spin = with_spin_along(coefficients, direction)
                for member in self.members.values():
                    yield _amplitudes(member, with_that_spin, k)
                yield with_that_spin

    def measure(self, coefficients: Complex, k: Real) -> Real:
        """Return the weights Σ |amplitude|² [spin, k, part, band], from coefficients [spin, k, orbital, band].

        There is one part for each group, followed by the spin-resolved ones that `parts` lists.
        """
        weights = [np.sum(np.abs(part) ** 2, axis=2) for part in self.parts(coefficients, k)]
        if not weights:
            spins, points, _, bands = coefficients.shape
            return np.zeros((spins, points, 0, bands))
        return np.stack(weights, axis=2)

    @property
    def empty(self) -> bool:
        """Return whether there is nothing to measure, so that no eigenvectors are needed."""
        return not self.members and self.directions is None


def _amplitudes(member: Selection | Integer, coefficients: Complex, k: Real) -> Complex:
    """Return the amplitudes [spin, k, state, band] of the bands on one group: a selection, or orbitals' indices."""
    if not isinstance(member, Selection):
        return coefficients[:, :, member]
    amplitudes = member.amplitudes(coefficients, k)
    if member.channel is not None:
        amplitudes[1 - member.channel] = 0  # the spin that was not selected
    return amplitudes


def make_groups(
    colouring: Colouring, orbitals: Sequence[Orbital], structure: Structure, spin: SpinMode, most: float = MOST_GROUPS
) -> Groups:
    """Return the groups of orbitals that get a colour each: the user's selections, or sums by element, shell, etc.

    If there would be more than `most` sums, coarser ones are taken, such as elements in place of atoms.
    """
    directions = None
    if colouring.spin:
        require_spinors(orbitals, spin)
        axis = np.eye(3)["xyz".index(colouring.spin)]
        directions = np.tile(axis, (len(orbitals) // 2, 1))
    if colouring.texts or colouring.spin or colouring.by is None:
        return replace(_selected_groups(colouring, orbitals, structure, spin), directions=directions)
    members = _few_sums(orbitals, structure, colouring.by, most)
    ranks = {}
    for label, rows in members.items():
        ranks[label] = colour_rank([orbitals[row] for row in rows], orbitals, structure)
    return Groups(members, complete=True, ranks=ranks)


def _selected_groups(colouring: Colouring, orbitals: Sequence[Orbital], structure: Structure, spin: SpinMode) -> Groups:
    """Return one group for each of the user's selections, under its own text or the label after "as"."""
    selections: dict[str, Selection] = {}
    ranks = {}
    for entry in colouring.texts:
        # "as" is also arsenic, which a colon, a semicolon or nothing follows.
        parts = re.split(r"\s+as\s+(?=[^\s:;])", entry, maxsplit=1)
        label = " ".join(parts[-1].split())
        require(label not in selections, "select", entry, "Give each selection once, and its own label")
        selection = select_states(parts[0], orbitals, structure, spin, colouring.axes)
        selections[label] = selection
        ranks[label] = colour_rank(selection.orbitals, orbitals, structure, selection.channel)
    return Groups(selections, complete=False, ranks=ranks)


def _few_sums(orbitals: Sequence[Orbital], structure: Structure, by: str, most: float) -> dict[str, Integer]:
    """Group the orbitals `by` shell, element, atom or layer, and return each group's indices under its legend label.

    If there are more than `most` groups, take coarser ones and warn.
    """
    members = _sums(orbitals, structure, by)
    count = len(members)
    if count <= most:
        return members
    if by == "layer":
        how = "neighbouring layers"
        rows = list(members.values())
        runs = np.array_split(np.arange(count), int(most))
        members = {f"layer {_as_ranges(run)}": np.concatenate([rows[layer] for layer in run]) for run in runs}
    elif by == "atom" and len(_sums(orbitals, structure, "site")) <= most:
        how = "equivalent atoms"
        members = _sums(orbitals, structure, "site")
    else:
        how = "the atoms of each element"
        members = _sums(orbitals, structure, "element")
    notify(f"{count} colours could not be told apart, so {how} are summed", "Choose what to show with --select")
    return members


def _sums(orbitals: Sequence[Orbital], structure: Structure, by: str) -> dict[str, Integer]:
    """Group the orbitals `by` shell, element, atom, site (equivalent atoms) or layer; return their indices by label.

    A function that we added to an atom's basis is no atomic orbital, and joins no group. Layers do take such functions,
    since a layer says where a state is, and not what it is made of.
    """
    atom_labels = _atom_labels(structure, by)
    place = find_layers(structure) if by == "layer" else np.arange(len(atom_labels))
    order = sorted(range(len(orbitals)), key=lambda index: (place[orbitals[index].atom], orbitals[index].l))
    members: dict[str, list[int]] = {}
    for index in order:
        orbital = orbitals[index]
        if by == "layer":
            label = atom_labels[orbital.atom]
        elif orbital.species not in structure.species:
            label = INTERSTITIAL
        elif orbital.shell.islower() and not orbital.label:  # a function that we added
            continue
        elif by == "shell":
            label = f"{orbital.species} {orbital.kind}"
        else:
            label = atom_labels[orbital.atom]
        members.setdefault(label.replace("$", ""), []).append(index)
    return {label: np.array(rows) for label, rows in members.items()}


def _atom_labels(structure: Structure, by: str) -> list[str]:
    """Return each atom's legend label in a grouping `by` layer, element or site: "layer 2", "Fe", "Fe1 #3-4"."""
    if by == "layer":
        return [f"layer {layer + 1}" for layer in find_layers(structure)]
    if by == "element":
        return [structure.elements[kind] for kind in structure.kinds]
    atoms = np.arange(len(structure.kinds))
    representative = atoms
    if by == "site":
        cell, positions, _ = spglib_crystal(structure)
        representative = symmetry_field((cell, positions, structure.kinds + 1), "equivalent_atoms", EQUIVALENT)
    equivalent = [atoms[representative == first] for first in representative]
    return [f"{structure.label(atom)} #{_as_ranges(members)}" for atom, members in enumerate(equivalent)]


def _as_ranges(indices: Integer) -> str:
    """Return rising indices, counted from 1, as a text such as 1-4,7. Many ranges become "1 and 11 alike"."""
    runs = np.split(indices + 1, np.flatnonzero(np.diff(indices) != 1) + 1)
    words = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ",".join(words) if len(words) < 4 else f"{indices[0] + 1} and {len(indices) - 1} alike"
