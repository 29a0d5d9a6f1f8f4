"""Dropping small hoppings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import hypot

import numpy as np

from qe_paoflow.crystal.run import Bands
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.edges import with_edges
from qe_paoflow.model.lattice_sum import Elements, LatticeSum
from qe_paoflow.model.sparse_sum import SparseSum, from_elements
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arguments import require_number, require_type
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import notify

TOLERANCE = 1e-3  # eV, the default bound for a large model
CUTOFFS = 2.0 ** np.arange(-40, 4, 0.125)  # eV, among which a tolerance chooses
ROUNDING = 1e-11  # eV
LARGE_SHIFT = 0.05  # eV: a cut that moves the bands further gets a warning


def shell_numbers(orbitals: Sequence[Orbital]) -> Integer:
    """[orbital], equal for the orbitals of one shell on one site."""
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault((o.atom, o.species, o.shell, o.offset), len(numbers)) for o in orbitals])


def block_norms(series: LatticeSum, shells: Integer) -> Iterator[tuple[Elements, Real]]:
    """For each R, its elements and the norms [shell, shell] of its blocks. On-site ones are no hoppings: infinite."""
    count = shells.max() + 1
    for vector, part in zip(series.vectors, series.elements(), strict=True):
        block = shells[part.rows] * count + shells[part.columns]
        squares = np.max([np.bincount(block, np.abs(values) ** 2, count**2) for values in part.values], axis=0)
        norms = np.sqrt(squares).reshape(count, count)
        if not vector.any():
            np.fill_diagonal(norms, np.inf)
        yield part, norms


def without_weak(series: LatticeSum, shells: Integer, cutoff: float) -> LatticeSum:
    """Without the blocks whose norm is below `cutoff`, and without the vectors that then have none."""
    parts = [e.where(norms[shells[e.rows], shells[e.columns]] >= cutoff) for e, norms in block_norms(series, shells)]
    used = np.array([len(part.rows) > 0 for part in parts]) | ~series.vectors.any(axis=1)
    return from_elements(series.vectors[used], len(shells), (parts[r] for r in np.flatnonzero(used)))


def shift_bounds(series: LatticeSum, shells: Integer) -> Real:
    """[cutoff], the most that `without_weak` can move an eigenvalue at any k, for each of CUTOFFS.

    By Weyl's inequality that is ‖ΔH(k)‖, which is at most the largest sum of the dropped norms along a row of blocks.
    """
    sums = np.zeros((shells.max() + 1, len(CUTOFFS) + 1))
    for _, norms in block_norms(series, shells):
        rows, columns = np.nonzero(np.isfinite(norms) & (norms > 0))
        bins = rows * sums.shape[1] + np.searchsorted(CUTOFFS, norms[rows, columns], side="right")
        sums += np.bincount(bins, norms[rows, columns], sums.size).reshape(sums.shape)
    return sums.cumsum(axis=1).max(axis=0)[:-1]


def trimmed(source: ModelBands, tolerance: float | None) -> ModelBands:
    """Without as many weak hoppings as leave each trusted band within `tolerance` eV at every k."""
    series, old = source.matrices, source.accuracy
    if tolerance is None:
        tolerance = TOLERANCE if isinstance(series, SparseSum) else 0.0
    if not tolerance or not isinstance(series, LatticeSum):
        return source
    # The transform flattens as it rises, so it is at the top that a shift of f(E) moves E the most.
    slope = float(np.diff(source.transform(old.trusted + np.array([0, tolerance])))[0]) / tolerance
    shells = shell_numbers(source.orbitals)
    bounds = shift_bounds(series, shells) / slope
    step = int(np.searchsorted(bounds, tolerance, side="right")) - 1
    bound = float(bounds[step]) if step >= 0 else 0.0
    series = without_weak(series, shells, CUTOFFS[step]) if bound else series
    if isinstance(series, SparseSum) and np.abs(series.values.imag).max() < ROUNDING:  # by time reversal
        series = SparseSum(series.vectors, series.size, series.starts, series.places, series.values.real.copy())
    estimate = None if old.estimate is None else hypot(old.estimate, bound)
    return replace(
        source,
        matrices=series,
        accuracy=replace(old, deviation=old.deviation + bound, estimate=estimate, dropped=bound),
    )


def trim_hoppings(model: Model, bands: Bands) -> Model:
    """Apply the model's `hopping_tolerance` to its H(R) and to its interpolator. `bands` are pw.x's."""
    tolerance = model.settings.hopping_tolerance
    plain = trimmed(model.plain, tolerance)
    interpolator = trimmed(model.interpolator, tolerance) if model.has_interpolator else plain
    new = replace(model, plain=plain, interpolator=interpolator)
    bands_moved = max(plain.accuracy.dropped, interpolator.accuracy.dropped) > DEGENERATE
    return with_edges(new, bands) if bands_moved else new


def cut_hoppings(model: Model, cutoff: float) -> tuple[Model, float]:
    """Drop small hoppings. All elements between two shells go together, by their norm, so the symmetry stays.

    Parameters
    ----------
    model : Model
    cutoff : float
        In eV.

    Returns
    -------
    Model
        With the Fermi level, the band edges and the accuracy of the cut H(R). Its interpolator is not cut.
    float
        The largest shift of a trusted band on a sample of k-points, in eV.
    """
    require_type("model", model, Model)
    require_number("cutoff", cutoff, "Give an energy in eV that is not negative", -1e-300)
    strong = without_weak(model.hoppings, shell_numbers(model.orbitals), cutoff)
    cut = model.with_hamiltonian(strong, approximation=True)
    shift = cut.accuracy.cut - model.accuracy.cut
    if shift > LARGE_SHIFT:
        notify(
            f"Cutting the hoppings below {cutoff:g} eV moves the bands of H(R) by up to {shift:.2f} eV",
            "Use a smaller hopping_cutoff, or hopping_tolerance, which bounds how far they move",
        )
    settings = replace(model.settings, hopping_cutoff=max(cutoff, model.settings.hopping_cutoff))
    return replace(cut, provenance=replace(cut.provenance, settings=settings)), shift
