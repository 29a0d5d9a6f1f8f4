"""Where the new run's files go, so that neither the scf run nor anything else of the user's is overwritten."""

import filecmp
import os
import re
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from qe_paoflow.espresso.save_folder import XML_NAME
from qe_paoflow.files.staging import WRITE_CURE, safe_name
from qe_paoflow.job.prepare.inputs import SIGNATURE
from qe_paoflow.job.prepare.scf_run import ScfRun
from qe_paoflow.support.errors import InputError

# What a new run does not need of the scf run's save folder: its states, and what was projected from them.
NOT_COPIED = re.compile(r"(wfc(up|dw)?\d+|ace\d+)\.(dat|hdf5)|atomic_proj\.xml")


@dataclass(frozen=True)
class Place:
    """The names of the new pw.x run's files, relative to the folder in which pw.x runs."""

    input: Path
    outdir: str
    save: Path
    is_finished: bool = False  # whether this very run has been made there already

    @property
    def output(self) -> Path:
        """The file for pw.x's standard output."""
        return self.input.with_suffix(".out")


def choose_place(scf: ScfRun, text_for: Callable[[str], str]) -> Place:
    """Return names for the new pw.x run's input and outdir under which nothing is overwritten that matters.

    PREFIX.nscf.in, PREFIX.nscf2.in and so on are tried in turn. A name is taken if it is free, or if an earlier
    `prepare` wrote that input and it has no results. If the very same input has already been run to its end, its names
    are returned with `is_finished` set. `text_for(outdir)` is the input that would be written.
    """
    kind = "dense" if scf.save.run.hybrid else "nscf"
    for number in count(1):
        tag = kind if number == 1 else f"{kind}{number}"
        outdir = _new_outdir(scf, tag)
        place = Place(Path(f"{safe_name(scf.prefix)}.{tag}.in"), outdir, Path(outdir, f"{scf.prefix}.save"))
        if not any(os.path.lexists(path) for path in (place.input, place.output, place.save)):
            return place
        if not _is_written_by_prepare(place.input):
            continue
        earlier_text = place.input.read_text(encoding="utf-8", errors="replace")
        is_the_given_input = earlier_text == scf.input.text
        if not has_wavefunctions(place.save) and not is_the_given_input:
            return place
        if earlier_text == text_for(outdir) and _is_finished(place, scf):
            return Place(place.input, place.outdir, place.save, is_finished=True)
    raise AssertionError("count() has no end")


def _new_outdir(scf: ScfRun, tag: str) -> str:
    """Return an outdir for the new run, marked with a `tag` such as "nscf".

    Beside a relative outdir `out` it is out_nscf. Otherwise it is OUTDIR/PREFIX_nscf, since a scratch folder elsewhere
    may be the only place where the user can write.
    """
    old = Path(scf.outdir)
    if not old.is_absolute() and old.name not in ("", "..") and not old.is_symlink():
        return f"./{old}_{tag}"
    return os.path.join(old, f"{safe_name(scf.prefix)}_{tag}")


def _is_finished(place: Place, scf: ScfRun) -> bool:
    """Return whether the new pw.x run has already ended well, and started from the scf run's present charge density."""
    if not os.path.isfile(place.output) or b"JOB DONE" not in place.output.read_bytes()[-2000:]:
        return False
    if scf.save.run.hybrid:  # it starts afresh, and not from the scf run's charge density
        return True
    copies = {density: place.save / density.name for density in scf.save.path.glob("charge-density.*")}
    return all(os.path.isfile(copy) and filecmp.cmp(density, copy, shallow=False) for density, copy in copies.items())


def job_input_name(prefix: str) -> Path:
    """Return PREFIX.proj.in, or PREFIX.proj2.in and so on if the user has files of that name."""
    for number in count(1):
        name = Path(f"{safe_name(prefix)}.proj{number if number > 1 else ''}.in")
        if _is_written_by_prepare(name) or not (os.path.lexists(name) or os.path.lexists(name.with_suffix(".out"))):
            return name
    raise AssertionError("count() has no end")


def _is_written_by_prepare(path: Path) -> bool:
    """Return whether `prepare` wrote this file."""
    try:
        with path.open("rb") as file:
            return file.readline(200).rstrip() == SIGNATURE.encode()
    except OSError:
        return False


def has_wavefunctions(save: Path) -> bool:
    """Return whether a save folder holds wavefunction files."""
    return any(save.glob("wfc*"))


def copy_starting_point(scf: ScfRun, place: Place) -> None:
    """Copy what a new run starts from: the charge density, the structure, and the data of PAW and of DFT+U."""
    try:
        place.save.mkdir(parents=True, exist_ok=True)
        for file in scf.save.path.iterdir():
            # A hybrid functional's run starts afresh, and a copied XML file could be mistaken for its result.
            is_needed = not NOT_COPIED.fullmatch(file.name) and not (scf.save.run.hybrid and file.name == XML_NAME)
            if is_needed and file.is_file():
                shutil.copyfile(file, place.save / file.name)
    except OSError as error:
        raise InputError(place.save, f"the scf run cannot be copied here ({error.strerror})", WRITE_CURE) from None
