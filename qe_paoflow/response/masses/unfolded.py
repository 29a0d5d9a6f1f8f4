"""The band edges of a supercell, unfolded to the zone of its primitive cell.

A defect breaks each band of the host into states that share its spectral weight of 1. At a primitive k-point, count
the weight from the gap outwards. The host's n-th band is then the mean energy of the weight between n + ¼ and n + ¾.
For a perfect supercell that is the primitive cell's band itself. A defect's level that holds less than a quarter of the
weight is passed over.
"""

from dataclasses import dataclass, field

import numpy as np

from qe_paoflow.crystal.run import Grid
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.extrema import Extremum
from qe_paoflow.model.folding.orbital_images import OrbitalImages, orbital_images
from qe_paoflow.model.folding.primitive import Folding
from qe_paoflow.response.masses.edges import descend
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.units import BOHR, HARTREE

STEP = 0.02 * BOHR  # 1/bohr, of the finite differences
SAME_LEVEL = 0.005  # eV: unfolded bands that lie closer at the edge count as degenerate
MOST_BANDS = 6  # at one edge


@dataclass(frozen=True, eq=False)
class UnfoldedBands:
    """The bands of the host crystal on one side of the gap, as unfolded from a supercell. Band 0 is next to the gap."""

    bands: ModelBands
    folding: Folding
    images: OrbitalImages
    middle: float  # eV: an energy in the gap
    sign: int  # 1 for the bands above it, and -1 for those below
    _known: dict[tuple[float, ...], Real] = field(default_factory=dict)  # `energies`, by spin and k

    @classmethod
    def of(cls, bands: ModelBands, folding: Folding, middle: float, sign: int) -> "UnfoldedBands":
        """Return the unfolded bands above (sign 1) or below (sign -1) the energy `middle`."""
        return cls(bands, folding, orbital_images(folding, bands.orbitals), middle, sign)

    def energies(self, k: Real, spin: int) -> Real:
        """Return the energies [MOST_BANDS] in eV at a crystal point k of the primitive cell, from the gap outwards."""
        key = (spin, *k.round(9))
        if key not in self._known:  # the bands of one edge ask for the same points, and a supercell is costly
            levels, vectors = self.bands.eigenstates(self.folding.matrix @ k)
            self._known[key] = self._central_means(k, levels[spin, 0], vectors[spin, 0])
        return self._known[key]

    def _central_means(self, k: Real, levels: Real, vectors: Complex) -> Real:
        """Return the energies [MOST_BANDS] of the host's bands at the primitive cell's point k, from the gap outwards.

        `levels` [state] and `vectors` [orbital, state] are the supercell's states at the point onto which k folds.
        Their spectral weights at k are added up, starting at the gap. Band n is the mean energy of the part of that
        weight between n + ¼ and n + ¾.
        """
        # The states on our side of the gap, with the nearest first
        outward = np.flatnonzero(self.sign * levels > self.sign * self.middle)[:: self.sign]
        weights = np.sum(np.abs(self.images.amplitudes(k, vectors[:, outward])) ** 2, axis=0)
        # The integral of the energy over the weight, as a function of the weight that has been passed.
        weight_so_far = np.cumsum([0, *weights])
        integral = np.cumsum([0, *(weights * levels[outward])])
        starts = np.arange(MOST_BANDS) + 0.25
        means = (np.interp(starts + 0.5, weight_so_far, integral) - np.interp(starts, weight_so_far, integral)) / 0.5
        return np.where(starts + 0.5 <= weight_so_far[-1], means, self.sign * 1e6)  # a missing band is put far away

    def find_edge(self, grid: Grid, points: Real) -> Extremum:
        """Return the extremum of the band next to the gap.

        `points` [k, 3] are the inequivalent points of the supercell's `grid`. The search starts from the best of all
        the primitive cell's k-points that fold onto them.
        """
        to_primitive = np.linalg.inv(self.folding.matrix).T
        shifts = _cosets(to_primitive, self.folding.count)  # the primitive k-points that fold onto Γ
        starts = []
        for folded in points:
            levels, vectors = self.bands.eigenstates(folded)
            for spin in range(len(levels)):
                for k in folded @ to_primitive + shifts:
                    next_to_gap = self._central_means(k, levels[spin, 0], vectors[spin, 0])[0]
                    starts.append((self.sign * next_to_gap, spin, k))  # times `sign`, the edge is a minimum
        _, spin, start = min(starts, key=lambda one: one[0])
        # The search's steps are those of a grid of the primitive cell that is as fine as the supercell's.
        lengths = np.linalg.norm(np.linalg.inv(self.folding.cell), axis=0)
        supercell_spacings = np.linalg.norm(np.linalg.inv(self.folding.supercell.cell), axis=0) / grid.shape
        spacing = supercell_spacings[np.argmax(grid.shape)]
        counts = np.where(np.array(grid.shape) > 1, np.ceil(lengths / spacing).clip(2), 1).astype(int)
        k, height = descend(lambda k: self.sign * self.energies(k, spin)[0], start, Grid(tuple(counts.tolist())))
        return Extremum(self.sign * height, tuple(k.tolist()), spin, 0)

    def degenerate_count(self, edge: Extremum) -> int:
        """Return the number of bands that meet at the edge."""
        energies = self.energies(np.array(edge.k), edge.spin)
        return int(np.count_nonzero(np.abs(energies - energies[0]) < SAME_LEVEL))

    def curvatures(self, edge: Extremum, directions: Real, steps: int = 1) -> Real:
        """Return ∂²E/∂k² [n, MOST_BANDS] at the edge in ħ²/m_e, along each of the cartesian unit vectors [n, 3].

        It is the second difference (E(k + h) + E(k - h) - 2 E(k)) / h², with h = `steps` times STEP.
        """
        k = np.array(edge.k)
        moves = steps * STEP * directions @ self.folding.cell.T / (2 * np.pi)
        sums = np.array([self.energies(k + move, edge.spin) + self.energies(k - move, edge.spin) for move in moves])
        return (sums - 2 * self.energies(k, edge.spin)) / (steps * STEP) ** 2 / HARTREE


def _cosets(generators: Real, count: int) -> Real:
    """Return the `count` distinct points [count, 3], modulo 1, that are sums of whole multiples of the `generators`.

    With a supercell's reciprocal vectors as the rows of `generators`, in the primitive cell's crystal coordinates,
    these are the k-points that fold onto Γ. They are multiples of 1 / count, so the work is done in integers.
    """
    points = np.zeros((1, 3), int)
    for step in np.rint(count * generators).astype(int):
        reached = points[:, None] + np.arange(count)[:, None] * step
        points = np.unique(reached.reshape(-1, 3) % count, axis=0)
    return points / count
