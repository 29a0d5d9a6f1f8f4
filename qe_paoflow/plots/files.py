"""The files of a chart: the picture, and the table of its numbers."""

from collections.abc import Iterable
from io import BytesIO

from qe_paoflow.plots.chart import Chart
from qe_paoflow.plots.figure import chart_figure
from qe_paoflow.plots.look import DPI, Look
from qe_paoflow.plots.page import chart_page, plotly
from qe_paoflow.plots.table import chart_table
from qe_paoflow.support.arguments import require

FORMATS = ("png", "pdf", "svg", "html")


def picture_format(name: str) -> str:
    """Return the format that a file's name ends in, such as "pdf", and refuse an unknown one.

    Call it before the long work, since for .html it also checks that Plotly is installed.
    """
    ending = name.rpartition(".")[2].lower()
    require(ending in FORMATS, "output", name, f"Give a name that ends in .{' or .'.join(FORMATS)}")
    if ending == "html":
        plotly()
    return ending


def chart_files(chart: Chart, look: Look, picture: str | None, data: str | None) -> list[tuple[str, Iterable[bytes]]]:
    """Return the name and content of each file that is asked for. A table has commas in a .csv file, and else tabs."""
    files: list[tuple[str, Iterable[bytes]]] = []
    if data is not None:
        separator = "," if data.lower().endswith(".csv") else "\t"
        files.append((data, chart_table(chart, separator)))
    if picture is not None:
        files.append((picture, [_rendered(chart, look, picture_format(picture))]))
    return files


def _rendered(chart: Chart, look: Look, ending: str) -> bytes:
    """Return the picture in one of the FORMATS."""
    if ending == "html":
        return chart_page(chart, look)
    buffer = BytesIO()
    with look.applied():
        chart_figure(chart, look).savefig(buffer, format=ending, dpi=look.dpi or DPI)
    return buffer.getvalue()
