"""Neighbours and vacuum."""

from collections import Counter
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Boolean, Integer, Real
from qe_paoflow.support.units import BOHR

WIDE_GAP, NARROW_GAP = 5.0 / BOHR, 3.0 / BOHR  # an empty slice of the cell is vacuum: always, and beside short bonds
THIN = 10.0 / BOHR  # across a thinner cell, one k-point tells nothing of the dispersion


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Pairs from an atom in the home cell to another in any cell, by first atom and then by distance."""

    first: Integer  # [pair]
    second: Integer  # [pair]
    cells: Integer  # [pair, 3], of the second atom
    vectors: Real  # [pair, 3], τ_second + T - τ_first, cartesian, bohr

    @property
    def distances(self) -> Real:
        return np.linalg.norm(self.vectors, axis=1)

    def where(self, chosen: Boolean | Integer) -> "Neighbours":
        return Neighbours(self.first[chosen], self.second[chosen], self.cells[chosen], self.vectors[chosen])


def neighbours(structure: Structure, cutoff: float, atoms: Integer | None = None) -> Neighbours:
    """All atoms within `cutoff` bohr of each of `atoms` (default: all). Each pair comes in both directions."""
    from scipy.spatial import cKDTree

    x, centres = structure.fractional, np.arange(len(structure.kinds)) if atoms is None else np.asarray(atoms)
    home = np.floor(x).astype(int)
    reach = np.ceil(cutoff * np.linalg.norm(structure.reciprocal, axis=1) / (2 * np.pi)).astype(int)
    shifts = np.indices(2 * reach + 1).reshape(3, -1).T - reach
    images = (shifts[:, None] + x - home).reshape(-1, 3) @ structure.cell
    pairs = cKDTree((x - home)[centres] @ structure.cell).sparse_distance_matrix(
        cKDTree(images), cutoff, output_type="ndarray"
    )
    pairs = pairs[pairs["v"] > 1e-6]
    pairs = pairs[np.lexsort((pairs["j"], pairs["v"].round(5), centres[pairs["i"]]))]
    first, (shift, second) = centres[pairs["i"]], np.divmod(pairs["j"], len(x))
    cells = shifts[shift] - home[second] + home[first]
    return Neighbours(first, second, cells, (x[second] + cells - x[first]) @ structure.cell)


def plane_gaps(structure: Structure, axis: int) -> tuple[Integer, Real]:
    """The atoms in their order along an axis, and the height in bohr of the empty slice above each."""
    x = structure.fractional[:, axis] % 1
    order = np.argsort(x, kind="stable")
    return order, np.diff(x[order], append=x[order[0]] + 1) * 2 * np.pi / np.linalg.norm(structure.reciprocal[axis])


def vacuum_axes(structure: Structure) -> Boolean:
    """[3], the axes along which an empty slice parts the images: 5 Å, or 3 Å and 2.5 times the shortest bond."""
    gaps = np.array([plane_gaps(structure, axis)[1].max() for axis in range(3)])
    if not ((gaps > NARROW_GAP) & (gaps <= WIDE_GAP)).any():
        return gaps > WIDE_GAP
    shortest = neighbours(structure, WIDE_GAP / 2.5).distances.min(initial=WIDE_GAP / 2.5)
    return gaps > max(NARROW_GAP, 2.5 * shortest)


def cell_heights(structure: Structure) -> Real:
    """[3], the distance between the cell's opposite faces, in bohr."""
    return 2 * np.pi / np.linalg.norm(structure.reciprocal, axis=1)


def thin_axes(structure: Structure) -> Boolean:
    """[3], the axes across which the cell is thinner than 10 Å."""
    return cell_heights(structure) < THIN


def formula(structure: Structure) -> str:
    """Such as SrVO3, for the whole cell."""
    counts = Counter(structure.elements[kind] for kind in structure.kinds)
    return "".join(f"{element}{count if count > 1 else ''}" for element, count in counts.items())


def reduced(lattice: Integer, cell: Real) -> Integer:
    """Short, nearly orthogonal generators [3, 3] of the lattice with the given ones, in crystal coordinates."""
    lattice, changed = lattice.copy(), True
    while changed:
        changed = False
        for i, j in permutations(range(3), 2):
            a, b = lattice[i] @ cell, lattice[j] @ cell
            if abs(a @ b) > 0.5001 * (b @ b):
                lattice[i] -= round(a @ b / (b @ b)) * lattice[j]
                changed = True
    return lattice
