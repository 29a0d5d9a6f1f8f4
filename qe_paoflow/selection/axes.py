"""Read the local axes that `axes` gives some atoms, and turn real harmonics to them.

A frame is an array [3, 3] whose rows are the local x, y and z, as cartesian unit vectors.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.harmonics import real_harmonics, textbook_signs
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.selection.atoms import select_atoms
from qe_paoflow.selection.cages import cage_axes, find_cage, find_surroundings, make_frame, normalise
from qe_paoflow.support.arguments import require, selection_text
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.errors import InputError

FROM_NEIGHBOURS = ("neighbours", "neighbors", "auto", "local")
AXES_CURE = "Write axes='Cu: neighbours', or give cartesian directions as in axes='Cu: z=0 0 1 x=1 1 0'"


@dataclass(frozen=True, eq=False)
class LocalAxes:
    """The frame of every atom, and which of its directions the user wrote out."""

    frames: Real  # [atom, 3, 3]
    typed: tuple[str, ...]  # for each atom, such as "z" or "xz"; empty for the cell's axes and for `neighbours`


def local_axes(axes: Mapping[Any, str] | str | None, structure: Structure) -> Real:
    """Return each atom's local axes [atom, 3, 3] (rows x, y, z), from a text such as "Cu: z=0 0 1 x=1 1 0".

    Atoms that `axes` does not name keep the cell's axes.
    """
    return read_axes(axes, structure).frames


def read_axes(axes: Mapping[Any, str] | str | None, structure: Structure) -> LocalAxes:
    """Return the frames that a text such as "Cu: neighbours; O: z=0 0 1" gives.

    Entries for the same atoms add up, so "Cu: z=0 0 1; Cu: x=1 1 0" is one frame. A later entry for fewer atoms makes
    an exception. An entry that later ones would leave without any atom is refused.
    """
    count = len(structure.kinds)
    frames = np.tile(np.eye(3), (count, 1, 1))
    typed = np.full(count, "", object)
    entries = _join_entries(selection_text("axes", axes, "{'Cu': 'neighbours'}"), structure)
    deciding_entry = np.full(count, -1)
    for index, (atoms, _) in enumerate(entries):
        deciding_entry[atoms] = index
    for index, (_, text) in enumerate(entries):
        atoms = np.flatnonzero(deciding_entry == index)
        if len(atoms) == 0:
            cure = "Remove it, or put the entry for fewer atoms last"
            raise InputError("axes", f"later entries give other axes to all the atoms of '{text}'", cure)
        if text.lower() in FROM_NEIGHBOURS:
            frames[atoms] = _frames_from_neighbours(structure, atoms)
        else:
            directions = _parse_directions(text)
            frames[atoms] = _complete_frame(directions, text)
            typed[atoms] = "".join(sorted(directions))
    return LocalAxes(frames, tuple(typed))


def _join_entries(text: str, structure: Structure) -> list[tuple[Integer, str]]:
    """Return the atoms and the directions of each entry "atoms: directions" of an `axes` text.

    Entries for the same atoms are joined: "Cu: z=0 0 1; Cu: x=1 1 0" gives the Cu atoms and "z=0 0 1 x=1 1 0".
    """
    texts: dict[tuple[int, ...], list[str]] = {}
    for entry in filter(str.strip, text.split(";")):
        names, _, directions = entry.rpartition(":")
        atoms = tuple(select_atoms(names, structure, "axes").tolist())
        texts.setdefault(atoms, []).append(directions.strip())
    return [(np.array(atoms), " ".join(dict.fromkeys(parts))) for atoms, parts in texts.items()]


def _frames_from_neighbours(structure: Structure, atoms: Integer) -> Real:
    """Return the local axes [atom, 3, 3] (rows x, y, z) that each atom's shell of nearest neighbours defines."""
    frames = []
    for atom, surroundings in zip(atoms, find_surroundings(structure, atoms), strict=True):
        cage = find_cage(surroundings)
        frame = cage_axes(cage.vectors)
        if frame is None:
            cause = f"the {len(cage.first)} neighbours of atom {atom + 1} ({structure.label(atom)}) define no axes"
            raise InputError("axes", cause, "Give them by hand, as in 'z=0 0 1 x=1 1 0', or leave the atom out")
        frames.append(frame)
    return np.array(frames)


def _parse_directions(text: str) -> dict[str, Real]:
    """Return the unit vectors of a text such as "z=0 0 1, x=(1, 1, 0)", by the names of their axes."""
    before, *pieces = re.split(r"([xyz])\s*=", re.sub(r"[,()\[\]]", " ", text.lower()))
    require(bool(pieces) and not before.strip(), "axes", text, AXES_CURE)
    directions = {}
    for name, numbers in zip(pieces[::2], pieces[1::2], strict=True):
        if name in directions:
            raise InputError("axes", f"'{text}' gives {name} twice for the same atoms", "Remove one")
        try:
            vector = np.array(numbers.split(), float).reshape(3)
        except ValueError:
            vector = np.zeros(3)
        require(bool(1e-9 < np.linalg.norm(vector) < 1e9), "axes", text, AXES_CURE)
        directions[name] = normalise(vector)
    return directions


def _complete_frame(directions: Mapping[str, Real], text: str) -> Real:
    """Return the right-handed axes [3, 3] (rows x, y, z) that contain one, two or three given directions.

    `directions` maps "x", "y" or "z" to a cartesian unit vector. `text` is what the user wrote, for errors. If only z
    is given, x is as near to the cell's x as it can be. If only x or y is given, z is as near to the cell's z.
    """
    if any(abs(a @ b) > 0.1 for a, b in combinations(directions.values(), 2)):
        raise InputError("axes", f"the directions in '{text}' are not perpendicular", "Correct one of them")
    known = dict(directions)
    if len(known) == 1:
        (given_axis,) = known.values()
        name = "x" if "z" in known else "z"
        cell_axis = np.eye(3)["xyz".index(name)]
        if abs(cell_axis @ given_axis) >= 0.99:  # the cell's axis lies along the given one, so take the cell's y
            cell_axis = np.eye(3)[1]
        known[name] = normalise(cell_axis - (cell_axis @ given_axis) * given_axis)
    z = known["z"] if "z" in known else np.cross(known["x"], known["y"])
    x = known["x"] if "x" in known else np.cross(known["y"], z)
    frame = make_frame(z, x)
    if "y" in known and frame[1] @ known["y"] < 0:
        raise InputError("axes", f"'{text}' is left-handed", "Reverse one direction, or give only two")
    return frame


def harmonics_in(frame: Real, l: int) -> Real:
    """Return the matrix C [m, m'] that gives the real harmonics of a frame F as sums of the cell's.

        Y_m(F r) = Σ_m' C_mm' Y_m'(r)

    The harmonics have the textbook signs, so px is positive along +x. C is fitted at 24 directions, which is exact.
    """
    if np.array_equal(frame, np.eye(3)):
        return np.eye(2 * l + 1)
    directions = normalise(np.sin(np.arange(1, 25)[:, None] * [1.0, 2.3, 3.7] + [0, 1, 2])).T  # [3, 24], of no symmetry
    signs = textbook_signs(l)[:, None]
    in_cell = signs * real_harmonics(l, directions)[l * l :]
    in_frame = signs * real_harmonics(l, frame @ directions)[l * l :]
    return in_frame @ np.linalg.pinv(in_cell)


def orbitals_in_frames(orbitals: Sequence[Orbital], frames: Real, coefficients: Complex) -> Complex:
    """Return coefficients [..., orbital, band] on the harmonics of each atom's frame [atom, 3, 3].

    The orbitals must be whole shells in Wannier90's order and signs, where the two spins of a spinor alternate.
    """
    result = coefficients.copy()
    for start, orbital in enumerate(orbitals):
        if orbital.m == 0 and orbital.l > 0:  # the first orbital of a shell, or of one spin of it
            stride = 1 if orbital.spin is None else 2
            rows = start + stride * np.arange(2 * orbital.l + 1)
            result[..., rows, :] = harmonics_in(frames[orbital.atom], orbital.l) @ coefficients[..., rows, :]
    return result
