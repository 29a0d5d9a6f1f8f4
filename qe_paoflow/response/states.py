"""The Bloch states of a batch of k-points, and the elements of operators between them.

The elements follow Wang, Yates, Souza and Vanderbilt, Phys. Rev. B 74, 195118 (2006). Arrays of them are
[k, n, component, m], for some bands n and all bands m. They are computed only for the bands n that a response needs.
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
        """Return the Fermi level and the scissor shift of one spin channel of a model."""
        return cls(float(model.fermi_levels[spin]), model.plain.scissor)

    def energies(self, eigenvalues: Real) -> Real:
        """Return the energies in eV from the Fermi level, with the scissor's shift if there is one."""
        shifted = eigenvalues if self.scissor is None else self.scissor.energies(eigenvalues)
        return shifted - self.fermi_level


class States:
    """The eigenstates of H(k), of which the bands n are those that reach into a range of energy."""

    def __init__(self, matrices: Complex, scale: EnergyScale, low: float, high: float) -> None:
        """Diagonalise H(k), and choose as the bands n those that have a state between `low` and `high`.

        `matrices` [k, row, operator, column] has H as its first operator. The two energies are in eV from the Fermi
        level.
        """
        self._matrices = matrices
        self._scale = scale
        self._eigenvalues, self._vectors = np.linalg.eigh(matrices[:, :, 0])
        self.all_energies: Real = scale.energies(self._eigenvalues)  # [k, m], eV from the Fermi level
        first = np.count_nonzero(self.all_energies.max(axis=0) < low)
        last = np.count_nonzero(self.all_energies.min(axis=0) <= high)
        self.bands = slice(first, max(first, last))
        self.energies: Real = self.all_energies[:, self.bands]  # [k, n]

    def elements(self, operators: slice) -> Complex:
        """Return ⟨n|X|m⟩ as [k, n, operator, m], for the chosen bands n, all bands m, and a slice of the operators."""
        left = self._turn_rows(operators)
        points, bands, count, size = left.shape
        return (left.reshape(points, bands * count, size) @ self._vectors).reshape(left.shape)

    def means(self, operators: slice) -> Real:
        """Return ⟨n|X|n⟩ as [k, n, operator] for some of the operators."""
        columns = np.ascontiguousarray(self._vectors[:, :, self.bands].swapaxes(1, 2))
        return (self._turn_rows(operators) @ columns[..., None])[..., 0].real

    def _turn_rows(self, operators: slice) -> Complex:
        """Return U† X as [k, n, operator, orbital], for a slice of the operators X. U has the eigenvectors n."""
        selected = self._matrices[:, :, operators]
        points, size, count, _ = selected.shape
        adjoint = self._vectors[:, :, self.bands].conj().swapaxes(1, 2)
        return (adjoint @ selected.reshape(points, size, count * size)).reshape(points, adjoint.shape[1], count, size)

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
        """[k, n, m], 1 / (E_m - E_n) without the scissor's shift, and 0 within a degenerate level.

        A scissor moves the energies and leaves the states, so perturbation theory for the states needs the unshifted
        ones.
        """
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

        `slopes` are the elements of ∂H/∂k, and `connection` those of the Berry connection A, as [k, n, 3, m].
        A scissor thus rescales v by the ratio of the new energy difference to the old, after Del Sole and Girlanda,
        Phys. Rev. B 48, 11789 (1993).
        """
        velocities = connection * (-1j * self.differences)[:, :, None, :]
        np.copyto(velocities, slopes, where=self.same_level[:, :, None, :])
        return velocities

    def level_products(self, first: Complex, second: Complex) -> Real:
        """Return Re Σ_m X_nm Y_mn [k, n, a, b] over the states m of n's own level.

        `first` and `second` are the elements [k, n, a, m] and [k, n, b, m] of X and Y, and a level is a set of
        degenerate states. For a single state the result is ⟨X⟩⟨Y⟩. Its sum over a level does not depend on the choice
        of the states.
        """
        return real_products(first * self.same_level[:, :, None, :], second)


def real_products(first: Complex, second: Complex) -> Real:
    """Return Re Σ_m X_nm Y_mn [k, n, a, b] from the elements [k, n, a, m] and [k, n, b, m] of Hermitian X and Y."""
    # Y_mn = Y_nm*, and Re(x y*) is the scalar product of x and y as pairs of real numbers.
    return first.view(float) @ second.view(float).swapaxes(2, 3)


def imaginary_products(first: Complex, second: Complex) -> Real:
    """Return Im Σ_m X_nm Y_mn [k, n, a, b] from the elements [k, n, a, m] and [k, n, b, m] of Hermitian X and Y."""
    return real_products(first, 1j * second)


def energy_slopes(bands: ModelBands, eigenvalues: Real) -> Real:
    """Return dE/df at the eigenvalues f of the bands' matrices, by a central difference.

    The model's more accurate interpolation works on a function f(H) of the Hamiltonian, so a slope of f must be
    multiplied by dE/df to give one of the energy. For H(R) itself the factor is 1.
    """
    step = 1e-7
    return (bands.transform.energies(eigenvalues + step) - bands.transform.energies(eigenvalues - step)) / (2 * step)
