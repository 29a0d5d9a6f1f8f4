"""A save folder: its XML and its pseudopotentials, checked against each other."""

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


def existing_folders(wanted: Path) -> list[str]:
    """Save folders beside the wanted one, and up to two levels below the working directory."""
    named: dict[str, str] = {}
    for base, pattern in ((wanted.parent, "*.save"), (wanted, "*.save"), (Path(), "*.save"), (Path(), "*/*.save")):
        try:
            for path in sorted(base.glob(pattern)):
                named.setdefault(os.path.realpath(path), f"prefix='{path.stem}', outdir='{path.parent}'")
        except OSError:
            continue
    return list(named.values())


def locate_xml(folder: Path) -> Path:
    if os.path.isfile(folder / XML_NAME):
        return folder / XML_NAME
    if os.path.isfile(folder / "data-file.xml"):
        raise InputError(folder, "it is in the format of QE 6.1 or older", "Run pw.x 6.4 or later")
    if folder.suffix == ".save" and os.path.isdir(folder):
        cure = "Let pw.x run to its end, with disk_io other than 'none', and check that you may read the folder"
        raise InputError(folder, f"it has no {XML_NAME}", cure)
    others = existing_folders(folder)
    cure = "Use the prefix and outdir of the pw.x run. "
    cure += "These exist: " + "; ".join(others[:12]) if others else "No save folder was found nearby"
    raise InputError(folder, "there is no such save folder", cure)


def read_run(path: Path) -> Run:
    """The run alone, from a save folder or from its XML file."""
    return read_pw_xml(path if os.path.isfile(path) else locate_xml(path)).run


def read_save_folder(folder: Path) -> SaveFolder:
    xml = read_pw_xml(locate_xml(folder), with_wavefunctions=True)
    paths = [locate_pseudopotential(name, folder, xml.pseudo_dir) for name in xml.pseudo_files]
    parsed = {path: read_upf(path) for path in dict.fromkeys(paths)}
    pseudos = tuple(parsed[path] for path in paths)
    check_pseudopotentials(xml, pseudos)
    check_mapped_species(xml.run, pseudos, folder / XML_NAME)
    if xml.moved_atoms:
        notify(f"In this run {xml.moved_atoms}. {MOVED_CURE}.")
    structure = replace(xml.run.structure, elements=tuple(pseudo.element for pseudo in pseudos))
    run = replace(xml.run, structure=structure)
    orbital_count = None if any(pseudo.left_out_orbitals for pseudo in pseudos) else xml.orbital_count
    return SaveFolder(
        folder, xml.version, run, xml.plane_waves, pseudos, xml.time_reversal, orbital_count, xml.moved_atoms
    )


def locate_pseudopotential(name: str, folder: Path, pseudo_dir: str) -> Path:
    places = [folder / name, Path(pseudo_dir) / name]
    if environment := os.environ.get("ESPRESSO_PSEUDO"):
        places.append(Path(environment) / name)
    if existing := next((place for place in places if os.path.isfile(place)), None):
        return existing
    raise InputError(
        places[0], f"the pseudopotential is neither here nor in {pseudo_dir}", "Copy it into the save folder"
    )


def foreign(pseudos: tuple[Pseudopotential, ...], evidence: str) -> InputError:
    """The error for pseudopotentials that are not those of the run."""
    names = ", ".join(dict.fromkeys(pseudo.name for pseudo in pseudos))
    return InputError(names, f"not what pw.x used: {evidence}", CURE)


def check_mapped_species(run: Run, pseudos: tuple[Pseudopotential, ...], path: Path) -> None:
    """pw.x's symmetry_with_labels goes by the species' names, and can so relate atoms that are not alike."""
    kinds = run.structure.kinds
    mapped = np.zeros((len(pseudos),) * 2, bool)
    mapped[kinds, kinds[run.symmetry.images]] = True
    for first, second in np.argwhere(np.triu(mapped, 1)):
        ours, theirs = (
            [p.valence, *(f.values for f in p.orbitals + p.projectors)] for p in (pseudos[first], pseudos[second])
        )
        if len(ours) != len(theirs) or not all(map(np.array_equal, ours, theirs)):
            names = run.structure.species
            cause = f"a symmetry operation maps {names[first]} onto {names[second]}, which has another pseudopotential"
            raise InputError(path, cause, "Run pw.x again without symmetry_with_labels")


def check_pseudopotentials(xml: PwXml, pseudos: tuple[Pseudopotential, ...]) -> None:
    valence = sum(pseudos[kind].valence for kind in xml.run.structure.kinds)
    # A run at constant potential changes the charge, but hardly by a whole number.
    excess = 0.0 if xml.ionic_charge is None else abs(valence - xml.ionic_charge)
    if excess > 0.5 and abs(excess - round(excess)) < 1e-6:
        evidence = f"the valences sum to {valence:g}, and the run has {xml.ionic_charge:g}"
        # An nscf or bands run inherits the electrons of the scf run, whatever tot_charge its own input has.
        named = all(
            s.lower().startswith(p.element.lower()) for s, p in zip(xml.run.structure.species, pseudos, strict=True)
        )
        if not (named and xml.run.calculation in ("nscf", "bands")):
            raise foreign(pseudos, evidence)
        notify(f"Unless the scf run had another tot_charge, a pseudopotential is not what pw.x used: {evidence}.")
    if any(p.augmentation is not None for p in pseudos) != xml.augmented or any(p.paw for p in pseudos) != xml.paw:
        kind = "PAW" if xml.paw else "ultrasoft" if xml.augmented else "norm-conserving"
        raise foreign(pseudos, f"the run is {kind}")
    for pseudo in pseudos:
        if pseudo.relativistic and pseudo.augmentation is not None and xml.run.spin is not SpinMode.SPIN_ORBIT:
            raise foreign((pseudo,), "it is fully relativistic and ultrasoft, and the run has no spin-orbit coupling")
