"""Marks on a web page. Plotly draws curves and maps, as its traces. page.js paints the shapes of shapes.py."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import to_hex

from qe_paoflow.plots import shapes
from qe_paoflow.plots.chart import LENGTH, Mark, Sheet
from qe_paoflow.plots.legends import Entry
from qe_paoflow.plots.palette import Palette
from qe_paoflow.plots.text import convert_to_html, make_printable
from qe_paoflow.support.arrays import Real

Json = dict[str, Any]
# The kinds of mark that Plotly cannot draw, and that our script page.js paints instead
PAINTED = ("ribbon", "dots", "bars", "shaded line", "shaded dots", "arrows")


@dataclass(frozen=True)
class PagePen:
    """The colours of a chart, and the pixels of the page in one point of a line's width."""

    palette: Palette
    pixels: float


def group_name(label: str) -> str:
    """Return the name under which a click on the legend finds all marks of one label."""
    return label.encode(errors="backslashreplace").hex()


def rgba(colour: str, opacity: float) -> str:
    """Return a colour #rrggbb with an opacity, as Plotly takes it."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def colour_stops(scale: ScalarMappable) -> list[tuple[float, str]]:
    """Return a colour scale as Plotly takes it."""
    return [(share, to_hex(scale.cmap(share))) for share in np.linspace(0, 1, 33).tolist()]


def on_scale(values: Any, mark: Mark) -> Real:
    """Return the values that Plotly's linear colour scale needs: log10 of them if the mark's scale is logarithmic."""
    return np.log10(np.maximum(values, mark.limits[0])) if mark.logarithmic else np.asarray(values)


def sheet_traces(sheet: Sheet, upright: bool, pen: PagePen) -> Iterator[Json]:
    """Yield Plotly's traces for the curves and maps of a sheet (a table of numbers, with how to draw it).

    Ribbons, dots, bars and arrows are painted by page.js instead. They get one trace of invisible points, so that the
    mouse pointer still shows their numbers. With `upright`, the curves are functions of y.
    """
    painted = [mark for mark in sheet.marks if mark.kind in PAINTED]
    if painted:
        points = _points(sheet, painted[0], upright)
        yield points | {"mode": "markers", "marker": {"opacity": 0, "color": pen.palette["0.4"]}, "type": "scatter"}
    for mark in sheet.marks:
        if mark.kind == "map":
            yield _map_trace(sheet, mark, pen)
        elif mark.kind not in PAINTED and not _lies_under_ribbons(sheet, mark):
            points = _points(sheet, mark, upright)
            size = _size(mark, len(points["x"]))
            style = curve_style(Entry(mark.label, mark.kind, pen.palette[mark.colour], size), pen.pixels)
            if mark.kind == "area":
                style["fill"] = "tozerox" if upright else "tozeroy"
            yield (
                points
                | style
                | {"name": convert_to_html(make_printable(mark.label)), "legendgroup": group_name(mark.label)}
            )


def _lies_under_ribbons(sheet: Sheet, mark: Mark) -> bool:
    """Return whether a mark is the thin line along the middle of a fat band.

    page.js paints such a line, since a trace of Plotly would lie over the ribbons.
    """
    return mark.kind == "hairline" and any(other.kind in ("ribbon", "shaded line") for other in sheet.marks)


def _size(mark: Mark, count: int) -> float:
    """Return the width of a mark's line, or the diameter of each of its `count` circles, in points."""
    if mark.kind == "specks":
        return shapes.speck_size(count)
    return shapes.LINE_WIDTHS.get(mark.kind, shapes.RING)


def curve_style(entry: Entry, pixels: float) -> Json:
    """Return how Plotly draws a line, an area or small circles, with `pixels` in a point."""
    size = pixels * entry.size
    if entry.kind in shapes.LINE_WIDTHS:
        dashes = ",".join(f"{size * length:.1f}px" for length in shapes.DASHES) if entry.kind == "dashes" else "solid"
        return {"type": "scatter", "mode": "lines", "line": {"color": entry.colour, "width": size, "dash": dashes}}
    if entry.kind == "area":
        line = {"color": entry.colour, "width": 0}
        return {"type": "scatter", "mode": "lines", "line": line, "fillcolor": rgba(entry.colour, shapes.AREA_OPACITY)}
    marker = {"color": entry.colour, "size": size, "symbol": "circle-open" if entry.kind == "rings" else "circle"}
    return {"type": "scatter", "mode": "markers", "marker": marker}


def _one_line(values: Real) -> Real:
    """Return lines [line, point] as one line, with a NaN between each and the next."""
    return np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan).ravel()[:-1]


def _points(sheet: Sheet, mark: Mark, upright: bool) -> Json:
    """Return the x and y of a Plotly trace for one mark, and the numbers that the mouse shows at each point.

    Those are all the sheet's columns, except the ones that belong to its other curves.
    """
    x, y = sheet.points(mark, upright)
    of_other_curves = {heading for other in sheet.marks for heading in (other.x, other.y)} - {mark.x, mark.y}
    headings = [heading for heading in sheet.columns if heading not in of_other_curves and heading != LENGTH]
    rows = [
        f"{convert_to_html(make_printable(heading))}: %{{customdata[{index}]:.5~g}}"
        for index, heading in enumerate(headings)
    ]
    values = np.stack([_one_line(sheet[heading]) for heading in headings], axis=1)
    # In a column of ordinary numbers, such as energies or weights, a rounding error is shown as 0 and not as 1e-7.
    is_ordinary = np.nanmax(np.abs(values), axis=0, initial=0) > 0.1
    values[(np.abs(values) < 5e-5) & is_ordinary] = 0
    return {
        "x": _one_line(x),
        "y": _one_line(y),
        "customdata": values.astype(np.float32),
        "hovertemplate": "<br>".join(rows) + "<extra></extra>",
    }


def _map_trace(sheet: Sheet, mark: Mark, pen: PagePen) -> Json:
    """Return the trace of values on a grid."""
    x, y, shade = (convert_to_html(make_printable(heading or "")) for heading in (mark.x, mark.y, mark.shade))
    values = sheet[mark.shade].T.astype(np.float32)
    lowest, highest = on_scale(mark.limits, mark).tolist()
    return {
        "type": "heatmap",
        "x": shapes.cell_edges(sheet[mark.x][:, 0]),
        "y": shapes.cell_edges(sheet[mark.y][0]),
        "z": on_scale(values, mark),
        "zmin": lowest,
        "zmax": highest,
        "colorscale": colour_stops(pen.palette.scale(mark)),
        "showscale": False,
        "customdata": values,
        "hovertemplate": f"{x}: %{{x:.4~g}}<br>{y}: %{{y:.4~g}}<br>{shade}: %{{customdata:.4~g}}<extra></extra>",
    }


def sheet_shapes(sheet: Sheet, pen: PagePen) -> Iterator[Json]:
    """Yield the shapes of a sheet that our script page.js paints: ribbons, dots, bars, coloured lines and arrows.

    They come in the order in which the figure draws them. Widths are in pixels, and `which` gives each shape's index
    among the `colours`.
    """
    for mark in sheet.marks:
        if _lies_under_ribbons(sheet, mark):
            half = pen.pixels * shapes.LINE_WIDTHS["hairline"] / 2
            lines = [
                {"points": _listed(line.points), "edges": [[side] * len(line.points) for side in (-half, half)]}
                for line in shapes.ribbons(sheet, [mark])
            ]
            yield {"kind": "ribbons", "lines": lines} | _colours_of_marks([mark], pen)
    for marks in shapes.stacks(sheet):
        yield _stack_shapes(sheet, marks, pen) | _colours_of_marks(marks, pen)
    for mark in sheet.marks:
        if mark.kind == "shaded line":
            segments = shapes.shaded_segments(sheet, mark)
            yield _segments(segments, "round", pen) | _colours_of_values(segments.values, mark, pen)
        elif mark.kind == "shaded dots":
            sectors = shapes.sectors(sheet, [mark])
            yield _sectors(sectors, pen) | _colours_of_values(sheet[mark.shade].ravel()[sectors.places], mark, pen)
        elif mark.kind == "arrows":
            centres, vectors, values = shapes.arrows(sheet, mark)
            arrows = {"kind": "arrows", "centres": _listed(centres), "vectors": _listed(pen.pixels * vectors)}
            arrows |= {"width": 0.9 * pen.pixels, "which": [0] * len(centres)}
            yield arrows | (_colours_of_values(values, mark, pen) if mark.shade else _colours_of_marks([mark], pen))


def _stack_shapes(sheet: Sheet, marks: Sequence[Mark], pen: PagePen) -> Json:
    """Return the ribbons, the dots or the bars of a sheet. `which` gives the mark of each shape."""
    if marks[0].kind == "dots":
        sectors = shapes.sectors(sheet, marks)
        return _sectors(sectors, pen) | {"which": sectors.marks.tolist()}
    if marks[0].kind == "bars":
        bars = shapes.bars(sheet, marks)
        return _segments(bars, "butt", pen) | {"which": bars.values.astype(int).tolist()}
    lines = [
        {"points": _listed(ribbon.points), "edges": (pen.pixels * ribbon.edges).round(2).tolist()}
        for ribbon in shapes.ribbons(sheet, marks)
    ]
    return {"kind": "ribbons", "lines": lines}


def _sectors(sectors: shapes.Sectors, pen: PagePen) -> Json:
    """Return sectors of discs, with their borders in turns."""
    borders = np.stack([sectors.starts, sectors.stops], axis=1) / shapes.STEPS
    radii = (pen.pixels * sectors.diameters / 2).round(2).tolist()
    return {"kind": "sectors", "centres": _listed(sectors.centres), "radii": radii, "borders": _listed(borders)}


def _segments(segments: shapes.Segments, cap: str, pen: PagePen) -> Json:
    """Return pieces of lines, whose ends have a `cap` that is "round" or "butt"."""
    widths = (pen.pixels * segments.widths).round(2).tolist()
    return {"kind": "segments", "ends": _listed(segments.ends), "widths": widths, "cap": cap}


def _colours_of_marks(marks: Sequence[Mark], pen: PagePen) -> Json:
    """Return the colour of each mark, and the name by which the legend turns it off."""
    colours = [pen.palette[mark.colour] for mark in marks]
    return {"colours": colours, "groups": [group_name(mark.label) for mark in marks]}


def _colours_of_values(values: Real, mark: Mark, pen: PagePen) -> Json:
    """Return the distinct `colours` that some values have on a mark's colour scale, and `which` each value has."""
    channels = pen.palette.scale(mark).to_rgba(values, bytes=True)
    colours, which = np.unique(channels, axis=0, return_inverse=True)
    return {"colours": [f"#{bytes(row).hex()}" for row in colours], "groups": [], "which": which.ravel().tolist()}


def _listed(values: Real) -> Any:
    """Return an array as nested lists, with about seven digits of its largest number."""
    largest = np.abs(values).max(initial=1e-300)
    return values.round(min(6 - int(np.log10(largest)), 30)).tolist()
