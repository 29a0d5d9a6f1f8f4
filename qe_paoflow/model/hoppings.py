"""Dropping small hoppings: below a cutoff, or as far as the bands stay within a tolerance.

All elements between two shells of orbitals form a block, and go together by the block's norm. A rotation of the
crystal only mixes the elements of a block and keeps its norm, so the symmetry stays.
"""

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

TOLERANCE = 1e-3  # eV, the default of `hopping_tolerance` for a large model
CUTOFFS = 2.0 ** np.arange(-40, 4, 0.125)  # eV, among which a tolerance chooses
ROUNDING = 1e-11  # eV: smaller imaginary parts are those of rounding
LARGE_SHIFT = 0.05  # eV: a cut that moves the bands further gets a warning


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
    strong = _without_weak_blocks(model.hoppings, _shell_numbers(model.orbitals), cutoff)
    cut = model.with_hamiltonian(strong, approximation=True)
    shift = cut.accuracy.cut - model.accuracy.cut
    caveats = model.provenance.caveats
    if shift > LARGE_SHIFT:
        cause = f"Cutting the hoppings below {cutoff:g} eV moves the bands of H(R) by up to {shift:.2f} eV"
        cure = "Use a smaller hopping_cutoff, or hopping_tolerance, which bounds how far they move"
        notify(cause, cure)
        caveats += ((cause, cure),)
    settings = replace(model.settings, hopping_cutoff=max(cutoff, model.settings.hopping_cutoff))
    return replace(cut, provenance=replace(cut.provenance, settings=settings, caveats=caveats)), shift


def trim_hoppings(model: Model, run: Bands) -> Model:
    """Return a newly built model without the weak hoppings that move no band by more than its `hopping_tolerance`.

    Both H(R) and the interpolator are trimmed. If that may have moved the band edges, they are found anew, with the
    electrons of pw.x's bands `run`.
    """
    tolerance = model.settings.hopping_tolerance
    plain = _within_tolerance(model.plain, tolerance)
    interpolator = _within_tolerance(model.interpolator, tolerance) if model.has_interpolator else plain
    trimmed = replace(model, plain=plain, interpolator=interpolator)
    edges_may_have_moved = max(plain.accuracy.dropped, interpolator.accuracy.dropped) > DEGENERATE
    return with_edges(trimmed, run) if edges_may_have_moved else trimmed


def _within_tolerance(bands: ModelBands, tolerance: float | None) -> ModelBands:
    """Drop as many weak hoppings as possible, while no band in the valid range moves by over `tolerance` eV at any k.

    Return the new bands. A `tolerance` of None means 1 meV for a large, sparse model, and no dropping for any other.
    """
    series = bands.matrices
    accuracy = bands.accuracy
    if tolerance is None:
        tolerance = TOLERANCE if isinstance(series, SparseSum) else 0.0
    if not tolerance or not isinstance(series, LatticeSum):
        return bands

    # The matrices hold f(H), and f flattens as it rises. So a shift of f(E) moves E the most at the top of the range.
    at_top, above_top = bands.transform(accuracy.trusted + np.array([0, tolerance]))
    slope = (above_top - at_top) / tolerance
    shells = _shell_numbers(bands.orbitals)
    bounds = _shift_bounds(series, shells) / slope
    allowed = np.flatnonzero(bounds <= tolerance)
    bound = float(bounds[allowed[-1]]) if len(allowed) else 0.0
    if bound:
        series = _without_weak_blocks(series, shells, CUTOFFS[allowed[-1]])
    if isinstance(series, SparseSum) and np.abs(series.values.imag).max() < ROUNDING:
        # Time reversal makes H(R) real, and real values take half the memory.
        series = SparseSum(series.vectors, series.size, series.starts, series.places, series.values.real.copy())

    estimate = None if accuracy.estimate is None else hypot(accuracy.estimate, bound)
    accuracy = replace(accuracy, deviation=accuracy.deviation + bound, estimate=estimate, dropped=bound)
    return replace(bands, matrices=series, accuracy=accuracy)


def _shell_numbers(orbitals: Sequence[Orbital]) -> Integer:
    """Return [orbital] a number that the orbitals of one shell on one site share."""
    numbers: dict[object, int] = {}
    shells = [(orbital.atom, orbital.species, orbital.shell, orbital.offset) for orbital in orbitals]
    return np.array([numbers.setdefault(shell, len(numbers)) for shell in shells])


def _block_norms(series: LatticeSum, shells: Integer) -> Iterator[tuple[Elements, Real]]:
    """Yield for each R the elements of H(R), and the Frobenius norm [shell, shell] of each block between two shells.

    `shells` [orbital] numbers the shell of each orbital. With two spin channels the larger norm is taken. A shell's own
    on-site block is no hopping, and gets an infinite norm so that it always stays.
    """
    count = shells.max() + 1
    for vector, part in zip(series.vectors, series.elements(), strict=True):
        block_of_element = shells[part.rows] * count + shells[part.columns]
        squares = [np.bincount(block_of_element, np.abs(values) ** 2, count**2) for values in part.values]
        norms = np.sqrt(np.max(squares, axis=0)).reshape(count, count)
        if not vector.any():
            np.fill_diagonal(norms, np.inf)
        yield part, norms


def _without_weak_blocks(series: LatticeSum, shells: Integer, cutoff: float) -> LatticeSum:
    """Return H(R) without the blocks between two shells whose norm is below `cutoff` eV.

    `shells` [orbital] numbers the shell of each orbital. A vector R that has no element left is dropped too.
    """
    vectors = []
    parts = []
    for vector, (part, norms) in zip(series.vectors, _block_norms(series, shells), strict=True):
        strong = part.where(norms[shells[part.rows], shells[part.columns]] >= cutoff)
        if len(strong.rows) or not vector.any():
            vectors.append(vector)
            parts.append(strong)
    return from_elements(np.array(vectors), len(shells), parts)


def _shift_bounds(series: LatticeSum, shells: Integer) -> Real:
    """Return for each of CUTOFFS the most, in eV, that dropping the blocks of smaller norm can move an eigenvalue.

    A block has the elements between two shells, and `shells` [orbital] numbers the shell of each orbital. By Weyl's
    inequality the bound at any k is ‖ΔH(k)‖, which is at most the largest sum of the dropped norms along a row of
    blocks.
    """
    # sums[shell, n] adds up the norms in a shell's row that lie between the cutoffs n - 1 and n.
    sums = np.zeros((shells.max() + 1, len(CUTOFFS) + 1))
    for _, norms in _block_norms(series, shells):
        rows, columns = np.nonzero(np.isfinite(norms) & (norms > 0))
        values = norms[rows, columns]
        places = rows * sums.shape[1] + np.searchsorted(CUTOFFS, values, side="right")
        sums += np.bincount(places, values, sums.size).reshape(sums.shape)
    return sums.cumsum(axis=1).max(axis=0)[:-1]
