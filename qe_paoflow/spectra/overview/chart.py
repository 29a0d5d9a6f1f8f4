"""The chart of the overview."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qe_paoflow.model.spectra import BandStructure, Validity
from qe_paoflow.plots.chart import Axis, Chart, Mark, Panel, Sheet
from qe_paoflow.spectra.bands.chart import band_panels
from qe_paoflow.spectra.dos.chart import curve_panel, layer_panels
from qe_paoflow.spectra.dos.curves import Density
from qe_paoflow.spectra.energy_axis import EnergyAxis
from qe_paoflow.support.arrays import Real

WIDTHS = {"bands": 4.4, "pdos": 1.9, "projectability": 1.5, "layers": 2.8}  # inches
WITHOUT_BANDS = 1.6  # how much wider the other panels are if there are no bands


@dataclass(frozen=True, eq=False)
class Overview:
    """What the panels show of one run. Each part is None if its panel is not wanted."""

    validity: Validity
    energies: Real  # [spin, k, band], pw.x's own, in eV
    bands: BandStructure | None
    density: Density | None
    projectability: Real | None  # [spin, k, band]


def overview_chart(results: Sequence[Overview], axis: EnergyAxis, total: bool) -> Chart:
    """Return the chart with the bands, the PDOS and the projectability of some runs, on one energy `axis`.

    All runs have the same panels. `total` says whether the PDOS panel shows the total DOS too.
    """
    bands = [result.bands for result in results if result.bands is not None]
    densities = [result.density for result in results if result.density is not None]
    stretch = 1 if bands else WITHOUT_BANDS
    panels = band_panels(bands, axis, WIDTHS["bands"]) if bands else []
    if densities and not densities[0].layered:
        panels.append(curve_panel(densities, axis, total, upright=True, width=stretch * WIDTHS["pdos"]))
    if results[0].projectability is not None:
        panels.append(_projectability_panel(results, axis, stretch * WIDTHS["projectability"]))
    if densities and densities[0].layered:  # last, beside its colour scale
        panels += layer_panels(densities[0], axis, stretch * WIDTHS["layers"])
    return Chart(tuple(panels), axis.warnings, notes=axis.notes)


def _projectability_panel(results: Sequence[Overview], axis: EnergyAxis, width: float) -> Panel:
    """Return the panel, `width` inches wide, that plots the projectability of pw.x's states against their energy.

    The projectability is the share of a state that the atomic orbitals span. The first run has full circles, and the
    others open ones.
    """
    sheets = []
    for index, result in enumerate(results):
        assert result.projectability is not None
        energies = result.energies - axis.zeros[index]
        shown = (energies > axis.span[0]) & (energies < axis.span[1])
        columns = {axis.heading: energies[shown], "projectability": result.projectability[shown]}
        if len(results) > 1:
            columns["run"] = np.array(index + 1)
        if index == 0:
            mark = Mark("specks", "projectability", axis.heading, axis.labels[index], "ink")
        else:
            mark = Mark("rings", "projectability", axis.heading, axis.labels[index], axis.result_colour(index))
        sheets.append(Sheet(columns, (mark,)))
    shares = Axis("projectability", (-0.04, 1.06), ((0, "0"), (0.5, "0.5"), (1, "1")))
    return Panel(shares, axis.axis, tuple(sheets), tuple(axis.rules("y")), tuple(axis.veils("y")), width=width)
