"""What the responses that are integrals over the zone have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qe_paoflow.model.tight_binding import Model
from qe_paoflow.response.constants import BOLTZMANN
from qe_paoflow.response.operators import Operators
from qe_paoflow.response.options import ResponseOptions
from qe_paoflow.response.ranges import TAIL, chemical_potentials, filling_level
from qe_paoflow.response.result import KEYS, components_in_words
from qe_paoflow.response.states import EnergyScale
from qe_paoflow.response.zone.convergence import CHECK_GRID, Curves, Window
from qe_paoflow.response.zone.grids import grid_with_spacing, plane_spacing, sampled_axes, scaled_grid
from qe_paoflow.response.zone.histogram import SMOOTHING_REACH, Bins, smooth
from qe_paoflow.response.zone.integrator import Integrator
from qe_paoflow.response.zone.scout import Scout
from qe_paoflow.response.zone.symmetry import Shape, SymmetricGrid, magnetic_group
from qe_paoflow.support.arrays import Boolean, Real
from qe_paoflow.support.batches import eigvalsh
from qe_paoflow.support.errors import InputError, Notice
from qe_paoflow.support.units import BOHR

FIRST_SPACING = 0.09  # 1/Å between the points of the first grid. A layer or a chain starts three times finer
BINS_PER_KT = 16  # sums over the bins then equal those over the states to 4e-7
FAR_TAIL = 2 * TAIL  # kT: the bins reach so far from μ, where even (E - μ)² times the Fermi function's slope is 1e-8
MOST_BINS = 200000


@dataclass(frozen=True, eq=False)
class Rows:
    """The rows of a response: all its points at the first temperature and width, then at the next, and so on."""

    points: Real  # [row]: photon energies, chemical potentials or dopings
    temperatures: Real  # [row], K
    shown: Boolean  # [row], False for one that is computed only for the summary
    widths: Real | None = None  # [row], eV


@dataclass
class Summary:
    """What is said of a result."""

    remarks: list[str] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)  # the numbers of the remarks, with units in the keys
    doubts: list[Notice] = field(default_factory=list)


class ZoneIntegral:
    """A response that is a sum over k-points. It is what `zone.convergence` calls an Integral."""

    rows: Rows
    # The width of the smoothing, in energy steps of the grid. With 0.85 the ripple spoils copper's Seebeck coefficient.
    SMOOTHING = 1.2

    def __init__(self, model: Model, options: ResponseOptions) -> None:
        """Collect the model's symmetry, and its operators and Fermi level for each spin."""
        self.model = model
        self.options = options
        self.group = magnetic_group(model)
        self.channels = [Operators(model, spin) for spin in range(model.spin.channels)]
        self.scales = [EnergyScale.of(model, spin) for spin in range(model.spin.channels)]
        self.volume = model.structure.volume * BOHR**3  # Å³
        self.filling_level = filling_level(model)
        self.refines = options.grid is None  # a grid that the user has fixed is summed as it is, with no smoothing

    @cached_property
    def first_grid(self) -> Shape:
        """The coarsest grid that is summed."""
        spacing = FIRST_SPACING if sampled_axes(self.model).all() else FIRST_SPACING / 3
        usual = grid_with_spacing(self.model, spacing)
        if self.options.grid is None:
            return usual
        return min(usual, scaled_grid(tuple(map(int, self.options.grid)), CHECK_GRID), key=np.prod)

    @cached_property
    def scout(self) -> Scout:
        """The band energies on the coarsest grid. They tell where finer grids need points, and how much to smooth."""
        indices, equivalent_point = SymmetricGrid(self.first_grid, self.group).representatives()
        energies = np.empty((len(self.channels), len(indices), len(self.model.orbitals)))
        for spin, channel in enumerate(self.channels):
            for batch, matrices in channel.fourier_sum().on_grid(self.first_grid, indices):
                energies[spin, batch] = self.scales[spin].energies(eigvalsh(matrices[:, :, 0]))  # operator 0 is H
        return Scout(energies.swapaxes(1, 2)[:, :, equivalent_point], self.model.structure.cell * BOHR)

    def smoothing_widths(self, bins: Bins, shape: Shape, kt: float) -> Real:
        """Return the width [bin] in eV by which to smooth a histogram over energy from the k-grid `shape`.

        Smoothing hides the ripple that a finite grid leaves and that the temperature `kt`, in eV, does not already
        hide. On a grid that the user fixed, the widths are zero.
        """
        if not self.refines:
            return np.zeros(bins.count)
        return self.scout.smoothing_widths(bins, plane_spacing(self.model, shape), kt, self.SMOOTHING)

    def smoothed(self, histogram: Real, bins: Bins, shape: Shape, kt: float) -> Real:
        """Return a histogram [bin, ...] over energy without the ripple that the finite k-grid `shape` leaves in it.

        The higher `kt` is, in eV, the less smoothing is needed. A grid that the user fixed is not smoothed.
        """
        widths = self.smoothing_widths(bins, shape, kt)
        return smooth(histogram, widths / bins.step) if widths.any() else histogram

    def window(self, rows: Boolean | None, curves: Curves | None) -> Window:
        """Return the energy range, in eV from the Fermi level, of the states on which some rows depend.

        A row is one photon energy or chemical potential, at one temperature. `rows` marks those that have not yet
        converged, or is None for all. `curves` are the results so far, or None before the first grid. Here the range is
        unlimited, and a subclass may narrow it.
        """
        return -np.inf, np.inf

    def zone_share(self, shape: Shape, window: Window) -> float:
        """Return the share of a grid's k-points that must be summed. Here it is all, and a subclass may need fewer."""
        return 1.0

    def curves(self, integrator: Integrator, shape: Shape, window: Window) -> Curves:
        """Return the response's curves by name, summed on the k-grid `shape`. Only states in `window` need be right."""
        raise NotImplementedError

    def changes(self, fine: Curves, coarse: Curves) -> Curves:
        """Return the relative change [row] from one grid to the other, for each curve that must converge."""
        raise NotImplementedError

    def summarise(self, curves: Curves) -> Summary:
        """Return the settings and the main figures of the final curves."""
        raise NotImplementedError


class PotentialIntegral(ZoneIntegral):
    """A response as a function of the chemical potential μ, at one temperature or several."""

    def __init__(self, model: Model, options: ResponseOptions, temperatures: Sequence[float]) -> None:
        """Choose the chemical potentials, and make a row for each of them at each temperature, in K."""
        super().__init__(model, options)
        self.temperatures = np.array(temperatures)  # K
        self.kts = BOLTZMANN * self.temperatures  # eV
        self.potentials, shown = self._choose_potentials()
        self.rows = self.rows_at(self.potentials, shown)

    def _choose_potentials(self) -> tuple[Real, Boolean]:
        """Return the rising chemical potentials, and which of them go in the table.

        The summary is for the very middle of the gap, so that point is added if the table's steps miss it.
        """
        potentials = chemical_potentials(self.model, self.options, self.kts.max())
        shown = np.ones(len(potentials), bool)
        is_missed = np.abs(potentials - self.filling_level).min() > 1e-9
        if is_missed and potentials[0] < self.filling_level < potentials[-1]:
            place = np.searchsorted(potentials, self.filling_level)
            return np.insert(potentials, place, self.filling_level), np.insert(shown, place, False)
        return potentials, shown

    def rows_at(self, points: Real, shown: Boolean) -> Rows:
        """Return the rows of the result: the `points` (values of μ, or dopings), repeated for each temperature.

        `shown` [point] is False for one that is computed only for the summary.
        """
        count = len(self.temperatures)
        return Rows(np.tile(points, count), np.repeat(self.temperatures, len(points)), np.tile(shown, count))

    def make_bins(self, low: float, high: float, step: float) -> Bins:
        """Return bins from `low` to `high` eV, unless a low temperature makes them too many."""
        if (high - low) / step > MOST_BINS:
            lowest = self.temperatures[self.temperatures > 0].min(initial=np.inf)
            raise InputError("temperature", f"{lowest:g} K is too low for this range", "Raise it, or narrow the range")
        return Bins.covering(low, high, step)

    def values_at_fermi_level(self, curves: Curves, names: Sequence[str]) -> Summary:
        """Return the named curves at the Fermi level or in the middle of the gap, for each temperature."""
        summary = Summary()
        # The filling level is the middle of the gap, or 0 for a metal.
        place = "In the middle of the gap" if self.filling_level else "At the Fermi level"
        for row in np.flatnonzero(np.abs(self.rows.points - self.filling_level) <= 1e-9).tolist():
            temperature = self.rows.temperatures[row]
            where = f"{place}, at {temperature:g} K" if len(self.temperatures) > 1 else place
            summary.remarks += [f"{where}, {name}: {components_in_words(curves[name], row)}." for name in names]
            values = {KEYS[name]: curves[name][row] for name in names}
            entry = {"mu_eV": self.filling_level, "temperature_K": temperature} | values
            summary.figures.setdefault("values", []).append(entry)
        return summary


class SurfaceIntegral(PotentialIntegral):
    """A response of the states within a few kT of μ: an integral over the Fermi surface, at 300 K by default."""

    SMOOTHING_ROOM = 1.0  # eV of further bins at each end, from which the smoothing draws

    def __init__(self, model: Model, options: ResponseOptions) -> None:
        """Take the temperatures, and refuse 0 K."""
        if 0 in options.temperatures:
            cause = "at 0 K the Fermi surface has no thickness, and there is no Seebeck coefficient"
            raise InputError("temperature", cause, "Give a positive one")
        super().__init__(model, options, options.temperatures or (300.0,))

    @cached_property
    def bins(self) -> Bins:
        """The energies of the histograms."""
        low, high = self.reach_of(self.potentials, FAR_TAIL * self.kts.max())
        room = self.SMOOTHING_ROOM if self.refines else 0.0
        return self.make_bins(low - room, high + room, self.kts.min() / BINS_PER_KT)

    def reach_of(self, potentials: Real, tails: Real | float) -> Window:
        """Return the energy range of the states that matter at these chemical potentials, in eV from the Fermi level.

        It reaches from each μ to the nearest band, however far away that is, and `tails` eV further. It also includes
        the filling level (the middle of the gap, or a metal's Fermi level), from which carriers are counted.
        """
        reach = self.scout.distance_to_bands(potentials) + tails
        return min((potentials - reach).min(), self.filling_level), max((potentials + reach).max(), self.filling_level)

    def window(self, rows: Boolean | None, curves: Curves | None) -> Window:
        """Return the energy range, in eV from the Fermi level, of the states on which some rows depend.

        A row is one photon energy or chemical potential, at one temperature. `rows` marks those that have not yet
        converged, or is None for all. `curves` are the results so far, or None before the first grid.
        """
        if rows is None:
            return self.reach_of(self.potentials, TAIL * self.kts.max())
        return self.reach_of(self.rows.points[rows], TAIL * BOLTZMANN * self.rows.temperatures[rows])

    def cells(self, shape: Shape, window: Window) -> Boolean | None:
        """Return which boxes [n1, n2, n3] of the zone must be summed on the k-grid `shape`, or None for all of it.

        They are the boxes of the coarsest grid that may have a state in the energy `window`, or so near it that
        smoothing brings weight in. A grid that the user fixed is summed whole.
        """
        if not self.refines:
            return None
        energies = self.bins.energies
        inside = (energies >= window[0]) & (energies <= window[1])
        reach = SMOOTHING_REACH * self.smoothing_widths(self.bins, shape, self.kts.min())[inside]
        low = (energies[inside] - reach).min(initial=window[0])
        high = (energies[inside] + reach).max(initial=window[1])
        return self.scout.cells_with_states(low, high)

    def zone_share(self, shape: Shape, window: Window) -> float:
        """Return the share of the zone that has states in the window."""
        cells = self.cells(shape, window)
        return 1.0 if cells is None else float(cells.mean())
