"""Turn the text of a selection into its states, as combinations of the orbitals of a run or of a model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qe_paoflow.crystal.geometry import Neighbours
from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.harmonics import LETTERS, NAMES, coupled_states, textbook_signs
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.selection.atoms import select_atoms, select_pair
from qe_paoflow.selection.axes import harmonics_in, read_axes
from qe_paoflow.selection.cages import cubic_axes, find_cage, find_surroundings
from qe_paoflow.selection.candidates import Candidates, has_principal_number
from qe_paoflow.selection.grammar import EVERYTHING, OrbitalWord, Term, parse_selection
from qe_paoflow.selection.hybrids import bond_states, hybrid_states
from qe_paoflow.selection.selected import HOME_CELL, Selection, State
from qe_paoflow.support.arguments import selection_text
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import InputError, notify

COUNTED_TWICE = 1.2  # an eigenvalue of the overlap of one atom's selected states above this gets a warning
Frames = dict[int, Real]  # atom -> [3, 3], the local axes that were used


def select_states(
    text: Mapping[Any, str] | str,
    orbitals: Sequence[Orbital],
    structure: Structure,
    spin: SpinMode,
    axes: Mapping[Any, str] | str | None = None,
    source: str = "select",
    preference: Real | None = None,
) -> Selection:
    """Return the states that a text such as "V: t2g; O: p" names among `orbitals`.

    The orbitals have Wannier90's order and signs. `axes` gives some atoms axes of their own, and `source` is the
    variable or option that errors name. `preference` [orbital] is for choosing a small model's orbitals: of an atom's
    shells with one l, only that with the least preference is then taken, and functions that we added count too.
    """
    text = selection_text(source, text, "{'V': 't2g'}")
    terms = parse_selection(text, structure, source)
    _check_spins(terms, spin, text, source)
    candidates = Candidates(structure, orbitals, read_axes(axes, structure), preference, source)
    frames: Frames = {}
    by_label = {}  # so that an orbital which two terms name is taken once
    for term in terms:
        by_label.update({state.label: state for state in _select_term(term, candidates, frames, text)})
    states = tuple(by_label.values())
    _warn_of_overlaps(states, text)
    channel = terms[0].spin if spin is SpinMode.COLLINEAR else None
    return Selection(text, states, channel, frames)


def named_voids(term: Term, voids: Collection[str], source: str) -> list[str]:
    """Return the voids (named sites between the atoms) that one part of a selection names, such as X in "X: s".

    `voids` are the names that exist. A part that names both voids and atoms is refused.
    """
    words = term.atoms.lower().split()
    named = [name for name in voids if name.lower() in words]
    if named and len(named) < len(set(words)):
        cure = f"Give it a part of its own, as in 'Cu: d; {named[0]}: s'"
        raise InputError(source, f"'{term.atoms}' names the void {named[0]} beside atoms or layers", cure)
    return named


def _check_spins(terms: Sequence[Term], spin: SpinMode, text: str, source: str) -> None:
    """Refuse the words up, down and j where the run's kind of spin gives them no meaning."""
    spins = {term.spin for term in terms}
    cure = "Leave up and down out, or make a selection for each"
    if spin is SpinMode.UNPOLARISED and spins != {None}:
        raise InputError(source, f"the run has no spin: '{text}'", cure)
    if spin is SpinMode.COLLINEAR and len(spins) > 1:
        raise InputError(source, f"the parts of one selection differ in spin: '{text}'", cure)
    if any(term.j for term in terms) and not spin.spinors:
        raise InputError(source, f"'{text}' asks for j, and the run has no spinors", "Leave j out")


def _select_term(term: Term, candidates: Candidates, frames: Frames, text: str) -> list[State]:
    """Return the states that one part of a selection, such as "V: dxy dxz", names, sorted by atom.

    Each orbital word must match something, or the error quotes the whole selection `text`. The local axes that were
    used are entered in `frames`, by atom.
    """
    voids = named_voids(term, candidates.void_shells, candidates.source)
    atoms = np.zeros(0, int) if voids else select_atoms(term.atoms, candidates.structure, candidates.source)
    shells = [start for atom in atoms for start in candidates.atom_shells[atom]]
    shells += [start for name in voids for start in candidates.void_shells[name]]
    words = term.orbitals or _name_whole_shells([candidates.orbitals[start] for start in shells], term.j)

    if candidates.labelled:  # a small model; the word None stands for all its orbitals on these sites
        by_word = [_pick_by_name(term, word, atoms, voids, candidates) for word in term.orbitals or [None]]
    elif term.bonds:
        by_word = [_add_spin(bond_states(pair, candidates), term, candidates) for pair in term.bonds]
    elif voids:
        by_word = [_select_on_voids(term, word, shells, candidates) for word in words]
    else:
        by_word = [_select_on_atoms(term, word, atoms, candidates, frames) for word in words]
    if not by_word or not all(by_word):
        raise candidates.no_match(text, atoms)

    states = [state for group in by_word for state in group]
    if term.bonds or voids:
        return states
    return sorted(states, key=lambda state: state.label.atom)


def _name_whole_shells(orbitals: Sequence[Orbital], j: float | None) -> tuple[OrbitalWord, ...]:
    """Return the words s, p, d or f for each l among these orbitals; if j is given, only for l = j ± 1/2."""
    present = sorted({orbital.l for orbital in orbitals})
    fitting = [l for l in present if j is None or abs(l - j) < 1]
    return tuple(OrbitalWord(LETTERS[l], None, l, tuple(range(2 * l + 1))) for l in fitting if l < len(NAMES))


def _select_on_atoms(
    term: Term, word: OrbitalWord, atoms: Integer, candidates: Candidates, frames: Frames
) -> list[State]:
    """Return the states that one orbital `word` names on these atoms: for "V: dxy", the dxy orbital of each V atom.

    `term` is the part of the selection that has the word, and gives the j or the spin. Atoms without such a shell are
    passed over. The local axes that were used are entered in `frames`, by atom.
    """
    _check_j(term, word, candidates.source)
    atoms = np.array([atom for atom in atoms if candidates.find_shells(atom, word.l, word.n)], int)
    needs_neighbours = len(atoms) > 0 and (word.cubic or word.hybrid)
    surroundings = find_surroundings(candidates.structure, atoms) if needs_neighbours else []

    states = []
    for place, atom in enumerate(atoms.tolist()):
        if word.hybrid:
            hybrids, hybrid_frame = hybrid_states(word, atom, surroundings[place], candidates)
            states += _add_spin(hybrids, term, candidates)
            if hybrid_frame is not None:
                frames[atom] = hybrid_frame
            continue
        frame = candidates.axes.frames[atom]
        if word.cubic:
            frame = _find_cubic_frame(word, atom, surroundings[place], candidates)
        if word.cubic or (word.l > 0 and not np.array_equal(frame, np.eye(3))):
            frames[atom] = frame
        for start in candidates.find_shells(atom, word.l, word.n):
            states += _select_in_shell(term, word, start, frame, candidates)
    return states


def _select_on_voids(term: Term, word: OrbitalWord, shells: list[int], candidates: Candidates) -> list[State]:
    """Return the states that one orbital `word` names on sites between the atoms: for "X: s", s-1, s-2, ... by site.

    `shells` has the index of the first orbital of each shell on those sites. `term` gives the j or the spin.
    """
    _check_j(term, word, candidates.source)
    if word.cubic or word.hybrid or word.n:
        cure = "Use s, p, d, or harmonics such as pz, which refer to the cell's axes"
        raise InputError(candidates.source, f"a void has no {word.text}", cure)
    states = []
    fitting = [start for start in shells if candidates.orbitals[start].l == word.l]
    for number, start in enumerate(fitting, 1):
        for state in _select_in_shell(term, word, start, np.eye(3), candidates):
            states.append(replace(state, label=replace(state.label, label=f"{state.label.label}-{number}")))
    return states


def _check_j(term: Term, word: OrbitalWord, source: str) -> None:
    """Refuse a j that does not fit the orbital word: "d j=5/2" is good, but "dxy j=5/2" and "p j=5/2" are not."""
    if term.j and (not word.whole_shell or abs(term.j - word.l) > 1):
        cure = "Give j = l - 1/2 or l + 1/2 with a whole shell, as in 'd j=5/2'"
        raise InputError(source, f"{word.text} has no j={term.j}", cure)


def _select_in_shell(term: Term, word: OrbitalWord, start: int, frame: Real, candidates: Candidates) -> list[State]:
    """Return the states that `word` names in the shell whose first orbital has the index `start`.

    They are the states |l j m_j⟩ if `term` gives a j, and else the word's real harmonics in the axes `frame` [3, 3].
    """
    first = candidates.orbitals[start]
    members = candidates.shell_orbitals(start)
    if term.j:
        return _couple_to_j(first, members, term.j)
    harmonics = harmonics_in(frame, word.l)
    states = [
        State(replace(first, m=m, label=LETTERS[word.l] + NAMES[word.l][m]), members, harmonics[m], HOME_CELL)
        for m in word.ms
    ]
    return _add_spin(states, term, candidates)


def _find_cubic_frame(word: OrbitalWord, atom: int, surroundings: Neighbours, candidates: Candidates) -> Real:
    """Return the axes of the atom's octahedron or tetrahedron, to which t2g and eg refer.

    If `axes` gave the atom a frame that lies nearly along them, that frame says which is x, which y and which z.
    """
    cage = find_cage(surroundings)
    frame = cubic_axes(cage.vectors)
    if frame is None:
        cause = (
            f"{word.text} needs an octahedron or a tetrahedron, and the {len(cage.first)} neighbours of atom "
            f"{atom + 1} ({candidates.structure.label(atom)}) make neither"
        )
        cure = "Name the orbitals, as in 'dz2 dxy dx2-y2', and turn them with `axes`"
        raise InputError(candidates.source, cause, cure)
    user_frame = candidates.axes.frames[atom]
    permutation = np.rint(user_frame @ frame.T)
    if not np.array_equal(user_frame, np.eye(3)) and np.allclose(permutation @ permutation.T, np.eye(3)):
        return permutation @ frame
    return frame


def _couple_to_j(first: Orbital, members: Integer, j: float) -> list[State]:
    """Return the states |l j m_j⟩ of a shell, with m_j about the cell's z.

    `first` labels the shell's first orbital. `members` are the indices of its orbitals of spin up, and each orbital of
    spin down has the next index.
    """
    spinors = coupled_states(first.l, j) * textbook_signs(first.l)[:, None]  # [spin, harmonic, m_j]
    orbitals = np.concatenate([members, members + 1])
    states = []
    for index, amplitudes in enumerate(spinors.reshape(len(orbitals), -1).conj().T):
        m_j = index - j
        label = replace(first, m=None, spin=None, j=j, m_j=m_j, label=f"{LETTERS[first.l]} j={j} m_j={m_j}")
        states.append(State(label, orbitals, amplitudes, HOME_CELL))
    return states


def _add_spin(states: list[State], term: Term, candidates: Candidates) -> list[State]:
    """Return, for spinors, each state with spin up and then spin down along z, or only with the spin that `term` names.

    `states` are made of the orbitals of spin up, and each orbital of spin down has the next index. Without spinors the
    states are returned as they are.
    """
    if candidates.components == 1:
        return states
    spins = (0, 1) if term.spin is None else (term.spin,)
    return [
        replace(state, label=replace(state.label, spin=0.5 - spin), orbitals=state.orbitals + spin)
        for state in states
        for spin in spins
    ]


def _pick_by_name(
    term: Term, word: OrbitalWord | None, atoms: Integer, voids: list[str], candidates: Candidates
) -> list[State]:
    """Return the orbitals of a small model that `word` names: for "V: dxy", those called dxy on the V atoms.

    `term` is that part of the selection, and `atoms` and `voids` (sites between the atoms) are the sites that it names.
    If `word` is None, every orbital on those sites is taken. A small model's orbitals are combinations already, with
    axes of their own, so each is taken as it is.
    """
    structure = candidates.structure
    pairs = [select_pair(pair, structure, candidates.source) for pair in term.bonds]
    everywhere = not term.bonds and term.atoms.lower() in ("", *EVERYTHING)

    def is_on_site(orbital: Orbital) -> bool:
        """Return whether the orbital lies on a selected atom, void or bond. A bond also counts for its two atoms."""
        if orbital.species not in structure.species:
            return everywhere or orbital.species in voids
        if orbital.kind != "bond":
            return not term.bonds and orbital.atom in atoms
        a, b = (int(number) - 1 for number in orbital.label.split("-")[1:3])  # from a name such as bond-1-2-4
        if term.bonds:
            return any((a in first and b in second) or (b in first and a in second) for first, second in pairs)
        return a in atoms or b in atoms

    def has_spin(orbital: Orbital) -> bool:
        """Return whether the orbital has the j and the spin that the term asks for."""
        if term.spin is not None and candidates.components == 2:
            return orbital.spin == 0.5 - term.spin
        return term.j in (None, orbital.j)

    return [
        State(orbital, np.array([index]), np.ones(1), HOME_CELL)
        for index, orbital in enumerate(candidates.orbitals)
        if is_on_site(orbital) and has_spin(orbital) and (word is None or _is_called(orbital, word))
    ]


def _is_called(orbital: Orbital, word: OrbitalWord) -> bool:
    """Return whether an orbital of a small model is one of those that a word names."""
    if word.hybrid:
        return orbital.kind == word.hybrid
    if orbital.kind != LETTERS[word.l] or (word.n and not has_principal_number(orbital, word.n)):
        return False
    return word.whole_shell or orbital.m in word.ms


def _warn_of_overlaps(states: Sequence[State], text: str) -> None:
    """Warn if the states on one atom are far from orthogonal, as in "sp3 s", since their weights then overcount."""
    by_atom: dict[int, list[State]] = {}
    for state in states:
        if state.label.kind != "bond":
            by_atom.setdefault(state.label.atom, []).append(state)
    for atom, atom_states in by_atom.items():
        used = np.unique(np.concatenate([state.orbitals for state in atom_states]))
        rows = np.zeros((len(atom_states), len(used)), complex)
        for row, state in zip(rows, atom_states, strict=True):
            row[np.searchsorted(used, state.orbitals)] = state.amplitudes
        if np.linalg.eigvalsh(rows @ rows.conj().T)[-1] > COUNTED_TWICE:
            cause = f"The orbitals of '{text}' overlap on atom {atom + 1}, so part of their weight is counted twice"
            notify(cause, "Name each orbital once, and all in the same axes")
            return
