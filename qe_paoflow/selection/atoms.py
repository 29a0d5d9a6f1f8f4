"""Choose atoms by species, element, number, layer or height."""

import re

import numpy as np

from qe_paoflow.crystal.geometry import find_plane_gaps, find_vacuum_axes
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.selection.grammar import EVERYTHING, split_words
from qe_paoflow.support.arrays import Boolean, Integer, Real
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.units import BOHR

LAYER_GAP = 0.5 / BOHR  # bohr: atoms that are closer in height belong to one layer
NUMBER = r"[-+]?(?:\d+(?:\.\d+)?|\.\d+)"
COORDINATE_RANGE = re.compile(rf"(?P<axis>[xyz])=(?P<low>{NUMBER})?\.\.(?P<high>{NUMBER})?")


def select_atoms(text: str, structure: Structure, source: str = "selection") -> Integer:
    """Return the atoms, counted from 0, that a text such as "Pt layer -1" or "O 3-5 z=..4" names.

    Names and numbers add up, and with none of them all atoms are meant. Layers are counted among the named atoms,
    so "Pt layer -1" is the top layer of platinum whatever lies on it. Ranges of a coordinate narrow the choice.
    `source` is the variable or option that errors name.
    """
    count = len(structure.kinds)
    name_words, layer_words, ranges = _sort_words(text, structure, source)

    chosen = np.zeros(count, bool) if name_words else np.ones(count, bool)
    for word in name_words:
        named = _match_name(word, structure)
        if named is None:
            raise InputError(source, f"there is no species or atom {word}", _list_choices(structure))
        chosen |= named
    if layer_words and chosen.any():
        chosen = _keep_layers(chosen, layer_words, structure, text, source)
    for match in ranges:
        coordinate = structure.positions[:, "xyz".index(match["axis"])] * BOHR
        chosen &= coordinate >= float(match["low"] or "-inf") - 1e-6
        chosen &= coordinate <= float(match["high"] or "inf") + 1e-6
    if not chosen.any():
        raise InputError(source, f"no atom matches '{text}'", _list_choices(structure))
    return np.flatnonzero(chosen)


def select_pair(text: str, structure: Structure, source: str = "selection") -> tuple[Integer, Integer]:
    """Return the atoms at the two ends of "A-B", where each end is a species, an element or an atom's number."""
    words = re.sub(r"\s*-\s*", "-", text.strip()).split("-")
    # The label of a species may itself hold a dash, so each dash is tried as the one between the ends.
    for cut in range(1, len(words)):
        first = _match_name("-".join(words[:cut]), structure)
        second = _match_name("-".join(words[cut:]), structure)
        if first is not None and second is not None:
            return np.flatnonzero(first), np.flatnonzero(second)
    cure = f"Join two of {' '.join(structure.species)}, or of the atoms 1 to {len(structure.kinds)}, by a -"
    raise InputError(source, f"{text} is no pair of this crystal", cure)


def _find_stacking_axis(structure: Structure) -> int:
    """Return the index of the lattice vector that crosses the vacuum, or of the third if there is no vacuum."""
    vacuum = find_vacuum_axes(structure)
    if vacuum[2] or not vacuum.any():
        return 2
    return int(vacuum.argmax())


def find_layers(structure: Structure) -> Integer:
    """Return the layer [atom] of each atom, from 0 at the bottom of a slab, or at the origin if there is no vacuum."""
    return _number_layers(_measure_heights(structure))


def _measure_heights(structure: Structure) -> Real:
    """Return the height [atom] of each atom above the lowest, in bohr. A slab may straddle the cell's boundary."""
    axis = _find_stacking_axis(structure)
    order, gaps = find_plane_gaps(structure, axis)  # the atoms by rising coordinate, and the empty slice above each
    layer_tops = np.flatnonzero(gaps > LAYER_GAP)
    # The highest atom is the one under the vacuum. In a solid it is the last of the cell's last whole layer.
    highest = gaps.argmax() if find_vacuum_axes(structure)[axis] or len(layer_tops) == 0 else layer_tops[-1]
    order = np.roll(order, -1 - highest)
    gaps = np.roll(gaps, -1 - highest)
    heights = np.empty(len(order))
    heights[order] = np.cumsum([0, *gaps[:-1]])
    return heights


def _number_layers(heights: Real) -> Integer:
    """Return the layer of each height, from 0. A step of more than LAYER_GAP starts a new layer."""
    order = np.argsort(heights, kind="stable")
    starts_layer = np.diff(heights[order]) > LAYER_GAP
    numbers = np.empty(len(heights), int)
    numbers[order] = np.cumsum([0, *starts_layer])
    return numbers


def _sort_words(text: str, structure: Structure, source: str) -> tuple[list[str], list[str], list[re.Match[str]]]:
    """Sort the words of a text into names or numbers of atoms, numbers of layers, and ranges of a coordinate."""
    spaced = re.sub(r"\s+#", "#", text)  # "Fe #2" is "Fe#2"
    spaced = re.sub(r"(?i)\b(atoms?|layers?)\s*=?\s*(?=[-\d])", r"\1 ", spaced)  # "layer=1" is "layer 1"
    names = []
    layer_numbers = []
    ranges = []
    numbers_are_layers = False
    for word in split_words(spaced):
        keyword = word.lower().removesuffix("s")
        coordinate_range = COORDINATE_RANGE.fullmatch(word.lower())
        if keyword in ("atom", "layer"):
            numbers_are_layers = keyword == "layer"
        elif coordinate_range:
            ranges.append(coordinate_range)
        elif numbers_are_layers and re.match(r"-?\d", word):
            layer_numbers.append(word)
        else:
            names.append(word)
    if numbers_are_layers and not layer_numbers:
        raise InputError(source, f"'{text}' gives no number of a layer", _list_choices(structure))
    return names, layer_numbers, ranges


def _keep_layers(named: Boolean, words: list[str], structure: Structure, text: str, source: str) -> Boolean:
    """Return a mask [atom] of those `named` atoms that lie in the layers `words`, such as ["1", "-2..-1"].

    Layers are counted among the named atoms alone. A warning is given if counting among all atoms would choose others.
    `text` is the whole selection and `source` its variable or option, both for messages.
    """
    heights = _measure_heights(structure)
    named_layers = _number_layers(heights[named])
    all_layers = _number_layers(heights)
    chosen = np.zeros(len(named), bool)
    by_all_layers = np.zeros(len(named), bool)  # what the numbers would mean if every atom's layer counted
    for word in words:
        wanted = _match_numbers(word, named_layers.max() + 1)
        if wanted is None and named.all():
            raise InputError(source, f"there is no layer {word}", _list_choices(structure))
        if wanted is None:
            cure = f"Layers are counted among the named atoms, which make {named_layers.max() + 1}. Use one of those"
            raise InputError(source, f"no atom matches '{text}', as there is no layer {word} of these atoms", cure)
        chosen[named] |= wanted[named_layers]
        wanted = _match_numbers(word, all_layers.max() + 1)
        if wanted is not None:
            by_all_layers |= named & wanted[all_layers]
    if (by_all_layers & ~chosen).any():
        notify(
            f"'{text}' selects {_describe_atoms(np.flatnonzero(chosen))}, since layers are counted among the named "
            f"atoms. Counted among all atoms, it would be {_describe_atoms(np.flatnonzero(by_all_layers))}",
            "To leave no doubt, give the atoms' numbers or their heights, as in z=4..6",
        )
    return chosen


def _describe_atoms(atoms: Integer) -> str:
    """Return a text such as "atom 3" or "atoms 1-4 7", which counts from 1, for rising indices from 0."""
    runs = np.split(atoms + 1, np.flatnonzero(np.diff(atoms) != 1) + 1)
    words = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"{'atom' if len(atoms) == 1 else 'atoms'} {' '.join(words)}"


def _match_numbers(word: str, count: int) -> Boolean | None:
    """Return a mask [count] of the numbers from 1 to `count` that a word such as 3, 2-5, -1 (the last) or -2..-1 names.

    Return None for any other word, and for a number past either end.
    """
    match = re.fullmatch(r"(?P<first>-?\d{1,9})(?:(?:-|\.\.)(?P<last>-?\d{1,9}))?", word)
    if match is None:
        return None
    ends = [int(match["first"]), int(match["last"] or match["first"])]
    first, last = (count + 1 + end if end < 0 else end for end in ends)
    if not 1 <= first <= last <= count:
        return None
    numbers = np.arange(1, count + 1)
    return (first <= numbers) & (numbers <= last)


def _match_name(word: str, structure: Structure) -> Boolean | None:
    """Return a mask [atom] of the atoms that one word names, or None if it names none.

    The word is tried as a species (Fe1), then as an element (Fe), then as atom numbers (2-5). Fe#2 is atom 2, if that
    is iron. A name in the wrong case counts only if no name is spelled exactly so.
    """
    count = len(structure.kinds)
    name, hash_sign, numbers = word.partition("#")
    if hash_sign:
        named = _match_name(name or "all", structure)
        numbered = _match_numbers(numbers, count)
        return None if named is None or numbered is None else named & numbered
    if word.lower() in EVERYTHING:
        return np.ones(count, bool)
    for spelling in (str, str.lower):
        for names in (structure.species, structure.elements):
            matches = np.array([spelling(known) == spelling(word) for known in names])
            if matches.any():
                return matches[structure.kinds]
    return _match_numbers(word, count)


def _list_choices(structure: Structure) -> str:
    """Return the advice for an error message: the species, atoms, layers and heights that there are to choose from."""
    names = " ".join(dict.fromkeys((*structure.species, *structure.elements)))
    z = structure.positions[:, 2] * BOHR
    return (
        f"Use the species {names}, the atoms 1-{len(z)}, layer 1-{find_layers(structure).max() + 1}, "
        f"or heights within z={z.min() - 0.005:.2f}..{z.max() + 0.005:.2f} (Å)"
    )
