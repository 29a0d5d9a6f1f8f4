"""What `qe-paoflow plot` draws."""

from collections.abc import Sequence
from dataclasses import replace

from qe_paoflow.crystal.kgrid import find_grid
from qe_paoflow.model.spectra import Overview
from qe_paoflow.model.validity import run_validity
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.selection.groups import Colouring
from qe_paoflow.spectra.band_path import BandRequest
from qe_paoflow.spectra.densities import DosRequest, run_density
from qe_paoflow.spectra.run_bands import run_bands
from qe_paoflow.support.arguments import require

PANELS = ("bands", "pdos", "projectability")


def overviews(
    runs: Sequence[Projections], panels: Sequence[str] | None, bands: BandRequest, dos: DosRequest
) -> list[Overview]:
    """The runs after the first are drawn plain, on its path."""
    if panels is None:
        on_grids = all(find_grid(projections.run) for projections in runs)
        panels = ["pdos"] if dos.layers else ["bands", "projectability", *["pdos"] * on_grids]
    panels = [panels] if isinstance(panels, str) else panels
    known = isinstance(panels, list | tuple) and bool(panels) and all(name in PANELS for name in panels)
    require(known, "panels", panels, f"List some of {', '.join(PANELS)}")
    require(not dos.layers or ("pdos" in panels and len(runs) == 1), "layers", True, "They map the PDOS of one run")
    require(not bands.colouring.spin or "bands" in panels, "spin", bands.colouring.spin, "It colours the bands' panel")
    results = []
    for projections in runs:
        fat = run_bands(projections, bands) if "bands" in panels else None
        validity = fat.validity if fat else run_validity(projections.run, bands.window)
        density = run_density(projections, dos, validity) if "pdos" in panels else None
        projectability = projections.projectability if "projectability" in panels else None
        results.append(Overview(validity, projections.energies, fat, density, projectability))
        bands = replace(bands, path=results[0].bands, colouring=Colouring())
        dos = dos if dos.colouring.texts else replace(dos, colouring=Colouring())
    return results
