"""Weights of states in boxes of the real-space grid: projwfc.x's tdosinboxes.

As in projwfc.x, the augmentation charge is left out of a state's weight.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real


@dataclass(frozen=True, eq=False)
class Box:
    inside: tuple[Boolean, ...]  # for each axis, the grid planes that belong to it

    @property
    def share(self) -> float:
        """Of the cell's volume."""
        return float(np.prod([planes.mean() for planes in self.inside]))

    @property
    def mask(self) -> Boolean:
        """[n1, n2, n3]"""
        x, y, z = self.inside
        return x[:, None, None] & y[:, None] & z


def make_box(first: Sequence[int], last: Sequence[int], shape: Sequence[int]) -> Box:
    """Planes first to last, counted from 1. They wrap around the cell, so 0 is the last plane."""
    return Box(tuple((np.arange(n) - (a - 1)) % n <= (b - a) % n for a, b, n in zip(first, last, shape, strict=True)))


def on_grid(coefficients: Complex, miller: Integer, shape: Sequence[int], half_sphere: bool) -> Complex:
    """Σ_G c(G) exp(i G·r) as [n1, n2, n3], for miller [3, G]."""
    from scipy import fft

    grid = np.zeros(shape, complex)
    if half_sphere:
        grid[tuple(-miller)] = coefficients.conj()
    grid[tuple(miller)] = coefficients
    return fft.ifftn(grid, norm="forward", overwrite_x=True)


def cell_averages(field: Real, boxes: Sequence[Box]) -> Real:
    """[box], (1/Ω) ∫_box field."""
    return np.array([field @ box.inside[2] @ box.inside[1] @ box.inside[0] for box in boxes]) / field.size
