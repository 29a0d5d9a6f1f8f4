"""Local axes, and real harmonics in them."""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.harmonics import real_harmonics, textbook_signs
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.selection.atoms import select_atoms
from qe_paoflow.selection.cages import axes_of_cage, cages, frame_from, unit
from qe_paoflow.support.arguments import require, selection_text
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.errors import InputError

AXES_CURE = "Write axes='Cu: neighbours', or give cartesian directions as in axes='Cu: z=0 0 1 x=1 1 0'"


def local_axes(axes: Mapping[Any, str] | str | None, structure: Structure) -> Real:
    """[atom, 3, 3], each atom's x, y and z as cartesian rows. Atoms that `axes` does not name keep the cell's."""
    frames = np.tile(np.eye(3), (len(structure.kinds), 1, 1))
    for entry in filter(str.strip, selection_text("axes", axes, "{'Cu': 'neighbours'}").split(";")):
        names, _, text = entry.rpartition(":")
        atoms = select_atoms(names, structure, "axes")
        if text.strip().lower() not in ("neighbours", "neighbors", "auto", "local"):
            frames[atoms] = typed_frame(text)
            continue
        for atom, cage in zip(atoms, cages(structure, atoms), strict=True):
            if (frame := axes_of_cage(cage.vectors)) is None:
                cause = f"the {len(cage.first)} neighbours of atom {atom + 1} ({structure.label(atom)}) define no axes"
                raise InputError("axes", cause, "Give them by hand, as in 'z=0 0 1 x=1 1 0', or leave the atom out")
            frames[atom] = frame
    return frames


def typed_frame(text: str) -> Real:
    """From one or two directions, or three that agree. Without x or y, x is the nearest to the cell's."""
    head, *parts = re.split(r"([xyz])\s*=", re.sub(r"[,()\[\]]", " ", text.lower()))
    try:
        given = {
            name: np.array(numbers.split(), float).reshape(3)
            for name, numbers in zip(parts[::2], parts[1::2], strict=True)
        }
    except ValueError:
        given = {}
    sound = all(1e-9 < np.linalg.norm(v) < 1e9 for v in given.values()) and 0 < len(given) == len(parts) // 2
    require(sound and not head.strip(), "axes", text.strip(), AXES_CURE)
    given = {name: unit(vector) for name, vector in given.items()}
    if any(abs(a @ b) > 0.1 for a, b in combinations(given.values(), 2)):
        raise InputError("axes", f"the directions in '{text.strip()}' are not perpendicular", "Correct one of them")
    if len(given) == 1:
        name, usual = ("x", [[1, 0, 0], [0, 1, 0]]) if "z" in given else ("z", [[0, 0, 1], [0, 1, 0]])
        (known,) = given.values()
        other = next(v for v in np.array(usual, float) if abs(v @ known) < 0.99)
        given[name] = unit(other - (other @ known) * known)
    z = given["z"] if "z" in given else np.cross(given["x"], given["y"])
    frame = frame_from(z, given["x"] if "x" in given else np.cross(given["y"], z))
    if frame[1] @ given.get("y", frame[1]) < 0:
        raise InputError("axes", f"'{text.strip()}' is left-handed", "Reverse one direction, or give only two")
    return frame


def harmonics_in(frame: Real, l: int) -> Real:
    """[m, m'], the textbook harmonics of the frame as sums of the cell's: Y_m(F r) = Σ C_mm' Y_m'(r)."""
    if np.array_equal(frame, np.eye(3)):
        return np.eye(2 * l + 1)
    directions = unit(np.sin(np.arange(1, 25)[:, None] * [1.0, 2.3, 3.7] + [0, 1, 2])).T
    before, after = (
        real_harmonics(l, r)[l * l :] * textbook_signs(l)[:, None] for r in (directions, frame @ directions)
    )
    return after @ np.linalg.pinv(before)


def orbitals_in_frames(orbitals: Sequence[Orbital], frames: Real, coefficients: Complex) -> Complex:
    """Turn coefficients [..., orbital, band] on whole shells in Wannier90's convention to frames [atom, 3, 3]."""
    result = coefficients.copy()
    for start, o in enumerate(orbitals):
        if o.m == 0 and o.l:
            step = 1 if o.spin is None else 2
            rows = slice(start, start + step * (2 * o.l + 1) - (step - 1), step)
            result[..., rows, :] = harmonics_in(frames[o.atom], o.l) @ coefficients[..., rows, :]
    return result
