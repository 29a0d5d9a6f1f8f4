"""The edges of the gap whose masses are wanted. In a doped cell the Fermi level lies beside that gap."""

from collections.abc import Callable

import numpy as np

from qe_paoflow.crystal.geometry import find_vacuum_axes
from qe_paoflow.crystal.run import Grid
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.extrema import Extremum
from qe_paoflow.model.provenance import Origin
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.response.zone.grids import sampled_axes
from qe_paoflow.support.arrays import Boolean, Real
from qe_paoflow.support.units import BOHR

SPACING = 0.15  # 1/Å between the k-points from which the search starts
LEAST_GAP = 0.1  # eV
HEAVIEST_DOPING = 1.0  # eV: a Fermi level that lies deeper in the bands is a metal's
SIGNS = {"valence": -1, "conduction": 1}  # the sign of E, such that the edge is a minimum


def find_gap(model: Model, bands: ModelBands) -> dict[str, Extremum | None] | None:
    """Return the edges of the gap as {"valence": ..., "conduction": ...}, or None for a metal.

    An edge is None if it lies beyond the energies at which the bands are right. If the Fermi level lies in a band, as
    in a doped cell, the widest gap near it is taken.
    """
    if bands.edges.valence is not None:
        return {"valence": bands.edges.valence, "conduction": bands.edges.conduction}
    grid, points = search_points(model)
    energies = bands.eigenvalues(points)
    for midgap_energy in _gaps_near_fermi_level(energies, bands.edges.fermi_energy):
        valence = _band_extremum(bands, grid, points, energies, midgap_energy, SIGNS["valence"])
        conduction = _band_extremum(bands, grid, points, energies, midgap_energy, SIGNS["conduction"])
        # Between the points of the grid, the bands may yet close the gap.
        if conduction.energy - valence.energy > LEAST_GAP and valence.energy < bands.accuracy.trusted:
            return {
                "valence": valence if valence.energy > bands.accuracy.lowest else None,
                "conduction": conduction if conduction.energy < bands.accuracy.trusted else None,
            }
    return None


def search_points(model: Model) -> tuple[Grid, Real]:
    """Return a k-grid through Γ, and its inequivalent points [k, 3], from which to search for band edges.

    Its counts are even, so that it has points on the zone's faces. Across a vacuum it has one point.
    """
    lengths = np.linalg.norm(model.structure.reciprocal, axis=1) / BOHR
    counts = 2 * np.ceil(lengths / SPACING / 2).astype(int)
    is_flat = ~sampled_axes(model) if model.provenance.origin is Origin.HOPPINGS else find_vacuum_axes(model.structure)
    grid = Grid(tuple(np.where(is_flat, 1, counts).tolist()))
    inequivalent, _ = model.zone.irreducible_points(grid, model.spin)
    return grid, grid.points[inequivalent]


def _gaps_near_fermi_level(energies: Real, fermi_level: float) -> list[float]:
    """Return the middle, in eV, of each gap near the Fermi level, with the widest gap first.

    `energies` [spin, k, band] are the bands. A gap counts if doping could have moved the Fermi level out of it, which
    is by HEAVIEST_DOPING at most.
    """
    bottoms = energies.min(axis=1).ravel()
    order = np.argsort(bottoms)
    # With the bands sorted by their bottoms, a gap runs from the highest top so far to the next bottom.
    gap_starts = np.maximum.accumulate(energies.max(axis=1).ravel()[order])[:-1]
    gap_ends = bottoms[order][1:]
    widths = gap_ends - gap_starts
    is_near = (gap_starts - HEAVIEST_DOPING < fermi_level) & (fermi_level < gap_ends + HEAVIEST_DOPING)
    gaps = np.flatnonzero(is_near & (widths > LEAST_GAP))
    return [float(gap_starts[gap] + widths[gap] / 2) for gap in gaps[np.argsort(-widths[gaps])]]


def _band_extremum(
    bands: ModelBands, grid: Grid, points: Real, energies: Real, midgap_energy: float, sign: int
) -> Extremum:
    """Return the bottom of the bands above `midgap_energy` (sign 1), or the top of those below it (sign -1).

    The search starts from the best of the `points` [k, 3] of `grid`, at which the bands have `energies` [spin, k,
    band].
    """
    # Times `sign`, either edge is a minimum. The states on the other side of the gap are left out.
    heights = np.where(sign * energies > sign * midgap_energy, sign * energies, np.inf)
    spin, start, band = (int(index) for index in np.unravel_index(heights.argmin(), heights.shape))
    k, height = descend(lambda k: sign * bands.eigenvalues(k)[spin, 0, band], points[start], grid)
    return Extremum(sign * height, tuple(k.tolist()), spin, band)


def descend(height: Callable[[Real], float], start: Real, grid: Grid) -> tuple[Real, float]:
    """Return the crystal k-point at which the function height(k) has a local minimum, and its value there.

    The search starts at the point `start` of `grid`, and moves in units of the grid's steps along the axes that have
    more than one point. Nelder and Mead's search needs no gradient, which a band lacks where it crosses another.
    """
    from scipy.optimize import minimize

    free: Boolean = np.array(grid.shape) > 1
    steps = np.diag(1 / np.array(grid.shape))[free]
    simplex = np.vstack([np.zeros(len(steps)), 0.3 * np.eye(len(steps))])
    settings = {"initial_simplex": simplex, "xatol": 2e-3, "fatol": 1e-5, "maxfev": 200}
    search = minimize(lambda x: height(start + x @ steps), simplex[0], method="Nelder-Mead", options=settings)
    # A point of high symmetry is kept as it is, unless there really is a lower one beside it.
    k = start + search.x @ steps if search.fun < height(start) - 1e-5 else start
    k = (k - k.round()).round(6) + 0.0  # between -1/2 and 1/2, and without -0.0
    return k, float(height(k))
