"""What a picture of a model or of a run must say about itself."""

from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.geometry import thin_axes
from qe_paoflow.crystal.run import Run
from qe_paoflow.model.edges import band_edges
from qe_paoflow.model.spectra import Validity
from qe_paoflow.model.tight_binding import BandSource, Model
from qe_paoflow.model.window import DEGENERATE, band_edge
from qe_paoflow.support.arrays import Boolean, Real
from qe_paoflow.support.errors import InputError

VISIBLE = 0.02  # eV: a larger error is stated on the picture
ROUGH = 0.1  # eV: with a larger one the bands between pw.x's k-points are not drawn as bands


def error_of(source: BandSource) -> float:
    return (source.accuracy.estimate or 0.0) if source.accuracy.measured is None else source.accuracy.measured


def is_rough(source: BandSource) -> bool:
    """Also if the error could close a gap."""
    gap = source.edges.gap if source.edges and not source.edges.interpolated else None
    return error_of(source) > ROUGH or (error_of(source) > VISIBLE and 0.01 < (gap or 0) < 2 * error_of(source))


def leaves_sampling(model: Model, k: Real) -> Boolean:
    """[k, 3], whether each of the crystal points k [k, 3] is off pw.x's only plane along an axis without vacuum."""
    apart = k - (model.grid.offset if model.grid else 0)
    return (np.abs(apart - apart.round()) > 1e-4) & model.unsampled_axes


def doubtful_points(model: Model, source: BandSource, k: Real) -> Boolean:
    """[k]"""
    return np.asarray((leaves_sampling(model, k) & thin_axes(model.structure)).any(axis=1) | is_rough(source))


def grid_warning(model: Model, source: BandSource) -> str:
    error = error_of(source)
    size = f"{error:.1f} eV" if error > 0.15 else f"{1e3 * error:.0f} meV"
    if is_rough(source):
        return f"The {model.grid} grid is too coarse: between its points the bands are off by about {size}."
    return f"Between the points of the {model.grid} grid the bands are uncertain by about {size}."


def sampling_warning(axes: Boolean) -> str:
    names = ", ".join(f"b{axis + 1}" for axis in np.flatnonzero(axes))
    return f"pw.x had one k-point along {names}, with no vacuum there: the dispersion that way is unknown."


def model_validity(model: Model, plain: bool, k: Real) -> Validity:
    """For a result that rests on the crystal points k [k, 3]."""
    source = model.bands(plain)
    accuracy, warnings = source.accuracy, [grid_warning(model, source)] * (error_of(source) > VISIBLE)
    if (axes := np.asarray(leaves_sampling(model, k).any(axis=0))).any():
        warnings.append(sampling_warning(axes))
    levels, reason = band_edges(model, plain).fermi_levels, "the model does not hold here"
    return Validity(levels, accuracy.trusted + 1, accuracy.trusted, reason, accuracy.lowest, tuple(warnings))


def narrowed(validity: Validity, low: float, high: float) -> Validity:
    """To the range in which no band is missing, when only those near the Fermi level were computed."""
    if not low < high:
        raise InputError("nbands", "there is no energy at which these few bands are all that there are", "Raise it")
    if low <= validity.lowest and high >= validity.highest:
        return validity
    low, high, top = max(low, validity.lowest), min(high, validity.highest), min(validity.top, high + 0.5)
    return replace(validity, lowest=low, highest=high, top=top, reason="bands are missing here")


def run_validity(run: Run, window: float) -> Validity:
    """With fixed occupations, the zero is the valence top of these k-points if that is above the scf run's."""
    bands, levels = run.bands, run.bands.fermi_levels
    energies, filled = np.sort(bands.energies), bands.electrons / run.spin.degeneracy
    if bands.integration is None and len(levels) == 1 and filled == (n := round(filled)) and 0 < n <= bands.count:
        top = energies[..., n - 1].max()
        levels = np.maximum(levels, top) if top < energies[..., n:].min(initial=np.inf) else levels
    edge = band_edge(replace(bands, reference=float(levels.max())))
    known = max(bands.reach, float(levels.max())) + DEGENERATE
    return Validity(tuple(levels.tolist()), edge + window, known, "pw.x computed too few bands")
