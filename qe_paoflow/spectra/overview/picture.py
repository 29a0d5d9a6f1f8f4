"""The picture and the report of `qe-paoflow plot`."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes

from qe_paoflow.crystal.kgrid import find_grid
from qe_paoflow.model.edges import gap_values
from qe_paoflow.model.spectra import Validity
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.plots.canvas import Canvas
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.spectra.bands.of_run import run_bands
from qe_paoflow.spectra.bands.request import BandRequest, PathGiven
from qe_paoflow.spectra.deep_level import Align, deep_levels
from qe_paoflow.spectra.dos.curves import DosRequest, run_density
from qe_paoflow.spectra.energy_axis import View, joint_ranks, make_energy_axis
from qe_paoflow.spectra.overview.chart import Overview, overview_chart
from qe_paoflow.spectra.report import Picture, Report, as_list, report_limits, report_zeros
from qe_paoflow.spectra.validity import RUN_WINDOW, run_validity
from qe_paoflow.support.arguments import FilePath, require, require_type

PANELS = ("bands", "pdos", "projectability")


def plot_overview(
    projections: Projections | Sequence[Projections],
    *,
    ax: Axes | Sequence[Axes] | None = None,
    panels: Sequence[str] | None = None,
    by: str | None = "shell",
    select: Sequence[str] | str | None = None,
    axes: Mapping[Any, str] | str | None = None,
    spin: str | None = None,
    layers: bool = False,
    total: bool = True,
    path: PathGiven = None,
    width: float | None = None,
    window: float = RUN_WINDOW,
    emin: float | None = None,
    emax: float | None = None,
    labels: Sequence[str] | None = None,
    zero: str | float = "fermi",
    align: Align = None,
    output: FilePath | None = None,
    data: FilePath | None = None,
    **look: Any,
) -> Axes:
    """Draw a run's fat bands, PDOS and projectability side by side, as `qe-paoflow plot` does.

    Parameters
    ----------
    projections : Projections, or a list of them
    panels : list of "bands", "pdos" and "projectability", optional
        By default all that the run's k-points allow.
    by, select, axes, spin, path, window
        As for `band_structure`.
    layers, total, width
        As for `plot_dos`.
    ax, emin, emax, labels, zero, align, output, data, **look
        As for `plot_bands`.

    Returns
    -------
    Axes
        Of the first panel. Its `figure.axes` has the others.
    """
    canvas = Canvas(ax, output, data, look)
    bands = BandRequest(path, by=by, select=select, axes=axes, spin=spin, window=window)
    dos = DosRequest(bands.colouring, layers, width=width)
    view = View(emin, emax, labels, zero, align, total)
    return canvas.draw(compose_overview(as_list(projections), panels, bands, dos, view).chart)


def compose_overview(
    runs: Sequence[Projections], panels: Sequence[str] | None, bands: BandRequest, dos: DosRequest, view: View
) -> Picture:
    """Return the picture of `qe-paoflow plot` for some runs, with its report.

    `panels` names some of "bands", "pdos" and "projectability", or is None for all that the runs allow. `bands`, `dos`
    and `view` have the user's choices for the bands, the PDOS and the energy axis. The bands of the runs after the
    first are drawn on its path, without weights.
    """
    for projections in runs:
        require_type("projections", projections, Projections)
    panels = _chosen_panels(panels, runs, dos.layers)
    require(not bands.spin or "bands" in panels, "spin", bands.spin, "It colours the panel of the bands")
    alignment_levels = deep_levels(runs, view.align) if view.align else []

    first, model = _overview(runs[0], panels, bands, dos)
    results = [first]
    for projections in runs[1:]:
        overview, _ = _overview(projections, panels, bands.beside(first.bands), dos.beside(view.total))
        results.append(overview)
    coloured = [part for result in results for part in (result.bands, result.density) if part is not None]
    ranks = joint_ranks(part.colour_ranks for part in coloured)
    validities = [result.validity for result in results]
    axis = make_energy_axis(view, validities, [result.energies for result in results], ranks, alignment_levels)

    report = Report(values=_gap_values(first.validity, model))
    report_zeros(report, axis, alignment_levels)
    report_limits(report, runs, axis, view, bands.own_window)
    return Picture(overview_chart(results, axis, view.total), report)


def _chosen_panels(panels: Sequence[str] | None, runs: Sequence[Projections], layers: bool) -> Sequence[str]:
    """Return the names of the panels to draw: the user's, once checked, or all that the runs allow.

    A PDOS needs a k-grid. With `layers`, the default is the map of the layers' PDOS alone.
    """
    if panels is None and layers:
        panels = ["pdos"]
    elif panels is None:
        on_grids = all(find_grid(projections.run) for projections in runs)
        panels = PANELS if on_grids else ["bands", "projectability"]
    elif isinstance(panels, str):
        panels = [panels]
    are_known = isinstance(panels, list | tuple) and bool(panels) and all(name in PANELS for name in panels)
    require(are_known, "panels", panels, f"List some of {', '.join(PANELS)}")
    require(not layers or ("pdos" in panels and len(runs) == 1), "layers", True, "They map the PDOS of one run")
    return panels


def _overview(
    projections: Projections, panels: Sequence[str], bands: BandRequest, dos: DosRequest
) -> tuple[Overview, Model | None]:
    """Return what the panels show of one run, and the model that was built for its bands, if one was."""
    fat_bands, model = run_bands(projections, bands) if "bands" in panels else (None, None)
    validity = fat_bands.validity if fat_bands else run_validity(projections.run, bands.window)
    density = run_density(projections, dos, validity) if "pdos" in panels else None
    projectability = projections.projectability if "projectability" in panels else None
    return Overview(validity, projections.energies, fat_bands, density, projectability), model


def _gap_values(validity: Validity, model: Model | None) -> dict[str, Any]:
    """Return the gap and the Fermi level that the picture shows: a model's, or else those among pw.x's k-points.

    They are for --json only. The gap to quote is that of the user's own model, and a second one is not printed.
    """
    values = {} if model is None else gap_values(model)
    if model is None and validity.valence_top is not None and validity.conduction_bottom is not None:
        # The band edges may lie far from those points, so this is only an upper bound, and has a key of its own.
        values["gap_on_kpoints_eV"] = validity.conduction_bottom - validity.valence_top
    return values | {"fermi_level_eV": validity.zero}
