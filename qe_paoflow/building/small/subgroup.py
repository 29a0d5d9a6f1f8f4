"""Find the crystal's operations that take the orbitals of a small model into each other, and how they act on them.

Let the rows of C(k) make the chosen orbitals out of the whole basis, and let an operation take k to k' and act on that
basis as the matrix G. The operation belongs to the model's group if there is a matrix D(k) with

    C(k') G = D(k) C(k).

The model then obeys H(k') = D H(k) D†, or H(k') = D H(k)* D† if time reversal comes with the operation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.kgrid import TOLERANCE, make_star, map_grid
from qe_paoflow.crystal.run import Grid
from qe_paoflow.crystal.structure import Symmetry
from qe_paoflow.model.window import PROBES
from qe_paoflow.orbitals.representation import Representation
from qe_paoflow.projection.selected_weights import in_wannier_convention
from qe_paoflow.selection.selected import Selection
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real
from qe_paoflow.support.batches import adjoint

CLOSED = 0.02  # the amplitude that an operation may bring into the chosen orbitals from the others, and still belong


@dataclass(frozen=True, eq=False)
class Subgroup:
    """The group of a small model. H is needed only at its irreducible points k, and follows elsewhere by D."""

    kept: Boolean  # [operation of the run's full group], whether it belongs
    points: Integer  # [k], the irreducible ones among the grid's points
    source: Integer  # [grid point], the k that it is an image of
    operation: Integer  # [grid point], the operation that takes that k to it
    turns: Complex  # [operation, k, orbital, orbital], D(k)
    antiunitary: Boolean  # [operation], whether time reversal comes with it
    stays: Boolean  # [operation, k], whether it leaves k in place: the little group of k

    @property
    def shares(self) -> Real:
        """Return the weight [k] of each irreducible point. The weights add up to 1."""
        return np.bincount(self.source) / len(self.source)

    def on_grid(self, matrices: Complex) -> Complex:
        """Return matrices [grid point, orbital, orbital] on the whole grid, from those at the irreducible points."""
        return self._apply(self.operation, self.source, matrices)

    def symmetrised(self, matrices: Complex) -> Complex:
        """Return matrices [k, orbital, orbital] averaged over the little group of each point."""
        points, operations = np.nonzero(self.stays.T)  # by rising point
        sizes = self.stays.sum(axis=0)
        sums = np.add.reduceat(self._apply(operations, points, matrices), np.cumsum(sizes) - sizes)
        return sums / sizes[:, None, None]

    def _apply(self, operations: Integer, points: Integer, matrices: Complex) -> Complex:
        """Return D H D† for each pair of an operation and an irreducible point, from H [k, orbital, orbital].

        D is the matrix by which the operation turns the chosen orbitals. With time reversal, H is conjugated first.
        """
        turns = self.turns[operations, points]
        chosen = matrices[points]
        chosen = np.where(self.antiunitary[operations, None, None], chosen.conj(), chosen)
        return turns @ chosen @ adjoint(turns)


def selection_subgroup(
    selection: Selection, representation: Representation, kpoints: Real, grids: Sequence[Grid]
) -> Subgroup:
    """Return the crystal's operations that take the selected orbitals into each other, and how they act on them.

    `kpoints` [k, 3] are those of the `grids`, or of a band path. Operations that swap the two spins of a collinear run
    are not used, since each spin has its own model.
    """
    kept = _find_closed_operations(selection, representation)
    used = np.flatnonzero(kept & ~representation.flips)
    full = representation.group
    group = Symmetry(full.rotations[used], full.translations[used], full.antiunitary[used], full.images[used])

    # On a path, each point stands for itself.
    source = np.arange(len(kpoints))
    operation = np.zeros(len(kpoints), int)
    mappings = list(filter(None, (map_grid(kpoints, group, grid) for grid in grids)))
    if mappings:
        source = np.concatenate([mapping.source for mapping in mappings])
        operation = np.concatenate([mapping.operation for mapping in mappings])
    points, source = np.unique(source, return_inverse=True)
    images = make_star(kpoints[points], group)  # [k, operation, 3]

    # D = C(k') G C(k)⁻¹ acts on the chosen orbitals, if G acts on the basis and C makes them out of it.
    # Its polar factor makes it exactly unitary, in a slightly distorted crystal too.
    inverse = np.linalg.pinv(_make_rows(selection, representation, kpoints[points]))
    turns = [
        _move_and_select(selection, representation, op, images[:, index], inverse)
        for index, op in enumerate(used.tolist())
    ]
    left, _, right = np.linalg.svd(np.array(turns))

    shifts = images - kpoints[points, None]
    stays = (np.abs(shifts - shifts.round()) < 2 * TOLERANCE).all(axis=2).T
    return Subgroup(kept, points, source, operation, left @ right, group.antiunitary, stays)


def _find_closed_operations(selection: Selection, representation: Representation) -> Boolean:
    """Return which operations [operation] mix none of the other orbitals into the chosen ones.

    Let the rows of C(k) make the chosen orbitals out of the basis, and let an operation take k to k' and act on the
    basis as G. It passes if C(k') G x = 0 whenever C(k) x = 0. Four arbitrary such x at one general k-point suffice as
    a test.
    """
    size = representation.basis.size
    general_point = PROBES[:1]
    rows = _make_rows(selection, representation, general_point)
    arbitrary = np.sin(np.arange(4 * size) ** 2.0).reshape(size, 4)
    outside = (np.eye(size) - np.linalg.pinv(rows) @ rows) @ arbitrary
    images = make_star(general_point, representation.group)
    leaks = [
        np.abs(_move_and_select(selection, representation, op, images[:, op], outside)).max()
        for op in range(len(representation.group))
    ]
    return np.array(leaks) < CLOSED


def _make_rows(selection: Selection, representation: Representation, kpoints: Real) -> Complex:
    """Return C(k) [k, chosen orbital, orbital of the basis], whose rows make the chosen orbitals out of the basis."""
    size = representation.basis.size
    identity = np.broadcast_to(np.eye(size), (len(kpoints), size, size))
    return selection.amplitudes(in_wannier_convention(identity, representation.basis), kpoints)


def _move_and_select(
    selection: Selection, representation: Representation, op: int, images: Real, columns: Complex
) -> Complex:
    """Return the amplitudes on the chosen orbitals of vectors that the symmetry operation number `op` has moved.

    `columns` [k, orbital of the basis, column] are the vectors, and `images` [k, 3] are the points that the operation
    takes each k to.
    """
    moved = representation.moved(op, images, columns[None])[0]
    return selection.amplitudes(in_wannier_convention(moved, representation.basis), images)
