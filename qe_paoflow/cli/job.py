"""The job of projwfc.x: from the input file to the choice of its three kinds of run."""

import sys
from dataclasses import replace
from pathlib import Path

from qe_paoflow import limits
from qe_paoflow.cli import projwfc
from qe_paoflow.cli.console import Progress, say
from qe_paoflow.data.save import SaveFolder
from qe_paoflow.data.settings import Settings
from qe_paoflow.errors import InputError, notify
from qe_paoflow.readers.gww import with_quasiparticles
from qe_paoflow.readers.save_folder import read_save_folder
from qe_paoflow.readers.settings import parse_settings
from qe_paoflow.readers.text import decode, read_bytes
from qe_paoflow.workflow.sweep import Sweep
from qe_paoflow.workflow.team import Team
from qe_paoflow.writers import log
from qe_paoflow.writers.staging import require_writable, staged


def run_job(name: str | None, team: Team) -> None:
    """`name` is the input file, or None for standard input."""
    data = team.broadcast(read_input(name) if team.leads else b"")
    settings = parse_settings(decode(data), name or "standard input")
    given = settings.projwfc
    if team.leads:
        say(log.reading(given.folder))
        check_outputs(settings)
    save = read_save_folder(Path(given.folder))
    if given.lgww:
        save = with_gww_energies(save)
    if given.lbinary_data:
        notify("lbinary_data has no effect, as in projwfc.x 7.5. For a binary file, set filhdf5 in &PAOFLOW.")
    kind = projwfc.in_boxes if given.tdosinboxes else projwfc.in_spheres if given.pawproj else projwfc.on_orbitals
    with staged() as files:
        kind(Sweep(save, team, Progress()), settings, files)
        team.wait()  # no rank publishes its files until all are whole
    team.wait()


def read_input(name: str | None) -> bytes:
    cure = "Name the file that holds &PROJWFC after -in"
    if name is not None:
        return read_bytes(Path(name), limits.NAMELIST_BYTES, cure)
    if sys.stdin is None:
        return b""
    if sys.stdin.isatty():
        say("     Waiting for the input. End it with Ctrl-D.\n")
    data = sys.stdin.buffer.read(limits.NAMELIST_BYTES + 1)
    limits.require_at_most(len(data), limits.NAMELIST_BYTES, "bytes", "standard input", cure)
    return data


def check_outputs(settings: Settings) -> None:
    given, extra = settings.projwfc, settings.extra
    if (given.pawproj or given.tdosinboxes) and (extra.hamiltonian or extra.filhdf5 or extra.lmspin):
        cause = "&PAOFLOW needs Löwdin projections, which pawproj and tdosinboxes do not make"
        raise InputError(settings.source, cause, "Make one run for each")
    outputs = {
        "filpdos": settings.pdos_stem if given.writes_pdos or given.pawproj or given.tdosinboxes else "",
        "filproj": given.filproj,
        "filowdin": given.filowdin,
        "filham": settings.model_stem if extra.hamiltonian else "",
        "filhdf5": extra.filhdf5,
    }
    for setting, target in outputs.items():
        if target:
            require_writable(target, setting)


def with_gww_energies(save: SaveFolder) -> SaveFolder:
    path = Path("bands.dat")
    if not path.exists():
        notify("lgww found no bands.dat in the working directory, so pw.x's energies are used.")
        return save
    return replace(save, run=replace(save.run, bands=with_quasiparticles(save.run.bands, path)))
