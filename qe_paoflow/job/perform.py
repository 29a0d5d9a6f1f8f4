"""The main job, from top to bottom: read the namelists and the run, project, and build the model."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from qe_paoflow.espresso.gww import with_quasiparticles
from qe_paoflow.espresso.namelist_settings import parse_settings
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.save_folder import read_save_folder
from qe_paoflow.espresso.settings import Settings
from qe_paoflow.files import ledger, log
from qe_paoflow.files.output import Output
from qe_paoflow.files.staging import require_writable, staged, true_target
from qe_paoflow.files.text import decode, read_bytes
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.projwfc import runs as projwfc
from qe_paoflow.support import limits
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.mpi import Ranks


def perform_job(
    source: Path | bytes, ranks: Ranks, stream: Callable[[Iterable[bytes]], None], progress: Callable[[float], None]
) -> dict[str, Any]:
    """Do all that the namelists &PROJWFC and &PAOFLOW ask for, and return the results with the keys of --json.

    `source` is the input file, or what rank 0 read from standard input. The log goes to `stream`, and the share of the
    projection that is done to `progress`. Every MPI rank calls this, but only rank 0 gets the results.
    """
    # The ledger records what is read and written. Staged files get their real names only if the whole job succeeds.
    with ledger.kept(), staged() as files:
        settings = _read_settings(source, ranks)
        output = Output(files, stream)
        if ranks.is_root:
            output.say(log.format_reading(settings.projwfc.folder))
            _check_outputs(settings)
        save = read_save_folder(Path(settings.projwfc.folder))
        if settings.projwfc.lgww:
            save = _with_gww_energies(save)
        if settings.projwfc.lbinary_data:
            notify("lbinary_data has no effect, as in projwfc.x 7.5", "For a binary file, set filhdf5 in &PAOFLOW")
        if settings.extra.hands_over:  # write_gauge, write_epw or plot_orbitals
            from qe_paoflow.job.handover import check_handover

            check_handover(settings, save)
        output.results["fermi_level_eV"] = save.run.bands.reference

        projections = _project(Sweep(save, ranks, progress), settings, output)
        if settings.extra.hamiltonian:
            from qe_paoflow.job.model_job import model_job  # the plain projwfc.x job need not load it

            model_job(projections, ranks, settings, output)
        ranks.wait()  # no rank publishes its files until all are whole
    ranks.wait()
    return output.results


def _read_settings(source: Path | bytes, ranks: Ranks) -> Settings:
    """Return the settings of the two namelists, which rank 0 reads and shares."""
    if isinstance(source, bytes):
        return parse_settings(decode(ranks.broadcast(source)), "standard input")
    cure = "Name the file that holds &PROJWFC"
    data = read_bytes(source, limits.NAMELIST_BYTES, cure) if ranks.is_root else b""
    return parse_settings(decode(ranks.broadcast(data)), str(source))


def _project(sweep: Sweep, settings: Settings, output: Output) -> Projections | None:
    """Do projwfc.x's work and write its files: the DOS in boxes, in PAW spheres, or projected on atomic orbitals.

    `sweep` reads the wavefunctions, k-point by k-point. The projections on atomic orbitals are returned on rank 0. The
    other ranks, and the other two kinds of run, get None.
    """
    if settings.projwfc.tdosinboxes:
        projwfc.project_in_boxes(sweep, settings, output)
        return None
    if settings.projwfc.pawproj:
        projwfc.project_in_spheres(sweep, settings, output)
        return None
    return projwfc.project_on_orbitals(sweep, settings, output)


def _check_outputs(settings: Settings) -> None:
    """Refuse outputs that cannot be made or cannot be written, before the long work."""
    projwfc_settings = settings.projwfc
    paoflow_settings = settings.extra
    has_no_orbitals = projwfc_settings.pawproj or projwfc_settings.tdosinboxes
    if has_no_orbitals and (paoflow_settings.hamiltonian or paoflow_settings.filhdf5 or paoflow_settings.lmspin):
        cause = "&PAOFLOW needs Löwdin projections, which pawproj and tdosinboxes do not make"
        raise InputError(settings.source, cause, "Make one run for each")
    targets = {
        "filpdos": settings.pdos_stem if projwfc_settings.writes_pdos or has_no_orbitals else "",
        "filproj": projwfc_settings.filproj,
        "filowdin": projwfc_settings.filowdin,
        "filham": settings.model_stem if paoflow_settings.hamiltonian else "",
        "filhdf5": paoflow_settings.filhdf5,
    }
    for variable, target in targets.items():
        if target:
            require_writable(target, variable)
    # These two are whole names, and not the starts of names, so they could be those of inputs or of pw.x's files.
    for target in (projwfc_settings.filowdin, paoflow_settings.filhdf5):
        if target:
            true_target(Path(target))  # this refuses such a name


def _with_gww_energies(save: SaveFolder) -> SaveFolder:
    """Return the run with the quasiparticle energies that gww.x left in bands.dat, as projwfc.x's lgww does."""
    path = Path("bands.dat")
    if not path.exists():
        notify("lgww found no bands.dat, so pw.x's energies are used", "Run the job in the folder where gww.x ran")
        return save
    bands = with_quasiparticles(save.run.bands, path)
    return replace(save, run=replace(save.run, bands=bands))
