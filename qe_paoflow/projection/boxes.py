"""Weights of states in boxes of the real-space grid: projwfc.x's tdosinboxes.

As in projwfc.x, the augmentation charge is left out of a state's weight.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real


@dataclass(frozen=True, eq=False)
class Box:
    """A box of the FFT grid, with its faces along the cell's."""

    inside: tuple[Boolean, ...]  # for each axis, the grid planes that belong to it

    @property
    def share(self) -> float:
        """Its share of the cell's volume."""
        return float(np.prod([planes.mean() for planes in self.inside]))

    @property
    def mask(self) -> Boolean:
        """Whether each point [n1, n2, n3] of the grid lies in it."""
        x, y, z = self.inside
        return x[:, None, None] & y[:, None] & z


def make_box(first: Sequence[int], last: Sequence[int], shape: Sequence[int]) -> Box:
    """Return the box from the first to the last plane of each axis. Planes count from 1 and wrap, so 0 is the last."""
    inside = []
    for start, stop, count in zip(first, last, shape, strict=True):
        steps_from_start = (np.arange(1, count + 1) - start) % count
        inside.append(steps_from_start <= (stop - start) % count)
    return Box(tuple(inside))


def on_grid(coefficients: Complex, miller: Integer, shape: Sequence[int], half_sphere: bool) -> Complex:
    """Return Σ_G c(G) exp(i G·r) on the FFT grid [n1, n2, n3], for coefficients c [G] at the Miller indices [3, G].

    `half_sphere` says that only one of G and -G is listed, as in a gamma-only run. Then c(-G) = c(G)*.
    """
    from scipy import fft

    grid = np.zeros(shape, complex)
    if half_sphere:
        grid[tuple(-miller)] = coefficients.conj()
    grid[tuple(miller)] = coefficients
    return fft.ifftn(grid, norm="forward", overwrite_x=True)


def cell_averages(field: Real, boxes: Sequence[Box]) -> Real:
    """Return (1/Ω) ∫_box field for each box, from a field on the FFT grid."""
    # Each product with a mask sums one axis over the planes within the box, the last axis first.
    return np.array([field @ box.inside[2] @ box.inside[1] @ box.inside[0] for box in boxes]) / field.size
