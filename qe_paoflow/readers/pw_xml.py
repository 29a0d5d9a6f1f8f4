"""data-file-schema.xml of QE 6.4 to 7.5. The file is in Hartree and bohr."""

import re
from dataclasses import dataclass
from math import prod
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from qe_paoflow import limits
from qe_paoflow.data.arrays import Real
from qe_paoflow.data.crystal import Structure, Symmetry
from qe_paoflow.data.run import Bands, Grid, Run, Smearing, SpinMode, Tetrahedra
from qe_paoflow.data.save import PlaneWaves
from qe_paoflow.errors import InputError
from qe_paoflow.readers.text import logical, number, numbers, read_text
from qe_paoflow.units import HARTREE

CURE = "Let pw.x (6.4 or later) run to its end, or copy the file again"
SMEARINGS = {
    **dict.fromkeys(("gaussian", "gauss"), 0),
    **dict.fromkeys(("mp", "m-p", "methfessel-paxton"), 1),
    **dict.fromkeys(("mv", "m-v", "cold", "marzari-vanderbilt"), -1),
    **dict.fromkeys(("fd", "f-d", "fermi-dirac"), -99),
}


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


def parse_xml(path: Path) -> Element:
    text = read_text(path, limits.XML_BYTES, CURE)
    if "<!DOCTYPE" in text or "<!ENTITY" in text:
        raise InputError(path, "it declares a document type or entities, which pw.x never writes", CURE)
    try:
        # The text is decoded already, whatever its declaration claims.
        return fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", text))
    except (ParseError, ValueError) as error:
        raise InputError(path, f"the XML is cut off or damaged ({error})", CURE) from None


def read_pw_xml(path: Path) -> PwXml:
    root = parse_xml(path)
    try:
        return interpret(root, path)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(path, f"the attribute or name {error} is missing or unknown", CURE) from None
    except (ValueError, OverflowError) as error:
        raise InputError(path, f"it is damaged ({error})", CURE) from None


def child(parent: Element, path: str) -> Element:
    if (found := parent.find(path)) is None:
        raise ValueError(f"<{path}> is missing")
    return found


def values(parent: Element, path: str, count: int) -> Real:
    found = numbers(child(parent, path).text or "")
    if len(found) != count:
        raise ValueError(f"<{path}> has {len(found)} numbers, not {count}")
    return found


def scalar(parent: Element, path: str) -> float:
    return float(values(parent, path, 1)[0])


def optional(parent: Element, path: str) -> float | None:
    return None if parent.find(path) is None else scalar(parent, path)


def flag(parent: Element, path: str) -> bool:
    return logical(parent.findtext(path, "false"))


def interpret(root: Element, path: Path) -> PwXml:
    output = child(root, "output")
    section = child(output, "band_structure")
    spin = SpinMode.COLLINEAR if flag(section, "lsda") else SpinMode.UNPOLARISED
    if flag(section, "noncolin"):
        spin = SpinMode.SPIN_ORBIT if flag(section, "spinorbit") else SpinMode.NONCOLLINEAR
    magnetic = spin.spinors and flag(output, "magnetization/do_magnetization")
    structure = read_structure(output)
    bands = read_bands(section, structure, spin, path)
    calculation = root.findtext("input/control_variables/calculation", "scf").strip()
    hybrid = output.find("dft/hybrid") is not None
    species = child(output, "atomic_species")
    orbitals = child(output, "atomic_structure").get("num_of_atomic_wfc") or section.findtext("num_of_atomic_wfc")
    charge = optional(root, "input/bands/tot_charge")
    return PwXml(
        version=child(root, "general_info/creator").attrib["VERSION"],
        run=Run(structure, read_symmetry(output, structure), bands, spin, magnetic, calculation, hybrid),
        plane_waves=read_plane_waves(output, path),
        time_reversal=not magnetic and not flag(root, "input/symmetry_flags/noinv"),
        pseudo_files=tuple((child(s, "pseudo_file").text or "").strip() for s in species.iterfind("species")),
        pseudo_dir=species.get("pseudo_dir") or root.findtext("input/control_variables/pseudo_dir", ".").strip(),
        ionic_charge=None if charge is None else bands.electrons + charge,
        orbital_count=int(orbitals) if orbitals else None,
        augmented=flag(output, "algorithmic_info/uspp"),
        paw=flag(output, "algorithmic_info/paw"),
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
    if (np.sort(images, axis=1) != np.arange(count)).any() or (structure.kinds[images] != structure.kinds).any():
        raise ValueError("<equivalent_atoms> is no permutation of like atoms")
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


def read_bands(section: Element, structure: Structure, spin: SpinMode, path: Path) -> Bands:
    points = section.findall("ks_energies")
    if not points or len(points) != scalar(section, "nks"):
        raise ValueError("the number of k-points is not nks")
    size = len((child(points[0], "eigenvalues").text or "").split())
    if not size:
        raise ValueError("<eigenvalues> is empty")

    def table(name: str) -> Real:
        rows = np.array([values(k, name, size) for k in points])
        return np.ascontiguousarray(rows.reshape(len(points), spin.channels, -1).swapaxes(0, 1))

    energies, occupations = table("eigenvalues") * HARTREE, table("occupations")
    electrons = scalar(section, "nelec")
    if not 0 < electrons < 1e9 or np.abs(energies).max() > 1e7:
        raise ValueError("nelec or an eigenvalue is absurd")
    integration = read_integration(section)
    fermi = optional(section, "fermi_energy")
    levels = [] if fermi is None else [fermi * HARTREE]
    if section.find("two_fermi_energies") is not None:
        levels = list(values(section, "two_fermi_energies", 2) * HARTREE)
    if not levels:
        homo = optional(section, "highestOccupiedLevel")
        filled = int(np.ceil(electrons / spin.degeneracy / spin.channels))
        levels = [energies[:, :, :filled].max() if homo is None else homo * HARTREE]
    return Bands(
        kpoints=np.array([values(k, "k_point", 3) for k in points]) @ structure.cell.T / structure.alat,
        weights=np.array([number(child(k, "k_point").attrib["weight"]) for k in points]),
        energies=energies,
        occupations=occupations,
        electrons=electrons,
        fermi_energy=None if fermi is None else fermi * HARTREE,
        reference=float(max(levels)),
        grid=read_grid(section, path),
        integration=integration,
        spin_levels=tuple(map(float, levels)) if len(levels) == 2 == spin.channels else None,
    )


def read_integration(section: Element) -> Smearing | Tetrahedra | None:
    kind = section.findtext("occupations_kind", "fixed").strip().lower()
    if kind.startswith("tetrahedra"):
        return Tetrahedra(optimised=kind.endswith("opt"))
    if kind != "smearing":
        return None
    node = child(section, "smearing")
    width = number(node.attrib["degauss"]) * HARTREE
    if not 1e-12 < width < 1e5:
        raise ValueError("degauss is absurd")
    return Smearing(SMEARINGS[(node.text or "").strip().lower()], width)


def read_grid(section: Element, path: Path) -> Grid | None:
    node = section.find("starting_k_points/monkhorst_pack")
    if node is None:
        return None
    shape = tuple(int(node.attrib[f"nk{i}"]) for i in (1, 2, 3))
    if min(shape) < 1:
        return None
    limits.require_at_most(min(prod(shape), 10**100), limits.GRID_POINTS, "grid points", path, CURE)
    return Grid(shape, tuple(int(node.attrib[f"k{i}"]) % 2 / 2 for i in (1, 2, 3)))
