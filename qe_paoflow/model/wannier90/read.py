"""A Model from the files of Wannier90."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.geometry import find_vacuum_axes
from qe_paoflow.crystal.run import Grid, SpinMode
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.model.from_hoppings import GRID_SIZE, assemble_bare_model, point_orbitals, point_positions
from qe_paoflow.model.lattice_sum import LatticeSum, stack_channels
from qe_paoflow.model.observables import Operators
from qe_paoflow.model.provenance import Origin
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.time_reversal import seems_magnetic
from qe_paoflow.model.wannier90.channel import SAME_LENGTH, Channel, has_matrices, read_channel
from qe_paoflow.model.wannier90.win_file import WinFile
from qe_paoflow.model.zone import Zone
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arguments import FilePath, as_path, require_number
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.units import BOHR

ENDINGS = ("_hr.dat", "_tb.dat", ".win")
CHANNEL_TAGS = (("_up", "_dn"), ("_up", "_down"), (".up", ".dn"), (".up", ".down"))
SAME_CENTRE = 0.3 / BOHR  # the two spinors of one orbital lie closer than this


def read_wannier90(stem: FilePath, *, electrons: float | None = None, fermi_energy: float | None = None) -> Model:
    """Return the model that Wannier90, or another program that writes its files, has made. Its error is unknown.

    Parameters
    ----------
    stem : str or path
        The start of the names `_hr.dat` or `_tb.dat` and `.win`, or one of those names. `_wsvec.dat`, `_r.dat` and
        `_centres.xyz` are read if they are there. The files of `STEM_up` and `STEM_dn` make one collinear model.
    electrons : float, optional
        The number of electrons in the model's bands, from which its Fermi level follows.
    fermi_energy : float, optional
        In eV, in place of `electrons`. By default `fermi_energy` or `num_valence_bands` of the .win file is used.

    Returns
    -------
    Model
    """
    as_path("stem", stem)
    if electrons is not None and fermi_energy is not None:
        raise InputError("electrons", "fermi_energy is given too", "Give one of them")
    if fermi_energy is not None:
        require_number("fermi_energy", fermi_energy, "Give an energy in eV", -1e5, 1e5)
    model, _ = read_model_and_names(os.fspath(stem), electrons, fermi_energy)
    for cause, cure in model.provenance.caveats:
        notify(cause, cure)
    return model


def split_name(name: str) -> tuple[str, str]:
    """Return the stem of the name of one of Wannier90's files, and its ending, which is "" for a bare stem."""
    for ending in ENDINGS:
        if name.endswith(ending):
            return name.removesuffix(ending), ending
    return name, ""


def channel_stems(stem: str) -> list[str]:
    """Return the stems whose files make the model: itself, those of two spin channels, or none if there are none."""
    if has_matrices(stem):
        return [stem]
    for up, down in CHANNEL_TAGS:
        if has_matrices(stem + up) and has_matrices(stem + down):
            return [stem + up, stem + down]
    return []


def read_model_and_names(
    name: str, electrons: float | None = None, fermi_energy: float | None = None
) -> tuple[Model, list[str]]:
    """Return the model of a stem or of one of its files, and the names of all the files that were read."""
    stem, ending = split_name(name)
    stems = channel_stems(stem)
    if ending and not os.path.isfile(name):
        raise InputError(name, "there is no such file", "Give the stem that Wannier90's files share")
    if not stems:
        cure = "Run Wannier90 with write_hr = true or write_tb = true, and give the stem that its files share"
        raise InputError(stem, f"there is no {stem}_hr.dat and no {stem}_tb.dat", cure)
    channels = [read_channel(one, "" if ending == ".win" else ending) for one in stems]
    first = channels[0]
    spin = _spin_mode(channels)
    hamiltonian = stack_channels([channel.hamiltonian for channel in channels])
    structure, orbitals = _structure_and_orbitals(first, spin)
    grid = _grid(first.win, hamiltonian, structure)
    zone = Zone(grid, symmetry=None, magnetic=seems_magnetic(hamiltonian, spin, grid))

    levels = None if fermi_energy is None else [float(fermi_energy)] * spin.channels
    if electrons is None and levels is None:
        electrons, levels = _filling_of_win_files([channel.win for channel in channels], spin)
    model = assemble_bare_model(
        structure, spin, orbitals, hamiltonian, zone, _operators(channels), Origin.WANNIER90, electrons, levels
    )
    provenance = replace(model.provenance, caveats=_caveats(model, stems, channels))
    return replace(model, provenance=provenance), [file for channel in channels for file in channel.files]


def _spin_mode(channels: Sequence[Channel]) -> SpinMode:
    """Return how the files treat spin, and refuse two channels that cannot be those of one model."""
    first = channels[0]
    if len(channels) == 1:
        return SpinMode.SPIN_ORBIT if first.win.spinors else SpinMode.UNPOLARISED
    second = channels[1]
    cure = "Read each by its own stem"
    if first.hamiltonian.shape[-1] != second.hamiltonian.shape[-1]:
        raise InputError(second.files[0], f"it has another number of orbitals than {first.files[0]}", cure)
    if np.abs(first.win.cell - second.win.cell).max() > SAME_LENGTH:
        raise InputError(second.files[0], f"it has another cell than {first.files[0]}", cure)
    if first.win.spinors or second.win.spinors:
        raise InputError(first.files[0], "a model of spinors has no second spin channel", cure)
    return SpinMode.COLLINEAR


def _filling_of_win_files(wins: Sequence[WinFile], spin: SpinMode) -> tuple[float | None, list[float] | None]:
    """Return the number of electrons or else the Fermi levels [spin] in eV, as far as the .win files give either."""
    levels = [win.fermi_energy for win in wins if win.fermi_energy is not None]
    if levels:
        return None, levels if len(levels) == len(wins) else levels * len(wins)
    bands = [win.num_valence_bands for win in wins if win.num_valence_bands is not None]
    if len(bands) == len(wins):
        return float(spin.degeneracy * sum(bands)), None
    return None, None


def _structure_and_orbitals(channel: Channel, spin: SpinMode) -> tuple[Structure, list[Orbital]]:
    """Return the crystal, and the labels wf-1, wf-2 and so on of the functions, each on the atom nearest to it."""
    win = channel.win
    size = channel.hamiltonian.shape[-1]
    centres = np.zeros((size, 3)) if channel.centres is None else channel.centres
    structure = _crystal(win) if win.labels else point_orbitals(win.cell / BOHR, centres, spinors=False)[0]
    spins = _spins(channel) if spin.spinors else [None] * size

    orbitals = []
    neighbouring_cells = np.indices((3, 3, 3)).reshape(3, -1).T - 1
    for index, centre in enumerate(centres):
        apart = centre @ np.linalg.inv(structure.cell) - structure.fractional
        images = (apart - apart.round())[:, None] + neighbouring_cells
        # The distances are rounded, so that the first atom gets a function that lies halfway between two.
        atom = int(np.linalg.norm(images @ structure.cell, axis=2).min(axis=1).round(2).argmin())
        offset = tuple((centre - structure.positions[atom]).tolist())
        label = f"wf-{index + 1}"
        species = structure.label(atom)
        orbitals.append(
            Orbital(atom, species, "wf", l=0, m=None, spin=spins[index], j=None, m_j=None, offset=offset, label=label)
        )
    return structure, orbitals


def _crystal(win: WinFile) -> Structure:
    """Return the crystal of a .win file that lists its atoms."""
    species = tuple(dict.fromkeys(win.labels))
    elements = tuple(re.sub(r"^([A-Z][a-z]?).*", r"\1", label) for label in species)
    kinds = np.array([species.index(label) for label in win.labels])
    cell = win.cell / BOHR
    return Structure(cell, win.positions / BOHR, kinds, species, elements, float(np.linalg.norm(cell[0])), ibrav=0)


def _spins(channel: Channel) -> list[float | None]:
    """Return s_z of each Wannier function: +1/2 and -1/2 in turn, as Wannier90 starts them.

    All are None if consecutive functions do not share a centre, and so are no such pairs.
    """
    size = channel.hamiltonian.shape[-1]
    centres = np.zeros((size, 3)) if channel.centres is None else channel.centres
    if size % 2 or np.linalg.norm(centres[::2] - centres[1::2], axis=1).max() > SAME_CENTRE:
        return [None] * size
    return [0.5, -0.5] * (size // 2)


def _operators(channels: Sequence[Channel]) -> Operators:
    """Return the position operator: the files' r(R), else that of point orbitals at the centres, else none."""
    positions = []
    for channel in channels:
        if channel.centres is None:
            return Operators()
        positions.append(channel.position or point_positions(channel.centres, SpinMode.UNPOLARISED))
    return Operators(stack_channels(positions))


def _grid(win: WinFile, hamiltonian: LatticeSum, structure: Structure) -> Grid:
    """Return Wannier90's grid, with one point along an axis that has no hoppings, and several along one that has.

    A .win file that was written by hand often has no mp_grid, or one that means nothing.
    """
    has_terms = np.abs(hamiltonian.terms).max(axis=(0, 2, 3)) > 0
    has_hoppings = hamiltonian.vectors[has_terms].any(axis=0)
    mp_grid = win.mp_grid or (1, 1, 1)
    shape = []
    for count, axis_has_hoppings, is_vacuum in zip(mp_grid, has_hoppings, find_vacuum_axes(structure), strict=True):
        if not axis_has_hoppings:
            shape.append(1)
        elif count > 1 or (is_vacuum and max(mp_grid) > 1):  # what a layer has across its vacuum is noise
            shape.append(count)
        else:
            shape.append(GRID_SIZE)
    return Grid(tuple(shape))


def _caveats(model: Model, stems: Sequence[str], channels: Sequence[Channel]) -> tuple[tuple[str, str], ...]:
    """Return the cause and the cure of all that the files leave unknown."""
    first = channels[0]
    win_name = f"{stems[0]}.win"
    cause = "The error of this model is unknown, since Wannier90's files say nothing of it or of the window that holds"
    cure = "Compare its bands with those of the DFT code"
    if first.centres is None:
        cause += ". Its orbitals' centres are unknown too, and are taken to be at the origin"
        cure += ", and run Wannier90 with write_tb = true"
    elif first.position is None:
        cause += ". Its orbitals are taken as points, so optical matrix elements may be off by 25 to 50%"
        cure += ". For optics, run Wannier90 with write_tb = true"
    if model.orbitals[0].spin is not None:
        cause += ". Its spinors are taken to be spin up and spin down in turn"
    caveats = [(cause, cure)]
    if not model.edges.filling_known:
        cure = f"Add fermi_energy or num_valence_bands to {win_name}"
        caveats.append(("The Fermi level is unknown, and 0 eV stands in for it", cure))
    is_one_channel = first.win.one_spin_channel or stems[0].endswith(
        tuple(tag for tags in CHANNEL_TAGS for tag in tags)
    )
    if model.spin is SpinMode.UNPOLARISED and is_one_channel:
        cause = f"{stems[0]} is one spin channel, but each of its bands is counted for two electrons"
        caveats.append((cause, "Name the two channels' files STEM_up and STEM_dn, and give STEM"))
    return tuple(caveats)
