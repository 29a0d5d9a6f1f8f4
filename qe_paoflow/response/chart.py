"""Response functions. Each panel shows the components that symmetry leaves distinct."""

import numpy as np

from qe_paoflow.plots.chart import Axis, Chart, Mark, Panel, Rule, Sheet, Span, point_name
from qe_paoflow.response.result import Response, components, distinct_components
from qe_paoflow.support.arrays import Real

LABELS = {
    "Im epsilon": "Im $\\varepsilon$",
    "Re epsilon": "Re $\\varepsilon$",
    "Re sigma": "Re $\\sigma$ (S/cm)",
    "AHC": "anomalous Hall conductivity (S/cm)",
    "SHC": "spin Hall conductivity (($\\hbar/e$) S/cm)",
    "sigma": "conductivity (S/cm)",
    "Seebeck": "Seebeck coefficient (μV/K)",
    "Omega": "Berry curvature (Å$^2$)",
    "Omega up": "Berry curvature, spin up (Å$^2$)",
    "Omega down": "Berry curvature, spin down (Å$^2$)",
}
DRUDE = 1.0  # eV: what a metal's ε does below this does not set the scale


def x_axis(response: Response) -> tuple[str, Axis]:
    """The heading of its column, and the axis."""
    span = float(response.points[0]), float(response.points[-1])
    if response.path is not None:
        names: dict[float, dict[str, None]] = {}
        for index, label in response.path.corners.items():
            names.setdefault(float(response.points[index]), {})[point_name(label)] = None
        ticks = tuple((at, "|".join(filter(None, parts))) for at, parts in names.items())
        return "distance (1/A)", Axis("", span, ticks, grid=True)
    if response.quantity == "optics":
        return "photon (eV)", Axis("photon energy (eV)", span)
    return "mu-EF (eV)", Axis("$\\mu - E_\\mathrm{F}$ (eV)", span)


def without_divergence(omega: Real, values: Real) -> Span | None:
    """A range for values [curve, point] that leaves out the Drude peak of a metal; None if there is none."""
    above = values[:, omega >= min(DRUDE, omega[-1] / 2)]
    low, high = min(above.min(), 0), max(above.max(), 0)
    return (1.3 * low, 1.3 * high) if np.abs(values).max() > 3 * max(-low, high) else None


def response_chart(response: Response) -> Chart:
    (heading, axis), panels = x_axis(response), []
    names = [name for name in LABELS if name in response.tensors]
    shown = {name: distinct_components(response.tensors[name]) for name in names}
    order = sorted({axes for columns in shown.values() for axes in columns}, key=lambda axes: (len(set(axes)), axes))
    for name in names:
        columns, marks = {heading: response.points}, []
        for axes in sorted(shown[name], key=order.index):
            columns[f"{name}: {axes}"] = shown[name][axes]
            label = f"{axes[:2]}, spin {axes[2]}" if len(axes) == 3 else axes
            marks.append(Mark("line", heading, f"{name}: {axes}", label, order.index(axes)))
        for axes in shown[name] if response.coarse and response.coarse_grid else ():
            assert response.coarse and response.coarse_grid
            columns[column := f"{name}, coarse grid: {axes}"] = components(response.coarse[name])[axes]
            marks.append(Mark("hairline", heading, column, f"{'×'.join(map(str, response.coarse_grid))} grid", "0.55"))
        values = np.array(list(shown[name].values()))
        span = without_divergence(response.points, values) if response.quantity == "optics" else None
        rules = (Rule("y", 0, dashed=False),) + (Rule("x", 0),) * heading.startswith("mu")
        sheet, width = Sheet(columns, tuple(marks)), 5.2 if len(names) == 1 else 3.6
        panels.append(Panel(axis, Axis(LABELS[name], span), (sheet,), rules, width=width))
    return Chart(tuple(panels), response.warnings, height=3.6)
