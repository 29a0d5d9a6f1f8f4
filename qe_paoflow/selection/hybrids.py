"""Make the sp, sp2 and sp3 hybrids of an atom, and the bonding orbital that two hybrids make."""

from collections import Counter
from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.geometry import Neighbours, find_neighbours
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.selection.atoms import select_pair
from qe_paoflow.selection.cages import find_cage, find_surroundings, make_frame, normalise
from qe_paoflow.selection.candidates import Candidates
from qe_paoflow.selection.grammar import HYBRIDS, OrbitalWord
from qe_paoflow.selection.selected import HOME_CELL, State
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.units import BOHR

SAME_BOND = 1.12  # a bond up to this times the shortest of its kind is one of the shortest, in a strained cell too
COVALENT = 1.65 / BOHR  # bohr: a neighbour this near is bonded, even if a hydrogen is much nearer
P_ORDER = [2, 0, 1]  # a p shell holds pz, px, py
# The directions of hybrids in an atom's own axes, in the order of Wannier90's projections.
IDEAL_DIRECTIONS = {
    "sp": np.array([[1.0, 0, 0], [-1, 0, 0]]),
    "sp2": np.array([[-1, np.sqrt(3), 0], [-1, -np.sqrt(3), 0], [2, 0, 0]]) / 2,
    "sp3": np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3),
}


def hybrid_states(
    word: OrbitalWord, atom: int, surroundings: Neighbours, candidates: Candidates
) -> tuple[list[State], Real | None]:
    """Return the hybrids that `word` (sp, sp2 or sp3) names on one atom, and the local axes [3, 3] that they follow.

    The axes are None if the hybrids point at the atom's neighbours, `surroundings`, instead. An atom without both an s
    and a p shell has no hybrids.
    """
    members = candidates.valence_sp(atom, word.n)
    if len(members) < 4:
        return [], None
    directions, frame = _choose_directions(
        word.hybrid, surroundings, candidates.axes.frames[atom], candidates.axes.typed[atom]
    )
    s_orbital = candidates.orbitals[members[0]]
    p_orbital = candidates.orbitals[members[1]]
    label = replace(p_orbital, m=None, shell=f"{s_orbital.shell}+{p_orbital.shell}")
    states = [
        State(replace(label, label=f"{word.hybrid}-{number}"), members, amplitudes, HOME_CELL)
        for number, amplitudes in enumerate(_mix_s_and_p(directions, HYBRIDS[word.hybrid]), 1)
    ]
    return states, frame


def _choose_directions(name: str, surroundings: Neighbours, frame: Real, typed: str) -> tuple[Real, Real | None]:
    """Return the directions [hybrid, 3] of an atom's sp, sp2 or sp3 hybrids (`name`), and the axes that they follow.

    `frame` [3, 3] has the atom's local axes, and `typed` names those that the user wrote out, such as "z" or "xz". If
    there are any, the hybrids follow the frame. If not, they point at the neighbours, and the axes returned are None.
    Where the neighbours give no directions, as in an fcc metal, the frame is used after all.
    """
    if name == "sp" and len(typed) == 1:
        axis = frame["xyz".index(typed)]
        return np.array([axis, -axis]), frame
    to_neighbours = _point_at_neighbours(surroundings, HYBRIDS[name])
    if to_neighbours is not None:
        # z alone gives only the plane of sp2 hybrids. Neighbours that lie in it give the rest.
        in_given_plane = name == "sp2" and typed == "z" and np.abs(to_neighbours @ frame[2]).max() < 0.5
        if not typed or in_given_plane:
            return to_neighbours, None
    return IDEAL_DIRECTIONS[name] @ frame, frame


def _point_at_neighbours(surroundings: Neighbours, count: int) -> Real | None:
    """Return `count` directions [hybrid, 3]: to the bonded neighbours, and then to the lone pairs.

    Return None if the neighbours do not settle them, as when more than `count` are equally near.
    """
    nearest_distances = find_cage(surroundings).distances
    if len(nearest_distances) == 0 or (
        len(nearest_distances) > count and nearest_distances[count] < 1.03 * nearest_distances[count - 1]
    ):
        return None
    # Bonded are the nearest shell, and any neighbour within a covalent bond's length and 1.6 times the nearest's.
    covalent = np.count_nonzero(surroundings.distances < min(COVALENT, 1.6 * nearest_distances[0]))
    bonds = normalise(surroundings.vectors[: min(max(len(nearest_distances), covalent), count)])
    lone_pairs = count - len(bonds)
    if lone_pairs == 0:
        return bonds
    away = -bonds.sum(axis=0)
    if np.linalg.norm(away) < 0.1:  # the bonds cancel, so no side is left for the lone pairs
        return None
    if lone_pairs == 1:
        return np.vstack([bonds, normalise(away)])
    # Several lone pairs lie on a cone about `away`. With this opening they have the ideal angle between them,
    # whose cosine is -1/(count - 1). Two of them lie across the plane of two bonds, as in water.
    cosine = np.sqrt(len(bonds) / (lone_pairs * (count - 1)))
    sine = np.sqrt(1 - cosine**2)
    angles = 2 * np.pi * np.arange(lone_pairs) / lone_pairs
    cone = np.column_stack([sine * np.cos(angles), sine * np.sin(angles), np.full(lone_pairs, cosine)])
    across = np.cross(bonds[0], bonds[1]) if len(bonds) == 2 else np.eye(3)[np.abs(bonds[0]).argmin()]
    return np.vstack([bonds, cone @ make_frame(away, across)])


def _mix_s_and_p(directions: Real, count: int) -> Real:
    """Return the amplitudes [hybrid, 4] on s, pz, px and py of hybrids along the unit vectors n [hybrid, 3].

        h = (s + √(count - 1) n·p) / √count

    `count` is 2 for sp, 3 for sp2 and 4 for sp3. At other than the ideal angles these functions overlap. They are then
    replaced by the nearest orthonormal set (Löwdin's), if there is one.
    """
    amplitudes = np.column_stack([np.ones(len(directions)), np.sqrt(count - 1) * directions[:, P_ORDER]])
    amplitudes /= np.sqrt(count)
    left, singular_values, right = np.linalg.svd(amplitudes, full_matrices=False)
    independent = len(directions) <= 4 and singular_values.min() > 0.1
    return left @ right if independent else amplitudes


def bond_states(pair: str, candidates: Candidates) -> list[State]:
    """Return a bonding orbital (h_A + h_B)/√2 for each of the shortest bonds of a pair such as "Ga-As".

    h_A and h_B are the hybrids of the two atoms that point at each other. The orbital's site is the bond's centre.
    """
    structure = candidates.structure
    bonds = _find_shortest_bonds(structure, *select_pair(pair, structure, candidates.source))
    atoms = np.unique([bonds.first, bonds.second])
    surroundings = dict(zip(atoms.tolist(), find_surroundings(structure, atoms), strict=True))
    for atom in surroundings:
        if len(candidates.valence_sp(atom, None)) == 0:
            raise candidates.no_match(f"bonds: {pair}", np.array([atom]))

    states = []
    bonds_so_far: Counter[tuple[int, int]] = Counter()
    for a, b, cell, vector in zip(bonds.first.tolist(), bonds.second.tolist(), bonds.cells, bonds.vectors, strict=True):
        orbitals_a = candidates.valence_sp(a, None)
        orbitals_b = candidates.valence_sp(b, None)
        hybrid_a = _point_along_bond(len(orbitals_a), surroundings[a], normalise(vector))
        hybrid_b = _point_along_bond(len(orbitals_b), surroundings[b], -normalise(vector))
        bonds_so_far[a, b] += 1
        label = replace(
            candidates.orbitals[orbitals_a[0]],
            shell=f"{structure.label(a)}-{structure.label(b)}",
            m=None,
            offset=tuple((vector / 2).tolist()),
            label=f"bond-{a + 1}-{b + 1}-{bonds_so_far[a, b]}",
        )
        cells = np.repeat([HOME_CELL[0], cell], [len(orbitals_a), len(orbitals_b)], axis=0)
        amplitudes = np.append(hybrid_a, hybrid_b) / np.sqrt(2)
        states.append(State(label, np.append(orbitals_a, orbitals_b), amplitudes, cells))
    return states


def _point_along_bond(size: int, surroundings: Neighbours, direction: Real) -> Real:
    """Return the amplitudes of an atom's hybrid along one bond, on its `size` valence orbitals: s, p, or both."""
    if size == 1:  # s alone, as in hydrogen
        return np.ones(1)
    if size == 3:  # p alone
        return direction[P_ORDER]
    cage = normalise(find_cage(surroundings).vectors)
    if (cage @ direction).max() < 0.999:  # the bond is longer than those of the cage
        cage = np.vstack([cage, direction])
    # Two neighbours give sp hybrids, three sp2, and more sp3.
    hybrids = _mix_s_and_p(cage, min(max(len(cage), 2), 4))
    return hybrids[(cage @ direction).argmax()]


def _find_shortest_bonds(structure: Structure, first: Integer, second: Integer) -> Neighbours:
    """Return the shortest bonds from any of the atoms `first` to any of `second`, each in one direction only."""
    for cutoff in np.array([4.0, 8.0, 16.0]) / BOHR:
        pairs = find_neighbours(structure, cutoff, first)
        pairs = pairs.where(np.isin(pairs.second, second))
        longest = SAME_BOND * pairs.distances.min(initial=np.inf)
        if longest < cutoff:
            break
    pairs = pairs.where(pairs.distances < longest)
    listed_twice = np.isin(pairs.first, second) & np.isin(pairs.second, first)
    # Of A→B and B→A keep the one towards the higher atom number. Of a bond to the atom's own periodic image keep the
    # one whose lattice vector has a positive first non-zero component.
    to_later_cell = pairs.cells @ [1e4, 1e2, 1] > 0
    forward = np.where(pairs.first == pairs.second, to_later_cell, pairs.first < pairs.second)
    return pairs.where(forward | ~listed_twice)
