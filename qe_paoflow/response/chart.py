"""The picture of a response: a panel for each tensor, with the components that symmetry leaves distinct."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qe_paoflow.plots.chart import Axis, Chart, Mark, Panel, Rule, Sheet, Span, path_axis
from qe_paoflow.response.fermi.chart import contour_chart
from qe_paoflow.response.fermi.contour import FermiContour
from qe_paoflow.response.result import Response, distinct_components, split_components
from qe_paoflow.response.zone.grids import grid_name
from qe_paoflow.support.arguments import FilePath, require, require_type
from qe_paoflow.support.arrays import Integer, Real

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LABELS = {
    "Im epsilon": "Im $\\varepsilon$",
    "Re epsilon": "Re $\\varepsilon$",
    "Re sigma": "Re $\\sigma$ (S/cm)",
    "Im sigma": "Im $\\sigma$ (S/cm)",
    "refractive index": "refractive index",
    "extinction": "extinction coefficient",
    "absorption": "absorption coefficient (1/cm)",
    "reflectivity": "reflectivity",
    "loss": "loss function",
    "AHC": "anomalous Hall conductivity (S/cm)",
    "Nernst": "anomalous Nernst conductivity (A/(m K))",
    "SHC": "spin Hall conductivity (($\\hbar/e$) S/cm)",
    "OHC": "orbital Hall conductivity (($\\hbar/e$) S/cm)",
    "sigma": "conductivity (S/cm)",
    "Seebeck": "Seebeck coefficient (μV/K)",
    "kappa_e": "electronic thermal conductivity (W/(m K))",
    "power factor": "power factor (mW/(m K$^2$))",
    "carrier density": "holes less electrons (cm$^{-DIMENSIONS}$)",
    "Hall coefficient": "Hall coefficient (cm$^3$/C)",
    "zT": "$zT$",
    "spin Edelstein": "spin moment ($\\mu_\\mathrm{B}$ a cell per V/nm)",
    "orbital Edelstein": "orbital moment ($\\mu_\\mathrm{B}$ a cell per V/nm)",
    "Omega": "Berry curvature (Å$^2$)",
    "Omega up": "Berry curvature, spin up (Å$^2$)",
    "Omega down": "Berry curvature, spin down (Å$^2$)",
}
# These have a panel only on request.
OPTIONAL = (
    "Im sigma",
    "refractive index",
    "extinction",
    "absorption",
    "reflectivity",
    "loss",
    "kappa_e",
    "power factor",
    "carrier density",
    "Hall coefficient",
)
DRUDE = 1.0  # eV: what a metal's ε and σ do below this does not set the scale
PANELS_IN_A_ROW = 3


def plot_response(
    response: Response | FermiContour,
    *,
    show: Sequence[str] | str | None = None,
    ax: Axes | Sequence[Axes] | None = None,
    output: FilePath | None = None,
    data: FilePath | None = None,
    **look: Any,
) -> Axes:
    """Draw a response, with the curves of its coarser grid in grey; or draw a Fermi contour.

    Parameters
    ----------
    response : Response or FermiContour
        From `compute_response` or `fermi_contour`.
    show : list of str, optional
        The tensors that get a panel, such as ``["absorption", "reflectivity"]``, or "all". By default the main ones.
    ax : Axes, or one for each panel, optional
    output, data : str or path, optional
        Files for the picture, and for the numbers in it.
    **look
        size, dpi, title, colours and style, as for every picture.

    Returns
    -------
    Axes
        Of the first panel.
    """
    from qe_paoflow.plots.canvas import Canvas

    require_type("response", response, Response, FermiContour)
    chart = contour_chart(response) if isinstance(response, FermiContour) else response_chart(response, show)
    return Canvas(ax, output, data, look).draw(chart)


def tensor_names(show: Sequence[str] | str | None, available: Collection[str]) -> list[str]:
    """Return the names of the tensors to draw, from the user's `show` and those that are `available`.

    `show` is None for the main ones, "all", or names such as "power_factor", in which case and underscores do not
    matter.
    """
    if show is None:
        return [name for name in LABELS if name in available and name not in OPTIONAL]
    words = [show] if isinstance(show, str) else show
    cure = f"Give all, or some of {', '.join(name.replace(' ', '_') for name in available)}"
    require(isinstance(words, Sequence) and len(words) > 0, "show", show, cure)
    if list(words) == ["all"]:
        return [name for name in LABELS if name in available]
    known = {name.lower().replace(" ", "_"): name for name in available}
    keys = [str(word).lower().replace(" ", "_") for word in words]
    for word, key in zip(words, keys, strict=True):
        require(key in known, "show", word, cure)
    return [known[key] for key in dict.fromkeys(keys)]


def response_chart(response: Response, show: Sequence[str] | str | None = None) -> Chart:
    """Return the chart of a response, with a panel for each tensor that `show` names, or for the main ones."""
    names = tensor_names(show, list(response.tensors))
    heading, x_axis, x_values = _x_axis(response)
    groups = _row_groups(response)
    colours: dict[str, int] = {}  # a curve's label has one colour in all panels
    panels = []
    for name in names:
        sheets = []
        for setting, rows in groups.items():
            sheets.append(_sheet(response, name, heading, x_values, rows, setting, colours, len(groups) == 1))
        label = LABELS[name].replace("DIMENSIONS", str(response.dimensions))
        spans_decades = x_axis.logarithmic and name in ("sigma", "kappa_e") and response.tensors[name].min() >= 0
        y_axis = Axis(label, _span_without_drude_peak(response, name), logarithmic=spans_decades)
        rules = [] if spans_decades else [Rule("y", 0, dashed=False)]
        if heading.startswith("mu"):
            rules.append(Rule("x", 0))
        panels.append(Panel(x_axis, y_axis, tuple(sheets), tuple(rules), width=5.2 if len(names) == 1 else 3.6))
    notes: tuple[str, ...] = ()
    if "OHC" in names or "orbital Edelstein" in names:
        notes = ("The orbital moment is in the atom-centred approximation.",)
    columns = 2 if len(panels) == 4 else PANELS_IN_A_ROW
    return Chart(tuple(panels), response.warnings, height=3.6, notes=notes, columns=min(columns, len(panels)))


def _x_axis(response: Response) -> tuple[str, Axis, Real]:
    """Return the heading of the x column, the axis, and the x of each row."""
    points = response.points
    span = (float(points.min()), float(points.max()))
    if response.path is not None:
        return "distance (1/A)", path_axis(response.path, points), points
    if response.quantity == "optics":
        return "photon (eV)", Axis("photon energy (eV)", span), points
    if response.potentials is None:  # the points are chemical potentials, and not dopings
        return "mu-EF (eV)", Axis("$\\mu - E_\\mathrm{F}$ (eV)", span), points
    if _is_against_temperature(response):
        assert response.temperatures is not None
        return "temperature (K)", Axis("temperature (K)"), response.temperatures
    # Dopings span decades, so electrons and holes are two curves over their density.
    label = f"density of carriers (cm$^{{-{response.dimensions}}}$)"
    return f"density (cm^-{response.dimensions})", Axis(label, logarithmic=bool(points.all())), np.abs(points)


def _is_against_temperature(response: Response) -> bool:
    """Return whether to draw against temperature, as is done if there are more temperatures than dopings."""
    if response.potentials is None or response.temperatures is None:
        return False
    return len(np.unique(response.temperatures)) > len(np.unique(response.points))


def _row_groups(response: Response) -> dict[str, Integer]:
    """Return the indices of the rows that make up each curve, sorted along x, by the curve's label.

    A label names what differs between the curves, such as "holes, 300 K". It is "" if there is only one curve.
    """
    label_parts = []
    if _is_against_temperature(response):
        label_parts.append([f"{doping:g} cm$^{{-{response.dimensions}}}$" for doping in response.points])
    else:
        if response.potentials is not None:
            label_parts.append(["holes" if doping >= 0 else "electrons" for doping in response.points])
        for values, unit in ((response.temperatures, "K"), (response.widths, "eV")):
            if values is not None and np.ptp(values):
                label_parts.append([f"{value:g} {unit}" for value in values])
    settings = np.array([", ".join(part[row] for part in label_parts) for row in range(len(response.points))])
    _, _, x_values = _x_axis(response)
    groups = {setting: np.flatnonzero(settings == setting) for setting in dict.fromkeys(settings.tolist())}
    return {setting: rows[np.argsort(x_values[rows], kind="stable")] for setting, rows in groups.items()}


def _sheet(
    response: Response,
    name: str,
    heading: str,
    x_values: Real,
    rows: Integer,
    setting: str,
    colours: dict[str, int],
    with_coarse: bool,
) -> Sheet:
    """Return a line for each distinct component of the tensor `name`, with the table of its numbers.

    `heading` and `x_values` are the x column. `rows` picks the rows of one temperature, width or doping, which
    `setting` puts in words, such as "300 K". `colours` maps each label to its place in the palette, and gets any new
    label. With `with_coarse`, the result of the coarser k-grid is drawn too, as thin grey lines.
    """
    tensor = response.tensors[name]
    distinct = distinct_components(tensor) or {next(iter(split_components(tensor))): "all components"}
    columns = {heading: x_values[rows]}
    marks = []
    for component, equal_components in distinct.items():
        label = ", ".join(filter(None, [equal_components if len(distinct) > 1 or with_coarse else "", setting]))
        colour = colours.setdefault(label, len(colours))
        column = ", ".join(filter(None, [f"{name}: {component}".removesuffix(": "), setting]))
        columns[column] = split_components(tensor)[component][rows]
        marks.append(Mark("line", heading, column, label, colour))
        if response.potentials is not None:  # dopings are few and far apart, so each gets a dot
            marks.append(Mark("specks", heading, column, "", colour))
        elif with_coarse and response.coarse and response.coarse_grid:
            coarse_column = f"{name}, coarse grid: {component}"
            columns[coarse_column] = split_components(response.coarse[name])[component][rows]
            coarse_label = f"{grid_name(response.coarse_grid).replace('x', '×')} grid"
            marks.append(Mark("hairline", heading, coarse_column, coarse_label, "0.55"))
    return Sheet(columns, tuple(sorted(marks, key=lambda mark: mark.kind == "hairline")))


def _span_without_drude_peak(response: Response, name: str) -> Span | None:
    """Return a range of y that leaves out the Drude peak of a metal's optics at ω = 0, or None to show all.

    There is such a peak if the tensor somewhere exceeds three times its largest size above DRUDE eV. The range then
    fits the values above that energy, with a margin of 30%.
    """
    if response.quantity != "optics":
        return None
    tensor = response.tensors[name]
    above = tensor[response.points >= min(DRUDE, response.points.max() / 2)]
    low = min(above.min(), 0)
    high = max(above.max(), 0)
    return (1.3 * low, 1.3 * high) if np.abs(tensor).max() > 3 * max(-low, high) else None
