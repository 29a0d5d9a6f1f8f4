"""A chart as a figure of Matplotlib. Nothing here uses pyplot, so it needs no screen and leaves no global state."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine

from qe_paoflow.plots.artists import RULE_LAYER, VEIL_LAYER, Pen, draw_sheet
from qe_paoflow.plots.chart import Chart, Mark, Panel, Veil
from qe_paoflow.plots.labels import draw_axes, fit_x_labels, fit_y_labels
from qe_paoflow.plots.legends import RULE_WIDTH, Entry, draw_legend, legend_entries, legend_height
from qe_paoflow.plots.look import Look
from qe_paoflow.plots.palette import Palette
from qe_paoflow.plots.text import make_printable, wrap_text

WARNING_COLOUR = "#C81E14"
MARGIN = 0.7  # inches beside the panels, for the labels of the y axis
USUAL_HEIGHT = 3.2  # inches, of a panel whose lines have their usual widths
LINE_SPACING = 1.3  # from one line of text to the next, as a share of the font's size
TEXT_BACKING = 0.7  # the opacity of the patch behind a text, by which it can be read on a map
IN_DATA = "in data"  # the gid of a text that belongs to a place on the axes, and moves when a web page is zoomed


@dataclass(frozen=True, eq=False)
class Drawing:
    """A chart's figure with its parts, from which a web page takes its layout."""

    figure: Figure
    axes: Sequence[Axes]  # [panel]
    pen: Pen
    legends: Sequence[Sequence[Entry]]  # [panel], in the order of each legend's texts
    scales: Sequence[tuple[Mark, Colorbar]]


def chart_figure(chart: Chart, look: Look, make: Callable[..., Figure] = Figure) -> Figure:
    """Return the figure of a chart. `make` may be pyplot's `figure`, so that pyplot can show it."""
    return chart_drawing(chart, look, make).figure


def chart_drawing(chart: Chart, look: Look, make: Callable[..., Figure] = Figure) -> Drawing:
    """Draw a chart on a new figure: the title, the panels with their legends, and the notes and warnings below."""
    rows = ceil(len(chart.panels) / chart.row_length)
    widths = [panel.width for panel in chart.panels[: chart.row_length]]
    with look.applied():
        figure = make(figsize=(sum(widths) + MARGIN, rows * chart.height) if look.size is None else tuple(look.size))
        layout = ConstrainedLayoutEngine(compress=any(panel.equal for panel in chart.panels))
        figure.set_layout_engine(layout)
        grid = figure.add_gridspec(rows, len(widths), width_ratios=widths)
        axes = [figure.add_subplot(grid[index]) for index in range(len(chart.panels))]
        if look.style is None:
            for ax in axes:
                ax.tick_params(which="both", direction="in", top=True, right=True)
                # Further down than usual, to clear the number at the foot of the y axis.
                ax.tick_params(axis="x", pad=0.7 * mpl.rcParams["font.size"])
        if look.title:
            figure.suptitle(make_printable(wrap_text(look.title, figure.get_figwidth() - 0.2, "large")))
        pen = _pen(axes[0], chart, look)
        scales = _draw_panels(axes, chart, pen)

        # The legends and labels are fitted to the panels' widths, which only a first layout gives.
        layout.execute(figure)
        legends = _draw_legends(axes, chart, pen)
        footer_inches = _draw_footer(figure, chart)
        if look.size is None:
            figure.set_figheight(figure.get_figheight() + footer_inches + rows * max(map(legend_height, axes)))
        footer_share = min(footer_inches / figure.get_figheight(), 0.5)
        layout.set(rect=(0, footer_share, 1, 1 - footer_share))
        layout.execute(figure)
        _finish_panels(axes, chart)
    return Drawing(figure, axes, pen, legends, scales)


def draw_chart(axes: Sequence[Axes], chart: Chart, look: Look) -> None:
    """Draw a chart on a user's axes. The notes and warnings go inside the first, where nothing can cut them off."""
    first = axes[0]
    with look.applied():
        pen = _pen(first, chart, look)
        _draw_panels(axes, chart, pen)
        _draw_legends(axes, chart, pen)
        _finish_panels(axes, chart)
        if chart.notes or chart.warnings:
            width_inches = 0.9 * first.bbox.width / first.figure.dpi
            lines = "\n".join(make_printable(wrap_text(text, width_inches)) for text in (*chart.notes, *chart.warnings))
            colour = WARNING_COLOUR if chart.warnings else pen.palette["ink"]
            text = first.text(0.5, 0.03, lines, color=colour, fontsize="small", ha="center", va="bottom", zorder=6)
            text.set(transform=first.transAxes, bbox={"facecolor": first.get_facecolor(), "alpha": 0.85, "lw": 0})
        if look.title:
            _draw_title(first, "\n".join(filter(None, [look.title, chart.panels[0].title])))


def _pen(ax: Axes, chart: Chart, look: Look) -> Pen:
    """Return the colours of the chart and the scale of its line widths, which are thinner on a smaller panel."""
    height = ax.bbox.height / ax.figure.dpi
    return Pen(Palette(chart, look), float(np.clip(height / USUAL_HEIGHT, 0.7, 1.3)))


def _draw_panels(axes: Sequence[Axes], chart: Chart, pen: Pen) -> list[tuple[Mark, Colorbar]]:
    """Draw the data, straight lines, texts and axes of every panel. Return each colour bar, with its mark."""
    scales = []
    for index, (ax, panel) in enumerate(zip(axes, chart.panels, strict=True)):
        for sheet in panel.sheets:
            draw_sheet(ax, sheet, panel.upright, pen)
        for rule in panel.rules:
            line = ax.axhline(rule.at) if rule.axis == "y" else ax.axvline(rule.at)
            line.set(color=pen.palette[rule.colour], linewidth=RULE_WIDTH, linestyle="--" if rule.dashed else "-")
            line.set(gid="rule", zorder=RULE_LAYER)
        for text in panel.texts:
            words = ax.text(text.x, text.y, make_printable(text.text), ha="center", va="center", gid=IN_DATA)
            words.set(bbox={"facecolor": ax.get_facecolor(), "alpha": TEXT_BACKING, "lw": 0, "pad": 1}, in_layout=False)
        draw_axes(ax, panel)
        if chart.shares_y(index):
            _share_y(axes[index - 1], ax)
        scales += [(mark, _draw_scale(ax, panel, mark, pen)) for mark in _own_scales(chart, index)]
    return scales


def _share_y(left: Axes, right: Axes) -> None:
    """Let a panel use the y axis of its neighbour on the left."""
    if not right.get_shared_y_axes().joined(left, right):
        right.sharey(left)
    right.set_ylabel("")
    right.tick_params(labelleft=False)


def _own_scales(chart: Chart, index: int) -> list[Mark]:
    """Return one colour-coded mark for each colour bar to draw beside the panel of this `index`.

    A bar is left out if the next panel in the row has the same one, so that neighbours share the last.
    """
    shaded = {(mark.label, mark.limits): mark for mark in chart.panels[index].marks() if mark.shade is not None}
    following = index + 1
    if following < len(chart.panels) and following % chart.row_length:
        for mark in chart.panels[following].marks():
            if mark.shade is not None:
                shaded.pop((mark.label, mark.limits), None)
    return list(shaded.values())


def _draw_scale(ax: Axes, panel: Panel, mark: Mark, pen: Pen) -> Colorbar:
    """Draw the colour bar of a colour-coded mark beside its panel. It ends in a tip if some values lie above it."""
    values = [sheet[mark.shade] for sheet in panel.sheets if mark in sheet.marks]
    exceeded = any((column > mark.limits[1] + 1e-9 * abs(mark.limits[1])).any() for column in values)
    extend = "max" if exceeded else "neither"
    scale = pen.palette.scale(mark)
    return ax.figure.colorbar(scale, ax=ax, label=make_printable(mark.label), aspect=30, pad=0.03, extend=extend)


def _draw_legends(axes: Sequence[Axes], chart: Chart, pen: Pen) -> list[list[Entry]]:
    """Draw each panel's legend and title, and fit its x labels to its width. Return the entries of each legend."""
    legends = []
    for ax, panel in zip(axes, chart.panels, strict=True):
        fit_x_labels(ax, panel.x)
        legends.append(draw_legend(ax, legend_entries(panel, pen)))
        if panel.title:
            _draw_title(ax, panel.title)
    return legends


def _draw_title(ax: Axes, title: str) -> None:
    """Write a panel's title above its legend."""
    width_inches = ax.bbox.width / ax.figure.dpi
    lines = [make_printable(wrap_text(line, width_inches, "medium")) for line in title.split("\n")]
    ax.set_title("\n".join(lines), fontsize="medium", pad=72 * legend_height(ax) + 5)


def _draw_footer(figure: Figure, chart: Chart) -> float:
    """Write the notes, and under them the warnings, at the foot of the figure. Return their height in inches."""
    line_height = LINE_SPACING * FontProperties(size="small").get_size_in_points() / 72
    width = figure.get_figwidth()
    height = 0.0
    for texts, colour in ((chart.warnings, WARNING_COLOUR), (chart.notes, mpl.rcParams["text.color"])):
        lines = "\n".join(make_printable(wrap_text(text, width - 0.2)) for text in texts)
        if lines:
            text = figure.text(width / 2, height + 0.04, lines, color=colour, ha="center", va="bottom")
            text.set(fontsize="small", transform=figure.dpi_scale_trans, in_layout=False)
            height += line_height * len(lines.splitlines()) + 0.02
    return height


def _finish_panels(axes: Sequence[Axes], chart: Chart) -> None:
    """Fit each panel's y label to its height, and draw its veils: grey covers where the numbers cannot be trusted.

    If several panels have the same veil, its reason is written on only the first that has space for it.
    """
    explained: set[Veil] = set()
    for ax, panel in zip(axes, chart.panels, strict=True):
        fit_y_labels(ax, panel.y)
        for veil in panel.veils:
            low, high = ax.get_ylim() if veil.axis == "y" else ax.get_xlim()
            start = max(veil.span[0], low)
            stop = min(veil.span[1], high)
            if start < stop:
                _draw_veil(ax, veil, start, stop)
                if veil not in explained and _write_reason(ax, veil, start, stop):
                    explained.add(veil)


def _draw_veil(ax: Axes, veil: Veil, start: float, stop: float) -> None:
    """Grey out the range from `start` to `stop` on the veil's axis, to show that it cannot be trusted."""
    ranges = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}  # restored below, since a cover may widen them
    cover = ax.axhspan if veil.axis == "y" else ax.axvspan
    cover(start, stop, color=ax.get_facecolor(), alpha=0.6, linewidth=0, zorder=VEIL_LAYER)
    cover(start, stop, color="0.5", alpha=0.16, linewidth=0, zorder=VEIL_LAYER, gid="veil")
    ax.set(**ranges)


def _write_reason(ax: Axes, veil: Veil, start: float, stop: float) -> bool:
    """Write on a greyed-out range why it cannot be trusted, if the text fits there. Return whether it did.

    The range runs from `start` to `stop` on the veil's axis.
    """
    style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "small", "style": "italic", "alpha": 0.8}
    style |= {"gid": IN_DATA, "in_layout": False}
    centre = (start + stop) / 2
    corners = ax.transData.transform([(start, start), (stop, stop)])
    width, height = np.abs(corners[1] - corners[0])  # in pixels; only that along the veil's axis is used
    if veil.axis == "y":
        reason = make_printable(wrap_text(veil.reason, 0.9 * ax.bbox.width / ax.figure.dpi))
        text = ax.text(0.5, centre, reason, transform=ax.get_yaxis_transform(), **style)
        width = ax.bbox.width
    else:
        reason = make_printable(wrap_text(veil.reason, 0.9 * ax.bbox.height / ax.figure.dpi))
        text = ax.text(centre, 0.5, reason, transform=ax.get_xaxis_transform(), rotation=90, **style)
        height = ax.bbox.height
    box = text.get_window_extent()
    fits = bool(box.width <= width and box.height <= height)
    if not fits:
        text.remove()
    return fits
