"""The Bloch states of a batch of k-points, and the elements of operators between them.

The elements follow Wang, Yates, Souza and Vanderbilt, Phys. Rev. B 74, 195118 (2006). Arrays of them are
[k, n, component, m], for some bands n and all bands m. Only the bands that a response needs are turned.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.transforms import Scissor
from qe_paoflow.support.arrays import Boolean, Complex, Real

DEGENERATE = 1e-4  # eV: states that lie closer count as one level, as in WannierBerri


@dataclass(frozen=True)
class EnergyScale:
    """From the eigenvalues of H(k) to the energies of responses, for one spin channel."""

    fermi_level: float  # eV on pw.x's scale
    scissor: Scissor | None

    @classmethod
    def of(cls, model: Model, spin: int) -> "EnergyScale":
        """Return the scale of one channel of a model."""
        return cls(float(model.fermi_levels[spin]), model.plain.scissor)

    def energies(self, eigenvalues: Real) -> Real:
        """Return the energies in eV from the Fermi level, with the scissor's shift if there is one."""
        shifted = eigenvalues if self.scissor is None else self.scissor.energies(eigenvalues)
        return shifted - self.fermi_level


class States:
    """The eigenstates of H(k), of which the bands n are those that reach into a range of energy."""

    def __init__(self, matrices: Complex, scale: EnergyScale, low: float, high: float) -> None:
        """Diagonalise the first of the operators [k, row, operator, column]. The range is from the Fermi level."""
        self._matrices = matrices
        self._scale = scale
        self._eigenvalues, self._vectors = np.linalg.eigh(matrices[:, :, 0])
        self.all_energies: Real = scale.energies(self._eigenvalues)  # [k, m], eV from the Fermi level
        first = np.count_nonzero(self.all_energies.max(axis=0) < low)
        last = np.count_nonzero(self.all_energies.min(axis=0) <= high)
        self.bands = slice(first, max(first, last))
        self.energies: Real = self.all_energies[:, self.bands]  # [k, n]

    def elements(self, operators: slice) -> Complex:
        """Return ⟨n|X|m⟩ as [k, n, operator, m] for some of the operators."""
        left = self._turn_rows(operators)
        points, bands, count, size = left.shape
        return (left.reshape(points, bands * count, size) @ self._vectors).reshape(left.shape)

    def means(self, operators: slice) -> Real:
        """Return ⟨n|X|n⟩ as [k, n, operator] for some of the operators."""
        columns = np.ascontiguousarray(self._vectors[:, :, self.bands].swapaxes(1, 2))
        return (self._turn_rows(operators) @ columns[..., None])[..., 0].real

    def _turn_rows(self, operators: slice) -> Complex:
        """Return U† X as [k, n, operator, orbital]."""
        chosen = self._matrices[:, :, operators]
        points, size, count, _ = chosen.shape
        adjoint = self._vectors[:, :, self.bands].conj().swapaxes(1, 2)
        return (adjoint @ chosen.reshape(points, size, count * size)).reshape(points, adjoint.shape[1], count, size)

    @cached_property
    def differences(self) -> Real:
        """[k, n, m], E_m - E_n."""
        return self.all_energies[:, None, :] - self.energies[:, :, None]

    @cached_property
    def same_level(self) -> Boolean:
        """[k, n, m], whether the two states are degenerate."""
        return np.abs(self.differences) < DEGENERATE

    @cached_property
    def inverse_differences(self) -> Real:
        """[k, n, m], 1 / (E_m - E_n) between different levels, and 0 within one."""
        return 1 / np.where(self.same_level, np.inf, self.differences)

    @cached_property
    def inverse_splittings(self) -> Real:
        """[k, n, m], the same for the eigenvalues of H itself. A scissor moves the levels and leaves the states."""
        if self._scale.scissor is None:
            return self.inverse_differences
        splittings = self._eigenvalues[:, None, :] - self._eigenvalues[:, self.bands, None]
        return 1 / np.where(np.abs(splittings) < DEGENERATE, np.inf, splittings)

    def connection(self, slopes: Complex, position: Complex) -> Complex:
        """Return the Berry connection A_nm = r_nm + i (∂H)_nm / (E_m - E_n) in Å, from the elements of ∂H/∂k and r."""
        connection = slopes * (1j * self.inverse_splittings)[:, :, None, :]
        connection += position
        return connection

    def velocities(self, slopes: Complex, connection: Complex) -> Complex:
        """Return ħv in eV Å: i (E_n - E_m) A_nm between levels, and ∂H/∂k within one.

        So a scissor rescales it by the ratio of the new energy difference to the old, after Del Sole and Girlanda,
        Phys. Rev. B 48, 11789 (1993).
        """
        velocities = connection * (-1j * self.differences)[:, :, None, :]
        np.copyto(velocities, slopes, where=self.same_level[:, :, None, :])
        return velocities

    def level_products(self, first: Complex, second: Complex) -> Real:
        """Return Re Σ_m X_nm Y_mn [k, n, a, b] over the states m of n's own level.

        For a single state it is ⟨X⟩⟨Y⟩. Its sum over a degenerate level does not depend on the choice of the states.
        """
        return real_products(first * self.same_level[:, :, None, :], second)


def real_products(first: Complex, second: Complex) -> Real:
    """Return Re Σ_m X_nm Y_mn [k, n, a, b] from the elements [k, n, a, m] and [k, n, b, m] of Hermitian X and Y."""
    # Y_mn = Y_nm*, and Re(x y*) is the scalar product of x and y as pairs of real numbers.
    return first.view(float) @ second.view(float).swapaxes(2, 3)


def imaginary_products(first: Complex, second: Complex) -> Real:
    """Return Im Σ_m X_nm Y_mn [k, n, a, b], from the same elements as `real_products`."""
    return real_products(first, 1j * second)


def energy_slopes(bands: ModelBands, eigenvalues: Real) -> Real:
    """Return dE/df at the eigenvalues f of the bands' matrices. It is 1 for H(R), and larger for an interpolator."""
    step = 1e-7
    return (bands.transform.energies(eigenvalues + step) - bands.transform.energies(eigenvalues - step)) / (2 * step)
