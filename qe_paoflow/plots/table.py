"""The numbers of a chart, as one table for gnuplot, Origin or pandas."""

import re
from collections.abc import Iterator

import numpy as np

from qe_paoflow.plots.chart import Chart, Panel, Sheet
from qe_paoflow.support.arrays import Real

VERSION = 1


def chart_table(chart: Chart, separator: str) -> Iterator[bytes]:
    """Yield the table: comments, a line of quoted headings, and rows of numbers with an empty line after each curve.

    All sheets share the headings. A sheet has "nan" under those that are not its own.
    """
    sheets = list(_tabled_sheets(chart))
    headings = list(dict.fromkeys(heading for sheet in sheets for heading in sheet.columns))
    headings.sort(key=lambda heading: heading == "veiled")  # this column goes last
    lines = [_comment_line(text) for text in _comments(chart)]
    lines.append(separator.join(_quoted(heading) for heading in headings))
    yield "".join(f"{line}\n" for line in lines).encode(errors="backslashreplace")
    for sheet in sheets:
        yield from _rows(sheet, headings, separator)


def _tabled_sheets(chart: Chart) -> Iterator[Sheet]:
    """Yield each of the chart's tables of numbers, with up to two more columns.

    "panel" is added if there are several panels. "veiled" is added if any range is greyed out as not to be trusted, and
    is 1 for the points in such a range.
    """
    for number, panel in enumerate(chart.panels, 1):
        for sheet in panel.sheets:
            columns = {"panel": np.array(number)} if len(chart.panels) > 1 else {}
            columns |= sheet.columns
            if any(other.veils for other in chart.panels):
                columns["veiled"] = _veiled(panel, sheet)
            yield Sheet(columns, sheet.marks)


def _veiled(panel: Panel, sheet: Sheet) -> Real:
    """Return [line, point]: 1 for a point in a range that is greyed out as not to be trusted, and else 0."""
    x, y = sheet.points(sheet.marks[0], panel.upright)
    hidden = np.zeros(x.shape, bool)
    for veil in panel.veils:
        values = x if veil.axis == "x" else y
        hidden |= (values > veil.span[0]) & (values < veil.span[1])
    return hidden.astype(float)


def _rows(sheet: Sheet, headings: list[str], separator: str) -> Iterator[bytes]:
    """Yield the rows of each unbroken line of a sheet, followed by an empty line."""
    layout = separator.join("%.8g" if heading in sheet.columns else "nan" for heading in headings) + "\n"
    values = np.stack([sheet[heading] for heading in headings if heading in sheet.columns], axis=-1)
    values += 0.0  # which turns -0 into 0
    first = sheet.marks[0]
    # x + y is NaN wherever a line is broken.
    for line, places in zip(values, sheet[first.x] + sheet[first.y], strict=True):
        if np.isfinite(places).any():
            for piece in np.ma.clump_unmasked(np.ma.masked_invalid(places)):
                yield ("".join(layout % tuple(row) for row in line[piece].tolist()) + "\n").encode()


def _comments(chart: Chart) -> Iterator[str]:
    """Yield all that the picture shows beside its marks: warnings, notes, labels, ticks, lines and veils."""
    yield f"qe-paoflow picture data, format {VERSION}"
    yield from (f"warning: {text}" for text in chart.warnings)
    yield from (f"note: {text}" for text in chart.notes)
    for number, panel in enumerate(chart.panels, 1):
        labels = dict.fromkeys(_quoted(mark.label) for mark in panel.marks() if mark.label)
        yield f"panel {number}: {panel.title} {' '.join(labels)}"
        if panel.x.grid:
            for at, name in panel.x.ticks or ():
                yield f"panel {number}: tick at x = {at:.8g} {_quoted(name)}"
        for text in panel.texts:
            yield f"panel {number}: text at x = {text.x:.8g} and y = {text.y:.8g} {_quoted(text.text)}"
        for rule in panel.rules:
            if rule.label:
                yield f"panel {number}: line at {rule.axis} = {rule.at:.8g} {_quoted(rule.label)}"
        for veil in panel.veils:
            yield f"panel {number}: veil from {veil.axis} = {veil.span[0]:.8g} to {veil.span[1]:.8g}: {veil.reason}"


def _comment_line(text: str) -> str:
    """Return a comment as one line. It loses any comma or semicolon after which a spreadsheet would see a formula."""
    return "# " + re.sub(r"[,;]\s*(?=[-+=@\"])", " ", " ".join(text.split()))


def _quoted(text: str) -> str:
    """Return a text on one line and in quotes, as in a CSV file."""
    return '"' + " ".join(text.split()).replace('"', '""') + '"'
