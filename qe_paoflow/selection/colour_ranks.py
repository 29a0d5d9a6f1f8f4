"""The place of a selection in the palette, which lets it keep its colour from one picture to the next.

The rank depends only on the crystal and on which orbitals of which atoms are chosen. It does not depend on how the
selection was spelled or labelled, on the basis, or on what else the picture shows. The usual selections of a crystal
are counted off one after another, so those that are often drawn together have different colours.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.configuration import ATOMIC_NUMBERS
from qe_paoflow.orbitals.harmonics import LETTERS, NAMES
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.selection.atoms import find_layers

WHOLE = "all orbitals"
CUBIC_SETS = {frozenset({"dxz", "dyz", "dxy"}): "t2g", frozenset({"dz2", "dx2-y2"}): "eg"}
# Atomic numbers of the elements whose valence has a d shell (from Ca, Sr, Ba and Ra on), and an f shell.
WITH_D = (*range(20, 32), *range(38, 50), *range(56, 82), *range(88, 113))
WITH_F = (*range(57, 72), *range(89, 104))
OTHER_SPIN = 5  # places from a selection to its part with spin up, and from there to that with spin down

Atoms = frozenset[int]


def colour_rank(
    chosen: Sequence[Orbital], available: Sequence[Orbital], structure: Structure, channel: int | None = None
) -> int:
    """Return the place in the colour palette of the orbitals `chosen` among those `available`.

    The place depends only on the crystal and the choice, so "O: p" keeps its colour from one picture to the next.
    `channel` is 0 or 1 if only spin up or spin down of a collinear run is meant.
    """
    atoms = frozenset(orbital.atom for orbital in chosen)
    part = _part_name(chosen, available)
    usual = list(dict.fromkeys(_usual_selections(structure)))
    if (atoms, part) in usual:
        rank = usual.index((atoms, part))
    else:
        rank = len(usual) + _number_of_atoms(atoms, structure) + _number_of_part(part)
    spins = {orbital.spin for orbital in chosen}
    if channel is None and spins in ({0.5}, {-0.5}):
        channel = 0 if spins == {0.5} else 1
    return rank if channel is None else rank + OTHER_SPIN * (channel + 1)


def _part_name(chosen: Sequence[Orbital], available: Sequence[Orbital]) -> str:
    """Return a name for the orbitals that were chosen on each atom: such as p, t2g, dz2, "d j=2.5", or WHOLE."""
    atoms = {orbital.atom for orbital in chosen}
    # A shell that we added to the basis has a name in lower case, and no selection counts it.
    available_kinds = {o.kind for o in available if o.atom in atoms and (o.label or not o.shell.islower())}
    kinds = {orbital.kind for orbital in chosen}
    names = set()
    for kind in kinds:
        names |= _names_within_shell(kind, [orbital for orbital in chosen if orbital.kind == kind])
    if len(kinds) > 1 and names == kinds and kinds >= available_kinds:
        return WHOLE
    return CUBIC_SETS.get(frozenset(names), " ".join(sorted(names)))


def _names_within_shell(kind: str, orbitals: Sequence[Orbital]) -> set[str]:
    """Return the names of some orbitals of one `kind`, such as {"dxy", "dxz"}, or {"d"} if they are the whole shell.

    A kind that is not s, p, d or f, such as sp3 or bond, is its own name.
    """
    if kind not in tuple(LETTERS[: len(NAMES)]):
        return {kind}
    l = LETTERS.index(kind)
    js = {orbital.j for orbital in orbitals}
    if None not in js:
        return {kind} if len(js) > 1 or l == 0 else {f"{kind} j={j}" for j in js}
    ms = {orbital.m for orbital in orbitals if orbital.m is not None}
    return {kind} if len(ms) == 2 * l + 1 else {kind + NAMES[l][m] for m in ms}


def _valence_letters(element: str) -> str:
    """Return the letters of an element's valence shells, such as "sp" for Si and "spd" for Fe."""
    number = ATOMIC_NUMBERS.get(element, 0)
    if number in (1, 2):
        return "s"
    if number in WITH_F:
        return "spdf"
    return "spd" if number in WITH_D else "sp"


def _usual_selections(structure: Structure) -> Iterator[tuple[Atoms, str]]:
    """Yield the selections that are often drawn for this crystal, as (atoms, orbitals' name), the commonest first.

    For SrVO3 they include (the O atoms, "p") and (the V atom, "t2g"). The same one may come twice.
    """
    of_species = [np.flatnonzero(structure.kinds == kind).tolist() for kind in range(len(structure.species))]
    species = [(frozenset(atoms), element) for atoms, element in zip(of_species, structure.elements, strict=True)]
    elements = [
        (frozenset(atom for atoms, other in species if other == element for atom in atoms), element)
        for element in dict.fromkeys(structure.elements)
    ]
    for atoms, element in species + elements:
        yield from ((atoms, letter) for letter in _valence_letters(element))
    for atoms, element in species + elements:
        if "d" in _valence_letters(element):
            yield from ((atoms, name) for name in CUBIC_SETS.values())
    for atoms, _ in elements + species:
        yield atoms, WHOLE
    for l in (1, 2):
        for atoms, element in species + elements:
            if LETTERS[l] in _valence_letters(element):
                yield from ((atoms, LETTERS[l] + name) for name in NAMES[l])


def _number_of_atoms(atoms: Atoms, structure: Structure) -> int:
    """Return an offset in the colour palette for a set of atoms: its layer's index if it is a whole layer.

    For any other set it is the index of the first atom.
    """
    first = min(atoms, default=0)
    layer = find_layers(structure)
    in_layer = frozenset(np.flatnonzero(layer == layer[first]).tolist())
    one_atom_each = layer.max() + 1 == len(layer)
    # If each layer has one atom, or few have more, atoms and layers cannot be told apart. Single atoms count as atoms.
    if atoms == in_layer and (len(atoms) > 1 or one_atom_each):
        return int(layer[first])
    return first


def _number_of_part(part: str) -> int:
    """Return an offset in the colour palette for a name such as "p", "dxy" or "t2g", different for each such name."""
    known = [WHOLE, *(letter + name for letter, names in zip(LETTERS, NAMES, strict=False) for name in ("", *names))]
    known = [*dict.fromkeys(known), *CUBIC_SETS.values()]
    number = known.index(part) if part in known else sum(part.encode())
    return 3 * number  # leaves two places free, for the same orbitals on the next two atoms
