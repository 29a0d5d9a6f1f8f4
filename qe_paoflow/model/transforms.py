"""Functions g(E) that flatten the bands above the window, which shortens the range of g(H) in real space."""

from dataclasses import dataclass
from math import erf, pi, sqrt
from typing import Protocol

import numpy as np

from qe_paoflow.support.arrays import Real


class Transform(Protocol):
    """A rising function g(E) that flattens above the window."""

    def __call__(self, energies: Real) -> Real: ...

    def energies(self, values: Real) -> Real:
        """The bands that eigenvalues of g(H) stand for."""


@dataclass(frozen=True)
class Identity:
    """g(E) = E"""

    def __call__(self, energies: Real) -> Real:
        return energies

    def energies(self, values: Real) -> Real:
        return values


@dataclass(frozen=True)
class Saturation:
    """g(E) = E up to `start`. Above, it bends towards `limit`, which shortens the range of H(R)."""

    start: float
    limit: float

    def __call__(self, energies: Real) -> Real:
        width = self.limit - self.start
        # g(E) = start + W erf(√π (E - start) / 2W) above the start
        rise = np.vectorize(erf, otypes=[float])(sqrt(pi) / 2 * np.maximum(energies - self.start, 0) / width)
        return np.minimum(energies, self.start) + width * rise

    def energies(self, values: Real) -> Real:
        """g(H) is itself the model, with its compressed bands."""
        return values


@dataclass(frozen=True)
class Softplus:
    """f(E) = -s ln(1 + exp((knee - E)/s)), after Wu et al., arXiv:2211.02846: smooth and invertible."""

    knee: float
    width: float  # s

    def __call__(self, energies: Real) -> Real:
        return -self.width * np.logaddexp(0, (self.knee - energies) / self.width)

    def energies(self, values: Real) -> Real:
        """f⁻¹. Values that have come too near to 0, or passed it, give the energy 12 widths above the knee."""
        x = np.maximum(-values / self.width, np.exp(-12))
        return self.knee - self.width * (x + np.log(-np.expm1(-x)))
