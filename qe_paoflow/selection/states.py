"""From a selection to its states, as combinations of the orbitals of projections or of a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qe_paoflow.crystal.geometry import Neighbours
from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.harmonics import LETTERS, NAMES, coupled_states, textbook_signs
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.selection.atoms import select_atoms, select_pair
from qe_paoflow.selection.axes import harmonics_in, local_axes
from qe_paoflow.selection.cages import around, cubic_axes, first_shell
from qe_paoflow.selection.grammar import OrbitalWord, Term, orbital_word, parse_selection
from qe_paoflow.selection.hybrids import bond_states, hybrid_states
from qe_paoflow.selection.selected import NO_CELL, Choices, Selection, State
from qe_paoflow.support.arguments import selection_text
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import InputError


def select_states(
    text: Mapping[Any, str] | str,
    orbitals: Sequence[Orbital],
    structure: Structure,
    spin: SpinMode,
    axes: Mapping[Any, str] | str | None = None,
    source: str = "select",
    preference: Real | None = None,
) -> Selection:
    """The states that `text` names among `orbitals`, which have Wannier90's order and signs.

    Functions that we added to a basis are no atomic character, and count only with a `preference`: see Choices.
    A small model's orbitals have their axes already, and go by their names. `source` names the setting in errors.
    """
    text = selection_text(source, text, "{'V': 't2g'}")
    terms, shells = (
        parse_selection(text, structure, source),
        {atom: list[int]() for atom in range(len(structure.kinds))},
    )
    for index, o in enumerate(orbitals):
        atomic = o.species in structure.species and (o.shell[:1] not in tuple(LETTERS) or preference is not None)
        if o.label or (atomic and o.m == 0 and o.spin != -0.5):
            shells[o.atom].append(index)
    choices = Choices(structure, orbitals, shells, local_axes(axes, structure), preference, source)
    spins, frames = {term.spin for term in terms}, dict[int, Real]()
    if spins != {None} and (spin is SpinMode.UNPOLARISED or (spin is SpinMode.COLLINEAR and len(spins) > 1)):
        cause = "the run has no spin" if spin is SpinMode.UNPOLARISED else "the parts of one selection differ in spin"
        raise InputError(source, f"{cause}: '{text}'", "Leave up and down out, or make a selection for each")
    if any(term.j for term in terms) and not spin.spinors:
        raise InputError(source, f"'{text}' asks for j, and the run has no spinors", "Leave j out")
    states = [state for term in terms for state in term_states(term, choices, frames, text)]
    distinct = tuple({state.label: state for state in states}.values())
    return Selection(text, distinct, terms[0].spin if spin is SpinMode.COLLINEAR else None, frames)


def term_states(term: Term, choices: Choices, frames: dict[int, Real], text: str) -> list[State]:
    atoms = select_atoms(term.atoms, choices.structure, choices.source)
    if choices.orbitals[0].label:
        groups = [named_states(term, word, atoms, choices) for word in term.orbitals or [None]]
    elif term.bonds:
        groups = [with_spin(bond_states(pair, choices), term, choices) for pair in term.bonds]
    else:
        present = sorted({choices.orbitals[i].l for atom in atoms for i in choices.shells[atom]})
        whole = [w for l in present if (w := orbital_word(LETTERS[l])) and abs(l - (term.j or l)) < 1]
        groups = [word_states(term, word, atoms, choices, frames) for word in term.orbitals or whole]
    if not groups or not all(groups):
        raise choices.nothing(text, atoms)
    return sorted((state for group in groups for state in group), key=lambda state: state.label.atom * (not term.bonds))


def named_states(term: Term, word: OrbitalWord | None, atoms: Integer, choices: Choices) -> list[State]:
    """Among the orbitals of a small model."""
    pairs = [select_pair(pair, choices.structure, choices.source) for pair in term.bonds]

    def matches(o: Orbital) -> bool:
        ends = [int(n) - 1 for n in o.label.split("-")[1:3]] if o.kind == "bond" else [o.atom]
        joins = (
            any(a in first and b in second for first, second in pairs for a, b in (ends, ends[::-1]))
            if ends[1:]
            else False
        )
        if (not joins if term.bonds else not np.isin(ends, atoms).any()) or term.j not in (None, o.j):
            return False
        if term.spin is not None and choices.components == 2 and o.spin != 0.5 - term.spin:
            return False
        if word is None or word.hybrid:
            return word is None or o.kind == word.hybrid
        in_shell = o.kind == LETTERS[word.l] and (not word.n or o.shell[0] == str(word.n))
        return in_shell and (o.m in word.ms or len(word.ms) == 2 * word.l + 1)

    return [State(o, np.array([i]), np.ones(1), NO_CELL[None]) for i, o in enumerate(choices.orbitals) if matches(o)]


def word_states(
    term: Term, word: OrbitalWord, atoms: Integer, choices: Choices, frames: dict[int, Real]
) -> list[State]:
    """The states of one orbital word on each of the atoms that has such a shell."""
    atoms, states = np.array([a for a in atoms if choices.matching(a, word.l, word.n)], int), []
    if term.j and (len(word.ms) < 2 * word.l + 1 or abs(term.j - word.l) > 1):
        cure = "Give j = l - 1/2 or l + 1/2 with a whole shell, as in 'd j=5/2'"
        raise InputError(choices.source, f"{word.text} has no j={term.j}", cure)
    local = (word.cubic or word.hybrid) and len(atoms)
    for atom, near in zip(
        atoms.tolist(), around(choices.structure, atoms) if local else [None] * len(atoms), strict=True
    ):
        if near is not None and word.hybrid:
            states += hybrid_states(word, atom, near, choices)
            continue
        frame = choices.frames[atom] if near is None else cage_frame(word, atom, near, choices)
        if near is not None or (word.l and not np.array_equal(frame, np.eye(3))):
            frames[atom] = frame
        for start in choices.matching(atom, word.l, word.n):
            first, members, rows = choices.orbitals[start], choices.members(start), harmonics_in(frame, word.l)
            if term.j:
                states += j_states(first, members, term.j)
            else:
                labels = [replace(first, m=m, label=LETTERS[word.l] + NAMES[word.l][m]) for m in word.ms]
                states += [State(o, members, rows[m], NO_CELL[None]) for o, m in zip(labels, word.ms, strict=True)]
    return states if term.j else with_spin(states, term, choices)


def cage_frame(word: OrbitalWord, atom: int, near: Neighbours, choices: Choices) -> Real:
    """The axes of the atom's own octahedron or tetrahedron, named as its `axes` are if those lie along them."""
    cage = first_shell(near)
    if (frame := cubic_axes(cage.vectors)) is None:
        cause = f"{word.text} needs an octahedron or a tetrahedron, and the {len(cage.first)} neighbours of atom "
        cause += f"{atom + 1} ({choices.structure.label(atom)}) make neither"
        raise InputError(choices.source, cause, "Name the orbitals, as in 'dz2 dxy dx2-y2', and turn them with `axes`")
    nearest = np.rint(choices.frames[atom] @ frame.T)
    by_hand = not np.array_equal(choices.frames[atom], np.eye(3))
    return nearest @ frame if by_hand and np.allclose(nearest @ nearest.T, np.eye(3)) else frame


def j_states(first: Orbital, members: Integer, j: float) -> list[State]:
    """|l j m_j⟩ about the cell's z axis."""
    spinors = coupled_states(first.l, j) * textbook_signs(first.l)[:, None]
    orbitals, name = np.concatenate([members, members + 1]), f"{LETTERS[first.l]} j={j} m_j="
    return [
        State(replace(first, m=None, spin=None, j=j, m_j=i - j, label=f"{name}{i - j}"), orbitals, row, NO_CELL[None])
        for i, row in enumerate(spinors.reshape(len(orbitals), -1).conj().T)
    ]


def with_spin(states: list[State], term: Term, choices: Choices) -> list[State]:
    """For spinors, each function with spin up and then with spin down along z, or with the spin that is asked for."""
    if choices.components == 1:
        return states
    spins = (0, 1) if term.spin is None else (term.spin,)
    return [replace(s, label=replace(s.label, spin=0.5 - n), orbitals=s.orbitals + n) for s in states for n in spins]
