"""A model in the files of Wannier90, which most tight-binding codes read."""

import os
import shutil
from collections.abc import Iterable, Iterator
from itertools import count, product
from pathlib import Path

from qe_paoflow.crystal.run import Grid
from qe_paoflow.exports.hr_dat import hr_bytes, hr_dat
from qe_paoflow.exports.tb_dat import tb_dat
from qe_paoflow.files.fortran import fixed, joined, row, side_by_side
from qe_paoflow.files.staging import Staging, spin_tags, staged
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.arguments import FilePath, as_path, require_type
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.units import BOHR
from qe_paoflow.support.version import __version__

ANNOUNCED = 10**8  # bytes: the size of a larger file is said before it is written
CREDIT = f"written by qe-paoflow {__version__}"


def atom_rows(model: Model) -> str:
    structure = model.structure
    return "".join(
        row(structure.elements[kind], x * BOHR) for kind, x in zip(structure.kinds, structure.positions, strict=True)
    )


def centres_xyz(model: Model) -> str:
    centres, atoms = "".join(row("X", site) for site in model.sites * BOHR), len(model.structure.kinds)
    return f"{len(model.orbitals) + atoms:6d}\n Orbital centres, {CREDIT}\n{centres}{atom_rows(model)}"


def win(model: Model, spin: int) -> str:
    """WannierBerri reads the cell only beside a whole grid through Γ, so that is listed even if pw.x's was shifted."""
    assert model.grid is not None
    cell, shape = "".join(row("", vector) for vector in model.structure.cell * BOHR), model.grid.shape
    points = joined(side_by_side(fixed(Grid(shape).points, 14, 10)), "\n").tobytes().decode()
    return (
        f"! {CREDIT}\nnum_wann = {len(model.orbitals)}\nspinors = {str(model.spin.spinors).lower()}\n"
        f"fermi_energy = {model.fermi_levels[spin]:.6f}\nmp_grid = {' '.join(map(str, shape))}\n"
        f"use_ws_distance = false\n\nbegin unit_cell_cart\nang\n{cell}end unit_cell_cart\n\n"
        f"begin atoms_cart\nang\n{atom_rows(model)}end atoms_cart\n\nbegin kpoints\n{points}end kpoints\n"
    )


def orbital_list(model: Model) -> str:
    lines = ["# qe-paoflow orbital list, format 1\n# index  atom  species  shell  orbital\n"]
    for index, orbital in enumerate(model.orbitals, 1):
        lines.append(f"{index:7d} {orbital.atom + 1:5d}  {orbital.species:<7}  {orbital.shell:<5}  {orbital.name}\n")
    return "".join(lines)


def wannier_files(model: Model, tb: bool = False, hr: bool = True) -> Iterator[tuple[str, Iterable[bytes]]]:
    """The ending of each file's name, and its content. `tb` adds `_tb.dat`, and `hr` adds `_hr.dat`."""
    series = model.hoppings
    for spin, tag in enumerate(spin_tags(model.spin.channels)):
        if hr:
            yield f"{tag}_hr.dat", hr_dat(series, spin)
        if tb:
            yield f"{tag}_tb.dat", tb_dat(model, spin)
        yield f"{tag}_centres.xyz", [centres_xyz(model).encode()]
        yield f"{tag}.win", [win(model, spin).encode()]
    yield "_orbitals.txt", [orbital_list(model).encode()]


def announce_hr(model: Model, stem: str, cure: str) -> None:
    """Say the size of a large _hr.dat, or refuse one that the disk cannot take."""
    if (size := hr_bytes(model.hoppings)) < ANNOUNCED:
        return
    names = " and ".join(f"{stem}{tag}_hr.dat" for tag in spin_tags(model.spin.channels))
    folder = os.path.dirname(stem) or "."
    if os.path.isdir(folder) and 0 < (free := shutil.disk_usage(folder).free) < size:
        raise InputError(names, f"{size / 1e9:.2f} GB are needed, and the disk has {free / 1e9:.2f} GB free", cure)
    notify(f"{names} will take {size / 1e9:.2f} GB, since the format lists every zero. {cure}.")


def set_stale_files_aside(files: Staging, stem: str, model: Model) -> None:
    """Once the new files are staged, rename earlier ones that other codes would read in their place or with them."""
    for tag, ending in product(
        spin_tags(model.spin.channels), ("_tb.dat", "_r.dat", "_wsvec.dat", "_hr.dat", "_tbmodels.hdf5")
    ):
        old = f"{stem}{tag}{ending}"
        if os.path.isfile(old) and Path(os.path.realpath(old)) not in files.pending:
            new = next(name for n in count() if not os.path.lexists(name := f"{old}.old{n or ''}"))
            files.aside[Path(old)] = Path(new)
            notify(f"{old} is of an earlier model, and other codes would take it for this one. It becomes {new}.")


def write_wannier90(model: Model, stem: FilePath, write_tb: bool | None = None) -> None:
    """Write a model in Wannier90's files, in eV and Å.

    Parameters
    ----------
    model : Model
    stem : str or path
        The start of the names `_hr.dat`, `_centres.xyz`, `.win` and `_orbitals.txt`. With collinear spin the first
        three are written for `_up` and for `_dn`.
    write_tb : bool, optional
        Whether to write `_tb.dat` too. By default it is written if the model has its position operator.
    """
    require_type("model", model, Model)
    as_path("stem", stem)
    announce_hr(model, os.fspath(stem), "Use write_tbmodels for a sparse file")
    with staged() as files:
        for ending, content in wannier_files(model, model.position is not None if write_tb is None else write_tb):
            files.write(os.fspath(stem) + ending, content)
        set_stale_files_aside(files, os.fspath(stem), model)
