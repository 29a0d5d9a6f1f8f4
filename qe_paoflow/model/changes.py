"""What a new Hamiltonian does to a model's bands, and to all that was derived from them."""

from dataclasses import replace
from math import hypot

import numpy as np

from qe_paoflow.crystal.run import Grid, SpinMode
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.edge_search import refilled
from qe_paoflow.model.edge_uncertainty import add_known_errors
from qe_paoflow.model.extrema import Extremum
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.model.provenance import OffGridBands
from qe_paoflow.model.window import PROBES, aligned, band_distance, largest_error
from qe_paoflow.model.zone import Zone
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.support.arguments import require_type
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.errors import InputError

ROUNDING = 1e-4  # eV: text files round each hopping, so H(k) keeps a symmetry only this well


def require_hamiltonian(name: str, matrices: LatticeSum | Samples, channels: int, size: int) -> None:
    """Refuse matrices that are no Hamiltonian for so many spin channels and orbitals."""
    require_type(name, matrices, LatticeSum, Samples)
    shape = matrices.shape
    count = len(matrices.vectors if isinstance(matrices, LatticeSum) else matrices.kpoints)
    if shape != (channels, count, size, size):
        cure = f"Give terms [spin, R, M, M] of the shape {(channels, count, size, size)}"
        raise InputError(name, f"the terms have the shape {shape}", cure)
    values = _some_values(matrices)
    if not np.isfinite(values).all():
        raise InputError(name, "some elements are not finite", "Give numbers in eV")
    if np.abs(values - values.conj().swapaxes(2, 3)).max() > ROUNDING:
        raise InputError(name, "H(k) is not Hermitian", "Give each H(-R) as the conjugate transpose of H(R)")


def _some_values(matrices: LatticeSum | Samples) -> Complex:
    """Return the matrices [spin, k, M, M] at a few k-points without any symmetry."""
    return matrices.terms if isinstance(matrices, Samples) else matrices.at(PROBES[:2])


def keeps_time_reversal(matrices: LatticeSum | Samples, spin: SpinMode) -> bool:
    """Return whether time reversal leaves each channel's H as it is, given real orbitals with up and down in turn."""
    if isinstance(matrices, Samples):
        return False
    forward = matrices.at(PROBES[:2])
    reversed_in_time = matrices.at(-PROBES[:2]).conj()
    if spin.spinors:
        # T = iσ_y K, so H(k) = σ_y H(-k)* σ_y
        if matrices.shape[-1] % 2:
            return False
        sigma_y = np.kron(np.eye(matrices.shape[-1] // 2), PAULI[1])
        reversed_in_time = sigma_y @ reversed_in_time @ sigma_y
    return bool(np.abs(forward - reversed_in_time).max() < ROUNDING)


def changed_bands(old: ModelBands, matrices: LatticeSum | Samples, zone: Zone) -> tuple[ModelBands, float]:
    """Return the bands of a Hamiltonian that was changed on purpose, and the largest shift of a trusted band in eV.

    The change is no error of interpolation, so the estimate of that stays. The trusted range follows the bands.
    """
    new = replace(old, matrices=matrices)
    points = _comparison_points(matrices, zone)
    before = old.eigenvalues(points)
    after = new.eigenvalues(points)
    accuracy = old.accuracy
    held = (accuracy.lowest < before) & (before < accuracy.trusted)
    shift = float(np.abs(after - before)[held].max(initial=0))
    mean_shift = float((after - before)[held].mean()) if held.any() else 0.0
    # The range ends below the first state that was not trusted, and above the last of those that lay under it.
    too_high = after[before >= accuracy.trusted]
    too_low = after[before <= accuracy.lowest]
    trusted = too_high.min() if too_high.size else after.max() + accuracy.trusted - before.max()
    accuracy = replace(
        accuracy,
        trusted=float(min(trusted, accuracy.trusted + mean_shift) if too_high.size else trusted),
        lowest=float(too_low.max(initial=accuracy.lowest + (after - before).min())),
        deviation=accuracy.deviation + shift,
        measured=None,
    )
    return refilled(replace(new, accuracy=accuracy), zone), shift


def approximated_bands(
    old: ModelBands, matrices: LatticeSum | Samples, zone: Zone, off_grid: OffGridBands | None, skipped: tuple[int, ...]
) -> ModelBands:
    """Return the bands of a Hamiltonian that stands in for the old one, with the difference added to their errors.

    `off_grid` are pw.x's bands between its grid points, of which the model leaves out those numbered `skipped`.
    """
    new = replace(old, matrices=matrices)
    points = _comparison_points(matrices, zone)
    before = old.eigenvalues(points)
    after = new.eigenvalues(points)
    accuracy = old.accuracy
    shift = largest_error(after, before, accuracy.trusted)
    accuracy = replace(accuracy, deviation=accuracy.deviation + shift, cut=accuracy.cut + shift)
    if accuracy.estimate is not None:
        added = band_distance(after, before, accuracy.trusted)
        accuracy = replace(accuracy, estimate=hypot(accuracy.estimate, added))
    if accuracy.measured is not None and off_grid is not None:
        ours, theirs = aligned(new.eigenvalues(off_grid.kpoints), off_grid.energies, skipped)
        accuracy = replace(accuracy, measured=band_distance(ours, theirs, accuracy.trusted))
    new = refilled(replace(new, accuracy=accuracy), zone)
    valence_shift = _edge_shift(old.edges.valence, new.edges.valence, shift)
    conduction_shift = _edge_shift(old.edges.conduction, new.edges.conduction, shift)
    return replace(new, edges=add_known_errors(new.edges, valence_shift, conduction_shift))


def _edge_shift(old: Extremum | None, new: Extremum | None, largest_shift: float) -> float:
    """Return how far a band edge has moved in eV, or the largest shift of any band if one of the two is missing."""
    return abs(new.energy - old.energy) if old and new else largest_shift


def _comparison_points(matrices: LatticeSum | Samples, zone: Zone) -> Real:
    """Return the crystal points [k, 3] at which to compare two Hamiltonians.

    They are pw.x's own, some in general positions, and a 6x6x6 grid: at its points of high symmetry the changes of many
    hoppings add up in phase.
    """
    if isinstance(matrices, Samples):
        return matrices.kpoints
    grid = zone.grid or Grid((1, 1, 1))
    between = np.vstack([PROBES, Grid((6, 6, 6)).points]) * (np.array(grid.shape) > 1)
    distinct, _ = zone.irreducible_points(grid, SpinMode.COLLINEAR)
    return np.unique(np.vstack([between, grid.points[distinct]]), axis=0)
