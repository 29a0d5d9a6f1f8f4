"""The steps by which a basis may grow, and how much of what the bands miss each would recover."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from qe_paoflow.orbitals.catalogue import ShellLibrary, ShellNames
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.orbitals.void_species import VOID, as_text, void_kinds, void_widths, with_voids
from qe_paoflow.orbitals.voids import void_sites
from qe_paoflow.support.errors import InputError

SEMICORE = 0.85  # a p shell with a mean radius under this share of the s shell's is no valence shell
TIGHT = ("s0.6", "p0.6", "d0.6")  # for ghost states, which a pseudopotential can hide inside its core
MOST_VOIDS, SPARE_VOIDS = 6, 10  # in one set: for each atom, and beyond those for a thick vacuum


@dataclass(frozen=True)
class Step:
    """One shell on every atom of an element, or on a set of voids."""

    kinds: tuple[int, ...]
    shell: str
    cost: float  # its functions, counted dearer if they are less of a valence shell


def with_candidate_voids(library: ShellLibrary) -> tuple[ShellLibrary, dict[str, str]]:
    """With up to two sets of voids as species without shells, and their `voids`. A basis of the user's gets none."""
    run, voids = library.run, dict[str, str]()
    if any(library.listed) or void_kinds(run.structure):
        return library, {}
    for number, sites in enumerate(islice(void_sites(run.structure), 2), 1):
        if len(sites) > MOST_VOIDS * len(library.run.structure.kinds) + SPARE_VOIDS:
            break
        try:
            run = with_voids(run, added := {f"X{number}": as_text(sites)})
        except InputError:  # a hole on the edge of a threshold, which only some of its images passed
            break
        voids |= added
    count, widths = len(voids), np.append(library.widths, void_widths(run.structure))
    catalogues, names = (*library.catalogues, *({} for _ in voids)), library.names + ((),) * count
    return ShellLibrary(run, catalogues, widths, names, library.listed + (False,) * count), voids


def further_shells(library: ShellLibrary, kind: int, rare: bool) -> Iterator[tuple[str, float]]:
    """Names and costs for each function. An unoccupied orbital of the file serves before a function of ours."""
    catalogue, names, element = library.catalogues[kind], library.names[kind], library.run.structure.elements[kind]
    if element == VOID:
        yield from [("s", 2.0), ("p", 2.0)] * (not names)
        return
    radii = np.zeros(4)
    for f in (catalogue[name][0] for name in names):
        radii[f.l] = max(radii[f.l], f.values**2 * f.r @ f.dr)
    light = element in ("H", "He")
    lacking = radii[0] == 0, radii[1] < SEMICORE * radii[0] and not light, radii[2] == 0, radii[3] == 0
    for l in range(2 if light else 4 if rare else 3):
        spare = (name for name in catalogue if name not in names and catalogue[name][0].l == l)
        yield next(spare, LETTERS[l]), (0.5, 0.5, 1.0, 1.0)[l] if lacking[l] else 2.0
    yield from [(name, 4.0) for name in TIGHT] * rare


def growth_steps(library: ShellLibrary, rare: bool) -> tuple[Step, ...]:
    """With `rare`, also those that only a state which is missed altogether can need: f shells and tight functions."""
    structure, steps = library.run.structure, dict[tuple[object, ...], Step]()
    for kind in (kind for kind, listed in enumerate(library.listed) if not listed):
        element, sites = structure.elements[kind], int(np.sum(structure.kinds == kind))
        for shell, price in further_shells(library, kind, rare):
            l = library.catalogues[kind][shell][0].l if shell in library.catalogues[kind] else LETTERS.index(shell[0])
            old = steps.get(key := (kind if element == VOID else element, shell), Step((), shell, 0.0))
            steps[key] = replace(old, kinds=(*old.kinds, kind), cost=old.cost + price * sites * (2 * l + 1))
    return tuple(steps.values())


def names_with(library: ShellLibrary, steps: tuple[Step, ...]) -> ShellNames:
    return tuple(
        (*names, *(step.shell for step in steps if kind in step.kinds)) for kind, names in enumerate(library.names)
    )
