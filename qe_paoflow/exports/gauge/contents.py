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
    points: Integer  # [k], the index of each in the grid


@dataclass(frozen=True, eq=False)
class Contents:
    """All that Wannier90's and EPW's files need: the gauge V(k), which mixes bands into orbitals, and the overlaps.

    Arrays run over the grid points, and `listing` puts those in the files' order.
    """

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
        """Return the overlaps [neighbour, row, column] of the files' k-point number `k`, in Wannier90's order.

        `overlaps` [b, grid point, row, column] has those of all points, between bands or between orbitals.
        """
        return overlaps[self.neighbours.steps[k], self.listing.points[k]]


def list_grid(run: Run, by_symmetry: GridMap) -> Listing:
    """Return the k-points for Wannier90's and EPW's files, and which of pw.x's states belong to each.

    If pw.x computed the whole grid, they are its own points in its order. The states are then exactly those of its
    wavefunction files, which EPW reads again. Otherwise the grid is filled with the symmetry images in `by_symmetry`.
    """
    grid = by_symmetry.grid
    points_of_run = grid_index(run.bands.kpoints, grid)
    reached, first = np.unique(points_of_run, return_index=True)
    source = first[reached >= 0]  # the first of pw.x's k-points on each grid point. A negative index is off the grid
    if len(source) < grid.size:
        return Listing(mapping=by_symmetry, kpoints=grid.points, points=np.arange(grid.size))

    in_order = np.sort(source)
    grid_indices = points_of_run[in_order]
    # The k-points of pw.x's input may be rounded. Each is replaced by the exact grid point, plus the reciprocal lattice
    # vector that takes it to where pw.x had it.
    exact = grid.points[grid_indices]
    kpoints = exact + np.rint(run.bands.kpoints[in_order] - exact)
    operations = np.zeros(grid.size, int)  # symmetry operation 0 is the identity, so no state is rotated
    return Listing(mapping=GridMap(grid, source, operations), kpoints=kpoints, points=grid_indices)


def compute_contents(
    model: Model, listing: Listing, gauge: FrozenGauge, shells: Shells, sweep: Sweep, with_spin: bool
) -> Contents:
    """Return all that Wannier90's and EPW's files need, after reading the wavefunctions. Every MPI rank calls this.

    `gauge` has the matrices V(k) that mix bands into orbitals, `listing` the k-points, and `shells` the steps b to
    their neighbours. The result adds the overlaps ⟨u_k|u_k+b⟩, the orbitals' spreads, and if `with_spin` is set
    ⟨ψ|σ|ψ⟩.
    """
    mapping = listing.mapping
    elements = BandElements(sweep, gauge.bands)
    between_bands = band_overlaps(elements, mapping, shells, sweep.progress)
    between_orbitals, spreads, error = _measure_gauge(gauge, between_bands, shells, model)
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
    """Return `contents` with other matrices V(k) for the same bands, and with the overlaps and spreads of those."""
    between_orbitals, spreads, error = _measure_gauge(gauge, contents.band_overlaps, contents.shells, contents.model)
    return replace(contents, gauge=gauge, orbital_overlaps=between_orbitals, spreads=spreads, error=error)


def _measure_gauge(
    gauge: FrozenGauge, between_bands: Complex, shells: Shells, model: Model
) -> tuple[Complex, tuple[Spreads, ...], float | None]:
    """Return the overlaps V† M V between the orbitals of a gauge V(k), each spin's spreads, and the bands' error.

    `between_bands` is M = ⟨u_k|u_k+b⟩ as [spin, b, grid point, band, band], for the steps b of `shells`. The error is
    the rms error in eV of the bands of V† E V between the k-points, or None if it cannot be estimated.
    """
    ends = step_ends(gauge.mapping.grid, shells.steps)
    channels = zip(between_bands, gauge.matrices, strict=True)
    between_orbitals = np.array([orbital_overlaps(overlaps, matrices, ends) for overlaps, matrices in channels])
    spreads = tuple(centres_and_spreads(overlaps, shells, model.sites * BOHR) for overlaps in between_orbitals)
    centres = np.array([channel.centres for channel in spreads]) / BOHR
    return between_orbitals, spreads, interpolation_error(gauge, centres, model)
