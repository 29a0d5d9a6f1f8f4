"""The atoms, the cell and their symmetry."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.support.arrays import Boolean, Integer, Real
from qe_paoflow.support.units import BOHR


@dataclass(frozen=True, eq=False)
class Structure:
    """The cell and the atoms of a crystal.

    Attributes
    ----------
    cell : array [3, 3]
        The lattice vectors as rows, in bohr. `cell_angstrom` has them in Å.
    positions : array [atom, 3]
        Cartesian, in bohr. `positions_angstrom` has them in Å.
    kinds : array [atom]
        Each atom's index in `species` and `elements`.
    species, elements : tuple of str
        pw.x's label of each species, such as Fe1, and its chemical symbol.
    """

    cell: Real  # [3, 3], lattice vectors as rows, bohr
    positions: Real  # [atom, 3], cartesian, bohr
    kinds: Integer  # [atom], index into species
    species: tuple[str, ...]  # pw.x's labels, such as Fe1
    elements: tuple[str, ...]  # chemical symbol of each species
    alat: float  # pw.x's unit of length, bohr
    ibrav: int

    @property
    def cell_angstrom(self) -> Real:
        """Return the lattice vectors as rows [3, 3], in Å."""
        return self.cell * BOHR

    @property
    def positions_angstrom(self) -> Real:
        """Return the atoms' cartesian positions [atom, 3], in Å."""
        return self.positions * BOHR

    @property
    def volume(self) -> float:
        """The volume of the cell, in bohr³."""
        return float(abs(np.linalg.det(self.cell)))

    @property
    def reciprocal(self) -> Real:
        """The reciprocal vectors as rows b_i [3, 3], with a_i·b_j = 2π δ_ij, in 1/bohr."""
        return 2 * np.pi * np.linalg.inv(self.cell).T

    @property
    def fractional(self) -> Real:
        """The atoms' positions [atom, 3] in crystal coordinates."""
        return self.positions @ np.linalg.inv(self.cell)

    def in_alat_units(self, k: Real) -> Real:
        """Return crystal k-points [..., 3] as pw.x prints them: cartesian, in 2π/alat."""
        return k @ self.reciprocal * self.alat / (2 * np.pi)

    def label(self, atom: int) -> str:
        """Return pw.x's label of an atom's species. Atoms count from 0."""
        return self.species[int(self.kinds[atom])]


@dataclass(frozen=True, eq=False)
class Symmetry:
    """Operations x -> W x + t on crystal coordinates. A crystal k-point goes to W⁻ᵀ k."""

    rotations: Integer  # [op, 3, 3], W
    translations: Real  # [op, 3], t
    antiunitary: Boolean  # [op], whether time reversal comes with it
    images: Integer  # [op, atom], the atom that each one goes to: maybe of another species of one pseudopotential

    def __len__(self) -> int:
        return len(self.rotations)
