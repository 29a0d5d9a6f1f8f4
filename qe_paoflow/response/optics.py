"""The optical conductivity of independent particles, and the optical constants that follow from it.

A transition from the state n up to m has the energy Δ, the difference F = f_n - f_m of the occupations, and the
product Q_ab = A_nm,a A_mn,b of Berry connections. Kubo's formula, with ω in eV, is

    σ(ω) = (e²/ħV) Σ i F Δ [Q* G*(Δ + ω) - Q G(Δ - ω)],

where G(x) stands for 1/(x - i0). Its imaginary part is π times a Gaussian of width w. Its real part is that Gaussian's
Kramers-Kronig partner, (2/w) D(x/w) with Dawson's function D, so that Re ε and Im ε have the same lines.
"""

from functools import cached_property
from itertools import product

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.integration.occupations import fermi_function
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.response.constants import ANGSTROMS_PER_CM, BOLTZMANN, CONDUCTANCE, EPSILON_0, HBAR, HBAR_C
from qe_paoflow.response.integral import BINS_PER_KT, FAR_TAIL, Rows, Summary, ZoneIntegral
from qe_paoflow.response.options import ResponseOptions
from qe_paoflow.response.ranges import gap_edges, held_range, multiples_between
from qe_paoflow.response.result import components_in_words
from qe_paoflow.response.states import DEGENERATE, States
from qe_paoflow.response.thermal import fermi_slope
from qe_paoflow.response.zone.convergence import Curves, Window, mean_change
from qe_paoflow.response.zone.grids import periodic_directions
from qe_paoflow.response.zone.histogram import Bins, convolve
from qe_paoflow.response.zone.integrator import Integrand, Integrator, Tally, Terms
from qe_paoflow.response.zone.symmetry import Shape, TensorKind
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.errors import InputError

BINS_PER_WIDTH = 40  # sums over the bins then equal those over the transitions to 1e-7
MOST_BINS = 400000  # narrower lines get fewer bins to their width, down to LEAST_BINS_PER_WIDTH
LEAST_BINS_PER_WIDTH = 4
DRUDE_KT = 0.05  # eV: the plasma frequency is averaged over a Fermi surface that is at least this thick
TRANSPARENT = 0.05  # Re σ that is smaller than this share of |σ| need not converge on its own scale
SLOPES_AND_POSITION = slice(1, 7)  # among the operators H, ∂H/∂k (three components) and r (three)


class Optics(ZoneIntegral):
    """The dielectric function against photon energy, for each temperature and width."""

    def __init__(self, model: Model, options: ResponseOptions) -> None:
        """Choose the photon energies, and make a row for each of them at each temperature and width."""
        super().__init__(model, options)
        self.temperatures = options.temperatures or (0.0,)
        self.valence, self.conduction = gap_edges(model)
        self.is_metal = self.valence == self.conduction
        # Every transition up to this photon energy joins two states within the range where the model is right.
        lowest, highest = held_range(model)
        self.limit = min(highest - self.valence, self.conduction - lowest) - 2 * max(options.widths)
        self.photons = self._choose_photon_energies()

        self.settings = list(product(self.temperatures, options.widths))
        temperatures, widths = np.repeat(self.settings, len(self.photons), axis=0).T
        self.rows = Rows(np.tile(self.photons, len(self.settings)), temperatures, np.ones(len(widths), bool), widths)

    def _choose_photon_energies(self) -> Real:
        """Return the photon energies in eV, from emin to emax, but not beyond the highest that the model gives."""
        options = self.options
        first = max(options.emin or 0, options.step)
        last = self.limit if options.emax is None else min(options.emax, self.limit)
        photons = multiples_between(first, last, options.step)
        if len(photons):
            return photons
        if last < self.limit:
            raise InputError("emax", f"{last:g} eV leaves fewer than two photon energies", "Raise it, or lower `step`")
        cause = f"the model gives photons only up to {max(self.limit, 0):.2f} eV, which leaves no range to compute"
        raise assess(self.model, "optics", photon_energy=options.emax or options.emin).refusal("response", cause)

    @cached_property
    def transition_bins(self) -> Bins:
        """The bins of the histogram over transition energies, in eV.

        They cover all the model's transitions, since Re ε depends on every one. The bands' range is known only from a
        coarse grid, so 10% and 1 eV are added to it.
        """
        largest = max(1.1 * np.ptp(self.scout.energies) + 1, self.photons[-1])
        narrowest = min(self.options.widths)
        step = max(narrowest / BINS_PER_WIDTH, largest / MOST_BINS)
        if step > narrowest / LEAST_BINS_PER_WIDTH:
            cure = f"Give at least {1.1 * LEAST_BINS_PER_WIDTH * step:.1g} eV"
            raise InputError("width", f"{narrowest:g} eV is too narrow for transitions up to {largest:.0f} eV", cure)
        return Bins.covering(0, largest, step)

    def drude_kt(self, temperature: float) -> float:
        """Return the kT in eV at which free carriers are counted. An insulator has only those of its temperature."""
        return max(BOLTZMANN * temperature, DRUDE_KT if self.is_metal else 0.0)

    @cached_property
    def carrier_bins(self) -> Bins | None:
        """The bins, in eV from the Fermi level, for the free carriers of the Drude term. None if there are none."""
        # Across a gap of more than 2 FAR_TAIL kT, heat makes no carriers worth counting.
        kts = [self.drude_kt(temperature) for temperature in self.temperatures]
        kts = [kt for kt in kts if 2 * FAR_TAIL * kt > self.conduction - self.valence]
        if not kts:
            return None
        reach = FAR_TAIL * max(kts)
        return Bins.covering(self.valence - reach, self.conduction + reach, max(min(kts) / BINS_PER_KT, 1e-4))

    @cached_property
    def integrand(self) -> Integrand:
        """What is summed over k: the transitions at each temperature, and the free carriers.

        A transition adds F Δ Q to a histogram over its energy Δ, where F is the difference of the two occupations and
        Q_ab = A_nm,a A_mn,b the product of Berry connections. Im Q is summed only if the magnetic symmetry allows it. A
        carrier adds v v to a histogram over its own energy.
        """
        tallies = {}
        for temperature in self.temperatures:
            tallies[f"Re Q {temperature}"] = Tally(self.transition_bins, TensorKind(2))
            if self.group.invariant_tensors(TensorKind(2, time_odd=True)).size:
                tallies[f"Im Q {temperature}"] = Tally(self.transition_bins, TensorKind(2, time_odd=True))
        if self.carrier_bins is not None:
            tallies["carriers"] = Tally(self.carrier_bins, TensorKind(2))
        operators = [channel.fourier_sum(1, channel.position()) for channel in self.channels]
        return Integrand(operators, tallies, self._terms)

    def _terms(self, spin: int, matrices: Complex) -> dict[str, Terms]:
        """Return what some k-points add to the histograms of the transitions and of the free carriers.

        `matrices` [k, row, operator, column] has H, ∂H/∂k and r of one spin. A transition n → m of energy Δ adds (f_n -
        f_m) Δ Q, with the product Q_ab = A_nm,a A_mn,b of Berry connections. A carrier adds ħv ħv.
        """
        thermal_reach = FAR_TAIL * BOLTZMANN * max(self.temperatures)
        highest = self.filling_level + thermal_reach if self.carrier_bins is None else self.carrier_bins.span[1]
        states = States(matrices, self.scales[spin], -np.inf, highest)
        elements = states.elements(SLOPES_AND_POSITION)
        slopes = elements[:, :, :3]  # ∂H/∂k
        position = elements[:, :, 3:]
        terms = {}
        if self.carrier_bins is not None:
            terms["carriers"] = Terms(states.energies, states.level_products(slopes, slopes))

        # Only the bands that may be filled, and those that may be empty, take part in transitions.
        filled = slice(np.count_nonzero(states.energies.min(axis=0) <= self.filling_level + thermal_reach))
        empty = slice(np.count_nonzero(states.all_energies.max(axis=0) <= self.filling_level - thermal_reach), None)
        connection = states.connection(slopes, position)[:, filled, :, empty].swapaxes(2, 3)
        products = connection[..., :, None] * connection[..., None, :].conj()
        energies = states.differences[:, filled, empty]
        flat_energies = energies.reshape(len(energies), energies[0].size)
        for temperature in self.temperatures:
            occupations = self._occupations(states.all_energies, temperature)
            factors = occupations[:, filled, None] - occupations[:, None, empty]
            factors *= np.where(energies > DEGENERATE, energies, 0)
            terms[f"Re Q {temperature}"] = Terms(flat_energies, factors[..., None, None] * products.real)
            if f"Im Q {temperature}" in self.integrand.tallies:
                terms[f"Im Q {temperature}"] = Terms(flat_energies, factors[..., None, None] * products.imag)
        return terms

    def _occupations(self, energies: Real, temperature: float) -> Real:
        """Return the Fermi function, with μ at the Fermi level or in the middle of the gap."""
        if temperature:
            return fermi_function((energies - self.filling_level) / (BOLTZMANN * temperature))
        return (energies <= self.filling_level).astype(float)

    def curves(self, integrator: Integrator, shape: Shape, window: Window) -> Curves:
        """Return ε, σ and the optical constants on a grid, and the Drude weight for the summary."""
        histograms = integrator.integrate(self.integrand, shape)
        unit = CONDUCTANCE * ANGSTROMS_PER_CM / self.volume  # from Å² to S/cm
        frequencies = (self.photons / HBAR)[:, None, None]  # 1/fs
        conductivities = []
        drude_weights = []
        for temperature, width in self.settings:
            strengths = histograms[f"Re Q {temperature}"] + 1j * histograms.get(f"Im Q {temperature}", 0)
            interband = unit * _kubo_conductivity(strengths, self.transition_bins, self.photons, width)
            weight = unit / HBAR * self._carrier_sum(histograms, shape, temperature)  # σ(0)/τ in S/(cm fs)
            conductivities.append(interband + weight / (1 / self.options.tau - 1j * frequencies))
            drude_weights.append(np.broadcast_to(weight, interband.shape))

        sigma = np.concatenate(conductivities)
        # ε = 1 + i σ / ε0 ω
        epsilon = np.eye(3) + 1j * sigma / (EPSILON_0 * self.rows.points[:, None, None] / HBAR)
        tensors = {
            "Re epsilon": epsilon.real,
            "Im epsilon": epsilon.imag,
            "Re sigma": sigma.real,
            "Im sigma": sigma.imag,
        }
        return tensors | _optical_constants(epsilon, self.rows.points) | {"Drude": np.concatenate(drude_weights)}

    def _carrier_sum(self, histograms: dict[str, Real], shape: Shape, temperature: float) -> Real:
        """Return Σ (-∂f/∂E) ħv ħv [3, 3] over the states, in eV Å²."""
        kt = self.drude_kt(temperature)
        if self.carrier_bins is None or kt < self.carrier_bins.step:  # too cold for any carriers
            return np.zeros((3, 3))
        histogram = self.smoothed(histograms["carriers"], self.carrier_bins, shape, kt)
        return np.tensordot(fermi_slope(self.carrier_bins.energies - self.filling_level, kt), histogram, 1)

    def changes(self, fine: Curves, coarse: Curves) -> Curves:
        """Return the relative change [row] of Re σ and Im σ from the coarse k-grid to the fine one.

        All photon energies of one temperature and width get the same number. σ is judged and not ε, in which a metal's
        Drude peak would outweigh the rest.
        """
        changes = {"Re sigma": np.zeros(len(self.rows.points)), "Im sigma": np.zeros(len(self.rows.points))}
        for block in np.arange(len(self.rows.points)).reshape(len(self.settings), -1):
            # Im σ passes through zero, and Re σ vanishes below the gap. There they are judged beside the whole of σ.
            size = np.hypot(fine["Re sigma"][block], fine["Im sigma"][block]).sum() / len(block) + 1e-6
            for name, floor in (("Re sigma", TRANSPARENT * size), ("Im sigma", size)):
                changes[name][block] = mean_change(fine[name][block], coarse[name][block], floor)
        return changes

    def summarise(self, curves: Curves) -> Summary:
        """Return the settings, and the plasma energies of a metal or the peak and the static ε of an insulator."""
        widths = " and ".join(f"{width:g}" for width in self.options.widths)
        summary = Summary([f"Independent particles, with Gaussians of {widths} eV."])
        summary.remarks.append(f"The model holds for photons up to {self.limit:.2f} eV.")
        summary.figures = {"widths_eV": self.options.widths, "photon_limit_eV": self.limit}
        if len(self.settings) > 1:
            summary.remarks.append("The figures below are for the first temperature and width.")
        first_curves = {name: curve[: len(self.photons)] for name, curve in curves.items()}
        if self.is_metal:
            # (ħω_p)² = ħ² σ(0) / ε0 τ
            plasma = HBAR * np.sqrt(np.diag(first_curves["Drude"][0]).clip(0) / EPSILON_0)
            axes = np.flatnonzero(np.abs(periodic_directions(self.model)).max(axis=0, initial=0) > 1e-6)
            names = ", ".join("xyz"[axis] for axis in axes)
            values = ", ".join(f"{plasma[axis]:.2f}" for axis in axes)
            tau = self.options.tau
            summary.remarks.append(
                f"With a Drude term: tau = {tau:g} fs; plasma energies along {names} of {values} eV."
            )
            summary.figures |= {"tau_fs": tau, "plasma_energies_eV": {"xyz"[axis]: plasma[axis] for axis in axes}}
        else:
            self._describe_insulator(first_curves, summary)
        epsilon = np.abs(first_curves["Re epsilon"] + 1j * first_curves["Im epsilon"])
        if (epsilon * (1 - np.eye(3))).sum() > 0.01 * epsilon.sum():  # its off-diagonal part exceeds 1%
            summary.remarks.append("x, y and z are not principal axes of epsilon, so the optical constants are rough.")
        return summary

    def _describe_insulator(self, curves: Curves, summary: Summary) -> None:
        """Add the peak of Im ε and the lowest Re ε to the summary."""
        photons = self.photons
        absorption = np.trace(curves["Im epsilon"], axis1=1, axis2=2) / 3
        peak = int(absorption.argmax())
        onset = self._direct_gap()
        if photons[-1] < onset:
            summary.remarks.append(
                f"The range ends below the direct gap of about {onset:.1f} eV: nothing absorbs in it."
            )
        elif 0 < peak < len(photons) - 1:
            summary.remarks.append(f"The mean Im epsilon peaks at {photons[peak]:.2f} eV with {absorption[peak]:.4g}.")
            summary.figures |= {"peak_energy_eV": photons[peak], "peak_Im_epsilon": absorption[peak]}
        else:
            summary.remarks.append("The mean Im epsilon is largest at an end of the range, so its peak lies outside.")

        summary.remarks.append(f"Re epsilon at {photons[0]:.2f} eV: {components_in_words(curves['Re epsilon'], 0)}.")
        summary.figures |= {"lowest_photon_eV": photons[0], "Re_epsilon_at_lowest_photon": curves["Re epsilon"][0]}
        static = np.trace(curves["Re epsilon"][0]) / 3
        if photons[0] < onset / 4 and static > 1 + 1e-6:
            # Kramers and Kronig: ε(0) - 1 = (2/π) ∫ Im ε dω / ω
            within = 2 / np.pi * np.sum(absorption / photons) * self.options.step
            beyond = max(1 - within / (static - 1), 0)
            summary.remarks.append(f"{beyond:.0%} of Re epsilon - 1 there comes from transitions beyond this range.")
            summary.figures["share_beyond_range"] = beyond

    def _direct_gap(self) -> float:
        """Return the least energy of a transition on the first grid, in eV."""
        energies = self.scout.energies  # [spin, band, n1, n2, n3]
        is_filled = energies <= self.filling_level
        gaps = np.where(is_filled, np.inf, energies).min(axis=1) - np.where(is_filled, energies, -np.inf).max(axis=1)
        return float(gaps.min())


def _kubo_conductivity(strengths: Complex, bins: Bins, photons: Real, width: float) -> Complex:
    """Return Σ i F Δ [Q* G*(Δ + ω) - Q G(Δ - ω)] as [photon, 3, 3], from the histogram [bin, 3, 3] of F Δ Q over Δ.

    A transition has the energy Δ, the difference F of its occupations, and the product Q of Berry connections. G(x) is
    1/(x - i0), broadened so that its imaginary part is π times a Gaussian of this `width`. The photon energies ω and
    the width are in eV.
    """
    from scipy.special import wofz

    # With G*(x) = -G(-x), the first term is that of a transition at -Δ. So both make one convolution over all Δ.
    zero = round(-bins.start / bins.step)  # the index of the bin at Δ = 0
    half = bins.count - zero  # the bins at Δ ≥ 0
    both_signs = Bins(-(half - 1) * bins.step, bins.step, 2 * half - 1)
    lines = np.zeros((both_signs.count, 9), complex)
    lines[-bins.count :] += strengths.reshape(-1, 9)
    lines[: bins.count] += strengths.reshape(-1, 9)[::-1].conj()

    # The sum is wanted at the bins from ω = -2 steps to the last photon, so Δ - ω takes these values:
    wanted = Bins.covering(0, photons[-1], bins.step)
    distances = bins.step * np.arange(half - 1 + zero, -(half - 1) - (wanted.count - zero), -1)
    # -i G(x) = (√π / w) W(-x / w), with Faddeeva's function W
    kernel = np.sqrt(np.pi) / width * wofz(-distances / width)
    used = np.flatnonzero(lines.any(axis=0))
    sums = np.zeros((wanted.count, 9), complex)
    sums[:, used] = convolve(lines[:, used], kernel)[both_signs.count - 1 :][: wanted.count]

    result = wanted.interpolate(sums, photons).reshape(-1, 3, 3)
    result.real[np.abs(result.real) < 1e-13 * np.abs(lines).max() / width] = 0  # the FFT's rounding, below the gap
    return result


def _optical_constants(epsilon: Complex, photons: Real) -> Curves:
    """Return the optical constants [photon, 3] for a field along x, y or z, from ε [photon, 3, 3]."""
    diagonal = np.diagonal(epsilon, axis1=1, axis2=2)
    # n + iκ = √ε, on the branch on which light is damped
    index = np.sqrt(diagonal.real + 1j * diagonal.imag.clip(0))
    return {
        "refractive index": index.real,
        "extinction": index.imag,
        "absorption": 2 * index.imag * photons[:, None] / HBAR_C,  # α = 2 κ ω / c, in 1/cm
        "reflectivity": np.abs((index - 1) / (index + 1)) ** 2,  # from vacuum, at normal incidence
        "loss": -(1 / diagonal).imag + 0.0,
    }
