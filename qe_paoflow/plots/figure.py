"""A chart as a figure of Matplotlib. Nothing here uses pyplot, so it needs no screen and leaves no global state."""

import textwrap
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.mathtext import MathTextParser
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter

from qe_paoflow.plots.artists import AREA_OPACITY, LINES, draw_sheet
from qe_paoflow.plots.chart import Axis, Chart, Panel, Veil
from qe_paoflow.plots.look import Look

WARNING_COLOUR = "#C81E14"
MARGIN = 0.7  # inches beside the panels
LETTER = 0.56  # the mean width of a letter, as a share of the font's size


def printable(text: str) -> str:
    """A user's text, in which $...$ is a formula if it can be one."""
    if "$" in text:
        try:
            MathTextParser("path").parse(text)
        except ValueError:
            text = text.replace("$", r"\$")
    return " " + text if text.startswith("_") else text  # a legend would leave that out


def letters(inches: float) -> int:
    """How many small letters fit."""
    return max(int(72 * inches / (LETTER * FontProperties(size="small").get_size_in_points())), 12)


def draw_axis(ax: Axes, name: str, axis: Axis) -> None:
    scale = ax.xaxis if name == "x" else ax.yaxis
    scale.set_label_text(printable(axis.label))
    if axis.ticks is not None:
        scale.set_ticks([at for at, _ in axis.ticks], [printable(text) for _, text in axis.ticks])
    if axis.grid:
        scale.set_tick_params(length=0)
        scale.grid(True, color="0.7", linewidth=0.6)
        ax.set_axisbelow(True)
    if axis.span is not None:
        ax.set(**{f"{name}lim": axis.span})
    if axis.sides is not None and not axis.signed:
        scale.set_major_formatter(FuncFormatter(lambda value, _: f"{abs(value):g}"))
    if axis.sides is not None:
        places = {"x": ((0.96, 0.02, "right"), (0.04, 0.02, "left")), "y": ((0.02, 0.92, "left"), (0.02, 0.04, "left"))}
        for side, (across, up, align) in zip(axis.sides, places[name], strict=True):
            ax.text(
                across,
                up,
                side.replace(" (", "\n(" if name == "x" else " ("),
                ha=align,
                transform=ax.transAxes,
                fontsize="small",
            )


def draw_veil(ax: Axes, veil: Veil, inches: tuple[float, float], named: bool) -> None:
    """The reason is written on it, if there is room."""
    level = veil.axis == "y"
    low, high = ax.get_ylim() if level else ax.get_xlim()
    start, stop = max(veil.span[0], low), min(veil.span[1], high)
    if start >= stop:
        return
    cover = ax.axhspan if level else ax.axvspan
    cover(start, stop, color=ax.get_facecolor(), alpha=0.6, linewidth=0, zorder=2.4)
    cover(start, stop, color="0.5", alpha=0.16, linewidth=0, zorder=2.4, gid="veil")
    ax.set(**{f"{veil.axis}lim": (low, high)})
    text = textwrap.fill(veil.reason, letters(inches[not level]))
    if named and 72 * inches[level] * (stop - start) / (high - low) > mpl.rcParams["font.size"] * (
        1 + text.count("\n")
    ):
        middle = ((start + stop) / 2 - low) / (high - low)
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": "small", "style": "italic", "alpha": 0.8}
        x, y = (0.5, middle) if level else (middle, 0.5)
        ax.text(x, y, text, rotation=0 if level else 90, transform=ax.transAxes, in_layout=False, **style)


def draw_panel(ax: Axes, panel: Panel, look: Look, scale: float, named: set[Veil]) -> dict[str, ScalarMappable]:
    """Returns what needs a colour bar. `named` holds the veils whose reason an earlier panel gives."""
    shaded: dict[str, ScalarMappable] = {}
    for sheet in panel.sheets:
        shaded |= draw_sheet(ax, sheet, panel.upright, look, scale)
    for rule in panel.rules:
        line = ax.axhline if rule.axis == "y" else ax.axvline
        line(rule.at, color=look.colour(rule.colour), lw=0.7, ls="--" if rule.dashed else "-", gid="rule", zorder=2.5)
    draw_axis(ax, "x", panel.x)
    draw_axis(ax, "y", panel.y)
    width, height = 0.9 * np.array(ax.bbox.size) / ax.figure.dpi
    for veil in panel.veils:
        draw_veil(ax, veil, (width, height), veil not in named)
    named.update(panel.veils)
    if panel.title:
        ax.set_title(printable(panel.title), fontsize="medium")
    return shaded


def legend_entries(chart: Chart, look: Look) -> dict[str, Artist]:
    entries: dict[str, Artist] = {}
    for mark in chart.marks():
        colour = look.colour(mark.colour)
        if mark.kind in LINES:
            entry: Artist = Line2D([], [], color=colour, linestyle=LINES[mark.kind][0], linewidth=LINES[mark.kind][1])
        elif mark.kind in ("rings", "specks", "dots"):
            entry = Line2D(
                [], [], color=colour, marker="o", ms=5, ls="", mfc="none" if mark.kind == "rings" else colour
            )
        else:
            entry = Patch(color=colour, alpha=AREA_OPACITY if mark.kind == "area" else 1, linewidth=0)
        if mark.label and mark.shade is None:
            entries.setdefault(printable(mark.label), entry)
    for rule in (rule for panel in chart.panels for rule in panel.rules if rule.label):
        entries.setdefault(rule.label, Line2D([], [], color=look.colour(rule.colour), ls="--", lw=0.7))
    return entries


def draw_panels(axes: Sequence[Axes], chart: Chart, look: Look) -> None:
    figure, named = axes[0].figure, set[Veil]()
    scale = float(np.clip(axes[0].bbox.height / figure.dpi / 3.2, 0.7, 1.3))  # thinner lines in a small picture
    shaded: dict[str, ScalarMappable] = {}
    for ax, panel in zip(axes, chart.panels, strict=True):
        shaded |= draw_panel(ax, panel, look, scale, named)
    for (left, before), (right, panel) in pairwise(zip(axes, chart.panels, strict=True)):
        if panel.y == before.y:
            if not right.get_shared_y_axes().joined(left, right):
                right.sharey(left)
            right.set_ylabel("")
            right.tick_params(labelleft=False)
    for label, artist in shaded.items():
        extend = "max" if np.asarray(artist.get_array()).max(initial=0) > artist.get_clim()[1] else "neither"
        figure.colorbar(artist, ax=axes[-1], label=printable(label), aspect=30, pad=0.03, extend=extend)


def draw_head(figure: Figure, title: str | None, entries: dict[str, Artist]) -> float:
    """The title and then the legend, which a layout would lay on each other. Returns the share of the height left."""
    top = 1.0
    if title:
        top -= 0.05 / figure.get_figheight()
        top -= figure.suptitle(printable(title), y=top).get_window_extent().height / figure.bbox.height
    style: dict[str, Any] = {"frameon": False, "handlelength": 1.4, "columnspacing": 1.2, "handletextpad": 0.5}
    for rows in range(1, len(entries) + 1):
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, top), "borderaxespad": 0}
        legend = figure.legend(entries.values(), entries, ncols=-(-len(entries) // rows), **style | place)
        if (box := legend.get_window_extent()).width < figure.bbox.width or rows == len(entries):
            return max(top - box.height / figure.bbox.height, 0.4)
        legend.remove()
    return top


def chart_figure(chart: Chart, look: Look, make: Callable[..., Figure] = Figure) -> Figure:
    """With the legend above and the warnings below. `make` may be pyplot's `figure`."""
    widths = [panel.width for panel in chart.panels]
    with look.applied():
        width = sum(widths) + MARGIN if look.size is None else look.size[0]
        warning = "\n".join(textwrap.fill(text, letters(width - 0.2)) for text in chart.warnings)
        height = chart.height + 0.15 * len(warning.splitlines()) if look.size is None else look.size[1]
        figure = make(figsize=(width, height))
        top = draw_head(figure, look.title, legend_entries(chart, look))
        figure.set_layout_engine(ConstrainedLayoutEngine(rect=(0, 0, 1, top)))
        axes = list(figure.subplots(1, len(widths), squeeze=False, width_ratios=widths)[0])
        for ax in axes if look.style is None else ():
            ax.tick_params(direction="in", top=True, right=True)
        draw_panels(axes, chart, look)
        if warning:
            figure.supxlabel(printable(warning), color=WARNING_COLOUR, fontsize="small")
    return figure


def draw_chart(axes: Sequence[Axes], chart: Chart, look: Look) -> None:
    """On a user's axes. The legend and the warnings go inside them, where no layout can cut them off."""
    with look.applied():
        draw_panels(axes, chart, look)
        first, entries = axes[0], legend_entries(chart, look)
        if (earlier := first.get_legend()) is not None:
            texts = [text.get_text() for text in earlier.get_texts()]
            entries = dict(zip(texts, earlier.legend_handles, strict=True)) | entries  # type: ignore[assignment]
        if entries:
            first.legend(entries.values(), entries, loc="upper right", fontsize="small", ncols=1 + len(entries) // 6)
        if chart.warnings:
            room = letters(0.9 * first.bbox.width / first.figure.dpi)
            warning = printable("\n".join(textwrap.fill(text, room) for text in chart.warnings))
            box = {"facecolor": first.get_facecolor(), "alpha": 0.85, "linewidth": 0}
            style: dict[str, Any] = {"color": WARNING_COLOUR, "fontsize": "small", "ha": "center", "va": "bottom"}
            first.text(0.5, 0.03, warning, transform=first.transAxes, bbox=box, zorder=6, **style)
        if look.title:
            first.set_title("\n".join(filter(None, [printable(look.title), chart.panels[0].title])))
