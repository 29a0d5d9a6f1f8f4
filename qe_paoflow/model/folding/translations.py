"""The translations that take a supercell's host crystal onto itself.

spglib finds only those that fit every atom, so one vacancy or dopant would hide them all.
"""

from math import lcm
from typing import NamedTuple

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Integer, Real

REACH = 0.3  # an atom is on a site if it is within this share of the usual distance between neighbours
MOST_UNMATCHED = 0.3  # of the atoms, that a translation of the primitive lattice may take to no atom
MOST_CHANGED = 0.501  # of the atoms, that the best translation may take to no atom of their element
SUBLATTICE = 0.15  # an element with this share of the atoms is part of the host
VACUUM = 10.0  # bohr without atoms, across which nothing repeats


def lengths(apart: Real, cell: Real) -> Real:
    """In bohr, of crystal vectors [..., 3] taken to the nearest cell. This is the least image for short ones."""
    return np.linalg.norm((apart - apart.round()) @ cell, axis=-1)


class Fit(NamedTuple):
    unmatched: float  # the share of the atoms that land on none
    changed: float  # and on none of their element
    swaps: bool  # whether it takes one of the host's elements off its sublattice, as (1/2, 0, 0) does in rock salt
    translation: Real  # refined


class Matcher:
    """How well translations take the atoms onto each other."""

    def __init__(self, structure: Structure) -> None:
        from scipy.spatial import cKDTree

        self.cell, self.x = structure.cell, structure.fractional % 1
        self.elements = np.unique(structure.elements, return_inverse=True)[1][structure.kinds]
        around = np.indices((3, 3, 3)).reshape(3, -1).T - 1
        self.tree = cKDTree(((around[:, None] + self.x) @ self.cell).reshape(-1, 3))
        self.reach = REACH * float(np.median(self.tree.query(self.x @ self.cell, 2)[0][:, 1]))

    def fit(self, translation: Real) -> Fit:
        moved = (self.x + translation) % 1 @ self.cell
        distances, nearest = self.tree.query(moved, distance_upper_bound=self.reach)
        if not (hit := np.isfinite(distances)).any():
            return Fit(1.0, 1.0, True, translation)
        same = self.elements[nearest[hit] % len(self.x)] == self.elements[hit]
        correction = np.mean(self.tree.data[nearest[hit]] - moved[hit], axis=0) @ np.linalg.inv(self.cell)
        counts = np.bincount(self.elements)
        kept = np.bincount(self.elements[hit], same, len(counts)) / np.maximum(counts, 1)
        swaps = bool(((counts >= SUBLATTICE * len(self.x)) & (kept <= SUBLATTICE)).any())
        return Fit(1 - hit.mean(), 1 - same.sum() / len(self.x), swaps, translation + correction)

    def candidates(self) -> list[tuple[Fit, Integer, int]]:
        """Translations that fit, the best first, each as numerators and their denominator."""
        common = self.x[self.elements == np.bincount(self.elements).argmax()]
        ordered = np.sort(self.x, axis=0)
        gaps = np.diff(ordered, axis=0, append=ordered[:1] + 1).max(axis=0)
        open_axes = gaps / np.linalg.norm(np.linalg.inv(self.cell), axis=0) > VACUUM
        orders, accepted = np.arange(1, 2 * len(self.x) + 1), {}
        # From several atoms, since any one may be out of place.
        for guess in (self.x - common[:: -(-len(common) // 4), None]).reshape(-1, 3):
            unmatched, _, _, translation = self.fit(guess)
            closes = lengths(orders[:, None] * translation, self.cell) < self.reach
            if unmatched <= 2 * MOST_UNMATCHED and closes.any() and (order := int(closes.argmax()) + 1) > 1:
                steps = np.rint(order * translation).astype(int) % order
                if (key := (order, *steps.tolist())) not in accepted and steps.any():
                    accepted[key] = (self.fit(steps / order), steps, order)
        fitting = [
            one for one in accepted.values() if one[0].unmatched <= MOST_UNMATCHED and not one[1][open_axes].any()
        ]
        return sorted(fitting, key=lambda one: one[0].changed)


def host_translations(matcher: Matcher) -> Real:
    """[cell, 3], the largest group of translations that take the host onto itself."""
    candidates = matcher.candidates()
    if not candidates or (best := candidates[0][0].changed) > MOST_CHANGED:
        return np.zeros((1, 3))
    group, denominator = np.zeros((1, 3), int), 1
    for fit, steps, order in candidates:
        if fit.swaps and fit.changed > best + SUBLATTICE:
            continue
        common = lcm(denominator, order)
        old, step = group * (common // denominator), steps * (common // order)
        if not (old == step).all(axis=1).any():
            new = np.unique((old[:, None] + np.arange(order)[:, None] * step).reshape(-1, 3) % common, axis=0)
            if all(matcher.fit(element / common).unmatched <= MOST_UNMATCHED for element in new):
                group, denominator = new, common
    return group / denominator
