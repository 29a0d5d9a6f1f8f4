"""Projections on one basis, made ready for a scheme."""

from dataclasses import dataclass, replace

import numpy as np

from qe_paoflow.building.sampling import Sampling
from qe_paoflow.crystal.run import Bands, Run
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.model.window import DEGENERATE, Window, band_edge, degenerate_sets
from qe_paoflow.orbitals.representation import Representation, represent
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.spin import uncoupled
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real
from qe_paoflow.support.batches import adjoint

ABSENT = 0.6  # an occupied band with a lower mean projectability is not in the basis at all
BROKEN = 0.1  # relative change under symmetrisation that shows a cut degenerate set


@dataclass(frozen=True, eq=False)
class ProjectedBands:
    """Spinors are real harmonics times spin here. The bands rise, and those that the window skips are gone."""

    run: Run
    sampling: Sampling | None  # None for a band path
    representation: Representation
    window: Window
    b: Complex  # [spin, k, orbital, band], zero for the states of a set that nbnd has cut
    energies: Real  # [spin, k, band]
    projectability: Real  # [spin, k, band]
    band_index: Integer  # [spin, k, band], the place of each among pw.x's bands
    split: bool = False  # whether B is rotated so that the semicore bands have orbitals of their own

    @property
    def basis(self) -> Basis:
        return self.representation.basis

    @property
    def interpolates(self) -> bool:
        """Whether there is anything between the k-points."""
        return self.sampling is not None and self.sampling.mapping.grid.size > 1

    @property
    def lone_point(self) -> bool:
        """Whether the grid is a single k-point, as for a molecule or a large cell. A band path is not."""
        return self.sampling is not None and not self.interpolates

    def lowest_projectability(self, level: float) -> float:
        return float(self.projectability[self.energies < level].min(initial=1))

    def function_of_k(self, matrices: Complex) -> LatticeSum | Samples:
        """From symmetrised matrices [spin, k, orbital, orbital]: onto the whole grid, then to real space."""
        if self.sampling is None:
            return Samples(self.run.bands.kpoints, matrices)
        return self.sampling.to_real_space(matrices, self.representation)


def projected_bands(projections: Projections, sampling: Sampling | None, height: float) -> ProjectedBands:
    """For a window that ends `height` eV above the band edge."""
    run, (b, basis) = projections.run, uncoupled(projections.coefficients, projections.basis)
    order = np.argsort(run.bands.energies, axis=-1, kind="stable")
    energies, p = (np.take_along_axis(x, order, -1) for x in (run.bands.energies, projections.projectability))
    window = make_window(replace(run.bands, energies=energies), p, height)
    order, energies, p = (np.delete(array, window.skipped, axis=-1) for array in (order, energies, p))
    b, representation = np.take_along_axis(b, order[:, :, None], -1), represent(run, basis)
    b *= ~cut_by_nbnd(b, energies, representation)[..., None, :]
    return ProjectedBands(run, sampling, representation, window, b, energies, p, order)


def make_window(bands: Bands, projectability: Real, height: float) -> Window:
    """Up to `height` eV above the band edge, for a basis with projectability [spin, k, band]."""
    edge = band_edge(bands)
    known = max(bands.reach, bands.reference) + DEGENERATE
    filled = bands.energies.max(axis=(0, 1)) < bands.reference - 1
    mean = np.average(projectability, axis=1, weights=bands.weights if bands.weights.sum() > 0 else None).mean(axis=0)
    return Window(edge, edge + height, known, tuple(np.flatnonzero(filled & (mean < ABSENT)).tolist()))


def cut_by_nbnd(b: Complex, energies: Real, representation: Representation) -> Boolean:
    """[spin, k, band], the states of a top degenerate set that lacks partners: its span is not symmetric."""
    sets = degenerate_sets(energies)
    top = sets == sets[..., -1:]
    span = b * top[..., None, :] @ adjoint(b)
    change = np.linalg.norm(representation.symmetrised(span) - span, axis=(2, 3))
    return top & (change > BROKEN * np.linalg.norm(span, axis=(2, 3)) + 1e-8)[..., None]
