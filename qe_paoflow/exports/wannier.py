"""A model in the files of Wannier90, which most tight-binding codes read."""

import os
from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path

from qe_paoflow.crystal.run import Grid
from qe_paoflow.exports.hr_dat import hr_bytes, hr_dat
from qe_paoflow.exports.tb_dat import tb_dat
from qe_paoflow.files.fortran import format_fixed, format_row, join_fields, side_by_side
from qe_paoflow.files.large_files import format_size, require_space
from qe_paoflow.files.staging import Staging, spin_tags, staged
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.arguments import FilePath, as_path, require_type
from qe_paoflow.support.errors import notify
from qe_paoflow.support.version import __version__

# Other codes read these beside our files, or in their place.
RELATED_ENDINGS = ("_tb.dat", "_r.dat", "_wsvec.dat", "_hr.dat", "_tbmodels.hdf5")
ANNOUNCED = 10**8  # bytes: the size of a larger file is said before it is written
CREDIT = f"written by qe-paoflow {__version__}"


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
    stem = os.fspath(stem)
    if write_tb is None:
        write_tb = model.position is not None
    announce_hr(model, stem, "Use write_tbmodels for a sparse file")
    with staged() as files:
        for ending, content in wannier_files(model, write_tb):
            files.write(stem + ending, content)
        set_stale_files_aside(files, stem, model)


def wannier_files(model: Model, tb: bool = False, hr: bool = True) -> Iterator[tuple[str, Iterable[bytes]]]:
    """Yield the ending of each file's name, and its content. `tb` adds `_tb.dat`, and `hr` adds `_hr.dat`."""
    series = model.hoppings
    for spin, tag in enumerate(spin_tags(model.spin.channels)):
        if hr:
            yield f"{tag}_hr.dat", hr_dat(series, spin)
        if tb:
            yield f"{tag}_tb.dat", tb_dat(model, spin)
        yield f"{tag}_centres.xyz", [_centres_xyz(model).encode()]
        yield f"{tag}.win", [_win(model, spin).encode()]
    yield "_orbitals.txt", [orbital_list(model).encode()]


def orbital_list(model: Model) -> str:
    """Return the text of `_orbitals.txt`, which says which orbital each index of the other files is."""
    lines = ["# qe-paoflow orbital list, format 1\n# index  atom  species  shell  orbital\n"]
    for index, orbital in enumerate(model.orbitals, 1):
        lines.append(f"{index:7d} {orbital.atom + 1:5d}  {orbital.species:<7}  {orbital.shell:<5}  {orbital.name}\n")
    return "".join(lines)


def announce_hr(model: Model, stem: str, cure: str) -> None:
    """Say the size of a large _hr.dat before it is written, or refuse one that the disk cannot take."""
    size = hr_bytes(model.hoppings)
    if size < ANNOUNCED:
        return
    names = " and ".join(f"{stem}{tag}_hr.dat" for tag in spin_tags(model.spin.channels))
    require_space(stem, names, size, cure)
    notify(f"{names} will take {format_size(size)}, since the format lists every zero", cure)


def set_stale_files_aside(files: Staging, stem: str, model: Model) -> None:
    """Once the new files are staged, rename earlier ones that other codes would read in their place or with them."""
    for tag, ending in product(spin_tags(model.spin.channels), RELATED_ENDINGS):
        old = f"{stem}{tag}{ending}"
        is_replaced = Path(os.path.realpath(old)) in files.pending
        if os.path.isfile(old) and not is_replaced:
            new = _unused_name(f"{old}.old")
            files.aside[Path(old)] = Path(new)
            cause = f"{old} is of an earlier model, and other codes would take it for this one. It becomes {new}"
            notify(cause, "Delete that file if you no longer need it")


def _unused_name(name: str) -> str:
    """Return the name if no file has it, and otherwise the name with the first number that makes it new."""
    candidate = name
    number = 0
    while os.path.lexists(candidate):
        number += 1
        candidate = f"{name}{number}"
    return candidate


def _atom_rows(model: Model) -> str:
    """Return a line "SYMBOL x y z" for each atom, in Å."""
    structure = model.structure
    atoms = zip(structure.kinds, structure.positions_angstrom, strict=True)
    return "".join(format_row(structure.elements[kind], position) for kind, position in atoms)


def _centres_xyz(model: Model) -> str:
    """Return the text of `_centres.xyz`: the orbitals' sites with the symbol X, and then the atoms, in Å."""
    rows = [format_row("X", site) for site in model.sites_angstrom]
    # The atoms of a model that was given by hand are called X too, and readers would take them for more centres.
    rows += [line for line in _atom_rows(model).splitlines(keepends=True) if line.split()[0] != "X"]
    return f"{len(rows):6d}\n Orbital centres, {CREDIT}\n" + "".join(rows)


def _win(model: Model, spin: int) -> str:
    """Return the text of one spin channel's `.win` file, from which other codes take the cell and the Fermi level."""
    assert model.grid is not None
    shape = model.grid.shape
    cell = "".join(format_row("", vector) for vector in model.structure.cell_angstrom)
    # WannierBerri reads the cell only beside a whole grid through Γ, so that is listed even if pw.x's was shifted.
    points = join_fields(side_by_side(format_fixed(Grid(shape).points, 14, 10)), "\n").tobytes().decode()
    fermi_line = f"fermi_energy = {model.fermi_levels[spin]:.6f}\n" if model.edges.filling_known else ""
    return (
        f"! {CREDIT}\n"
        f"num_wann = {len(model.orbitals)}\n"
        f"spinors = {str(model.spin.spinors).lower()}\n"
        f"{fermi_line}"
        f"mp_grid = {' '.join(map(str, shape))}\n"
        "use_ws_distance = false\n\n"
        f"begin unit_cell_cart\nang\n{cell}end unit_cell_cart\n\n"
        f"begin atoms_cart\nang\n{_atom_rows(model)}end atoms_cart\n\n"
        f"begin kpoints\n{points}end kpoints\n"
    )
