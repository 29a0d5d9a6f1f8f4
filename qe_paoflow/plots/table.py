"""The numbers of a chart, as one table for gnuplot, Origin or pandas."""

import re
from collections.abc import Iterator

import numpy as np

from qe_paoflow.plots.chart import Chart, Panel, Sheet
from qe_paoflow.support.arrays import Real

VERSION = 1


def quoted(text: str) -> str:
    return '"' + " ".join(text.split()).replace('"', '""') + '"'


def comments(chart: Chart) -> Iterator[str]:
    yield f"qe-paoflow picture data, format {VERSION}"
    yield from (f"warning: {text}" for text in chart.warnings)
    for number, panel in enumerate(chart.panels, 1):
        labels = dict.fromkeys(mark.label for sheet in panel.sheets for mark in sheet.marks if mark.label)
        yield f"panel {number}: {' '.join(filter(None, [panel.title, *map(quoted, labels)]))}"
        for at, text in panel.x.ticks or () if panel.x.grid else ():
            yield f"panel {number}: tick at x = {at:.8g} {quoted(text)}"
        for rule in panel.rules:
            if rule.label:
                yield f"panel {number}: line at {rule.axis} = {rule.at:.8g} {quoted(rule.label)}"
        for veil in panel.veils:
            yield f"panel {number}: veil from {veil.axis} = {veil.span[0]:.8g} to {veil.span[1]:.8g}: {veil.reason}"


def veiled(panel: Panel, sheet: Sheet) -> Real:
    """[line, point], 1 under a veil."""
    x, y = sheet.points(sheet.marks[0], panel.upright)
    hidden = np.zeros(x.shape, bool)
    for veil in panel.veils:
        values = x if veil.axis == "x" else y
        hidden |= (values > veil.span[0]) & (values < veil.span[1])
    return hidden.astype(float)


def chart_table(chart: Chart, separator: str) -> Iterator[bytes]:
    """Comments, a line of quoted headings, and rows of numbers. An empty line ends each line of the picture."""
    sheets = []
    for number, panel in enumerate(chart.panels, 1):
        for sheet in panel.sheets:
            columns = {"panel": np.array(number)} if len(chart.panels) > 1 else {}
            columns |= sheet.columns
            if any(other.veils for other in chart.panels):
                columns["veiled"] = veiled(panel, sheet)
            sheets.append((Sheet(columns, sheet.marks), np.isfinite(sheet[sheet.marks[0].y] + sheet[sheet.marks[0].x])))
    headings = sorted(dict.fromkeys(name for sheet, _ in sheets for name in sheet.columns), key="veiled".__eq__)
    # A separator within a comment would start a new cell of a spreadsheet, which might then be a formula.
    lines = ["# " + re.sub(r"[,;]\s*(?=[-+=@\"])", " ", " ".join(text.split())) for text in comments(chart)]
    yield "\n".join([*lines, separator.join(map(quoted, headings)), ""]).encode(errors="backslashreplace")
    for sheet, drawn in sheets:
        layout = separator.join("%.8g" if name in sheet.columns else "nan" for name in headings) + "\n"
        values = np.stack([sheet[name] for name in headings if name in sheet.columns], axis=-1) + 0.0
        for line, shown in zip(values, drawn, strict=True):
            for part in np.ma.clump_unmasked(np.ma.masked_array(shown, ~shown)) if shown.any() else ():
                yield ("".join(layout % tuple(row) for row in line[part].tolist()) + "\n").encode()
