"""The columns from which any block of P, H and the overlap O is summed."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.bonds.orbits import Orbit
from qe_paoflow.bonds.states import Spectrum, absent_states, occupied_first, spectrum
from qe_paoflow.crystal.run import Run
from qe_paoflow.orbitals.representation import Representation, represent
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.spin import uncoupled
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real
from qe_paoflow.support.batches import adjoint


@dataclass(frozen=True, eq=False)
class Columns:
    """Arrays [spin, k, orbital, band]. Spinors are real harmonics times spin here."""

    run: Run
    representation: Representation
    lowdin: Complex  # U
    atomic: Complex  # O^{-1/2} U, the coefficients on the overlapping orbitals
    dual: Complex  # O^{1/2} U
    root: Complex  # O^{1/2}, with orbitals in place of bands
    absent: Boolean  # [spin, k, band], the occupied states that the basis leaves out
    spectrum: Spectrum

    @property
    def basis(self) -> Basis:
        return self.representation.basis

    @property
    def zone(self) -> Real:
        """[1, k, 1], the k-points' weights, summing to 1."""
        return self.run.bands.weights[None, :, None] / self.run.spin.degeneracy

    def ends(self, left: Complex, right: Complex, bond: Integer) -> tuple[Complex, Complex]:
        """The rows of a bond (A, B, T) from two sets of columns. The second are times exp(2πi k·T)."""
        a, b = (slice(*self.basis.offsets[atom : atom + 2]) for atom in bond[:2])
        return left[:, :, a], right[:, :, b] * np.exp(2j * np.pi * self.run.bands.kpoints @ bond[2:])[:, None, None]

    def block(self, orbit: Orbit, left: Complex, right: Complex, amounts: Real) -> Complex:
        """[spin, μ, ν], Σ_kn amounts[spin, k, n] left_μn right*_νn exp(-2πi k·T) over the whole zone."""
        pairs = (self.ends(left, right, member) for member in orbit.members)
        return orbit.mean_block((a * amounts[:, :, None] @ adjoint(b)).sum(axis=1) for a, b in pairs)

    def products(self, columns: Complex, bond: Integer) -> Complex:
        """[spin, state, μ, ν], c_μ c*_ν exp(-2πi k·T) for each state of [k, band]."""
        a, b = self.ends(columns, columns, bond)
        return np.einsum("skan,skbn->sknab", a, b.conj()).reshape(len(a), -1, a.shape[2], b.shape[2])

    def density(self, orbit: Orbit) -> Complex:
        """P, in electrons."""
        return self.block(orbit, self.lowdin, self.lowdin, self.run.bands.charges)

    def hamiltonian(self, orbit: Orbit) -> Complex:
        """H - c, in eV."""
        return self.block(orbit, self.lowdin, self.lowdin, self.zone * (self.spectrum.levels - self.spectrum.ceiling))

    def overlap(self, orbit: Orbit) -> Complex:
        return self.block(orbit, self.root, self.root, self.zone)

    def spin_sum(self, atom: int) -> Real:
        """[harmonic, state], which adds the two spins of each of an atom's harmonics, once they are neighbours."""
        count, components = self.basis.offsets[atom + 1] - self.basis.offsets[atom], self.run.spin.components
        return np.repeat(np.eye(count // components), components, axis=1)


def make_columns(projections: Projections) -> Columns:
    """The projections must have their overlaps."""
    run, b, overlaps = projections.run, projections.coefficients, projections.overlaps
    assert overlaps is not None
    absent = absent_states(b, run.bands)
    u, atomic, dual, root = (np.empty_like(array) for array in (b, b, b, overlaps))
    for index in np.ndindex(b.shape[:2]):
        u[index] = occupied_first(b[index] * ~absent[index], run.bands.occupations[index])
        values, vectors = np.linalg.eigh(overlaps[index])
        root[index] = vectors * np.sqrt(values) @ adjoint(vectors)
        atomic[index] = vectors / np.sqrt(values) @ (adjoint(vectors) @ u[index])
        dual[index] = root[index] @ u[index]
    (u, basis), (atomic, _), (dual, _), (root, _) = (uncoupled(c, projections.basis) for c in (u, atomic, dual, root))
    return Columns(run, represent(run, basis), u, atomic, dual, root, absent, spectrum(run, u, absent))
