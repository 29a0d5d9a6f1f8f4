"""The labels of a panel's axes, kept from colliding however small the panel is. Lengths here are in pixels."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from qe_paoflow.plots.chart import Axis, Panel
from qe_paoflow.plots.text import make_printable, wrap_text
from qe_paoflow.support.arrays import Real

SPACE = 0.3  # the least room between two labels, as a share of the font's size
SMALLEST_FONT = 5.0  # points


def draw_axes(ax: Axes, panel: Panel) -> None:
    """Give `ax` the ranges, ticks and labels of a panel."""
    if panel.x.logarithmic:
        ax.set_xscale("log")
    if panel.y.logarithmic:
        ax.set_yscale("log")
    _draw_axis(ax.xaxis, panel.x)
    _draw_axis(ax.yaxis, panel.y)
    if panel.x.span is not None:
        ax.set_xlim(panel.x.span)
    if panel.y.span is not None:
        ax.set_ylim(panel.y.span)
    if panel.x.grid or panel.y.grid:
        ax.set_axisbelow(True)
    if panel.equal:
        ax.set_aspect("equal")


def _draw_axis(mpl_axis: Any, axis: Axis) -> None:
    """Give one of Matplotlib's axes its label, ticks and grid."""
    mpl_axis.set_label_text(make_printable(axis.label))
    if axis.ticks is not None:
        mpl_axis.set_ticks([at for at, _ in axis.ticks], [make_printable(name) for _, name in axis.ticks])
    if axis.grid:
        mpl_axis.set_tick_params(length=0)
        mpl_axis.grid(True, color="0.7", linewidth=0.6)
    if axis.sides is not None and not axis.signed:
        mpl_axis.set_major_formatter(FuncFormatter(lambda value, _: f"{abs(value):g}"))


def fit_x_labels(ax: Axes, axis: Axis) -> None:
    """Keep the labels along the x axis apart and within the panel's width, once that width is known."""
    if axis.ticks is None:
        _thin_out_numbers(ax)
    elif axis.grid or any(not name.replace(".", "").isdigit() for _, name in axis.ticks):
        _separate_names(ax)  # such as the k-points of a path
    else:
        _hide_every_other_number(ax)
    _fit_text(ax.xaxis.label, ax.bbox.width)
    if axis.sides is not None:
        _name_x_sides(ax, axis.sides)


def fit_y_labels(ax: Axes, axis: Axis) -> None:
    """Keep the label of the y axis within the panel's height, and name its two sides if it has any."""
    _fit_text(ax.yaxis.label, ax.bbox.height)
    if axis.sides is not None:
        ax.text(0.02, 0.97, axis.sides[0], va="top", transform=ax.transAxes, fontsize="small")
        ax.text(0.02, 0.03, axis.sides[1], va="bottom", transform=ax.transAxes, fontsize="small")


def shown_tick_labels(ax: Axes) -> list[Text]:
    """Return the labels of the ticks that lie within the range of the x axis, from left to right."""
    low, high = sorted(ax.get_xlim())
    slack = 1e-9 * (high - low)
    labels = [label for label in ax.get_xticklabels() if label.get_text()]
    return [label for label in labels if low - slack <= label.get_position()[0] <= high + slack]


def _space(label: Text) -> float:
    """Return the least gap between this label and the next, in pixels."""
    assert label.figure is not None
    return SPACE * float(label.get_fontsize()) * label.figure.dpi / 72


def _collide(labels: Sequence[Text]) -> bool:
    """Return whether any of the labels of one row is too close to the next."""
    boxes = [label.get_window_extent() for label in labels]
    return any(left.x1 + _space(labels[0]) > right.x0 for left, right in pairwise(boxes))


def _thin_out_numbers(ax: Axes) -> None:
    """Use fewer ticks until their numbers stand apart."""
    if ax.get_xscale() != "linear":
        return
    for intervals in (4, 3, 2, 1):
        if not _collide(shown_tick_labels(ax)):
            return
        ax.xaxis.set_major_locator(MaxNLocator(intervals, steps=[1, 2, 5, 10], min_n_ticks=1))


def _hide_every_other_number(ax: Axes) -> None:
    """Leave out every second of some given numbers, until the rest stand apart."""
    labels = shown_tick_labels(ax)
    while len(labels) > 1 and _collide(labels):
        for label in labels[1::2]:
            label.set_visible(False)
        labels = labels[::2]


def _separate_names(ax: Axes) -> None:
    """Move the names of close ticks a little aside. If they would stray from their ticks, use more than one row."""
    labels = shown_tick_labels(ax)
    if not _collide(labels):
        return
    boxes = [label.get_window_extent() for label in labels]
    centres = np.array([(box.x0 + box.x1) / 2 for box in boxes])
    widths = np.array([box.width for box in boxes]) + _space(labels[0])
    aside = _spread(centres, widths) - centres  # the pixels by which each name moves to the right, and down
    down = np.zeros(len(labels))
    if (np.abs(aside) > widths / 2).any():
        aside[:] = 0
        down = 1.1 * max(box.height for box in boxes) * _rows(centres, widths)
    figure = ax.figure
    for label, x, y in zip(labels, aside / figure.dpi, down / figure.dpi, strict=True):
        label.set_transform(label.get_transform() + ScaledTranslation(x, -y, figure.dpi_scale_trans))


def _spread(centres: Real, widths: Real) -> Real:
    """Return new centres [label] at which no labels overlap, by pushing each overlapping pair apart in turn."""
    moved = centres.copy()
    for _ in range(100):
        for left in range(len(moved) - 1):
            overlap = (widths[left] + widths[left + 1]) / 2 - (moved[left + 1] - moved[left])
            moved[left] -= max(overlap, 0) / 2
            moved[left + 1] += max(overlap, 0) / 2
    return moved


def _rows(centres: Real, widths: Real) -> Real:
    """Return for each label the first row, counted from 0, in which it clears the labels to its left."""
    row_ends = [-np.inf] * len(centres)
    rows = []
    for centre, width in zip(centres, widths, strict=True):
        row = next(row for row, end in enumerate(row_ends) if end <= centre - width / 2)
        row_ends[row] = centre + width / 2
        rows.append(row)
    return np.array(rows, float)


def _length(text: Text) -> float:
    """Return the length of a text in pixels, along the direction in which it is read."""
    box = text.get_window_extent()
    return box.height if text.get_rotation() == 90 else box.width


def _fit_text(text: Text, length_pixels: float) -> None:
    """Shorten an axis label to `length_pixels`: put its unit on a second line, then wrap it, and then shrink it."""
    assert text.figure is not None
    whole = text.get_text()
    if not whole or _length(text) <= length_pixels:
        return
    text.set_text(whole.replace(" (", "\n(", 1))
    if _length(text) > length_pixels:
        text.set_text(make_printable(wrap_text(whole, length_pixels / text.figure.dpi, text.get_fontsize())))
    if _length(text) > length_pixels:
        text.set_fontsize(max(float(text.get_fontsize()) * length_pixels / _length(text), SMALLEST_FONT))


def _name_x_sides(ax: Axes, sides: tuple[str, str]) -> None:
    """Write the names of the x axis's positive and negative side, such as "up" and "down", in the lower corners.

    A name that is too wide for its half of the panel is turned by 90°.
    """
    for name, x, alignment in zip(sides, (0.96, 0.04), ("right", "left"), strict=True):
        text = ax.text(x, 0.02, name.replace(" (", "\n("), ha=alignment, va="bottom", fontsize="small")
        text.set(transform=ax.transAxes, in_layout=False)
        if text.get_window_extent().width > 0.44 * ax.bbox.width:
            text.set(text=name, rotation=90)
