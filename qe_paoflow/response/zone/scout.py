"""A first look at the bands on a coarse grid. It tells the fine grids where to go, and how much to smooth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qe_paoflow.response.zone.histogram import SMOOTHING_REACH, Bins
from qe_paoflow.support.arrays import Boolean, Real

# Between its corners a band may pass their values by this share of its second differences. A cone needs about a half.
OVERSHOOT = 0.6
SPEED_RANGE = 0.3  # eV, over which the speeds of the states are averaged
THERMAL_STEP = 1.5  # kT: the Fermi function itself damps the ripple of smaller energy steps to 5e-5


@dataclass(frozen=True, eq=False)
class Scout:
    """The bands on a coarse grid through Γ. A cell is the space between eight neighbouring points."""

    energies: Real  # [spin, band, n1, n2, n3], eV from the Fermi level
    cell: Real  # [3, 3], the lattice vectors as rows, in Å

    @cached_property
    def band_ranges(self) -> tuple[Real, Real]:
        """The bottom and the top of each band of both spins. The true ones lie a little further apart."""
        return self.energies.min(axis=(2, 3, 4)).ravel(), self.energies.max(axis=(2, 3, 4)).ravel()

    def distance_to_bands(self, energies: Real) -> Real:
        """Return how far each of the energies [n] lies from the nearest band: 0 inside of one."""
        bottoms, tops = self.band_ranges
        outside = np.maximum(bottoms - energies[:, None], energies[:, None] - tops)
        return outside.min(axis=1).clip(0)

    def distance_to_gaps(self, energies: Real) -> Real:
        """Return how far each of the energies [n] lies from the nearest energy at which there is no state."""
        stretches: list[list[float]] = []  # of energy, each covered by overlapping bands
        for bottom, top in sorted(zip(*self.band_ranges, strict=True)):
            if stretches and bottom < stretches[-1][1] - 1e-3:
                stretches[-1][1] = max(stretches[-1][1], top)
            else:
                stretches.append([bottom, top])
        distance = np.zeros(len(energies))
        for bottom, top in stretches:
            distance = np.maximum(distance, np.minimum(energies - bottom, top - energies))
        return distance

    def cells_with_states(self, low: float, high: float) -> Boolean:
        """Return which cells [n1, n2, n3] of the zone may have a state between `low` and `high`, in eV.

        A cell is the box between eight neighbouring points of the coarse grid. Energies are from the Fermi level.
        """
        lowest, highest = self._band_bounds
        return np.asarray(((lowest <= high) & (highest >= low)).any(axis=(0, 1)))

    def cells_with_close_bands(self, low: float, high: float, closest: float) -> Boolean:
        """Return the cells in which two bands between the two energies may come within `closest` eV of each other.

        A cell is the box between eight neighbouring points of the coarse grid, and the result is [n1, n2, n3].
        Bands that are degenerate everywhere, such as Kramers pairs, count as one.
        """
        lowest, highest = self._band_bounds
        splittings = np.diff(self.energies, axis=1)
        distinct = splittings.max(axis=(2, 3, 4), keepdims=True) > 1e-3
        least_splittings, _ = _cell_bounds(splittings)
        close = distinct & (least_splittings < closest)
        in_range = (lowest[:, :-1] <= high) & (highest[:, 1:] >= low)
        return np.asarray((close & in_range).any(axis=(0, 1)))

    def typical_slopes(self, energies: Real) -> Real:
        """Return |∂E/∂k| in eV Å of the faster states near each of the energies [n]."""
        gradient = np.zeros((*self.energies.shape, 3))
        for axis, count in enumerate(self.energies.shape[2:]):
            # ∂E/∂k = Σ_i (∂E/∂k_i) a_i / 2π for the crystal coordinates k_i, here by central differences
            difference = np.roll(self.energies, -1, axis + 2) - np.roll(self.energies, 1, axis + 2)
            gradient += (difference * count / 2)[..., None] * self.cell[axis] / (2 * np.pi)
        squares = np.sum(gradient**2, axis=-1).ravel()

        # Σ v⁴ / Σ v² is the mean of v² with the weight v², as the states count in a conductivity. Both sums are
        # histograms over energy, smoothed by a Gaussian of width SPEED_RANGE, which is 5 bins, out to 3 widths.
        bin_edges = np.arange(energies.min() - 3 * SPEED_RANGE, energies.max() + 3.2 * SPEED_RANGE, SPEED_RANGE / 5)
        gaussian = np.exp(-((np.arange(-15, 16) / 5) ** 2))
        sum_of_v4 = np.convolve(np.histogram(self.energies.ravel(), bin_edges, weights=squares**2)[0], gaussian, "same")
        sum_of_v2 = np.convolve(np.histogram(self.energies.ravel(), bin_edges, weights=squares)[0], gaussian, "same")
        slopes = np.sqrt(sum_of_v4 / np.maximum(sum_of_v2, 1e-30))
        return np.interp(energies, (bin_edges[1:] + bin_edges[:-1]) / 2, slopes)

    def smoothing_widths(self, bins: Bins, spacing: float, kt: float, strength: float) -> Real:
        """Return the width [bin] in eV that hides the ripple of a grid whose planes are `spacing` 1/Å apart.

        A finite k-grid leaves a ripple in a histogram over energy, whose period is the bands' step in energy from
        plane to plane. The width is `strength` times that step, and vanishes once the grid resolves `kt`, in eV.
        It never reaches into a gap, where the carriers are exponentially few, nor beyond the bins.
        """
        energies = bins.energies
        steps = spacing * self.typical_slopes(energies)  # eV, from one plane of points to the next
        widths = strength * np.sqrt(np.maximum(steps**2 - (THERMAL_STEP * kt) ** 2, 0))
        to_ends = np.minimum(energies - bins.span[0], bins.span[1] - energies).clip(0)
        largest_reach = np.minimum(self.distance_to_gaps(energies), to_ends)
        return np.minimum(widths, largest_reach / SMOOTHING_REACH)

    @cached_property
    def _band_bounds(self) -> tuple[Real, Real]:
        """The lowest and the highest energy [spin, band, n1, n2, n3] that each band may have in each cell."""
        return _cell_bounds(self.energies)


def _cell_bounds(values: Real) -> tuple[Real, Real]:
    """Return the lowest and the highest value that a periodic function may have in each box of a grid.

    `values` [..., n1, n2, n3] are those at the grid's points, which are the boxes' corners. Between them the function
    may go further, by OVERSHOOT times its second differences.
    """
    axes = (-3, -2, -1)
    bend = sum(np.abs(np.roll(values, 1, axis) - 2 * values + np.roll(values, -1, axis)) for axis in axes)
    lowest = values - OVERSHOOT * bend
    highest = values + OVERSHOOT * bend
    for axis in axes:
        lowest = np.minimum(lowest, np.roll(lowest, -1, axis))
        highest = np.maximum(highest, np.roll(highest, -1, axis))
    return lowest, highest
