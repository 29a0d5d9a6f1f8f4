"""Marks as Matplotlib's artists."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform

from qe_paoflow.plots.chart import LENGTH, Mark, Sheet
from qe_paoflow.plots.look import Look
from qe_paoflow.support.arrays import Real

# The style of each kind of line, and its width in points.
LINES: dict[str, tuple[Any, float]] = {"line": ("-", 1.2), "dashes": ((0, (3.5, 1.8)), 1.2), "hairline": ("-", 0.45)}
FULL_WEIGHT = 4.0  # points: the width of a ribbon or a dot of weight 1, in a picture of the usual size
FAINT = 1e-3  # a lower weight is not drawn
SECTORS = 48
MANY = 5000  # more shapes than this are an image within a PDF or SVG file
AREA_OPACITY = 0.25


class Ribbons(PolyCollection):
    """Weights as stripes side by side along each line, across which they are measured, whatever its slope.

    No stripe covers another of its line, and lines are drawn one after another, so no weight is favoured.
    """

    def __init__(self, x: Real, y: Real, weights: Real, colours: Sequence[str], width: float) -> None:
        """x and y [line, point], weights [stripe, line, point], and the width of weight 1 in points."""
        self.pieces = [
            (np.stack([x[n, part], y[n, part]], axis=1), weights[:, n, part])
            for n in range(len(x))
            for part in np.ma.clump_unmasked(np.ma.masked_invalid(x[n] + y[n]))
            if part.stop - part.start > 1
        ]
        self.full_width = width
        super().__init__([], facecolors=list(colours) * len(self.pieces), linewidths=0, zorder=2.2)

    def draw(self, renderer: Any) -> None:
        assert self.axes is not None
        outlines, to_pixels = [], self.axes.transData
        for points, weights in self.pieces:
            pixels = to_pixels.transform(points)
            steps = np.diff(pixels, axis=0)
            steps /= np.maximum(np.hypot(*steps.T), 1e-12)[:, None]
            tangents = np.concatenate([steps[:1], steps]) + np.concatenate([steps, steps[-1:]])
            normals = tangents[:, ::-1] * (-1, 1) / np.maximum(np.hypot(*tangents.T), 1e-12)[:, None]
            offsets = np.cumsum([-weights.sum(axis=0) / 2, *weights], axis=0)
            edges = pixels + renderer.points_to_pixels(self.full_width) * offsets[..., None] * normals
            outlines += list(np.concatenate([edges[:-1], edges[1:, ::-1]], axis=1))
        self.set_verts([to_pixels.inverted().transform(outline) for outline in outlines])
        super().draw(renderer)


@cache
def sector(start: int, stop: int) -> Path:
    """Of a disc of diameter 1, in steps of 1/SECTORS of a turn."""
    turn = 360 / SECTORS
    shape = Path.unit_circle() if stop - start == SECTORS else Path.wedge(90 + start * turn, 90 + stop * turn)
    return Path(np.asarray(shape.vertices) / 2, shape.codes)


def discs(ax: Axes, x: Real, y: Real, weights: Real, colours: Sequence[str], width: float) -> PathCollection:
    """Points [point] with weights [sector, point]. Each sector's area is its weight."""
    total = weights.sum(axis=0)
    order = np.argsort(total, kind="stable")
    order = order[(total[order] > FAINT) & np.isfinite(x + y)[order]]
    ends = np.rint(SECTORS * np.cumsum([0 * total, *weights], axis=0)[:, order] / total[order]).astype(int).T
    ends += 19 * order[:, None] % SECTORS  # each disc is turned, or its neighbour would always cover the same sector
    point, part = np.nonzero(np.diff(ends, axis=1))
    return PathCollection(
        [sector(*pair) for pair in zip(ends[point, part].tolist(), ends[point, part + 1].tolist(), strict=True)],
        width**2 * total[order[point]],
        offsets=np.stack([x, y], axis=1)[order[point]],
        offset_transform=ax.transData,
        transform=IdentityTransform(),
        facecolors=[colours[index] for index in part.tolist()],
        linewidths=0,
        zorder=2.3,
        rasterized=len(point) > MANY,
    )


def bars(x: Real, y: Real, lengths: Real, colours: Sequence[str], width: float) -> LineCollection:
    """Lengths [part, point], end to end about x."""
    ends = x + np.cumsum([-lengths.sum(axis=0) / 2, *lengths], axis=0)
    point, part = np.nonzero(lengths.T > 0)
    segments = np.stack([ends[part, point], y[point], ends[part + 1, point], y[point]], axis=1).reshape(-1, 2, 2)
    shades = [colours[index] for index in part.tolist()]
    return LineCollection(list(segments), colors=shades, linewidths=width / 2, capstyle="butt", zorder=2.3)


def draw_stack(ax: Axes, sheet: Sheet, marks: Sequence[Mark], look: Look, scale: float) -> None:
    """The ribbons, the dots or the bars of a sheet."""
    x, y, kind, width = sheet[marks[0].x], sheet[marks[0].y], marks[0].kind, FULL_WEIGHT * scale
    weights, colours = np.nan_to_num([sheet[m.weight] for m in marks]), [look.colour(m.colour) for m in marks]
    flat = weights.reshape(len(marks), -1)
    if kind == "ribbon":
        ax.add_collection(Ribbons(x, y, weights, colours, width), autolim=False)
    elif kind == "dots":
        ax.add_collection(discs(ax, x.ravel(), y.ravel(), flat, colours, width), autolim=False)
    else:
        ax.add_collection(bars(x.ravel(), y.ravel(), flat * sheet[LENGTH].ravel(), colours, width))


def draw_shaded(ax: Axes, sheet: Sheet, mark: Mark, look: Look, scale: float) -> ScalarMappable:
    x, y, shade, weight = (sheet[heading] for heading in (mark.x, mark.y, mark.shade, mark.weight))
    colouring: dict[str, Any] = {"cmap": look.shades(mark.limits[0] < 0), "norm": Normalize(*mark.limits)}
    if mark.kind == "map":
        edges = np.append(x[:, 0] - 0.5, x[-1, 0] + 0.5)
        steps = np.interp(np.arange(y.shape[1] + 1) - 0.5, np.arange(y.shape[1]), y[0])
        return ax.pcolormesh(edges, steps, shade.T, rasterized=True, **colouring)
    if mark.kind == "shaded dots":
        shown = np.isfinite(x + y) & (weight > FAINT)
        sizes = (FULL_WEIGHT * scale) ** 2 * weight[shown]
        return ax.scatter(x[shown], y[shown], sizes, shade[shown], linewidths=0, zorder=2.3, **colouring)
    points = np.stack([x, y], axis=-1)
    segments = np.stack([points[:, :-1], points[:, 1:]], axis=2)
    shown = np.isfinite(segments).all(axis=(2, 3))
    shade, weight = ((values[:, :-1] + values[:, 1:])[shown] / 2 for values in (shade, weight))
    widths = weight * FULL_WEIGHT * scale * (1 if mark.weight else 0.45)
    lines = LineCollection(list(segments[shown]), linewidths=widths, capstyle="round", zorder=2.2, **colouring)
    lines.set_array(shade)
    ax.add_collection(lines, autolim=False)
    return lines


def draw_curve(ax: Axes, sheet: Sheet, mark: Mark, upright: bool, look: Look, scale: float) -> None:
    (x, y), colour = sheet.points(mark, upright), look.colour(mark.colour)
    if mark.kind == "area":
        fill, along, across = (ax.fill_betweenx, y, x) if upright else (ax.fill_between, x, y)
        fill(along[0], across[0], color=colour, alpha=AREA_OPACITY, linewidth=0, label=mark.label)
    elif mark.kind in ("rings", "specks"):
        style: dict[str, Any] = {"ms": 2.8 * scale, "mfc": "none", "mec": colour, "mew": 0.5, "zorder": 2.6}
        if mark.kind == "specks":
            style = {"ms": scale * (3.5 if x.size < 50 else 2), "mfc": colour, "mew": 0, "alpha": 0.8}
        ax.plot(x.ravel(), y.ravel(), "o", label=mark.label, rasterized=x.size > MANY, **style)
    else:
        pattern, width = LINES[mark.kind]
        lines = ax.plot(x.T, y.T, color=colour, linestyle=pattern, linewidth=width * scale)
        for line in lines[:1] if mark.label else ():
            line.set_label(mark.label)


def draw_sheet(ax: Axes, sheet: Sheet, upright: bool, look: Look, scale: float) -> dict[str, ScalarMappable]:
    """Returns what needs a colour bar, by its label."""
    shaded = {}
    for kind in ("ribbon", "dots", "bars"):
        if marks := [mark for mark in sheet.marks if mark.kind == kind]:
            draw_stack(ax, sheet, marks, look, scale)
    for mark in sheet.marks:
        if mark.shade is not None:
            shaded[mark.label] = draw_shaded(ax, sheet, mark, look, scale)
        elif mark.kind in (*LINES, "area", "rings", "specks"):
            draw_curve(ax, sheet, mark, upright, look, scale)
    return shaded
