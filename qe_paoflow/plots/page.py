"""A chart as one web page that needs no network, with zoom, hover and curves that switch on and off."""

import html
import re
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from qe_paoflow.plots.artists import AREA_OPACITY, FAINT, LINES
from qe_paoflow.plots.chart import LENGTH, Axis, Chart, Mark, Panel, Sheet
from qe_paoflow.plots.figure import WARNING_COLOUR
from qe_paoflow.plots.look import Look
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.extras import optional_package

FULL_WEIGHT = 9  # pixels
PIXELS = 130  # in an inch of a size that the user gives
SYMBOLS = {"Gamma": "Γ", "sigma": "σ", "langle": "⟨", "rangle": "⟩", "uparrow": "↑", "downarrow": "↓"}


def plotly() -> Any:
    return optional_package("plotly.graph_objects", "html", "a picture in .html")


def markup(text: str) -> str:
    """Text that Plotly shows as it is, but for the subscripts and symbols of a formula between $ signs."""

    def formula(match: re.Match[str]) -> str:
        inner = re.sub(r"\\mathrm\{(.*?)\}", r"{\1}", match[1])
        inner = re.sub(r"\\([a-zA-Z]+) ?", lambda word: SYMBOLS.get(word[1], word[1]), inner)
        for sign, tag in (("_", "sub"), (r"\^", "sup")):
            inner = re.sub(sign + r"(?:\{(.*?)\}|(.))", rf"<{tag}>\1\2</{tag}>", inner)
        return inner

    return re.sub(r"\$(.+?)\$", formula, html.escape(text, quote=False)).replace("%{", "%&#123;")


def strung(values: Real) -> Real:
    """From [line, point] to one line with breaks."""
    return np.pad(values, ((0, 0), (0, 1)), constant_values=np.nan).ravel().astype(np.float32)


def trace(panel: Panel, sheet: Sheet, mark: Mark, look: Look) -> dict[str, Any]:
    (x, y), colour = map(strung, sheet.points(mark, panel.upright)), look.colour(mark.colour)
    # A curve's hover gives its own columns, and a state's gives them all: its k-point, energy and character.
    others = {name for m in sheet.marks for name in (m.x, m.y)} - {mark.x, mark.y}
    headings = [name for name in sheet.columns if name not in others and name != LENGTH]
    values, weight = np.stack([strung(sheet[name]) for name in headings], axis=1), strung(sheet[mark.weight])
    rows = [f"{markup(name)}: %{{customdata[{index}]:.4~f}}" for index, name in enumerate(headings)]
    result: dict[str, Any] = {"type": "scatter", "hovertemplate": "<br>".join(rows) + "<extra></extra>"}
    colouring: dict[str, Any] = {}
    if mark.shade is not None:
        shades = look.shades(mark.limits[0] < 0)
        colouring["colorscale"] = [(at, to_hex(shades(at))) for at in np.linspace(0, 1, 17).tolist()]
        colouring["colorbar"] = {"title": {"text": markup(mark.label), "side": "right"}}
    if mark.kind == "map":
        hover = f"{markup(mark.x)}: %{{x}}<br>{markup(mark.y)}: %{{y:.3f}}<br>%{{z:.4f}}<extra></extra>"
        grid = {"x": sheet[mark.x][:, 0], "y": sheet[mark.y][0], "z": sheet[mark.shade].T, "hovertemplate": hover}
        return {"type": "heatmap", "zmin": mark.limits[0], "zmax": mark.limits[1], **grid, **colouring}
    if mark.kind == "bars":
        stack = [m for m in sheet.marks if m.kind == "bars"]
        lengths = [strung(sheet[m.weight] * sheet[LENGTH]) for m in stack]
        start = x - sum(lengths) / 2 + sum(lengths[: stack.index(mark)])
        x = np.stack([start, start + lengths[stack.index(mark)], np.nan * x], axis=1).ravel()
        y, values = np.repeat(y, 3), np.repeat(values, 3, axis=0)
        result |= {"mode": "lines", "line": {"color": colour, "width": 4}}
    elif mark.kind in LINES:
        dash = "dash" if mark.kind == "dashes" else "solid"
        result |= {"mode": "lines", "line": {"color": colour, "width": 1.5 * LINES[mark.kind][1], "dash": dash}}
    elif mark.kind == "area":
        shade = "rgba({},{},{},{})".format(*bytes.fromhex(colour[1:]), AREA_OPACITY)
        x, y, values, fill = x[:-1], y[:-1], values[:-1], "tozerox" if panel.upright else "tozeroy"
        result |= {"mode": "lines", "line": {"width": 0, "color": colour}, "fill": fill, "fillcolor": shade}
    else:
        shown = np.isfinite(x + y) & (weight > FAINT)
        x, y, values = x[shown], y[shown], values[shown]
        size = FULL_WEIGHT * np.sqrt(weight[shown]) if mark.weight else FULL_WEIGHT / 2
        # Open circles, since a filled one would hide those of the weights drawn before it.
        filled = mark.kind != "rings" and sum(other.kind == mark.kind for other in sheet.marks) == 1
        marker = {"size": size, "color": colour, "symbol": "circle" if filled else "circle-open", "opacity": 0.9}
        if mark.shade is not None:
            marker |= {"color": strung(sheet[mark.shade])[shown], "cmin": mark.limits[0], "cmax": mark.limits[1]}
        result |= {"mode": "markers", "marker": marker | colouring | {"line": {"width": 0 if filled else 1}}}
    return result | {"x": x, "y": y, "customdata": values}


def axis_layout(axis: Axis) -> dict[str, Any]:
    sides = f" ({' | '.join(axis.sides[::-1])})" if axis.sides else ""
    layout: dict[str, Any] = {
        "title": {"text": markup(axis.label + sides)},
        "range": axis.span,
        "showgrid": axis.grid,
        "mirror": True,
    }
    if axis.ticks is not None:
        layout |= {"tickvals": [at for at, _ in axis.ticks], "ticktext": [markup(text) for _, text in axis.ticks]}
    return layout


def chart_page(chart: Chart, look: Look) -> bytes:
    figure, widths = plotly().Figure(), np.array([panel.width for panel in chart.panels])
    shared = all(panel.y == chart.panels[0].y for panel in chart.panels)
    gap, ends, seen = 0.02 if shared else 0.07, np.cumsum([0, *widths]) / widths.sum(), {""}
    for index, panel in enumerate(chart.panels):
        number = str(index + 1) if index else ""
        refs = {"x": f"x{number}", "y": "y" if shared else f"y{number}"}
        place = {"domain": (ends[index] + gap * bool(index), ends[index + 1]), "anchor": refs["y"]}
        figure.layout[f"xaxis{number}"] = axis_layout(panel.x) | place
        if not (shared and index):
            figure.layout[f"yaxis{number}"] = axis_layout(panel.y) | {"anchor": refs["x"]}
        for sheet in panel.sheets:
            for mark in sheet.marks:
                with look.applied():
                    drawn = trace(panel, sheet, mark, look)
                entry = {"name": markup(mark.label), "legendgroup": markup(mark.label)}
                entry["showlegend"] = mark.label not in seen and mark.shade is None  # type: ignore[assignment]
                figure.add_trace(drawn | entry | {"xaxis": refs["x"], "yaxis": refs["y"]})
                seen.add(mark.label)

        def across(axis: str, start: float, stop: float, refs: dict[str, str] = refs) -> dict[str, Any]:
            other = "y" if axis == "x" else "x"
            whole = {f"{other}ref": f"{refs[other]} domain", f"{other}0": 0, f"{other}1": 1}
            return whole | {f"{axis}ref": refs[axis], f"{axis}0": start, f"{axis}1": stop}

        for rule in panel.rules:
            line = {"color": look.colour(rule.colour), "width": 1, "dash": "dash" if rule.dashed else "solid"}
            label = {"text": markup(rule.label), "textposition": "end"}
            figure.add_shape(type="line", line=line, label=label, opacity=1, **across(rule.axis, rule.at, rule.at))
        for veil in panel.veils:
            low, high = getattr(panel, veil.axis).span or (-1e3, 1e3)
            start, stop = max(veil.span[0], min(low, veil.span[1])), min(veil.span[1], max(high, veil.span[0]))
            style = {"type": "rect", "line": {"width": 0}, "opacity": 1}
            # It goes on beyond the range that is shown at first, for a reader who zooms out.
            far = across(veil.axis, max(veil.span[0], low - 1e3), min(veil.span[1], high + 1e3))
            figure.add_shape(fillcolor="rgba(235,235,235,0.7)", name="veil", **style, **far)
            if stop - start > 0.03 * (high - low) and not index:
                reason = {"text": markup(veil.reason), "textangle": -90 * (veil.axis == "x")}
                figure.add_shape(fillcolor="rgba(0,0,0,0)", label=reason, **style, **across(veil.axis, start, stop))
        if panel.title:
            above = {"xref": f"{refs['x']} domain", "yref": "paper", "x": 0.5, "y": 1, "yanchor": "bottom"}
            figure.add_annotation(text=markup(panel.title), showarrow=False, **above)
    legend = {"orientation": "h", "yanchor": "bottom", "y": 1.05, "itemsizing": "constant"}
    figure.update_layout(template="simple_white", title=markup(look.title or ""), legend=legend, hovermode="closest")
    if look.size is not None:
        figure.update_layout(width=PIXELS * look.size[0], height=PIXELS * look.size[1])
    config = {"displaylogo": False, "scrollZoom": True}
    plot = figure.to_html(config, include_plotlyjs=True, full_html=False, div_id="chart", default_height="88vh")
    warnings = "".join(f'<p style="color:{WARNING_COLOUR}">{markup(text)}</p>' for text in chart.warnings)
    head = f'<meta charset="utf-8"><title>{html.escape(look.title or "qe-paoflow")}</title>'
    page = f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body style="font-family:sans-serif">'
    return f"{page}{warnings}{plot}</body></html>\n".encode(errors="backslashreplace")
