"""The primitive cell of a supercell whose atoms may have moved, gone or been replaced.

A supercell's vectors are A = M a for a matrix M of whole numbers. A crystal position X in it is x = X M in the
primitive cell, and the primitive cell's crystal k-point folds to K = M k.
"""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.model.folding.translations import Matcher, host_translations, lengths
from qe_paoflow.support.arguments import require
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import InputError

MOST_UNMATCHED_GIVEN = 0.4  # of the atoms, that a translation of a user's cell may take to no atom
MATRIX_CURE = "Give M with supercell vectors = M times primitive vectors, as its 3 diagonal or its 9 elements by rows"


@dataclass(frozen=True, eq=False)
class Folding:
    supercell: Structure
    matrix: Integer  # [3, 3], M
    reach: float  # bohr

    @property
    def count(self) -> int:
        """Primitive cells in the supercell."""
        return round(abs(np.linalg.det(self.matrix)))

    @property
    def cell(self) -> Real:
        """[3, 3], the primitive vectors as rows, in bohr."""
        return np.linalg.solve(self.matrix, self.supercell.cell)

    @cached_property
    def translations(self) -> Real:
        """[cell, 3], the primitive lattice's vectors within the supercell, in its crystal coordinates."""
        return generated(np.rint(self.count * np.linalg.inv(self.matrix)).astype(int), self.count) / self.count

    def sites(self, positions: Real) -> tuple[Integer, Integer, Real]:
        """For cartesian positions [n, 3]: the site of each, its cell [n, 3], and the sites' crystal positions.

        The fullest site is taken first. Of two positions on one site of one cell, the further gets another site.
        """
        x, site, cells = positions @ np.linalg.inv(self.cell), np.full(len(positions), -1), np.zeros(positions.shape)
        near = lengths(x[:, None] - x, self.cell) < self.reach
        centres: list[Real] = []
        while (free := site < 0).any():
            seed = np.argmax(near[:, free].sum(axis=1) * free)
            apart = x[near[seed] & free] - x[seed]
            centre = x[seed] + np.median(apart - apart.round(), axis=0)
            distances = lengths(x - centre, self.cell)
            distances[seed] = min(distances[seed], self.reach / 2)
            members = np.flatnonzero(free & (distances < self.reach))
            members = members[np.argsort(distances[members])]
            cells[members] = np.rint(x[members] - centre)
            within = np.rint(self.count * cells[members] @ np.linalg.inv(self.matrix)).astype(int) % self.count
            members = members[np.unique(within, axis=0, return_index=True)[1]]
            site[members] = len(centres)
            centres.append(np.mean(x[members] - cells[members], axis=0))
        return site, cells.astype(int), np.array(centres)

    @cached_property
    def primitive(self) -> Structure:
        """The host: each site that is more often full than empty, with its most common species."""
        site, _, centres = self.sites(self.supercell.positions)
        counts = np.bincount(site)
        full = np.flatnonzero(counts > min(self.count / 2, counts.max() - 1))
        kinds = np.array([np.bincount(self.supercell.kinds[site == index]).argmax() for index in full])
        return replace(self.supercell, cell=self.cell, positions=centres[full] @ self.cell, kinds=kinds, ibrav=0)


def generated(steps: Integer, denominator: int) -> Integer:
    """[element, 3], the group that the translations steps / denominator generate, modulo the supercell."""
    group = np.zeros((1, 3), int)
    for step in steps:
        order = denominator // np.gcd.reduce([denominator, *step])
        group = np.unique((group[:, None] + np.arange(order)[:, None] * step).reshape(-1, 3) % denominator, axis=0)
    return group


def lattice_matrix(translations: Real, cell: Real) -> Integer:
    """M for the lattice with these translations. It is diagonal if it can be, and else gives spglib's cell."""
    import spglib

    along = [np.count_nonzero(~np.delete(translations, axis, axis=1).any(axis=1)) for axis in range(3)]
    if np.prod(along) == len(translations):
        return np.diag(along)
    lattice: Any = cell, translations, np.ones(len(translations), int)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on its old way of reporting errors
        primitive: Any = spglib.standardize_cell(lattice, to_primitive=True, no_idealize=True, symprec=1e-3)
    return np.rint(cell @ np.linalg.inv(primitive[0])).astype(int)


def as_matrix(given: ArrayLike) -> Integer:
    try:
        values = np.array(given, float).ravel()
    except (TypeError, ValueError):
        values = np.zeros(0)
    require(len(values) in (3, 9) and bool((np.abs(values) < 1000).all()), "unfold", given, MATRIX_CURE)
    matrix = np.diag(values) if len(values) == 3 else values.reshape(3, 3)
    if np.abs(matrix - matrix.round()).max() > 1e-6 or abs(np.linalg.det(matrix.round())) < 0.5:
        cause = f"the matrix {in_words(matrix)} is not commensurate: it must have whole numbers and a determinant"
        raise InputError("unfold", cause, MATRIX_CURE)
    return matrix.round().astype(int)


def in_words(matrix: Real) -> str:
    return "  ".join(" ".join(f"{value:g}" for value in row) for row in matrix + 0)


def find_folding(structure: Structure, matrix: ArrayLike | None = None) -> Folding:
    """With the given M, once it is found to fit the atoms, or else with the M that the atoms show."""
    matcher = Matcher(structure)
    if matrix is not None:
        folding = Folding(structure, as_matrix(matrix), matcher.reach)
        possible = folding.count <= 2 * len(structure.kinds)
        if possible and all(matcher.fit(t).unmatched <= MOST_UNMATCHED_GIVEN for t in folding.translations):
            return folding
    translations = host_translations(matcher)
    detected = Folding(structure, lattice_matrix(translations, structure.cell), matcher.reach)
    if matrix is not None:
        cause = f"the matrix {in_words(folding.matrix)} is not commensurate: the atoms do not repeat with its cell"
        raise InputError(
            "unfold", cause, f"They do with {in_words(detected.matrix)}" if detected.count > 1 else MATRIX_CURE
        )
    if detected.count == 1:
        raise InputError("unfold", "the atoms repeat with no smaller cell", f"Leave it out. Or: {MATRIX_CURE}")
    return detected
