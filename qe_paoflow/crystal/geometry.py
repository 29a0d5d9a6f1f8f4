"""The geometry of a structure: its neighbours, its vacuum and the shape of its cell."""

from collections import Counter
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Boolean, Integer, Real
from qe_paoflow.support.units import BOHR

# An empty slice of the cell is vacuum if it is wider than WIDE_GAP, or wider than both NARROW_GAP and GAP_IN_BONDS
# times the shortest bond.
WIDE_GAP = 5.0 / BOHR
NARROW_GAP = 3.0 / BOHR
GAP_IN_BONDS = 2.5
THIN = 10.0 / BOHR  # across a thinner cell, one k-point tells nothing of the dispersion


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Pairs from an atom in the home cell to another in any cell, sorted by the first atom and then by distance."""

    first: Integer  # [pair]
    second: Integer  # [pair]
    cells: Integer  # [pair, 3], the cell T of the second atom
    vectors: Real  # [pair, 3], τ_second + T - τ_first, cartesian, bohr

    @property
    def distances(self) -> Real:
        """The length of each pair, in bohr."""
        return np.linalg.norm(self.vectors, axis=1)

    def where(self, chosen: Boolean | Integer) -> "Neighbours":
        """Return the pairs that a mask or a list of indices chooses."""
        return Neighbours(self.first[chosen], self.second[chosen], self.cells[chosen], self.vectors[chosen])


def find_neighbours(structure: Structure, cutoff: float, atoms: Integer | None = None) -> Neighbours:
    """Return all atoms within `cutoff` bohr of each of `atoms`, or of every atom. A pair comes both ways."""
    from scipy.spatial import cKDTree

    x = structure.fractional
    centres = np.arange(len(x)) if atoms is None else np.asarray(atoms)
    # Move every atom into the cell, and repeat that cell as far as the cutoff reaches.
    atom_cells = np.floor(x).astype(int)
    inside = x - atom_cells
    reach = np.ceil(cutoff / cell_heights(structure)).astype(int)
    shifts = np.indices(2 * reach + 1).reshape(3, -1).T - reach
    images = (shifts[:, None] + inside).reshape(-1, 3) @ structure.cell

    # Each row has the index i of a centre, the index j of an image, and their distance v.
    centre_tree = cKDTree(inside[centres] @ structure.cell)
    pairs = centre_tree.sparse_distance_matrix(cKDTree(images), cutoff, output_type="ndarray")
    pairs = pairs[pairs["v"] > 1e-6]
    pairs = pairs[np.lexsort((pairs["j"], pairs["v"].round(5), centres[pairs["i"]]))]

    first = centres[pairs["i"]]
    shift, second = np.divmod(pairs["j"], len(x))
    cells = shifts[shift] - atom_cells[second] + atom_cells[first]
    return Neighbours(first, second, cells, (x[second] + cells - x[first]) @ structure.cell)


def find_plane_gaps(structure: Structure, axis: int) -> tuple[Integer, Real]:
    """Return the atoms in their order along an axis, and the height in bohr of the empty slice above each."""
    x = structure.fractional[:, axis] % 1
    order = np.argsort(x, kind="stable")
    gaps = np.diff(x[order], append=x[order[0]] + 1)
    return order, gaps * cell_heights(structure)[axis]


def find_vacuum_axes(structure: Structure) -> Boolean:
    """Return for each of the three axes whether vacuum parts the periodic images along it.

    Vacuum is an empty slice of more than 5 Å, or of more than 3 Å and 2.5 times the shortest bond.
    """
    gaps = np.array([find_plane_gaps(structure, axis)[1].max() for axis in range(3)])
    depends_on_bonds = (gaps > NARROW_GAP) & (gaps <= WIDE_GAP)
    if not depends_on_bonds.any():
        return gaps > WIDE_GAP
    longest_that_matters = WIDE_GAP / GAP_IN_BONDS
    shortest_bond = find_neighbours(structure, longest_that_matters).distances.min(initial=longest_that_matters)
    return gaps > max(NARROW_GAP, GAP_IN_BONDS * shortest_bond)


def cell_heights(structure: Structure) -> Real:
    """Return the three distances between opposite faces of the cell, in bohr."""
    return 2 * np.pi / np.linalg.norm(structure.reciprocal, axis=1)


def thin_axes(structure: Structure) -> Boolean:
    """Return for each of the three axes whether the cell is thinner than 10 Å across it."""
    return cell_heights(structure) < THIN


def write_formula(structure: Structure) -> str:
    """Return the chemical formula of the whole cell, such as SrVO3."""
    counts = Counter(structure.elements[kind] for kind in structure.kinds)
    return "".join(element if count == 1 else f"{element}{count}" for element, count in counts.items())


def reduce_lattice(lattice: Integer, cell: Real) -> Integer:
    """Return short, nearly orthogonal vectors [3, 3] that generate the same lattice as the rows of `lattice`.

    Both are in crystal coordinates of `cell`. Each vector is shortened by multiples of the others until none can be.
    """
    lattice = lattice.copy()
    changed = True
    while changed:
        changed = False
        for i, j in permutations(range(3), 2):
            a = lattice[i] @ cell
            b = lattice[j] @ cell
            multiple = a @ b / (b @ b)
            if abs(multiple) > 0.5001:
                lattice[i] -= round(multiple) * lattice[j]
                changed = True
    return lattice
