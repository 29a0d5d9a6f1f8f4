"""What `qe-paoflow plot` draws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qe_paoflow.basis.kgrid import find_grid
from qe_paoflow.basis.path import BandPath, automatic_path, listed_path
from qe_paoflow.basis.shells import Orbital
from qe_paoflow.data.arrays import Real
from qe_paoflow.data.run import Run, Smearing
from qe_paoflow.data.settings import ModelSettings
from qe_paoflow.dos.smearing import Dos, energy_grid, smeared_dos
from qe_paoflow.errors import InputError
from qe_paoflow.model.tight_binding import states
from qe_paoflow.model.window import band_edge
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.spin import uncoupled
from qe_paoflow.projection.symmetrise import symmetrised_weights
from qe_paoflow.workflow.model import make_interpolator, possible_bases

PATH_POINTS = 500
ENERGY_STEP = 0.01  # eV


@dataclass(frozen=True, eq=False)
class FatBands:
    path: BandPath
    energies: Real  # [spin, k, band]
    weights: Real  # [spin, k, orbital, band]
    orbitals: tuple[Orbital, ...]
    trusted: float


@dataclass(frozen=True, eq=False)
class Pdos:
    dos: Dos
    orbitals: tuple[Orbital, ...]


@dataclass(frozen=True, eq=False)
class Overview:
    """Each panel is None if it is not wanted. Energies are on pw.x's scale."""

    run: Run
    top: float
    bands: FatBands | None
    pdos: Pdos | None
    projectability: Real | None  # [spin, k, band]


def overview(projections: Projections, panels: Sequence[str] | None, window: float, width: float | None) -> Overview:
    """On a grid the bands are interpolated, and the PDOS is the run's own."""
    run, bands, mapping = projections.run, projections.run.bands, find_grid(projections.run)
    if panels is None:
        panels = ["projectability", *["bands"] * (mapping is None or mapping.grid.size > 1), *["pdos"] * bool(mapping)]
    b, basis = uncoupled(projections.coefficients, projections.basis)
    orbitals, top, fat, pdos = basis.orbitals(run.structure.species), band_edge(bands) + window, None, None
    if "bands" in panels and mapping is None:
        fat = FatBands(listed_path(bands.kpoints, run.structure), bands.energies, np.abs(b) ** 2, orbitals, np.inf)
    elif "bands" in panels and mapping:
        # The orbitals stay those of the PDOS, unless they miss states.
        source = make_interpolator(possible_bases(projections, ModelSettings(window=window)), goal=np.inf)
        path = automatic_path(run.structure, np.eye(3)[np.array(mapping.grid.shape) == 1], PATH_POINTS)
        fat = FatBands(path, *states(source, path.kpoints), source.orbitals, source.accuracy.trusted)
    if "pdos" in panels:
        if mapping is None:
            raise InputError("--panels", "a band path gives no PDOS", "Leave pdos out, or use a run on a uniform grid")
        smearing = Smearing(0, width or (0.25 if mapping.grid.size > 1 else 0.1))
        grid = energy_grid(bands.energies, smearing.width, bands.reference - 1000, top + 100, ENERGY_STEP)
        pdos = Pdos(
            smeared_dos(bands.energies, symmetrised_weights(b, basis, run), bands.weights, grid, smearing), orbitals
        )
    return Overview(run, top, fat, pdos, projections.projectability if "projectability" in panels else None)
