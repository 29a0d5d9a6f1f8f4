"""What a new Hamiltonian does to a model's bands, and to all that was derived from them."""

from dataclasses import replace
from math import hypot

import numpy as np

from qe_paoflow.crystal.run import Grid
from qe_paoflow.model.accuracy import Accuracy
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.edge_uncertainty import add_known_errors
from qe_paoflow.model.extrema import Extremum
from qe_paoflow.model.filling import refill_bands
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.model.provenance import OffGridBands
from qe_paoflow.model.window import PROBES, align_bands, band_distance, largest_error
from qe_paoflow.model.zone import Zone
from qe_paoflow.support.arguments import require_type
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.errors import InputError

HERMITIAN = 1e-4  # eV: the most by which an element of H(k) may differ from that of its adjoint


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
    if np.abs(values - values.conj().swapaxes(2, 3)).max() > HERMITIAN:
        raise InputError(name, "H(k) is not Hermitian", "Give each H(-R) as the conjugate transpose of H(R)")


def _some_values(matrices: LatticeSum | Samples) -> Complex:
    """Return the matrices [spin, k, M, M] at a few k-points without any symmetry."""
    return matrices.terms if isinstance(matrices, Samples) else matrices.at(PROBES[:2])


def changed_bands(old: ModelBands, matrices: LatticeSum | Samples, zone: Zone) -> tuple[ModelBands, float]:
    """Return the bands with the new Hamiltonian `matrices`, and the largest shift in eV of a level in the valid range.

    The change is meant, as for an applied field, so the estimate of the interpolation error stays. The range of
    energies in which the bands are valid moves with them, and the Fermi level and the band edges are found anew.
    """
    new = replace(old, matrices=matrices)
    points = _comparison_points(new, zone)
    before = old.eigenvalues(points)
    after = new.eigenvalues(points)
    accuracy = old.accuracy
    was_trusted = (accuracy.lowest < before) & (before < accuracy.trusted)
    shift = float(np.abs(after - before)[was_trusted].max(initial=0))
    lowest, trusted = _moved_range(accuracy, before, after)
    accuracy = replace(accuracy, trusted=trusted, lowest=lowest, deviation=accuracy.deviation + shift, measured=None)
    return refill_bands(replace(new, accuracy=accuracy), zone), shift


def _moved_range(accuracy: Accuracy, before: Real, after: Real) -> tuple[float, float]:
    """Return the lowest and highest energy at which bands are valid, once the levels `before` have moved to `after`.

    The levels are [spin, k, band] in eV, and `accuracy` has the old range. The upper end moves by the most positive
    shift of any level, and the lower end by the most negative, but each stops at the first level that lay beyond it
    before. If none did, the end keeps its distance from the outermost level.
    """
    moves = after - before
    too_high = before >= accuracy.trusted
    too_low = before <= accuracy.lowest
    if too_high.any():
        trusted = min(accuracy.trusted + moves.max(), after[too_high].min())
    else:
        trusted = accuracy.trusted + after.max() - before.max()
    if too_low.any():
        lowest = max(accuracy.lowest + moves.min(), after[too_low].max())
    else:
        lowest = accuracy.lowest + after.min() - before.min()
    return float(lowest), float(trusted)


def approximated_bands(
    old: ModelBands, matrices: LatticeSum | Samples, zone: Zone, off_grid: OffGridBands | None, skipped: tuple[int, ...]
) -> ModelBands:
    """Return the bands with `matrices` as an approximation to the old Hamiltonian, as after cutting small hoppings.

    The difference between the two is added to the errors of the bands and of their edges. `off_grid` are pw.x's bands
    between its grid points, of which the model leaves out those numbered `skipped`.
    """
    new = replace(old, matrices=matrices)
    points = _comparison_points(new, zone)
    before = old.eigenvalues(points)
    after = new.eigenvalues(points)
    accuracy = old.accuracy
    shift = largest_error(after, before, accuracy.trusted)
    accuracy = replace(accuracy, deviation=accuracy.deviation + shift, cut=accuracy.cut + shift)
    if accuracy.estimate is not None:
        added = band_distance(after, before, accuracy.trusted)
        accuracy = replace(accuracy, estimate=hypot(accuracy.estimate, added))
    if accuracy.measured is not None and off_grid is not None:
        model_levels, pw_levels = align_bands(new.eigenvalues(off_grid.kpoints), off_grid.energies, skipped)
        accuracy = replace(accuracy, measured=band_distance(model_levels, pw_levels, accuracy.trusted))
    new = refill_bands(replace(new, accuracy=accuracy), zone)
    valence_shift = _edge_shift(old.edges.valence, new.edges.valence, shift)
    conduction_shift = _edge_shift(old.edges.conduction, new.edges.conduction, shift)
    return replace(new, edges=add_known_errors(new.edges, valence_shift, conduction_shift))


def _edge_shift(old: Extremum | None, new: Extremum | None, largest_shift: float) -> float:
    """Return how far a band edge has moved in eV, or the largest shift of any band if one of the two is missing."""
    return abs(new.energy - old.energy) if old and new else largest_shift


def _comparison_points(bands: ModelBands, zone: Zone) -> Real:
    """Return the crystal points [k, 3] at which to compare two Hamiltonians.

    They are pw.x's own, some in general positions, and a 6x6x6 grid: at its points of high symmetry the changes of many
    hoppings add up in phase.
    """
    if isinstance(bands.matrices, Samples):
        return bands.matrices.kpoints
    grid = zone.grid or Grid((1, 1, 1))
    between = np.vstack([PROBES, Grid((6, 6, 6)).points]) * (np.array(grid.shape) > 1)
    distinct, _ = zone.irreducible_points(grid, bands.spin)
    return np.unique(np.vstack([between, grid.points[distinct]]), axis=0)
