"""A run's grid in real space, and how well it pins a function of k down."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from qe_paoflow.basis.kgrid import GridMap, find_grid
from qe_paoflow.building.fourier import Replicas, minimal_replicas, reduced
from qe_paoflow.data.arrays import Integer, Real
from qe_paoflow.data.crystal import Structure
from qe_paoflow.data.run import Run
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.window import PROBES

RIM = 0.8  # the outer part of the supercell starts at this share of the way to its boundary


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
    outer, probes = np.flatnonzero(sampling.rim.any(axis=(1, 2))), PROBES * (np.array(sampling.mapping.grid.shape) > 1)
    rim = LatticeSum(series.vectors[outer], series.terms[:, outer] * sampling.rim[outer][:, sites[:, None], sites])
    whole = series.at(probes)
    return np.linalg.eigvalsh(whole), np.linalg.eigvalsh(whole - rim.at(probes))
