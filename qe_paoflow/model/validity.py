"""What a picture of a model or of a run must say about itself: where it holds, and how well."""

from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.geometry import thin_axes
from qe_paoflow.crystal.run import Run
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.edge_search import TOUCHING
from qe_paoflow.model.provenance import Origin
from qe_paoflow.model.spectra import Validity
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.window import DEGENERATE, band_edge
from qe_paoflow.support.arrays import Boolean, Real
from qe_paoflow.support.errors import InputError

VISIBLE = 0.02  # eV: a larger error is stated on the picture
ROUGH = 0.1  # eV: with a larger one the bands between pw.x's k-points are not drawn as bands
HEADROOM = 1.0  # eV that a picture shows above the range in which a model holds


def error_of(bands: ModelBands) -> float:
    """Return η₂ of the bands between pw.x's k-points in eV: measured if it was, else estimated, and 0 if unknown."""
    if bands.accuracy.measured is not None:
        return bands.accuracy.measured
    return bands.accuracy.estimate or 0.0


def is_rough(bands: ModelBands) -> bool:
    """Return whether the grid was too coarse for a band structure: the error is large, or could close the gap."""
    if bands.accuracy.cut > VISIBLE or bands.accuracy.misfit:  # then they are no better at pw.x's own k-points
        return False
    error = error_of(bands)
    gap = bands.edges.gap or 0.0
    could_close_gap = not bands.edges.interpolated and TOUCHING < gap < 2 * error
    return error > ROUGH or (error > VISIBLE and could_close_gap)


def doubtful_points(model: Model, bands: ModelBands, k: Real) -> Boolean:
    """Return [k] at which of the crystal points k [k, 3] the model's bands mean too little to be drawn as bands."""
    along_thin_axes = _leaves_sampled_plane(model, k) & thin_axes(model.structure)
    return np.asarray(along_thin_axes.any(axis=1) | is_rough(bands))


def _leaves_sampled_plane(model: Model, k: Real) -> Boolean:
    """Return [k, 3] whether each crystal point [k, 3] lies off pw.x's only plane along an axis that has no vacuum."""
    apart = k - (model.grid.offset if model.grid else 0)
    return (np.abs(apart - apart.round()) > 1e-4) & model.unsampled_axes


def grid_warning(model: Model, bands: ModelBands) -> str:
    """Return a sentence that states the error of the bands, and names its cause."""
    accuracy = bands.accuracy
    if accuracy.cut > VISIBLE:
        return f"Cutting the small hoppings has moved these bands by up to {_in_words(accuracy.cut)}."
    if accuracy.misfit:
        return f"The chosen orbitals miss the bands near the Fermi level by up to {_in_words(accuracy.misfit)}."
    size = _in_words(error_of(bands))
    if is_rough(bands):
        return f"The {model.grid} grid is too coarse: between its points the bands are off by about {size}."
    return f"Between the points of the {model.grid} grid the bands are uncertain by about {size}."


def _in_words(energy: float) -> str:
    """Return an energy in eV as text, in meV if it is small."""
    return f"{energy:.1f} eV" if energy > 0.15 else f"{1e3 * energy:.0f} meV"


def sampling_warning(axes: Boolean) -> str:
    """Return a sentence that says that the dispersion along some of the axes [3] is unknown."""
    names = ", ".join(f"b{axis + 1}" for axis in np.flatnonzero(axes))
    return f"pw.x had one k-point along {names}, with no vacuum there: the dispersion that way is unknown."


def model_validity(model: Model, plain: bool, k: Real) -> Validity:
    """Return where a result holds that rests on the model's bands at the crystal points k [k, 3]."""
    bands = model.bands(plain)
    accuracy = bands.accuracy
    notes = []
    if max(error_of(bands), accuracy.cut, accuracy.misfit) > VISIBLE:
        notes.append(grid_warning(model, bands))
    unsampled = np.asarray(_leaves_sampled_plane(model, k).any(axis=0))
    if unsampled.any():
        notes.append(sampling_warning(unsampled))
    if not bands.edges.filling_known:
        notes.append("The Fermi level is unknown: the zero is that of Wannier90's energies.")
    elif model.provenance.origin is Origin.WANNIER90:
        notes.append("The error of this model from Wannier90 is unknown.")
    if bands.scissor is not None:
        notes.append(f"A scissor has moved the conduction bands by {bands.scissor.shift:+.2f} eV.")
    return Validity(
        fermi_levels=bands.edges.fermi_levels,
        top=accuracy.trusted + HEADROOM,
        highest=accuracy.trusted,
        reason="the model does not hold here",
        lowest=accuracy.lowest,
        warnings=tuple(notes),
    )


def narrowed(validity: Validity, low: float, high: float) -> Validity:
    """Return the validity of only some bands near the Fermi level, which are complete from `low` to `high` eV."""
    if not low < high:
        raise InputError("nbands", "there is no energy at which these few bands are all that there are", "Raise it")
    if low <= validity.lowest and high >= validity.highest:
        return validity
    return replace(
        validity,
        lowest=max(low, validity.lowest),
        highest=min(high, validity.highest),
        top=min(validity.top, high + HEADROOM / 2),
        reason="bands are missing here",
    )


def run_validity(run: Run, window: float) -> Validity:
    """Return where a picture of pw.x's own bands holds, which ends `window` eV above the Fermi level or the gap."""
    bands = run.bands
    levels = np.maximum(bands.fermi_levels, _valence_top(run))
    zero = float(levels.max())
    edge = band_edge(replace(bands, reference=zero))
    known = max(bands.reach, zero) + DEGENERATE
    return Validity(tuple(levels.tolist()), edge + window, known, "pw.x computed too few bands")


def _valence_top(run: Run) -> float:
    """Return the highest occupied level of an insulator with fixed occupations, and -∞ for any other run.

    A band run keeps the level that the scf run found, though its own k-points may reach higher.
    """
    bands = run.bands
    filled = bands.electrons / run.spin.degeneracy
    if bands.integration is not None or run.spin.channels == 2 or filled % 1 or not 0 < filled <= bands.count:
        return -np.inf
    energies = np.sort(bands.energies)
    top = float(energies[..., : int(filled)].max())
    return top if top < energies[..., int(filled) :].min(initial=np.inf) else -np.inf
