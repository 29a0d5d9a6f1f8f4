"""Write the model's orbitals for use elsewhere: as pictures (plot_orbitals), or as a gauge (write_gauge, write_epw).

The gauge is the matrix U(k) that turns pw.x's Bloch states into the model's orbitals. Wannier90 and EPW can read it.
"""

import os
from collections.abc import Callable

from qe_paoflow.building.result import Construction
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.settings import ModelSettings, Settings
from qe_paoflow.exports.gauge.hand_over import (
    compute_gauges,
    require_suitable_run,
    settings_for_readers,
    summarise_gauge,
    write_gauge_files,
)
from qe_paoflow.exports.gauge.report import gauge_report, gauge_values
from qe_paoflow.files.large_files import format_size
from qe_paoflow.files.output import Output
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.mpi import Ranks


def check_handover(settings: Settings, save: SaveFolder) -> None:
    """Refuse, before the long work, a run that cannot serve write_gauge, write_epw or plot_orbitals."""
    stems = _gauge_stems(settings)
    try:
        # write_gauge and write_epw are both set, and their files would have the same names.
        if len(stems) == 2 and len(set(map(os.path.realpath, stems.values()))) == 1:
            cause = f"Wannier90 and EPW both read {stems['write_epw']}.mmn, in different layouts"
            raise InputError("write_gauge", cause, "Give Wannier90's files another name with filham")
        if stems:
            require_suitable_run(save, list(stems))
        if settings.extra.plot_orbitals:
            from qe_paoflow.orbital_pictures.plot import require_grid  # this loads Matplotlib

            require_grid(save.run)
    except InputError as error:
        raise error.within(settings.source) from None


def handover_model_settings(settings: Settings, projections: Projections) -> ModelSettings:
    """Return the settings with which to build the model.

    They are the user's, unless write_gauge or write_epw is set: the files for Wannier90 or EPW may need a smaller
    basis.
    """
    return settings_for_readers(projections, settings.model) if _gauge_stems(settings) else settings.model


def hand_over(built: Construction, save: SaveFolder, settings: Settings, ranks: Ranks, output: Output) -> None:
    """Write the files for Wannier90 or EPW and the pictures of the orbitals, as far as &PAOFLOW asks for them.

    `built` is the model with its gauge: the matrices U(k) that turn pw.x's Bloch states into the model's orbitals.
    Every MPI rank calls this, and rank 0 writes and reports.
    """

    def announce(what: str, size: float) -> None:
        """Print that the files named by `what` will take `size` bytes."""
        if ranks.is_root:
            output.say(f"\n     {what} will take about {format_size(size)}.\n")

    try:
        stems = _gauge_stems(settings)
        gauges = compute_gauges(built, Sweep(save, ranks), stems, announce) if stems else {}
        if not ranks.is_root:
            return
        # `variable` is "write_gauge" or "write_epw".
        for variable, contents in gauges.items():
            file_names = write_gauge_files(contents, variable, stems[variable], output.files)
            summary = summarise_gauge(contents)
            output.say(gauge_report(summary, variable, file_names))
            output.results[variable.removeprefix("write_")] = gauge_values(summary)
        if settings.extra.plot_orbitals:
            _plot_orbitals(built, save, settings, output, announce)
    except InputError as error:
        raise error.within(settings.source) from None


def _plot_orbitals(
    built: Construction, save: SaveFolder, settings: Settings, output: Output, announce: Callable[[str, float], None]
) -> None:
    """Compute in real space the orbitals that plot_orbitals asks for, write their files, and report them.

    `announce(what, size)` tells the user beforehand how many bytes the files will take.
    """
    from qe_paoflow.orbital_pictures.plot import compute_orbitals, orbitals_report, write_orbitals

    extra = settings.extra
    # plot_orbitals is either a selection such as "V: t2g", or .true., which names no particular orbitals.
    select = extra.plot_orbitals if isinstance(extra.plot_orbitals, str) else ""
    orbitals = compute_orbitals(built, save, select, extra.plot_radius, settings.model_stem, announce)
    rows, pictures = write_orbitals(orbitals, built.model, settings.model_stem, extra.plot_format, output.files)
    is_augmented = any(pseudo.augmentation is not None for pseudo in save.pseudopotentials)
    output.say(orbitals_report(rows, pictures, is_augmented))
    output.results["plotted_orbitals"] = rows


def _gauge_stems(settings: Settings) -> dict[str, str]:
    """Return the start of the files' names for each of write_gauge and write_epw that is set.

    For example {"write_gauge": "si"} for si.mmn and its companions, or {} if neither is set.
    """
    stems = {}
    if settings.extra.write_epw:  # epw.x looks for them under pw.x's prefix
        stems["write_epw"] = os.path.join(os.path.dirname(settings.model_stem), settings.projwfc.prefix)
    if settings.extra.write_gauge:
        stems["write_gauge"] = settings.model_stem
    return stems
