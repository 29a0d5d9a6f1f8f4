"""Decide which pairs of atoms are bonds, and which of them a k-grid can tell apart."""

import re
from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np

from qe_paoflow.bonds.orbits import as_rows
from qe_paoflow.bonds.settings import Span
from qe_paoflow.crystal.geometry import Neighbours, find_neighbours, reduce_lattice
from qe_paoflow.crystal.run import Grid
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.selection.atoms import select_atoms, select_pair
from qe_paoflow.support.arrays import Boolean, Integer, Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.limits import require_at_most
from qe_paoflow.support.units import BOHR

STRETCH = 1.9  # the longest default bond, over the mean of its two atoms' shortest distances
BLOCKING = np.cos(np.radians(80))  # an atom that sees the two ends at a wider angle stands between them
FIRST_SHELL = 1.15  # the longest bond of a named pair that has no default bond, over the shortest
SAME_DISTANCE = 2e-3  # bohr: lengths that differ by less are equal
MOST_PAIRS = 10**6
Ends = tuple[Integer, Integer]  # the atoms that may stand at each end of a bond


def choose_pairs(structure: Structure, pairs: Sequence[str], lengths: Span | None) -> Neighbours:
    """Return the bonds between the `pairs` of atoms named, such as "Ti-O", or between any atoms if none is named.

    With `lengths` (shortest, longest), in Å, they are all the pairs within that range. Without, they are the near pairs
    that have no atom between them. They are listed as LOBSTER does: short ones first, and each from its earlier atom.
    """
    named = [ends for text in pairs for ends in _read_pairs(text, structure)]
    if lengths is not None:
        atoms = np.arange(len(structure.kinds))
        parts = [_find_within(structure, ends, lengths) for ends in named or [(atoms, atoms)]]
    else:
        direct = _find_direct_neighbours(structure)
        parts = [_find_nearest(structure, ends, direct) for ends in named] or [direct]
    return _list_as_lobster(structure, parts)


def grid_shares(structure: Structure, bonds: Neighbours, grid: Grid) -> Real:
    """Return each bond's share [bond] of the value that a k-grid gives for it.

    A grid gives one sum for all the bonds that differ by a vector of its supercell. That sum belongs to the shortest of
    them. So the share is 1 for the shortest, 1/n if n are equally short, and 0 for a longer one.
    """
    supercell = reduce_lattice(np.diag(grid.shape), structure.cell) @ structure.cell
    wrapped = bonds.vectors - np.rint(bonds.vectors @ np.linalg.inv(supercell)) @ supercell
    steps = np.array(list(product(range(-2, 3), repeat=3))) @ supercell
    # |wrapped + step|² for every bond and step
    squares = np.sum(wrapped**2, axis=1)[:, None] + 2 * wrapped @ steps.T + np.sum(steps**2, axis=1)
    excess = np.sqrt(np.abs(squares)) - bonds.distances[:, None]
    is_shortest = excess.min(axis=1) > -SAME_DISTANCE
    equally_short = np.sum(excess < SAME_DISTANCE, axis=1).clip(1)
    return np.where(is_shortest, 1 / equally_short, 0)


def _read_pairs(text: str, structure: Structure) -> list[Ends]:
    """Return the atoms that may stand at the two ends of each pair in a text such as "Ti-O 3-7" or "C - Pt layer -1".

    A dash with blanks around it joins two whole selections of atoms. So does a dash before a letter, if the text has a
    layer or a range of heights ("C-Pt layer -1"). Otherwise each word is one pair.
    """
    pairs = []
    for entry in re.split("[;,]", re.sub(r"(?i)\bbonds?\s*:", "", text)):
        entry = entry.strip()
        if ":" in entry:
            cure = "Name atoms only, and ask for the pairs of orbitals with `orbitals` (--orbitals)"
            raise InputError("pairs", f"'{entry}' names orbitals", cure)
        sides = re.split(r"\s+-\s+", entry)
        if len(sides) == 1 and re.search(r"(?i)\blayer|\.\.", entry):
            sides = re.split(r"(?<=\w)-(?=[A-Za-z])", entry)
        if len(sides) == 2:
            pairs.append((select_atoms(sides[0], structure, "pairs"), select_atoms(sides[1], structure, "pairs")))
        else:
            pairs += [select_pair(word, structure, "pairs") for word in re.sub(r"\s*-\s*", "-", entry).split()]
    return pairs


def _find_within(structure: Structure, ends: Ends, lengths: Span) -> Neighbours:
    """Return all pairs between two sets of atoms whose distances lie within `lengths`, in Å."""
    shortest, longest = np.array(lengths) / BOHR
    count = len(ends[0]) * len(structure.kinds) * 4 / 3 * np.pi * longest**3 / structure.volume
    require_at_most(count, MOST_PAIRS, "pairs of atoms", "length", "Give a shorter length, in Å")
    near = find_neighbours(structure, longest + 1e-4, ends[0])
    chosen = _joins(near, ends) & (near.distances > shortest - 1e-4)
    if not chosen.any():
        nearest = _shortest_distances(structure, ends).min() * BOHR
        cause = f"no such atoms are {lengths[0]:g} to {lengths[1]:g} Å apart"
        raise InputError("length", cause, f"Widen the range: the nearest are {nearest:.4f} Å apart")
    return near.where(chosen)


def _find_direct_neighbours(structure: Structure) -> Neighbours:
    """Return the default bonds, in both directions: near pairs with no atom between them. No atomic radii are needed.

    A third atom stands between two others if it is nearer to both than they are to each other, and sees them at an
    angle of more than 80°.
    """
    atoms = np.arange(len(structure.kinds))
    shortest = _shortest_distances(structure, (atoms, atoms))
    near = find_neighbours(structure, STRETCH * shortest.max())
    distances = near.distances
    direct = distances <= STRETCH * (shortest[near.first] + shortest[near.second]) / 2
    starts = np.searchsorted(near.first, np.arange(len(atoms) + 1))
    for start, stop in pairwise(starts):  # the neighbours of one atom
        bonds = start + np.flatnonzero(direct[start:stop])
        # From each neighbour, taken as the third atom, to the two ends of each bond: [third, 3] and [bond, third, 3].
        to_first = -near.vectors[start:stop]
        to_second = near.vectors[bonds, None] + to_first
        from_first = distances[start:stop]
        from_second = np.linalg.norm(to_second, axis=2)
        is_nearer = np.maximum(from_first, from_second) < distances[bonds, None] - SAME_DISTANCE
        is_wide = np.sum(to_first * to_second, axis=2) < BLOCKING * from_first * from_second
        direct[bonds] = ~(is_nearer & is_wide).any(axis=1)
    return near.where(direct)


def _find_nearest(structure: Structure, ends: Ends, direct: Neighbours) -> Neighbours:
    """Return the bonds between the two sets of atoms `ends`, when the user gave no length.

    They are taken from `direct`, the near pairs with no atom between them. If none of those joins the two sets, they
    are the pairs up to FIRST_SHELL times the shortest distance between the sets.
    """
    if _joins(direct, ends).any():
        return direct.where(_joins(direct, ends))
    near = find_neighbours(structure, FIRST_SHELL * _shortest_distances(structure, ends).min(), ends[0])
    return near.where(_joins(near, ends))


def _joins(bonds: Neighbours, ends: Ends) -> Boolean:
    """Return which bonds [bond] lead from the first set of atoms to the second."""
    return np.isin(bonds.first, ends[0]) & np.isin(bonds.second, ends[1])


def _shortest_distances(structure: Structure, ends: Ends) -> Real:
    """Return the distance in bohr from each atom of the first set to the nearest other of the second, in any cell."""
    first, second = ends
    shortest = np.full(len(structure.kinds), np.inf)
    cutoff = 6.0  # bohr. It grows until every atom has found a neighbour
    while np.isinf(shortest[first]).any():
        near = find_neighbours(structure, cutoff, first[np.isinf(shortest[first])])
        near = near.where(np.isin(near.second, second))
        np.minimum.at(shortest, near.first, near.distances)
        cutoff *= 1.5
    return shortest[first]


def _list_as_lobster(structure: Structure, parts: list[Neighbours]) -> Neighbours:
    """Return the bonds of several lists, short ones first.

    Each is listed once, from the earlier atom. A bond of an atom to its own image is listed for both T and -T.
    """
    # A row is the first atom, the second atom, and the second's cell T. Reversing a bond swaps the atoms and negates T.
    forward = np.concatenate([as_rows(part) for part in parts])
    backward = np.column_stack([forward[:, 1], forward[:, 0], -forward[:, 2:]])
    rows = np.concatenate([forward, backward])
    rows = np.unique(rows[rows[:, 0] <= rows[:, 1]], axis=0)
    first, second = rows[:, :2].T
    cells = rows[:, 2:]
    positions = structure.fractional
    bonds = Neighbours(first, second, cells, (positions[second] + cells - positions[first]) @ structure.cell)
    return bonds.where(np.argsort(bonds.distances.round(3), kind="stable"))
