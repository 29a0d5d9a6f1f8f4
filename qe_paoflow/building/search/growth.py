"""The shells that a basis may gain: on the atoms, and in the voids between them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from qe_paoflow.building import tuning
from qe_paoflow.orbitals.catalogue import ShellLibrary, ShellNames
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.orbitals.void_species import VOID, as_text, void_kinds, void_widths, with_voids
from qe_paoflow.orbitals.voids import void_sites
from qe_paoflow.support.errors import InputError


@dataclass(frozen=True)
class AddedShell:
    """One shell on every atom of an element, or on every site of a set of voids."""

    kinds: tuple[int, ...]  # the species that get it
    name: str  # as in the setting `shells`: 6P is an orbital of the pseudopotential, and p a function of ours
    cost: float  # its number of functions, times 0.5 (a missing valence shell) to 4. Cheap shells are tried first


def with_candidate_voids(library: ShellLibrary) -> tuple[ShellLibrary, dict[str, str]]:
    """Return the library of shells with the crystal's largest voids (holes between the atoms) as further species.

    They have no shells yet. The second result is the value of the setting `voids` that names them, such as {"X1": "0.5
    0.5 0.5"}. No voids are added if the user has listed shells or voids.
    """
    run = library.run
    if any(library.listed) or void_kinds(run.structure):
        return library, {}
    most_sites = tuning.VOIDS_PER_ATOM * len(run.structure.kinds) + tuning.SPARE_VOIDS
    voids: dict[str, str] = {}
    for number, sites in enumerate(islice(void_sites(run.structure), tuning.VOID_SETS), 1):
        if len(sites) > most_sites:
            break
        new_set = {f"X{number}": as_text(sites)}
        try:
            run = with_voids(run, new_set)
        except InputError:  # a hole on the edge of a threshold, which only some of its symmetry images passed
            break
        voids |= new_set
    extended = ShellLibrary(
        run,
        catalogues=library.catalogues + tuple({} for _ in voids),
        widths=np.append(library.widths, void_widths(run.structure)),
        names=library.names + tuple(() for _ in voids),
        listed=library.listed + tuple(False for _ in voids),
    )
    return extended, voids


def possible_shells(library: ShellLibrary, with_rare: bool) -> tuple[AddedShell, ...]:
    """Return every shell that the basis may gain. The species of one element gain a shell together.

    `with_rare` adds f shells and very narrow functions. Those are needed only if some state hardly lies on the basis at
    all.
    """
    structure = library.run.structure
    shells: dict[tuple[str, str], AddedShell] = {}
    for kind, element in enumerate(structure.elements):
        if library.listed[kind]:  # the user has chosen its shells
            continue
        element_or_void = structure.species[kind] if element == VOID else element
        site_count = int(np.sum(structure.kinds == kind))
        for name, l, cost_of_function in _further_shells(library, kind, with_rare):
            shell = shells.get((element_or_void, name), AddedShell((), name, 0.0))
            cost = shell.cost + cost_of_function * site_count * (2 * l + 1)
            shells[element_or_void, name] = replace(shell, kinds=(*shell.kinds, kind), cost=cost)
    return tuple(shells.values())


def _further_shells(library: ShellLibrary, kind: int, with_rare: bool) -> Iterator[tuple[str, int, float]]:
    """Yield the name, the angular momentum and the cost of one function, for each shell that a species may gain.

    `kind` is the index of the species, and `with_rare` adds f shells and very narrow functions. A name such as 6P is an
    orbital of the pseudopotential, and one such as p is a Gaussian. The search tries cheap shells first.
    """
    catalogue = library.catalogues[kind]
    present = library.names[kind]
    element = library.run.structure.elements[kind]
    if element == VOID:
        if not present:
            yield "s", 0, tuning.SECOND_SHELL_COST
        return

    mean_radii = dict.fromkeys("spdf", 0.0)  # bohr, of the outermost shell of each kind
    for name in present:
        radial = catalogue[name][0]
        letter = LETTERS[radial.l]
        mean_radii[letter] = max(mean_radii[letter], radial.values**2 * radial.r @ radial.dr)

    letters = "spdf" if with_rare else "spd"
    if element in ("H", "He"):
        letters = "sp"
    for l, letter in enumerate(letters):
        # An unoccupied orbital of the pseudopotential serves before a function of ours.
        unused = (name for name in catalogue if name not in present and catalogue[name][0].l == l)
        yield next(unused, letter), l, _function_cost(letter, mean_radii, element)
    if with_rare:
        for name in tuning.TIGHT_SHELLS:
            yield name, LETTERS.index(name[0]), tuning.TIGHT_SHELL_COST


def _function_cost(letter: str, mean_radii: dict[str, float], element: str) -> float:
    """Return the cost of one added function with the letter s, p, d or f. The search tries cheap ones first.

    The cost is low if the element lacks a valence shell of that letter. `mean_radii` has the radius ⟨r⟩ in bohr of the
    element's outermost shell of each letter, or 0 if it has none.
    """
    if letter == "p":
        # A p shell well inside the s shell is semicore, as the 3p of Ca is, so the valence p is still missing.
        missing = mean_radii["p"] < tuning.SEMICORE_RADIUS * mean_radii["s"] and element not in ("H", "He")
    else:
        missing = mean_radii[letter] == 0
    return tuning.MISSING_SHELL_COST[letter] if missing else tuning.SECOND_SHELL_COST


def names_with(library: ShellLibrary, added: Iterable[AddedShell]) -> ShellNames:
    """Return the names of each species' shells: those that it starts with, and then those of `added`."""
    names = [list(starting_names) for starting_names in library.names]
    for shell in added:
        for kind in shell.kinds:
            names[kind].append(shell.name)
    return tuple(map(tuple, names))
