"""The primitive cell of a supercell whose atoms may have moved, gone or been replaced.

A supercell's vectors are A = M a, for a matrix M of whole numbers. A crystal position X in it is x = X M in the
primitive cell, and the primitive cell's crystal k-point folds to K = M k.
"""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.crystal.geometry import find_vacuum_axes
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.model.folding.translations import Matcher, host_translations, nearest_lengths
from qe_paoflow.support.arguments import require
from qe_paoflow.support.arrays import Boolean, Integer, Real
from qe_paoflow.support.errors import InputError

MATRIX_CURE = "Give M with supercell vectors = M times primitive vectors, as its 3 diagonal or its 9 elements by rows"
MOSTLY = 0.6  # a site that has an atom in more than this share of the cells shows that a user's matrix fits something


@dataclass(frozen=True, eq=False)
class Folding:
    """A supercell, and the matrix that makes it from its primitive cell."""

    supercell: Structure
    matrix: Integer  # [3, 3], M
    reach: float  # bohr: how near to a site an atom must be to count as on it

    @property
    def count(self) -> int:
        """Return the number of primitive cells in the supercell."""
        return round(abs(np.linalg.det(self.matrix)))

    @property
    def cell(self) -> Real:
        """Return the primitive vectors as the rows of [3, 3], in bohr."""
        return np.linalg.solve(self.matrix, self.supercell.cell)

    def sites(self, positions: Real) -> tuple[Integer, Integer, Real]:
        """Sort cartesian positions [n, 3] onto the sites of the primitive cell.

        Returns the site [n] and the primitive cell [n, 3] of each position, and the crystal positions of the sites.
        The fullest site is taken first. Of two positions on one site of one cell, the further gets another site.
        """
        x = positions @ np.linalg.inv(self.cell)
        coincide = nearest_lengths(x[:, None] - x, self.cell) < self.reach
        site = np.full(len(x), -1)
        cells = np.zeros(x.shape, int)
        centres: list[Real] = []
        while (site < 0).any():
            free = site < 0
            seed = np.argmax(np.where(free, coincide[:, free].sum(axis=1), 0))
            offsets = x[coincide[seed] & free] - x[seed]
            centre = x[seed] + np.median(offsets - offsets.round(), axis=0)
            distances = nearest_lengths(x - centre, self.cell)
            distances[seed] = min(distances[seed], self.reach / 2)  # so that no site is left empty
            members = np.flatnonzero(free & (distances < self.reach))
            members = members[np.argsort(distances[members])]
            cells[members] = np.rint(x[members] - centre)
            # Cells that differ by a vector of the supercell are the same. Each keeps its nearest member.
            within = np.rint(self.count * cells[members] @ np.linalg.inv(self.matrix)).astype(int) % self.count
            members = members[np.unique(within, axis=0, return_index=True)[1]]
            site[members] = len(centres)
            centres.append(np.mean(x[members] - cells[members], axis=0))
        return site, cells, np.array(centres)

    @cached_property
    def _atom_sites(self) -> tuple[Integer, Real]:
        """Return the site of each atom, and the crystal positions of the sites."""
        site, _, centres = self.sites(self.supercell.positions)
        return site, centres

    @property
    def fullest_site(self) -> int:
        """Return the number of atoms on the site that has the most."""
        return int(np.bincount(self._atom_sites[0]).max())

    @property
    def in_host(self) -> Boolean:
        """Return [atom] which atoms belong to the host: those on a site that is more often full than empty."""
        site = self._atom_sites[0]
        return np.bincount(site)[site] > min(self.count / 2, self.fullest_site - 1)

    @cached_property
    def primitive(self) -> Structure:
        """Return the host's primitive cell, with the most common species on each of its sites."""
        site, centres = self._atom_sites
        full = np.unique(site[self.in_host])
        kinds = np.array([np.bincount(self.supercell.kinds[site == index]).argmax() for index in full])
        return replace(self.supercell, cell=self.cell, positions=centres[full] @ self.cell, kinds=kinds, ibrav=0)


def find_folding(structure: Structure, matrix: ArrayLike | None = None) -> Folding:
    """Return how a supercell is made of primitive cells: by the user's matrix M, or else by the M that its atoms show.

    The supercell's vectors are M times the primitive ones. With a user's M it is enough that some of the atoms repeat,
    such as one layer of two with different lattices. If none do, M is taken for a mistake and refused.
    """
    matcher = Matcher(structure)
    if matrix is None:
        folding = Folding(structure, _detected_matrix(matcher), matcher.reach)
        if folding.count == 1:
            cure = _matrices_of_elements(structure) or f"Leave it out. Or: {MATRIX_CURE}"
            raise InputError("unfold", "the atoms repeat with no smaller cell", cure)
        return folding
    folding = Folding(structure, _checked_matrix(matrix), matcher.reach)
    if folding.count <= 2 * len(structure.kinds) and folding.fullest_site > MOSTLY * folding.count:
        return folding
    cause = f"the matrix {matrix_in_words(folding.matrix)} is not commensurate: none of the atoms repeat with its cell"
    detected = _detected_matrix(matcher)
    if abs(np.linalg.det(detected)) > 1.5:  # at least two primitive cells
        raise InputError("unfold", cause, f"They do with {matrix_in_words(detected)}")
    raise InputError("unfold", cause, _matrices_of_elements(structure) or MATRIX_CURE)


def matrix_in_words(matrix: Real | Integer) -> str:
    """Return a matrix row by row, as --unfold takes it."""
    return "  ".join(" ".join(f"{value:g}" for value in row) for row in matrix + 0)


def _checked_matrix(elements: ArrayLike) -> Integer:
    """Return M [3, 3] from a user's 3 diagonal or 9 elements, or refuse them."""
    try:
        values = np.array(elements, float).ravel()
    except (TypeError, ValueError):
        values = np.zeros(0)
    require(len(values) in (3, 9) and bool((np.abs(values) < 1000).all()), "unfold", elements, MATRIX_CURE)
    matrix = np.diag(values) if len(values) == 3 else values.reshape(3, 3)
    if np.abs(matrix - matrix.round()).max() > 1e-6 or abs(np.linalg.det(matrix.round())) < 0.5:
        cause = f"the matrix {matrix_in_words(matrix)} is not commensurate: it needs whole numbers and a determinant"
        raise InputError("unfold", cause, MATRIX_CURE)
    return matrix.round().astype(int)


def _matrices_of_elements(structure: Structure) -> str:
    """Return the advice to unfold onto the lattice of one element, or "" if none repeats by itself."""
    elements = np.array(structure.elements)[structure.kinds]
    choices = []
    for element in dict.fromkeys(elements.tolist()):
        is_element = elements == element
        alone = replace(structure, positions=structure.positions[is_element], kinds=structure.kinds[is_element])
        matrix = _detected_matrix(Matcher(alone))
        if abs(np.linalg.det(matrix)) > 1.5:  # at least two primitive cells
            choices.append(f"{matrix_in_words(matrix)} for that of {element}")
    return f"To unfold onto the lattice of one element, give M: {', or '.join(choices)}" if choices else ""


def _detected_matrix(matcher: Matcher) -> Integer:
    """Return the matrix M, with supercell vectors = M times primitive vectors, that the atoms' positions show.

    Defects are tolerated. M is diagonal if it can be, and leaves an axis across a vacuum as it is.
    """
    translations = host_translations(matcher)
    cell = matcher.structure.cell
    along_axis = [np.count_nonzero(~np.delete(translations, axis, axis=1).any(axis=1)) for axis in range(3)]
    if np.prod(along_axis) == len(translations):
        return np.diag(along_axis)
    vacuum = find_vacuum_axes(matcher.structure)
    if vacuum.sum() == 1 and not translations[:, vacuum].any():
        return _layer_matrix(translations, cell, vacuum)

    import spglib

    lattice: Any = (cell, translations, np.ones(len(translations), int))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # spglib warns of its own old way of reporting errors
        primitive: Any = spglib.standardize_cell(lattice, to_primitive=True, no_idealize=True, symprec=1e-3)
    return np.rint(cell @ np.linalg.inv(primitive[0])).astype(int)


def _layer_matrix(translations: Real, cell: Real, vacuum: Boolean) -> Integer:
    """Return the supercell matrix M of a layer, whose primitive vectors are the two shortest non-parallel translations.

    `translations` [N, 3] take the layer onto itself, in crystal coordinates of the supercell `cell`. `vacuum` [3] marks
    the axis across the vacuum.
    """
    # In units of 1/N of the supercell's vectors, every translation is a whole number.
    count = len(translations)
    around = (np.indices((9, 9)).reshape(2, -1).T - 4) @ np.eye(3)[~vacuum]
    vectors = np.rint(count * (translations[:, None] + around)).reshape(-1, 3)
    vectors = vectors[np.argsort(np.linalg.norm(vectors @ cell, axis=1).round(6), kind="stable")][1:]
    first = vectors[0]
    second = next(vector for vector in vectors if np.cross(first, vector).any())
    primitive = np.eye(3)
    primitive[~vacuum] = np.array([first, second]) / count
    if np.linalg.det(primitive) < 0:
        primitive[~vacuum] = primitive[~vacuum][::-1]
    return np.rint(np.linalg.inv(primitive)).astype(int)
