"""What a command's first argument names: a model, or a run of pw.x."""

import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from qe_paoflow.cli.console import say
from qe_paoflow.support import limits
from qe_paoflow.support.errors import InputError

if TYPE_CHECKING:
    from qe_paoflow.model.tight_binding import Model

MODEL_ENDING = "_model.h5"
# The command that does the like for the other kind of input.
FOR_A_RUN = {"bands": "plot", "dos": "plot"}
FOR_A_MODEL = {"plot": "bands"}


def model_file(text: str) -> Path:
    """Return the file that a MODEL argument names: the file itself, or `si_model.h5` for the stem `si`."""
    if not os.path.isfile(text) and os.path.isfile(text + MODEL_ENDING):
        return Path(text + MODEL_ENDING)
    return Path(text)


def model_stem(path: Path) -> str:
    """Return the start that a model's files share, such as `si` for `si_model.h5` or `si_hr.dat`."""
    for ending in (MODEL_ENDING, "_hr.dat", "_tb.dat"):
        if path.name.endswith(ending):
            return path.name.removesuffix(ending)
    return path.stem if os.path.isfile(path) else path.name


def open_model(path: Path) -> "Model":
    """Open the model of a MODEL argument. If that takes another file than the one named, say so."""
    from qe_paoflow.model.open_file import open_named_model

    model, files_read = open_named_model(path)
    if files_read:
        say(files_read)
    return model


def save_folder(path: Path) -> Path:
    """Return the save folder that a SAVE argument names: itself, that of an XML file, or that of projwfc.x's input."""
    from qe_paoflow.espresso.namelist_settings import parse_settings
    from qe_paoflow.files.text import read_text

    if not os.path.isfile(path):
        return path
    if path.suffix == ".xml":
        return path.parent
    text = read_text(path, limits.NAMELIST_BYTES, "Give a save folder, or an input file with &PROJWFC")
    return Path(parse_settings(text, str(path)).projwfc.folder)


def refuse_run_for_model(path: Path, command: str) -> None:
    """If a run of pw.x was given to a command that needs a model, name the right command."""
    is_run = os.path.isfile(path / "data-file-schema.xml") or path.suffix in (".save", ".xml", ".in")
    if not is_run:
        return
    prefix = path.resolve().stem if path.suffix == ".save" else "PREFIX"
    cure = f"Run `qe-paoflow {command} {shlex.quote(prefix)}`"
    if not os.path.isfile(prefix + MODEL_ENDING):
        cure = f"Build {prefix}{MODEL_ENDING} with &PAOFLOW in `qe-paoflow -in FILE`. Then r{cure[1:]}"
    if command in FOR_A_RUN:
        cure += f". To draw the run itself, use `qe-paoflow {FOR_A_RUN[command]} {shlex.quote(str(path))}`"
    raise InputError(path, f"this belongs to a run of pw.x, but `{command}` needs a model", cure)


def refuse_model_for_run(path: Path, command: str) -> None:
    """If a model was given to a command that needs a run of pw.x, name the right command."""
    is_model = path.name.endswith((MODEL_ENDING, "_hr.dat", "_tb.dat"))
    is_model_stem = not os.path.exists(path) and os.path.isfile(f"{path}{MODEL_ENDING}")
    if not (is_model or is_model_stem):
        return
    cure = f"Give the save folder, as in `qe-paoflow {command} out/PREFIX.save`"
    other = FOR_A_MODEL.get(command, "bands")
    cure += f". To draw the model, use `qe-paoflow {other} {shlex.quote(str(path))}` or `qe-paoflow dos`"
    raise InputError(path, f"this is a model, but `{command}` needs a run of pw.x", cure)
