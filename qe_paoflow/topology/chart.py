"""The picture of the hybrid centres: a panel for each plane of the zone."""

from typing import Any

import numpy as np

from qe_paoflow.plots.chart import Axis, Chart, Mark, Panel, Sheet
from qe_paoflow.support.arguments import FilePath, require_type
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.topology.report import SPINS
from qe_paoflow.topology.result import Topology
from qe_paoflow.topology.wilson import Flow

# A little more than one cell is shown, so that a centre at 0 or 1/2, where symmetry puts many, is clear of the frame.
SHOWN = (-0.6, 0.6)
CENTRE = "centre (lattice vectors)"


def plot_topology(
    result: Topology, ax: Any = None, output: FilePath | None = None, data: FilePath | None = None, **look: Any
) -> Any:
    """Draw the hybrid Wannier centres against k, on each plane of the zone that the invariants come from.

    Parameters
    ----------
    result : Topology
        From `compute_topology`.
    ax : Axes or list of Axes, optional
        Where to draw: one for a layer or a chain, and six for a crystal.
    output, data : str or path, optional
        The picture's file, and a table of what is drawn.
    **look
        `size`, `dpi`, `title`, `colours` or `style`.

    Returns
    -------
    Axes
        Those of the first panel.
    """
    from qe_paoflow.plots.canvas import Canvas

    require_type("result", result, Topology)
    if not result.flows:
        raise InputError("result", "its bands touch, so it has no centres to draw", "See its `touchings`")
    return Canvas(ax, output, data, look).draw(topology_chart(result))


def topology_chart(result: Topology) -> Chart:
    """Return the chart of the hybrid Wannier centres against k, with a panel for each plane of the zone.

    A crystal has the three planes k_i = 0 in the upper row, and the three planes k_i = 1/2 in the lower.
    """
    if result.kind == "chain":
        return Chart((_chain_panel(result),), height=2.2)
    # A plane is named by the value of its fixed coordinate of k, and by the axis of that coordinate.
    planes = sorted({(flow.plane, flow.axes[2]) for flow in result.flows})
    panels = [
        _plane_panel(result, [flow for flow in result.flows if (flow.plane, flow.axes[2]) == plane]) for plane in planes
    ]
    notes = (f"{result.summary}.", *result.remarks) if len(panels) > 1 else result.remarks
    return Chart(tuple(panels), notes=notes, columns=3, height=2.6 if len(panels) > 1 else 3.6)


def _plane_panel(result: Topology, flows: list[Flow]) -> Panel:
    """Return the panel of one plane of the zone: its hybrid Wannier centres against k, and its invariant as the title.

    `flows` has the centres of each spin channel on that plane.
    """
    moving, loop, fixed = (axis + 1 for axis in flows[0].axes)
    sheets = []
    for flow in flows:
        spin = SPINS[flow.spin] if len(result.bands) == 2 else ""
        sheets.append(_curves(flow.k, flow.centres.T, Mark("line", "k", CENTRE, spin, flow.spin)))
        if not result.time_reversal and flow.centres.shape[1] > 1 and len(flows) == 1:
            total = Mark("dashes", "k", CENTRE, "sum of the centres", "ink")
            sheets.append(_curves(flow.k, flow.centres.sum(axis=1)[None], total))
    end = max(float(flow.k[-1]) for flow in flows)
    x = Axis(f"$k_{moving}$", (0.0, end), tuple((at, f"{at:g}") for at in (0.0, end / 2, end)))
    y = Axis(f"centre along $a_{loop}$", SHOWN, tuple((at, f"{at:g}".replace("-", "−")) for at in (-0.5, 0.0, 0.5)))
    if result.kind == "layer":
        return Panel(x, y, tuple(sheets), title=result.summary, width=4.0)
    title = f"$k_{fixed}$ = {flows[0].plane:g}"
    if result.z2 is None:
        assert result.chern is not None
        title += f":  C = {result.chern[fixed - 1]}"
    else:
        # Of (ν₀, ν₁, ν₂, ν₃), the plane k_i = 1/2 has Z2 = ν_i, and the plane k_i = 0 has ν₀ + ν_i mod 2.
        at_half = result.z2[fixed]
        title += f":  Z2 = {at_half if flows[0].plane else (result.z2[0] + at_half) % 2}"
    return Panel(x, y, tuple(sheets), title=title, width=2.6)


def _curves(k: Real, curves: Real, mark: Mark) -> Sheet:
    """Return the data to draw for `curves` [curve, k] of Wannier centres, in the style `mark`.

    A centre is defined only up to a lattice vector, so each curve is repeated at every whole shift that is in view.
    """
    images = [
        curve - cell
        for curve in curves
        for cell in range(int(np.ceil(curve.min() - SHOWN[1])), int(np.floor(curve.max() - SHOWN[0])) + 1)
    ]
    return Sheet({"k": k, CENTRE: np.array(images)}, (mark,))


def _chain_panel(result: Topology) -> Panel:
    """Return the panel of a chain: the Wannier centres of each spin channel within one cell."""
    sheets = []
    for flow in result.flows:
        centres = np.sort(flow.centres[0].round(6) % 1)
        columns = {CENTRE: centres, "number": np.arange(1.0, len(centres) + 1), "size": np.array(4.0 / (1 + flow.spin))}
        spin = SPINS[flow.spin] if len(result.bands) == 2 else ""
        sheets.append(Sheet(columns, (Mark("dots", CENTRE, "number", spin, flow.spin, weight="size"),)))
    count = max(flow.centres.size for flow in result.flows)
    x = Axis(f"Wannier centre along $a_{result.axes[0] + 1}$", (-0.05, 1.05))
    y = Axis("number", (0.5, count + 0.5), tuple((float(n), str(n)) for n in sorted({1, count})))
    return Panel(x, y, tuple(sheets), title=result.summary.replace(" pi", " π"))
