"""The gauge U(k): the model's orbitals in terms of pw.x's bands. Any other operator can be built from it."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.building.fourier import Replicas
from qe_paoflow.crystal.kgrid import GridMap
from qe_paoflow.support.arrays import Complex, Integer, Real


@dataclass(frozen=True, eq=False)
class Gauge:
    """|w_m,k⟩ = Σ_n |ψ_n,k⟩ U*_mn(k) on one whole grid, with the orbitals in the model's order and signs.

    The states ψ are those that `mapping` puts on the grid. At the grid point g they are the images, under
    mapping.operation[g], of the states that pw.x stored for the k-point mapping.source[g]. If that operation swaps
    the spins of a collinear run, they come from the other channel. So U fits pw.x's own files only where the
    operation is the identity.

    The rows of U are orthonormal if the bands hold the orbitals whole, and shorter where the bands run out.
    """

    mapping: GridMap
    replicas: Replicas  # where each element of a matrix on this grid goes in real space
    sites: Integer  # [orbital], its index among the sites of the replicas
    centres: Real  # [orbital, 3], the position of that site, cartesian, bohr
    rotation: Complex  # [spin, grid point, orbital, band], U, over all of pw.x's bands and in pw.x's order


def on_all_bands(columns: Complex, band_index: Integer, count: int) -> Complex:
    """Return columns [spin, k, orbital, band] spread over all `count` of pw.x's bands, with zeros for those left out.

    `band_index` [spin, k, band] says which of pw.x's bands each given column belongs to.
    """
    result = np.zeros((*columns.shape[:-1], count), columns.dtype)
    np.put_along_axis(result, band_index[:, :, None], columns, axis=-1)
    return result
