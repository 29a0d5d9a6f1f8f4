"""The file STEM.inp, which TRIQS's Wannier90Converter reads beside STEM_hr.dat.

It holds the grid, the model's electrons, and a line `atom sort l dim SO irep` for each correlated shell. The shells
take the orbitals of _hr.dat in their order, from the first, and any orbitals that are left count as uncorrelated.
"""

import os
import re
from itertools import groupby
from typing import NamedTuple

import numpy as np

from qe_paoflow.files.staging import Staging, staged
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.arguments import FilePath, as_path, require_type
from qe_paoflow.support.errors import InputError, notify

SAME_LEVELS = 1e-6  # eV: TRIQS wants the levels of equivalent shells to agree to twice this
OUR_LAYOUT = re.compile(rb"0 \d+ \d+ \d+\n[\d.]+\n\d+\n(\d+( \d+){5}\n)+")


class _Shell(NamedTuple):
    """Orbitals that follow each other in the model, on one site and with one l."""

    atom: int
    l: int
    orbitals: list[int]


def write_triqs(model: Model, stem: FilePath) -> None:
    """Write `stem`.inp for TRIQS's Wannier90Converter, which also needs the `_hr.dat` of `write_wannier90`.

    Parameters
    ----------
    model : Model
        A small model without collinear spin. Name its correlated orbitals first in `orbitals`.
    stem : str or path
    """
    require_type("model", model, Model)
    name = f"{as_path('stem', stem)}.inp"
    if not suits_triqs(model):
        cure = "Build a small model, with `orbitals`, from a grid of k-points and a run without collinear spin"
        raise InputError("model", "TRIQS's converter cannot take it", cure)
    with staged() as files:
        files.write(name, [_inp(model).encode()])


def suits_triqs(model: Model) -> bool:
    """Return whether TRIQS's converter can take a model: a small one, built from a k-grid, with one spin channel."""
    return model.occupations is not None and model.grid is not None and model.spin.channels == 1


def stage_triqs_input(model: Model, stem: str, files: Staging) -> list[str]:
    """Write `stem`.inp for TRIQS among a job's `files`, and return a list of its name, or an empty one.

    Many users call their own inputs *.inp. So an existing file is replaced only if it has the layout that we write.
    Otherwise nothing is written, and a warning says so.
    """
    name = f"{stem}.inp"
    if os.path.lexists(name) and not _is_ours(name):
        notify(f"{name} exists and is not ours, so no input for TRIQS is written", "If you want one, change filham")
        return []
    files.write(name, [_inp(model).encode()])
    return [name]


def _is_ours(name: str) -> bool:
    """Return whether a file has exactly the layout of the .inp that we write, so that it is safe to replace."""
    if not os.path.isfile(name) or not os.access(name, os.R_OK):
        return False
    with open(name, "rb") as file:
        return OUR_LAYOUT.fullmatch(file.read(2**20)) is not None


def _inp(model: Model) -> str:
    """Return the text of the .inp file of TRIQS's Wannier90Converter.

    Its lines are the k-grid, the electrons, the number of correlated shells, and `atom sort l dim SO irep` for each.
    """
    assert model.grid is not None and model.occupations is not None
    shells = _correlated_shells(model)
    electrons = model.occupations.sum() if model.electrons is None else model.electrons
    lines = [f"0 {' '.join(map(str, model.grid.shape))}", f"{electrons:.6f}", f"{len(shells)}"]
    for shell, sort in zip(shells, _sorts(model, shells), strict=True):
        # With spinors the converter doubles `dim` itself.
        dimension = len(shell.orbitals) // model.spin.components
        lines.append(f"{shell.atom} {sort} {shell.l} {dimension} {int(model.spin.spinors)} 0")
    return "".join(f"{line}\n" for line in lines)


def _correlated_shells(model: Model) -> list[_Shell]:
    """Return the model's shells up to its last d or f shell, or all of them if it has none."""
    sites = [(orbital.atom, orbital.l, orbital.offset) for orbital in model.orbitals]
    shells = [_Shell(atom, l, list(members)) for (atom, l, _), members in groupby(range(len(sites)), sites.__getitem__)]
    last = max((number for number, shell in enumerate(shells) if shell.l >= 2), default=len(shells) - 1)
    return shells[: last + 1]


def _sorts(model: Model, shells: list[_Shell]) -> list[int]:
    """Return TRIQS's "sort" of each shell: a number from 0 that equivalent shells share.

    Shells are equivalent if they have the same species, l and size, and the same eigenvalues of the on-site block of H.
    """
    hoppings = model.hoppings
    home = np.where(hoppings.vectors.any(axis=1), 0.0, 1.0)
    on_site = hoppings.combined(home[None])[0, 0]  # H(R = 0), as the sum over R with the weight 1 there and else 0
    kinds = [(model.structure.label(shell.atom), shell.l, len(shell.orbitals)) for shell in shells]
    levels = [np.linalg.eigvalsh(on_site[np.ix_(shell.orbitals, shell.orbitals)]) for shell in shells]

    sorts: list[int] = []
    for number in range(len(shells)):
        equivalent = [
            sorts[earlier]
            for earlier in range(number)
            if kinds[earlier] == kinds[number] and np.abs(levels[earlier] - levels[number]).max() < SAME_LEVELS
        ]
        sorts.append(equivalent[0] if equivalent else len(set(sorts)))
    return sorts
