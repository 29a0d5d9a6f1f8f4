"""Reading a save folder: its XML and its pseudopotentials, checked against each other."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from qe_paoflow.crystal.run import Run, SpinMode
from qe_paoflow.espresso.pw_xml import PwXml, read_pw_xml
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.upf import CURE, read_upf
from qe_paoflow.orbitals.pseudo import Pseudopotential
from qe_paoflow.support.errors import InputError, notify

XML_NAME = "data-file-schema.xml"
MOVED_CURE = "Make an scf run at the final positions, and project that"


def read_save_folder(folder: Path) -> SaveFolder:
    """Return all that a save folder holds except its wavefunctions, which are read later, a block at a time."""
    xml = read_pw_xml(locate_xml(folder), with_wavefunctions=True)
    paths = [locate_pseudopotential(name, folder, xml.pseudo_dir) for name in xml.pseudo_files]
    by_path = {path: read_upf(path) for path in dict.fromkeys(paths)}  # two species may share a file
    pseudos = tuple(by_path[path] for path in paths)
    _check_valence(xml, pseudos)
    _check_kinds(xml, pseudos)
    _check_related_species(xml.run, pseudos, folder / XML_NAME)
    if xml.moved_atoms:
        notify(f"In this run {xml.moved_atoms}", MOVED_CURE)

    structure = replace(xml.run.structure, elements=tuple(pseudo.element for pseudo in pseudos))
    counts_other_orbitals = any(pseudo.left_out_orbitals for pseudo in pseudos)
    return SaveFolder(
        path=folder,
        version=xml.version,
        run=replace(xml.run, structure=structure),
        plane_waves=xml.plane_waves,
        pseudopotentials=pseudos,
        time_reversal=xml.time_reversal,
        orbital_count=None if counts_other_orbitals else xml.orbital_count,
        moved_atoms=xml.moved_atoms,
    )


def read_run(path: Path) -> Run:
    """Return the structure and the bands alone, from a save folder or from its XML file."""
    return read_pw_xml(path if os.path.isfile(path) else locate_xml(path)).run


def locate_xml(folder: Path) -> Path:
    """Return the XML file of a save folder. If there is none, the error lists the save folders nearby."""
    if os.path.isfile(folder / XML_NAME):
        return folder / XML_NAME
    if os.path.isfile(folder / "data-file.xml"):
        raise InputError(folder, "it is in the format of QE 6.1 or older", "Run pw.x 6.4 or later")
    if folder.suffix == ".save" and os.path.isdir(folder):
        cure = "Let pw.x run to its end, with disk_io other than 'none', and check that you may read the folder"
        raise InputError(folder, f"it has no {XML_NAME}", cure)
    nearby = _list_nearby_folders(folder)
    hint = "These exist: " + "; ".join(nearby[:12]) if nearby else "No save folder was found nearby"
    raise InputError(folder, "there is no such save folder", f"Use the prefix and outdir of the pw.x run. {hint}")


def wrong_pseudopotentials(pseudos: tuple[Pseudopotential, ...], evidence: str) -> InputError:
    """Return the error for pseudopotentials that are not those of the run."""
    names = ", ".join(dict.fromkeys(pseudo.name for pseudo in pseudos))
    return InputError(names, f"not what pw.x used: {evidence}", CURE)


def _list_nearby_folders(wanted: Path) -> list[str]:
    """Return the prefix and outdir of each save folder beside or in the wanted one, or near the working directory."""
    descriptions: dict[str, str] = {}
    for base, pattern in ((wanted.parent, "*.save"), (wanted, "*.save"), (Path(), "*.save"), (Path(), "*/*.save")):
        try:
            for path in sorted(base.glob(pattern)):
                descriptions.setdefault(os.path.realpath(path), f"prefix='{path.stem}', outdir='{path.parent}'")
        except OSError:
            continue
    return list(descriptions.values())


def locate_pseudopotential(name: str, folder: Path, pseudo_dir: str) -> Path:
    """Return the file of that name in the save folder, else in pseudo_dir, else in $ESPRESSO_PSEUDO."""
    for place in (folder, pseudo_dir, os.environ.get("ESPRESSO_PSEUDO")):
        if place is not None and os.path.isfile(Path(place, name)):
            return Path(place, name)
    cause = f"the pseudopotential is neither here nor in {pseudo_dir}"
    raise InputError(folder / name, cause, "Copy it into the save folder")


def _check_valence(xml: PwXml, pseudos: tuple[Pseudopotential, ...]) -> None:
    """Refuse pseudopotentials whose valences do not add up to the run's ionic charge."""
    if xml.ionic_charge is None:
        return
    structure = xml.run.structure
    valence = sum(pseudos[kind].valence for kind in structure.kinds)
    excess = abs(valence - xml.ionic_charge)
    # A run at constant potential changes the charge, but hardly by a whole number.
    if excess <= 0.5 or abs(excess - round(excess)) >= 1e-6:
        return
    evidence = f"the valences sum to {valence:g}, and the run has {xml.ionic_charge:g}"
    # An nscf or bands run inherits the electrons of the scf run, whatever tot_charge its own input has.
    pairs = zip(structure.species, pseudos, strict=True)
    elements_fit = all(label.lower().startswith(pseudo.element.lower()) for label, pseudo in pairs)
    if not elements_fit or xml.run.calculation not in ("nscf", "bands"):
        raise wrong_pseudopotentials(pseudos, evidence)
    notify(f"Unless the scf run had another tot_charge, a pseudopotential is not what pw.x used: {evidence}", CURE)


def _check_kinds(xml: PwXml, pseudos: tuple[Pseudopotential, ...]) -> None:
    """Refuse pseudopotentials of another kind than the run's: norm-conserving, ultrasoft, PAW or fully relativistic."""
    augmented = [pseudo for pseudo in pseudos if pseudo.augmentation is not None]
    has_paw = any(pseudo.paw for pseudo in pseudos)
    if bool(augmented) != xml.augmented or has_paw != xml.paw:
        kind = "ultrasoft" if xml.augmented else "norm-conserving"
        raise wrong_pseudopotentials(pseudos, "the run is PAW" if xml.paw else f"the run is {kind}")
    for pseudo in augmented:
        if pseudo.relativistic and xml.run.spin is not SpinMode.SPIN_ORBIT:
            evidence = "it is fully relativistic and ultrasoft, and the run has no spin-orbit coupling"
            raise wrong_pseudopotentials((pseudo,), evidence)


def _check_related_species(run: Run, pseudos: tuple[Pseudopotential, ...], path: Path) -> None:
    """Refuse symmetry that relates unlike species, as pw.x's symmetry_with_labels can, since it goes by their names."""
    kinds = run.structure.kinds
    related = np.zeros((len(pseudos), len(pseudos)), bool)
    related[kinds, kinds[run.symmetry.images]] = True
    for first, second in np.argwhere(np.triu(related, 1)):
        if not _are_alike(pseudos[first], pseudos[second]):
            names = run.structure.species
            cause = f"a symmetry operation maps {names[first]} onto {names[second]}, which has another pseudopotential"
            raise InputError(path, cause, "Run pw.x again without symmetry_with_labels")


def _are_alike(first: Pseudopotential, second: Pseudopotential) -> bool:
    """Return whether two pseudopotentials have the same valence, orbitals and projectors."""
    first_functions = [radial.values for radial in first.orbitals + first.projectors]
    second_functions = [radial.values for radial in second.orbitals + second.projectors]
    return (
        first.valence == second.valence
        and len(first_functions) == len(second_functions)
        and all(map(np.array_equal, first_functions, second_functions))
    )
