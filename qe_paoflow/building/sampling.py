"""A run's grid of k-points as seen in real space: which hoppings it resolves, and which it barely does."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from qe_paoflow.building import tuning
from qe_paoflow.building.fourier import Replicas, minimal_replicas, to_real_space
from qe_paoflow.building.shifted_grid import Copy, copies_of, doubled_grid, rotated_grids
from qe_paoflow.crystal.geometry import find_vacuum_axes, reduce_lattice
from qe_paoflow.crystal.kgrid import GridMap, find_grid, grid_index
from qe_paoflow.crystal.run import Grid, Run
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.window import PROBES
from qe_paoflow.orbitals.representation import Representation
from qe_paoflow.orbitals.void_species import without_voids
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real
from qe_paoflow.support.batches import estimate_work, map_in_parallel, workers

ENDLESS = 1000  # cells: the length that a supercell is given across a vacuum
PROBE_VALUES = 2**23  # matrix elements held at once


@dataclass(frozen=True, eq=False)
class Sampling:
    """A run's grid, with the lattice vectors of the H(R) that it gives."""

    mapping: GridMap  # how the run's k-points fill the grid by symmetry
    replicas: Replicas
    outer_shares: Real  # [R, site, site]: 0 for a short hopping, rising to 1 for the longest that the grid resolves
    copies: tuple[Copy, ...] = ()  # of a shifted grid (see shifted_grid.py). If there are any, R is theirs

    @property
    def grids(self) -> tuple[Copy, ...]:
        """Return the grids whose Fourier transforms add up to H(R): the copies, or else the run's grid alone."""
        return self.copies or (Copy(self.mapping, self.replicas),)

    def is_off_grid(self, kpoints: Real) -> Boolean:
        """Return [k]: whether each crystal point [k, 3] lies on none of the grids, so that H(R) is not exact there."""
        return np.all([grid_index(kpoints, mapping.grid) < 0 for mapping, _ in self.grids], axis=0)

    def to_real_space(self, matrices: Complex, representation: Representation) -> LatticeSum:
        """Return H(R) for the symmetrised H(k) [spin, k, orbital, orbital] at the run's k-points."""
        sites = representation.basis.state_atoms
        parts = (
            to_real_space(representation.matrices_on_grid(matrices, mapping), replicas, sites)
            for mapping, replicas in self.grids
        )
        return sum(parts, next(parts))


def make_sampling(run: Run, sites: Real | None = None) -> Sampling | None:
    """Return the run's grid with the lattice vectors of its H(R), or None if the k-points are a band path.

    `sites` [site, 3] are the orbitals' positions, cartesian and in bohr. By default they are those of the run's atoms,
    and of any orbitals between them. The result also has `outer_shares`, a score for each hopping that rises from 0 to
    1 as it gets too long for the grid to resolve.
    """
    mapping = find_grid(run)
    if mapping is None:
        return None
    structure = run.structure if sites is None else replace(run.structure, positions=sites)
    replicas = minimal_replicas(structure, mapping.grid)
    if mapping.grid.size == 1:  # nothing lies between the points
        return Sampling(mapping, replicas, np.broadcast_to(0.0, replicas.weights.shape))

    # [3]: the axes with one k-point along which a vacuum lies, as across a slab.
    across_vacuum = np.array(mapping.grid.shape) == 1
    if across_vacuum.any():
        across_vacuum &= find_vacuum_axes(without_voids(run).structure)
    mappings = rotated_grids(run, mapping.grid)
    if not mappings:
        return Sampling(mapping, replicas, outer_shares(replicas, structure, across_vacuum))

    # Symmetry rotates this shifted grid into copies with other shifts, which together resolve longer hoppings.
    copies, alias_ratios = copies_of(mappings, structure)
    shares = _outer_shares_of_copies(copies, alias_ratios, structure, across_vacuum)
    return Sampling(mapping, replicas, shares, copies)


def _outer_shares_of_copies(
    copies: tuple[Copy, ...], alias_ratios: Real, structure: Structure, across_vacuum: Boolean
) -> Real:
    """Return [R, site, site]: 0 for a hopping that the copies of a shifted grid resolve well, and up to 1 otherwise.

    The copies are parts of a grid that is twice as dense. A hopping is barely resolved near the boundary of that grid's
    supercell, or if it is nearly as long as its alias, the hopping that the copies cannot tell from it. `alias_ratios`
    [R, site, site] is the length of each hopping over that of its alias.
    """
    used = np.any([copy.replicas.weights for copy in copies], axis=0)  # [R, site, site]: the hoppings that H(R) has
    dense_grid = doubled_grid([mapping for mapping, _ in copies])
    near_boundary = outer_shares(Replicas(dense_grid, copies[0].replicas.vectors, used), structure, across_vacuum)
    near_alias = used * (alias_ratios - tuning.NEAR_ALIAS) / (1 - tuning.NEAR_ALIAS)
    return np.maximum(near_boundary, near_alias)


def outer_shares(replicas: Replicas, structure: Structure, across_vacuum: Boolean) -> Real:
    """Return [R, site, site]: 0 for hoppings well inside the Wigner-Seitz supercell, rising to 1 on its boundary.

    The supercell is that of the k-grid, which resolves no longer hoppings. Those near its boundary, the outer hoppings,
    tell the error of the interpolation. No one asks for bands across a vacuum, so the supercell has no boundary along
    the axes that the mask `across_vacuum` [3] marks.
    """
    shape = replicas.grid.shape
    supercell = reduce_lattice(np.diag(np.where(across_vacuum, ENDLESS, shape)), structure.cell) @ structure.cell
    neighbours = np.array([n for n in product((-1, 0, 1), repeat=3) if any(n)])
    t = neighbours @ supercell  # [26, 3], bohr: the supercell's nearest lattice vectors T
    # d [hopping, 3] goes from site i to site j in the cell R, in bohr.
    r, i, j = np.nonzero(replicas.weights)
    d = replicas.vectors[r] @ structure.cell + structure.positions[j] - structure.positions[i]

    # x = max_T 2 d·T / T² is 0 at the origin, and 1 where the hopping d reaches the boundary.
    x = np.max(2 * d @ t.T / np.sum(t * t, axis=1), axis=1)

    # The outer part of a coarse grid's supercell is thicker, or no lattice vector might lie in it.
    # `start` is the x from which a hopping counts as an outer one.
    fewest_points = min(n for n in shape if n > 1)
    start = np.clip(1 - tuning.OUTER_CELLS / fewest_points, tuning.LOWEST_OUTER_START, tuning.OUTER_START)
    shares = np.zeros(replicas.weights.shape)
    shares[r, i, j] = (x - start).clip(0) / (1 - start)
    return shares


def probe_points(grid: Grid, count: int | None = None) -> Real:
    """Return `count` crystal k-points [probe, 3] in general positions, spread evenly between the points of `grid`.

    By default there are 48, or twice as many for a dense grid, whose cell is small and whose bands are cheap.
    """
    if count is None:
        count = len(PROBES) if grid.size < tuning.DENSE_GRID else 2 * len(PROBES)
    # PROBES are the start of an arithmetic sequence modulo 1, which is continued here.
    points = PROBES[0] + np.arange(count)[:, None] * (PROBES[1] - PROBES[0])
    return points % 1 * (np.array(grid.shape) > 1)


def probe_levels(series: LatticeSum, sampling: Sampling, sites: Integer, count: int | None = None) -> tuple[Real, Real]:
    """Return the eigenvalues [spin, probe, level] of H(R) between the grid's points, with and without outer hoppings.

    The outer hoppings are the longest that the grid resolves. They are about as large as those just beyond, which it
    cannot resolve, so the difference between the two results tells the error of the interpolation.

    `series` is H(R), `sites` [orbital] says on which site each orbital sits, and `count` is the number of k-points (the
    probes), or None for the default.
    """
    probes = probe_points(sampling.mapping.grid, count)
    outer = series.weighted(sampling.outer_shares, sites)

    def both_spectra(points: Real) -> Real:
        """Return the two sets of eigenvalues at some of the probe points, as [2, spin, point, level]."""
        whole = series.at(points)
        return np.stack([np.linalg.eigvalsh(whole), np.linalg.eigvalsh(whole - outer.at(points))])

    cost = estimate_work(2 * series.shape[0] * len(probes), len(sites))
    parts_for_memory = len(probes) * len(sites) ** 2 // PROBE_VALUES
    parts = min(max(workers(cost), parts_for_memory), len(probes))
    with_outer, without_outer = np.concatenate(
        map_in_parallel(both_spectra, np.array_split(probes, parts), cost), axis=2
    )
    return with_outer, without_outer
