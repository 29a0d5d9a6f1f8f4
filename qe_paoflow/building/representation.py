"""From matrices at the irreducible k-points to the whole grid, by rotating in the orbital basis.

An operation that takes k to k', and atom a to atom b in the cell L_a, takes a state's coefficients to

    c'(b, m') = exp(-2πi k'·L_a) Σ_m D_m'm c(a, m).

With time reversal, k' changes sign and c becomes Θ c* first.
"""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.basis.kgrid import TOLERANCE, GridMap, full_group, star
from qe_paoflow.basis.rotations import make_rotations, time_reversal
from qe_paoflow.basis.shells import Basis, block_diagonal
from qe_paoflow.data.arrays import Boolean, Complex, Real
from qe_paoflow.data.crystal import Symmetry
from qe_paoflow.data.run import Run, SpinMode
from qe_paoflow.projection.lowdin import adjoint


@dataclass(frozen=True, eq=False)
class Representation:
    """The run's operations as they act on one basis."""

    basis: Basis
    group: Symmetry
    blocks: tuple[Complex, ...]  # for each species [op, state', state] on one atom
    cells: Real  # [op, atom, 3], L_a
    flips: Boolean  # [op], whether the two spin channels of a collinear run change places
    images: Real  # [k, op, 3], where each of the run's k-points goes
    stays: Boolean  # [k, op], whether that is the k-point itself: its little group

    def conjugate(self, op: int, k: Real, matrices: Complex) -> Complex:
        """Move Hermitian matrices [spin, k, state, state] to their images U H U† at k [k, 3]."""
        matrices = matrices.conj() if self.group.antiunitary[op] else matrices
        matrices = matrices[::-1] if self.flips[op] else matrices
        phases = np.exp(2j * np.pi * k @ self.cells[op].T)
        for _ in range(2):  # X -> (X U†)†, as one long product for each species
            result = np.empty(matrices.shape, complex)
            for block, atoms, rows in zip(self.blocks, self.basis.atoms, self.basis.rows, strict=True):
                if rows.size:
                    columns = matrices.take(rows, axis=3)
                    turned = (columns.reshape(-1, rows.shape[1]) @ block[op].conj().T).reshape(columns.shape)
                    turned = turned * phases[:, None, atoms, None]
                    result[..., rows[np.searchsorted(atoms, self.group.images[op, atoms])]] = turned
            matrices = adjoint(result)
        return matrices

    def symmetrised(self, matrices: Complex) -> Complex:
        """Average matrices [spin, k, state, state] over the little group of each k-point."""
        total = np.zeros(matrices.shape, complex)
        for op in range(len(self.group)):
            if len(points := np.flatnonzero(self.stays[:, op])):
                total[:, points] += self.conjugate(op, self.images[points, op], matrices[:, points])
        return total / self.stays.sum(axis=1)[:, None, None]

    def unfolded(self, matrices: Complex, mapping: GridMap) -> Complex:
        """From [spin, k, state, state] to [spin, grid point, state, state]."""
        result = np.empty((len(matrices), mapping.grid.size, *matrices.shape[2:]), complex)
        points = mapping.grid.points
        for op in sorted(set(mapping.operation.tolist())):
            targets = np.flatnonzero(mapping.operation == op)
            result[:, targets] = self.conjugate(op, points[targets], matrices[:, mapping.source[targets]])
        return result


def represent(run: Run, basis: Basis) -> Representation:
    group, x, kpoints = full_group(run), run.structure.fractional, run.bands.kpoints
    rotations = make_rotations(group.rotations, run.structure.cell)
    reversed_time = group.antiunitary[:, None, None]
    blocks = []
    for shells in basis.shells:
        turns = [rotations.of(shell) for shell in shells]
        turns = [np.where(reversed_time, d @ time_reversal(s), d) for d, s in zip(turns, shells, strict=True)]
        blocks.append(block_diagonal(turns))
    cells = np.rint(x @ group.rotations.transpose(0, 2, 1) + group.translations[:, None] - x[group.images])
    flips = np.resize(run.symmetry.antiunitary, len(group)) & (run.spin is SpinMode.COLLINEAR)
    images = star(kpoints, group)
    moved = images - kpoints[:, None]
    stays = (np.abs(moved - moved.round()) < 2 * TOLERANCE).all(axis=2)
    return Representation(basis, group, tuple(blocks), cells, flips, images, stays)
