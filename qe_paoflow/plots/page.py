"""A chart as one web page that needs no network, with zoom, hover and curves that switch on and off.

The page is the same picture as the PNG. The figure is laid out first, and each panel, label, legend entry and colour
scale of the page is put where the figure has it.
"""

import html
import json
from collections.abc import Iterator
from importlib.resources import files
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import to_hex
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from qe_paoflow.plots.chart import Axis, Chart, Mark, Panel
from qe_paoflow.plots.figure import IN_DATA, TEXT_BACKING, Drawing, chart_drawing
from qe_paoflow.plots.labels import shown_tick_labels
from qe_paoflow.plots.legends import RULE_WIDTH, Entry
from qe_paoflow.plots.look import Look
from qe_paoflow.plots.page_marks import (
    Json,
    PagePen,
    colour_stops,
    curve_style,
    group_name,
    on_scale,
    rgba,
    sheet_shapes,
    sheet_traces,
)
from qe_paoflow.plots.shapes import AREA_OPACITY
from qe_paoflow.plots.text import convert_to_html
from qe_paoflow.support.extras import optional_package

SCREEN = (1150, 680)  # pixels: the picture is enlarged until it fills this width or height
PIXELS_PER_INCH = (110, 220)  # the least and the most
FONT = "Helvetica, Arial, Liberation Sans, sans-serif"
FAR = 1e3  # ranges of an axis: how far an endless veil reaches, for a reader who zooms out
LEGEND_INDENT = 40  # pixels from the left edge of one of Plotly's legends to its text


def plotly() -> Any:
    """Return Plotly's module of figures, or refuse with the way to install it."""
    return optional_package("plotly.graph_objects", "html", "a picture in .html")


def chart_page(chart: Chart, look: Look) -> bytes:
    """Return the HTML page of a chart."""
    with look.applied():
        drawing = chart_drawing(chart, look)
        drawing.figure.draw_without_rendering()
        page = _Page(drawing)
        for index in range(len(chart.panels)):
            page.add_panel(chart, index)
        for mark, scale in drawing.scales:
            page.add_scale(mark, scale)
        for text in drawing.figure.texts:
            page.add_text(text)
    figure = plotly().Figure(page.traces, page.layout)
    config: Json = {"displaylogo": False, "scrollZoom": True, "doubleClick": "reset", "showSendToCloud": False}
    config |= {"modeBarButtonsToRemove": ["select2d", "lasso2d", "autoScale2d"]}
    start = "keepPainted(document.getElementById('chart'), PANELS);"
    plot = figure.to_html(config, include_plotlyjs=True, full_html=False, div_id="chart", post_script=start)
    painter = files(__package__).joinpath("page.js").read_text(encoding="utf-8")
    lines = [
        "<!DOCTYPE html>",
        f'<html lang="en"><head><meta charset="utf-8"><title>{html.escape(look.title or "qe-paoflow")}</title></head>',
        f'<body style="background:{page.layout["paper_bgcolor"]};margin-top:28px">',
        f"<script>const PANELS = {json.dumps(page.painted, separators=(',', ':'))};\n{painter}</script>",
        "<style>#chart .modebar-container {top: -26px !important}</style>",
        f'<div style="width:{page.layout["width"]}px;margin:auto">{plot}</div></body></html>\n',
    ]
    return "\n".join(lines).encode(errors="backslashreplace")


class _Page:
    """Plotly's traces and layout, and the shapes for page.js, as they are collected from a drawing."""

    def __init__(self, drawing: Drawing) -> None:
        """Start an empty page with the proportions and colours of the drawing's figure."""
        figure = drawing.figure
        inches = figure.get_size_inches()
        per_inch = float(np.clip(min(SCREEN / inches), *PIXELS_PER_INCH))
        self._drawing = drawing
        self._per_point = per_inch / 72  # pixels of the page in a point
        self._per_dot = per_inch / figure.dpi  # and in a pixel of the figure
        self._pen = PagePen(drawing.pen.palette, self._per_point * drawing.pen.scale)
        self._legends = 0
        self.traces: list[Json] = []
        self.painted: list[Json] = []
        self.layout: Json = {
            "template": "none",
            "width": round(per_inch * inches[0]),
            "height": round(per_inch * inches[1]),
            "margin": {"l": 0, "r": 0, "t": 0, "b": 0, "autoexpand": False},
            "paper_bgcolor": to_hex(figure.get_facecolor()),
            "plot_bgcolor": to_hex(drawing.axes[0].get_facecolor()),
            "font": {"family": FONT, "size": self._per_point * mpl.rcParams["font.size"], "color": self._ink},
            "hovermode": "closest",
            "showlegend": True,
            "annotations": [],
            "shapes": [],
        }

    @property
    def _ink(self) -> str:
        """Return the colour of the text."""
        return self._pen.palette["ink"]

    def _on_paper(self, box: Bbox) -> Bbox:
        """Return a box, given in the figure's pixels, in coordinates that run from 0 to 1 across the whole picture."""
        return box.transformed(self._drawing.figure.transFigure.inverted())

    def add_panel(self, chart: Chart, index: int) -> None:
        """Add one panel: its axes, marks, rules, veils, texts and legend."""
        panel = chart.panels[index]
        ax = self._drawing.axes[index]
        number = str(index + 1) if index else ""  # Plotly's axes are x, x2, x3, ...
        self._add_axes(ax, panel, number)
        if chart.shares_y(index):
            first = max(other for other in range(index) if not chart.shares_y(other))
            self.layout[f"yaxis{number}"] |= {"matches": f"y{first + 1}" if first else "y", "showticklabels": False}

        # An empty trace makes Plotly draw the axes of a panel that has no other.
        traces: list[Json] = [{"type": "scatter", "x": [None], "y": [None]}]
        traces += [trace for sheet in panel.sheets for trace in sheet_traces(sheet, panel.upright, self._pen)]
        self.traces += [trace | {"xaxis": f"x{number}", "yaxis": f"y{number}", "showlegend": False} for trace in traces]
        painted = [shapes for sheet in panel.sheets for shapes in sheet_shapes(sheet, self._pen)]
        if painted:
            layer = "above" if any(mark.kind == "map" for mark in panel.marks()) else "below"
            self.painted.append({"number": number, "layer": layer, "shapes": painted})
        self.layout["shapes"] += self._veils_and_rules(ax, panel, number)

        for text in (ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts):
            self.add_text(text, ax if text.get_gid() == IN_DATA else None, number)
        if panel.x.ticks is not None:
            self._add_tick_names(ax, number)
        legend = ax.get_legend()
        if legend is not None:
            for entry, text in zip(self._drawing.legends[index], legend.get_texts(), strict=True):
                self._add_legend_entry(entry, text)

    def _add_axes(self, ax: Axes, panel: Panel, number: str) -> None:
        """Add a panel's two axes, at the place and with the ranges that they have in Matplotlib's `ax`.

        `number` is the ending of their names in Plotly: "" for the first panel, then "2", "3" and so on.
        """
        box = self._on_paper(ax.bbox)
        x = self._axis(ax.xaxis, panel.x) | {"domain": box.intervalx.clip(0, 1).tolist(), "anchor": f"y{number}"}
        y = self._axis(ax.yaxis, panel.y) | {"domain": box.intervaly.clip(0, 1).tolist(), "anchor": f"x{number}"}
        if panel.x.ticks is not None:
            x["showticklabels"] = False  # see _add_tick_names
        if panel.equal:
            y["scaleanchor"] = f"x{number}"
        self.layout |= {f"xaxis{number}": x, f"yaxis{number}": y}

    def _axis(self, mpl_axis: Any, axis: Axis) -> Json:
        """Return Plotly's settings for one axis, with the range and ticks of Matplotlib's axis `mpl_axis`."""
        span = mpl_axis.get_view_interval()
        ticks = [at for at in mpl_axis.get_majorticklocs() if min(span) <= at <= max(span)]
        layout: Json = {
            "type": "log" if axis.logarithmic else "linear",
            "range": (np.log10(span) if axis.logarithmic else span).tolist(),
            "nticks": len(ticks) + 2,
            "ticks": "" if axis.grid else "inside",
            "tickangle": 0,
            "tickcolor": self._ink,
            "exponentformat": "power",
            "showline": True,
            "linecolor": self._ink,
            "linewidth": 0.8 * self._per_point,
            "mirror": "ticks",
            "showgrid": axis.grid,
            "gridcolor": self._pen.palette["0.7"],
            "zeroline": False,
            "automargin": False,
        }
        # Plotly would label these ticks differently: named ones, those of a mirrored DOS, and logarithmic ones.
        if axis.ticks is not None or (axis.sides is not None and not axis.signed) or (axis.logarithmic and ticks[1:]):
            names = mpl_axis.get_major_formatter().format_ticks(mpl_axis.get_majorticklocs())
            layout |= {
                "tickvals": mpl_axis.get_majorticklocs().tolist(),
                "ticktext": [convert_to_html(name) for name in names],
            }
        return layout

    def _veils_and_rules(self, ax: Axes, panel: Panel, number: str) -> Iterator[Json]:
        """Yield Plotly's shapes for a panel's grey covers over untrusted ranges, and for its straight lines.

        `number` is the ending of the names of the panel's axes in Plotly, such as "2".
        """

        def across(axis: str, start: float, stop: float) -> Json:
            """Return the place of a shape that goes from `start` to `stop` on one axis, and all along the other."""
            other = "y" if axis == "x" else "x"
            along = {f"{other}ref": f"{other}{number} domain", f"{other}0": 0, f"{other}1": 1}
            return along | {f"{axis}ref": f"{axis}{number}", f"{axis}0": start, f"{axis}1": stop}

        for veil in panel.veils:
            low, high = ax.get_ylim() if veil.axis == "y" else ax.get_xlim()
            start, stop = np.clip(veil.span, low - FAR * (high - low), high + FAR * (high - low)).tolist()
            for colour in (rgba(self.layout["plot_bgcolor"], 0.6), rgba(self._pen.palette["0.5"], 0.16)):
                cover = {"type": "rect", "name": "veil", "fillcolor": colour, "line": {"width": 0}}
                yield cover | across(veil.axis, start, stop)
        for rule in panel.rules:
            entry = Entry("", "dashes" if rule.dashed else "line", self._pen.palette[rule.colour], RULE_WIDTH)
            line = curve_style(entry, self._per_point)["line"]
            yield {"type": "line", "line": line} | across(rule.axis, rule.at, rule.at)

    def _annotation(self, text: Text) -> Json:
        """Return a text of Matplotlib's figure as an annotation of Plotly, fixed at the same place in the picture."""
        box = self._on_paper(text.get_window_extent())
        words = convert_to_html(text.get_text())
        return {
            "text": f"<i>{words}</i>" if text.get_fontstyle() == "italic" else words,
            "font": {"size": self._per_point * float(text.get_fontsize()), "color": to_hex(text.get_color())},
            "textangle": -text.get_rotation(),
            "showarrow": False,
            "xref": "paper",
            "yref": "paper",
            "x": (box.x0 + box.x1) / 2,
            "y": (box.y0 + box.y1) / 2,
            "xanchor": "center",
            "yanchor": "middle",
        }

    def add_text(self, text: Text, ax: Axes | None = None, number: str = "") -> None:
        """Add a text of Matplotlib's figure to the page, at the same place.

        With `ax` it is tied to that panel's data, and moves with a zoom. `number` is the ending of the names of the
        panel's axes in Plotly, such as "2".
        """
        if not text.get_text():
            return
        annotation = self._annotation(text)
        if text.get_bbox_patch() is not None:
            annotation["bgcolor"] = rgba(self.layout["plot_bgcolor"], TEXT_BACKING)
        if ax is not None:
            centre = text.get_window_extent().get_points().mean(axis=0)
            # On a logarithmic axis Plotly takes the logarithm, which is what transScale gives.
            x, y = ax.transScale.transform(ax.transData.inverted().transform(centre)).tolist()
            annotation |= {"xref": f"x{number}", "yref": f"y{number}", "x": x, "y": y}
        self.layout["annotations"].append(annotation)

    def _add_tick_names(self, ax: Axes, number: str) -> None:
        """Add the names under the x axis, each as far from its tick as the figure moved it to clear the others."""
        for label in shown_tick_labels(ax):
            at = label.get_position()[0]
            tick = ax.get_xaxis_transform().transform((at, 0))[0]
            shift = label.get_window_extent().intervalx.mean() - tick
            # A hair inside the range, since Plotly hides a name that a rounding error puts outside.
            inside = at + 1e-9 * (np.mean(ax.get_xlim()) - at)
            place = {"xref": f"x{number}", "x": inside, "xshift": self._per_dot * shift}
            self.layout["annotations"].append(self._annotation(label) | place)

    def _add_legend_entry(self, entry: Entry, text: Text) -> None:
        """Add one entry as a legend of its own, which is the only way to choose its place."""
        self._legends += 1
        name = f"legend{self._legends}" if self._legends > 1 else "legend"
        box = self._on_paper(text.get_window_extent())
        self.layout[name] = {
            "x": box.x0 - LEGEND_INDENT / self.layout["width"],
            "y": (box.y0 + box.y1) / 2,
            "xanchor": "left",
            "yanchor": "middle",
            "bgcolor": "rgba(0,0,0,0)",
            "font": {"size": self._per_point * float(text.get_fontsize())},
            "itemdoubleclick": False,
        }
        sample = curve_style(entry, self._per_point)
        if entry.kind in ("ribbon", "bars", "area", "arrows"):
            opacity = AREA_OPACITY if entry.kind == "area" else 1
            symbol = "arrow-right" if entry.kind == "arrows" else "square"
            marker = {"symbol": symbol, "size": 14, "color": rgba(entry.colour, opacity)}
            sample = {"type": "scatter", "mode": "markers", "marker": marker}
        names = {"name": convert_to_html(text.get_text()), "legend": name, "legendgroup": group_name(entry.label)}
        self.traces.append(sample | names | {"x": [None], "y": [None], "showlegend": True})

    def add_scale(self, mark: Mark, scale: Colorbar) -> None:
        """Add a colour scale, with the ticks that it has in the figure."""
        box = self._on_paper(scale.ax.bbox)
        lowest, highest = on_scale(mark.limits, mark).tolist()
        ticks = [at for at in scale.get_ticks().tolist() if mark.limits[0] <= at <= mark.limits[1]]
        names = scale.formatter.format_ticks(ticks)
        bar = {"x": box.x0, "y": box.y0, "xanchor": "left", "yanchor": "bottom", "xpad": 0, "ypad": 0}
        bar |= {"len": box.height, "thickness": self._per_dot * scale.ax.bbox.width, "ticks": "outside"}
        bar |= {"tickvals": on_scale(ticks, mark).tolist(), "ticktext": [convert_to_html(name) for name in names]}
        marker = {"color": [lowest], "cmin": lowest, "cmax": highest, "colorbar": bar, "showscale": True}
        marker["colorscale"] = colour_stops(self._pen.palette.scale(mark))
        empty = {"type": "scatter", "mode": "markers", "x": [None], "y": [None], "showlegend": False}
        self.traces.append(empty | {"marker": marker})
        self.add_text(scale.ax.yaxis.label)
        self.add_text(scale.ax.yaxis.get_offset_text())
