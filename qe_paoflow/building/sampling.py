"""From matrices at the run's k-points to a function of k, and how well the grid pins that function down."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from qe_paoflow import limits
from qe_paoflow.basis.kgrid import GridMap, find_grid
from qe_paoflow.basis.shells import Basis
from qe_paoflow.building.fourier import Replicas, minimal_replicas, reduced, to_real_space
from qe_paoflow.building.representation import Representation
from qe_paoflow.data.arrays import Boolean, Complex, Real
from qe_paoflow.data.run import Run
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.model.window import degenerate_sets
from qe_paoflow.projection.lowdin import adjoint

RIM = 0.8  # the outer part of the supercell starts at this share of the way to its boundary
BROKEN = 0.1  # relative change under symmetrisation that shows a cut degenerate set


@dataclass(frozen=True, eq=False)
class Sampling:
    """A run's grid, whatever the basis."""

    mapping: GridMap
    replicas: Replicas
    rim: Real  # [R, atom, atom], rising from 0 to 1 towards the boundary of the Wigner-Seitz supercell


def make_sampling(run: Run) -> Sampling | None:
    """None for a band path."""
    if (mapping := find_grid(run)) is None:
        return None
    structure, replicas = run.structure, minimal_replicas(run.structure, mapping.grid)
    neighbours = np.array([n for n in product((-1, 0, 1), repeat=3) if any(n)])
    t = neighbours @ reduced(np.diag(mapping.grid.shape), structure.cell) @ structure.cell
    cell, first, second = np.nonzero(replicas.weights)
    d = replicas.vectors[cell] @ structure.cell + structure.positions[second] - structure.positions[first]
    rim = np.zeros(replicas.weights.shape)
    # d is on the boundary when 2 d·T = T² for a vector T of the supercell.
    rim[cell, first, second] = (np.max(2 * d @ t.T / np.sum(t * t, axis=1), axis=1) - RIM).clip(0) / (1 - RIM)
    return Sampling(mapping, replicas, rim)


def function_of_k(
    matrices: Complex, run: Run, representation: Representation, sampling: Sampling | None
) -> LatticeSum | Samples:
    """From symmetrised matrices [spin, k, orbital, orbital]."""
    if sampling is None:
        return Samples(run.bands.kpoints, matrices)
    values = matrices[:, 0].size * len(sampling.replicas.vectors)
    limits.require_at_most(values, limits.ARRAY_VALUES, "matrix elements", "H(R)", "Use a coarser grid or fewer shells")
    return to_real_space(representation.unfolded(matrices, sampling.mapping), sampling.replicas, representation.basis)


def rim_of(series: LatticeSum, sampling: Sampling, basis: Basis) -> LatticeSum:
    """The terms near the boundary. They are as large as those beyond it, which the grid cannot resolve."""
    outer, atoms = np.flatnonzero(sampling.rim.any(axis=(1, 2))), basis.state_atoms
    return LatticeSum(series.vectors[outer], series.terms[:, outer] * sampling.rim[outer][:, atoms[:, None], atoms])


def cut_by_nbnd(b: Complex, energies: Real, representation: Representation) -> Boolean:
    """[spin, k, band], the states of a top degenerate set that lacks partners: its span is not symmetric."""
    sets = degenerate_sets(energies)
    top = sets == sets[..., -1:]
    span = b * top[..., None, :] @ adjoint(b)
    change = np.linalg.norm(representation.symmetrised(span) - span, axis=(2, 3))
    return top & (change > BROKEN * np.linalg.norm(span, axis=(2, 3)) + 1e-8)[..., None]
