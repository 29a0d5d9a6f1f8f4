"""Voids, which are sites of orbitals on no atom, as further species of a run.

They come after its atoms. Projection, symmetry and the Fourier transform then treat them as atoms.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.run import Run
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.shells import Basis, Orbital
from qe_paoflow.orbitals.voids import measure_distances, shortest_images
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import InputError

VOID = "void"  # their element
SAME_SITE = 0.5  # bohr: a site this near to a symmetric position is moved onto it
WIDTH = 0.9  # of their functions, as a share of the distance to the nearest atom
WIDTH_RANGE = (1.2, 3.8)  # bohr


def void_kinds(structure: Structure) -> list[int]:
    """Return the indices of the species that are voids: sites between the atoms that only carry orbitals."""
    return [kind for kind, element in enumerate(structure.elements) if element == VOID]


def _count_atoms(structure: Structure) -> int:
    """Return the number of true atoms. They come before all voids, the empty sites that only carry orbitals."""
    return int(np.sum(~np.isin(structure.kinds, void_kinds(structure))))


def as_text(sites: Real) -> str:
    """Return crystal coordinates [site, 3] as the variable `voids` takes them."""
    rounded = sites.round(4) + 0.0  # adding 0 turns -0 into 0
    return "  ".join(" ".join(f"{x:g}" for x in site) for site in rounded)


def with_voids(run: Run, voids: Mapping[str, str]) -> Run:
    """Return the run with a further species for each entry of the variable `voids`, such as {"X1": "0.5 0.5 0.5"}."""
    for label, text in voids.items():
        run = _add_void(run, label, _read_sites(label, text))
    return run


def _read_sites(label: str, text: str) -> Real:
    """Return the crystal coordinates [site, 3] in one entry of `voids`."""
    try:
        numbers = np.array(text.replace(",", " ").replace(";", " ").split(), float)
    except ValueError:
        numbers = np.zeros(0)
    if not len(numbers) or len(numbers) % 3 or not (np.abs(numbers) < 100).all():
        raise InputError("voids", f"{label} has {text!r}", "Give three crystal coordinates for each of its sites")
    return numbers.reshape(-1, 3)


def _add_void(run: Run, label: str, x: Real) -> Run:
    """Return the run with one more species, `label`, of voids: empty sites that only carry orbitals.

    x [site, 3] are their crystal coordinates, which are adjusted to have the crystal's symmetry exactly.
    """
    structure = run.structure
    names_in_use = [name.lower() for name in (*structure.species, *structure.elements)]
    if not label.isalnum() or label.lower() in names_in_use:
        raise InputError("voids", f"{label!r} cannot be the name of a void", "Use a new one, such as X1")
    to_all_sites = measure_distances(x, np.vstack([x, structure.fractional]), structure.cell)
    np.fill_diagonal(to_all_sites, np.inf)
    if to_all_sites.min() < 2 * SAME_SITE:
        crowded = to_all_sites.min(axis=1).argmin()
        cause = f"the site {as_text(x[[crowded]])} of {label} lies on an atom or another void"
        raise InputError("voids", cause, "Remove it")

    x, images = _symmetrise_sites(x, run, label)
    larger = replace(
        structure,
        positions=np.vstack([structure.positions, x @ structure.cell]),
        kinds=np.append(structure.kinds, [len(structure.species)] * len(x)),
        species=(*structure.species, label),
        elements=(*structure.elements, VOID),
    )
    symmetry = replace(run.symmetry, images=np.hstack([run.symmetry.images, images + len(structure.kinds)]))
    return replace(run, structure=larger, symmetry=symmetry)


def _symmetrise_sites(x: Real, run: Run, label: str) -> tuple[Real, Integer]:
    """Make sites x [site, 3] exactly symmetric, and return them with the index [op, site] of each one's image.

    Each site moves to the mean of the symmetry images that land near it. A set that lacks the crystal's symmetry is
    refused, under its name `label`. All positions are in crystal coordinates.
    """
    group = run.symmetry
    cell = run.structure.cell
    moved = x @ group.rotations.transpose(0, 2, 1) + group.translations[:, None]  # [op, site, 3]
    images = np.array([measure_distances(sites, x, cell).argmin(axis=1) for sites in moved])
    misfits = shortest_images(moved - x[images], cell)
    lands_on_no_site = np.linalg.norm(misfits @ cell, axis=2) > SAME_SITE
    if lands_on_no_site.any():
        cure = f"List all the equivalent ones, such as {as_text(moved[lands_on_no_site][:1] % 1)}"
        raise InputError("voids", f"the sites of {label} lack the crystal's symmetry", cure)
    symmetric = x.copy()
    np.add.at(symmetric, images, misfits / len(group))
    return symmetric, images


def without_species(run: Run, dropped: Collection[int]) -> Run:
    """Return the run without the species of these indices, and without their sites."""
    if not dropped:
        return run
    old = run.structure
    kept_kinds = [kind for kind in range(len(old.species)) if kind not in dropped]
    kept_sites = np.flatnonzero(np.isin(old.kinds, kept_kinds))
    structure = replace(
        old,
        positions=old.positions[kept_sites],
        kinds=np.searchsorted(kept_kinds, old.kinds[kept_sites]),
        species=tuple(old.species[kind] for kind in kept_kinds),
        elements=tuple(old.elements[kind] for kind in kept_kinds),
    )
    symmetry = replace(run.symmetry, images=np.searchsorted(kept_sites, run.symmetry.images[:, kept_sites]))
    return replace(run, structure=structure, symmetry=symmetry)


def without_voids(run: Run) -> Run:
    """Return the run with its true atoms alone."""
    return without_species(run, void_kinds(run.structure))


def void_widths(structure: Structure) -> Real:
    """Return the width in bohr of the Gaussians on each species of voids (sites between the atoms).

    It is 0.9 of the distance to the nearest atom, within WIDTH_RANGE. Wide functions do best, since they also cut the
    tails off the atoms' Löwdin orbitals.
    """
    x = structure.fractional
    atoms = x[: _count_atoms(structure)]
    radii = [
        measure_distances(x[structure.kinds == kind], atoms, structure.cell).min() for kind in void_kinds(structure)
    ]
    return np.clip(WIDTH * np.array(radii), *WIDTH_RANGE)


def orbitals_on_atoms(basis: Basis, structure: Structure) -> list[Orbital]:
    """Return the labels of a basis. An orbital between the atoms is assigned to the nearest, with its offset."""
    orbitals = list(basis.orbitals(structure.species))
    atoms = _count_atoms(structure)
    for index, orbital in enumerate(orbitals):
        if orbital.atom >= atoms:
            offsets = structure.positions[orbital.atom] - structure.positions[:atoms]
            nearest = int(np.linalg.norm(offsets, axis=1).round(6).argmin())
            orbitals[index] = replace(orbital, atom=nearest, offset=tuple(offsets[nearest].tolist()))
    return orbitals
