"""The model's orbitals in terms of pw.x's bands, from which any other operator can be built."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.building.fourier import Replicas
from qe_paoflow.building.search.candidate import Candidate
from qe_paoflow.crystal.kgrid import GridMap
from qe_paoflow.model.lattice_sum import NO_GRID
from qe_paoflow.orbitals.shells import wannier_convention
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.errors import InputError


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


def candidate_gauges(candidate: Candidate) -> list[Gauge]:
    bands = candidate.bands
    if bands.sampling is None:
        raise InputError("operators", *NO_GRID)
    columns = on_all_bands(candidate.rotation.columns, bands.band_index, bands.run.bands.count)
    order, signs = wannier_convention(bands.basis)
    sites, gauges = bands.basis.state_atoms[order], []
    for mapping, replicas in bands.sampling.grids:
        rotation = bands.representation.columns_on_grid(columns, mapping)[:, :, order] * signs[:, None]
        gauges.append(Gauge(mapping, replicas, sites, bands.run.structure.positions[sites], rotation))
    return gauges
