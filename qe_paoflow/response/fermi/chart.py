"""The picture of a Fermi contour, and what the command says of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qe_paoflow.plots.chart import Axis, Chart, Mark, Panel, Sheet
from qe_paoflow.response.fermi.contour import MESH_POINTS, ContourLine, FermiContour
from qe_paoflow.support.arrays import Real, describe_vector

X, Y = "x (1/A)", "y (1/A)"  # the headings of the columns
ARROW_SPACING = 0.16  # of the picture's half side, along a line
NO_SPIN = 0.02  # a shorter ⟨σ⟩ gets no arrow
FEW_MESH_STEPS = 10  # a contour that is no wider than this looks like a polygon


def contour_chart(contour: FermiContour) -> Chart:
    """Return the chart: a panel for each spin channel, with the zones in grey and the spin as arrows."""
    label, unit, limits = _colour_scale(contour)
    k_range = (-contour.extent, contour.extent)
    outlines = _joined([np.vstack([corners, corners[:1]]) for corners in contour.zones])  # [point, (x, y)]
    zones = Sheet({X: outlines[:, 0], Y: outlines[:, 1]}, (Mark("hairline", X, Y, colour="0.55"),))

    panels = []
    for spin in range(contour.channels):
        lines = [line for line in contour.lines if line.spin == spin]
        sheets = [zones]
        if lines:
            points = _joined([np.column_stack([line.points, line.colours / unit]) for line in lines])  # x, y, colour
            heading = f"colour: {_colour_name(contour)}"
            mark = Mark("shaded line", X, Y, label, shade=heading, limits=limits)
            sheets.append(Sheet({X: points[:, 0], Y: points[:, 1], heading: points[:, 2]}, (mark,)))
            sheets += _arrow_sheets(contour, lines)
        title = ("spin up", "spin down")[spin] if contour.channels == 2 else ""
        x_axis = Axis(_axis_label(contour.axes[0]), k_range)
        y_axis = Axis(_axis_label(contour.axes[1]), k_range)
        panels.append(Panel(x_axis, y_axis, tuple(sheets), title=title, width=4.6, equal=True))
    return Chart(tuple(panels), contour.warnings, height=4.4, notes=tuple(contour_remarks(contour)))


def _colour_name(contour: FermiContour) -> str:
    """Return the name of the quantity that colours the contour, for the heading of its column in --data."""
    names = {"velocity": "speed (1e6 m/s)", "spin": "spin along the normal"}
    return names.get(contour.colour, f"weight of {contour.colour}")


def _colour_scale(contour: FermiContour) -> tuple[str, float, tuple[float, float]]:
    """Return the title of the colour bar, the number by which to divide the values, and the bar's two ends.

    The divisor is 1e6 for speeds, which are stored in m/s, and otherwise 1.
    """
    if contour.colour == "spin":
        return "$\\langle\\sigma\\rangle$ along the normal", 1.0, (-1.0, 1.0)
    largest = max(float(line.colours.max()) for line in contour.lines)
    if contour.colour == "velocity":
        return "speed ($10^6$ m/s)", 1e6, (0.0, largest / 1e6)
    return f"weight of {contour.colour}", 1.0, (0.0, max(largest, 1.0))


def _joined(lines: Sequence[Real]) -> Real:
    """Return several lines [point, column] as one array. A row of NaN after each keeps them apart when drawn."""
    return np.vstack([np.pad(line, ((0, 1), (0, 0)), constant_values=np.nan) for line in lines])


def _arrow_sheets(contour: FermiContour, lines: Sequence[ContourLine]) -> list[Sheet]:
    """Return evenly spaced arrows along the contour's lines, which show the spin ⟨σ⟩ within the plane.

    The result is a list of one Sheet (a table of numbers with the way to draw them), or empty if that spin vanishes.
    """
    rows = []
    for line in lines:
        if line.spins is None:
            continue
        lengths = np.cumsum([0, *np.linalg.norm(np.diff(line.points, axis=0), axis=1)])  # along the line, in 1/Å
        count = round(lengths[-1] / (ARROW_SPACING * contour.extent))
        # Neighbouring bands are staggered, so that the arrows of a split pair do not cover each other.
        distances = (np.arange(count) + 0.25 + 0.5 * (line.band % 2)) * lengths[-1] / max(count, 1)
        point_indices = np.searchsorted(lengths, distances)
        rows.append(np.hstack([line.points[point_indices], line.spins[point_indices] @ contour.axes[:2].T]))
    arrows = np.vstack([np.zeros((0, 4)), *rows])  # each row is x, y, the spin along x, and the spin along y
    arrows = arrows[np.linalg.norm(arrows[:, 2:], axis=1) > NO_SPIN]
    if not len(arrows):
        return []
    columns = dict(zip((X, Y, "spin along x", "spin along y"), arrows.T, strict=True))
    return [
        Sheet(columns, (Mark("arrows", X, Y, "spin in the plane", "ink", vector=("spin along x", "spin along y")),))
    ]


def _axis_label(direction: Real) -> str:
    """Return the label of an axis along a cartesian unit vector."""
    largest = int(np.abs(direction).argmax())
    if abs(direction[largest]) > 1 - 1e-9:
        sign = "" if direction[largest] > 0 else "-"
        return f"${sign}k_{'xyz'[largest]}$ (1/Å)"
    return f"$k$ along {describe_vector(direction / abs(direction[largest]))} (1/Å)"


def contour_remarks(contour: FermiContour) -> list[str]:
    """Return the sentences that say what the picture shows."""
    normal = contour.axes[2] / np.abs(contour.axes[2]).max()
    level = f"{contour.energy:+g} eV from the Fermi level" if contour.energy else "the Fermi level"
    remarks = [f"At {level}, normal to {describe_vector(normal)}, through k = {describe_vector(contour.centre)}."]
    spins = [np.abs(line.spins).max() for line in contour.lines if line.spins is not None]
    if spins and max(spins) < NO_SPIN:
        remarks.append("Each band holds both spins, so there is no spin texture.")
    widest = max(np.ptp(line.points, axis=0).max() for line in contour.lines)
    if widest < FEW_MESH_STEPS * 2 * contour.extent / MESH_POINTS:
        remarks.append("The pockets are small. For their true shape, centre on one and give a smaller extent.")
    return remarks


def contour_values(contour: FermiContour) -> dict[str, Any]:
    """Return the contour's energy, plane, size and bands, under the keys of --json."""
    return {
        "energy_from_fermi_level_eV": contour.energy,
        "normal": contour.axes[2],
        "centre_crystal": contour.centre,
        "extent_per_A": contour.extent,
        "bands": sorted({line.band + 1 for line in contour.lines}),
    }
