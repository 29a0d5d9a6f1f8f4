"""The quantities that are integrals over the zone: what WannierBerri sums for each, and what becomes of the sums.

It gives conductivities in S/m for one spin channel, and the ohmic one for a relaxation time of 1 fs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qe_paoflow.model.edges import band_edges
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.response.choices import ResponseOptions
from qe_paoflow.response.integration import QUIET
from qe_paoflow.response.result import distinct_components
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.errors import InputError

BOLTZMANN, HBAR, EPSILON_0 = 8.617333262e-5, 0.6582119569, 8.8541878128e3  # eV/K, eV fs, S fs/m
TAIL = 12  # kT: as far as the Fermi function's slope counts
REACH = 1.0  # eV to each side of the Fermi level or the gap, by default
DRUDE_WIDTH = 0.05  # eV, the kT that smooths the Fermi surface for the plasma frequency
Tensors = dict[str, Real]


@dataclass(frozen=True, eq=False)
class Integral:
    points: Real  # [n], eV
    calculators: Callable[[Any, int], list[Any]]  # from WannierBerri's module of them, for one spin channel
    tensors: Callable[[list[Complex]], Tensors]  # from their integrals, summed over spin
    remarks: Callable[[list[Complex], Tensors], list[str]]


def gap_of(model: Model) -> tuple[float, float]:
    """The valence top and the conduction minimum from the Fermi level, as far as they are known; 0 for a metal."""
    edges, zero = band_edges(model, plain=True), model.fermi_energy
    if edges.valence is None:
        return 0.0, 0.0
    bottom = edges.conduction.energy if edges.conduction else model.accuracy.trusted
    return edges.valence.energy - zero, max(bottom, edges.valence.energy) - zero


def filling_level(model: Model, spin: int) -> float:
    """An energy that parts the filled states from the empty ones, clear of both if there is a gap."""
    levels = model.fermi_levels
    return float(levels[spin] + (1e-4 if np.ptp(levels) else sum(gap_of(model)) / 2))


def held_range(model: Model) -> tuple[float, float]:
    """Where the bands hold, from the Fermi level of each spin."""
    return model.accuracy.lowest - model.fermi_levels.min(), model.accuracy.trusted - model.fermi_levels.max()


def energy_points(low: float, high: float, limits: tuple[float, float], step: float) -> Real:
    """The multiples of `step` between low and high that lie within the limits."""
    first, last = np.ceil(max(low, limits[0]) / step - 1e-9), np.floor(min(high, limits[1]) / step + 1e-9)
    if last <= first:
        cause = (
            f"the model gives this only from {limits[0]:.2f} to {limits[1]:.2f} eV, which leaves no range to compute"
        )
        raise InputError("response", cause, "Change emin and emax, or build the model with a larger `window`")
    if last - first > 20000:
        raise InputError("step", f"{step:g} eV makes {last - first:.0f} energies", "Use a larger one")
    return np.arange(first, last + 1) * step


def thermal_weights(potentials: Real, energies: Real, kt: float) -> tuple[Real, Real]:
    """-∂f/∂E as weights [potential, energy] that sum to 1, and that sum [potential] itself, which may underflow."""
    x = np.abs(energies - potentials[:, None]) / kt
    nearest = x.min(axis=1, keepdims=True)
    slopes = np.exp(nearest - x) / (1 + np.exp(-x)) ** 2 / kt
    return slopes / slopes.sum(axis=1, keepdims=True), np.exp(-nearest[:, 0]) * slopes.sum(axis=1)


def figures(tensor: Real, at: int) -> str:
    return ", ".join(f"{name} {column[at]:.4g}" for name, column in distinct_components(tensor).items())


def optics(model: Model, options: ResponseOptions) -> Integral:
    (valence, conduction), (low, high), width = gap_of(model), held_range(model), options.width
    # Every transition up to this photon energy joins two states that the model holds.
    limit = min(high - valence, conduction - low) - 2 * width
    omega = energy_points(options.emin or 0, options.emax or limit, (options.step, limit), options.step)
    metal, near = conduction == valence, np.arange(-60, 61) * DRUDE_WIDTH / 10

    def calculators(module: Any, spin: int) -> list[Any]:
        level, smearing = filling_level(model, spin), {"smr_fixed_width": width, "smr_type": "Gaussian"}
        kt = BOLTZMANN * (options.temperature or 0)
        wanted = [module.dynamic.OpticalConductivity(Efermi=[level], omega=omega, kBT=kt, **smearing, **QUIET)]
        return wanted + [module.static.Ohmic_FermiSurf(Efermi=level + near, **QUIET)] * metal

    def drude_weight(sums: list[Complex]) -> Real:
        """[3, 3], σ(0)/τ in S/(m fs)."""
        weights = thermal_weights(np.zeros(1), near, DRUDE_WIDTH)[0][0]
        return np.tensordot(weights, sums[1], 1) if metal else np.zeros((3, 3))

    def tensors(sums: list[Complex]) -> Tensors:
        frequency = omega[:, None, None] / HBAR
        sigma = sums[0][0] + drude_weight(sums) / (1 / options.tau - 1j * frequency)
        epsilon = np.eye(3) + 1j * sigma / (EPSILON_0 * frequency)
        parts = {"Re epsilon": epsilon.real, "Im epsilon": epsilon.imag}
        return parts | {"Re sigma": sigma.real / 100, "Im sigma": sigma.imag / 100}

    def remarks(sums: list[Complex], computed: Tensors) -> list[str]:
        lines = [
            f"Independent particles, with Gaussians of {width:g} eV. The model holds for photons up to {limit:.2f} eV."
        ]
        if metal:
            plasma = HBAR * np.sqrt(np.diag(drude_weight(sums)).clip(0) / EPSILON_0)
            along = ", ".join(f"{x:.2f}" for x in plasma)
            return [
                *lines,
                f"With a Drude term: tau = {options.tau:g} fs; plasma energies along x, y, z of {along} eV.",
            ]
        absorption, static = (np.trace(computed[f"{part} epsilon"], axis1=1, axis2=2) / 3 for part in ("Im", "Re"))
        lines.append(f"The mean Im epsilon peaks at {omega[absorption.argmax()]:.2f} eV with {absorption.max():.4g}.")
        lines.append(f"Re epsilon at {omega[0]:.2f} eV: {figures(computed['Re epsilon'], 0)}.")
        if omega[0] < (conduction - valence) / 4 and static[0] > 1 + 1e-6:
            # Kramers and Kronig: ε(0) - 1 = (2/π) ∫ Im ε dω / ω
            beyond = 1 - 2 / np.pi * np.sum(absorption / omega) * options.step / (static[0] - 1)
            lines.append(
                f"{max(beyond, 0):.0%} of Re epsilon - 1 there comes from higher transitions, which are rough."
            )
        return lines

    return Integral(omega, calculators, tensors, remarks)


def potentials_and_energies(model: Model, options: ResponseOptions, kt: float) -> tuple[Real, Real]:
    """The chemical potentials, and the finer energies whose thermal average gives the values at them."""
    (valence, conduction), (low, high), tail = gap_of(model), held_range(model), TAIL * kt
    first = min(valence, 0) - REACH if options.emin is None else options.emin
    last = max(conduction, 0) + REACH if options.emax is None else options.emax
    potentials = energy_points(first, last, (low + tail, high - tail), options.step)
    if not kt:
        return potentials, potentials
    # In a gap the carriers are those of the band edges, however far away these are.
    step, start, stop = kt / 5, min(potentials[0], valence) - tail, max(potentials[-1], conduction) + tail
    if (stop - start) / step > 20000:
        raise InputError(
            "temperature", f"{kt / BOLTZMANN:g} K is too low for this range", "Raise it, or narrow the range"
        )
    return potentials, energy_points(start - step, stop + step, (low - step, high + step), step)


def at_fermi_level(model: Model, potentials: Real, tensors: Tensors, settings: str) -> list[str]:
    level = sum(gap_of(model)) / 2
    at, place = int(np.abs(potentials - level).argmin()), "In the middle of the gap" if level else "At the Fermi level"
    inside = potentials[0] <= level <= potentials[-1]
    return [settings, *(f"{place}, {name}: {figures(tensor, at)}." for name, tensor in tensors.items() if inside)]


def hall(model: Model, options: ResponseOptions, spin_current: bool) -> Integral:
    temperature = options.temperature or 0
    potentials, energies = potentials_and_energies(model, options, BOLTZMANN * temperature)

    def calculators(module: Any, _: int) -> list[Any]:
        levels = model.fermi_energy + energies
        if spin_current:  # ½ {σ, v}
            return [module.static.SHC(Efermi=levels, kwargs_formula={"spin_current_type": "simple"}, **QUIET)]
        return [module.static.AHC(Efermi=levels, **QUIET)]

    def tensors(sums: list[Complex]) -> Tensors:
        values = sums[0] / 100
        if temperature:
            values = np.tensordot(thermal_weights(potentials, energies, BOLTZMANN * temperature)[0], values, 1)
        # It gives the anomalous one as the axial vector (σ_yz, σ_zx, σ_xy).
        return {"SHC": values} if spin_current else {"AHC": np.cross(values[:, None], np.eye(3))}

    settings = f"Intrinsic, at {temperature:g} K."
    return Integral(potentials, calculators, tensors, lambda _, x: at_fermi_level(model, potentials, x, settings))


def transport(model: Model, options: ResponseOptions) -> Integral:
    temperature = 300 if options.temperature is None else options.temperature
    if not temperature:
        raise InputError("temperature", "at 0 K there is no Seebeck coefficient", "Give a positive one")
    potentials, energies = potentials_and_energies(model, options, kt := BOLTZMANN * temperature)

    def calculators(module: Any, spin: int) -> list[Any]:
        return [module.static.Ohmic_FermiSurf(Efermi=model.fermi_levels[spin] + energies, **QUIET)]

    def tensors(sums: list[Complex]) -> Tensors:
        # L_n = ∫ (-∂f/∂E) (E - μ)ⁿ σ(E) dE. Then σ = L_0, and S = -L_0⁻¹ L_1 / eT.
        size = np.abs(sums[0]).max(axis=(1, 2))
        carriers = size >= min(1e-9, size.max())  # all else lies in a gap
        weights, total = thermal_weights(potentials, energies[carriers], kt)
        l_0 = np.tensordot(weights, sums[0][carriers], 1)
        l_1 = np.tensordot(weights * (energies[carriers] - potentials[:, None]), sums[0][carriers], 1)
        sigma = l_0 * (total * (energies[1] - energies[0]))[:, None, None] * options.tau / 100
        return {"sigma": sigma, "Seebeck": -1e6 * np.linalg.pinv(l_0, 1e-6) @ l_1 / temperature}

    settings = f"Boltzmann transport at {temperature:g} K, with a constant relaxation time of {options.tau:g} fs."
    return Integral(potentials, calculators, tensors, lambda _, x: at_fermi_level(model, potentials, x, settings))
