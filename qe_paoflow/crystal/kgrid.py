"""How a run's k-points, with their images under symmetry, fill a uniform grid."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.geometry import cell_heights
from qe_paoflow.crystal.run import Grid, Run
from qe_paoflow.crystal.structure import Symmetry
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Integer, Real

TOLERANCE = 2e-4  # in crystal coordinates: lists are often typed with four or five digits
LONGEST_AXIS = 256  # points, of a grid that is recognised in a list
THINNEST_SLAB_CELL = 11.0  # bohr


@dataclass(frozen=True, eq=False)
class GridMap:
    """Where each point of a grid comes from: point g is the image of k-point source[g] under operation[g]."""

    grid: Grid
    source: Integer  # [grid point]
    operation: Integer  # [grid point]


def with_time_reversal(symmetry: Symmetry) -> Symmetry:
    """Return each operation, and then each again with time reversal."""
    return Symmetry(
        rotations=np.concatenate([symmetry.rotations, symmetry.rotations]),
        translations=np.concatenate([symmetry.translations, symmetry.translations]),
        antiunitary=np.concatenate([symmetry.antiunitary, ~symmetry.antiunitary]),
        images=np.concatenate([symmetry.images, symmetry.images]),
    )


def full_group(run: Run) -> Symmetry:
    """Return the operations that relate k-points: the crystal's, with time reversal too if that holds.

    In a collinear run this time reversal is complex conjugation, which leaves each spin channel as it is.
    """
    return run.symmetry if run.magnetic else with_time_reversal(run.symmetry)


def make_star(kpoints: Real, symmetry: Symmetry) -> Real:
    """Return the images [k, op, 3] of crystal k-points: W⁻ᵀ k, or -W⁻ᵀ k for an operation with time reversal."""
    signs = np.where(symmetry.antiunitary, -1, 1)
    inverses = np.linalg.inv(symmetry.rotations).round() * signs[:, None, None]
    return (kpoints @ inverses).swapaxes(0, 1)


def grid_index(k: Real, grid: Grid) -> Integer:
    """Return the index of the grid point at each crystal k [..., 3], or -1 where k lies off the grid."""
    steps = k * grid.shape - grid.offset
    on_grid = (np.abs(steps - steps.round()) < TOLERANCE * np.array(grid.shape)).all(axis=-1)
    by_axis = tuple(np.moveaxis(steps.round().astype(int), -1, 0))
    return np.where(on_grid, np.ravel_multi_index(by_axis, grid.shape, mode="wrap"), -1)


def map_grid(kpoints: Real, symmetry: Symmetry, grid: Grid) -> GridMap | None:
    """Return the first k-point and operation that reach each grid point, or None if some point is not reached.

    Some operations take a shifted or anisotropic grid off itself. Those images are skipped.
    """
    indices = grid_index(make_star(kpoints, symmetry), grid)  # [k, op]
    reached, first = np.unique(indices, return_index=True)
    first = first[reached >= 0]
    if len(first) != grid.size:
        return None
    source, operation = np.divmod(first, len(symmetry))
    return GridMap(grid, source, operation)


def is_symmetric(grid: Grid, symmetry: Symmetry) -> bool:
    """Return whether every operation takes the grid onto itself. Its first point and the three next to it decide."""
    corner = (np.vstack([np.zeros(3), np.eye(3)]) + grid.offset) / grid.shape
    return bool((grid_index(make_star(corner, symmetry), grid) >= 0).all())


def find_grid(run: Run) -> GridMap | None:
    """Return the uniform grid that the run's k-points and their symmetry images fill, or None if there is none.

    The result names the k-point and the operation that lead to each grid point. Points of zero weight are left out,
    unless they complete a finer grid with the others. Either way, its indices count all the run's k-points.
    """
    kpoints = run.bands.kpoints
    weighted = np.flatnonzero(run.bands.weighted)
    is_band_run = run.calculation == "bands"
    if len(weighted) == len(kpoints):
        return _find_filled_grid(run, kpoints, may_be_path=is_band_run)
    map_of_all = _find_filled_grid(run, kpoints, may_be_path=True)
    map_of_weighted = _find_filled_grid(run, kpoints[weighted], may_be_path=is_band_run)
    if map_of_weighted is None or (map_of_all is not None and map_of_all.grid.size > map_of_weighted.grid.size):
        return map_of_all
    return GridMap(map_of_weighted.grid, weighted[map_of_weighted.source], map_of_weighted.operation)


def _find_filled_grid(run: Run, kpoints: Real, may_be_path: bool) -> GridMap | None:
    """Return the uniform grid that `kpoints` and their symmetry images fill, or None if there is none.

    Three are tried in turn: pw.x's automatic grid, the coarsest that contains all the images, and the coarsest that
    contains the points. If the points `may_be_path`, a grid with one point along a short lattice vector is refused.
    """
    group = full_group(run)
    if run.bands.grid is not None:
        mapping = map_grid(kpoints, group, run.bands.grid)
        if mapping is not None:
            return mapping
    most_points = min(len(kpoints) * len(group), limits.GRID_POINTS)
    for points in (make_star(kpoints, group).reshape(-1, 3), kpoints):
        grid = _find_coarsest_grid(points)
        if grid is None or grid.size > most_points:
            continue
        # A line of a band path can fill an n x 1 x 1 grid, but that samples the zone only of a wire or a slab.
        unsampled = (np.array(grid.shape) == 1) & (cell_heights(run.structure) < THINNEST_SLAB_CELL)
        if may_be_path and grid.size > 1 and unsampled.any():
            continue
        mapping = map_grid(kpoints, group, grid)
        if mapping is not None:
            return mapping
    return None


def _find_coarsest_grid(k: Real) -> Grid | None:
    """Return the coarsest grid that holds all the crystal points k [point, 3], or None if there is none."""
    counts = np.arange(1, LONGEST_AXIS + 1)[:, None]
    shape = []
    offset = []
    for x in k.T:
        # An axis has n points if n times every difference of coordinates is a whole number.
        multiples = counts * np.unique((x - x[0]).round(7) % 1)
        fits = (np.abs(multiples - np.rint(multiples)) < TOLERANCE * counts).all(axis=1)
        if not fits.any():
            return None
        count = int(fits.argmax()) + 1
        shift = float(x[0] * count % 1)
        nearest_half = round(2 * shift) / 2
        shape.append(count)
        offset.append(nearest_half % 1 if abs(shift - nearest_half) < TOLERANCE * count else shift)
    return Grid(tuple(shape), tuple(offset))
