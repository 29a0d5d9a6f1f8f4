"""Charts of densities of states: curves, or a map of a slab's layers."""

from collections.abc import Iterator, Sequence

import numpy as np

from qe_paoflow.model.spectra import Density
from qe_paoflow.plots.chart import ENERGY, Axis, Chart, Mark, Panel, Rule, Sheet
from qe_paoflow.plots.energies import Scene, make_scene
from qe_paoflow.support.arrays import Boolean

DOS_LABEL = "DOS (states/eV)"
BRIGHTEST = 99.5  # percentile of a map's values at which its colours end, lest one peak leave the rest blank


def within(density: Density, scene: Scene) -> Boolean:
    energies = density.energies - density.validity.zero
    return (energies >= scene.span[0]) & (energies <= scene.span[1])


def curve_sheet(density: Density, result: int, scene: Scene, upright: bool, mirrored: bool) -> Sheet:
    """If `mirrored`, a result without a magnetisation has half of its states on each side."""
    shown, label = within(density, scene), scene.labels[result]
    columns, marks = {ENERGY: density.energies[shown] - density.validity.zero}, []
    for side, name in enumerate((" up", " down") if mirrored else ("",)):
        for group, curves in [(None, density.total), *density.curves.items()]:
            heading = f"DOS{name}" if group is None else f"PDOS{name}: {group}"
            columns[heading] = curves[min(side, len(curves) - 1), shown] * len(curves) / (1 + mirrored)
            x, y = (heading, ENERGY) if upright else (ENERGY, heading)
            if group is not None:
                text = f"{group}, {label}" if result else group
                marks.append(Mark("dashes" if result else "line", x, y, text, scene.colour(group), mirrored=side == 1))
            elif result:
                marks.append(Mark("dashes", x, y, label, scene.result_colour(result), mirrored=side == 1))
            else:
                marks.append(Mark("area", x, y, label or "total", "0.4", mirrored=side == 1))
    return Sheet(columns | ({"run": np.array(result + 1)} if len(scene.labels) > 1 else {}), tuple(marks))


def curve_panel(results: Sequence[Density], scene: Scene, upright: bool, width: float) -> Panel:
    sides = next((density.sides for density in results if density.sides), None)
    sheets = tuple(curve_sheet(density, n, scene, upright, sides is not None) for n, density in enumerate(results))
    peak = 1.06 * max(sheet[m.x if upright else m.y].max(initial=1e-3) for sheet in sheets for m in sheet.marks)
    states = Axis(DOS_LABEL, (-peak if sides else 0.0, peak), sides=sides)
    rules = [*scene.rules("y" if upright else "x")]
    rules += [Rule("x" if upright else "y", 0, colour="ink", dashed=False)] if sides else []
    x, y = (states, scene.axis) if upright else (scene.axis, states)
    return Panel(x, y, sheets, tuple(rules), scene.veils("y" if upright else "x"), width=width, upright=upright)


def layer_panels(density: Density, scene: Scene, width: float) -> Iterator[Panel]:
    """One map, or one for each side of a magnet."""
    shown, count = within(density, scene), len(density.curves)
    values, layers = np.stack(list(density.curves.values()), axis=1)[..., shown], np.arange(1, count + 1)
    limits = 0.0, max(float(np.percentile(values, BRIGHTEST)) if values.size else 0, 1e-3)
    mark = Mark("map", "layer", ENERGY, "PDOS (states/eV)", shade="PDOS", limits=limits)
    axis = Axis("layer", (0.5, count + 0.5), tuple((n, str(n)) for n in layers[:: -(-count // 12)].tolist()))
    for side, title in enumerate(density.sides or ("",)):
        columns = {"layer": layers[:, None], ENERGY: density.energies[shown] - density.validity.zero}
        sheets = (Sheet(columns | {"PDOS": values[side]}, (mark,)),) if shown.sum() > 1 else ()
        rules = scene.rules("y", [side] if density.sides else [0])
        yield Panel(axis, scene.axis, sheets, rules, scene.veils("y"), title, width / len(values) ** 0.5)


def dos_chart(
    results: Sequence[Density], labels: Sequence[str] | None, lowest: float | None, highest: float | None
) -> Chart:
    first, levels = results[0], [density.energies[density.total.max(axis=0) > 1e-9] for density in results]
    groups = [] if first.layered else [name for density in results for name in density.curves]
    scene = make_scene([density.validity for density in results], levels, labels, groups, (lowest, highest))
    if first.layered:
        return Chart(tuple(layer_panels(first, scene, 4.6)), scene.warnings)
    return Chart((curve_panel(results, scene, False, 5.2),), scene.warnings, height=3.6)
