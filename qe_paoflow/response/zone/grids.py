"""The sizes of grids of k-points."""

from itertools import product

import numpy as np

from qe_paoflow.model.tight_binding import Model
from qe_paoflow.response.zone.symmetry import Shape, magnetic_group
from qe_paoflow.support.arrays import Boolean, Real
from qe_paoflow.support.units import BOHR


def sampled_axes(model: Model) -> Boolean:
    """Return which of the three axes have more than one k-point in pw.x's grid."""
    assert model.grid is not None
    return np.array(model.grid.shape) > 1


def periodic_directions(model: Model) -> Real:
    """Return orthonormal cartesian rows [d, 3] that span the directions in which the bands disperse."""
    sampled = sampled_axes(model)
    if sampled.all() or not sampled.any():
        return np.eye(3)[sampled]
    # The last factor of the SVD has orthonormal rows that span the sampled lattice vectors.
    return np.linalg.svd(model.structure.cell[sampled], full_matrices=False)[2]


def grid_with_spacing(model: Model, spacing: float) -> Shape:
    """Return a grid whose points are at most `spacing` 1/Å apart along the axes that pw.x sampled.

    Axes that symmetry mixes get equal counts, so that the grid has the crystal's symmetry.
    """
    lengths = np.linalg.norm(model.structure.reciprocal, axis=1) / BOHR
    counts = np.ceil((lengths / spacing).round(3)).astype(int).clip(2)
    counts = np.where(sampled_axes(model), counts, 1)
    mixed = (magnetic_group(model).on_k != 0).any(axis=0)  # [3, 3]: whether some rotation takes axis i into j
    equal_counts = ((mixed | mixed.T) * counts).max(axis=1)
    return tuple(np.where(sampled_axes(model), equal_counts, 1).tolist())


def scaled_grid(shape: Shape, factor: float) -> Shape:
    """Return the grid with about `factor` times as many points along each axis that has more than one."""
    rounded = np.ceil if factor > 1 else np.rint
    return tuple(max(int(rounded(count * factor)), 1) if count > 1 else 1 for count in shape)


def plane_spacing(model: Model, shape: Shape) -> float:
    """Return the largest distance between neighbouring planes of the grid's points, in 1/Å.

    It is 2π over the shortest vector of the supercell that the grid stands for, and tells how fine the grid is.
    """
    supercell = (model.structure.cell * BOHR * np.array(shape)[:, None])[sampled_axes(model)]
    steps = [step for step in product((-1, 0, 1), repeat=len(supercell)) if any(step)]
    if not steps:
        return 0.0
    return float(2 * np.pi / np.linalg.norm(np.array(steps) @ supercell, axis=1).min())


def grid_name(shape: Shape) -> str:
    """Return a grid as text, such as 40x40x40."""
    return "x".join(map(str, shape))
