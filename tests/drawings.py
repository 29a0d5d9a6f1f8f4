"""Reading a figure as its reader would."""

import csv
from itertools import zip_longest

import numpy as np
from matplotlib.collections import LineCollection, PathCollection


def texts(figure):
    """All its words but the legend's and the ticks', in one line."""
    found = [*figure.texts, *(text for ax in figure.axes for text in ax.texts)]
    return " ".join(" ".join(text.get_text() for text in found).split())


def legend(figure):
    """The entries of its legends as they are read, row by row, each once."""
    entries = []
    for ax in figure.axes:
        found = ax.get_legend().get_texts() if ax.get_legend() else []
        columns = np.array_split(np.arange(len(found)), ax.get_legend()._ncols if found else 1)
        order = [n for row in zip_longest(*columns) for n in row if n is not None]
        entries += [" ".join(found[n].get_text().split()) for n in order]
    return list(dict.fromkeys(entries))


def ticks(ax):
    return [text.get_text() for text in ax.get_xticklabels()]


def curves(ax):
    return [line for line in ax.lines if line.get_gid() != "rule" and line.get_linestyle() != "None"]


def rules(ax):
    """The heights of the level lines across it."""
    return [line.get_ydata()[0] for line in ax.lines if line.get_gid() == "rule" and not np.ptp(line.get_ydata())]


def veils(ax):
    """The box of each, in the units of the data."""
    boxes = (patch.get_window_extent() for patch in ax.patches if patch.get_gid() == "veil")
    return [box.transformed(ax.transData.inverted()) for box in boxes]


def levels(ax):
    """The energies of its level bars."""
    segments = next(c for c in ax.collections if isinstance(c, LineCollection)).get_segments()
    return np.sort([segment[0, 1] for segment in segments])


def dots(ax):
    """The last collection of dots."""
    return [c for c in ax.collections if isinstance(c, PathCollection)][-1]


def table(name):
    """The columns of --data, by their headings."""
    with open(name) as file:
        lines = [line for line in file if line.strip() and not line.startswith("#")]
    headings, *rows = csv.reader(lines, delimiter="," if name.endswith(".csv") else "\t")
    return dict(zip(headings, np.array(rows, float).T, strict=True))
