"""Give the blocks between two atoms of the density matrix P, the Hamiltonian H and the orbitals' overlap O.

Each is a sum over states of the form Σ_kn x_kn c_μ c*_ν exp(-2πi k·T), with some coefficients c and some amount x for
each state. `hamiltonian.py` defines P and H, and `orbits.py` completes the sum over the zone.
"""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.bonds.hamiltonian import Levels, find_absent_states, find_levels, orthonormalise_occupied
from qe_paoflow.bonds.orbits import Orbit
from qe_paoflow.crystal.run import Run
from qe_paoflow.orbitals.representation import Representation, represent
from qe_paoflow.orbitals.shells import Basis, Orbital
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.selected_weights import in_wannier_convention, wannier_orbitals
from qe_paoflow.projection.spin import uncouple
from qe_paoflow.selection.axes import orbitals_in_frames
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real
from qe_paoflow.support.batches import adjoint


@dataclass(frozen=True, eq=False)
class Matrices:
    """The run's states in the orbitals, from which any block is summed.

    Coefficients have the shape [spin, k, orbital, band]. Spinors are real harmonics times spin here. A block has the
    shape [spin, μ, ν], with μ on the bond's first atom and ν on its second.
    """

    run: Run
    representation: Representation
    lowdin: Complex  # U, the coefficients on the Löwdin orbitals
    atomic: Complex  # O^{-1/2} U, those on the overlapping atomic orbitals
    dual: Complex  # O^{1/2} U, the states' overlaps with the atomic orbitals
    overlap_root: Complex  # O^{1/2}, with orbitals in place of bands
    absent: Boolean  # [spin, k, band], the occupied states that the basis leaves out
    levels: Levels

    @property
    def basis(self) -> Basis:
        """Return the orbitals."""
        return self.representation.basis

    def density(self, orbit: Orbit) -> Complex:
        """Return the density matrix P [spin, μ, ν], in electrons, between the two atoms of the bond `orbit.bond`."""
        return self.sum_block(orbit, self.lowdin, self.lowdin, self.run.bands.charges)

    def hamiltonian(self, orbit: Orbit) -> Complex:
        """Return H - c [spin, μ, ν], in eV, between the two atoms of the bond `orbit.bond`.

        The constant c is the highest level of H. It matters only on the diagonal of an atom's block with itself.
        """
        energies = self.levels.energies - self.levels.ceiling
        return self.sum_block(orbit, self.lowdin, self.lowdin, self._zone_weights() * energies)

    def overlap(self, orbit: Orbit) -> Complex:
        """Return the overlap O [spin, μ, ν] of the atomic orbitals on the two atoms of the bond `orbit.bond`."""
        return self.sum_block(orbit, self.overlap_root, self.overlap_root, self._zone_weights())

    def sum_block(self, orbit: Orbit, left: Complex, right: Complex, amounts: Real) -> Complex:
        """Return Σ_kn amounts_kn left_μn right*_νn exp(-2πi k·T) over the whole zone, as [spin, μ, ν].

        μ is on the first atom of the bond `orbit.bond`, and ν on its second, in the cell T. `left` and `right` are
        [spin, k, orbital, band], and `amounts` is [spin, k, band]. They cover only the irreducible k-points, so the sum
        is taken for each image of the bond under symmetry, and those are averaged.
        """
        sums = []
        for member in orbit.members:
            on_a, on_b = self.at_ends(left, right, member)
            sums.append(np.sum(on_a * amounts[:, :, None] @ adjoint(on_b), axis=1))
        return orbit.average(sums)

    def at_ends(self, left: Complex, right: Complex, bond: Integer) -> tuple[Complex, Complex]:
        """Return the rows of `left` on a bond's atom A, and those of `right` on its atom B times exp(2πi k·T).

        `bond` is five integers: A, B, and the cell T of B. All the arrays are [spin, k, orbital, band].
        """
        a, b = bond[:2]
        offsets = self.basis.offsets
        phases = np.exp(2j * np.pi * self.run.bands.kpoints @ bond[2:])
        on_a = left[:, :, offsets[a] : offsets[a + 1]]
        on_b = right[:, :, offsets[b] : offsets[b + 1]] * phases[:, None, None]
        return on_a, on_b

    def state_blocks(self, coefficients: Complex, bond: Integer) -> Complex:
        """Return each state's term c_μ c*_ν exp(-2πi k·T) of a bond's density matrix, as [spin, state, μ, ν].

        `coefficients` [spin, k, orbital, band] are c, and a state is a k-point and a band. `bond` is five integers: the
        atom of μ, that of ν, and the latter's cell T.
        """
        on_a, on_b = self.at_ends(coefficients, coefficients, bond)
        blocks = np.einsum("skan,skbn->sknab", on_a, on_b.conj())
        return blocks.reshape(len(blocks), -1, *blocks.shape[3:])

    def turn_to_frame(self, atom: int, frame: Real) -> tuple[Real, tuple[Orbital, ...]]:
        """Return the matrix that takes an atom's orbitals to the harmonics of a frame [3, 3], and the new orbitals.

        The new ones have Wannier90's order and signs, so the two spins of a spinor are neighbours.
        """
        alone = Basis((self.basis.shells[self.basis.kinds[atom]],), np.zeros(1, int))
        orbitals = wannier_orbitals(alone, self.run.structure)
        turn = orbitals_in_frames(orbitals, frame[None], in_wannier_convention(np.eye(alone.size), alone))
        return turn, orbitals

    def spin_sum(self, atom: int) -> Real:
        """Return the matrix [harmonic, orbital] that adds up and down of each real harmonic on an atom.

        The two spins must be neighbours, as `turn_to_frame` leaves them. Without spinors this is the unit matrix.
        """
        components = self.run.spin.components
        count = self.basis.offsets[atom + 1] - self.basis.offsets[atom]
        return np.repeat(np.eye(count // components), components, axis=1)

    def _zone_weights(self) -> Real:
        """Return the k-points' weights as [1, k, 1], scaled to add up to 1."""
        return self.run.bands.weights[None, :, None] / self.run.spin.degeneracy


def make_matrices(projections: Projections) -> Matrices:
    """Return the states' coefficients in the Löwdin and in the atomic orbitals, from which bonds are summed.

    With U the Löwdin projections after the occupied states are made orthonormal, and O the orbitals' overlap, the
    result has U, O^{-1/2} U, O^{1/2} U and O^{1/2}, and the states' energies. `projections` must have kept O.
    """
    run = projections.run
    b = projections.coefficients
    overlaps = projections.overlaps
    assert overlaps is not None
    absent = find_absent_states(b, run.bands)
    lowdin = np.empty_like(b)
    atomic = np.empty_like(b)
    dual = np.empty_like(b)
    overlap_root = np.empty_like(overlaps)
    for point in np.ndindex(b.shape[:2]):  # each spin and k-point
        lowdin[point] = orthonormalise_occupied(b[point] * ~absent[point], run.bands.occupations[point])
        values, vectors = np.linalg.eigh(overlaps[point])
        overlap_root[point] = vectors * np.sqrt(values) @ adjoint(vectors)
        atomic[point] = vectors / np.sqrt(values) @ (adjoint(vectors) @ lowdin[point])
        dual[point] = overlap_root[point] @ lowdin[point]

    # With spin-orbit coupling, change from the states |l j m_j⟩ to real harmonics times spin.
    lowdin, basis = uncouple(lowdin, projections.basis)
    atomic, _ = uncouple(atomic, projections.basis)
    dual, _ = uncouple(dual, projections.basis)
    overlap_root, _ = uncouple(overlap_root, projections.basis)
    return Matrices(
        run, represent(run, basis), lowdin, atomic, dual, overlap_root, absent, find_levels(run, lowdin, absent)
    )
