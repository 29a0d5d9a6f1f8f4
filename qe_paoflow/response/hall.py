"""The intrinsic Hall conductivities of charge, spin and orbital angular momentum, and the anomalous Nernst effect.

Each is a sum over the filled states of a curvature Ω_n: Berry's for charge, and for the current of an operator S

    Ω_n,abc = -2 Im Σ_m ⟨n|½{S_c, v_a}|m⟩ ⟨m|v_b|n⟩ / (E_m - E_n)²,

after Guo, Murakami, Chen and Nagaosa, Phys. Rev. Lett. 100, 096401 (2008).

Two bands that nearly touch make a sharp peak of curvature. If such places fill little of the zone, the terms of close
pairs are split off by a smooth function of E_m - E_n, and summed on a much finer grid in those places alone.

Now and then a point falls almost on a crossing, and its term alone would outweigh thousands. Such pairs are filled or
empty together at nearly every μ, so their true share is tiny. While it refines, the sum leaves them out, with a
threshold that shrinks with the grid's spacing. A fixed grid is summed as it is.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from qe_paoflow.integration.occupations import fermi_function
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.response.constants import ANGSTROMS_PER_CM, BOLTZMANN, CONDUCTANCE
from qe_paoflow.response.integral import BINS_PER_KT, FAR_TAIL, PotentialIntegral, Summary
from qe_paoflow.response.operators import Operators
from qe_paoflow.response.options import ResponseOptions
from qe_paoflow.response.states import DEGENERATE, States, imaginary_products, real_products
from qe_paoflow.response.thermal import entropy
from qe_paoflow.response.zone.convergence import Curves, Window, mean_change
from qe_paoflow.response.zone.fourier import FourierSum
from qe_paoflow.response.zone.grids import plane_spacing, scaled_grid
from qe_paoflow.response.zone.histogram import Bins, Levels
from qe_paoflow.response.zone.integrator import Integrand, Integrator, Tally, Terms
from qe_paoflow.response.zone.symmetry import Shape, TensorKind
from qe_paoflow.support.arrays import Boolean, Complex, Real
from qe_paoflow.support.errors import Notice

LARGEST_BIN = 1e-3  # eV
SMOOTHING_ROOM = 0.4  # eV of further bins at each end, from which the smoothing draws
CLOSE_STEPS = 2.0  # a pair of bands is close if it is split by less than this many energy steps of the grid
UNRESOLVED_STEPS = 0.1  # pairs that are closer than this many steps are left out: see above
CLOSE_REACH = 1.8  # beyond this many times that splitting, the close part of a term is below 3e-5
LEAST_REFINEMENT, MOST_REFINEMENT = 2.0, 30.0  # of the close pairs' grid, along an axis
SMALL_CONDUCTIVITY = 0.05  # S/cm: curves that are smaller on average are taken to be zero
SMALL_NERNST = 1e-4  # A/(m K)

# The places of the operators in the Fourier sum, after H.
SLOPES_AND_POSITION = slice(1, 7)
CURL_OR_CARRIED = slice(7, 10)  # ∇ × r for charge, and otherwise the operator S that the current carries


@dataclass(frozen=True, eq=False)
class _Part:
    """A k-grid, and the pairs of bands whose terms of the curvature are summed on it.

    Pairs that nearly touch make sharp peaks, and so may get a finer grid of their own.
    """

    shape: Shape
    # The pairs of bands that are split by more than `least` and less than `most` eV belong to it, with soft edges.
    least: float = 0.0
    most: float = np.inf
    cells: Boolean | None = None  # of the zone, outside of which it has no terms

    def pair_shares(self, differences: Real) -> Real | float:
        """Return the share, from 0 to 1, of each band pair's term that is summed on this grid, given E_m - E_n in eV.

        It is a smooth window from `least` to `most`: exp(-(ΔE/most)⁴) - exp(-(ΔE/least)⁴). The exponents are capped at
        100 against underflow.
        """
        if not self.least:
            return 1.0
        squares = differences**2
        below_least = np.exp(-np.minimum((squares / self.least**2) ** 2, 100))
        if np.isinf(self.most):
            return 1 - below_least
        return np.exp(-np.minimum((squares / self.most**2) ** 2, 100)) - below_least


class Hall(PotentialIntegral):
    """A Hall conductivity against the chemical potential: "ahc", "shc" or "ohc"."""

    SMOOTHING = 0.5  # a wider one flattens the narrow peaks of iron's curve by more than it lowers their noise

    def __init__(self, model: Model, options: ResponseOptions, quantity: str) -> None:
        """Choose the bins of the histogram: over all μ, with margins for the Fermi function and the smoothing."""
        super().__init__(model, options, options.temperatures or (0.0,))
        self.quantity = quantity
        warm = self.kts[self.kts > 0]
        reach = FAR_TAIL * self.kts.max() + (SMOOTHING_ROOM if self.refines else LARGEST_BIN)
        step = min(LARGEST_BIN, warm.min(initial=np.inf) / BINS_PER_KT)
        self.bins: Bins = self.make_bins(self.potentials[0] - reach, self.potentials[-1] + reach, step)

    @cached_property
    def operators(self) -> list[FourierSum]:
        """For each spin channel: H, ∂H/∂k, r, and then ∇ × r or the operator S."""
        last = {"ahc": Operators.position_curl, "shc": Operators.pauli_matrices, "ohc": Operators.angular_momentum}
        return [channel.fourier_sum(1, channel.position() + last[self.quantity](channel)) for channel in self.channels]

    @cached_property
    def tallies(self) -> dict[str, Tally]:
        """The histograms over energy into which the curvature is summed.

        "binned" has evenly spaced bins. "sharp" is for 0 K on a grid that the user fixed: its bins end exactly at the
        chemical potentials, so that the Fermi step is not blurred.
        """
        is_charge = self.quantity == "ahc"
        kind = TensorKind(1, axial=True, time_odd=True) if is_charge else TensorKind(3, axial=True)
        tallies = {}
        if self.refines or self.kts.any():
            tallies["binned"] = Tally(self.bins, kind)
        if not self.refines and not self.kts.all():
            tallies["sharp"] = Tally(Levels(self.potentials), kind)
        return tallies

    def _terms(self, part: _Part, spin: int, matrices: Complex) -> dict[str, Terms]:
        """Return the energy and the curvature of each state that may be filled, at some k-points.

        `matrices` [k, row, operator, column] has the operators of one spin, and `part` says which pairs of bands count
        on this grid. States below the histogram's range all count in its lowest bin.
        """
        low, high = self.bins.span
        if self.quantity == "ahc":
            states = States(matrices, self.scales[spin], -np.inf, high)
            bands = states.bands
            # The term ∇ × r belongs to no pair of bands, so only the grid that covers the whole zone sums it.
            curvature = berry_curvature(states, part.pair_shares(states.differences), with_curl=part.cells is None)
        else:
            states = States(matrices, self.scales[spin], -np.inf, np.inf)  # a product of operators needs all bands
            bands = slice(np.count_nonzero(states.energies.min(axis=0) <= high))
            curvature = _current_curvature(states, bands, part.pair_shares(states.differences[:, bands]))
        return dict.fromkeys(self.tallies, Terms(np.maximum(states.all_energies[:, bands], low), curvature))

    def _parts(self, shape: Shape) -> list[_Part]:
        """Return the k-grids on which to sum the curvature, each with the pairs of bands that it is for.

        Usually that is the grid `shape` alone. If bands nearly touch in only a small part of the zone, those pairs get
        a second, finer grid there, with about as many points as the first. Unless the user fixed the grid, pairs that
        are too close for any of the grids to resolve are left out.
        """
        if not self.refines:
            return [_Part(shape)]
        energy_step = self._energy_step(shape)
        single_grid = _Part(shape, least=UNRESOLVED_STEPS * energy_step)
        close_splitting = CLOSE_STEPS * energy_step
        cells = self.scout.cells_with_close_bands(*self.bins.span, CLOSE_REACH * close_splitting)
        if not close_splitting or not cells.any():
            return [single_grid]
        refinement = min(cells.mean() ** (-1 / sum(count > 1 for count in shape)), MOST_REFINEMENT)
        if refinement < LEAST_REFINEMENT:
            return [single_grid]
        finer = scaled_grid(shape, refinement)
        return [
            _Part(shape, least=close_splitting),
            _Part(finer, UNRESOLVED_STEPS * self._energy_step(finer), close_splitting, cells),
        ]

    def _energy_step(self, shape: Shape) -> float:
        """Return how far the bands in the range typically move from one plane of the grid to the next, in eV."""
        return plane_spacing(self.model, shape) * float(self.scout.typical_slopes(self.bins.energies).max())

    def zone_share(self, shape: Shape, window: Window) -> float:
        """Return the number of k-points that are summed, with the finer grid for close bands, over that of `shape`."""
        parts = self._parts(shape)
        points = sum(np.prod(part.shape) * (1 if part.cells is None else part.cells.mean()) for part in parts)
        return float(points / np.prod(shape))

    def curves(self, integrator: Integrator, shape: Shape, window: Window) -> Curves:
        """Return the Hall conductivity on the k-grid `shape`, with a row for each temperature and chemical potential.

        The extra curve "energy step" is how far the bands move between the finest grid's points, in eV. The summary
        compares it with the gap.
        """
        parts = self._parts(shape)
        histograms: dict[str, Real] = {}
        for part in parts:
            integrand = Integrand(self.operators, self.tallies, partial(self._terms, part))
            for name, histogram in integrator.integrate(integrand, part.shape, part.cells).items():
                histograms[name] = histograms.get(name, 0) + self._smoothed_steps(histogram, part.shape)
        energy_steps = np.full(len(self.rows.points), self._energy_step(parts[-1].shape) if self.refines else 0.0)
        return self._conductivities(histograms) | {"energy step": energy_steps}

    def _smoothed_steps(self, histogram: Real, shape: Shape) -> Real:
        """Return a histogram [bin, ...] of the curvature without the ripple that the finite k-grid `shape` leaves.

        What is smoothed is its running sum, which is the conductivity against μ. A grid that the user fixed is not
        smoothed.
        """
        if not self.refines:
            return histogram
        below = self.smoothed(np.cumsum(histogram, axis=0), self.bins, shape, self.kts.min())
        return np.diff(below, axis=0, prepend=np.zeros_like(below[:1]))

    def _conductivities(self, histograms: dict[str, Real]) -> Curves:
        """Return the Hall conductivity, and for charge above 0 K the Nernst conductivity."""
        unit = CONDUCTANCE * ANGSTROMS_PER_CM / self.volume  # from Å² to S/cm
        filled = np.concatenate([self._sum_over_filled(histograms, kt) for kt in self.kts])
        if self.quantity == "shc":
            return {"SHC": unit * filled / 2}  # the spin is ħσ/2
        if self.quantity == "ohc":
            return {"OHC": unit * filled}
        # σ_ab = -(e²/ħ) ε_abc Σ f Ω_c / V
        curves = {"AHC": -unit * _antisymmetric_tensor(filled)}
        if self.kts.any():
            # α = -(1/eT) ∫ (-∂f/∂E) (E - μ) σ(E) dE, which by parts is -(k/e) times the sum with the entropy for f.
            # Xiao, Yao, Fang and Niu, Phys. Rev. Lett. 97, 026603 (2006). The factor 100 makes S/cm into S/m.
            heat = np.concatenate([self._sum_with_entropy(histograms["binned"], kt) for kt in self.kts])
            curves["Nernst"] = 100 * BOLTZMANN * unit * _antisymmetric_tensor(heat)
        return curves

    def _sum_over_filled(self, histograms: dict[str, Real], kt: float) -> Real:
        """Return Σ f Ω [potential, ...] for each chemical potential, with the Fermi function f at `kt` eV.

        `histograms` has the curvature Ω by energy: "binned" in even bins, or for 0 K "sharp", between the potentials.
        """
        if not kt and "sharp" in histograms:
            return np.cumsum(histograms["sharp"], axis=0)
        sums = []
        for potential in self.potentials:
            energies = self.bins.energies - potential
            occupations = fermi_function(energies / kt) if kt else np.clip(0.5 - energies / self.bins.step, 0, 1)
            sums.append(np.tensordot(occupations, histograms["binned"], 1))
        return np.array(sums)

    def _sum_with_entropy(self, histogram: Real, kt: float) -> Real:
        """Return Σ s Ω [potential, 3] at one temperature, with the entropy s of each state."""
        if not kt:
            return np.zeros((len(self.potentials), 3))
        return np.array([entropy(self.bins.energies - potential, kt) @ histogram for potential in self.potentials])

    def changes(self, fine: Curves, coarse: Curves) -> Curves:
        """Return the relative change [row] of each conductivity from the coarse k-grid to the fine one.

        All rows of one temperature get the same number: the change of the whole curve over μ, or that of the value at
        the Fermi level if it is larger.
        """
        changes = {name: np.zeros(len(self.rows.points)) for name in fine if name != "energy step"}
        at_fermi_level = np.abs(self.potentials - self.filling_level) <= 1e-9
        for block in np.arange(len(self.rows.points)).reshape(len(self.temperatures), -1):
            for name, change in changes.items():
                floor = SMALL_NERNST if name == "Nernst" else SMALL_CONDUCTIVITY
                change[block] = mean_change(fine[name][block], coarse[name][block], floor)
                for row in block[at_fermi_level]:
                    # The curve may pass through zero there, so a small value is judged beside the curve's mean size.
                    size = max(np.abs(fine[name][block]).sum() / len(block), floor)
                    at_this_row = mean_change(fine[name][[row]], coarse[name][[row]], size)
                    change[block] = np.maximum(change[block], at_this_row)
        return changes

    def summarise(self, curves: Curves) -> Summary:
        """Return the settings and the values at the Fermi level, with a warning if the grid cannot see the gap."""
        summary = self.values_at_fermi_level(curves, [name for name in curves if name != "energy step"])
        temperatures = " and ".join(f"{temperature:g}" for temperature in self.temperatures)
        approximation = ", in the atom-centred approximation" if self.quantity == "ohc" else ""
        summary.remarks.insert(0, f"Intrinsic, at {temperatures} K{approximation}.")
        gap = self._direct_gap_at_edges()
        if DEGENERATE < gap < curves["energy step"][0]:
            cause = f"The direct gap of {1e3 * gap:.2g} meV is too small for the grid, so the values in it are wrong"
            summary.doubts.append(Notice(cause, "For the quantised value, use `qe-paoflow topology`"))
        return summary

    def _direct_gap_at_edges(self) -> float:
        """Return the smaller of the direct gaps in eV at the k-points of the two band edges.

        It is infinite for a metal, and if the edges have different spins.
        """
        edges = self.model.edges
        if edges.valence is None or edges.conduction is None or edges.valence.spin != edges.conduction.spin:
            return np.inf
        energies = self.model.eigenvalues([edges.valence.k, edges.conduction.k])[edges.valence.spin]
        return float((energies[:, edges.conduction.band] - energies[:, edges.valence.band]).min())


def berry_curvature(states: States, shares: Real | float = 1.0, with_curl: bool = True) -> Real:
    """Return Ω = ∇ × i⟨u|∇u⟩ as [k, n, 3] in Å², from states with the operators H, ∂H/∂k, r and ∇ × r.

    Ω_n,c = ⟨n|∇ × r|n⟩_c - 2 Im Σ_m (A_nm,a A_mn,b - r_nm,a r_mn,b) for cyclic a, b, c. This is Eq. (27) of Wang,
    Yates, Souza and Vanderbilt (2006), regrouped. The term of each pair is multiplied by `shares` [k, n, m].
    A is the Berry connection. Without `with_curl`, the first term is left out.
    """
    elements = states.elements(SLOPES_AND_POSITION)
    position = elements[:, :, 3:]
    connection = states.connection(elements[:, :, :3], position)
    factors = 1j * (shares[:, :, None, :] if isinstance(shares, np.ndarray) else shares)
    # Im(x y*) = Re(x (i y)*)
    pairs = real_products(connection, factors * connection) - real_products(position, factors * position)
    curvature = -2 * pairs[:, :, [1, 2, 0], [2, 0, 1]]  # yz, zx and xy give Ω_x, Ω_y and Ω_z
    return curvature + states.means(CURL_OR_CARRIED) if with_curl else curvature


def _current_curvature(states: States, bands: slice, shares: Real | float) -> Real:
    """Return the spin or orbital Berry curvature [k, n, current a, field b, component c] in Å², for some `bands`.

        Ω_n,abc = -2 Im Σ_m ⟨n|½{S_c, v_a}|m⟩ ⟨m|v_b|n⟩ / (E_m - E_n)²

    S is the operator that the current carries, σ or L. `states` has all bands, with the operators H, ∂H/∂k, r and S.
    The term of each pair is multiplied by `shares` [k, n, m].
    """
    elements = states.elements(slice(SLOPES_AND_POSITION.start, CURL_OR_CARRIED.stop))
    slopes = elements[:, :, :3]  # ∂H/∂k
    position = elements[:, :, 3:6]
    velocity = states.velocities(slopes, states.connection(slopes, position))
    carried = np.ascontiguousarray(elements[:, :, 6:])  # S
    points, size = states.energies.shape
    count = velocity[:, bands].shape[1]

    # The two halves of the current ½ (v_a S_c + S_c v_a), each with its two axes as one.
    velocity_first = velocity[:, bands].reshape(points, 3 * count, size) @ carried.reshape(points, size, 3 * size)
    carried_first = carried[:, bands].reshape(points, 3 * count, size) @ velocity.reshape(points, size, 3 * size)
    field = velocity[:, bands] * (shares * states.inverse_differences[:, bands] ** 2)[:, :, None, :]
    in_order_acb = imaginary_products(velocity_first.reshape(points, count, 9, size), field)
    in_order_cab = imaginary_products(carried_first.reshape(points, count, 9, size), field)
    shape = (points, count, 3, 3, 3)
    return -(in_order_acb.reshape(shape).swapaxes(3, 4) + np.moveaxis(in_order_cab.reshape(shape), 2, 4))


def _antisymmetric_tensor(vectors: Real) -> Real:
    """Return ε_abc v_c [n, 3, 3] for the vectors [n, 3]."""
    return np.cross(vectors[:, None], np.eye(3)) + 0.0
