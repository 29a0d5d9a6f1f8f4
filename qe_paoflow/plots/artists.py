"""Marks as artists of Matplotlib."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform

from qe_paoflow.plots import shapes
from qe_paoflow.plots.chart import Mark, Sheet
from qe_paoflow.plots.palette import Palette
from qe_paoflow.support.arrays import Real

MANY = 5000  # more shapes than this are stored as an image within a PDF or SVG file

# What lies over what. Lines lie over weights, so that a second run's bands are seen on fat or unfolded ones.
MAP_LAYER = 0.4
HAIRLINE_LAYER = 2.0
WEIGHT_LAYER = 2.2
LINE_LAYER = 2.3
VEIL_LAYER = 2.4
RULE_LAYER = 2.5
RING_LAYER = 2.6


@dataclass(frozen=True)
class Pen:
    """The colours of a chart, and how thick it is drawn."""

    palette: Palette
    scale: float  # of all widths: less than 1 in a small picture


def line_style(kind: str) -> Any:
    """Return Matplotlib's line style for a kind of line."""
    return (0, shapes.DASHES) if kind == "dashes" else "-"


def draw_sheet(ax: Axes, sheet: Sheet, upright: bool, pen: Pen) -> None:
    """Draw a sheet (a table of numbers) in each of the ways that its marks name, such as lines or ribbons.

    With `upright`, its curves are functions of y, as a DOS beside bands is. `pen` has the colours and the line widths.
    """
    for marks in shapes.stacks(sheet):
        _draw_stack(ax, sheet, marks, pen)
    for mark in sheet.marks:
        if mark.kind == "map":
            _draw_map(ax, sheet, mark, pen)
        elif mark.kind == "arrows":
            _draw_arrows(ax, sheet, mark, pen)
        elif mark.kind in ("shaded line", "shaded dots"):
            _draw_shaded(ax, sheet, mark, pen)
        elif mark.kind in (*shapes.LINE_WIDTHS, "area", "rings", "specks"):
            _draw_curve(ax, mark, *sheet.points(mark, upright), upright, pen)
    if any(mark.weight or mark.shade for mark in sheet.marks if mark.kind != "map"):
        # Collections do not widen an axis that has no span of its own.
        first = sheet.marks[0]
        ax.update_datalim(np.stack([sheet[first.x].ravel(), sheet[first.y].ravel()], axis=1))
        ax.autoscale_view()


class _Ribbons(PolyCollection):
    """Ribbons whose widths are measured across each line. Its slope on paper is only known when it is drawn."""

    def __init__(self, ribbons: Sequence[shapes.Ribbon], colours: Sequence[str], scale: float) -> None:
        """Keep the ribbons, whose stripes have these colours."""
        super().__init__([], facecolors=list(colours) * len(ribbons), linewidths=0, zorder=WEIGHT_LAYER)
        self._ribbons = ribbons
        self._scale = scale

    def draw(self, renderer: Any) -> None:
        """Find the outline of each stripe for the present size of the axes, and draw it."""
        assert self.axes is not None
        to_pixels = self.axes.transData
        pixels_per_point = renderer.points_to_pixels(self._scale)
        outlines: list[Real] = []
        for ribbon in self._ribbons:
            line = to_pixels.transform(ribbon.points)
            edges = line + pixels_per_point * ribbon.edges[..., None] * _normals(line)  # [stripe + 1, point, 2]
            # A stripe's outline runs along one of its edges, and back along the next.
            outlines.extend(np.concatenate([edges[:-1], edges[1:, ::-1]], axis=1))
        to_data = to_pixels.inverted()
        self.set_verts([to_data.transform(outline) for outline in outlines])
        super().draw(renderer)


def _normals(line: Real) -> Real:
    """Return the unit normals [point, 2] of a line [point, 2], halfway between those of the steps beside each point."""
    steps = _unit_vectors(np.diff(line, axis=0))
    tangents = _unit_vectors(np.concatenate([steps[:1], steps]) + np.concatenate([steps, steps[-1:]]))
    return np.stack([-tangents[:, 1], tangents[:, 0]], axis=1)


def _unit_vectors(vectors: Real) -> Real:
    """Return vectors [n, 2] scaled to length 1. A zero vector stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)


@cache
def _sector_outline(start: int, stop: int) -> Path:
    """Return the outline of a sector of a disc of diameter 1. Its two angles are in 1/STEPS turns from the top."""
    degrees = 360 / shapes.STEPS
    whole = stop - start == shapes.STEPS
    outline = Path.unit_circle() if whole else Path.wedge(90 + start * degrees, 90 + stop * degrees)
    return Path(np.asarray(outline.vertices) / 2, outline.codes)


def _sector_collection(ax: Axes, sectors: shapes.Sectors, scale: float) -> PathCollection:
    """Return Matplotlib's collection for some sectors of discs, without colours. `scale` multiplies their sizes."""
    borders = zip(sectors.starts.tolist(), sectors.stops.tolist(), strict=True)
    return PathCollection(
        [_sector_outline(start, stop) for start, stop in borders],
        (scale * sectors.diameters) ** 2,
        offsets=sectors.centres,
        offset_transform=ax.transData,
        transform=IdentityTransform(),
        linewidths=0,
        zorder=WEIGHT_LAYER,
        rasterized=len(sectors.marks) > MANY,
    )


def _draw_stack(ax: Axes, sheet: Sheet, marks: Sequence[Mark], pen: Pen) -> None:
    """Draw the weights of several `marks` of one kind together, so that none hides another.

    Ribbons lie side by side along a band, dots are sectors of one disc, and bars lie end to end.
    """
    colours = np.array([pen.palette[mark.colour] for mark in marks])
    artist: Any
    if marks[0].kind == "ribbon":
        artist = _Ribbons(list(shapes.ribbons(sheet, marks)), colours.tolist(), pen.scale)
    elif marks[0].kind == "dots":
        sectors = shapes.sectors(sheet, marks)
        artist = _sector_collection(ax, sectors, pen.scale)
        artist.set_facecolor(colours[sectors.marks].tolist())
    else:
        bars = shapes.bars(sheet, marks)
        artist = LineCollection(list(bars.ends), linewidths=pen.scale * bars.widths, zorder=WEIGHT_LAYER)
        artist.set(color=colours[bars.values.astype(int)].tolist(), capstyle="butt")
    ax.add_collection(artist, autolim=False)


def _draw_shaded(ax: Axes, sheet: Sheet, mark: Mark, pen: Pen) -> None:
    """Draw lines or dots that are coloured by the values in the sheet's column `mark.shade`, such as the spin."""
    artist: Any
    if mark.kind == "shaded dots":
        sectors = shapes.sectors(sheet, [mark])
        artist = _sector_collection(ax, sectors, pen.scale)
        values = sheet[mark.shade].ravel()[sectors.places]
    else:
        segments = shapes.shaded_segments(sheet, mark)
        widths = pen.scale * segments.widths
        artist = LineCollection(list(segments.ends), linewidths=widths, capstyle="round", zorder=WEIGHT_LAYER)
        values = segments.values
    scale = pen.palette.scale(mark)
    artist.set(array=values, cmap=scale.cmap, norm=scale.norm)
    ax.add_collection(artist, autolim=False)


def _draw_map(ax: Axes, sheet: Sheet, mark: Mark, pen: Pen) -> None:
    """Draw the sheet's column `mark.shade` [x, y] as a colour map on a rectangular grid."""
    scale = pen.palette.scale(mark)
    # The columns are [x, y], so x varies along the first axis and y along the second.
    x = shapes.cell_edges(sheet[mark.x][:, 0])
    y = shapes.cell_edges(sheet[mark.y][0])
    values = sheet[mark.shade].T
    if mark.logarithmic:
        values = np.maximum(values, mark.limits[0])  # a zero has the lowest colour, and is not left blank
    norm: Any = scale.norm  # versions of Matplotlib disagree on its type
    ax.pcolormesh(x, y, values, cmap=scale.cmap, norm=norm, rasterized=True, zorder=MAP_LAYER)


def _draw_arrows(ax: Axes, sheet: Sheet, mark: Mark, pen: Pen) -> None:
    """Draw an arrow through each point."""
    centres, vectors, values = shapes.arrows(sheet, mark)
    colours = pen.palette.scale(mark).to_rgba(values) if mark.shade else pen.palette[mark.colour]
    inches = pen.scale * vectors / 72  # the vectors are in points
    # page.js draws arrows of the same proportions.
    shape: dict[str, Any] = {"width": pen.scale * 0.9 / 72, "headwidth": 4, "headlength": 5, "headaxislength": 5}
    units: dict[str, Any] = {"units": "inches", "scale_units": "inches", "scale": 1}
    ax.quiver(*centres.T, *inches.T, color=colours, pivot="mid", zorder=LINE_LAYER, **shape, **units)


def _draw_curve(ax: Axes, mark: Mark, x: Real, y: Real, upright: bool, pen: Pen) -> None:
    """Draw the points x and y [line, point] as lines, as a filled area, or as small circles."""
    colour = pen.palette[mark.colour]
    if mark.kind == "area":
        style: dict[str, Any] = {"color": colour, "alpha": shapes.AREA_OPACITY, "linewidth": 0, "label": mark.label}
        if upright:
            ax.fill_betweenx(y[0], x[0], **style)
        else:
            ax.fill_between(x[0], y[0], **style)
    elif mark.kind in ("rings", "specks"):
        if mark.kind == "rings":
            style = {"ms": shapes.RING * pen.scale, "mfc": "none", "mec": colour, "mew": 0.5, "zorder": RING_LAYER}
        else:
            style = {"ms": shapes.speck_size(x.size) * pen.scale, "mfc": colour, "mew": 0, "alpha": 0.8}
        ax.plot(x.ravel(), y.ravel(), "o", label=mark.label, rasterized=x.size > MANY, **style)
    else:
        width = shapes.LINE_WIDTHS[mark.kind] * pen.scale
        layer = HAIRLINE_LAYER if mark.kind == "hairline" else LINE_LAYER
        lines = ax.plot(x.T, y.T, color=colour, linestyle=line_style(mark.kind), linewidth=width, zorder=layer)
        if lines and mark.label:
            lines[0].set_label(mark.label)
