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
    """Return the panel, `width` inches wide, with the DOS and PDOS curves of some runs or models.

    `total` says whether the total DOS is drawn, and `upright` puts the energy on y. A magnet's two spins are drawn to
    the two sides of zero.
    """
    if not total and not all(density.curves for density in results):
        raise InputError("total", "without it there is no curve to draw", "Choose some with `by` or `select`")
    spin_names = next((density.sides for density in results if density.sides), None)
    sheets = []
    peak = 1e-3
    for result_index, density in enumerate(results):
        sheet = _curve_sheet(density, result_index, axis, total, upright, mirrored=spin_names is not None)
        peak = max(peak, *(sheet[mark.x if upright else mark.y].max(initial=0) for mark in sheet.marks))
        sheets.append(sheet)
    dos_axis = Axis(DOS_LABEL, (-1.06 * peak if spin_names else 0.0, 1.06 * peak), sides=spin_names)
    rules = axis.rules("y" if upright else "x")
    if spin_names:
        rules.append(Rule("x" if upright else "y", 0, colour="ink", dashed=False))
    veils = tuple(axis.veils("y" if upright else "x"))
    x, y = (dos_axis, axis.axis) if upright else (axis.axis, dos_axis)
    return Panel(x, y, tuple(sheets), tuple(rules), veils, width=width, upright=upright)


def _curve_sheet(
    density: Density, result_index: int, axis: EnergyAxis, total: bool, upright: bool, mirrored: bool
) -> Sheet:
    """Return the table of one run's or model's DOS curves, with the way to draw each.

    `result_index` is its place among those in the picture. `total` adds the total DOS, and `upright` puts the energy on
    y. If `mirrored`, spin down is drawn to the other side of zero.
    """
    energies, shown = _shown_energies(density, result_index, axis)
    columns = {axis.heading: energies}
    marks = []
    # The curves [spin, energy] by the label of their group of orbitals. None stands for the total.
    curves: dict[str | None, Real] = {None: density.total} if total else {}
    curves.update(density.curves.items())
    for side, spin in enumerate((" up", " down") if mirrored else ("",)):
        for group, values in curves.items():
            heading = f"DOS{spin}" if group is None else f"PDOS{spin}: {group}"
            # Beside a magnet, a result that has no spin puts half of its states on each side.
            columns[heading] = values[0, shown] / 2 if mirrored and len(values) == 1 else values[side, shown]
            x, y = (heading, axis.heading) if upright else (axis.heading, heading)
            marks.append(_curve_mark(x, y, group, result_index, axis, total, mirrored=side == 1))
    if len(axis.labels) > 1:
        columns["run"] = np.array(result_index + 1)
    return Sheet(columns, tuple(marks))


def _curve_mark(
    x: str, y: str, group: str | None, result_index: int, axis: EnergyAxis, total: bool, mirrored: bool
) -> Mark:
    """Return how to draw one DOS curve, whose columns have the headings `x` and `y`.

    `group` is the label of its orbitals, such as "O p", or None for the total DOS. `result_index` is 0 for the first
    run or model in the picture, whose total is a grey area. The others are dashed. `total` says whether the picture has
    totals, and `mirrored` draws the curve to the negative side.
    """
    run_label = axis.labels[result_index]
    if group is not None:
        # The total's entry in the legend names the first result. Without it, each curve must.
        label = f"{group}, {run_label}" if run_label and (result_index or not total) else group
        return Mark("dashes" if result_index else "line", x, y, label, axis.group_colour(group), mirrored=mirrored)
    if result_index:
        return Mark("dashes", x, y, run_label, axis.result_colour(result_index), mirrored=mirrored)
    return Mark("area", x, y, run_label or "total", "0.4", mirrored=mirrored)


def layer_panels(density: Density, axis: EnergyAxis, width: float) -> list[Panel]:
    """Return a colour map of a slab's PDOS against layer and energy, or one for each spin of a magnet."""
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


def _shown_energies(density: Density, result_index: int, axis: EnergyAxis) -> tuple[Real, Boolean]:
    """Return the energies of a DOS that lie within the picture, counted from its zero, and a mask that picks them.

    `result_index` is the place of this run or model among those in the picture, each of which has its own zero.
    """
    energies = density.energies - axis.zeros[result_index]
    shown = (energies >= axis.span[0]) & (energies <= axis.span[1])
    return energies[shown], shown
