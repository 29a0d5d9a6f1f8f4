"""A run's grid in real space, and how well it pins a function of k down."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from qe_paoflow.basis.kgrid import GridMap, find_grid
from qe_paoflow.batches import mapped, work, workers
from qe_paoflow.building.fourier import Replicas, minimal_replicas, reduced
from qe_paoflow.data.arrays import Integer, Real
from qe_paoflow.data.crystal import Structure
from qe_paoflow.data.run import Run
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.window import PROBES

RIM = 0.8  # the outer part of the supercell starts at this share of the way to its boundary
PROBE_VALUES = 2**23  # matrix elements held at once


@dataclass(frozen=True, eq=False)
class Sampling:
    """A run's grid, whatever the basis."""

    mapping: GridMap
    replicas: Replicas
    rim: Real  # [R, site, site], rising from 0 to 1 towards the boundary of the Wigner-Seitz supercell


def make_sampling(run: Run) -> Sampling | None:
    """With the atoms as sites. None for a band path."""
    mapping = find_grid(run)
    return sampling_of_sites(mapping, run.structure) if mapping else None


def sampling_of_sites(mapping: GridMap, structure: Structure) -> Sampling:
    """The sites are the positions of `structure`."""
    replicas = minimal_replicas(structure, mapping.grid)
    if mapping.grid.size == 1:  # nothing lies between the points
        return Sampling(mapping, replicas, np.broadcast_to(0.0, replicas.weights.shape))
    neighbours = np.array([n for n in product((-1, 0, 1), repeat=3) if any(n)])
    t = neighbours @ reduced(np.diag(mapping.grid.shape), structure.cell) @ structure.cell
    cell, first, second = np.nonzero(replicas.weights)
    d = replicas.vectors[cell] @ structure.cell + structure.positions[second] - structure.positions[first]
    rim = np.zeros(replicas.weights.shape)
    # d is on the boundary when 2 d·T = T² for a vector T of the supercell.
    rim[cell, first, second] = (np.max(2 * d @ t.T / np.sum(t * t, axis=1), axis=1) - RIM).clip(0) / (1 - RIM)
    return Sampling(mapping, replicas, rim)


def probe_levels(series: LatticeSum, sampling: Sampling, sites: Integer) -> tuple[Real, Real]:
    """Eigenvalues [spin, probe, band] between the grid points, with and without the terms near the boundary.

    Those terms are as large as the ones beyond it, which the grid cannot resolve.
    """
    probes = PROBES * (np.array(sampling.mapping.grid.shape) > 1)
    rim, cost = series.weighted(sampling.rim, sites), work(2 * series.shape[0] * len(probes), len(sites))

    def levels(points: Real) -> Real:
        whole = series.at(points)
        return np.stack([np.linalg.eigvalsh(whole), np.linalg.eigvalsh(whole - rim.at(points))])

    parts = min(max(workers(cost), len(probes) * len(sites) ** 2 // PROBE_VALUES), len(probes))
    with_rim, without = np.concatenate(mapped(levels, np.array_split(probes, parts), cost), axis=2)
    return with_rim, without
