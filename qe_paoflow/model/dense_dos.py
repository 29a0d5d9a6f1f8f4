"""DOS and PDOS of a model, on a grid far denser than pw.x's."""

from math import prod

import numpy as np

from qe_paoflow import limits
from qe_paoflow.arguments import require
from qe_paoflow.data.run import Smearing
from qe_paoflow.dos.smearing import Dos, EnergyGrid, smeared_dos
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.window import PROBES
from qe_paoflow.units import BOHR

SPACING = 0.08  # 1/Å between the k-points of the default grid
SLACK = 2.0  # eV: no band is expected this far under the lowest that a few k-points show


def dense_grid(model: Model) -> tuple[int, ...]:
    """At least twice as dense as pw.x's, along the directions that it sampled."""
    shape = np.array(model.grid.shape if model.grid else (1, 1, 1))
    wanted = np.ceil(np.linalg.norm(model.structure.reciprocal, axis=1) / BOHR / SPACING).astype(int)
    return tuple(np.where(shape > 1, np.maximum(wanted, 2 * shape), 1).tolist())


def dense_dos(
    model: Model, grid: tuple[int, ...] | None = None, width: float = 0.1, step: float = 0.01, plain: bool = False
) -> Dos:
    """With Gaussians exp(-(E/width)²), every `step` eV up to the trusted energy.

    The bands and orbitals are those of the model's interpolator, or with `plain` of its H(R).
    """
    source, shape = model if plain else model.interpolator, dense_grid(model) if grid is None else tuple(grid)
    series = source.matrices if isinstance(source.matrices, LatticeSum) else model.hoppings
    require(len(shape) == 3 and min(shape) >= 1, "grid", shape, "Give three positive counts")
    require(1e-9 < width < 1e3, "width", width, "Give a positive width in eV")
    require(1e-9 < step < 1e3, "step", step, "Give a positive step in eV")
    limits.require_at_most(min(prod(shape), 10**100), limits.GRID_POINTS, "grid points", "grid", "Use a coarser one")
    lowest, top = float(source.eigenvalues([[0, 0, 0], *PROBES]).min()), source.accuracy.trusted
    count = int((max(top - lowest, 0) + SLACK + 5 * width) / step) + 2
    limits.require_at_most(count, limits.ENERGY_POINTS, "energy points", "step", "Use a larger one")
    energies = EnergyGrid((np.floor(top / step) - count + 1) * step, step, count)

    columns = np.zeros((model.spin.channels, 1, 1 + len(source.orbitals), count))
    k_weights = np.full(shape[1] * shape[2], model.spin.degeneracy / prod(shape))
    for n in range(shape[0] if model.spin.spinors else shape[0] // 2 + 1):
        twice = not model.spin.spinors and 0 < 2 * n < shape[0]  # by time reversal the plane -n is the same
        levels, weights = source.diagonalised(series.on_plane(n / shape[0], shape[1:]))
        columns += smeared_dos(levels, weights, k_weights * (1 + twice), energies, Smearing(0, width)).columns
    start = int(columns.any(axis=(0, 1, 2)).argmax())
    return Dos(energies.points[start:], columns[..., start:])
