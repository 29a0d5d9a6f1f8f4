"""Boltzmann transport of rigid bands with one relaxation time τ.

With the moments L_n = (e² τ / V) Σ (-∂f/∂E) (E - μ)ⁿ v v, as in Madsen and Singh, Comput. Phys. Commun. 175, 67 (2006),

    σ = L_0,    S = -L_0⁻¹ L_1 / eT,    κ_e = (L_2 - L_1 L_0⁻¹ L_1) / e²T.

A weak magnetic field B adds ε_abd h_dc B_c to σ_ab. With the inverse mass M = ∂²E / ħ² ∂k ∂k,

    h_dc = -(e³ τ² / 2V) Σ (-∂f/∂E) ε_dab ε_cij v_a v_i M_bj.
"""

from functools import cached_property

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.integration.occupations import fermi_function
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.response.constants import ANGSTROMS_PER_CM, BOLTZMANN, CHARGE_OVER_HBAR, CONDUCTANCE, HBAR
from qe_paoflow.response.integral import FAR_TAIL, Summary, SurfaceIntegral
from qe_paoflow.response.operators import PAIR_PLACES
from qe_paoflow.response.options import ResponseOptions
from qe_paoflow.response.ranges import TAIL, gap_edges, held_range
from qe_paoflow.response.result import KEYS, components_in_words
from qe_paoflow.response.states import States, real_products
from qe_paoflow.response.thermal import fermi_slope
from qe_paoflow.response.zone.convergence import Curves, Window
from qe_paoflow.response.zone.grids import periodic_directions, sampled_axes
from qe_paoflow.response.zone.integrator import Integrand, Integrator, Tally, Terms
from qe_paoflow.response.zone.symmetry import Shape, TensorKind
from qe_paoflow.support.arrays import Boolean, Complex, Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR

# The places of ∂H/∂k and of ∂²H/∂k∂k among the operators, after H.
SLOPES = slice(1, 4)
CURVATURES = slice(4, 10)
LEVI_CIVITA = -np.cross(np.eye(3)[:, None], np.eye(3)).swapaxes(1, 2)
DOPING_REACH = 3.0  # eV beyond the gap or the Fermi level, within which the μ of a doping is sought by default
RAREST_CARRIERS = 200  # kT: the Hall coefficient counts carriers that are further from μ as if they were this far
NEIGHBOURHOOD = 0.1  # eV of μ to each side, over which a curve that passes through zero is judged
# Smaller values need not converge on their own scale.
SMALL_SEEBECK = 1 / 300  # μV/K for each K of the temperature: a third of a noble metal's
SMALL_HALL = 3e-5  # cm³/C: half of copper's


class Transport(SurfaceIntegral):
    """The thermoelectric coefficients against the chemical potential or the doping, at each temperature."""

    def __init__(self, model: Model, options: ResponseOptions) -> None:
        """Find the cell's size and the directions of motion. With dopings, the rows are those and not values of μ."""
        super().__init__(model, options)
        self.dimensions = int(sampled_axes(model).sum())
        periodic_cell = model.structure.cell[sampled_axes(model)] * BOHR / ANGSTROMS_PER_CM
        self.cell_size = float(np.sqrt(np.linalg.det(periodic_cell @ periodic_cell.T)))  # cm³, or cm² for a layer
        directions = periodic_directions(model)
        self.in_plane = directions.T @ directions  # the projector on the directions in which carriers move
        if options.dopings:
            self.potentials = self._potential_limits()
            self.rows = self.rows_at(np.array(options.dopings), np.ones(len(options.dopings), bool))

    def _potential_limits(self) -> Real:
        """Return the lowest and the highest μ, in eV from the Fermi level, between which that of a doping is sought.

        They stay TAIL kT inside the range in which the model's bands are right.
        """
        valence, conduction = gap_edges(self.model)
        lowest, highest = held_range(self.model)
        tail = TAIL * self.kts.max()
        first = valence - DOPING_REACH if self.options.emin is None else self.options.emin
        last = conduction + DOPING_REACH if self.options.emax is None else self.options.emax
        return np.array([max(first, lowest + tail), min(last, highest - tail)])

    @cached_property
    def integrand(self) -> Integrand:
        """What is summed over k, as histograms over energy: the states, their v v, and their Hall terms ε ε v v M."""
        kinds = {"states": TensorKind(0), "velocities": TensorKind(2), "Hall": TensorKind(2)}
        operators = [channel.fourier_sum(order=2) for channel in self.channels]
        return Integrand(operators, {name: Tally(self.bins, kind) for name, kind in kinds.items()}, self._terms)

    def _terms(self, spin: int, matrices: Complex) -> dict[str, Terms]:
        """Return for the states at some k-points their energies, and what they add to the three histograms.

        That is 1 for "states", ħv_a ħv_b for "velocities", and ε_dab ε_cij ħv_a ħv_i ∂²E/∂k_b ∂k_j for "Hall".
        `matrices` [k, row, operator, column] has H of one spin, with its first and second derivatives in k.
        """
        states = States(matrices, self.scales[spin], *self.bins.span)
        slopes = states.elements(SLOPES)
        velocities = states.level_products(slopes, slopes)
        return {
            "states": Terms(states.energies, np.ones(states.energies.shape)),
            "velocities": Terms(states.energies, velocities),
            "Hall": Terms(states.energies, _double_cross(velocities, _band_curvatures(states, slopes))),
        }

    def window(self, rows: Boolean | None, curves: Curves | None) -> Window:
        """Return the energy range, in eV from the Fermi level, of the states on which some rows depend.

        A row is one photon energy or chemical potential, at one temperature. `rows` marks those that have not yet
        converged, or is None for all. `curves` are the results so far, or None before the first grid. The μ of a doping
        may still move on a finer grid, so it gets 0.1 eV more to each side.
        """
        if rows is None or curves is None or not self.options.dopings:
            return super().window(rows, curves)
        return self.reach_of(curves["mu"][rows], TAIL * BOLTZMANN * self.rows.temperatures[rows] + 0.1)

    def curves(self, integrator: Integrator, shape: Shape, window: Window) -> Curves:
        """Return σ, the Seebeck and Hall coefficients, κ_e and what follows from them, on the k-grid `shape`.

        Each curve has a row for each temperature and each μ or doping, and "mu" has the μ of each row. Only the
        k-points with states in the energy `window` are summed. With the moments L_n of v v,

            σ = L_0,    S = -L_0⁻¹ L_1 / eT,    κ_e = (L_2 - L_1 L_0⁻¹ L_1) / e²T.
        """
        raw = integrator.integrate(self.integrand, shape, self.cells(shape, window))
        histograms = {name: self.smoothed(one, self.bins, shape, self.kts.min()) for name, one in raw.items()}
        temperatures = self.rows.temperatures
        kts = BOLTZMANN * temperatures
        potentials = self.rows.points
        if self.options.dopings:
            rows = zip(self.rows.points, kts, strict=True)
            potentials = np.array([self._find_potential(histograms["states"], doping, kt) for doping, kt in rows])
        densities = [
            self._carrier_density(histograms["states"], mu, kt) for mu, kt in zip(potentials, kts, strict=True)
        ]
        moments, hall_sums, scales = self._thermal_sums(histograms, potentials, kts)

        # In a gap all these sums are exponentially small. They come times exp(scale), which ratios do not notice.
        unit = CONDUCTANCE * self.options.tau / HBAR * ANGSTROMS_PER_CM / self.volume  # from eV Å² to S/cm
        l0, l1, l2 = unit * moments  # L_n = (e² τ / V) Σ (-∂f/∂E) (E - μ)ⁿ v v
        resistivity = np.linalg.pinv(self.in_plane @ l0 @ self.in_plane, 1e-8)
        true_size = np.exp(-scales)[:, None, None]
        kelvins = temperatures[:, None, None]
        sigma = true_size * l0
        seebeck = -resistivity @ l1 / kelvins  # V/K
        # The factors 100 turn S/cm into S/m.
        kappa = 100 * true_size * (l2 - l1 @ resistivity @ l1) / kelvins  # W/(m K)
        power_factor = 100 * seebeck.swapaxes(1, 2) @ sigma @ seebeck  # W/(m K²)

        # h in S/(cm T). The sums are in eV² Å⁴, and e/ħ is in 1/(T m²).
        hall = -0.5 * unit * self.options.tau / HBAR * CHARGE_OVER_HBAR * 1e-20 * hall_sums
        # R_dc = ½ ε_dab (ρ σ_c ρ)_ab with σ_ab,c = ε_abd h_dc. The factor 1e4 makes Ω cm / T into cm³/C.
        hall_to_coefficient = np.einsum(
            "dab,rai,ije,rjb->rde", LEVI_CIVITA, resistivity, LEVI_CIVITA, resistivity, optimize=True
        )
        hall_coefficient = (
            1e4 * 0.5 * hall_to_coefficient @ hall * np.exp(np.minimum(scales, RAREST_CARRIERS))[:, None, None]
        )

        curves = {
            "sigma": sigma,
            "Seebeck": 1e6 * seebeck,
            "kappa_e": kappa,
            "power factor": 1e3 * power_factor,
            "carrier density": np.array(densities),
            "Hall coefficient": hall_coefficient,
        }
        if self.options.kappa_lattice is not None:
            # zT = S² σ T / (κ_e + κ_lattice), along each axis
            heat = np.diagonal(kappa, axis1=1, axis2=2) + self.options.kappa_lattice
            power = np.diagonal(power_factor, axis1=1, axis2=2) * temperatures[:, None]
            curves["zT"] = power / np.where(heat > 0, heat, np.inf)
        return curves | {"mu": potentials.copy()}

    def _thermal_sums(self, histograms: dict[str, Real], potentials: Real, kts: Real) -> tuple[Real, Real, Real]:
        """Return the thermal sums over the histograms, for each row's μ (`potentials`) and kT (`kts`), in eV.

        - The moments Σ (-∂f/∂E) (E - μ)ⁿ v v for n = 0, 1 and 2, as [n, row, 3, 3].
        - The sum of the Hall terms times -∂f/∂E, as [row, 3, 3].
        - The scales [row], which are |E - μ| / kT of the nearest carriers.

        The first two are multiplied by exp(scale), since in a wide gap they would otherwise underflow.
        """
        sizes = np.abs(histograms["velocities"]).max(axis=(1, 2))
        occupied = np.flatnonzero(sizes >= 1e-14 * sizes.max())  # all else lies in a gap
        energies = self.bins.energies[occupied]
        velocities = histograms["velocities"][occupied].reshape(-1, 9)
        hall = histograms["Hall"][occupied].reshape(-1, 9)
        moments = np.zeros((3, len(potentials), 9))
        hall_sums = np.zeros((len(potentials), 9))
        scales = np.zeros(len(potentials))
        for row, (potential, kt) in enumerate(zip(potentials, kts, strict=True)):
            nearest = np.abs(energies - potential).min()
            reach = nearest + 2 * FAR_TAIL * kt
            near = slice(*np.searchsorted(energies, [potential - reach, potential + reach]))
            from_potential = energies[near] - potential
            scales[row] = nearest / kt
            slope = fermi_slope(from_potential, kt, scales[row])
            moments[:, row] = np.array([slope, slope * from_potential, slope * from_potential**2]) @ velocities[near]
            hall_sums[row] = slope @ hall[near]
        return moments.reshape(3, -1, 3, 3), hall_sums.reshape(-1, 3, 3), scales

    def _carrier_density(self, states: Real, potential: float, kt: float) -> float:
        """Return the holes less the electrons in a cm³, or in a cm² of a layer, from the histogram of the states.

        `potential` is μ, and `kt` is kT, in eV. Holes are counted below the filling level (the middle of the gap, or a
        metal's Fermi level) and electrons above it, so that no small difference of totals is taken.
        """
        energies = self.bins.energies
        usually_filled = np.clip(0.5 + (self.filling_level - energies) / self.bins.step, 0, 1)
        holes = states @ (usually_filled * fermi_function((potential - energies) / kt))
        electrons = states @ ((1 - usually_filled) * fermi_function((energies - potential) / kt))
        return float(holes - electrons) / self.cell_size

    def _find_potential(self, states: Real, doping: float, kt: float) -> float:
        """Return the chemical potential μ that gives the carrier density `doping`, in eV from the Fermi level.

        `states` [bin] is the histogram of the states over energy. If no μ in the allowed range gives that density, the
        nearer end of the range is returned.
        """
        from scipy.optimize import brentq

        def excess(potential: float) -> float:
            """Return the carrier density less the doping, which falls with μ."""
            return self._carrier_density(states, potential, kt) - doping

        lowest, highest = self.potentials
        if excess(lowest) <= 0:
            return float(lowest)
        if excess(highest) >= 0:
            return float(highest)
        return float(brentq(excess, lowest, highest, xtol=1e-9 * kt, maxiter=500))

    def changes(self, fine: Curves, coarse: Curves) -> Curves:
        """Return the relative change of each coefficient [row] from the coarse k-grid to the fine one.

        σ and κ_e span many orders of magnitude, and each row is judged by itself. The others pass through zero, and
        are judged by their size at nearby μ. The power factor and zT follow from these.
        """
        changes = {}
        for name in ("sigma", "kappa_e"):
            changes[name] = _sizes(fine[name] - coarse[name]) / np.maximum(_sizes(fine[name]), 1e-250)
        floors: dict[str, Real | float] = {
            "Seebeck": SMALL_SEEBECK * self.rows.temperatures,
            "Hall coefficient": SMALL_HALL,
        }
        if not self.options.dopings:
            floors["carrier density"] = 1e-250
        for name, floor in floors.items():
            size = self._neighbourhood_mean(_sizes(fine[name]))
            changes[name] = self._neighbourhood_mean(_sizes(fine[name] - coarse[name])) / np.maximum(size, floor)
        return changes

    def _neighbourhood_mean(self, values: Real) -> Real:
        """Return the values [row], each averaged over the rows of its temperature with μ within NEIGHBOURHOOD eV.

        If the rows are dopings, the values are returned as they are.
        """
        if self.options.dopings:
            return values
        starts = np.searchsorted(self.potentials, self.potentials - NEIGHBOURHOOD)
        stops = np.searchsorted(self.potentials, self.potentials + NEIGHBOURHOOD)
        blocks = values.reshape(len(self.temperatures), -1)
        means = [blocks[:, start:stop].mean(axis=1) for start, stop in zip(starts, stops, strict=True)]
        return np.transpose(means).ravel()

    def summarise(self, curves: Curves) -> Summary:
        """Return the settings, and the values at the Fermi level or at the first few dopings."""
        names = ["sigma", "Seebeck", "kappa_e"]
        if self.options.dopings:
            self._refuse_unreached_dopings(curves)
            summary = self._values_at_dopings(curves, [*names, "power factor", "Hall coefficient"])
        else:
            # The filling level is 0 only in a metal. An insulator gets no Hall coefficient in the summary.
            summary = self.values_at_fermi_level(curves, names if self.filling_level else [*names, "Hall coefficient"])
        temperatures = " and ".join(f"{temperature:g}" for temperature in self.temperatures)
        tau = self.options.tau
        summary.remarks.insert(
            0, f"Boltzmann transport at {temperatures} K, with a constant relaxation time of {tau:g} fs."
        )
        summary.figures["tau_fs"] = tau
        if "zT" in curves:
            self._describe_best_zt(curves, summary)
        return summary

    def _refuse_unreached_dopings(self, curves: Curves) -> None:
        """Refuse a doping whose μ lies beyond the range that was searched."""
        lowest, highest = self.potentials
        for row in np.flatnonzero((curves["mu"] <= lowest) | (curves["mu"] >= highest)):
            potential = curves["mu"][row]
            cause = (
                f"{self.rows.points[row]:g} cm^-{self.dimensions} lies beyond the window: with mu at its end, "
                f"{potential:+.2f} eV, there are {curves['carrier density'][row]:.3g} cm^-{self.dimensions}"
            )
            top = potential + TAIL * self.kts.max()
            if top >= held_range(self.model)[1] - 1e-9:
                cure = assess(self.model, top=self.model.fermi_energy + top + 1).cure
                raise InputError(
                    "doping", cause, f"Give a lighter doping. Or: {cure}" if cure else "Give a lighter doping"
                )
            raise InputError("doping", cause, "Give a lighter doping, or widen the search with emin and emax")

    def _values_at_dopings(self, curves: Curves, names: list[str]) -> Summary:
        """Return a summary with the named coefficients at each doping. They are printed only for up to six rows."""
        summary = Summary(figures={"values": []})
        for row, (doping, temperature) in enumerate(zip(self.rows.points, self.rows.temperatures, strict=True)):
            entry = {
                f"doping_per_cm{self.dimensions}": doping,
                "temperature_K": temperature,
                "mu_eV": curves["mu"][row],
            }
            summary.figures["values"].append(entry | {KEYS[name]: curves[name][row] for name in names})
            if len(self.rows.points) <= 6:
                where = f"At {doping:g} cm^-{self.dimensions} and {temperature:g} K"
                summary.remarks.append(f"{where}, mu - E_F: {curves['mu'][row]:.4f} eV.")
                for name in names:
                    summary.remarks.append(f"{where}, {name}: {components_in_words(curves[name][row : row + 1], 0)}.")
        return summary

    def _describe_best_zt(self, curves: Curves, summary: Summary) -> None:
        """Add the largest zT, and where it is, to the summary."""
        shown = np.flatnonzero(self.rows.shown)
        row = shown[curves["zT"][shown].max(axis=1).argmax()]
        best = curves["zT"][row].max()
        density = curves["carrier density"][row]
        temperature = self.rows.temperatures[row]
        summary.remarks.append(
            f"With a lattice conductivity of {self.options.kappa_lattice:g} W/(m K), the largest zT is {best:.3g}, "
            f"at {density:.3g} cm^-{self.dimensions} and {temperature:g} K."
        )
        place = {f"carrier_density_per_cm{self.dimensions}": density, "temperature_K": temperature}
        summary.figures["largest_zT"] = {"zT": best} | place


def _band_curvatures(states: States, slopes: Complex) -> Real:
    """Return ∂²E/∂k_a ∂k_b [k, n, 3, 3] in eV Å², as the mean over each degenerate level.

    It is ⟨n|∂a ∂b H|n⟩ - 2 Re Σ_m (∂a H)_nm (∂b H)_mn / (E_m - E_n), by perturbation theory of second order.
    """
    repulsion = real_products(slopes * states.inverse_splittings[:, :, None, :], slopes)
    curvatures = states.means(CURVATURES)[:, :, PAIR_PLACES] - 2 * repulsion
    partners = states.same_level[:, :, states.bands].astype(float)
    partners /= partners.sum(axis=2, keepdims=True)
    return (partners @ curvatures.reshape(*states.energies.shape, 9)).reshape(curvatures.shape)


def _double_cross(first: Real, second: Real) -> Real:
    """Return ε_dab ε_cij X_ai Y_bj [..., d, c] for the tensors X and Y [..., 3, 3]."""
    # For each axis, the next one and the last one in cyclic order: y and z for x.
    nexts = np.array([1, 2, 0])
    lasts = np.array([2, 0, 1])
    result = first[..., nexts[:, None], nexts] * second[..., lasts[:, None], lasts]
    result += first[..., lasts[:, None], lasts] * second[..., nexts[:, None], nexts]
    result -= first[..., nexts[:, None], lasts] * second[..., lasts[:, None], nexts]
    result -= first[..., lasts[:, None], nexts] * second[..., nexts[:, None], lasts]
    return result


def _sizes(curve: Real) -> Real:
    """Return Σ |component| for each row of a curve [row, ...]."""
    return np.abs(curve).reshape(len(curve), -1).sum(axis=1)
