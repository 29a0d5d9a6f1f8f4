"""Radial functions by name, for a basis other than projwfc.x's.

A name such as 3P is an orbital of the pseudopotential. A letter alone, such as d, is a function of ours, and
s0.6 is one with a width of 0.6 bohr.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qe_paoflow.crystal.run import Run, SpinMode
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.atomic import make_shells, normalised, truncated, upf_orbitals
from qe_paoflow.orbitals.configuration import principal_number
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.orbitals.pseudo import Pseudopotential, Radial
from qe_paoflow.orbitals.pseudo_atom import MESH, STEPS
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.support.arrays import Real

DAMPING_RADIUS = 5.0  # bohr
OURS = re.compile(r"([spdf])(\d\.\d+)?")
Catalogue = dict[str, list[Radial]]  # a name has two functions, j = l ± 1/2, with spin-orbit
ShellNames = tuple[tuple[str, ...], ...]  # the shells of each species


def name_of(f: Radial, earlier: Sequence[Radial], pseudo: Pseudopotential) -> str:
    """The file's label if it is a usable one, else the shell's true name, such as 6P for a second p shell above 4d."""
    letter, alike = LETTERS[f.l].upper(), [g.label for g in earlier if g.channel == f.channel]
    if re.fullmatch(f"[1-9]{letter}", f.label.upper()) and f.label.upper() not in alike:
        return f.label.upper()
    first = principal_number(pseudo.element, pseudo.valence, f.l, len(alike))
    return next(name for n in range(first, 999) if (name := f"{n}{letter}") not in alike)


def other_names(catalogue: Catalogue, pseudo: Pseudopotential, spin: SpinMode) -> dict[str, str]:
    """What else a shell may be called: by the file's own label, such as 0P, or by its count from 1S, 2P, 3D and 4F."""
    names: dict[str, str] = {}
    for l, letter in enumerate(LETTERS[:4].upper()):
        own = [name for name, functions in catalogue.items() if functions[0].l == l]
        labels = [f.label.upper() for f in upf_orbitals(pseudo, spin) if f.l == l and f.j != l - 0.5]
        names |= {f"{n}{letter}": name for n, name in enumerate(own, l + 1)}
        names |= {label: name for label, name in zip(labels, own, strict=False) if labels.count(label) == 1}
    return names


def file_catalogue(pseudo: Pseudopotential, spin: SpinMode) -> Catalogue:
    """The file's orbitals. Those that projwfc.x leaves out are unbound, so they are damped by exp(-(r/5)⁴)."""
    named: list[Radial] = []
    for f in upf_orbitals(pseudo, spin):
        if f.occupation < 0:
            damped = replace(f, values=f.values * np.exp(-(np.minimum(f.r / DAMPING_RADIUS, 5) ** 4)))
            if f.l > 3 or damped.values**2 @ damped.dr < 1e-8:
                continue
            f = normalised(damped, pseudo)
        named.append(replace(truncated(f), label=name_of(f, named, pseudo)))
    return {label: [f for f in named if f.label == label] for label in dict.fromkeys(f.label for f in named)}


def default_names(catalogue: Catalogue) -> tuple[str, ...]:
    """The shells that projwfc.x takes."""
    return tuple(name for name, functions in catalogue.items() if functions[0].occupation >= 0)


def added_function(l: int, width: float, present: Sequence[Radial]) -> Radial:
    """rˡ exp(-(r/width)²), made orthogonal to the functions of that l which the species has."""
    values = MESH ** (l + 1) * np.exp(-((MESH / width) ** 2))
    result = Radial(LETTERS[l], l, None, MESH, STEPS, values)
    if others := [np.interp(MESH, f.r, f.values, right=0) for f in present if f.l == l and f.j != l - 0.5]:
        root, known = np.sqrt(result.dr), np.array(others)
        values = values - np.linalg.lstsq((known * root).T, values * root, rcond=1e-6)[0] @ known
    return replace(result, values=values / np.sqrt(values**2 @ result.dr))


def added_widths(structure: Structure) -> Real:
    """[species], bohr: half the distance to the nearest atom, within the range of atomic sizes."""
    x, near = structure.fractional, np.indices((3, 3, 3)).reshape(3, -1).T - 1
    widths = np.full(len(structure.species), 2.3)
    for origin, kind in zip(x, structure.kinds, strict=True):
        distances = np.linalg.norm(((x - origin + 0.5) % 1 - 0.5 + near[:, None]) @ structure.cell, axis=2)
        widths[kind] = min(widths[kind], distances[distances > 1e-3].min() / 2)
    return np.maximum(widths, 1.2)


def named_functions(catalogue: Catalogue, names: Sequence[str], width: float) -> list[Radial]:
    """The functions of `names`, in that order. Raises KeyError for a name that there is not."""
    present = [f for name in names if not OURS.fullmatch(name) for f in catalogue[name]]

    def ours(name: str) -> Radial:
        l = LETTERS.index(name[0])
        if len(name) == 1:
            return added_function(l, width, present)
        # It stays the same function whichever of the unoccupied orbitals join it.
        return replace(added_function(l, float(name[1:]), [f for f in present if f.occupation >= 0]), label=name)

    groups = [catalogue.get(name) or [ours(name)] for name in names]
    return [replace(f, occupation=max(f.occupation, 0)) for group in groups for f in group]


@dataclass(frozen=True, eq=False)
class ShellLibrary:
    """The functions that each species can have, and the ones to start from."""

    run: Run  # its species may include voids, whose catalogues are empty
    catalogues: tuple[Catalogue, ...]
    widths: Real  # [species], of the functions that we add
    names: ShellNames
    listed: tuple[bool, ...]  # whether the user gave the species' shells

    def basis(self, names: ShellNames) -> Basis:
        functions = map(named_functions, self.catalogues, names, self.widths)
        return Basis(tuple(make_shells(f, self.run.spin) for f in functions), self.run.structure.kinds)


def shell_names(basis: Basis) -> ShellNames:
    return tuple(tuple(dict.fromkeys(shell.radial.label for shell in shells)) for shells in basis.shells)


def shell_lists(species: Sequence[str], basis: Basis) -> dict[str, str]:
    """The value of `shells` that gives this basis."""
    return dict(zip(species, map(" ".join, shell_names(basis)), strict=True))
