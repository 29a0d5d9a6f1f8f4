"""A run's grid in real space, and how well it pins a function of k down."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from qe_paoflow.building.fourier import Replicas, minimal_replicas, to_real_space
from qe_paoflow.building.shifted_grid import Copy, copies_of, doubled_grid, rotated_grids
from qe_paoflow.crystal.geometry import reduced, vacuum_axes
from qe_paoflow.crystal.kgrid import GridMap, find_grid
from qe_paoflow.crystal.run import Run
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.window import PROBES
from qe_paoflow.orbitals.representation import Representation
from qe_paoflow.orbitals.void_species import without_voids
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real
from qe_paoflow.support.batches import mapped, work, workers

RIM, THICKEST_RIM = 0.8, 0.6  # the outer part of the supercell starts at this share of the way to its boundary
NEAR_ALIAS = 0.72  # or, with copies of a shifted grid, at this share of the distance of the next image
ENDLESS = 1000  # cells
PROBE_VALUES = 2**23  # matrix elements held at once


@dataclass(frozen=True, eq=False)
class Sampling:
    """A run's grid, whatever the basis."""

    mapping: GridMap
    replicas: Replicas
    rim: Real  # [R, site, site], rising from 0 to 1 towards the boundary of the Wigner-Seitz supercell
    copies: tuple[Copy, ...] = ()  # of a shifted grid that lacks the symmetry. If there are any, R is theirs.

    @property
    def grids(self) -> tuple[Copy, ...]:
        """The run's grid, or its copies. A lattice sum is that of their Fourier transforms."""
        return self.copies or (Copy(self.mapping, self.replicas),)

    def to_real_space(self, matrices: Complex, representation: Representation) -> LatticeSum:
        """From symmetrised matrices [spin, k, orbital, orbital] at the run's k-points."""
        first, *others = (
            to_real_space(
                representation.matrices_on_grid(matrices, mapping), replicas, representation.basis.state_atoms
            )
            for mapping, replicas in self.grids
        )
        return sum(others, first)


def make_sampling(run: Run, sites: Real | None = None) -> Sampling | None:
    """For cartesian sites [site, 3], by default the atoms and voids. None for a band path."""
    if (mapping := find_grid(run)) is None:
        return None
    structure = run.structure if sites is None else replace(run.structure, positions=sites)
    replicas = minimal_replicas(structure, mapping.grid)
    if mapping.grid.size == 1:  # nothing lies between the points
        return Sampling(mapping, replicas, np.broadcast_to(0.0, replicas.weights.shape))
    lone = np.array(mapping.grid.shape) == 1
    vacuum = lone & vacuum_axes(without_voids(run).structure) if lone.any() else lone
    if not (mappings := rotated_grids(run, mapping)):
        return Sampling(mapping, replicas, rim_of(replicas, structure, vacuum))
    copies, reach = copies_of(mappings, structure)
    used = np.any([copy.replicas.weights for copy in copies], axis=0)
    outer = rim_of(Replicas(doubled_grid(mappings), copies[0].replicas.vectors, used), structure, vacuum)
    return Sampling(mapping, replicas, np.maximum(outer, used * (reach - NEAR_ALIAS) / (1 - NEAR_ALIAS)), copies)


def rim_of(replicas: Replicas, structure: Structure, vacuum: Boolean) -> Real:
    """No one asks for bands across a vacuum [3], so the supercell has no boundary there."""
    neighbours = np.array([n for n in product((-1, 0, 1), repeat=3) if any(n)])
    t = neighbours @ reduced(np.diag(np.where(vacuum, ENDLESS, replicas.grid.shape)), structure.cell) @ structure.cell
    cell, first, second = np.nonzero(replicas.weights)
    d = replicas.vectors[cell] @ structure.cell + structure.positions[second] - structure.positions[first]
    rim = np.zeros(replicas.weights.shape)
    # A coarse grid has a thicker rim, or no lattice vector might lie in it.
    start = np.clip(1 - 1.4 / min(n for n in replicas.grid.shape if n > 1), THICKEST_RIM, RIM)
    # d is on the boundary when 2 d·T = T² for a vector T of the supercell.
    rim[cell, first, second] = (np.max(2 * d @ t.T / np.sum(t * t, axis=1), axis=1) - start).clip(0) / (1 - start)
    return rim


def probe_levels(series: LatticeSum, sampling: Sampling, sites: Integer) -> tuple[Real, Real]:
    """Eigenvalues [spin, probe, band] between the grid points, with and without the terms near the boundary.

    Those terms are as large as the ones beyond it, which the grid cannot resolve.
    """
    # A small cell has a large grid, and can afford more points.
    probes = PROBES if sampling.mapping.grid.size < 200 else np.vstack([PROBES, PROBES + 48 * (PROBES[1] - PROBES[0])])
    probes = probes * (np.array(sampling.mapping.grid.shape) > 1)
    rim, cost = series.weighted(sampling.rim, sites), work(2 * series.shape[0] * len(probes), len(sites))

    def levels(points: Real) -> Real:
        whole = series.at(points)
        return np.stack([np.linalg.eigvalsh(whole), np.linalg.eigvalsh(whole - rim.at(points))])

    parts = min(max(workers(cost), len(probes) * len(sites) ** 2 // PROBE_VALUES), len(probes))
    with_rim, without = np.concatenate(mapped(levels, np.array_split(probes, parts), cost), axis=2)
    return with_rim, without
