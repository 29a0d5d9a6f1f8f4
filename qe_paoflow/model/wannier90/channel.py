"""The files that one run of Wannier90 wrote, checked against each other."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.wannier90.matrix_files import (
    CURE,
    Images,
    Tables,
    as_lattice_sum,
    read_centres,
    read_hr,
    read_r,
    read_tb,
    read_wsvec,
)
from qe_paoflow.model.wannier90.win_file import WinFile, read_win
from qe_paoflow.model.window import PROBES
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.batches import adjoint
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.units import BOHR

SAME_HOPPING = 2e-5  # eV: _hr.dat has six decimals
SAME_LENGTH = 1e-3  # Å
HERMITIAN = 5e-3  # eV: the most by which the rounding of all elements can make H(k) differ from its adjoint


@dataclass(frozen=True, eq=False)
class Channel:
    """One spin channel, or a whole model if it has only one. The sums have a spin axis of length 1."""

    win: WinFile
    hamiltonian: LatticeSum  # eV
    position: LatticeSum | None  # bohr
    centres: Real | None  # [M, 3], bohr
    files: tuple[str, ...]  # those that were read


def has_matrices(stem: str) -> bool:
    """Return whether there is a file of H(R) with this stem."""
    return os.path.isfile(f"{stem}_hr.dat") or os.path.isfile(f"{stem}_tb.dat")


def read_channel(stem: str, named_ending: str) -> Channel:
    """Read all of a stem's files. If `named_ending` is "_hr.dat" or "_tb.dat", that file wins over the other."""
    tables, files = _read_tables(stem, named_ending)
    size = tables.hamiltonian.shape[-1]
    win = _matching_win(stem, tables, files)
    images = _images(stem, tables, win, files)

    hamiltonian = as_lattice_sum(tables.hamiltonian, tables, images)
    probed = hamiltonian.at(PROBES[:2])
    mismatch = np.abs(probed - adjoint(probed)).max()
    if mismatch > HERMITIAN:
        cause = f"H(k) differs from its adjoint by {mismatch:.3g} eV, so some H(-R) is missing or is not H(R)†"
        raise InputError(files[0], cause, CURE)

    position = None
    centres = None
    if tables.position is not None:
        # Wannier90's finite differences make r(R) only nearly Hermitian.
        position = as_lattice_sum(tables.position / BOHR, tables, images).hermitian_part()
        centres = np.einsum("xii->ix", position.onsite[0]).real
    elif os.path.isfile(f"{stem}_centres.xyz") and not win.translate_home_cell:
        # With translate_home_cell the file's centres lie in other cells than the functions of H(R) do.
        files.append(f"{stem}_centres.xyz")
        centres = read_centres(Path(files[-1]), size) / BOHR
    return Channel(win, hamiltonian.hermitian_part(), position, centres, tuple(files))


def _read_tables(stem: str, named_ending: str) -> tuple[Tables, list[str]]:
    """Return H(R) from STEM_tb.dat or STEM_hr.dat, with r(R) if any file has it, and the names of the files read.

    If the two files disagree, the one with the `named_ending`, which the user gave, wins. If that is "", they are
    refused.
    """
    hr_name = f"{stem}_hr.dat"
    tb_name = f"{stem}_tb.dat"
    hr = read_hr(Path(hr_name)) if os.path.isfile(hr_name) and named_ending != "_tb.dat" else None
    if os.path.isfile(tb_name):
        tb = read_tb(Path(tb_name))
        if hr is None:
            return tb, [tb_name]
        if _same_hamiltonian(hr, tb):
            return tb, [tb_name, hr_name]
        if not named_ending:
            cause = f"it holds another Hamiltonian than {tb_name}"
            raise InputError(hr_name, cause, "Remove the one that is out of date, or name the file that you mean")
        notify(f"{tb_name} holds another Hamiltonian than {hr_name}, so it is not used", "Remove it if it is old")
    assert hr is not None
    if os.path.isfile(f"{stem}_r.dat"):
        return replace(hr, position=read_r(Path(f"{stem}_r.dat"), hr)), [hr_name, f"{stem}_r.dat"]
    return hr, [hr_name]


def _same_hamiltonian(first: Tables, second: Tables) -> bool:
    """Return whether two files hold the same H(R), as far as their digits go. One may leave out vectors of zeros."""
    if first.hamiltonian.shape[-1] != second.hamiltonian.shape[-1]:
        return False
    difference = as_lattice_sum(first.hamiltonian, first, None) + as_lattice_sum(-second.hamiltonian, second, None)
    return bool(np.abs(difference.terms).max() < SAME_HOPPING)


def _matching_win(stem: str, tables: Tables, files: list[str]) -> WinFile:
    """Return the .win file, which must be that of the tables, and add its name to `files`."""
    name = f"{stem}.win"
    if not os.path.isfile(name) and tables.cell is not None and abs(np.linalg.det(tables.cell)) > 1e-2:
        cause = f"{name} is missing, so the atoms are unknown, and the orbitals are taken to be no spinors"
        notify(cause, f"Put it beside {files[0]}")
        return WinFile(tables.cell, (), np.zeros((0, 3)))
    win = read_win(Path(name))
    size = tables.hamiltonian.shape[-1]
    if win.num_wann not in (None, size):
        raise InputError(name, f"num_wann is {win.num_wann}, and {files[0]} has {size} orbitals", CURE)
    if tables.cell is not None and np.abs(tables.cell - win.cell).max() > SAME_LENGTH:
        raise InputError(name, f"its cell is not that of {files[0]}", CURE)
    files.append(name)
    return win


def _images(stem: str, tables: Tables, win: WinFile, files: list[str]) -> Images | None:
    """Read STEM_wsvec.dat, which moves each element to the vectors R + T that bring its two centres closest.

    The file's name is added to `files`. Return None if the .win file turns use_ws_distance off, or the file is missing.
    """
    name = f"{stem}_wsvec.dat"
    if not win.use_ws_distance:
        return None
    if not os.path.isfile(name):
        if tables.degeneracies.max() > 1:  # so Wannier90 itself chose these vectors
            notify(
                f"{name} is missing, so between the grid's points the bands may differ from Wannier90's own",
                f"Put it beside {files[0]}, or set use_ws_distance = false in {stem}.win if it was not used",
            )
        return None
    images = read_wsvec(Path(name), tables)
    shifts = images.vectors - tables.vectors[images.elements[:, 0]]
    if win.mp_grid and (shifts % win.mp_grid).any():
        raise InputError(name, f"its shifts are not those of the mp_grid of {stem}.win", CURE)
    files.append(name)
    return images
