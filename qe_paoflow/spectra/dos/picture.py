"""The picture of a DOS, with the report of `qe-paoflow dos`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes

from qe_paoflow.model.tight_binding import Model
from qe_paoflow.plots.canvas import Canvas
from qe_paoflow.plots.chart import Chart
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.selection.groups import Colouring
from qe_paoflow.spectra.deep_level import Align, deep_levels
from qe_paoflow.spectra.dos.chart import curve_panel, layer_panels
from qe_paoflow.spectra.dos.curves import DosRequest, model_density, run_density
from qe_paoflow.spectra.dos.dense import STEP, dense_grid
from qe_paoflow.spectra.dos.files import dos_files
from qe_paoflow.spectra.energy_axis import View, joint_ranks, make_energy_axis
from qe_paoflow.spectra.report import Picture, Report, Table, as_list, report_limits, report_model, report_zeros
from qe_paoflow.support.arguments import FilePath, require, require_type

Source = Model | Projections


def plot_dos(
    source: Source | Sequence[Source],
    *,
    ax: Axes | Sequence[Axes] | None = None,
    by: str | None = "shell",
    select: Sequence[str] | str | None = None,
    axes: Mapping[Any, str] | str | None = None,
    layers: bool = False,
    total: bool = True,
    grid: Sequence[int] | None = None,
    width: float | None = None,
    step: float = STEP,
    plain: bool = False,
    nbands: int | None = None,
    emin: float | None = None,
    emax: float | None = None,
    labels: Sequence[str] | None = None,
    zero: str | float = "fermi",
    align: Align = None,
    output: FilePath | None = None,
    data: FilePath | None = None,
    **look: Any,
) -> Axes:
    """Draw the DOS and PDOS of a model on a dense grid, or of projections at pw.x's k-points.

    Parameters
    ----------
    source : Model or Projections, or a list of them
    by, select, axes, nbands
        As for `band_structure`.
    layers : bool
        Draw a map of the PDOS of each layer of a slab.
    total : bool
        Draw the total DOS. Without it, the scale fits the other curves.
    grid, width, step, plain
        As for `dense_dos`. For projections on a grid, `width` is 0.25 eV by default.
    ax, emin, emax, labels, zero, align, output, data, **look
        As for `plot_bands`.

    Returns
    -------
    Axes
    """
    canvas = Canvas(ax, output, data, look)
    request = DosRequest(Colouring(by, select, axes), layers, grid, width, step, plain, nbands)
    view = View(emin, emax, labels, zero, align, total)
    return canvas.draw(compose_dos(as_list(source), request, view).chart)


def compose_dos(sources: Sequence[Source], request: DosRequest, view: View, with_table: bool = False) -> Picture:
    """Return the picture of the DOS of some models or runs, with its report.

    `request` and `view` have the user's choices for the curves and for the energy axis. With `with_table`, the result
    also has the .dos files of the first source, if that is a model.
    """
    for source in sources:
        require_type("source", source, Model, Projections)
    require(not request.layers or len(sources) == 1, "layers", True, "They map the PDOS of one run")
    alignment_levels = deep_levels(sources, view.align) if view.align else []

    report = Report()
    tables: Iterable[Table] = ()
    first = sources[0]
    if isinstance(first, Model):
        density, table = model_density(first, request, each_orbital=with_table)
        if with_table:
            tables = dos_files(table, first.bands(request.plain).orbitals)
        report_model(report, first, request.plain)
        shape = dense_grid(first, request.grid)
        report.add(f"Grid: {'x'.join(map(str, shape))}", grid=shape)
    else:
        density = run_density(first, request)
    results = [density]
    further_request = request.beside(view.total)
    for source in sources[1:]:
        results.append(
            model_density(source, further_request)[0]
            if isinstance(source, Model)
            else run_density(source, further_request)
        )

    energies_with_states = [result.energies[result.total.max(axis=0) > 1e-9] for result in results]
    ranks = joint_ranks(result.colour_ranks for result in results)
    axis = make_energy_axis(
        view, [result.validity for result in results], energies_with_states, ranks, alignment_levels
    )
    if request.layers:
        chart = Chart(tuple(layer_panels(density, axis, width=4.6)), axis.warnings, notes=axis.notes)
    else:
        panel = curve_panel(results, axis, view.total, upright=False, width=5.2)
        chart = Chart((panel,), axis.warnings, height=3.6, notes=axis.notes)
    report_zeros(report, axis, alignment_levels)
    report_limits(report, sources, axis, view)
    return Picture(chart, report, tables)
