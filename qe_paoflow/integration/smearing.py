"""Densities of states from smeared δ functions, on projwfc.x's energy grid."""

from dataclasses import dataclass
from math import factorial, floor, pi, sqrt

import numpy as np

from qe_paoflow.crystal.run import Smearing
from qe_paoflow.support.arrays import Real

CHUNK = 128  # states


@dataclass(frozen=True)
class EnergyGrid:
    start: float  # eV
    step: float
    count: int

    @property
    def points(self) -> Real:
        return self.start + self.step * np.arange(self.count)


@dataclass(frozen=True, eq=False, repr=False)
class Dos:
    """A density of states, in states per eV and cell. The k axis has length 1 unless it is resolved by k-point.

    Attributes
    ----------
    energies : array [energy]
        In eV on pw.x's scale.
    """

    energies: Real  # [energy], eV
    columns: Real  # [spin, k, 1 + orbital, energy]

    def __repr__(self) -> str:
        spins, _, columns, count = self.columns.shape
        span = f"{self.energies[0]:.2f} to {self.energies[-1]:.2f} eV"
        return f"<Dos: {count} energies from {span}, {columns - 1} orbitals{', two spins' * (spins == 2)}>"

    @property
    def total(self) -> Real:
        """[spin, k, energy]"""
        return self.columns[:, :, 0]

    @property
    def projected(self) -> Real:
        """[spin, k, orbital, energy]"""
        return self.columns[:, :, 1:]


def energy_grid(energies: Real, width: float, lowest: float, highest: float, step: float) -> EnergyGrid:
    """The band extrema widened by three widths, then clipped to [lowest, highest]."""
    start = max(lowest, float(energies.min()) - 3 * width)
    stop = min(highest, float(energies.max()) + 3 * width)
    return EnergyGrid(start, step, floor((stop - start) / step + 1.000001) + 1)


def hermite_series(x: Real, order: int, odd: bool) -> Real:
    """Σ_n A_n H_2n(x) from n = 0, or Σ_n A_n H_2n-1(x) from n = 1, with Methfessel and Paxton's A_n."""
    coefficients = np.zeros(2 * order + 1)
    for n in range(odd, order + 1):
        coefficients[2 * n - odd] = (-1) ** n / (factorial(n) * 4**n * sqrt(pi))
    return np.polynomial.hermite.hermval(x, coefficients)


def delta(x: Real, ngauss: int) -> Real:
    """The smeared δ function of x = (E - E_n) / width."""
    if ngauss == -99:
        return np.where(np.abs(x) <= 36, 0.5 / (1 + np.cosh(x.clip(-36, 36))), 0)
    if ngauss == -1:
        return np.exp(-np.minimum((x - sqrt(0.5)) ** 2, 200)) * (2 - sqrt(2) * x) / sqrt(pi)
    return np.exp(-np.minimum(x * x, 200)) * (hermite_series(x, ngauss, odd=False) if ngauss else 1 / sqrt(pi))


def smeared(energies: Real, columns: Real, grid: EnergyGrid, smearing: Smearing) -> Real:
    """[column, energy], Σ_n columns[n] δ(E - energies[n]) for states [n].

    As in projwfc.x, a state reaches int(5 width / step + 1) points to each side of its nearest one.
    """
    result = np.zeros((columns.shape[1], grid.count))
    reach = int(5 * smearing.width / grid.step + 1)
    order = np.argsort(energies)
    for start in range(0, len(order), CHUNK):
        states = order[start : start + CHUNK]
        nearest = np.rint((energies[states] - grid.start) / grid.step)
        first, stop = int(max(nearest[0] - reach, 0)), int(min(nearest[-1] + reach + 1, grid.count))
        if first < stop:
            points = np.arange(first, stop)
            near = np.abs(points - nearest[:, None]) <= reach
            x = (grid.start + grid.step * points - energies[states, None]) / smearing.width
            kernel = np.zeros(near.shape)
            kernel[near] = delta(x[near], smearing.ngauss) / smearing.width
            result[:, first:stop] += columns[states].T @ kernel
    return result


def with_total(weights: Real) -> Real:
    """From [k, orbital, band] to [k, band, 1 + orbital], with a first column of ones for the total DOS."""
    return np.concatenate([np.ones_like(weights[:, :1]), weights], axis=1).swapaxes(1, 2)


def smeared_dos(energies: Real, weights: Real, k_weights: Real | None, grid: EnergyGrid, smearing: Smearing) -> Dos:
    """For energies [spin, k, band] and weights [spin, k, orbital, band]; resolved by k if k_weights is None."""
    result = np.empty((len(energies), energies.shape[1] if k_weights is None else 1, 1 + weights.shape[2], grid.count))
    for spin, levels in enumerate(energies):
        columns = with_total(weights[spin])
        if k_weights is None:
            for k in range(len(levels)):
                result[spin, k] = smeared(levels[k], columns[k], grid, smearing)
        else:
            columns *= k_weights[:, None, None]
            result[spin, 0] = smeared(levels.ravel(), columns.reshape(levels.size, -1), grid, smearing)
    return Dos(grid.points, result)
