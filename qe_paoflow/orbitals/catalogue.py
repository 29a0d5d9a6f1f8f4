"""Radial functions by name, for a basis other than projwfc.x's.

A name such as 3P is an orbital of the pseudopotential. A letter alone, such as d, is a Gaussian that we add, and
s0.6 is one with a width of 0.6 bohr.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qe_paoflow.crystal.run import Run, SpinMode
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.atomic import make_shells, normalise_orbital, truncate_orbital, upf_orbitals
from qe_paoflow.orbitals.configuration import principal_number
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.orbitals.pseudo import Pseudopotential, Radial
from qe_paoflow.orbitals.pseudo_atom import MESH, STEPS
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.support.arrays import Real

DAMPING_RADIUS = 5.0  # bohr
ADDED_SHELL = re.compile(r"([spdf])(\d\.\d+)?")
Catalogue = dict[str, list[Radial]]  # a name has two functions, j = l ± 1/2, with spin-orbit
ShellNames = tuple[tuple[str, ...], ...]  # the shells of each species


def file_catalogue(pseudo: Pseudopotential, spin: SpinMode) -> Catalogue:
    """Return a pseudopotential's orbitals by name, such as 3P. With spin-orbit a name has both j = l ± 1/2.

    Orbitals of negative occupation, which projwfc.x leaves out, are unbound. They are damped by exp(-(r / 5 bohr)⁴).
    """
    named: list[Radial] = []
    for f in upf_orbitals(pseudo, spin):
        if f.occupation < 0:
            damping = np.exp(-(np.minimum(f.r / DAMPING_RADIUS, 5) ** 4))
            damped = replace(f, values=f.values * damping)
            if f.l > 3 or damped.values**2 @ damped.dr < 1e-8:
                continue
            f = normalise_orbital(damped, pseudo)
        named.append(replace(truncate_orbital(f), label=_choose_name(f, named, pseudo)))
    catalogue: Catalogue = {}
    for f in named:
        catalogue.setdefault(f.label, []).append(f)
    return catalogue


def _choose_name(f: Radial, earlier: Sequence[Radial], pseudo: Pseudopotential) -> str:
    """Return a name such as 3P for the orbital f: the file's label, or else the shell's name in the real atom.

    The label is used if it has that form and none of the `earlier` orbitals of the same l and j has it.
    """
    letter = LETTERS[f.l].upper()
    taken = [other.label for other in earlier if other.channel == f.channel]
    if re.fullmatch(f"[1-9]{letter}", f.label.upper()) and f.label.upper() not in taken:
        return f.label.upper()
    n = principal_number(pseudo.element, pseudo.valence, f.l, len(taken))
    while f"{n}{letter}" in taken:
        n += 1
    return f"{n}{letter}"


def other_names(catalogue: Catalogue, pseudo: Pseudopotential, spin: SpinMode) -> dict[str, str]:
    """Return the other names that a user may give to a species' shells, each with its name in the `catalogue`.

    They are the file's own labels, such as 0P, and the names counted from 1S, 2P, 3D and 4F as if there were no core.
    """
    names: dict[str, str] = {}
    for l, letter in enumerate(LETTERS[:4].upper()):
        in_catalogue = [name for name, functions in catalogue.items() if functions[0].l == l]
        in_file = [f.label.upper() for f in upf_orbitals(pseudo, spin) if f.l == l and f.j != l - 0.5]
        names |= {f"{n}{letter}": name for n, name in enumerate(in_catalogue, l + 1)}
        names |= {label: name for label, name in zip(in_file, in_catalogue, strict=False) if in_file.count(label) == 1}
    return names


def default_names(catalogue: Catalogue) -> tuple[str, ...]:
    """Return the names of the shells that projwfc.x takes."""
    return tuple(name for name, functions in catalogue.items() if functions[0].occupation >= 0)


def added_widths(structure: Structure) -> Real:
    """Return for each species the width of the Gaussians that we add: half the distance to the nearest atom.

    It is kept between 1.2 and 2.3 bohr, which is the range of atomic sizes.
    """
    x = structure.fractional
    near_cells = np.indices((3, 3, 3)).reshape(3, -1).T - 1
    widths = np.full(len(structure.species), 2.3)
    for origin, kind in zip(x, structure.kinds, strict=True):
        differences = (x - origin + 0.5) % 1 - 0.5 + near_cells[:, None]
        distances = np.linalg.norm(differences @ structure.cell, axis=2)
        widths[kind] = min(widths[kind], distances[distances > 1e-3].min() / 2)
    return np.maximum(widths, 1.2)


def _make_gaussian(l: int, width: float, present: Sequence[Radial]) -> Radial:
    """Return rˡ exp(-(r/width)²), normalised and orthogonal to the functions of that l which are present."""
    gaussian = Radial(LETTERS[l], l, None, MESH, STEPS, MESH ** (l + 1) * np.exp(-((MESH / width) ** 2)))
    values = gaussian.values
    others = np.array([np.interp(MESH, f.r, f.values, right=0) for f in present if f.l == l and f.j != l - 0.5])
    if len(others):
        # Take away the least-squares fit by the others, with the weights of the integral over r.
        root = np.sqrt(gaussian.dr)
        fit = np.linalg.lstsq((others * root).T, values * root, rcond=1e-6)[0]
        values = values - fit @ others
    return replace(gaussian, values=values / np.sqrt(values**2 @ gaussian.dr))


def _collect_functions(catalogue: Catalogue, names: Sequence[str], width: float) -> list[Radial]:
    """Return the radial functions of the named shells, in order.

    A name such as 3P is looked up in the `catalogue`. A letter such as d is a Gaussian of `width` bohr, and s0.6 is one
    of 0.6 bohr.
    """
    from_file = [f for name in names if not ADDED_SHELL.fullmatch(name) for f in catalogue[name]]
    functions = []
    for name in names:
        if name in catalogue:
            functions += catalogue[name]
        elif len(name) == 1:
            functions.append(_make_gaussian(LETTERS.index(name), width, from_file))
        else:
            # One with its own width stays the same function, whichever of the unoccupied orbitals join it.
            occupied = [f for f in from_file if f.occupation >= 0]
            gaussian = _make_gaussian(LETTERS.index(name[0]), float(name[1:]), occupied)
            functions.append(replace(gaussian, label=name))
    # A shell that is named is used, even if projwfc.x would leave it out for its negative occupation.
    return [replace(f, occupation=max(f.occupation, 0)) for f in functions]


@dataclass(frozen=True, eq=False)
class ShellLibrary:
    """The functions that each species can have, and the ones to start from."""

    run: Run  # its species may include voids, whose catalogues are empty
    catalogues: tuple[Catalogue, ...]
    widths: Real  # [species], of the functions that we add
    names: ShellNames
    listed: tuple[bool, ...]  # whether the user gave the species' shells

    def basis(self, names: ShellNames) -> Basis:
        """Return the basis that has these shells on each species."""
        functions = map(_collect_functions, self.catalogues, names, self.widths)
        return Basis(tuple(make_shells(f, self.run.spin) for f in functions), self.run.structure.kinds)


def shell_names(basis: Basis) -> ShellNames:
    """Return the names of the shells of each species of a basis."""
    return tuple(tuple(dict.fromkeys(shell.radial.label for shell in shells)) for shells in basis.shells)


def shell_lists(species: Sequence[str], basis: Basis) -> dict[str, str]:
    """Return the value of the variable `shells` that gives this basis."""
    return dict(zip(species, map(" ".join, shell_names(basis)), strict=True))
