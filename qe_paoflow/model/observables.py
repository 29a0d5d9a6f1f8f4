"""The position and spin operators of a model, and the matrix elements that follow from them. Lengths are in bohr."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.model.bands import ModelBands, split_points
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import adjoint
from qe_paoflow.support.errors import InputError

NO_OPERATORS = (
    "it has no position operator",
    "Build it with operators=.true. in &PAOFLOW, or with build_hamiltonian(projections, operators=True)",
)


@dataclass(frozen=True, eq=False)
class Operators:
    """The operators beside H(R), on the same orbitals. Each is None if the model lacks it."""

    position: LatticeSum | None = None  # r(R), with terms [spin, R, 3, M, M] in bohr
    spin_matrices: LatticeSum | None = None  # σ(R), with terms [1, R, 3, M, M]
    spreads: Real | None = None  # [spin, orbital], ⟨r²⟩ - ⟨r⟩² in bohr²
    # bohr²: how far the window's states turn towards parts of the orbitals that pw.x's bands miss
    leakage: float | None = None

    def require_position(self) -> LatticeSum:
        """Return r(R), or say how to get a model that has it."""
        if self.position is None:
            raise InputError("model", *NO_OPERATORS)
        return self.position

    @property
    def centres(self) -> Real:
        """Return ⟨r⟩ of each orbital, the diagonal of r(0): [spin, orbital, 3], cartesian, in bohr."""
        return np.einsum("sxii->six", self.require_position().onsite).real


def derivatives(series: LatticeSum, k: Real, factors: Complex) -> Complex:
    """Return Σ_R factors[n, R] exp(2πi k·R) X(R) as [spin, k, n, M, M]. The cartesian factors i R give ∂X/∂k."""
    spins, cells, size, _ = series.shape
    weighted_phases = series.phases(k)[:, None] * factors
    return series.combined(weighted_phases.reshape(-1, cells)).reshape(spins, len(k), -1, size, size)


def between_bands(states: Complex, operator: Complex) -> Complex:
    """Return an operator [..., component, orbital, orbital] in the basis of the states [..., orbital, band]."""
    states = states[..., None, :, :]
    return adjoint(states) @ operator @ states


def velocities(bands: ModelBands, position: LatticeSum, k: ArrayLike) -> Complex:
    """Return ħv between the states of `bands.eigenstates(k)`: [spin, k, 3, band, band], cartesian, in eV bohr."""
    hamiltonian = bands.lattice_sum
    cartesian_vectors = hamiltonian.vectors @ bands.structure.cell
    all_energies, all_states = bands.eigenstates(k)
    parts = []
    start = 0
    for points in split_points(hamiltonian, k):
        energies = all_energies[:, start : start + len(points)]
        states = all_states[:, start : start + len(points)]
        start += len(points)
        # ħv_nm = ⟨n|∂H/∂k|m⟩ + i (E_n - E_m) ⟨n|r|m⟩
        slopes = between_bands(states, derivatives(hamiltonian, points, 1j * cartesian_vectors.T))
        dipoles = between_bands(states, position.at(points))
        differences = energies[:, :, None, :, None] - energies[:, :, None, None, :]
        if bands.scissor is not None:  # the differences include the shift already
            slopes = slopes * bands.scissor.velocity_factors(energies)[:, :, None]
        parts.append(slopes + 1j * differences * dipoles)
    return np.concatenate(parts, axis=1)
