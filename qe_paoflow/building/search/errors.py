"""The errors of a full model, as told from the run alone: at pw.x's k-points, and between them.

η₂ is the band distance of model/window.py: an rms difference over the states below some level.
"""

from dataclasses import dataclass
from math import hypot

import numpy as np

from qe_paoflow.building import tuning
from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.recipe import Candidate
from qe_paoflow.building.sampling import probe_levels, probe_points
from qe_paoflow.model.bands import compute_eigenvalues
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.window import DEGENERATE, align_bands, band_distance, largest_error
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.batches import eigvalsh


@dataclass(frozen=True, eq=False)
class Measured:
    """A candidate for a full model, with its errors. Energies are in eV on pw.x's scale."""

    candidate: Candidate[ProjectedBands]
    levels: Real  # [spin, k, band], its bands at pw.x's k-points
    trusted: float  # its bands are pw.x's below this energy
    largest_miss: float  # its largest error in the window, at pw.x's k-points
    error: float  # its estimated η₂ over the whole zone
    probe_bands: Real | None  # [spin, probe, band], its bands at the probe points, if there is a grid


def measure(
    candidate: Candidate[ProjectedBands], interpolator: Measured | None = None, trusted: float | None = None
) -> Measured:
    """Return a candidate Hamiltonian with its rms error, its largest error, and the energy up to which it is right.

    Between pw.x's k-points it is compared with `interpolator`, whose far more accurate bands stand in for pw.x's.
    Without one, the error there is taken as the change in its bands when its longest hoppings are left out.

    `trusted` is the energy in eV up to which the bands are right, if the scheme knows it, as the filter does. Otherwise
    it is found here, below the first state that the candidate misses.
    """
    bands = candidate.bands
    levels = candidate.transform.energies(eigvalsh(candidate.matrices))
    if trusted is None:
        top_of_errors = bands.window.limit
        trusted = _below_first_miss(levels, bands)
    else:
        top_of_errors = min(level_of_errors(bands, trusted), bands.window.top)
    largest_miss = largest_error(*align_bands(levels, bands.energies), bands.window.limit)
    on_grid = band_distance(*align_bands(levels, bands.energies), top_of_errors, bands.run.bands.weights)
    if bands.sampling is None or not bands.interpolates:
        return Measured(candidate, levels, trusted, largest_miss, on_grid, None)

    series = bands.function_of_k(candidate.matrices)
    assert isinstance(series, LatticeSum)
    # The two can be compared band by band only if they leave out the same deep bands.
    if interpolator is not None and interpolator.candidate.bands.window.skipped == bands.window.skipped:
        assert interpolator.probe_bands is not None
        probe_bands = candidate.transform.energies(
            compute_eigenvalues(series, probe_points(bands.sampling.mapping.grid))
        )
        distance = band_distance(*align_bands(probe_bands, interpolator.probe_bands), top_of_errors)
        error = hypot(distance, interpolator.error)
    else:
        with_outer, without_outer = probe_levels(series, bands.sampling, bands.basis.state_atoms)
        probe_bands = candidate.transform.energies(with_outer)
        between_points = band_distance(probe_bands, candidate.transform.energies(without_outer), top_of_errors)
        error = hypot(on_grid, between_points)
    return Measured(candidate, levels, trusted, largest_miss, error, probe_bands)


def level_of_errors(bands: ProjectedBands, trusted: float) -> float:
    """Return the energy in eV below which a model's errors are stated, if its bands hold below `trusted`.

    That is `trusted` itself, unless no state lies below it. An empty range would have an error of 0, so the errors
    are then those of the whole window.
    """
    return trusted if bands.energies.min() < trusted else bands.window.limit


def _below_first_miss(levels: Real, bands: ProjectedBands) -> float:
    """Return the energy in eV just below the lowest of pw.x's states that the levels [spin, k, level] miss.

    A state is missed if its level is far off, or if the model has too few levels. The result is within the window.
    """
    count = min(levels.shape[-1], bands.energies.shape[-1])
    levels = levels[..., :count]
    matched = bands.energies[..., :count]
    far_off = np.abs(levels - matched) > tuning.MISSED
    missed = np.append(np.minimum(levels, matched)[far_off], bands.energies[..., count:])
    return float(np.min(missed - DEGENERATE, initial=bands.window.limit))
