"""Step 1 of building: pw.x's bands on one basis, in rising order, and the window of energy that a model is for."""

from dataclasses import dataclass, replace

import numpy as np

from qe_paoflow.building import tuning
from qe_paoflow.building.sampling import Sampling
from qe_paoflow.crystal.run import Bands, Run
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.model.window import DEGENERATE, Window, band_edge, degenerate_sets
from qe_paoflow.orbitals.representation import Representation, represent
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.spin import uncouple
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real
from qe_paoflow.support.batches import adjoint
from qe_paoflow.support.errors import InputError


@dataclass(frozen=True, eq=False)
class ProjectedBands:
    """pw.x's bands at its own k-points, projected on one basis.

    The bands rise in energy, and those that the window skips are gone. Spinor orbitals are real harmonics times spin.
    """

    run: Run
    sampling: Sampling | None  # None for a band path
    representation: Representation  # how the crystal's operations act on the basis
    window: Window
    b: Complex  # [spin, k, orbital, band], the Löwdin projections B. Zero for a degenerate set that nbnd has cut
    energies: Real  # [spin, k, band], eV on pw.x's scale
    projectability: Real  # [spin, k, band], the share of each state that the basis holds
    band_index: Integer  # [spin, k, band], the place of each state among pw.x's bands
    split: bool = False  # whether B is rotated so that the semicore bands have orbitals of their own

    @property
    def basis(self) -> Basis:
        """Return the orbitals that the bands are projected on."""
        return self.representation.basis

    @property
    def interpolates(self) -> bool:
        """Return whether the k-points are a grid of more than one point, so that a model has bands between them."""
        return self.sampling is not None and self.sampling.mapping.grid.size > 1

    @property
    def lone_point(self) -> bool:
        """Return whether the grid is a single k-point, as for a molecule or a large cell. A band path is no grid."""
        return self.sampling is not None and not self.interpolates

    def lowest_projectability(self, level: float) -> float:
        """Return the least projectability of the states below `level`, which is in eV on pw.x's scale."""
        return float(self.projectability[self.energies < level].min(initial=1))

    def symmetrised(self, matrices: Complex) -> Complex:
        """Return matrices [spin, k, orbital, orbital], averaged over the operations that leave each k in place."""
        return self.representation.symmetrised(matrices)

    def function_of_k(self, matrices: Complex) -> LatticeSum | Samples:
        """Return the function of k that has the symmetrised values [spin, k, orbital, orbital] at pw.x's k-points.

        A grid gives a Fourier series, which holds at any k. A band path gives only the values at its own points.
        """
        if self.sampling is None:
            return Samples(self.run.bands.kpoints, matrices)
        return self.sampling.to_real_space(matrices, self.representation)


def projected_bands(projections: Projections, sampling: Sampling | None, height: float) -> ProjectedBands:
    """Return the projections ready for building: sorted by energy, and without the bands that the basis misses.

    The window, in which the model should be right, ends `height` eV above the Fermi level of a metal or the conduction
    minimum of an insulator. `sampling` is the run's grid, or None for a band path.
    """
    run = projections.run
    order = np.argsort(run.bands.energies, axis=-1, kind="stable")
    energies = np.take_along_axis(run.bands.energies, order, axis=-1)
    projectability = np.take_along_axis(projections.projectability, order, axis=-1)

    window = _make_window(replace(run.bands, energies=energies), projectability, height)
    order = np.delete(order, window.skipped, axis=-1)
    energies = np.delete(energies, window.skipped, axis=-1)
    projectability = np.delete(projectability, window.skipped, axis=-1)
    _require_a_state_in(window, energies)

    coefficients, basis = uncouple(projections.coefficients, projections.basis)
    representation = represent(run, basis)
    b = np.take_along_axis(coefficients, order[:, :, None], axis=-1)
    b *= ~_cut_by_nbnd(b, energies, representation)[..., None, :]
    return ProjectedBands(run, sampling, representation, window, b, energies, projectability, order)


def _make_window(bands: Bands, projectability: Real, height: float) -> Window:
    """Return the window up to `height` eV above the Fermi level of a metal, or the conduction minimum of an insulator.

    It skips the full bands that the basis does not hold, as told by their projectability [spin, k, band].
    Those are semicore bands whose shell was left out.
    """
    edge = band_edge(bands)
    known_up_to = max(bands.reach, bands.reference) + DEGENERATE  # pw.x has computed every state below this energy
    k_weights = bands.weights if bands.weights.sum() > 0 else None
    mean_projectability = np.average(projectability, axis=1, weights=k_weights).mean(axis=0)
    is_filled = bands.energies.max(axis=(0, 1)) < bands.reference - tuning.FULL_BAND_DEPTH
    skipped = np.flatnonzero(is_filled & (mean_projectability < tuning.LEAST_PROJECTABILITY))
    return Window(edge, edge + height, known_up_to, tuple(skipped.tolist()))


def _require_a_state_in(window: Window, energies: Real) -> None:
    """Refuse a window that ends below all the energies [spin, k, band], since no error could be stated for it."""
    lowest = float(energies.min())
    if window.top <= lowest:
        cause = f"it ends at {window.top:.2f} eV and holds no state, since the lowest band starts at {lowest:.2f} eV"
        cure = f"Use more than {lowest - window.edge:.2f}: it counts from the Fermi level or the conduction minimum"
        raise InputError("window", cause, cure)


def _cut_by_nbnd(b: Complex, energies: Real, representation: Representation) -> Boolean:
    """Return [spin, k, band]: whether a state belongs to a degenerate set of which pw.x computed only a part.

    Such a part points in an arbitrary direction, and would break the symmetry of the model.
    It shows because the projector B B† on a whole set does not change when it is symmetrised.
    """
    sets = degenerate_sets(energies)
    # Only the set that has pw.x's last band can have been cut.
    in_top_set = sets == sets[..., -1:]
    projector = b * in_top_set[..., None, :] @ adjoint(b)
    size = np.linalg.norm(projector, axis=(2, 3))
    change = np.linalg.norm(representation.symmetrised(projector) - projector, axis=(2, 3))
    is_cut = change > tuning.BROKEN_SYMMETRY * size + 1e-8
    return in_top_set & is_cut[..., None]
