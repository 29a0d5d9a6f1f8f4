"""The input file wt.in of WannierTools, which reads a model's `_hr.dat`."""

import os
from itertools import count, groupby, pairwise
from pathlib import Path

import numpy as np

from qe_paoflow.exports.wannier import write_wannier90
from qe_paoflow.files.staging import Staging, spin_tags, staged
from qe_paoflow.model.path import band_path
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.window import DEGENERATE, PROBES
from qe_paoflow.selection.spins import in_pairs
from qe_paoflow.support.arguments import FilePath, as_path, require_type
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.units import BOHR
from qe_paoflow.topology.channel import periodic_axes
from qe_paoflow.topology.surface.spectrum import layer_thickness

HEADER = "! Input of WannierTools, written by qe-paoflow"
LONGEST_NAME = 80  # characters of Hrfile that WannierTools keeps
MOST_CELLS = 10  # its `ijmax`: it drops the hoppings across more cells
ON_ATOM = 0.2  # bohr: an orbital nearer than this to its atom is listed with it


def write_wanniertools(model: Model, stem: FilePath) -> None:
    """Write a model's Wannier90 files, and beside them a complete `wt.in` for WannierTools.

    Parameters
    ----------
    model : Model
    stem : str or path
        The start of the name of `_hr.dat`. A collinear model gets `wt_up.in` and `wt_dn.in`, one for each channel.
    """
    require_type("model", model, Model)
    name = os.fspath(as_path("stem", stem))
    with staged() as files:
        stage_wanniertools(model, name, files)
        write_wannier90(model, name)


def stage_wanniertools(model: Model, stem: str, files: Staging) -> list[str]:
    """Write the input for each spin channel into the folder of `stem`, and return the files' names.

    An earlier file that differs may have been edited by hand, so it is renamed and not replaced.
    """
    folder, start = os.path.split(stem)
    surface = _surface(model)
    names = []
    for spin, tag in enumerate(spin_tags(model.spin.channels)):
        hr_file = f"{start}{tag}_hr.dat"
        if len(hr_file.encode()) > LONGEST_NAME:
            raise InputError(hr_file, f"WannierTools takes names of up to {LONGEST_NAME} letters", "Use a shorter one")
        name = os.path.join(folder, f"wt{tag}.in")
        content = _input_text(model, spin, hr_file, *surface).encode()
        if os.path.isfile(name) and Path(name).read_bytes() != content:
            backup_names = (f"{name}.old{n or ''}" for n in count())  # .old, .old1, .old2, ...
            old = next(backup for backup in backup_names if not os.path.lexists(backup))
            files.aside[Path(name)] = Path(old)
            notify(f"{name} exists and differs, so it becomes {old}", "Copy your changes over, or delete it")
        files.write(name, [content])
        names.append(name)
    return names


def _surface(model: Model) -> tuple[tuple[int, ...], int, float]:
    """Return the model's periodic axes, and the thickness and error of a principal layer across the last of them.

    A principal layer is so thick, in cells, that hoppings beyond the next layer can be dropped. The error is how far
    that moves the bands, in eV.
    """
    axes = periodic_axes(model)
    # WannierTools' cells begin at the origin.
    truncation = layer_thickness(model, np.eye(3, dtype=int)[axes[-1]], cut=-1e-3)
    return axes, truncation.thickness, truncation.cost


def _input_text(model: Model, spin: int, hr_file: str, axes: tuple[int, ...], cells: int, cost: float) -> str:
    """Return the text of wt.in for one spin channel. WannierTools reads its namelists in this order.

    `axes` are the periodic ones, and the surface cuts the last. Its principal layer is `cells` cells thick, and
    dropping longer hoppings moves the bands by `cost` eV.
    """
    paired = in_pairs(model.orbitals)
    quoted = hr_file.replace("'", "''")
    lines = [HEADER]
    if model.spin.channels == 2:
        lines.append("! This is one spin channel. WannierTools reads only the name wt.in, so copy the file to that.")
    if model.spin.spinors and not paired:
        lines.append("! The orbitals are spinors but no pairs of spin up and down, so SOC = 0 lists each by itself.")
    lines += [
        "&TB_FILE",
        f"Hrfile = '{quoted}'",
        "Package = 'QE'  ! spin up and down alternate",
        "/",
        "",
        "&CONTROL",
        "BulkBand_calc = T",
        "FindNodes_calc = F  ! Weyl points, within KCUBE_BULK",
        "Z2_3D_calc = F",
        "SlabSS_calc = F  ! the spectrum of SURFACE, along KPATH_SLAB",
        "LandauLevel_B_calc = F",
        "/",
        "",
        "&SYSTEM",
        f"SOC = {int(paired)}",
        f"E_FERMI = {model.fermi_levels[spin]:.6f}",
        f"NumOccupied = {_filled_bands(model, spin)}",
        "NSlab = 10",
        "/",
        "",
        "&PARAMETERS",
        *(f"Nk{axis + 1} = 21" for axis in range(3)),
        "OmegaMin = -1.0",
        "OmegaMax = 1.0",
        "OmegaNum = 201",
        "Fermi_broadening = 0.01",
        "Gap_threshold = 0.001",
        f"NP = {min(cells, MOST_CELLS)}  ! this SURFACE needs {cells} cells, for bands within {1e3 * cost:.1f} meV",
        "/",
        "",
        "LATTICE",
        "Angstrom",
        *map(_row, model.structure.cell * BOHR),
        "",
        *_orbital_cards(model, paired),
        *_k_cards(model, axes),
    ]
    return "\n".join(lines)


def _row(numbers: Real) -> str:
    """Return numbers as a line of the file."""
    return " ".join(f"{x:14.8f}" for x in np.round(numbers, 8) + 0.0)


def _filled_bands(model: Model, spin: int) -> int:
    """Return the number of filled bands, which for a metal is the nearest whole number, and at least 1."""
    if model.electrons is not None and model.spin.channels == 1:
        filled = model.electrons / model.spin.degeneracy
    else:
        below = model.eigenvalues(PROBES)[spin] < model.fermi_levels[spin] + DEGENERATE
        filled = float(below.sum(axis=1).mean())
    return max(round(filled), 1)


def _orbital_cards(model: Model, paired: bool) -> list[str]:
    """Return the lines of wt.in's cards ATOM_POSITIONS, PROJECTORS and WANNIER_CENTRES.

    If the orbitals are `paired`, with spin up and down in turn, only one of each pair is named. WannierTools gives each
    atom the next few orbitals of the file. So consecutive orbitals on one site are listed as one atom, which is called
    X if the site lies in a bond or between the atoms.
    """
    step = 2 if paired else 1
    sites = model.sites[::step] * BOHR
    names = []
    atoms = []
    for site, orbital in zip(sites, model.orbitals[::step], strict=True):
        element = model.structure.elements[model.structure.kinds[orbital.atom]]
        atoms.append((element if np.linalg.norm(orbital.offset) < ON_ATOM else "X", *site.round(6).tolist()))
        name = orbital.name.removesuffix(" up")
        names.append("".join(letter if letter.isalnum() or letter == "-" else "_" for letter in name)[:10])
    # Each run is an atom, as (symbol, x, y, z), with the names of its consecutive orbitals.
    runs = [(atom, [name for _, name in run]) for atom, run in groupby(zip(atoms, names, strict=True), lambda x: x[0])]
    return [
        "ATOM_POSITIONS",
        str(len(runs)),
        "Cartesian",
        *(f"{atom[0]:<3}{_row(np.array(atom[1:]))}  0 0 0" for atom, _ in runs),
        "",
        "PROJECTORS",
        " ".join(str(len(orbital_names)) for _, orbital_names in runs),
        *(f"{atom[0]:<3}{' '.join(orbital_names)}" for atom, orbital_names in runs),
        "",
        "WANNIER_CENTRES  ! with SOC = 1, all those of spin up and then all those of spin down",
        "Cartesian",
        *map(_row, np.tile(sites, (step, 1))),
        "",
    ]


def _k_cards(model: Model, axes: tuple[int, ...]) -> list[str]:
    """Return the cards of the surface, which cuts the last periodic axis, and of the paths, plane and cube of k."""
    path = band_path(model, None, None, 100)
    segments = [
        " ".join(f"{path.corners[end].replace('GAMMA', 'G')[:4] or 'k':<4}{_row(path.kpoints[end])}" for end in ends)
        for ends in pairwise(sorted(path.corners))
        if path.distances[ends[1]] > path.distances[ends[0]]
    ]
    order = [(axes[-1] + shift) % 3 for shift in (1, 2, 3)]  # the two axes within the surface, then the one it cuts
    unit_vectors = [" ".join(map(str, row)) for row in np.eye(3, dtype=int)]
    if len(axes) == 3:
        slab_path = ["X 0.5 0.0 G 0.0 0.0", "G 0.0 0.0 M 0.5 0.5"]
    else:  # along the edge of a layer
        slab_path = ["-X -0.5 0.0 X 0.5 0.0" if order[0] in axes else "-X 0.0 -0.5 X 0.0 0.5"]
    plane = [*axes, *order][:2] if len(axes) > 1 else order[1:]
    return [
        *["SURFACE", *(unit_vectors[axis] for axis in order), ""],
        *["KPATH_BULK", str(len(segments)), *segments, ""],
        *["KPATH_SLAB", str(len(slab_path)), *slab_path, ""],
        *["KPLANE_SLAB", "-0.5 -0.5", "1.0 0.0", "0.0 1.0", ""],
        *["KPLANE_BULK", "Direct", "0 0 0", *(unit_vectors[axis] for axis in plane), ""],
        *["KCUBE_BULK", "0 0 0", *unit_vectors, ""],
    ]
