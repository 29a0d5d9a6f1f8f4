"""Voids as further species of a run, after its atoms. Projection, symmetry and replicas then treat them as atoms."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.run import Run
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.shells import Basis, Orbital
from qe_paoflow.orbitals.voids import distances, shortest
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError

VOID = "void"  # their element
SAME_SITE = 0.5  # bohr: a site this near to a symmetric position is moved onto it
WIDTH, WIDEST = 0.9, 3.8  # of their functions, as a share of the distance to the nearest atom, and at most in bohr


def void_kinds(structure: Structure) -> list[int]:
    return [kind for kind, element in enumerate(structure.elements) if element == VOID]


def atom_count(structure: Structure) -> int:
    return int(np.sum(~np.isin(structure.kinds, void_kinds(structure))))


def as_text(sites: Real) -> str:
    """Crystal coordinates [site, 3] as `voids` takes them."""
    return "  ".join(" ".join(f"{x:g}" for x in site) for site in sites.round(4) + 0.0)


def parsed(label: str, text: str) -> Real:
    try:
        numbers = np.array(text.replace(",", " ").replace(";", " ").split(), float)
    except ValueError:
        numbers = np.zeros(0)
    if not len(numbers) or len(numbers) % 3 or not (np.abs(numbers) < 100).all():
        raise InputError("voids", f"{label} has {text!r}", "Give three crystal coordinates for each of its sites")
    return numbers.reshape(-1, 3)


def with_void(run: Run, label: str, x: Real) -> Run:
    """With one more species on the crystal positions x [site, 3], which are made exactly symmetric."""
    structure, group, cell = run.structure, run.symmetry, run.structure.cell
    if not label.isalnum() or label.lower() in [name.lower() for name in (*structure.species, *structure.elements)]:
        raise InputError("voids", f"{label!r} cannot be the name of a void", "Use a new one, such as X1")
    apart = distances(x, np.vstack([x, structure.fractional]), cell)
    np.fill_diagonal(apart, np.inf)
    if apart.min() < 2 * SAME_SITE:
        cause = f"the site {as_text(x[[apart.min(axis=1).argmin()]])} of {label} lies on an atom or another void"
        raise InputError("voids", cause, "Remove it")
    moved = x @ group.rotations.transpose(0, 2, 1) + group.translations[:, None]
    images = np.array([distances(sites, x, cell).argmin(axis=1) for sites in moved])
    misfits = shortest(moved - x[images], cell)
    if (far := np.linalg.norm(misfits @ cell, axis=2) > SAME_SITE).any():
        cause = f"the sites of {label} lack the crystal's symmetry"
        raise InputError("voids", cause, f"List all the equivalent ones, such as {as_text(moved[far][:1] % 1)}")
    x = x.copy()
    np.add.at(x, images, misfits / len(group))
    larger = replace(
        structure,
        positions=np.vstack([structure.positions, x @ cell]),
        kinds=np.append(structure.kinds, [len(structure.species)] * len(x)),
        species=(*structure.species, label),
        elements=(*structure.elements, VOID),
    )
    symmetry = replace(group, images=np.hstack([group.images, images + len(structure.kinds)]))
    return replace(run, structure=larger, symmetry=symmetry)


def with_voids(run: Run, voids: Mapping[str, str]) -> Run:
    for label, text in voids.items():
        run = with_void(run, label, parsed(label, text))
    return run


def without_species(run: Run, dropped: Collection[int]) -> Run:
    if not dropped:
        return run
    old, kinds = run.structure, [kind for kind in range(len(run.structure.species)) if kind not in dropped]
    sites = np.flatnonzero(np.isin(old.kinds, kinds))
    structure = replace(
        old,
        positions=old.positions[sites],
        kinds=np.searchsorted(kinds, old.kinds[sites]),
        species=tuple(old.species[kind] for kind in kinds),
        elements=tuple(old.elements[kind] for kind in kinds),
    )
    symmetry = replace(run.symmetry, images=np.searchsorted(sites, run.symmetry.images[:, sites]))
    return replace(run, structure=structure, symmetry=symmetry)


def without_voids(run: Run) -> Run:
    return without_species(run, void_kinds(run.structure))


def void_widths(structure: Structure) -> Real:
    """[void species], bohr. Wide functions do best: they also cut the tails off the atoms' Löwdin orbitals."""
    x, atoms = structure.fractional, atom_count(structure)
    radii = [distances(x[structure.kinds == kind], x[:atoms], structure.cell).min() for kind in void_kinds(structure)]
    return np.clip(WIDTH * np.array(radii), 1.2, WIDEST)


def orbitals_on_atoms(basis: Basis, structure: Structure) -> list[Orbital]:
    """The labels of a basis. An orbital in a void keeps its species, and gets the nearest atom and its offset."""
    orbitals, x, atoms = list(basis.orbitals(structure.species)), structure.positions, atom_count(structure)
    for index, orbital in enumerate(orbitals):
        if orbital.atom >= atoms:
            offsets = x[orbital.atom] - x[:atoms]
            nearest = int(np.linalg.norm(offsets, axis=1).round(6).argmin())
            orbitals[index] = replace(orbital, atom=nearest, offset=tuple(offsets[nearest].tolist()))
    return orbitals
