"""Reading data-file-schema.xml of QE 6.4 to 7.5. The file is in Hartree and bohr."""

from dataclasses import dataclass
from math import prod
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from qe_paoflow.crystal.run import Run, SpinMode
from qe_paoflow.crystal.structure import Structure, Symmetry
from qe_paoflow.espresso import pw_status
from qe_paoflow.espresso.fermi_level import settle_fermi_level
from qe_paoflow.espresso.pw_bands import read_bands
from qe_paoflow.espresso.save import PlaneWaves
from qe_paoflow.espresso.xml_fields import (
    CURE,
    find_child,
    parse_xml,
    read_flag,
    read_number,
    read_numbers,
    read_optional,
    read_version,
)
from qe_paoflow.files.text import parse_logical, parse_number, read_text
from qe_paoflow.support import limits
from qe_paoflow.support.errors import InputError


@dataclass(frozen=True, eq=False)
class PwXml:
    """What the XML file says of the run and of its pseudopotentials."""

    version: str
    run: Run  # its elements are still the species' labels, since only the pseudopotentials name the elements
    plane_waves: PlaneWaves
    time_reversal: bool  # whether pw.x took k and -k as one point
    pseudo_files: tuple[str, ...]
    pseudo_dir: str
    ionic_charge: float | None  # the sum of the valences
    orbital_count: int | None  # the atomic states that pw.x counted
    augmented: bool  # whether any species is ultrasoft or PAW
    paw: bool
    moved_atoms: str | None  # why the positions are a step ahead of the wavefunctions, if they are


def read_pw_xml(path: Path, with_wavefunctions: bool = False) -> PwXml:
    """Read the XML file of a finished run. With `with_wavefunctions`, a run that kept none is refused."""
    root = parse_xml(read_text(path, limits.XML_BYTES, CURE), path, CURE)
    try:
        output = find_child(root, "output")
        pw_status.require_finished(root, path)
        if with_wavefunctions:
            pw_status.require_wavefunctions_kept(root, path)
        pw_status.warn_of_unusual_states(root)
        return _read_document(root, output, path)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(path, f"the attribute or name {error} is missing or unknown", CURE) from None
    except (ValueError, OverflowError) as error:
        raise InputError(path, f"it is damaged ({error})", CURE) from None


def _read_document(root: Element, output: Element, path: Path) -> PwXml:
    """Return all that we use of the file. It comes from <output>, since after a relaxation <input> is out of date."""
    run = _read_run(root, output, path)
    species = find_child(output, "atomic_species")
    pseudo_files = [find_child(node, "pseudo_file").text or "" for node in species.iterfind("species")]
    # The count of atomic states moved from <band_structure> to <atomic_structure>.
    orbital_count = find_child(output, "atomic_structure").get("num_of_atomic_wfc")
    orbital_count = orbital_count or output.findtext("band_structure/num_of_atomic_wfc")
    net_charge = read_optional(root, "input/bands/tot_charge")
    return PwXml(
        version=find_child(root, "general_info/creator").attrib["VERSION"],
        run=run,
        plane_waves=_read_plane_waves(output, path),
        time_reversal=not run.magnetic and not read_flag(root, "input/symmetry_flags/noinv"),
        pseudo_files=tuple(name.strip() for name in pseudo_files),
        pseudo_dir=species.get("pseudo_dir") or root.findtext("input/control_variables/pseudo_dir", ".").strip(),
        ionic_charge=None if net_charge is None else run.bands.electrons + net_charge,
        orbital_count=int(orbital_count) if orbital_count else None,
        augmented=read_flag(output, "algorithmic_info/uspp"),
        paw=read_flag(output, "algorithmic_info/paw"),
        moved_atoms=pw_status.explain_moved_atoms(root),
    )


def _read_run(root: Element, output: Element, path: Path) -> Run:
    """Return the structure, the symmetry and the bands, with the Fermi level settled."""
    band_structure = find_child(output, "band_structure")
    spin = _read_spin_mode(band_structure)
    structure = _read_structure(output)
    run = Run(
        structure=structure,
        bands=read_bands(band_structure, structure, spin, read_version(root), path),
        symmetry=_read_symmetry(output, structure),
        spin=spin,
        magnetic=spin.spinors and read_flag(output, "magnetization/do_magnetization"),
        calculation=pw_status.read_calculation(root),
        hybrid=output.find("dft/hybrid") is not None,
    )
    return settle_fermi_level(run)


def _read_spin_mode(band_structure: Element) -> SpinMode:
    """Return which of the four spin modes the run has."""
    if read_flag(band_structure, "noncolin"):
        return SpinMode.SPIN_ORBIT if read_flag(band_structure, "spinorbit") else SpinMode.NONCOLLINEAR
    return SpinMode.COLLINEAR if read_flag(band_structure, "lsda") else SpinMode.UNPOLARISED


def _read_structure(output: Element) -> Structure:
    """Return the cell and the atoms, in bohr. The species' labels stand in for their elements."""
    node = find_child(output, "atomic_structure")
    cell = np.array([read_numbers(node, f"cell/a{axis}", 3) for axis in (1, 2, 3)])
    alat = parse_number(node.attrib["alat"])
    atoms = node.findall("atomic_positions/atom")
    if not atoms or len(atoms) != int(node.attrib["nat"]):
        raise ValueError("the number of atoms is not nat")
    if not (np.abs(cell).max() < 1e6 and abs(np.linalg.det(cell)) > 1e-2 and 1e-3 < alat < 1e6):
        raise ValueError("the cell is flat or absurd")

    # The file has no negative ibrav and no ibrav=91. It marks those lattices by their other choice of axes.
    ibrav = int(node.get("bravais_index", "0"))
    other_axes = node.get("alternative_axes")
    if other_axes:
        ibrav = 91 if other_axes == "bcoA-type" else -ibrav

    species = tuple(entry.attrib["name"].strip() for entry in output.iterfind("atomic_species/species"))
    kind_of_label = {label: kind for kind, label in enumerate(species)}
    kinds = np.array([kind_of_label[atom.attrib["name"].strip()] for atom in atoms])
    positions = np.array([read_numbers(atom, ".", 3) for atom in atoms])
    return Structure(cell, positions, kinds, species, species, alat, ibrav)


def _read_symmetry(output: Element, structure: Structure) -> Symmetry:
    """Return the crystal's operations x -> W x + t in crystal coordinates, once they are seen to fit the atoms."""
    listed = output.iterfind("symmetries/symmetry")
    # The others are operations of the lattice alone.
    nodes = [node for node in listed if node.findtext("info", "").strip() == "crystal_symmetry"]
    atoms = len(structure.kinds)
    if not nodes:  # then the identity alone
        return Symmetry(np.eye(3, dtype=int)[None], np.zeros((1, 3)), np.zeros(1, bool), np.arange(atoms)[None])

    rotations = np.array([read_numbers(node, "rotation", 9).reshape(3, 3) for node in nodes])
    rotations = rotations.clip(-1e3, 1e3).round().astype(int)
    translations = -np.array([read_numbers(node, "fractional_translation", 3) for node in nodes])  # pw.x subtracts it
    images = np.array([read_numbers(node, "equivalent_atoms", atoms) for node in nodes])
    images = images.clip(0, atoms + 1).astype(int) - 1
    reverses_time = np.array([parse_logical(find_child(node, "info").get("time_reversal", "false")) for node in nodes])
    if (np.sort(images, axis=1) != np.arange(atoms)).any():
        raise ValueError("<equivalent_atoms> is no permutation of the atoms")

    # W x + t - x_image must be a lattice vector, [operation, atom, 3].
    x = structure.fractional
    miss = x @ rotations.transpose(0, 2, 1) + translations[:, None] - x[images]
    keeps_volume = np.abs(np.abs(np.linalg.det(rotations)) - 1).max() <= 1e-6
    if np.abs(miss - miss.round()).max() > 1e-2 or not keeps_volume:
        raise ValueError("a symmetry operation does not fit the atoms")
    return Symmetry(rotations, translations, reverses_time, images)


def _read_plane_waves(output: Element, path: Path) -> PlaneWaves:
    """Return the cutoffs in Ry, the FFT grid, and the number of plane waves at each k-point."""
    node = find_child(output, "basis_set")
    wave_cutoff = 2 * read_number(node, "ecutwfc")  # the file is in Hartree
    density_cutoff = 2 * read_number(node, "ecutrho")
    fft_shape = tuple(int(find_child(node, "fft_grid").attrib[f"nr{axis}"]) for axis in (1, 2, 3))
    counts = np.array([read_number(point, "npw") for point in output.iterfind("band_structure/ks_energies")])
    if min(wave_cutoff, density_cutoff, *fft_shape, counts.min()) <= 0:
        raise ValueError("a cutoff, a grid size or a plane-wave count is not positive")
    limits.require_at_most(wave_cutoff, limits.CUTOFF_RYDBERG, "Ry of ecutwfc", path, CURE)
    limits.require_at_most(prod(fft_shape), limits.FFT_POINTS, "FFT points", path, CURE)
    limits.require_at_most(counts.max(), limits.PLANE_WAVES, "plane waves", path, CURE)
    return PlaneWaves(read_flag(node, "gamma_only"), wave_cutoff, density_cutoff, fft_shape, counts.astype(int))
