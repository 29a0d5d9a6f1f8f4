"""Charts with every kind of mark, from plain numbers."""

import numpy as np

from qe_paoflow.plots.chart import LENGTH, Axis, Chart, Mark, Panel, Rule, Sheet, Text, Veil

UNIT = Axis(span=(0, 1))
SHARES = {"a": 0.13, "b": 0.62, "c": 0.25}


def weights_chart(kind, order="abc"):
    """A flat and a steep line, and two that nearly coincide, whose weights are SHARES everywhere."""
    x = np.linspace(0.1, 0.9, 300)
    columns = {"x": x, "y": np.array([0.05 + 0 * x, 3 * x - 0.5, 0.7 + 0.02 * (x - 0.5), 0.7 - 0.02 * (x - 0.5)])}
    columns |= {name: np.array(share) for name, share in SHARES.items()}
    marks = tuple(Mark(kind, "x", "y", "", "abc".index(name), name) for name in order)
    return Chart((Panel(UNIT, UNIT, (Sheet(columns, marks),)),))


def every_mark():
    x, y = np.linspace(-1, 1, 41), np.linspace(-1, 1, 31)
    angle = np.linspace(0, 2 * np.pi, 25)
    peak = np.exp(-8 * ((x[:, None] - 0.4) ** 2 + (y - 0.2) ** 2))
    ring = {"x": 0.7 * np.cos(angle), "y": 0.7 * np.sin(angle), "u": -np.sin(angle), "v": np.cos(angle)}
    on_map = (
        Sheet(
            {"x": x[:, None], "y": y, "A": peak},
            (Mark("map", "x", "y", "$A(\\omega)$", shade="A", limits=(1e-3, 1), logarithmic=True),),
        ),
        Sheet(ring, (Mark("arrows", "x", "y", "spin", 0, vector=("u", "v")),)),
    )
    wide = Axis("$k_x$ (Å$^{-1}$)", (-1, 1))
    shaded = Sheet(ring, (Mark("shaded line", "x", "y", "$\\langle\\sigma_z\\rangle$", shade="u"),))
    spots = Sheet(ring | {"y": ring["y"] / 2}, (Mark("shaded dots", "x", "y", shaded.marks[0].label, shade="u"),))
    curves = {"n": np.geomspace(1e17, 1e21, 40), "S": np.linspace(0, 2, 40) ** 2, "T": np.linspace(3, 1, 40)}
    lines = (
        Mark("area", "n", "S", "total", "0.4"),
        Mark("line", "n", "S", "Im $\\varepsilon_{xx}$", 0),
        Mark("dashes", "n", "T", "$\\hbar\\omega$", 1, mirrored=True),
        Mark("rings", "n", "T", "pw.x", "ink"),
    )
    weights = {"x": x[::2], "y": x[::2] ** 2, "a": (1 + x[::2]) / 2, "b": (1 - x[::2]) / 2, LENGTH: np.array(0.08)}
    stacked = tuple(
        Sheet(
            weights | {"y": weights["y"] - shift},
            (Mark(kind, "x", "y", "first", 2, "a"), Mark(kind, "x", "y", "second", 3, "b")),
        )
        for kind, shift in (("ribbon", 0), ("dots", 0.4), ("bars", 0.8))
    )
    path = Axis("", (-1, 1), ((-1, "Γ"), (0, "X"), (0.08, "U|K"), (1, "$\\bar M$")), grid=True)
    veil = Veil("y", (0.6, np.inf), "not to be trusted")
    panels = (
        Panel(wide, Axis("$k_y$", (-1, 1)), on_map, equal=True, texts=(Text(0, 0, "Γ"),), width=3.6),
        Panel(Axis(), Axis(), (shaded, spots), title="shaded", width=3.6),
        Panel(Axis("n", logarithmic=True), Axis("DOS", sides=("up", "down")), (Sheet(curves, lines),), width=3.6),
        Panel(path, Axis("E", (-1, 1)), stacked, (Rule("y", 0, "$E_{\\mathrm{F}\\uparrow}$"),), (veil,), dot_scale="w"),
    )
    return Chart(panels, ("A warning.",), 3, ("A note.",), columns=2)
