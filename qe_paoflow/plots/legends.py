"""The legend of a panel. It stands above the panel, clear of the data, and is no wider than the panel."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, sqrt
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qe_paoflow.plots import shapes
from qe_paoflow.plots.artists import Pen, line_style
from qe_paoflow.plots.chart import Panel
from qe_paoflow.plots.text import make_printable, wrap_text

KNOWN_WEIGHTS = (1, 0.5, 0.1)  # of the dots that give the scale
DOT = 5.0  # points across, for the dot that shows a colour
RULE_WIDTH = 0.7  # points
SAMPLE_INCHES = 0.25  # inches that a line or dot takes in front of its label


@dataclass(frozen=True)
class Entry:
    """One label of a legend, and the sample in front of it."""

    label: str
    kind: str  # of a mark
    colour: str  # #rrggbb
    size: float  # points: the width of a line, or the diameter of a dot


def legend_entries(panel: Panel, pen: Pen) -> list[Entry]:
    """Return the entries of a panel's legend: one for each label of its curves and of its straight lines.

    If the areas of its dots show a weight, sample dots of known weights follow.
    """
    entries: dict[str, Entry] = {}
    for mark in panel.marks():
        if mark.label and mark.shade is None:
            size = shapes.LINE_WIDTHS.get(mark.kind, DOT)
            entries.setdefault(mark.label, Entry(mark.label, mark.kind, pen.palette[mark.colour], size))
    for rule in panel.rules:
        if rule.label:
            kind = "dashes" if rule.dashed else "line"
            entries.setdefault(rule.label, Entry(rule.label, kind, pen.palette[rule.colour], RULE_WIDTH))
    if panel.dot_scale:
        for weight in KNOWN_WEIGHTS:
            label = f"{panel.dot_scale} {weight}"
            diameter = shapes.FULL_WEIGHT * pen.scale * sqrt(weight)
            entries[label] = Entry(label, "dots", pen.palette["0.45"], diameter)
    return list(entries.values())


def draw_legend(ax: Axes, entries: Sequence[Entry]) -> list[Entry]:
    """Draw a legend above the panel `ax`, in as few rows as fit the panel's width.

    Each entry is a label with a sample line or dot. Return the entries in the order of the legend's texts, from which a
    web page copies their places. Those of a legend that is on `ax` already are kept in it, since a user may draw
    several pictures on the same axes, but are not returned.
    """
    panel_inches = ax.bbox.width / ax.figure.dpi  # the panel's width
    samples: dict[str, Any] = {}  # the line or dot in front of each label
    earlier_legend = ax.get_legend()
    if earlier_legend is not None:
        samples = dict(
            zip([text.get_text() for text in earlier_legend.get_texts()], earlier_legend.legend_handles, strict=True)
        )
    entry_of_label = {}
    for entry in entries:
        label = make_printable(wrap_text(entry.label, panel_inches - SAMPLE_INCHES))
        samples[label] = _handle(entry)
        entry_of_label[label] = entry
    labels = list(samples)
    # Try one row, then two, and so on. Each call of ax.legend replaces the last.
    for rows in range(1, len(samples) + 1):
        columns = ceil(len(samples) / rows)
        # Matplotlib fills a legend column by column, and it is read row by row.
        labels = [label for column in range(columns) for label in list(samples)[column::columns]]
        legend = ax.legend(
            [samples[label] for label in labels],
            labels,
            ncols=columns,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            fontsize="small",
            frameon=False,
            borderpad=0,
            borderaxespad=0.4,
            handlelength=1.5,
            handletextpad=0.5,
            columnspacing=1.2,
            labelspacing=0.3,
        )
        if legend.get_window_extent().width <= ax.bbox.width:
            break
    return [entry_of_label[label] for label in labels if label in entry_of_label]


def legend_height(ax: Axes) -> float:
    """Return how far the legend reaches above its panel, in inches."""
    legend = ax.get_legend()
    return 0.0 if legend is None else (legend.get_window_extent().y1 - ax.bbox.y1) / ax.figure.dpi


def _handle(entry: Entry) -> Artist:
    """Return the sample in front of an entry's label."""
    if entry.kind in shapes.LINE_WIDTHS:
        return Line2D([], [], color=entry.colour, linestyle=line_style(entry.kind), linewidth=entry.size)
    if entry.kind == "rings":
        return Line2D([], [], color=entry.colour, linestyle="", marker="o", markersize=entry.size, mfc="none")
    if entry.kind in ("specks", "dots"):
        return Line2D([], [], color=entry.colour, linestyle="", marker="o", markersize=entry.size, mew=0)
    if entry.kind == "arrows":
        return Line2D([], [], color=entry.colour, linestyle="", marker="$\\rightarrow$", markersize=10, mew=0)
    return Patch(color=entry.colour, alpha=shapes.AREA_OPACITY if entry.kind == "area" else 1, linewidth=0)
