"""Löwdin's symmetric orthonormalisation, and the projections that it gives."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.run import Run
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.orbitals.shells import Basis, Orbital
from qe_paoflow.projection.overlap import multiply
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import adjoint, eigh, real_if_possible

DEPENDENT = 1e-11  # an eigenvalue of O below this share of the largest is rounding noise


class DependentBasisError(ArithmeticError):
    """The orbitals are linearly dependent."""

    def __init__(self, state: int) -> None:
        super().__init__(state)
        self.state = state  # the one that weighs most in the vanishing combination


def orthonormalise(overlap: Complex, brackets: Complex) -> Complex:
    """Return the projections on Löwdin's orbitals, O^(-1/2) ⟨φ|Ŝ|ψ⟩.

    The overlap O = ⟨φ|Ŝ|φ⟩ is [..., state, state], and the brackets ⟨φ|Ŝ|ψ⟩ are [..., state, band].
    """
    values, vectors = eigh(real_if_possible(overlap))
    smallest_over_largest = values[..., 0] / np.abs(values[..., -1])
    if not smallest_over_largest.min() > DEPENDENT:
        vanishing = vectors.reshape(-1, *vectors.shape[-2:])[smallest_over_largest.argmin(), :, 0]
        raise DependentBasisError(int(np.abs(vanishing).argmax()))
    # O^(-1/2) = V λ^(-1/2) V†
    scaled = multiply(adjoint(vectors), brackets) / np.sqrt(values)[..., None]
    return multiply(vectors, scaled).astype(np.result_type(overlap, brackets), copy=False)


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
        from qe_paoflow.crystal.geometry import write_formula

        _, points, size, bands = self.coefficients.shape
        k_points = "1 k-point" if points == 1 else f"{points} k-points"
        return (
            f"<Projections of {write_formula(self.run.structure)}: {size} orbitals, {bands} bands, "
            f"{k_points}, {self.run.spin.value}>"
        )

    @property
    def energies(self) -> Real:
        """The bands [spin, k, band], in eV on pw.x's scale."""
        return self.run.bands.energies

    @property
    def kpoints(self) -> Real:
        """The k-points [k, 3], in crystal coordinates."""
        return self.run.bands.kpoints

    @property
    def fermi_energy(self) -> float:
        """The Fermi level, or with fixed occupations the highest occupied state, in eV."""
        return self.run.bands.reference

    @property
    def orbitals(self) -> tuple[Orbital, ...]:
        """The label of each orbital."""
        return self.basis.orbitals(self.run.structure.species)

    @property
    def weights(self) -> Real:
        """The weight |B|² of each orbital in each state, [spin, k, orbital, band]."""
        return np.abs(self.coefficients) ** 2

    @property
    def projectability(self) -> Real:
        """The share of each state that the orbitals hold, p_n = Σ_μ |B_μn|², as [spin, k, band]."""
        return self.weights.sum(axis=2)

    @property
    def spilling(self) -> float:
        """The share of the electrons that the orbitals miss."""
        bands = self.run.bands
        return float(1 - np.sum(bands.charges * self.projectability) / bands.electrons)
