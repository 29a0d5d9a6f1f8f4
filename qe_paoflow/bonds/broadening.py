"""From values for each state to curves against energy, whose integral up to the Fermi level is exact.

Each state is spread over the bins between the energy points. The bins below 0 always get its occupation and those
above the rest. So where a Gaussian would cross the Fermi level, as at the top of a valence band, it is folded back.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from qe_paoflow.crystal.run import Bands
from qe_paoflow.integration.occupations import step
from qe_paoflow.integration.smearing import EnergyGrid
from qe_paoflow.integration.tetrahedra import Tetrahedralisation
from qe_paoflow.integration.tetrahedron_band import band_dos
from qe_paoflow.support.arrays import Complex, Integer, Real

FAR = 1.0  # eV from the Fermi level
SAMPLES = 5  # of the tetrahedra's DOS in each bin
Entries = tuple[Integer, Integer, Real]  # bin, state and share. Bin n ends at n steps above the Fermi level.


@dataclass(frozen=True, eq=False)
class Broadening:
    grid: EnergyGrid  # eV from the Fermi level, which is one of the points
    shares: tuple[Any, ...]  # for each spin, sparse [bin, state]. Bin 0 holds all that lies below the first point.

    def binned(self, values: Complex) -> Complex:
        """From [spin, state, ...] to [spin, bin, ...]. The states are those of [k, band]."""
        sums = [shares @ v.reshape(len(v), -1) for shares, v in zip(self.shares, values, strict=True)]
        return np.reshape(sums, (len(values), self.grid.count + 1, *values.shape[2:]))

    def curves(self, bins: Real) -> tuple[Real, Real]:
        """From [spin, bin, ...] to the density per eV and its integral, each [spin, ..., energy]."""
        bins = np.moveaxis(bins, 1, -1)
        density = (bins[..., :-1] + bins[..., 1:]) / (2 * self.grid.step)
        density[..., 0] = bins[..., 1] / self.grid.step
        zero = round(-self.grid.start / self.grid.step)
        density[..., zero] = bins[..., zero] / self.grid.step  # from below, which makes the trapezoid rule exact
        return density, np.cumsum(bins[..., :-1], axis=-1)


def gaussian_entries(energies: Real, amounts: Real, width: float, spacing: float) -> Entries:
    """For states [state] at these energies from the Fermi level."""
    reach = int(5 * width / spacing) + 2
    edges = np.rint(energies / spacing).astype(int)[:, None] + np.arange(-reach, reach + 1)
    shares = amounts[:, None] * np.diff(step((edges * spacing - energies[:, None]) / width, 0))
    return edges[:, 1:].ravel(), np.repeat(np.arange(len(energies)), 2 * reach), shares.ravel()


def folded_entries(energies: Real, below: Real, above: Real, width: float, spacing: float) -> Entries:
    """Gaussians that put these amounts [state] on each side of the Fermi level, with their mirror images in it."""
    bins, states, shares = gaussian_entries(energies, np.ones(len(energies)), width, spacing)
    lower = np.minimum(bins, 1 - bins)
    return np.r_[lower, 1 - lower], np.r_[states, states], np.r_[shares * below[states], shares * above[states]]


def tetrahedron_entries(energies: Real, mesh: Tetrahedralisation, spacing: float) -> Entries:
    """For energies [k, band]. The shares carry the k-points' weights, which sum to 1. Flat bands get none."""
    corners = mesh.corners.copy()
    corners.resize(corners.shape[0], len(energies))
    scaled = corners.multiply(np.repeat(mesh.volumes, 4)[:, None]).tocsr()
    entries = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for band, levels in enumerate((corners @ energies).T):
        if np.ptp(levels) > 4 * spacing:
            first, last = int(np.floor(levels.min() / spacing)), int(np.ceil(levels.max() / spacing))
            points = (np.arange(first * SAMPLES, last * SAMPLES) + 0.5) * spacing / SAMPLES
            shares = band_dos(levels, scaled, points).reshape(last - first, SAMPLES, -1).mean(axis=1) * spacing
            bins, k = np.nonzero(shares)
            entries.append((first + 1 + bins, k * energies.shape[1] + band, shares[bins, k]))
    return joined(*entries)


def joined(*parts: Entries) -> Entries:
    bins, states, shares = map(np.concatenate, zip(*parts, strict=True))
    return bins, states, shares


def channel_entries(
    bands: Bands, spin: int, level: float, method: float | Tetrahedralisation, spacing: float
) -> Entries:
    """The shares of one spin channel, with the k-points' weights."""
    energies, weights = bands.energies[spin] - level, np.repeat(bands.weights, bands.count)
    e, full = energies.ravel(), bands.charges[spin].ravel()
    if isinstance(method, Tetrahedralisation):
        bins, states, shares = tetrahedron_entries(energies, method, spacing)
        shares = shares * bands.weights.sum()
        below, above = (np.bincount(states, shares * side, len(e)) for side in (bins <= 0, bins > 0))
        # What is left are the flat bands, and Blöchl's correction to the occupations.
        rest = folded_entries(e, full - below, weights - full - above, 2 * spacing, spacing)
        return joined((bins, states, shares), rest)
    if bands.integration is None:  # a hole or an electron far on the wrong side of the Fermi level stays there
        full = np.where(np.abs(e) > FAR, weights * (e < 0), full)
    # As much of each state as its occupation allows is a plain Gaussian, and the rest is folded.
    below, above = step(-e / method, 0), step(e / method, 0)
    plain = np.minimum(full / below.clip(1e-12), (weights - full) / above.clip(1e-12)).clip(0, weights)
    rest = folded_entries(e, full - plain * below, weights - full - plain * above, method, spacing)
    return joined(gaussian_entries(e, plain, method, spacing), rest)


def make_broadening(bands: Bands, method: float | Tetrahedralisation, grid: EnergyGrid) -> Broadening:
    """By Gaussians of a width in eV, or by tetrahedra."""
    from scipy.sparse import csr_matrix

    matrices, first = [], round(grid.start / grid.step)
    for spin, level in enumerate(bands.fermi_levels):
        bins, states, shares = channel_entries(bands, spin, level, method, grid.step)
        kept = (bins - first <= grid.count) & (shares != 0)
        index = (bins[kept] - first).clip(0), states[kept]
        matrices.append(csr_matrix((shares[kept], index), (grid.count + 1, bands.energies[0].size)))
    return Broadening(grid, tuple(matrices))
