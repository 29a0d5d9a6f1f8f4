"""Löwdin's symmetric orthonormalisation, and the projections that it gives."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.run import Run
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.orbitals.shells import Basis, Orbital
from qe_paoflow.projection.overlap import product
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import adjoint, eigh, real_if_possible

DEPENDENT = 1e-11  # an eigenvalue of O below this share of the largest is rounding noise


class DependentBasisError(ArithmeticError):
    """The orbitals are linearly dependent."""

    def __init__(self, state: int) -> None:
        super().__init__(state)
        self.state = state  # the one that weighs most in the vanishing combination


def orthonormalised(overlap: Complex, brackets: Complex) -> Complex:
    """O^{-1/2} ⟨φ|Ŝ|ψ⟩ for O [..., state, state] and brackets [..., state, band]."""
    values, vectors = eigh(real_if_possible(overlap))
    spread = values[..., 0] / np.abs(values[..., -1])
    if not spread.min() > DEPENDENT:
        worst = vectors.reshape(-1, *vectors.shape[-2:])[spread.argmin()]
        raise DependentBasisError(int(np.abs(worst[:, 0]).argmax()))
    result = product(vectors, product(adjoint(vectors), brackets) / np.sqrt(values)[..., None])
    return result.astype(np.result_type(overlap, brackets), copy=False)


@dataclass(frozen=True, eq=False, repr=False)
class Projections:
    """Bloch states on M Löwdin orbitals, never symmetrised.

    The orbitals have projwfc.x's order and signs. The spin axis has length 2 for collinear spin, and otherwise 1.

    Attributes
    ----------
    coefficients : array [spin, k, M, band]
        B = O^{-1/2} ⟨φ|Ŝ|ψ⟩, real for a gamma-only run.
    overlaps : array [spin, k, M, M], or None
        O = ⟨φ|Ŝ|φ⟩, of the orbitals before they are made orthonormal.
    weights : array [spin, k, M, band]
        |B|².
    projectability : array [spin, k, band]
        The share of each state that the orbitals hold.
    energies : array [spin, k, band]
        In eV on pw.x's scale, as is `fermi_energy`.
    kpoints : array [k, 3]
        Crystal coordinates.
    orbitals : tuple of Orbital
    spilling : float
        The share of the electrons that the orbitals miss.
    """

    run: Run
    basis: Basis
    coefficients: Complex  # [spin, k, orbital, band], B = O^{-1/2} ⟨φ|Ŝ|ψ⟩
    overlaps: Complex | None  # [spin, k, orbital, orbital], O = ⟨φ|Ŝ|φ⟩
    source: SaveFolder | None  # where the wavefunctions are, for projecting on a larger basis

    def __repr__(self) -> str:
        from qe_paoflow.crystal.geometry import formula

        _, points, size, bands = self.coefficients.shape
        return (
            f"<Projections of {formula(self.run.structure)}: {size} orbitals, {bands} bands, "
            f"{points} k-point{'s' * (points > 1)}, {self.run.spin.value}>"
        )

    @property
    def energies(self) -> Real:
        """[spin, k, band], eV on pw.x's scale."""
        return self.run.bands.energies

    @property
    def kpoints(self) -> Real:
        """[k, 3], crystal coordinates."""
        return self.run.bands.kpoints

    @property
    def fermi_energy(self) -> float:
        """The Fermi level, or with fixed occupations the highest occupied state, in eV."""
        return self.run.bands.reference

    @property
    def orbitals(self) -> tuple[Orbital, ...]:
        return self.basis.orbitals(self.run.structure.species)

    @property
    def weights(self) -> Real:
        """[spin, k, orbital, band], |B|²."""
        return np.abs(self.coefficients) ** 2

    @property
    def projectability(self) -> Real:
        """[spin, k, band], p_n = Σ_μ |B_μn|²."""
        return self.weights.sum(axis=2)

    @property
    def spilling(self) -> float:
        """The share of the electrons that the orbitals miss."""
        bands = self.run.bands
        return float(1 - np.sum(bands.charges * self.projectability) / bands.electrons)
