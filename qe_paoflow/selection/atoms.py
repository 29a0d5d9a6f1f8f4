"""Choosing atoms: by species, element, number, layer or height."""

import re

import numpy as np

from qe_paoflow.crystal.geometry import plane_gaps, vacuum_axes
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.selection.grammar import words_of
from qe_paoflow.support.arrays import Boolean, Integer
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR

LAYER_GAP = 0.5 / BOHR  # atoms that are closer in height belong to one layer
NUMBER = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)"


def stacking_axis(structure: Structure) -> int:
    """The lattice vector that crosses the vacuum, else the third."""
    vacuum = vacuum_axes(structure)
    return 2 if vacuum[2] or not vacuum.any() else int(vacuum.argmax())


def layers(structure: Structure) -> Integer:
    """[atom], its layer, counted from 0 at the bottom of a slab, or from the origin if there is no vacuum."""
    axis = stacking_axis(structure)
    order, gaps = plane_gaps(structure, axis)
    ends = np.flatnonzero(gaps > LAYER_GAP)
    last = gaps.argmax() if vacuum_axes(structure)[axis] or not len(ends) else ends[-1]
    order, gaps = np.roll(order, -1 - last), np.roll(gaps, -1 - last)
    result = np.empty(len(order), int)
    result[order] = np.cumsum([0, *(gaps[:-1] > LAYER_GAP)])
    return result


def inventory(structure: Structure) -> str:
    """What there is to choose from, for errors."""
    z = structure.positions[:, 2] * BOHR
    return (
        f"Use the species {' '.join(dict.fromkeys((*structure.species, *structure.elements)))}, the atoms 1-{len(z)}, "
        f"layer 1-{layers(structure).max() + 1}, or heights within z={z.min() - 0.005:.2f}..{z.max() + 0.005:.2f} (Å)"
    )


def numbered(word: str, count: int) -> Boolean | None:
    """[count] for 3, 2-5 or -1 (the last), counted from 1. None for any other word, or past the end."""
    if not (match := re.fullmatch(r"(-?\d{1,9})(?:(?:-|\.\.)(\d{1,9}))?", word)):
        return None
    first = int(match[1]) + (count + 1) * (int(match[1]) < 0)
    last, index = int(match[2] or first), np.arange(1, count + 1)
    return (first <= index) & (index <= last) if 1 <= first <= last <= count else None


def named_atoms(word: str, structure: Structure) -> Boolean | None:
    """[atom] for a species, else an element, or numbers, also as in Fe#2."""
    name, mark, numbers = word.partition("#")
    if mark:
        named, counted = named_atoms(name or "all", structure), numbered(numbers, len(structure.kinds))
        return None if named is None or counted is None else named & counted
    if word.lower() in ("all", "*"):
        return np.ones(len(structure.kinds), bool)
    for spelling in (str, str.lower):
        for names in (structure.species, structure.elements):
            if any(matches := [spelling(name) == spelling(word) for name in names]):
                return np.array(matches)[structure.kinds]
    return numbered(word, len(structure.kinds))


def select_atoms(text: str, structure: Structure, source: str = "selection") -> Integer:
    """The atoms, from 0, that have any of the names or numbers and lie in any of the layers and in the heights."""
    count, in_layers = len(structure.kinds), False
    names, stack, inside = list[Boolean](), list[Boolean](), np.ones(count, bool)
    for word in words_of(re.sub(r"(?i)\b(atoms?|layers?)\s*=?\s*(?=[-\d])", r"\1 ", re.sub(r"\s+#", "#", text))):
        chosen: Boolean | None
        if (keyword := word.lower().removesuffix("s")) in ("atom", "layer"):
            in_layers = keyword == "layer"
        elif span := re.fullmatch(rf"([xyz])=({NUMBER})?\.\.({NUMBER})?", word.lower()):
            x = structure.positions[:, "xyz".index(span[1])] * BOHR
            inside &= (float(span[2] or "-inf") - 1e-6 <= x) & (x <= float(span[3] or "inf") + 1e-6)
        elif in_layers and re.match(r"-?\d", word):
            layer = layers(structure)
            if (chosen := numbered(word, layer.max() + 1)) is None:
                raise InputError(source, f"there is no layer {word}", inventory(structure))
            stack.append(chosen[layer])
        elif (chosen := named_atoms(word, structure)) is None:
            raise InputError(source, f"there is no species or atom {word}", inventory(structure))
        else:
            names.append(chosen)
    if in_layers and not stack:
        raise InputError(source, f"'{text}' gives no number of a layer", inventory(structure))
    for group in filter(None, (names, stack)):
        inside &= np.any(group, axis=0)
    if not inside.any():
        raise InputError(source, f"no atom matches '{text}'", inventory(structure))
    return np.flatnonzero(inside)


def select_pair(text: str, structure: Structure, source: str = "selection") -> tuple[Integer, Integer]:
    """The atoms at the two ends of A-B, where each is a species, an element or an atom's number."""
    words = re.sub(r"\s*-\s*", "-", text.strip()).split("-")
    for cut in range(1, len(words)):  # a species may have a - in its label
        ends = [named_atoms("-".join(part), structure) for part in (words[:cut], words[cut:])]
        if ends[0] is not None and ends[1] is not None:
            return np.flatnonzero(ends[0]), np.flatnonzero(ends[1])
    cure = f"Join two of {' '.join(structure.species)}, or of the atoms 1 to {len(structure.kinds)}, by a -"
    raise InputError(source, f"{text} is no pair of this crystal", cure)
