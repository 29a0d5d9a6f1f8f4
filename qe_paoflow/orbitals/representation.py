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
from qe_paoflow.crystal.kgrid import TOLERANCE, GridMap, full_group, star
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
        """X U† for X [spin, k, row, state], as one long product for each species. k [k, 3] are the images."""
        phases = np.exp(2j * np.pi * k @ self.cells[op].T) if k.any() else np.ones((1, self.cells.shape[1]))
        result = np.empty(rows.shape, np.result_type(rows, phases, *self.blocks))  # real for a gamma-only run
        for block, atoms, states in zip(self.blocks, self.basis.atoms, self.basis.rows, strict=True):
            if states.size:
                old = rows.take(states, axis=3)
                new = (old.reshape(-1, states.shape[1]) @ block[op].conj().T).reshape(old.shape)
                targets = self.basis.offsets[self.group.images[op, atoms], None] + np.arange(states.shape[1])
                result[..., targets] = new * phases[:, None, atoms, None]
        return result

    def moved(self, op: int, k: Real, columns: Complex) -> Complex:
        """Move the coefficients [spin, k, state, band] of states to their images U c at k [k, 3]."""
        rows = (columns if self.group.antiunitary[op] else columns.conj()).swapaxes(2, 3)
        return self.turned(op, k, rows[::-1] if self.flips[op] else rows).conj().swapaxes(2, 3)

    def conjugate(self, op: int, k: Real, matrices: Complex) -> Complex:
        """Move Hermitian matrices [spin, k, state, state] to their images U H U† at k [k, 3]."""
        return self.turned(op, k, self.moved(op, k, matrices))

    def symmetrised(self, matrices: Complex) -> Complex:
        """Average matrices [spin, k, state, state] over the little group of each k-point."""
        real = not self.images.any()
        result = np.empty(matrices.shape, np.result_type(matrices, float if real else complex, *self.blocks))
        for points, steps in self.little_groups:
            mean = matrices[:, points]
            for ops in steps:
                mean = sum((self.conjugate(op, self.images[points, op], mean) for op in ops), mean) / (len(ops) + 1)
            result[:, points] = mean
        return result

    @cached_property
    def little_groups(self) -> list[tuple[Integer, list[list[int]]]]:
        """The k-points that share a little group, with its `coset_steps`."""
        table = multiplication_table(self.group.rotations, self.group.antiunitary, self.flips)
        patterns, which = np.unique(self.stays, axis=0, return_inverse=True)
        return [(np.flatnonzero(which.ravel() == n), coset_steps(table, stays)) for n, stays in enumerate(patterns)]

    def matrices_on_grid(self, matrices: Complex, mapping: GridMap) -> Complex:
        """From [spin, k, state, state] to [spin, grid point, state, state]."""
        return on_grid_points(self.conjugate, matrices, mapping)

    def columns_on_grid(self, columns: Complex, mapping: GridMap) -> Complex:
        """From [spin, k, state, band] to [spin, grid point, state, band]."""
        return on_grid_points(self.moved, columns, mapping)

    def values_on_grid(self, values: Real, mapping: GridMap) -> Real:
        """From a property [spin, k, band] of the states, such as their energy, to [spin, grid point, band]."""
        values = values[:, mapping.source]
        return np.where(self.flips[mapping.operation, None], values[::-1], values)


def on_grid_points(move: Callable[[int, Real, Complex], Complex], arrays: Complex, mapping: GridMap) -> Complex:
    points = mapping.grid.points
    if len(points) == 1:
        return move(int(mapping.operation[0]), points, arrays[:, mapping.source])
    result = np.empty((len(arrays), len(points), *arrays.shape[2:]), complex)
    for op in sorted(set(mapping.operation.tolist())):
        targets = np.flatnonzero(mapping.operation == op)
        result[:, targets] = move(op, points[targets], arrays[:, mapping.source[targets]])
    return result


def represent(run: Run, basis: Basis) -> Representation:
    group, x, kpoints = full_group(run), run.structure.fractional, run.bands.kpoints
    # An operation that swaps the spins may take one species to another.
    for a, b in np.unique(
        np.stack(np.broadcast_arrays(basis.kinds, basis.kinds[group.images])).reshape(2, -1), axis=1
    ).T:
        if a != b and not same_functions(*(Basis((basis.shells[kind],), basis.kinds) for kind in (a, b))):
            cause = f"symmetry takes {run.structure.species[a]} to {run.structure.species[b]}, whose orbitals differ"
            raise InputError("shells", cause, "Give both the same shells and orbital_files")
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
