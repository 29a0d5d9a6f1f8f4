"""Which pairs of atoms are bonds, and which of them a k-grid can tell apart."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise, product

import numpy as np

from qe_paoflow.building.fourier import SAME_DISTANCE
from qe_paoflow.crystal.geometry import Neighbours, neighbours, reduced
from qe_paoflow.crystal.run import Grid
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.selection.atoms import select_atoms, select_pair
from qe_paoflow.support.arrays import Boolean, Integer, Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.limits import require_at_most
from qe_paoflow.support.units import BOHR

STRETCH = 1.9  # the longest default bond, over the mean of its two atoms' shortest distances
BLOCKING = np.cos(np.radians(80))  # an atom that sees the two ends at a wider angle stands between them
MOST_PAIRS = 10**6
SHELL = 1.15  # the longest bond of a named pair that has no default one, over the shortest


def shortest_distances(structure: Structure, first: Integer, second: Integer) -> Real:
    """[first], bohr, from each of these atoms to the nearest of the atoms `second` in any cell, other than itself."""
    shortest, cutoff = np.full(len(structure.kinds), np.inf), 6.0
    while len(left := first[np.isinf(shortest[first])]):
        near = neighbours(structure, cutoff, left)
        near = near.where(np.isin(near.second, second))
        np.minimum.at(shortest, near.first, near.distances)
        cutoff *= 1.5
    return shortest[first]


def direct_neighbours(structure: Structure) -> Neighbours:
    """The default bonds, in both directions: near pairs with no atom between them. No atomic radii are needed."""
    atoms = np.arange(len(structure.kinds))
    shortest = shortest_distances(structure, atoms, atoms)
    near = neighbours(structure, STRETCH * shortest.max())
    direct = near.distances <= STRETCH * (shortest[near.first] + shortest[near.second]) / 2
    starts = np.searchsorted(near.first, np.arange(len(atoms) + 1))
    for start, stop in pairwise(starts):
        ends = start + np.flatnonzero(direct[start:stop])
        to_first = -near.vectors[start:stop]  # from each third atom
        to_second = near.vectors[ends, None] + to_first
        lengths = np.linalg.norm(to_first, axis=1) * np.linalg.norm(to_second, axis=2)
        inside = near.distances[start:stop] < near.distances[ends, None] - SAME_DISTANCE
        inside &= np.linalg.norm(to_second, axis=2) < near.distances[ends, None] - SAME_DISTANCE
        direct[ends] = ~(inside & (np.sum(to_first * to_second, axis=2) < BLOCKING * lengths)).any(axis=1)
    return near.where(direct)


def joining(bonds: Neighbours, first: Integer, second: Integer) -> Boolean:
    """[bond], those from one of the atoms `first` to one of `second`."""
    return np.isin(bonds.first, first) & np.isin(bonds.second, second)


def nearest_between(structure: Structure, first: Integer, second: Integer, direct: Neighbours) -> Neighbours:
    """The default bonds between two sets of atoms, or if there are none, the shortest pairs."""
    if (chosen := joining(direct, first, second)).any():
        return direct.where(chosen)
    near = neighbours(structure, SHELL * shortest_distances(structure, first, second).min(), first)
    return near.where(joining(near, first, second))


def listed_once(structure: Structure, parts: list[Neighbours]) -> Neighbours:
    """LOBSTER's list: the lower atom first, and an atom with its own image for both T and -T. Short bonds lead."""
    rows = np.concatenate([np.column_stack([part.first, part.second, part.cells]) for part in parts])
    rows = np.concatenate([rows, np.column_stack([rows[:, 1], rows[:, 0], -rows[:, 2:]])])
    rows = np.unique(rows[rows[:, 0] <= rows[:, 1]], axis=0)
    first, second, cells, x = rows[:, 0], rows[:, 1], rows[:, 2:], structure.fractional
    bonds = Neighbours(first, second, cells, (x[second] + cells - x[first]) @ structure.cell)
    return bonds.where(np.argsort(bonds.distances.round(3), kind="stable"))


def grid_shares(structure: Structure, bonds: Neighbours, grid: Grid) -> Real:
    """[bond]. A grid gives one sum for all the bonds that differ by a vector of its supercell.

    That sum belongs to the shortest of them. So the share is 1, 1/n if n are equally short, and 0 for a longer one.
    """
    supercell = reduced(np.diag(grid.shape), structure.cell) @ structure.cell
    wrapped = bonds.vectors - np.rint(bonds.vectors @ np.linalg.inv(supercell)) @ supercell
    steps = np.array(list(product(range(-2, 3), repeat=3))) @ supercell
    squares = np.sum(wrapped**2, axis=1)[:, None] + 2 * wrapped @ steps.T + np.sum(steps**2, axis=1)
    longer = np.sqrt(np.abs(squares)) - bonds.distances[:, None]
    return (longer.min(axis=1) > -SAME_DISTANCE) / np.sum(longer < SAME_DISTANCE, axis=1).clip(1)


def named_ends(pairs: Sequence[str], structure: Structure) -> Iterator[tuple[Integer, Integer]]:
    """The atoms at the two ends of each pair: A-B, or with blanks around the dash any two choices of atoms."""
    for entry in (entry for text in pairs for entry in re.split("[;,]", re.sub(r"(?i)\bbonds?\s*:", "", text))):
        if ":" in entry:
            cure = "Name atoms only, and ask for the pairs of orbitals with `orbitals` (--orbitals)"
            raise InputError("pairs", f"'{entry.strip()}' names orbitals", cure)
        if len(sides := re.split(r"\s+-\s+", entry.strip())) == 2:
            yield select_atoms(sides[0], structure, "pairs"), select_atoms(sides[1], structure, "pairs")
        else:
            yield from (select_pair(word, structure, "pairs") for word in re.sub(r"\s*-\s*", "-", entry).split())


def chosen_pairs(structure: Structure, pairs: Sequence[str], lengths: tuple[float, float] | None) -> Neighbours:
    """The bonds of these pairs, or of any, whose lengths are in this range in Å. Without one, the default bonds."""
    ends = list(named_ends(pairs, structure))
    if lengths is None:
        direct = direct_neighbours(structure)
        return listed_once(structure, [nearest_between(structure, *two, direct) for two in ends] or [direct])
    atoms, (shortest, longest) = np.arange(len(structure.kinds)), np.array(lengths) / BOHR
    parts = []
    for first, second in ends or [(atoms, atoms)]:
        count = len(first) * len(atoms) * 4.2 * longest**3 / structure.volume
        require_at_most(count, MOST_PAIRS, "pairs of atoms", "length", "Give a shorter length, in Å")
        near = neighbours(structure, longest + 1e-4, first)
        parts.append(near.where(joining(near, first, second) & (near.distances > shortest - 1e-4)))
        if not len(parts[-1].first):
            nearest = shortest_distances(structure, first, second).min() * BOHR
            cause = f"no such atoms are {lengths[0]:g} to {lengths[1]:g} Å apart"
            raise InputError("length", cause, f"Widen the range: the nearest are {nearest:.4f} Å apart")
    return listed_once(structure, parts)
