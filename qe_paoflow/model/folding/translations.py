"""The translations that take a supercell's host crystal onto itself.

spglib finds only those that fit every atom, so one vacancy or dopant would hide them all. Translations are in the
supercell's crystal coordinates.
"""

from dataclasses import dataclass
from math import ceil, lcm

import numpy as np

from qe_paoflow.crystal.geometry import find_plane_gaps
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Integer, Real

REACH = 0.3  # an atom is on a site if it is within this share of the usual distance between neighbours
MOST_UNMATCHED = 0.3  # of the atoms, that a translation of the primitive lattice may take to no atom
MOST_CHANGED = 0.501  # of the atoms, that the best translation may take to no atom of their element
SUBLATTICE = 0.15  # an element with this share of the atoms is part of the host
VACUUM = 10.0  # bohr without atoms, across which nothing repeats
STARTS = 4  # atoms from which translations are tried, since any one may be out of place


def nearest_lengths(vectors: Real, cell: Real) -> Real:
    """Return the lengths in bohr of crystal vectors [..., 3], each reduced by the nearest lattice vector."""
    return np.linalg.norm((vectors - vectors.round()) @ cell, axis=-1)


@dataclass(frozen=True, eq=False)
class Fit:
    """How well one translation takes the atoms onto each other."""

    unmatched: float  # the share of the atoms that land on no atom
    changed: float  # the share that land on no atom of their own element
    swaps: bool  # whether it takes one of the host's elements off its sublattice, as (1/2, 0, 0) does in rock salt
    translation: Real  # [3], corrected by the mean miss of the atoms that land on one


@dataclass(frozen=True, eq=False)
class _Candidate:
    """The translation steps / order, which `order` times over is a lattice vector of the supercell."""

    steps: Integer  # [3]
    order: int
    fit: Fit


class Matcher:
    """Tries translations on the atoms of a supercell."""

    def __init__(self, structure: Structure) -> None:
        """Index the atoms of the cell and of its 26 neighbours, and find how near counts as on a site."""
        from scipy.spatial import cKDTree

        self.structure = structure
        self.positions = structure.fractional % 1
        self.elements = np.unique(structure.elements, return_inverse=True)[1][structure.kinds]
        around = np.indices((3, 3, 3)).reshape(3, -1).T - 1
        self._tree = cKDTree((around[:, None] + self.positions).reshape(-1, 3) @ structure.cell)
        to_neighbour = self._tree.query(self.positions @ structure.cell, 2)[0][:, 1]
        self.reach = REACH * float(np.median(to_neighbour))  # bohr

    def fit(self, translation: Real) -> Fit:
        """Return how well a crystal translation [3] takes the atoms onto atoms of their own element."""
        cell = self.structure.cell
        count = len(self.positions)
        moved = (self.positions + translation) % 1 @ cell
        distances, nearest = self._tree.query(moved, distance_upper_bound=self.reach)
        lands = np.isfinite(distances)
        if not lands.any():
            return Fit(unmatched=1.0, changed=1.0, swaps=True, translation=translation)
        keeps_element = self.elements[nearest[lands] % count] == self.elements[lands]
        mean_miss = np.mean(self._tree.data[nearest[lands]] - moved[lands], axis=0) @ np.linalg.inv(cell)

        of_element = np.bincount(self.elements)
        share_kept = np.bincount(self.elements[lands], keeps_element, len(of_element)) / np.maximum(of_element, 1)
        swaps = bool(((of_element >= SUBLATTICE * count) & (share_kept <= SUBLATTICE)).any())
        return Fit(1 - lands.mean(), 1 - keeps_element.sum() / count, swaps, translation + mean_miss)


def host_translations(matcher: Matcher) -> Real:
    """Return the largest group of translations [cell, 3] that take a supercell onto itself, but for its defects.

    There is one for each primitive cell, in the supercell's crystal coordinates. The first is zero.
    """
    candidates = _candidates(matcher)
    if not candidates or candidates[0].fit.changed > MOST_CHANGED:
        return np.zeros((1, 3))
    least_changed = candidates[0].fit.changed
    # The group is kept as whole numbers over one denominator. Each candidate joins it if all that they generate fits.
    group = np.zeros((1, 3), int)
    denominator = 1
    for candidate in candidates:
        if candidate.fit.swaps and candidate.fit.changed > least_changed + SUBLATTICE:
            continue
        common = lcm(denominator, candidate.order)
        members = group * (common // denominator)
        step = candidate.steps * (common // candidate.order)
        if (members == step).all(axis=1).any():
            continue
        sums = members[:, None] + np.arange(candidate.order)[:, None] * step
        larger = np.unique(sums.reshape(-1, 3) % common, axis=0)
        if all(matcher.fit(member / common).unmatched <= MOST_UNMATCHED for member in larger):
            group = larger
            denominator = common
    return group / denominator


def _candidates(matcher: Matcher) -> list[_Candidate]:
    """Return the translations that fit most atoms, the best first. They are sought among the vectors between atoms."""
    structure = matcher.structure
    commonest = matcher.positions[matcher.elements == np.bincount(matcher.elements).argmax()]
    starts = commonest[:: ceil(len(commonest) / STARTS)]
    orders = np.arange(1, 2 * len(matcher.positions) + 1)
    candidates: dict[tuple[int, ...], _Candidate] = {}
    for guess in (matcher.positions - starts[:, None]).reshape(-1, 3):
        first_fit = matcher.fit(guess)
        # A true translation gives a lattice vector of the supercell when it is repeated `order` times.
        is_lattice_vector = nearest_lengths(orders[:, None] * first_fit.translation, structure.cell) < matcher.reach
        if first_fit.unmatched > 2 * MOST_UNMATCHED or not is_lattice_vector.any():
            continue
        order = int(orders[is_lattice_vector][0])
        steps = np.rint(order * first_fit.translation).astype(int) % order
        key = (order, *steps.tolist())
        if steps.any() and key not in candidates:
            candidates[key] = _Candidate(steps, order, matcher.fit(steps / order))
    across_vacuum = np.array([find_plane_gaps(structure, axis)[1].max() > VACUUM for axis in range(3)])
    fitting = [
        candidate
        for candidate in candidates.values()
        if candidate.fit.unmatched <= MOST_UNMATCHED and not candidate.steps[across_vacuum].any()
    ]
    return sorted(fitting, key=lambda candidate: candidate.fit.changed)
