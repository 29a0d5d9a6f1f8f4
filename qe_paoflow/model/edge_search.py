"""The search for the Fermi level and the band edges between the k-points of pw.x's grid.

Energies are in eV on pw.x's scale, and k-points in crystal coordinates.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from qe_paoflow.crystal.run import Grid
from qe_paoflow.integration.fermi_level import metallic_level
from qe_paoflow.integration.tetrahedra import tetrahedralise
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.extrema import BandEdges, Extremum
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.model.zone import Zone
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.units import BOHR

SPACING = 0.1  # 1/Å between the k-points of the search
WORK = 2e9  # k-points times (M³ + 300 M²) that one search may cost: about a second
STARTS = 2  # grid points from which an extremum is refined
TOUCHING = 0.01  # eV: bands that overlap by less are those of a semimetal with a point for its Fermi surface
RINGING = 0.05  # eV: with a larger error, bands that overlap only between pw.x's k-points are not believed
MAXIMUM = 1  # the sign that turns an extremum into a maximum
MINIMUM = -1


class Search(NamedTuple):
    """The edges that a search found, and the bands at the points that it looked at."""

    edges: BandEdges
    points: Real  # [k, 3]
    energies: Real  # [spin, k, band]


def find_edges(bands: ModelBands, zone: Zone, points: Real, energies: Real, levels: Real, error: float) -> Search:
    """Find the Fermi level and the edges of the gap, also between pw.x's k-points.

    The search starts from the model's `energies` [spin, k, band] at pw.x's `points` [k, 3], and from the Fermi `levels`
    [spin] that those points give. A metal keeps these levels unless a denser grid moves them by more than twice
    `error`, the bands' error in eV. The result also has all the points that were looked at, with their energies.
    """
    filled = _count_filled_bands(bands, energies, levels)
    on_grid = BandEdges(tuple(levels.tolist()))
    if filled is not None and filled.any():
        on_grid = _edges_among_points(bands, points, energies, filled, levels)
    # A grid of multiples of 6 has the special points, where the edges of a gap often lie.
    grid = search_grid(bands, zone, multiple=2 if filled is None else 6)
    if grid is None or (filled is not None and not filled.any()):
        return Search(on_grid, points, energies)
    distinct, equivalent = zone.irreducible_points(grid, bands.spin)
    dense_energies = bands.eigenvalues(grid.points[distinct])
    points = np.vstack([points, grid.points[distinct]])
    energies = np.concatenate([energies, dense_energies], axis=1)
    if filled is not None:
        edges = _edges_of_gap(bands, grid, points, energies, filled, levels)
        if edges is not None:
            return Search(edges, points, energies)
        # Here the bands overlap between pw.x's points. With a large error that may be an artefact of the interpolation.
        may_ring = (bands.accuracy.estimate or 0.0) > RINGING and not bands.accuracy.cut
        if (on_grid.gap or 0) > TOUCHING and may_ring:
            return Search(on_grid, points, energies)
    return Search(_edges_of_metal(bands, grid, dense_energies, equivalent, levels, error), points, energies)


def search_grid(bands: ModelBands, zone: Zone, multiple: int) -> Grid | None:
    """Return a grid up to three times as dense as pw.x's, or None if there is none or it would cost too much.

    Its sizes are multiples of `multiple` if that is affordable, and otherwise even.
    """
    if zone.grid is None or zone.grid.size == 1:
        return None
    shape = np.array(zone.grid.shape)
    lengths = np.linalg.norm(bands.structure.reciprocal, axis=1) / BOHR
    operations = 1 if zone.symmetry is None else len(zone.symmetry)
    size = len(bands.orbitals)
    for step, spacing in ((multiple, SPACING), (2, SPACING), (2, 2 * SPACING)):
        wanted = np.clip(lengths / spacing, shape, 3 * shape).round(3)
        counts = np.where(shape > 1, step * np.ceil(wanted / step), 1)
        grid = Grid(tuple(counts.astype(int).tolist()))
        diagonalisations = grid.size / operations + 200  # the compass search takes about 200
        if diagonalisations * (size**3 + 300 * size**2) < WORK:
            return grid
    return None


def channels_with_one_level(levels: Real) -> list[list[int]]:
    """Group the spin channels that share a Fermi level: [[0]], [[0, 1]], or for a fixed moment [[0], [1]]."""
    return [[0], [1]] if np.ptp(levels) else [list(range(len(levels)))]


def _count_filled_bands(bands: ModelBands, energies: Real, levels: Real) -> Integer | None:
    """Return the number of full bands [spin], or None if the energies [spin, k, band] are those of a metal."""
    if bands.electrons is None:
        top = levels[:, None, None] + bands.accuracy.deviation + DEGENERATE
        below = np.sum(energies < top, axis=2)
        return None if np.ptp(below, axis=1).any() else below[:, 0]
    filled = np.rint(bands.electrons / bands.spin.degeneracy).astype(int)
    if abs(filled.sum() * bands.spin.degeneracy - bands.electrons.sum()) > 1e-3:
        return None
    if filled.min() < 0 or filled.max() > energies.shape[2]:
        return None
    tops = np.array([channel[:, :n].max(initial=-np.inf) for channel, n in zip(energies, filled, strict=True)])
    bottoms = np.array([channel[:, n:].min(initial=np.inf) for channel, n in zip(energies, filled, strict=True)])
    overlap = max(tops[channels].max() - bottoms[channels].min() for channels in channels_with_one_level(levels))
    return filled if overlap <= TOUCHING else None


def _edges_among_points(bands: ModelBands, points: Real, energies: Real, filled: Integer, levels: Real) -> BandEdges:
    """Return the valence top and the conduction minimum among the energies [spin, k, band] at the points [k, 3].

    `filled` [spin] counts the full bands, and the Fermi `levels` [spin] are passed on. A conduction minimum above the
    range in which the bands are valid becomes None.
    """

    def extremum_at(index: np.intp) -> Extremum:
        """Return the state with this index into the flattened energies."""
        spin, k, band = (int(n) for n in np.unravel_index(index, energies.shape))
        return Extremum(float(energies[spin, k, band]), tuple(points[k].round(4).tolist()), spin, band)

    band_numbers = np.arange(energies.shape[2])
    is_last_full = band_numbers == filled[:, None, None] - 1
    is_first_empty = band_numbers == filled[:, None, None]
    valence = extremum_at(np.where(is_last_full, energies, -np.inf).argmax())
    conduction = extremum_at(np.where(is_first_empty, energies, np.inf).argmin())
    is_known = is_first_empty.any() and conduction.energy < bands.accuracy.trusted
    return BandEdges(tuple(levels.tolist()), valence, conduction if is_known else None)


def _edges_of_gap(
    bands: ModelBands, grid: Grid, points: Real, energies: Real, filled: Integer, levels: Real
) -> BandEdges | None:
    """Return the edges of the gap above `filled` [spin] bands, or None if the bands overlap between the points.

    Each edge is refined from the best of the `energies` [spin, k, band] at the `points` [k, 3], with steps that start
    at half the spacing of `grid`. `levels` [spin] are pw.x's Fermi levels.
    """
    tops = []
    bottoms = []
    for spin, count in enumerate(filled.tolist()):
        if count > 0:
            tops.append(_band_extremum(bands, grid, points, energies, spin, count - 1, MAXIMUM))
        if count < energies.shape[2]:
            bottoms.append(_band_extremum(bands, grid, points, energies, spin, count, MINIMUM))
    valence = max(tops, key=lambda top: top.energy)
    conduction = min(bottoms, key=lambda bottom: bottom.energy, default=None)
    if conduction and valence.energy - conduction.energy > TOUCHING:
        return None

    # pw.x's Fermi level stays if it lies in the gap. Otherwise it becomes the top of the valence band.
    new_levels = levels.copy()
    for channels in channels_with_one_level(levels):
        floor = max((top.energy for top in tops if top.spin in channels), default=-np.inf)
        ceiling = min((bottom.energy for bottom in bottoms if bottom.spin in channels), default=np.inf)
        if np.isfinite(floor) and not floor - DEGENERATE < levels[channels[0]] < ceiling + DEGENERATE:
            new_levels[channels] = floor
    if conduction and conduction.energy >= bands.accuracy.trusted:
        conduction = None
    return BandEdges(tuple(new_levels.tolist()), valence, conduction, interpolated=True)


def _band_extremum(
    bands: ModelBands, grid: Grid, points: Real, energies: Real, spin: int, band: int, sign: int
) -> Extremum:
    """Return one band's maximum (`sign` 1) or minimum (`sign` -1), refined from its best `energies` at the `points`.

    The refinement is a compass search. It tries a step in each of several directions, takes the best, and halves the
    step when none gains. It needs no gradient, which a band lacks where it crosses another.
    """
    axes_and_diagonals = np.array([n for n in product((-1, 0, 1), repeat=3) if np.count_nonzero(n) in (1, 3)])
    directions = np.unique(axes_and_diagonals * (np.array(grid.shape) > 1), axis=0) / grid.shape
    heights = sign * energies[spin, :, band]
    summits = []
    for start in np.argsort(-heights)[:STARTS]:
        k = points[start]
        height = heights[start]
        step = 0.5  # in units of the grid's spacing
        while step > 0.01:
            trials = k + step * directions
            trial_heights = sign * bands.eigenvalues(trials)[spin, :, band]
            if trial_heights.max() > height + 1e-5:
                k = trials[trial_heights.argmax()]
                height = trial_heights.max()
            else:
                step /= 2
        summits.append((height, k))
    height, k = max(summits, key=lambda summit: summit[0])
    near_gamma = (k - k.round()).round(4) + 0.0  # adding 0 turns -0 into 0
    return Extremum(float(sign * height), tuple(near_gamma.tolist()), spin, band)


def _edges_of_metal(
    bands: ModelBands, grid: Grid, energies: Real, equivalent: Integer, levels: Real, error: float
) -> BandEdges:
    """Return a metal's Fermi level by tetrahedra, from the energies [spin, k, band] at a grid's inequivalent points.

    `equivalent` gives each grid point's index among those. pw.x's own Fermi `levels` [spin] are kept if the new ones
    differ by less than twice the bands' `error` in eV, or lie above the range in which the bands are valid.
    """
    unchanged = BandEdges(tuple(levels.tolist()))
    if bands.electrons is None:
        return unchanged
    mesh = tetrahedralise(grid, bands.structure.reciprocal, equivalent, optimised=True)
    new_levels = levels.copy()
    for channels in channels_with_one_level(levels):
        states = bands.electrons[channels].sum() / bands.spin.degeneracy
        new_levels[channels] = metallic_level(energies[channels], mesh, states)
    # The true error may be twice the estimate.
    if np.abs(new_levels - levels).max() < 2 * error or new_levels.max() > bands.accuracy.trusted:
        return unchanged
    return BandEdges(tuple(new_levels.tolist()), interpolated=True)
