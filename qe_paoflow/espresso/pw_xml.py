"""data-file-schema.xml of QE 6.4 to 7.5. The file is in Hartree and bohr."""

from dataclasses import dataclass
from math import prod
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from qe_paoflow.crystal.run import Run, SpinMode
from qe_paoflow.crystal.structure import Structure, Symmetry
from qe_paoflow.espresso import pw_status
from qe_paoflow.espresso.pw_bands import read_bands, with_levels
from qe_paoflow.espresso.save import PlaneWaves
from qe_paoflow.espresso.xml_fields import CURE, child, flag, optional, parse_xml, release, scalar, values
from qe_paoflow.files.text import logical, number, read_text
from qe_paoflow.support import limits
from qe_paoflow.support.errors import InputError


@dataclass(frozen=True, eq=False)
class PwXml:
    """The run, whose elements are still its species labels, and what the file says of the pseudopotentials."""

    version: str
    run: Run
    plane_waves: PlaneWaves
    time_reversal: bool
    pseudo_files: tuple[str, ...]
    pseudo_dir: str
    ionic_charge: float | None  # the sum of the valences
    orbital_count: int | None
    augmented: bool
    paw: bool
    moved_atoms: str | None


def read_pw_xml(path: Path, with_wavefunctions: bool = False) -> PwXml:
    """A run that pw.x did not finish is refused, and `with_wavefunctions` also one that kept none."""
    root = parse_xml(read_text(path, limits.XML_BYTES, CURE), path, CURE)
    try:
        child(root, "output")
        pw_status.require_finished(root, path)
        if with_wavefunctions:
            pw_status.require_wavefunctions_kept(root, path)
        pw_status.notify_of_doubts(root)
        return interpret(root, path)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(path, f"the attribute or name {error} is missing or unknown", CURE) from None
    except (ValueError, OverflowError) as error:
        raise InputError(path, f"it is damaged ({error})", CURE) from None


def interpret(root: Element, path: Path) -> PwXml:
    output = child(root, "output")
    section = child(output, "band_structure")
    spin = SpinMode.COLLINEAR if flag(section, "lsda") else SpinMode.UNPOLARISED
    if flag(section, "noncolin"):
        spin = SpinMode.SPIN_ORBIT if flag(section, "spinorbit") else SpinMode.NONCOLLINEAR
    magnetic = spin.spinors and flag(output, "magnetization/do_magnetization")
    structure = read_structure(output)
    bands = read_bands(section, structure, spin, release(root), path)
    calculation = pw_status.calculation(root)
    hybrid = output.find("dft/hybrid") is not None
    species = child(output, "atomic_species")
    orbitals = child(output, "atomic_structure").get("num_of_atomic_wfc") or section.findtext("num_of_atomic_wfc")
    charge = optional(root, "input/bands/tot_charge")
    return PwXml(
        version=child(root, "general_info/creator").attrib["VERSION"],
        run=with_levels(Run(structure, read_symmetry(output, structure), bands, spin, magnetic, calculation, hybrid)),
        plane_waves=read_plane_waves(output, path),
        time_reversal=not magnetic and not flag(root, "input/symmetry_flags/noinv"),
        pseudo_files=tuple((child(s, "pseudo_file").text or "").strip() for s in species.iterfind("species")),
        pseudo_dir=species.get("pseudo_dir") or root.findtext("input/control_variables/pseudo_dir", ".").strip(),
        ionic_charge=None if charge is None else bands.electrons + charge,
        orbital_count=int(orbitals) if orbitals else None,
        augmented=flag(output, "algorithmic_info/uspp"),
        paw=flag(output, "algorithmic_info/paw"),
        moved_atoms=pw_status.moved_atoms(root),
    )


def read_structure(output: Element) -> Structure:
    node = child(output, "atomic_structure")
    species = tuple(s.attrib["name"].strip() for s in output.iterfind("atomic_species/species"))
    kinds = {name: kind for kind, name in enumerate(species)}
    atoms = node.findall("atomic_positions/atom")
    cell = np.array([values(node, f"cell/a{i}", 3) for i in (1, 2, 3)])
    alat = number(node.attrib["alat"])
    if not atoms or len(atoms) != int(node.attrib["nat"]):
        raise ValueError("the number of atoms is not nat")
    if not (np.abs(cell).max() < 1e6 and abs(np.linalg.det(cell)) > 1e-2 and 1e-3 < alat < 1e6):
        raise ValueError("the cell is flat or absurd")
    ibrav = int(node.get("bravais_index", "0"))
    if axes := node.get("alternative_axes"):
        ibrav = 91 if axes == "bcoA-type" else -ibrav
    positions = np.array([values(atom, ".", 3) for atom in atoms])
    atom_kinds = np.array([kinds[atom.attrib["name"].strip()] for atom in atoms])
    return Structure(cell, positions, atom_kinds, species, species, alat, ibrav)


def read_symmetry(output: Element, structure: Structure) -> Symmetry:
    nodes = [s for s in output.iterfind("symmetries/symmetry") if s.findtext("info", "").strip() == "crystal_symmetry"]
    count = len(structure.kinds)
    if not nodes:
        return Symmetry(np.eye(3, dtype=int)[None], np.zeros((1, 3)), np.zeros(1, bool), np.arange(count)[None])
    rotations = np.array([values(s, "rotation", 9).reshape(3, 3) for s in nodes]).clip(-1e3, 1e3).round().astype(int)
    translations = -np.array([values(s, "fractional_translation", 3) for s in nodes])
    images = np.array([values(s, "equivalent_atoms", count) for s in nodes]).clip(0, count + 1).astype(int) - 1
    x = structure.fractional
    if (np.sort(images, axis=1) != np.arange(count)).any():
        raise ValueError("<equivalent_atoms> is no permutation of the atoms")
    miss = x @ rotations.transpose(0, 2, 1) + translations[:, None] - x[images]
    if np.abs(miss - miss.round()).max() > 1e-2 or np.abs(np.abs(np.linalg.det(rotations)) - 1).max() > 1e-6:
        raise ValueError("a symmetry operation does not fit the atoms")
    reversed_time = np.array([logical(child(s, "info").get("time_reversal", "false")) for s in nodes])
    return Symmetry(rotations, translations, reversed_time, images)


def read_plane_waves(output: Element, path: Path) -> PlaneWaves:
    node = child(output, "basis_set")
    cutoffs = 2 * scalar(node, "ecutwfc"), 2 * scalar(node, "ecutrho")
    shape = tuple(int(child(node, "fft_grid").attrib[f"nr{i}"]) for i in (1, 2, 3))
    counts = np.array([scalar(k, "npw") for k in output.iterfind("band_structure/ks_energies")])
    if min(*cutoffs, *shape, counts.min()) <= 0:
        raise ValueError("a cutoff, a grid size or a plane-wave count is not positive")
    limits.require_at_most(cutoffs[0], limits.CUTOFF_RYDBERG, "Ry of ecutwfc", path, CURE)
    limits.require_at_most(min(prod(shape), 10**100), limits.FFT_POINTS, "FFT points", path, CURE)
    limits.require_at_most(counts.max(), limits.PLANE_WAVES, "plane waves", path, CURE)
    return PlaneWaves(flag(node, "gamma_only"), *cutoffs, shape, counts.astype(int))
