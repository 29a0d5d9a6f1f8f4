"""All that goes into the files of the gauge, computed from a model's construction and the wavefunctions."""

from dataclasses import dataclass, replace

import numpy as np

from qe_paoflow.building.frozen_gauge import FrozenGauge, interpolation_error
from qe_paoflow.building.operators.band_elements import BandElements
from qe_paoflow.crystal.kgrid import GridMap, grid_index
from qe_paoflow.crystal.run import Run
from qe_paoflow.exports.gauge.neighbours import Neighbours, Shells, list_neighbours
from qe_paoflow.exports.gauge.overlaps import Spreads, band_overlaps, centres_and_spreads, orbital_overlaps, step_ends
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.units import BOHR


@dataclass(frozen=True, eq=False)
class Listing:
    """The k-points of the files, and the states at each."""

    mapping: GridMap
    kpoints: Real  # [k, 3], crystal, in the order of the files
    points: Integer  # [k], the grid point of each


@dataclass(frozen=True, eq=False)
class Contents:
    """The gauge with its overlaps. Arrays run over the grid points, and `listing` puts those in the files' order."""

    model: Model
    band_count: int  # pw.x's nbnd
    listing: Listing
    gauge: FrozenGauge
    shells: Shells
    neighbours: Neighbours
    band_overlaps: Complex  # [spin, b, grid point, band, band]
    orbital_overlaps: Complex  # [spin, b, grid point, orbital, orbital]
    spreads: tuple[Spreads, ...]  # for each spin channel
    pauli: Complex | None  # [grid point, 3, band, band], ⟨ψ|σ|ψ⟩, if it is wanted
    error: float | None  # eV, the rms error of V† E V between the k-points

    @property
    def excluded_bands(self) -> list[int]:
        """Return the bands of pw.x that take no part, counted from 1."""
        return [band + 1 for band in range(self.band_count) if band not in self.gauge.bands]

    def of_neighbours(self, overlaps: Complex, k: int) -> Complex:
        """Return [neighbour, row, column] for the k-point k of the files, from overlaps [b, grid point, ...]."""
        return overlaps[self.neighbours.steps[k], self.listing.points[k]]


def list_grid(run: Run, by_symmetry: GridMap) -> Listing:
    """Return the k-points for the files: pw.x's own, in its order, if it computed the whole grid.

    The states are then the very ones in its wavefunction files, which matters to programs that read those again.
    A reduced grid is filled with the images of its states, as `by_symmetry` says.
    """
    grid = by_symmetry.grid
    points_of_run = grid_index(run.bands.kpoints, grid)
    reached, first = np.unique(points_of_run, return_index=True)
    source = first[reached >= 0]
    if len(source) < grid.size:
        return Listing(by_symmetry, grid.points, np.arange(grid.size))

    in_order = np.sort(source)
    points = points_of_run[in_order]
    # A list may have few digits, so each point is made exact, in the cell where pw.x had it.
    kpoints = grid.points[points] + np.rint(run.bands.kpoints[in_order] - grid.points[points])
    identity = np.zeros(grid.size, int)  # pw.x's first operation
    return Listing(GridMap(grid, source, identity), kpoints, points)


def compute_contents(
    model: Model, listing: Listing, gauge: FrozenGauge, shells: Shells, sweep: Sweep, with_spin: bool
) -> Contents:
    """Return the contents of the files, after a pass over the wavefunctions. Every rank calls this."""
    mapping = listing.mapping
    elements = BandElements(sweep, gauge.bands)
    between_bands = band_overlaps(elements, mapping, shells, sweep.progress)
    between_orbitals, spreads, error = _measure(gauge, between_bands, shells, model)
    return Contents(
        model=model,
        band_count=elements.run.bands.count,
        listing=listing,
        gauge=gauge,
        shells=shells,
        neighbours=list_neighbours(listing.kpoints, model.structure.cell * BOHR, mapping.grid, shells),
        band_overlaps=between_bands,
        orbital_overlaps=between_orbitals,
        spreads=spreads,
        pauli=elements.pauli_on_grid(elements.pauli(), mapping) if with_spin else None,
        error=error,
    )


def with_gauge(contents: Contents, gauge: FrozenGauge) -> Contents:
    """Return the contents for another gauge on the same bands."""
    between_orbitals, spreads, error = _measure(gauge, contents.band_overlaps, contents.shells, contents.model)
    return replace(contents, gauge=gauge, orbital_overlaps=between_orbitals, spreads=spreads, error=error)


def _measure(
    gauge: FrozenGauge, between_bands: Complex, shells: Shells, model: Model
) -> tuple[Complex, tuple[Spreads, ...], float | None]:
    """Return the overlaps between a gauge's orbitals, their spreads, and the error of its bands."""
    ends = step_ends(gauge.mapping.grid, shells.steps)
    channels = zip(between_bands, gauge.matrices, strict=True)
    between_orbitals = np.array([orbital_overlaps(overlaps, matrices, ends) for overlaps, matrices in channels])
    spreads = tuple(centres_and_spreads(overlaps, shells, model.sites * BOHR) for overlaps in between_orbitals)
    centres = np.array([channel.centres for channel in spreads]) / BOHR
    return between_orbitals, spreads, interpolation_error(gauge, centres, model)
