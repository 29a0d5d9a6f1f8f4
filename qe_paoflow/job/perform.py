"""The job of projwfc.x: from its settings to the choice of its three kinds of run."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from qe_paoflow.espresso.gww import with_quasiparticles
from qe_paoflow.espresso.namelist_settings import parse_settings
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.save_folder import read_save_folder
from qe_paoflow.espresso.settings import Settings
from qe_paoflow.files import ledger, log
from qe_paoflow.files.output import Output
from qe_paoflow.files.staging import require_writable, staged, true_target
from qe_paoflow.files.text import decode, read_bytes
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.projwfc import runs as projwfc
from qe_paoflow.support import limits
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.mpi import Ranks

CURE = "Name the file that holds &PROJWFC"


def perform_job(
    source: Path | bytes, ranks: Ranks, stream: Callable[[Iterable[bytes]], None], progress: Callable[[float], None]
) -> None:
    """`source` is the input file, or what the leader read from standard input. The log goes to `stream`."""
    with ledger.kept(), staged() as files:
        data = source if isinstance(source, bytes) else b""
        if isinstance(source, Path) and ranks.is_root:
            data = read_bytes(source, limits.NAMELIST_BYTES, CURE)
        name = "standard input" if isinstance(source, bytes) else str(source)
        settings, output = parse_settings(decode(ranks.broadcast(data)), name), Output(files, stream)
        given = settings.projwfc
        if ranks.is_root:
            output.say(log.reading(given.folder))
            check_outputs(settings)
        save = read_save_folder(Path(given.folder))
        if given.lgww:
            save = with_gww_energies(save)
        if given.lbinary_data:
            notify("lbinary_data has no effect, as in projwfc.x 7.5. For a binary file, set filhdf5 in &PAOFLOW.")
        kind = projwfc.in_boxes if given.tdosinboxes else projwfc.in_spheres if given.pawproj else projwfc.on_orbitals
        projections = kind(Sweep(save, ranks, progress), settings, output)
        if settings.extra.hamiltonian:
            from qe_paoflow.job.model_job import model_job

            model_job(projections, ranks, settings, output)
        ranks.wait()  # no rank publishes its files until all are whole
    ranks.wait()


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
    for target in filter(None, (given.filowdin, extra.filhdf5)):  # whole names, where the others are stems
        true_target(Path(target))


def with_gww_energies(save: SaveFolder) -> SaveFolder:
    path = Path("bands.dat")
    if not path.exists():
        notify("lgww found no bands.dat in the working directory, so pw.x's energies are used.")
        return save
    return replace(save, run=replace(save.run, bands=with_quasiparticles(save.run.bands, path)))
