"""Sets of bonds that symmetry makes equal, and the average over them that completes a sum over irreducible k-points.

A matrix has one block for each bond from atom A to atom B in the cell T,

    X_AB(T) = Σ_k w_k exp(-2πi k·T) X_AB(k).

An operation takes that bond to another, whose block is D_A X D_B†, or D_A X* D_B† with time reversal. So the whole
zone never has to be unfolded, and no matrix of all orbitals is formed. No operation may swap the spins.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.geometry import Neighbours
from qe_paoflow.orbitals.representation import Representation
from qe_paoflow.support.arrays import Complex, Integer


@dataclass(frozen=True, eq=False)
class Orbit:
    """The images of one bond. An atom's own block is a bond too, from the atom to itself with T = 0."""

    representation: Representation
    members: Integer  # [member, 5], each A, B and T
    images: Integer  # [op], the member that each operation takes the bond to
    kinds: tuple[int, int]  # the species at the bond's two ends

    def turns(self, op: int) -> tuple[Complex, Complex]:
        return self.representation.blocks[self.kinds[0]][op], self.representation.blocks[self.kinds[1]][op]

    def reversed(self, op: int, block: Complex) -> Complex:
        return block.conj() if self.representation.group.antiunitary[op] else block

    def mean_block(self, blocks: Iterator[Complex]) -> Complex:
        """The bond's true block, from each member's sum [spin, ..., μ, ν] over the run's own k-points."""
        total: Complex = np.zeros(())
        for member, block in enumerate(blocks):
            for op in np.flatnonzero(self.images == member).tolist():
                left, right = self.turns(op)
                total = total + self.reversed(op, between(left.conj().T, block, right.conj().T))
        return total / len(self.images)

    def block_of(self, member: int, block: Complex) -> Complex:
        """A member's true block [spin, ..., μ, ν], from the bond's."""
        op = int(np.argmax(self.images == member))
        left, right = self.turns(op)
        return between(left, self.reversed(op, block), right)


def between(left: Complex, block: Complex, right: Complex) -> Complex:
    """L X R† for X [..., μ, ν], as two long products."""
    return np.tensordot(np.tensordot(block, left, (-2, 1)), right.conj(), (-2, 1))


def bond_rows(bonds: Neighbours) -> Integer:
    """[bond, 5], each A, B and T."""
    return np.column_stack([bonds.first, bonds.second, bonds.cells])


def orbits(representation: Representation, rows: Integer) -> Iterator[tuple[Orbit, dict[int, int]]]:
    """The orbits that hold the bonds rows [bond, 5]. Each comes with its members among them, as {row: member}."""
    group, shifts, kinds = representation.group, representation.cells.astype(int), representation.basis.kinds
    waiting = {tuple(row): index for index, row in enumerate(rows.tolist())}
    for row in rows.tolist():
        if tuple(row) in waiting:
            a, b, *cell = row
            cells = group.rotations @ cell + shifts[:, b] - shifts[:, a]
            moved = np.column_stack([group.images[:, a], group.images[:, b], cells])
            members, images = np.unique(moved, axis=0, return_inverse=True)
            listed = {waiting.pop(key): n for n, key in enumerate(map(tuple, members.tolist())) if key in waiting}
            yield Orbit(representation, members, images.ravel(), (kinds[a], kinds[b])), listed
