"""Panels of densities of states: curves, or a map of a slab's layers."""

from collections.abc import Sequence
from math import ceil, sqrt

import numpy as np

from qe_paoflow.plots.chart import Axis, Mark, Panel, Rule, Sheet
from qe_paoflow.spectra.dos.curves import Density
from qe_paoflow.spectra.energy_axis import EnergyAxis
from qe_paoflow.support.arrays import Boolean, Real
from qe_paoflow.support.errors import InputError

DOS_LABEL = "DOS (states/eV)"
BRIGHTEST = 99.5  # the percentile of a map's values at which its colours end, lest one peak leave the rest blank
MOST_LAYER_TICKS = 12


def curve_panel(results: Sequence[Density], axis: EnergyAxis, total: bool, upright: bool, width: float) -> Panel:
    """Return the panel of some results' curves, with or without their totals. `upright` puts the energy on y."""
    if not total and not all(density.curves for density in results):
        raise InputError("total", "without it there is no curve to draw", "Choose some with `by` or `select`")
    sides = next((density.sides for density in results if density.sides), None)
    sheets = []
    peak = 1e-3
    for result, density in enumerate(results):
        sheet = _curve_sheet(density, result, axis, total, upright, mirrored=sides is not None)
        peak = max(peak, *(sheet[mark.x if upright else mark.y].max(initial=0) for mark in sheet.marks))
        sheets.append(sheet)
    states = Axis(DOS_LABEL, (-1.06 * peak if sides else 0.0, 1.06 * peak), sides=sides)
    rules = axis.rules("y" if upright else "x")
    if sides:
        rules.append(Rule("x" if upright else "y", 0, colour="ink", dashed=False))
    veils = tuple(axis.veils("y" if upright else "x"))
    x, y = (states, axis.axis) if upright else (axis.axis, states)
    return Panel(x, y, tuple(sheets), tuple(rules), veils, width=width, upright=upright)


def _curve_sheet(density: Density, result: int, axis: EnergyAxis, total: bool, upright: bool, mirrored: bool) -> Sheet:
    """Return one result's curves. If they are `mirrored`, spin down is drawn to the other side of zero."""
    energies, shown = _shown_energies(density, result, axis)
    columns = {axis.heading: energies}
    marks = []
    curves: dict[str | None, Real] = {None: density.total} if total else {}
    curves.update(density.curves.items())
    for side, spin in enumerate((" up", " down") if mirrored else ("",)):
        for group, values in curves.items():
            heading = f"DOS{spin}" if group is None else f"PDOS{spin}: {group}"
            # Beside a magnet, a result that has no spin puts half of its states on each side.
            columns[heading] = values[0, shown] / 2 if mirrored and len(values) == 1 else values[side, shown]
            x, y = (heading, axis.heading) if upright else (axis.heading, heading)
            marks.append(_curve_mark(x, y, group, result, axis, total, mirrored=side == 1))
    if len(axis.labels) > 1:
        columns["run"] = np.array(result + 1)
    return Sheet(columns, tuple(marks))


def _curve_mark(x: str, y: str, group: str | None, result: int, axis: EnergyAxis, total: bool, mirrored: bool) -> Mark:
    """Return the mark of a group's curve, or for None of the total. The results after the first are dashed."""
    name = axis.labels[result]
    if group is not None:
        # The total's entry in the legend names the first result. Without it, each curve must.
        label = f"{group}, {name}" if name and (result or not total) else group
        return Mark("dashes" if result else "line", x, y, label, axis.group_colour(group), mirrored=mirrored)
    if result:
        return Mark("dashes", x, y, name, axis.result_colour(result), mirrored=mirrored)
    return Mark("area", x, y, name or "total", "0.4", mirrored=mirrored)


def layer_panels(density: Density, axis: EnergyAxis, width: float) -> list[Panel]:
    """Return the map of the PDOS of a slab's layers, or one for each side of a magnet."""
    energies, shown = _shown_energies(density, 0, axis)
    values = np.stack(list(density.curves.values()), axis=1)[..., shown]  # [side, layer, energy]
    layers = np.arange(1, len(density.curves) + 1)
    brightest = float(np.percentile(values, BRIGHTEST)) if values.size else 0
    mark = Mark("map", "layer", axis.heading, "PDOS (states/eV)", shade="PDOS", limits=(0.0, max(brightest, 1e-3)))
    ticks = tuple((layer, str(layer)) for layer in layers[:: ceil(len(layers) / MOST_LAYER_TICKS)].tolist())
    layer_axis = Axis("layer", (0.5, len(layers) + 0.5), ticks)
    panels = []
    for side, title in enumerate(density.sides or ("",)):
        sheet = Sheet({"layer": layers[:, None], axis.heading: energies, "PDOS": values[side]}, (mark,))
        sheets = (sheet,) if len(energies) > 1 else ()
        rules = tuple(axis.rules("y", [side]))
        veils = tuple(axis.veils("y"))
        panels.append(Panel(layer_axis, axis.axis, sheets, rules, veils, title, width / sqrt(len(values))))
    return panels


def _shown_energies(density: Density, result: int, axis: EnergyAxis) -> tuple[Real, Boolean]:
    """Return the energies within the picture, counted from its zero, and which of the result's they are."""
    energies = density.energies - axis.zeros[result]
    shown = (energies >= axis.span[0]) & (energies <= axis.span[1])
    return energies[shown], shown
