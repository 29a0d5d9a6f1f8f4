"""The crystal's operations on a basis, which take matrices from the irreducible k-points to the whole grid.

An operation that takes k to k', and atom a to atom b in the cell L_a, takes a state's coefficients to

    c'(b, m') = exp(-2πi k'·L_a) Σ_m D_m'm c(a, m).

With time reversal, k' changes sign and c becomes Θ c* first.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qe_paoflow.crystal.cosets import coset_steps, multiplication_table
from qe_paoflow.crystal.kgrid import TOLERANCE, GridMap, full_group, make_star
from qe_paoflow.crystal.run import Run, SpinMode
from qe_paoflow.crystal.structure import Symmetry
from qe_paoflow.orbitals.rotations import make_rotations, time_reversal
from qe_paoflow.orbitals.shells import Basis, block_diagonal, same_functions
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real
from qe_paoflow.support.errors import InputError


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

    def turned(self, op: int, k: Real, rows: Complex) -> Complex:
        """Return X U† for `rows` X [spin, k, row, state], where U is the matrix of operation `op` on the basis.

        U rotates each atom's orbitals, moves them to the atom's image, and gives them a Bloch phase. `k` [k, 3] are the
        k-points after the operation, in crystal coordinates.
        """
        phases = np.ones((1, self.cells.shape[1]))  # real, which keeps the matrices of a gamma-only run real
        if k.any():
            phases = np.exp(2j * np.pi * k @ self.cells[op].T)  # [k, atom]
        result = np.empty(rows.shape, np.result_type(rows, phases, *self.blocks))
        for block, atoms, states in zip(self.blocks, self.basis.atoms, self.basis.rows, strict=True):
            if not states.size:
                continue
            # U is the same small block D on every atom of a species, so one long product turns them all.
            per_atom = states.shape[1]
            old = rows.take(states, axis=3)  # [spin, k, row, atom, state of the atom]
            new = (old.reshape(-1, per_atom) @ block[op].conj().T).reshape(old.shape)
            targets = self.basis.offsets[self.group.images[op, atoms], None] + np.arange(per_atom)
            result[..., targets] = new * phases[:, None, atoms, None]
        return result

    def moved(self, op: int, k: Real, columns: Complex) -> Complex:
        """Apply the symmetry operation `op` to states with the coefficients c [spin, k, state, band].

        Return U c, where U is the operation's matrix on the basis, or U c* if it has time reversal. `k` [k, 3] are the
        k-points after the operation, in crystal coordinates.
        """
        # U c = (c† U†)†
        conjugated = columns if self.group.antiunitary[op] else columns.conj()
        rows = conjugated.swapaxes(2, 3)
        if self.flips[op]:
            rows = rows[::-1]  # exchange spin up and spin down
        return self.turned(op, k, rows).conj().swapaxes(2, 3)

    def conjugate(self, op: int, k: Real, matrices: Complex) -> Complex:
        """Return U H U†: Hermitian matrices H [spin, k, state, state] after operation `op` takes them to k [k, 3]."""
        return self.turned(op, k, self.moved(op, k, matrices))

    def symmetrised(self, matrices: Complex) -> Complex:
        """Return matrices [spin, k, state, state] averaged over the operations that leave each k-point in place."""
        only_gamma = not self.images.any()
        result = np.empty(matrices.shape, np.result_type(matrices, float if only_gamma else complex, *self.blocks))
        for points, steps in self.little_groups:
            mean = matrices[:, points]
            for ops in steps:  # averaging over each list and the identity in turn averages over the whole group
                images = (self.conjugate(op, self.images[points, op], mean) for op in ops)
                mean = sum(images, start=mean) / (len(ops) + 1)
            result[:, points] = mean
        return result

    @cached_property
    def little_groups(self) -> list[tuple[Integer, list[list[int]]]]:
        """The k-points grouped by the operations that leave them in place, as (k-points' indices, steps).

        The steps are lists of operations. Averaging over each list and the identity in turn averages over the group.
        """
        table = multiplication_table(self.group.rotations, self.group.antiunitary, self.flips)
        groups, group_of_point = np.unique(self.stays, axis=0, return_inverse=True)
        return [
            (np.flatnonzero(group_of_point.ravel() == index), coset_steps(table, members))
            for index, members in enumerate(groups)
        ]

    def matrices_on_grid(self, matrices: Complex, mapping: GridMap) -> Complex:
        """Return matrices [spin, k, state, state] on the whole grid, as [spin, grid point, state, state]."""
        return _spread_over_grid(self.conjugate, matrices, mapping)

    def columns_on_grid(self, columns: Complex, mapping: GridMap) -> Complex:
        """Return coefficients [spin, k, state, band] on the whole grid, as [spin, grid point, state, band]."""
        return _spread_over_grid(self.moved, columns, mapping)

    def values_on_grid(self, values: Real, mapping: GridMap) -> Real:
        """Return a property [spin, k, band] of the states, such as their energy, as [spin, grid point, band]."""
        values = values[:, mapping.source]
        return np.where(self.flips[mapping.operation, None], values[::-1], values)


def represent(run: Run, basis: Basis) -> Representation:
    """Return the run's operations, with time reversal if that holds, as they act on a basis."""
    group = full_group(run)
    _require_same_orbitals(run, basis, group)
    rotations = make_rotations(group.rotations, run.structure.cell)
    blocks = []
    for shells in basis.shells:
        matrices = []
        for shell in shells:
            d = rotations.of(shell)
            matrices.append(np.where(group.antiunitary[:, None, None], d @ time_reversal(shell), d))
        blocks.append(block_diagonal(matrices))

    # L_a = W x_a + t - x_b
    x = run.structure.fractional
    cells = np.rint(x @ group.rotations.transpose(0, 2, 1) + group.translations[:, None] - x[group.images])
    # In a collinear run, the operations that pw.x marks with time reversal are those that swap the spins.
    flips = np.resize(run.symmetry.antiunitary, len(group)) & (run.spin is SpinMode.COLLINEAR)
    images = make_star(run.bands.kpoints, group)
    shifts = images - run.bands.kpoints[:, None]
    stays = (np.abs(shifts - shifts.round()) < 2 * TOLERANCE).all(axis=2)
    return Representation(basis, group, tuple(blocks), cells, flips, images, stays)


def _require_same_orbitals(run: Run, basis: Basis, group: Symmetry) -> None:
    """Refuse a basis that differs between two species which an operation relates, as one that swaps the spins may."""
    related = np.zeros((len(basis.shells), len(basis.shells)), bool)
    related[basis.kinds, basis.kinds[group.images]] = True
    for first, second in np.argwhere(np.triu(related | related.T, 1)):
        first_basis = Basis((basis.shells[first],), basis.kinds)
        second_basis = Basis((basis.shells[second],), basis.kinds)
        if not same_functions(first_basis, second_basis):
            names = run.structure.species
            cause = f"symmetry takes {names[first]} to {names[second]}, whose orbitals differ"
            raise InputError("shells", cause, "Give both the same shells and orbital_files")


def _spread_over_grid(move: Callable[[int, Real, Complex], Complex], arrays: Complex, mapping: GridMap) -> Complex:
    """Unfold arrays [spin, k, ...] from the irreducible k-points to every point of the grid, by symmetry.

    `mapping` names the k-point and the operation that lead to each grid point. move(op, k, arrays) applies one
    operation, where k are the points that it leads to.
    """
    points = mapping.grid.points
    if len(points) == 1:  # kept apart, so that real arrays stay real
        return move(int(mapping.operation[0]), points, arrays[:, mapping.source])
    result = np.empty((len(arrays), len(points), *arrays.shape[2:]), complex)
    for op in sorted(set(mapping.operation.tolist())):
        targets = np.flatnonzero(mapping.operation == op)
        result[:, targets] = move(op, points[targets], arrays[:, mapping.source[targets]])
    return result
