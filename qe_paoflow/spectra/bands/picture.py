"""The picture of bands, with the report of `qe-paoflow bands`."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

from matplotlib.axes import Axes

from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.plots.canvas import Canvas
from qe_paoflow.plots.chart import Chart
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.spectra.bands.chart import band_panels, visible_levels
from qe_paoflow.spectra.bands.comparison import reference_bands, report_comparison
from qe_paoflow.spectra.bands.compute import band_tables, compute_bands, needs_assessment, open_source
from qe_paoflow.spectra.bands.request import BandRequest, PathGiven
from qe_paoflow.spectra.deep_level import Align, deep_levels
from qe_paoflow.spectra.energy_axis import View, make_energy_axis
from qe_paoflow.spectra.report import Picture, Report, as_list, report_limits, report_model, report_zeros
from qe_paoflow.spectra.unfolding.files import report_folding
from qe_paoflow.support.arguments import FilePath, require

WIDTH = 5.2  # inches

Source = Model | Projections | BandStructure


def plot_bands(
    source: Source | Sequence[Source],
    path: PathGiven = None,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    emin: float | None = None,
    emax: float | None = None,
    labels: Sequence[str] | None = None,
    zero: str | float = "fermi",
    align: Align = None,
    output: FilePath | None = None,
    data: FilePath | None = None,
    **options: Any,
) -> Axes:
    """Draw bands: plain, fat, coloured by spin, or unfolded.

    Parameters
    ----------
    source : Model, Projections or BandStructure, or a list of them
        Those after the first are dashed lines on its path.
    path : optional
        As for `band_structure`.
    ax : Axes, or one for each panel, optional
        Where to draw. By default a figure is made, by pyplot unless `output` is given.
    emin, emax : float, optional
        The range, in eV from the zero.
    labels : list of str, optional
        The names of the sources.
    zero : {"fermi", "vbm", "cbm", "midgap", "absolute"} or float
        The zero of the energy axis. A number is in eV on pw.x's scale.
    align : bool, str or list of str, optional
        Align the sources on a deep level, and not each on its own zero. True takes the deepest shell that they all
        have. A selection such as "O: s", or one for each source, says among which orbitals to look for it.
    output, data : path, optional
        Write the picture (.png, .pdf, .svg or .html), and the table of what it shows.
    **options
        The keywords of `band_structure`, and the look: `size` in inches, `dpi`, `title`, `colours` and `style`.

    Returns
    -------
    Axes
        Of the first panel.
    """
    of_bands = {field.name: options.pop(field.name) for field in fields(BandRequest) if field.name in options}
    canvas = Canvas(ax, output, data, options)
    sources = as_list(source)
    if isinstance(sources[0], BandStructure):
        require(not of_bands and path is None, "source", of_bands or path, "Give these to band_structure")
    picture = compose_bands(sources, BandRequest(path, **of_bands), View(emin, emax, labels, zero, align))
    return canvas.draw(picture.chart)


def compose_bands(sources: Sequence[Any], request: BandRequest, view: View) -> Picture:
    """Return the picture of the bands of one or several models or runs, with its report and the first one's files.

    `request` and `view` have the user's choices for the bands and for the energy axis. The first source sets the path,
    and alone has weights.
    """
    aligns = bool(view.align)
    opened = [
        source
        if isinstance(source, BandStructure)
        else open_source(source, request, needs_projections=aligns or index > 0)
        for index, source in enumerate(sources)
    ]
    runs = [source for source in opened if isinstance(source, Model | Projections)]
    require(not aligns or len(runs) == len(opened), "align", view.align, "Give the models, and not their bands")
    alignment_levels = deep_levels(runs, view.align) if aligns else []

    first = opened[0] if isinstance(opened[0], BandStructure) else compute_bands(opened[0], request)
    results = [first, *(_beside(first, other, request) for other in opened[1:])]
    validities = [bands.validity for bands in results]
    axis = make_energy_axis(
        view, validities, [visible_levels(bands) for bands in results], first.colour_ranks, alignment_levels
    )
    chart = Chart(tuple(band_panels(results, axis, WIDTH)), axis.warnings, notes=axis.notes)

    report = Report()
    if isinstance(opened[0], Model):
        report_model(report, opened[0], request.plain)
        reference = reference_bands(opened[0], request.compare)
        if reference is not None:
            report_comparison(report, opened[0], request.plain, reference)
    if first.matrix is not None:
        report_folding(report, first)
    report_zeros(report, axis, alignment_levels)
    assessed = [one if needs_assessment(one, bands) else None for one, bands in zip(opened, results, strict=True)]
    report_limits(report, assessed, axis, view, request.own_window)
    return Picture(chart, report, band_tables(first))


def _beside(first: BandStructure, source: Any, request: BandRequest) -> BandStructure:
    """Return the bands of a further source, on the path of the first and without weights."""
    bands = source if isinstance(source, BandStructure) else compute_bands(source, request.beside(first))
    is_as_long = abs(bands.path.distances[-1] - first.path.distances[-1]) < 1e-6
    cure = "It has another path: make it with band_structure(source, path=first_bands)"
    require(bands.separate == first.separate and is_as_long, "source", bands, cure)
    return replace(bands, weights={}, polarisation=None)
