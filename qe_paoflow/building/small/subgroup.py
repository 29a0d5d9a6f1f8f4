"""The crystal's operations that take the chosen orbitals into each other, and how they act on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.kgrid import TOLERANCE, map_grid, star
from qe_paoflow.crystal.run import Grid
from qe_paoflow.crystal.structure import Symmetry
from qe_paoflow.model.window import PROBES
from qe_paoflow.orbitals.representation import Representation
from qe_paoflow.projection.selected_weights import in_wannier_convention
from qe_paoflow.selection.selected import Selection
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real
from qe_paoflow.support.batches import adjoint

CLOSED = 0.02  # the part of an orbital that an operation may take out of the selection


@dataclass(frozen=True, eq=False)
class Subgroup:
    """Its irreducible k-points are all that a search needs: the rest of the grid follows by D."""

    kept: Boolean  # [op of the run's full group]
    points: Integer  # [k], the irreducible ones among the grid's
    source: Integer  # [grid point], the k that it is an image of
    operation: Integer  # [grid point], and under which kept operation
    turns: Complex  # [kept op, k, orbital, orbital], D
    antiunitary: Boolean  # [kept op]
    stays: Boolean  # [kept op, k]

    @property
    def shares(self) -> Real:
        """[k], the weight of each irreducible point."""
        return np.bincount(self.source) / len(self.source)

    def on_grid(self, matrices: Complex) -> Complex:
        """D H D†, from [k, orbital, orbital] to [grid point, orbital, orbital]."""
        d, h = self.turns[self.operation, self.source], matrices[self.source]
        return d @ np.where(self.antiunitary[self.operation, None, None], h.conj(), h) @ adjoint(d)

    def symmetrised(self, matrices: Complex) -> Complex:
        """Average matrices [k, orbital, orbital] over the little group of each point."""
        h = np.where(self.antiunitary[:, None, None, None], matrices.conj(), matrices)
        return np.einsum("ok,okij->kij", self.stays / self.stays.sum(axis=0), self.turns @ h @ adjoint(self.turns))


def selection_subgroup(
    selection: Selection, representation: Representation, kpoints: Real, grids: Sequence[Grid]
) -> Subgroup:
    """`kpoints` are those of the grids, or of a path. Operations that swap the spins are not used."""
    group, unit_matrix = representation.group, np.eye(representation.basis.size)

    def amplitudes(columns: Complex, k: Real) -> Complex:
        return selection.amplitudes(in_wannier_convention(columns, representation.basis), k)

    def rows(k: Real) -> Complex:
        return amplitudes(np.broadcast_to(unit_matrix, (len(k), *unit_matrix.shape)), k)

    def turn(op: int, k: Real, inverse: Complex) -> Complex:
        """D = C(k') U C(k)⁻¹, where U is the operation on the whole basis."""
        return amplitudes(representation.moved(op, k, inverse[None])[0], k)

    # An operation belongs if C(k') U = D C(k), which one general k-point shows.
    c, images = rows(PROBES[:1]), star(PROBES[:1], group)
    outside = unit_matrix - np.linalg.pinv(c) @ c
    trial = outside @ np.sin(np.arange(4 * len(unit_matrix)) ** 2.0).reshape(-1, 4)
    kept = np.array([np.abs(turn(op, images[:, op], trial)).max() < CLOSED for op in range(len(group))])
    ops = np.flatnonzero(kept & ~representation.flips)
    own = Symmetry(group.rotations[ops], group.translations[ops], group.antiunitary[ops], group.images[ops])

    source, operation = np.arange(len(kpoints)), np.zeros(len(kpoints), int)
    if mappings := [mapping for grid in grids if (mapping := map_grid(kpoints, own, grid))]:
        source = np.concatenate([mapping.source for mapping in mappings])
        operation = np.concatenate([mapping.operation for mapping in mappings])
    points, source = np.unique(source, return_inverse=True)
    images, inverse = star(kpoints[points], own), np.linalg.pinv(rows(kpoints[points]))
    u, _, v = np.linalg.svd(np.array([turn(op, images[:, i], inverse) for i, op in enumerate(ops.tolist())]))
    moved = images - kpoints[points, None]
    stays = (np.abs(moved - moved.round()) < 2 * TOLERANCE).all(axis=2).T
    return Subgroup(kept, points, source, operation, u @ v, own.antiunitary, stays)
