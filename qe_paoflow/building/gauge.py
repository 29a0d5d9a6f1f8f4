"""The model's orbitals in terms of pw.x's bands, from which any other operator can be built."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.building.fourier import Replicas
from qe_paoflow.crystal.kgrid import GridMap
from qe_paoflow.support.arrays import Complex, Integer, Real


@dataclass(frozen=True, eq=False)
class Gauge:
    """|w_m,k⟩ = Σ_n |ψ_n,k⟩ U*_mn(k) on one whole grid, with the orbitals in the model's order and signs.

    Band n at grid point g is mapping.operation[g] applied to band n of the k-point mapping.source[g], in the other spin
    channel if that operation swaps them. The rows of U are not quite orthonormal where the bands run out.
    A model has one for each of its `Sampling.grids`.
    """

    mapping: GridMap
    replicas: Replicas
    sites: Integer  # [orbital], its index among the sites of the replicas
    centres: Real  # [orbital, 3], cartesian, bohr
    rotation: Complex  # [spin, grid point, orbital, band], over all of pw.x's bands and in pw.x's order


def on_all_bands(columns: Complex, band_index: Integer, count: int) -> Complex:
    """Put columns [spin, k, orbital, band] back in their places band_index [spin, k, band] among `count` bands."""
    result = np.zeros((*columns.shape[:-1], count), columns.dtype)
    np.put_along_axis(result, band_index[:, :, None], columns, -1)
    return result
