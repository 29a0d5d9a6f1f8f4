"""Densities of states from smeared δ functions, on projwfc.x's energy grid."""

from dataclasses import dataclass
from math import factorial, floor, pi, sqrt

import numpy as np

from qe_paoflow.crystal.run import Smearing
from qe_paoflow.support.arrays import Real

# Values of pw.x's `ngauss`. A positive one is the order of Methfessel and Paxton's smearing.
GAUSSIAN = 0
COLD = -1
FERMI_DIRAC = -99
STATES_AT_ONCE = 128


@dataclass(frozen=True)
class EnergyGrid:
    """Evenly spaced energies, in eV."""

    start: float
    step: float
    count: int

    @property
    def points(self) -> Real:
        """The energies themselves."""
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
    columns: Real  # [spin, k, 1 + orbital, energy]: the total, and then each orbital's part

    def __repr__(self) -> str:
        spins, _, columns, count = self.columns.shape
        span = f"{self.energies[0]:.2f} to {self.energies[-1]:.2f} eV"
        two_spins = ", two spins" if spins == 2 else ""
        return f"<Dos: {count} energies from {span}, {columns - 1} orbitals{two_spins}>"

    @property
    def total(self) -> Real:
        """The density of all states, [spin, k, energy]."""
        return self.columns[:, :, 0]

    @property
    def projected(self) -> Real:
        """The density on each orbital, [spin, k, orbital, energy]."""
        return self.columns[:, :, 1:]


def energy_grid(energies: Real, width: float, lowest: float, highest: float, step: float) -> EnergyGrid:
    """Return projwfc.x's grid: the range of the energies, widened by three widths and then cut to [lowest, highest]."""
    start = max(lowest, float(energies.min()) - 3 * width)
    stop = min(highest, float(energies.max()) + 3 * width)
    return EnergyGrid(start, step, floor((stop - start) / step + 1.000001) + 1)


def hermite_series(x: Real, order: int, odd: bool) -> Real:
    """Return Methfessel and Paxton's sum of Hermite polynomials, with A_n = (-1)ⁿ / (n! 4ⁿ √π).

    It is Σ_(n=0..order) A_n H_2n(x) for their δ function, or if `odd`, Σ_(n=1..order) A_n H_(2n-1)(x) for its integral.
    """
    coefficients = np.zeros(2 * order + 1)
    for n in range(1 if odd else 0, order + 1):
        degree = 2 * n - 1 if odd else 2 * n
        coefficients[degree] = (-1) ** n / (factorial(n) * 4**n * sqrt(pi))
    return np.polynomial.hermite.hermval(x, coefficients)


def smeared_delta(x: Real, ngauss: int) -> Real:
    """Return pw.x's smeared δ function `ngauss` at x = (E - E_n) / width. Far tails are cut off as pw.x cuts them."""
    if ngauss == FERMI_DIRAC:
        return np.where(np.abs(x) <= 36, 0.5 / (1 + np.cosh(x.clip(-36, 36))), 0)
    if ngauss == COLD:  # Marzari et al., Phys. Rev. Lett. 82, 3296 (1999)
        return np.exp(-np.minimum((x - sqrt(0.5)) ** 2, 200)) * (2 - sqrt(2) * x) / sqrt(pi)
    polynomial = 1 / sqrt(pi) if ngauss == GAUSSIAN else hermite_series(x, ngauss, odd=False)
    return np.exp(-np.minimum(x * x, 200)) * polynomial


def with_total(weights: Real) -> Real:
    """Return weights [k, orbital, band] as [k, band, 1 + orbital], with a first column of ones for the total DOS."""
    return np.concatenate([np.ones_like(weights[:, :1]), weights], axis=1).swapaxes(1, 2)


def smeared_dos(energies: Real, weights: Real, k_weights: Real | None, grid: EnergyGrid, smearing: Smearing) -> Dos:
    """Return the DOS of energies [spin, k, band], and its parts by the orbital weights [spin, k, orbital, band].

    The k-points are summed with `k_weights`. If those are None, the DOS is resolved by k-point.
    """
    spins, count, orbitals, bands = weights.shape
    result = np.empty((spins, count if k_weights is None else 1, 1 + orbitals, grid.count))
    for spin in range(spins):
        columns = with_total(weights[spin])
        if k_weights is None:
            for k in range(count):
                result[spin, k] = _sum_over_states(energies[spin, k], columns[k], grid, smearing)
        else:
            columns *= k_weights[:, None, None]
            by_state = columns.reshape(count * bands, 1 + orbitals)
            result[spin, 0] = _sum_over_states(energies[spin].ravel(), by_state, grid, smearing)
    return Dos(grid.points, result)


def _sum_over_states(energies: Real, columns: Real, grid: EnergyGrid, smearing: Smearing) -> Real:
    """Return Σ_n columns[n] δ(E - energies[n]) as [column, energy], for columns [state, column].

    As in projwfc.x, a state reaches int(5 width / step + 1) points to each side of its nearest one.
    """
    result = np.zeros((columns.shape[1], grid.count))
    reach = int(5 * smearing.width / grid.step + 1)
    order = np.argsort(energies)
    # States that are close in energy reach nearly the same points, so each batch of them is one small matrix product.
    for start in range(0, len(order), STATES_AT_ONCE):
        states = order[start : start + STATES_AT_ONCE]
        nearest_point = np.rint((energies[states] - grid.start) / grid.step)
        first = int(max(nearest_point[0] - reach, 0))
        stop = int(min(nearest_point[-1] + reach + 1, grid.count))
        if first >= stop:
            continue
        points = np.arange(first, stop)
        is_reached = np.abs(points - nearest_point[:, None]) <= reach  # [state, point]
        x = (grid.start + grid.step * points - energies[states, None]) / smearing.width
        kernel = np.zeros(is_reached.shape)
        kernel[is_reached] = smeared_delta(x[is_reached], smearing.ngauss) / smearing.width
        result[:, first:stop] += columns[states].T @ kernel
    return result
