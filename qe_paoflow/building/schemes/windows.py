"""The two ways to weigh pw.x's states for a small model: an isolated group of bands, or a window with soft edges."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.building.schemes.rotation import Rotation
from qe_paoflow.support.arrays import Complex, Real

LEAST_WEIGHT = 1e-12  # of the largest, so that an orbital with no state in the window still gets a direction


@dataclass(frozen=True)
class BandGroup:
    """w = 1 for as many bands as there are orbitals, and else 0. The model then has pw.x's energies on the grid."""

    first: int  # the lowest band of the group, counted from 0

    def rotation(self, b: Complex, energies: Real) -> Rotation:
        """Return U for the projections B [k, orbital, band] of states with the energies [k, band]."""
        weights = np.zeros(energies.shape)
        weights[..., self.first : self.first + b.shape[-2]] = 1
        return _closest_orthonormal(b, weights, energies)


@dataclass(frozen=True)
class SoftWindow:
    """w(E) = f((E - high)/T) f((low - E)/T), with the Fermi function f(x) = 1 / (1 + exp(x))."""

    low: float  # eV from the Fermi level
    high: float  # eV from the Fermi level
    softness: float  # eV: T

    def rotation(self, b: Complex, energies: Real) -> Rotation:
        """Return U for the projections B [k, orbital, band] of states with the energies [k, band]."""
        # ln f(x) = -ln(1 + exp(x)), which does not underflow far from the window
        log_upper_edge = -np.logaddexp(0, (energies - self.high) / self.softness)
        log_lower_edge = -np.logaddexp(0, (self.low - energies) / self.softness)
        log_weights = log_upper_edge + log_lower_edge
        # U does not depend on the scale of w, so the largest weight at each k-point is made 1.
        weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
        return _closest_orthonormal(b, weights + LEAST_WEIGHT, energies)


def _closest_orthonormal(b: Complex, weights: Real, energies: Real) -> Rotation:
    """Return U = (B w² B†)^(-1/2) B w, the matrix with orthonormal rows that is closest to B w."""
    # With B w = X s Y†, that is U = X Y†.
    left, _, right = np.linalg.svd(b * weights[..., None, :], full_matrices=False)
    return Rotation(left @ right, energies)
