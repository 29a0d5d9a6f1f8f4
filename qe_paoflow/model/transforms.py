"""Functions between band energies and the eigenvalues of the matrices that a model holds.

Flattening the bands above the window with a function g(E) shortens the range of g(H) in real space.
"""

from dataclasses import dataclass
from math import erf, pi, sqrt
from typing import Protocol

import numpy as np

from qe_paoflow.support.arrays import Real


class Transform(Protocol):
    """A rising function g(E) that flattens above the window. Energies are in eV."""

    def __call__(self, energies: Real) -> Real:
        """Return g(E)."""

    def energies(self, values: Real) -> Real:
        """Return the band energies that eigenvalues of g(H) stand for."""


@dataclass(frozen=True)
class Identity:
    """g(E) = E, for matrices that are the Hamiltonian itself."""

    def __call__(self, energies: Real) -> Real:
        """Return the energies unchanged."""
        return energies

    def energies(self, values: Real) -> Real:
        """Return the eigenvalues unchanged."""
        return values


@dataclass(frozen=True)
class Saturation:
    """g(E) = E up to `start`. Above, it bends towards `limit`, which shortens the range of H(R)."""

    start: float
    limit: float

    def __call__(self, energies: Real) -> Real:
        """Return g(E)."""
        width = self.limit - self.start
        excess = np.maximum(energies - self.start, 0)
        # g(E) = start + W erf(√π (E - start) / 2W) above the start, which has the slope 1 there
        rise = width * np.vectorize(erf, otypes=[float])(sqrt(pi) / 2 * excess / width)
        return np.minimum(energies, self.start) + rise

    def energies(self, values: Real) -> Real:
        """Return the eigenvalues unchanged: g(H), with its compressed upper bands, is itself the model."""
        return values


@dataclass(frozen=True)
class Softplus:
    """f(E) = -s ln(1 + exp((knee - E)/s)), after Wu et al., arXiv:2211.02846: smooth and invertible."""

    knee: float
    width: float  # s

    def __call__(self, energies: Real) -> Real:
        """Return f(E), which is E - knee far below the knee, and tends to 0 above it."""
        return -self.width * np.logaddexp(0, (self.knee - energies) / self.width)

    def energies(self, values: Real) -> Real:
        """Return f⁻¹(values). Values too near to 0, or past it, give the energy 12 widths above the knee."""
        x = np.maximum(-values / self.width, np.exp(-12))
        # E = knee - s ln(exp(x) - 1), in a form that cannot overflow
        return self.knee - self.width * (x + np.log(-np.expm1(-x)))


@dataclass(frozen=True)
class Scissor:
    """Another transform, followed by a rigid shift of the conduction bands. The eigenvectors stay as they are."""

    unshifted: Softplus | Identity
    midgap: float  # eV: the states above this energy, before the shift, are conduction states
    shift: float  # eV
    new_midgap: float  # eV: the middle of the gap after the shift

    def __call__(self, energies: Real) -> Real:
        """Return the eigenvalues that give these shifted energies. An energy within the gap stays within it."""
        valence = np.minimum(energies, self.midgap)
        conduction = np.maximum(energies - self.shift, self.midgap)
        return self.unshifted(np.where(energies > self.new_midgap, conduction, valence))

    def energies(self, values: Real) -> Real:
        """Return the band energies, with the conduction bands shifted, from eigenvalues of the unshifted matrices."""
        energies = self.unshifted.energies(values)
        return np.where(energies > self.midgap, energies + self.shift, energies)

    def velocity_factors(self, energies: Real) -> Real:
        """Return the factors [..., n, m] on the unshifted velocities ⟨n|v|m⟩, from shifted energies [..., band].

        The dipoles r_nm do not change, and ħv_nm = i (E_n - E_m) r_nm. So a velocity across the gap grows by the ratio
        of the new energy difference to the old one: Del Sole and Girlanda, Phys. Rev. B 48, 11789 (1993).
        """
        shifts = np.where(energies > self.new_midgap, self.shift, 0.0)
        new_differences = energies[..., :, None] - energies[..., None, :]
        changes = shifts[..., :, None] - shifts[..., None, :]
        factors = np.ones(new_differences.shape)
        return np.divide(new_differences, new_differences - changes, out=factors, where=changes != 0)
