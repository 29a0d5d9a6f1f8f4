"""One way to build a model, and its error as told from the run alone."""

from dataclasses import dataclass, replace
from math import hypot

import numpy as np

from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.sampling import probe_levels
from qe_paoflow.building.schemes.rotation import Rotation
from qe_paoflow.building.schemes.smooth import pinned
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.transforms import Transform
from qe_paoflow.model.window import DEGENERATE, aligned, band_distance, largest_error
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import eigvalsh

CLOSE = 0.01  # eV: this near to pw.x at every grid point is near enough
MISSED = 0.1  # eV: a state that a model misses by more ends the range in which it is trusted


@dataclass(frozen=True, eq=False)
class Candidate:
    """Energies and errors are in eV."""

    bands: ProjectedBands
    rotation: Rotation
    transform: Transform
    matrices: Complex  # [spin, k, orbital, orbital], g(H), symmetrised
    settings: ModelSettings  # those that repeat it on this basis
    trusted: float  # its bands hold below this energy
    levels: Real  # [spin, k, band], its bands at the run's k-points
    probes: Real | None  # [spin, probe, band], its bands between them, if there is a grid
    error: float  # η₂ at the run's k-points, combined with the η₂ that the longest hoppings cause between them

    @property
    def largest_miss(self) -> float:
        """The largest error in the window at the run's k-points, or CLOSE if that is more."""
        return max(largest_error(*aligned(self.levels, self.bands.energies), self.bands.window.limit), CLOSE)

    def meets(self, goal: float) -> bool:
        return self.error < goal and self.largest_miss <= CLOSE

    def beats(self, other: "Candidate", factor: float) -> bool:
        """Having pw.x's states at all comes first: on a coarse grid the error between the points would hide that."""
        if max(self.largest_miss, other.largest_miss) > 2 * min(self.largest_miss, other.largest_miss):
            return self.largest_miss < other.largest_miss
        return self.error * factor < other.error

    def error_beside(self, better: "Candidate") -> float:
        """A sharper estimate: the distance from the interpolator's bands, which stand in for pw.x's."""
        if self.probes is None or better.probes is None or self.bands.window.skipped != better.bands.window.skipped:
            return self.error
        level = (
            self.bands.window.limit if self.settings.scheme == "smooth" else min(self.trusted, self.bands.window.top)
        )
        return hypot(band_distance(*aligned(self.probes, better.probes), level), better.error)


def measured_candidate(
    bands: ProjectedBands,
    rotation: Rotation,
    transform: Transform,
    matrices: Complex,
    settings: ModelSettings,
    trusted: float | None = None,
) -> Candidate:
    """Compare symmetrised g(H) [spin, k, orbital, orbital] with pw.x, up to `trusted` if the scheme knows its limit."""
    level = bands.window.limit if trusted is None else min(trusted, bands.window.top)
    levels, probes = transform.energies(eigvalsh(matrices)), None
    error = band_distance(*aligned(levels, bands.energies), level, bands.run.bands.weights)
    if bands.sampling is not None and bands.interpolates:
        series = bands.function_of_k(matrices)
        assert isinstance(series, LatticeSum)
        probes, shortened = map(transform.energies, probe_levels(series, bands.sampling, bands.basis.state_atoms))
        error = hypot(error, band_distance(probes, shortened, level))
    trusted = first_miss(levels, bands) if trusted is None else trusted
    return Candidate(bands, rotation, transform, matrices, settings, trusted, levels, probes, error)


def smooth_candidate(
    bands: ProjectedBands,
    rotation: Rotation,
    transform: Transform,
    settings: ModelSettings,
    yardstick: Candidate | None = None,
) -> Candidate:
    """U g(E) U†, symmetrised. Unless the settings say, its eigenvalues are pinned if they are not close to pw.x's."""
    matrices, exact = bands.representation.symmetrised(rotation.matrix(transform)), settings.exact_on_grid
    if exact is None and not (exact := not bands.interpolates):
        levels = transform.energies(eigvalsh(matrices))
        exact = largest_error(*aligned(levels, bands.energies), bands.window.top) > CLOSE
    if exact:
        matrices = bands.representation.symmetrised(pinned(matrices, bands.energies, transform, bands.window.top))
    candidate = measured_candidate(bands, rotation, transform, matrices, replace(settings, exact_on_grid=exact))
    return replace(candidate, error=candidate.error_beside(yardstick)) if yardstick else candidate


def first_miss(levels: Real, bands: ProjectedBands) -> float:
    """Just below the lowest of pw.x's states that levels [spin, k, band] miss, and at most the window's limit."""
    count = min(levels.shape[-1], bands.energies.shape[-1])
    levels, (reference, beyond) = levels[..., :count], np.split(bands.energies, [count], axis=-1)
    missed = np.append(np.minimum(levels, reference)[np.abs(levels - reference) > MISSED], beyond)
    return float(np.min(missed - DEGENERATE, initial=bands.window.limit))
