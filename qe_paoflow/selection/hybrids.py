"""Hybrids that point at an atom's neighbours, and the bonds that two of them make."""

from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.geometry import Neighbours, neighbours
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.selection.atoms import select_pair
from qe_paoflow.selection.cages import around, first_shell, frame_from, unit
from qe_paoflow.selection.grammar import HYBRIDS, OrbitalWord
from qe_paoflow.selection.selected import NO_CELL, Choices, State
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR

SAME_BOND = 1.12  # a bond up to this times the shortest of its kind is one of the shortest, in a strained cell too


def hybrid_directions(near: Neighbours, count: int) -> Real | None:
    """[count, 3]: to the nearest neighbours, then to lone pairs. None if more than `count` are equally near."""
    cage = first_shell(near)
    if len(cage.first) > count and cage.distances[count] < 1.03 * cage.distances[count - 1]:
        return None
    # A hydrogen makes the first gap wide, but the bonds to heavier atoms count too.
    bonded = max(len(cage.first), np.count_nonzero(near.distances < min(1.65 / BOHR, 1.6 * near.distances[:1].sum())))
    n = unit(near.vectors[: min(bonded, count)])
    if len(n) == count or not len(n):
        return n if len(n) else None
    back, missing = -n.sum(axis=0), count - len(n)
    if np.linalg.norm(back) < 0.1:
        return None
    if missing == 1:
        return np.vstack([n, unit(back)])
    # The lone pairs lie on a cone about `back`, at the ideal angle cos θ = -1/(count - 1) from each other.
    side = np.cross(*n) if len(n) == 2 else np.eye(3)[np.abs(n[0]).argmin()]
    cosine = np.sqrt((count - missing) / (missing * (count - 1)))
    turns = 2 * np.pi * np.arange(missing) / missing
    cone = np.column_stack([np.cos(turns), np.sin(turns)]) * np.sqrt(1 - cosine**2)
    return np.vstack([n, np.column_stack([cone, np.full(missing, cosine)]) @ frame_from(back, side)])


def hybrids(directions: Real, count: int) -> Real:
    """[hybrid, 4] on s, pz, px and py: (s + √(count - 1) n·p) / √count for directions n [hybrid, 3]."""
    rows = np.column_stack([np.ones(len(directions)), np.sqrt(count - 1) * directions[:, [2, 0, 1]]]) / np.sqrt(count)
    u, s, v = np.linalg.svd(rows, full_matrices=False)
    return u @ v if len(rows) <= 4 and s.min() > 0.1 else rows  # Löwdin's orthonormal set, if there is one


def shortest_bonds(structure: Structure, first: Integer, second: Integer) -> Neighbours:
    """The shortest bonds from any of `first` to any of `second`, each once."""
    for cutoff in np.array([4.0, 8.0, 16.0]) / BOHR:
        pairs = neighbours(structure, cutoff, first)
        pairs = pairs.where(np.isin(pairs.second, second))
        if len(pairs.first) and pairs.distances.min() * SAME_BOND < cutoff:
            break
    pairs = pairs.where(pairs.distances < SAME_BOND * pairs.distances.min(initial=np.inf))
    twice = np.isin(pairs.first, second) & np.isin(pairs.second, first)
    forward = np.where(pairs.first == pairs.second, pairs.cells @ [1e4, 1e2, 1] > 0, pairs.first < pairs.second)
    return pairs.where(forward | ~twice)


def hybrid_states(word: OrbitalWord, atom: int, near: Neighbours, choices: Choices) -> list[State]:
    members, count = choices.valence_sp(atom, word.n), HYBRIDS[word.hybrid]
    if len(members) < 4:
        return []
    if (directions := hybrid_directions(near, count)) is None:
        cause = f"the {len(first_shell(near).first)} neighbours of atom {atom + 1} ({choices.structure.label(atom)})"
        raise InputError(choices.source, f"{cause} give {word.hybrid} no directions", "Use another hybrid, or 's p'")
    label = replace(
        choices.orbitals[members[1]], m=None, shell="+".join(choices.orbitals[i].shell for i in members[:2])
    )
    return [
        State(replace(label, label=f"{word.hybrid}-{index}"), members, row, NO_CELL[None])
        for index, row in enumerate(hybrids(directions, count), 1)
    ]


def bond_states(pair: str, choices: Choices) -> list[State]:
    """(h_A + h_B)/√2 for each shortest bond, from the two hybrids that point at each other. Hydrogen gives its s."""
    structure, states = choices.structure, list[State]()
    bonds = shortest_bonds(structure, *select_pair(pair, structure, choices.source))
    atoms = np.unique([bonds.first, bonds.second])
    nearby = dict(zip(atoms.tolist(), around(structure, atoms), strict=True))

    def half(atom: int, vector: Real) -> tuple[Integer, Real]:
        members, cage = choices.valence_sp(atom, None), unit(first_shell(nearby[atom]).vectors)
        if len(members) < 4:
            if len(members) not in (1, 3):
                raise choices.nothing(f"bonds: {pair}", np.array([atom]))
            return members, np.ones(1) if len(members) == 1 else unit(vector)[[2, 0, 1]]
        along = cage @ unit(vector)
        if along.max() < 0.999:  # a bond that is longer than those of the cage
            cage, along = np.vstack([cage, unit(vector)]), np.append(along, 1)
        return members, hybrids(cage, min(max(len(cage), 2), 4))[along.argmax()]

    for a, b, cell, vector in zip(bonds.first.tolist(), bonds.second.tolist(), bonds.cells, bonds.vectors, strict=True):
        (near, here), (far, there) = half(a, vector), half(b, -vector)
        name = f"bond-{a + 1}-{b + 1}-{1 + sum(s.label.label.startswith(f'bond-{a + 1}-{b + 1}-') for s in states)}"
        shell = f"{structure.label(a)}-{structure.label(b)}"
        label = replace(choices.orbitals[near[0]], shell=shell, m=None, offset=tuple((vector / 2).tolist()), label=name)
        cells = np.repeat([NO_CELL, cell], [len(near), len(far)], axis=0)
        states.append(State(label, np.append(near, far), np.append(here, there) / np.sqrt(2), cells))
    return states
