"""Sums over states, sorted by energy. From one histogram follow all chemical potentials, temperatures and widths."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qe_paoflow.support.arrays import Complex, Integer, Real

RUNG_RATIO = 1.3  # between the widths at which `smooth` convolves
KERNEL_REACH = 3.5  # widths, beyond which its kernel is cut
SMOOTHING_REACH = RUNG_RATIO * KERNEL_REACH  # so no weight moves further than this many widths


@dataclass(frozen=True)
class Bins:
    """Evenly spaced energies, in eV.

    A state is shared among its four nearest bins with the weights of cubic interpolation. The sum of a smooth function
    over the bins then equals that over the states, to within 0.024 step⁴ times the function's fourth derivative.
    """

    start: float
    step: float
    count: int

    @classmethod
    def covering(cls, low: float, high: float, step: float) -> "Bins":
        """Return bins `step` apart for the states from `low` to `high`, and spare ones at each end."""
        return cls(low - 2 * step, step, int(np.ceil((high - low) / step)) + 6)

    @cached_property
    def energies(self) -> Real:
        """The energy of each bin, in eV."""
        return self.start + self.step * np.arange(self.count)

    @property
    def span(self) -> tuple[float, float]:
        """The lowest and the highest energy of a state that is collected."""
        return self.start + 2 * self.step, self.start + (self.count - 3) * self.step

    def collect(self, energies: Real, values: Real) -> Real:
        """Return the histogram [bin, component] of `values` [state, component] over the states' `energies` [state].

        Each state is shared among its four nearest bins. States outside of the bins' range are left out.
        """
        low, high = self.span
        inside = np.flatnonzero((energies >= low) & (energies <= high))
        bins, shares = self._nearest_bins(energies[inside])
        columns = [np.bincount(bins.ravel(), (shares * column).ravel(), self.count) for column in values[inside].T]
        return np.column_stack(columns)

    def interpolate(self, curve: Complex, energies: Real) -> Complex:
        """Return at the energies [n], which lie within `span`, a smooth curve [bin, ...] that is known at the bins."""
        bins, shares = self._nearest_bins(energies)
        return np.einsum("jn,jn...->n...", shares, curve[bins])

    def _nearest_bins(self, energies: Real) -> tuple[Integer, Real]:
        """Return the four bins [4, n] around each energy, and Lagrange's weights [4, n] for them."""
        position = (energies - self.start) / self.step
        below = position.astype(int)
        t = position - below  # from 0 to 1, between the second bin and the third
        inner = t * (t - 1) / 6
        outer = (t + 1) * (t - 2) / 2
        shares = np.array([inner * (2 - t), outer * (t - 1), -outer * t, inner * (t + 1)])
        return below + np.arange(-1, 3)[:, None], shares


@dataclass(frozen=True, eq=False)
class Levels:
    """Rising Fermi levels at 0 K, in eV. A state belongs to the lowest one at which it is filled."""

    energies: Real  # [level]

    @property
    def count(self) -> int:
        """The number of levels."""
        return len(self.energies)

    def collect(self, energies: Real, values: Real) -> Real:
        """Return [level, component]: the sum of `values` [state, component] over the states that each Fermi level adds.

        A state counts for the lowest level at or above its energy, so a running sum gives the total over the filled
        states. States above all levels are left out.
        """
        levels = np.searchsorted(self.energies, energies)
        return np.column_stack([np.bincount(levels, column, self.count + 1)[:-1] for column in values.T])


def convolve(curves: Complex, kernel: Complex) -> Complex:
    """Return the full convolution [n + m - 1, ...] of curves [n, ...] with a kernel [m], by FFT."""
    length = len(curves) + len(kernel) - 1
    padded = 2 ** int(np.ceil(np.log2(length)))
    columns = np.moveaxis(curves, 0, -1)
    product: Complex
    if np.iscomplexobj(curves) or np.iscomplexobj(kernel):
        product = np.fft.ifft(np.fft.fft(columns, padded) * np.fft.fft(kernel, padded))
    else:
        product = np.fft.irfft(np.fft.rfft(columns, padded) * np.fft.rfft(kernel, padded), padded)
    return np.moveaxis(product[..., :length], -1, 0)


def smooth(curves: Real, widths: Real) -> Real:
    """Return the curves [bin, ...] averaged about each bin over its own width [bin], which is counted in bins.

    The kernel is Methfessel and Paxton's of first order, (3/2 - x²) exp(-x²) with x = (E' - E) / width. It leaves a
    cubic polynomial unchanged, so its error falls with the fourth power of the width. The curves are convolved at a
    ladder of widths, and each bin takes a mixture of the two rungs around its own.
    """
    columns = curves.reshape(len(curves), -1)
    used = np.flatnonzero(columns.any(axis=0))
    rungs = [0.0, 1.5]  # the ladder's widths, in bins. A width of 0 leaves the curve as it is
    while rungs[-1] < widths.max():
        rungs.append(rungs[-1] * RUNG_RATIO)
    position = np.interp(widths, rungs, np.arange(len(rungs)))  # 2.3 is 70% of rung 2 and 30% of rung 3

    result = columns * np.clip(1 - position, 0, 1)[:, None]
    for number, width in enumerate(rungs[1:], 1):
        share = np.clip(1 - np.abs(position - number), 0, 1)
        bins = np.flatnonzero(share)
        if not len(bins):
            continue
        reach = int(KERNEL_REACH * width)
        x = np.arange(-reach, reach + 1) / width
        kernel = (1.5 - x**2) * np.exp(-(x**2))
        first = max(bins[0] - reach, 0)
        averaged = convolve(columns[first : bins[-1] + reach + 1, used], kernel / kernel.sum())
        result[np.ix_(bins, used)] += share[bins, None] * averaged[bins - first + reach]
    return result.reshape(curves.shape)
