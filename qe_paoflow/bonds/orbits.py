"""Find the bonds that symmetry makes equal, and use them to complete a sum over the irreducible k-points.

A bond is five integers: the atoms A and B, and the cell T of B. A matrix has one block for each bond,

    X_AB(T) = Σ_k w_k exp(-2πi k·T) X_AB(k),    summed over the whole zone.

An operation takes that bond to another, whose block is D_A X D_B†, or D_A X* D_B† with time reversal. D turns the
orbitals of one atom. The set of all those images is the bond's orbit. Summing each of them over the irreducible points
only, turning the sums back and averaging gives the sum over the whole zone. So the zone never has to be unfolded, and
no matrix of all orbitals is formed. No operation may swap the two spins of a collinear run.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.geometry import Neighbours
from qe_paoflow.orbitals.representation import Representation
from qe_paoflow.support.arrays import Complex, Integer


@dataclass(frozen=True, eq=False)
class Orbit:
    """A bond and its images under symmetry (the members). Each is five integers: atoms A and B, and the cell T of B.

    An atom's block with itself counts as a bond too, with A = B and T = 0.
    """

    representation: Representation
    bond: Integer  # [5], the one whose images these are
    members: Integer  # [member, 5], the different images, among them the bond itself
    images: Integer  # [operation], the member that each operation takes the bond to

    def average(self, sums: Iterable[Complex]) -> Complex:
        """Return a matrix's block [..., μ, ν] between the bond's two atoms, summed over the whole zone.

        `sums` has the block of each symmetry image of the bond, summed over the irreducible k-points alone. Rotating
        those back and averaging over all operations supplies the missing k-points.
        """
        total: Complex = np.zeros(())
        for member, block in enumerate(sums):
            for op in np.flatnonzero(self.images == member).tolist():
                left, right = self._rotations(op)
                total = total + self._reverse_time(op, multiply_both_sides(left.conj().T, block, right.conj().T))
        return total / len(self.images)

    def move_to(self, member: int, block: Complex) -> Complex:
        """Return a matrix's block [..., μ, ν] on the bond's symmetry image number `member`, given that on the bond."""
        op = int(np.argmax(self.images == member))
        left, right = self._rotations(op)
        return multiply_both_sides(left, self._reverse_time(op, block), right)

    def _rotations(self, op: int) -> tuple[Complex, Complex]:
        """Return D_A and D_B, which turn the orbitals at the bond's two ends under one operation."""
        kind_a, kind_b = self.representation.basis.kinds[self.bond[:2]]
        return self.representation.blocks[kind_a][op], self.representation.blocks[kind_b][op]

    def _reverse_time(self, op: int, block: Complex) -> Complex:
        """Return the block's complex conjugate if time reversal comes with the operation, and else the block."""
        return block.conj() if self.representation.group.antiunitary[op] else block


def multiply_both_sides(left: Complex, block: Complex, right: Complex) -> Complex:
    """Return L X R† for blocks X [..., μ, ν]. Two long products are faster than one for each block."""
    return np.tensordot(np.tensordot(block, left, (-2, 1)), right.conj(), (-2, 1))


def as_rows(bonds: Neighbours) -> Integer:
    """Return the bonds as an array [bond, 5]: the first atom, the second atom, and the three indices of its cell."""
    return np.column_stack([bonds.first, bonds.second, bonds.cells])


def find_orbits(representation: Representation, bonds: Integer) -> Iterator[tuple[Orbit, dict[int, int]]]:
    """Yield the `bonds` in sets that symmetry relates. Each row [5] has two atoms and the cell of the second.

    A set comes as an Orbit, with all the images of one bond, and as a dictionary from the index of each of its bonds in
    `bonds` to the index of that bond among the images.
    """
    group = representation.group
    shifts = representation.cells.astype(int)  # [operation, atom, 3], the cell in which an atom's image lands
    unassigned = {tuple(bond): index for index, bond in enumerate(bonds.tolist())}
    for bond in bonds.tolist():
        if tuple(bond) not in unassigned:
            continue
        a, b, *cell = bond
        cells = group.rotations @ cell + shifts[:, b] - shifts[:, a]
        moved = np.column_stack([group.images[:, a], group.images[:, b], cells])
        members, images = np.unique(moved, axis=0, return_inverse=True)
        member_of_bond = {}
        for member, image in enumerate(map(tuple, members.tolist())):
            if image in unassigned:
                member_of_bond[unassigned.pop(image)] = member
        yield Orbit(representation, np.array(bond), members, images.ravel()), member_of_bond
