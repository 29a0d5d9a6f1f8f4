"""Fat bands, PDOS and projectability on one energy axis."""

from collections.abc import Sequence

import numpy as np

from qe_paoflow.model.spectra import Overview
from qe_paoflow.plots.chart import ENERGY, Axis, Chart, Mark, Panel, Sheet
from qe_paoflow.plots.energies import Scene, make_scene
from qe_paoflow.spectra.band_chart import band_panels
from qe_paoflow.spectra.dos_chart import curve_panel, layer_panels


def projectability_panel(results: Sequence[Overview], scene: Scene, width: float) -> Panel:
    sheets = []
    for index, result in enumerate(results):
        assert result.projectability is not None
        energies = result.energies - result.validity.zero
        shown = (energies > scene.span[0]) & (energies < scene.span[1])
        columns = {ENERGY: energies[shown], "projectability": result.projectability[shown]}
        columns |= {"run": np.array(index + 1)} if len(results) > 1 else {}
        mark = Mark(
            "rings" if index else "specks", "projectability", ENERGY, "", scene.result_colour(index) if index else "ink"
        )
        sheets.append(Sheet(columns, (mark,)))
    axis = Axis("projectability", (-0.04, 1.06), ((0, "0"), (0.5, "0.5"), (1, "1")))
    return Panel(axis, scene.axis, tuple(sheets), scene.rules("y"), scene.veils("y"), width=width)


def overview_chart(
    results: Sequence[Overview], labels: Sequence[str] | None, lowest: float | None, highest: float | None
) -> Chart:
    """The results have the same panels."""
    bands, densities = [r.bands for r in results if r.bands], [r.density for r in results if r.density]
    groups = [*(bands[0].weights if bands else ()), *(name for d in densities if not d.layered for name in d.curves)]
    validities, levels = [r.validity for r in results], [r.energies for r in results]
    scene = make_scene(validities, levels, labels, groups, (lowest, highest))
    panels = band_panels(bands, scene, 4.4) if bands else []
    stretch = 1 if bands else 1.6
    if densities and not densities[0].layered:
        panels.append(curve_panel(densities, scene, True, 1.9 * stretch))
    if results[0].projectability is not None:
        panels.append(projectability_panel(results, scene, 1.5 * stretch))
    if densities and densities[0].layered:  # last, beside its colour bar
        panels += layer_panels(densities[0], scene, 2.8 * stretch)
    return Chart(tuple(panels), scene.warnings)
