"""The user's scf run: its input file, and the save folder that this input made."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from qe_paoflow.espresso.pw_input import PwInput
from qe_paoflow.espresso.pw_xml import read_pw_xml
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.save_folder import XML_NAME, locate_pseudopotential, locate_xml
from qe_paoflow.espresso.upf import read_upf
from qe_paoflow.support.errors import InputError, notify

RUN_FIRST = "Run pw.x on this input first, to its end"


@dataclass(frozen=True, eq=False)
class ScfRun:
    """An input of pw.x and its results. The paths are relative to the folder in which pw.x ran."""

    input: PwInput
    prefix: str
    outdir: str
    save: SaveFolder  # its wavefunctions need not be there


def _save_path(given: PwInput) -> Path:
    """Return the save folder that an input names, with pw.x's defaults for `outdir` and `prefix`.

    `given` is the parsed input file of pw.x. For outdir='out' and prefix='si', return out/si.save.
    """
    outdir = given.string("control", "outdir") or os.environ.get("ESPRESSO_TMPDIR", "").strip() or "./"
    return Path(outdir, given.string("control", "prefix", "pwscf") + ".save")


def working_folder(given: PwInput, input_file: Path) -> Path:
    """Return the folder in which pw.x ran: that of the input file if the results are there, else the present one."""
    save = _save_path(given)
    if not save.is_absolute() and os.path.isfile(input_file.parent / save / XML_NAME):
        return input_file.parent
    return Path()


def read_scf_run(given: PwInput) -> ScfRun:
    """Return the run that the pw.x input `given` made, after checking that an nscf run can start from it.

    The working directory must be the folder in which pw.x ran. The wavefunctions are not read.
    """
    folder = _save_path(given)
    if not os.path.isdir(folder):
        cure = f"{RUN_FIRST}, and give this command in the same folder"
        raise InputError(given.name, f"pw.x has left no results in {folder}", cure)
    xml = read_pw_xml(locate_xml(folder))
    if not xml.run.hybrid and not any(folder.glob("charge-density.*")):
        cure = f"{RUN_FIRST}, with a disk_io other than 'none' or 'minimal'"
        raise InputError(folder, "it has no charge density, from which an nscf run starts", cure)
    pseudos = tuple(read_upf(locate_pseudopotential(name, folder, xml.pseudo_dir)) for name in xml.pseudo_files)
    structure = replace(xml.run.structure, elements=tuple(pseudo.element for pseudo in pseudos))
    run = replace(xml.run, structure=structure)
    save = SaveFolder(folder, xml.version, run, xml.plane_waves, pseudos, xml.time_reversal, None, xml.moved_atoms)
    _require_same_run(given, save, xml.pseudo_files)
    if xml.moved_atoms and not run.hybrid:
        notify(
            f"In this run {xml.moved_atoms}. The same holds for the charge density",
            "Make an scf run at the final positions, and prepare from that",
        )
    return ScfRun(given, folder.name.removesuffix(".save"), str(folder.parent), save)


def _require_same_run(pw_input: PwInput, save: SaveFolder, pseudo_files: tuple[str, ...]) -> None:
    """Refuse a save folder that another input made, as happens when two inputs share a prefix."""
    run = save.run
    # What the save folder has, wherever the input asks for something else
    differences = []
    # With a space group, nat counts only the inequivalent atoms.
    if not pw_input.value("system", "space_group") and pw_input.number("system", "nat") != len(run.structure.kinds):
        differences.append(f"{len(run.structure.kinds)} atoms")
    cutoff = pw_input.number("system", "ecutwfc")
    if cutoff and abs(cutoff - save.plane_waves.wave_cutoff) > 1e-3:
        differences.append(f"ecutwfc={save.plane_waves.wave_cutoff:g}")
    is_collinear = pw_input.number("system", "nspin") == 2
    if is_collinear != (run.spin.channels == 2) or bool(pw_input.value("system", "noncolin")) != run.spin.spinors:
        differences.append(f"{run.spin.value} states")
    differences += [f"the pseudopotential {name}" for name in pseudo_files if name not in pw_input.text]
    if differences:
        cause = f"it did not make the run in {save.path}, which has {' and '.join(differences)}"
        raise InputError(pw_input.name, cause, RUN_FIRST)
