"""How a run's k-points and symmetry fill a uniform grid."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.geometry import cell_heights
from qe_paoflow.crystal.run import Grid, Run
from qe_paoflow.crystal.structure import Symmetry
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Integer, Real

TOLERANCE = 2e-4  # in crystal coordinates: lists are often typed with four or five digits
LONGEST_AXIS = 256
THINNEST_SLAB_CELL = 11.0  # bohr


@dataclass(frozen=True, eq=False)
class GridMap:
    """Grid point g is the image of k-point source[g] under operation[g]."""

    grid: Grid
    source: Integer
    operation: Integer


def with_time_reversal(symmetry: Symmetry) -> Symmetry:
    """Each operation, and then each again with time reversal."""
    return Symmetry(
        np.concatenate([symmetry.rotations] * 2),
        np.concatenate([symmetry.translations] * 2),
        np.concatenate([symmetry.antiunitary, ~symmetry.antiunitary]),
        np.concatenate([symmetry.images] * 2),
    )


def full_group(run: Run) -> Symmetry:
    """The operations that relate k-points. In a collinear run time reversal here leaves each spin as it is."""
    return run.symmetry if run.magnetic else with_time_reversal(run.symmetry)


def star(kpoints: Real, symmetry: Symmetry) -> Real:
    """[k, op, 3], the images ±W⁻ᵀ k."""
    inverses = np.linalg.inv(symmetry.rotations).round() * np.where(symmetry.antiunitary, -1, 1)[:, None, None]
    return (kpoints @ inverses).swapaxes(0, 1)


def grid_index(k: Real, grid: Grid) -> Integer:
    """[...], the grid point at each k [..., 3], or -1."""
    n = k * grid.shape - grid.offset
    on_grid = (np.abs(n - n.round()) < TOLERANCE * np.array(grid.shape)).all(axis=-1)
    index = np.ravel_multi_index(tuple(np.moveaxis(n.round().astype(int), -1, 0)), grid.shape, mode="wrap")
    return np.where(on_grid, index, -1)


def map_grid(kpoints: Real, symmetry: Symmetry, grid: Grid) -> GridMap | None:
    """Take the first k-point that reaches each grid point, or return None if one is not reached.

    Some operations take a shifted or anisotropic grid off itself. Those images are skipped.
    """
    reached, first = np.unique(grid_index(star(kpoints, symmetry), grid), return_index=True)
    first = first[reached >= 0]
    return GridMap(grid, *np.divmod(first, len(symmetry))) if len(first) == grid.size else None


def smallest_grid(k: Real) -> Grid | None:
    """The coarsest grid that holds all of k [point, 3]."""
    shape, offset = [], []
    for x in k.T:
        steps = np.unique((x - x[0]).round(7) % 1)
        n = np.arange(1, LONGEST_AXIS + 1)[:, None]
        fits = (np.abs(n * steps - np.rint(n * steps)) < TOLERANCE * n).all(axis=1)
        if not fits.any():
            return None
        shape.append(int(fits.argmax()) + 1)
        shift = float(x[0] * shape[-1] % 1)
        half = round(2 * shift) / 2
        offset.append(half % 1 if abs(shift - half) < TOLERANCE * shape[-1] else shift)
    return Grid(tuple(shape), tuple(offset))


def find_grid(run: Run) -> GridMap | None:
    """The grid that the run's k-points fill by symmetry, whether automatic or listed; None for a path.

    Points without weight are left out, unless they complete a grid with the others. `source` counts all points.
    """
    weighted = np.flatnonzero(run.bands.weighted)
    riders = len(weighted) < len(run.bands.kpoints)
    mapping = filled_grid(run, run.bands.kpoints, maybe_path=riders or run.calculation == "bands")
    own = filled_grid(run, run.bands.kpoints[weighted], maybe_path=run.calculation == "bands") if riders else None
    if own and (mapping is None or mapping.grid.size <= own.grid.size):
        return GridMap(own.grid, weighted[own.source], own.operation)
    return mapping


def filled_grid(run: Run, kpoints: Real, maybe_path: bool) -> GridMap | None:
    group = full_group(run)
    if run.bands.grid is not None and (mapping := map_grid(kpoints, group, run.bands.grid)):
        return mapping
    heights = cell_heights(run.structure)
    most = min(len(kpoints) * len(group), limits.GRID_POINTS)
    for points in (star(kpoints, group).reshape(-1, 3), kpoints):
        grid = smallest_grid(points)
        if grid is None or grid.size > most:
            continue
        # A line of a band path can fill an n x 1 x 1 grid, which samples only a wire or a slab.
        unsampled = (np.array(grid.shape) == 1) & (heights < THINNEST_SLAB_CELL)
        is_path = maybe_path and grid.size > 1 and unsampled.any()
        if not is_path and (mapping := map_grid(kpoints, group, grid)):
            return mapping
    return None


def is_symmetric(grid: Grid, symmetry: Symmetry) -> bool:
    """Whether every operation takes the grid onto itself."""
    corner = (np.vstack([np.zeros(3), np.eye(3)]) + grid.offset) / grid.shape
    return bool((grid_index(star(corner, symmetry), grid) >= 0).all())
