"""The two ways to a small model's rotation: an isolated group of bands, or a window with two soft edges.

Each weighs the columns of A by w and takes the polar factor, U = (A w² A†)^{-1/2} A w. Then H = U E U†.
"""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.building.small.chosen_bands import ChosenBands, from_gap, weakest
from qe_paoflow.integration.occupations import fermi_function
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.support.arrays import Complex, Real

SEPARATE = 0.05  # eV between a group of bands and the others, at every k-point
GROUP_WEIGHT, GROUP_MEAN = 0.1, 0.35  # the least share of any orbital, and the mean share, that a group must hold
CLEAR = 0.75  # the likeness from which a level is pinned
PIN_REACH = 2.5  # eV from the Fermi level or the gap, where pinning lets go


@dataclass(frozen=True)
class BandGroup:
    """w = 1 for as many bands as there are orbitals. The model then has exactly pw.x's energies on the grid."""

    first: int  # from 0

    def weights(self, bands: ChosenBands) -> Real:
        index = np.arange(bands.energies.shape[-1]) - self.first
        return np.broadcast_to((index >= 0) & (index < bands.size), bands.energies.shape).astype(float)


@dataclass(frozen=True)
class SoftWindow:
    """w(E) = f((E - high)/T) f((low - E)/T), with the Fermi function f. In eV from the Fermi level."""

    low: float
    high: float
    softness: float  # T
    pinned: bool = False  # whether the levels near the Fermi level are then moved onto pw.x's

    def weights(self, bands: ChosenBands) -> Real:
        above, below = (bands.energies - self.high) / self.softness, (self.low - bands.energies) / self.softness
        log_w = -np.logaddexp(0, above) - np.logaddexp(0, below)
        return np.exp(log_w - np.max(log_w, axis=-1, keepdims=True)) + 1e-12


def small_rotation(bands: ChosenBands, scheme: BandGroup | SoftWindow) -> Complex:
    """U [k, orbital, band], with orthonormal rows."""
    u, _, v = np.linalg.svd(bands.a * scheme.weights(bands)[:, None], full_matrices=False)
    return u @ v


def pinned_levels(levels: Real, likeness: Real, bands: ChosenBands) -> Real:
    """Move levels [k, level] onto the energies of the states that they are most like: likeness is [k, level, band].

    A high power of the likeness picks that state, yet passes smoothly to the next where two bands repel.
    """
    sharp = likeness**6
    targets = np.sum(sharp * bands.energies[:, None], axis=2) / sharp.sum(axis=2)
    # A level that is like no one state, nor like a set of degenerate ones, stays where it is.
    degenerate = np.exp(-(((bands.energies[..., None] - bands.energies[:, None]) / 0.01) ** 2))
    clarity = fermi_function((CLEAR - np.max(likeness @ degenerate, axis=2)) / 0.04)
    return levels + (targets - levels) * clarity * np.exp(-((from_gap(levels, bands.gap) / PIN_REACH) ** 4))


def isolated_group(bands: ChosenBands, within: tuple[float, ...] | None) -> BandGroup | None:
    """The run of bands that holds most of the orbitals, if it touches no other band and misses no orbital."""
    size, energies, weights = bands.size, bands.energies, bands.weights * bands.subgroup.shares[:, None]
    if within is not None:
        weights = weights * ((within[0] <= energies) & (energies <= within[1]))
    held = np.convolve(weights.sum(axis=0), np.ones(size), "valid")
    first = int(held.argmax())
    gaps = np.diff(energies, prepend=-np.inf, append=np.inf)[:, [first, first + size]]
    group = bands.a[..., first : first + size]
    # Nothing is known above the last band, unless it ends the occupied states.
    open_ended = first + size == energies.shape[1] and energies.max() > DEGENERATE
    if gaps.min() < SEPARATE or held[first] < (GROUP_MEAN * size if within is None else 0.6 * weights.sum()):
        return None
    return BandGroup(first) if weakest(group, bands)[0] > (0.5 if open_ended else GROUP_WEIGHT) else None
