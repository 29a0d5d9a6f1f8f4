"""Turn a value for each state into a curve against energy, whose integral up to the Fermi level is exact.

Each state is spread over the bins between the energy points. The bins below the Fermi level always get just the
state's electrons, and those above get the rest of its weight. So where a Gaussian would cross the Fermi level, as at
the top of a valence band, its tail is folded back.
"""

from dataclasses import dataclass
from math import ceil, floor
from typing import Any, NamedTuple

import numpy as np

from qe_paoflow.bonds.settings import BondSettings
from qe_paoflow.crystal.run import Bands, Run, Smearing, Tetrahedra
from qe_paoflow.integration.occupations import smeared_step as smooth_step
from qe_paoflow.integration.smearing import EnergyGrid
from qe_paoflow.integration.tetrahedra import Tetrahedralisation
from qe_paoflow.integration.tetrahedron_band import band_dos
from qe_paoflow.projection.dos import run_mesh
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real

# All in eV.
GRID_WIDTH = 0.3  # of the Gaussians on a grid of k-points
SINGLE_POINT_WIDTH = 0.2  # and at a single k-point
STEP = 0.05  # between the energy points
HEIGHT = 10.0  # from the Fermi level, or the conduction minimum, to the last point
FAR = 1.0  # from the Fermi level: with fixed occupations, a state further away stays on its own side

SAMPLES = 5  # of the tetrahedra's DOS in each bin
MOST_VALUES = 2**28  # in all curves together
GAUSSIAN = 0  # QE's number for this kind of smearing


@dataclass(frozen=True, eq=False)
class Broadening:
    """How the states are spread over the energies. A state is a k-point and a band, with the band running fastest."""

    grid: EnergyGrid  # eV from the Fermi level, which is one of the points
    # For each spin, a sparse matrix [bin, state] with the k-points' weights. Bin n ends at point n, and bin 0 holds
    # all that lies below the first point.
    shares: tuple[Any, ...]

    def sum_in_bins(self, values: Complex) -> Complex:
        """Return [spin, bin, ...] the sum of `values` [spin, state, ...] over the states in each energy bin."""
        sums = [shares @ channel.reshape(len(channel), -1) for shares, channel in zip(self.shares, values, strict=True)]
        return np.reshape(sums, (len(values), self.grid.count + 1, *values.shape[2:]))

    def make_curves(self, bins: Real) -> tuple[Real, Real]:
        """Return a curve per eV and its running integral, each [spin, ..., energy], from sums over energy bins.

        In `bins` [spin, bin, ...], bin n ends at energy point n, and bin 0 has all that lies below the first point. The
        curve at a point is the mean of the two bins beside it.
        """
        bins = np.moveaxis(bins, 1, -1)
        step = self.grid.step
        density = (bins[..., :-1] + bins[..., 1:]) / (2 * step)
        density[..., 0] = bins[..., 1] / step
        # At the Fermi level take the bin below alone. That makes the trapezoid rule exact up to there.
        fermi_index = round(-self.grid.start / step)
        density[..., fermi_index] = bins[..., fermi_index] / step
        return density, np.cumsum(bins[..., :-1], axis=-1)


class _Entries(NamedTuple):
    """Elements of a sparse matrix [bin, state]. Here bin n ends n steps above the Fermi level, or -n below it."""

    bins: Integer
    states: Integer
    shares: Real


def default_top(bands: Bands) -> float:
    """Return where curves end by default, in eV from the Fermi level: HEIGHT above the lowest empty state."""
    empty_energies = (bands.energies - bands.fermi_levels[:, None, None])[bands.occupations < 0.5]
    lowest_empty = max(float(empty_energies.min()), 0.0) if len(empty_energies) else 0.0
    return lowest_empty + HEIGHT


def plan_broadening(run: Run, absent: Boolean, time_reversal: bool, settings: BondSettings, curves: int) -> Broadening:
    """Return the energy points of the curves, and how each state is spread over them.

    The run's tetrahedra are used if it has them and no width is given, and otherwise Gaussians. `absent` [spin, k,
    band] marks the states that the basis leaves out, which do not widen the default range. `time_reversal` says that k
    and -k are equivalent. `curves` is the number of curves to come, so that too large a request can be refused.
    """
    bands = run.bands
    width = GRID_WIDTH if len(bands.kpoints) > 1 else SINGLE_POINT_WIDTH
    if isinstance(bands.integration, Smearing):
        # Only the run's width is taken. The negative lobes of cold smearing would pass for antibonding states.
        width = max(width, bands.integration.width)
    width = settings.width or width
    step = settings.step or min(STEP, width / 2)

    levels = (bands.energies - bands.fermi_levels[:, None, None])[~absent]
    margin = max(4 * width, 2.5)
    usual_range = levels.min(initial=0) - margin, min(default_top(bands), levels.max(initial=0) + margin)
    low, high = settings.energy_range or usual_range
    # The first and the last energy point, in steps from the Fermi level, with at least one on each side of it
    first = min(floor(low / step + 1e-9), -1)
    last = max(ceil(high / step - 1e-9), 1)

    cure = "Raise `step`, narrow `energy_range`, or choose fewer bonds"
    limits.require_at_most(last - first, limits.ENERGY_POINTS, "energy points", "step", cure)
    limits.require_at_most(width / step, 1000, "steps in one width", "step", "Raise it, or lower `width`")
    limits.require_at_most((last - first) * curves * len(bands.energies), MOST_VALUES, "values", "the curves", cure)

    mesh = None
    if isinstance(bands.integration, Tetrahedra) and settings.width is None:
        mesh = run_mesh(run, time_reversal, bands.integration)
    return _make_broadening(bands, mesh or width, EnergyGrid(first * step, step, last - first + 1))


def _make_broadening(bands: Bands, method: float | Tetrahedralisation, grid: EnergyGrid) -> Broadening:
    """Return the weight of each state in each bin of the energy `grid`, which counts from the Fermi level.

    `method` is a mesh of tetrahedra, or the width of Gaussians in eV. What lies under the grid goes to its bin 0, and
    what lies above it is dropped.
    """
    from scipy.sparse import csr_matrix

    first = round(grid.start / grid.step)
    matrices = []
    for spin in range(len(bands.energies)):
        if isinstance(method, Tetrahedralisation):
            bins, states, shares = _spread_by_tetrahedra(bands, spin, method, grid.step)
        else:
            bins, states, shares = _spread_by_gaussians(bands, spin, method, grid.step)
        kept = (bins - first <= grid.count) & (shares != 0)
        rows = (bins[kept] - first).clip(0)
        matrices.append(csr_matrix((shares[kept], (rows, states[kept])), (grid.count + 1, bands.energies[0].size)))
    return Broadening(grid, tuple(matrices))


def _spread_by_gaussians(bands: Bands, spin: int, width: float, step: float) -> _Entries:
    """Return the weight of each state of one spin in each energy bin, for Gaussians of `width` and bins of `step` eV.

    The bins below the Fermi level must get exactly the state's electrons. So as much of the state as that allows is an
    ordinary Gaussian, and the rest is a Gaussian whose tail is mirrored at the Fermi level.
    """
    energies = (bands.energies[spin] - bands.fermi_levels[spin]).ravel()
    weights = np.repeat(bands.weights, bands.count)
    electrons = bands.charges[spin].ravel()
    if bands.integration is None:  # a hole or an electron far on the wrong side of the Fermi level stays there
        electrons = np.where(np.abs(energies) > FAR, weights * (energies < 0), electrons)
    holes = weights - electrons

    # The parts of a whole Gaussian on the two sides of the Fermi level may not pass the electrons and the holes.
    share_below = smooth_step(-energies / width, GAUSSIAN)
    share_above = smooth_step(energies / width, GAUSSIAN)
    plain_areas = np.minimum(electrons / share_below.clip(1e-12), holes / share_above.clip(1e-12)).clip(0, weights)
    folded = _fold_gaussians(
        energies, electrons - plain_areas * share_below, holes - plain_areas * share_above, width, step
    )
    return _join([_make_gaussians(energies, plain_areas, width, step), folded])


def _spread_by_tetrahedra(bands: Bands, spin: int, mesh: Tetrahedralisation, step: float) -> _Entries:
    """Return the weight of each state of one spin in each energy bin of `step` eV, by the tetrahedron method.

    The bins below the Fermi level get exactly the state's electrons. Bin n ends n steps above the Fermi level.
    """
    energies = bands.energies[spin] - bands.fermi_levels[spin]
    corners = mesh.corners.copy()  # sparse [corner of a tetrahedron, k]
    corners.resize(corners.shape[0], len(energies))
    weighted_corners = corners.multiply(np.repeat(mesh.volumes, 4)[:, None]).tocsr()

    parts = [_Entries(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for band, levels in enumerate((corners @ energies).T):
        if np.ptp(levels) <= 4 * step:  # too flat for the bins
            continue
        first = floor(levels.min() / step)
        last = ceil(levels.max() / step)
        points = (np.arange(first * SAMPLES, last * SAMPLES) + 0.5) * step / SAMPLES
        dos = band_dos(levels, weighted_corners, points).reshape(last - first, SAMPLES, -1).mean(axis=1)  # [bin, k]
        bins, k = np.nonzero(dos)
        parts.append(_Entries(first + 1 + bins, k * bands.count + band, dos[bins, k] * step * bands.weights.sum()))
    spread = _join(parts)

    # Narrow Gaussians make up what is missing on each side: the flat bands, and Blöchl's correction.
    below = np.bincount(spread.states, spread.shares * (spread.bins <= 0), energies.size)
    above = np.bincount(spread.states, spread.shares * (spread.bins > 0), energies.size)
    electrons = bands.charges[spin].ravel()
    holes = np.repeat(bands.weights, bands.count) - electrons
    return _join([spread, _fold_gaussians(energies.ravel(), electrons - below, holes - above, 2 * step, step)])


def _make_gaussians(energies: Real, areas: Real, width: float, step: float) -> _Entries:
    """Return the weight of each state in each energy bin, for Gaussians exp(-((E - energy)/width)²).

    `energies` [state] are in eV from the Fermi level, and `areas` [state] are the Gaussians' integrals. Bin n ends at n
    times `step`.
    """
    reach = int(5 * width / step) + 2  # bins on each side: five widths away, a Gaussian is under 1e-10
    edges = np.rint(energies / step).astype(int)[:, None] + np.arange(-reach, reach + 1)
    shares = areas[:, None] * np.diff(smooth_step((edges * step - energies[:, None]) / width, GAUSSIAN))
    return _Entries(edges[:, 1:].ravel(), np.repeat(np.arange(len(energies)), 2 * reach), shares.ravel())


def _fold_gaussians(energies: Real, below: Real, above: Real, width: float, step: float) -> _Entries:
    """Return the weight of each state in each energy bin, for Gaussians whose tails are mirrored at the Fermi level.

    Each state gets the area `below` [state] under the Fermi level, and `above` [state] over it. `energies` [state] are
    in eV from the Fermi level, and bin n ends at n times `step`.
    """
    bins, states, shares = _make_gaussians(energies, np.ones(len(energies)), width, step)
    lower_bins = np.minimum(bins, 1 - bins)  # the mirror image of bin n is bin 1 - n
    lower = _Entries(lower_bins, states, shares * below[states])
    upper = _Entries(1 - lower_bins, states, shares * above[states])
    return _join([lower, upper])


def _join(parts: list[_Entries]) -> _Entries:
    """Return the elements of several sparse matrices as those of their sum."""
    return _Entries(*map(np.concatenate, zip(*parts, strict=True)))
