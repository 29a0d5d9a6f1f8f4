"""What a picture of a model or of a run must say about itself, since it is seen without the command's output."""

from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.geometry import thin_axes
from qe_paoflow.crystal.run import Bands, Run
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
RUN_WINDOW = 4.0  # eV above the band edge, where the picture of a run ends by default
TOO_FEW_BANDS = ("nbands", "there is no energy at which these few bands are all that there are", "Raise it")


def model_validity(model: Model, plain: bool, k: Real) -> Validity:
    """Return a model's Fermi level, gap and valid energy range, with the warnings and notes for its picture.

    `plain` chooses the bands of H(R). k [k, 3] are the crystal points that the picture uses: if they leave the plane
    that pw.x sampled, that gets a warning.
    """
    source = model.bands(plain)
    warnings = []
    if max(_error_of(source), source.accuracy.cut, source.accuracy.misfit) > VISIBLE:
        warnings.append(describe_error(model, source))
    unknown_axes = np.flatnonzero(_off_sampled_plane(model, k).any(axis=0))
    if len(unknown_axes):
        names = ", ".join(f"b{axis + 1}" for axis in unknown_axes)
        warnings.append(
            f"pw.x had one k-point along {names}, with no vacuum there: the dispersion that way is unknown."
        )
    notes = []
    if not source.edges.filling_known:
        notes.append("The Fermi level is unknown: the energies are those of Wannier90.")
    elif model.provenance.origin is Origin.WANNIER90:
        notes.append("The error of this model from Wannier90 is unknown.")
    if source.scissor is not None:
        notes.append(f"A scissor moves the conduction bands by {source.scissor.shift:+.3f} eV.")
    edges = source.edges
    return Validity(
        edges.fermi_levels,
        top=source.accuracy.trusted + HEADROOM,
        highest=source.accuracy.trusted,
        reason="the model does not hold here",
        lowest=source.accuracy.lowest,
        warnings=tuple(warnings),
        notes=tuple(notes),
        valence_top=edges.valence.energy if edges.valence else None,
        conduction_bottom=edges.conduction.energy if edges.conduction else None,
        has_fermi_level=edges.filling_known,
    )


def is_rough(bands: ModelBands) -> bool:
    """Return whether the grid was too coarse for a band structure: the error is large, or could close the gap."""
    if bands.accuracy.cut > VISIBLE or bands.accuracy.misfit:  # cut hoppings or the orbitals are to blame, not the grid
        return False
    error = _error_of(bands)
    gap = bands.edges.gap or 0.0
    could_close_gap = not bands.edges.interpolated and TOUCHING < gap < 2 * error
    return error > ROUGH or (error > VISIBLE and could_close_gap)


def describe_error(model: Model, bands: ModelBands) -> str:
    """Return a sentence that states the error of the bands, and names its cause."""
    accuracy = bands.accuracy
    if accuracy.cut > VISIBLE:
        return f"Cutting the small hoppings has moved these bands by up to {_in_words(accuracy.cut)}."
    if accuracy.misfit:
        return f"The chosen orbitals miss the bands near the Fermi level by up to {_in_words(accuracy.misfit)}."
    size = _in_words(_error_of(bands))
    if is_rough(bands):
        return f"The {model.grid} grid is too coarse: between its points the bands are off by about {size}."
    return f"Between the points of the {model.grid} grid the bands are uncertain by about {size}."


def _error_of(bands: ModelBands) -> float:
    """Return the bands' rms error between pw.x's k-points in eV: measured, else estimated, and 0 if unknown."""
    if bands.accuracy.measured is not None:
        return bands.accuracy.measured
    return bands.accuracy.estimate or 0.0


def _in_words(energy: float) -> str:
    """Return an energy in eV as text, in meV if it is small."""
    return f"{energy:.1f} eV" if energy > 0.15 else f"{1e3 * energy:.0f} meV"


def doubtful_points(model: Model, source: ModelBands, k: Real) -> Boolean:
    """Return for each crystal point k [k, 3] whether the model's bands `source` are too uncertain to draw there.

    All points are if pw.x's grid was too coarse. Otherwise those are that lie off pw.x's only plane of k-points, along
    a short axis without vacuum.
    """
    if is_rough(source):
        return np.ones(len(k), bool)
    return np.asarray((_off_sampled_plane(model, k) & thin_axes(model.structure)).any(axis=1))


def _off_sampled_plane(model: Model, k: Real) -> Boolean:
    """Return [k, 3] whether each point is off pw.x's only plane of k-points, along an axis that has no vacuum."""
    apart = k - (model.grid.offset if model.grid else 0)
    return (np.abs(apart - apart.round()) > 1e-4) & model.unsampled_axes


def narrow_validity(validity: Validity, low: float, high: float) -> Validity:
    """Return `validity` with its range of valid energies cut to that from `low` to `high`, in eV.

    This is for `nbands`, where only a few bands around the Fermi level are computed, and others are missing outside of
    that range.
    """
    if not low < high:
        raise InputError(*TOO_FEW_BANDS)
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
    """Return a pw.x run's Fermi level and gap, and the energy up to which it computed every state.

    By default its picture ends `window` eV above the conduction minimum, or above a metal's Fermi level.
    """
    bands = run.bands
    levels = bands.fermi_levels
    valence, conduction = _gap_among_points(bands, run.spin.degeneracy)
    has_fixed_occupations = bands.integration is None
    if has_fixed_occupations and valence is not None and not np.ptp(levels):
        # A band path may pass through a higher valence state than the grid of the scf run had.
        levels = np.maximum(levels, valence)
    fermi_energy = float(levels.max())
    return Validity(
        tuple(levels.tolist()),
        top=band_edge(replace(bands, reference=fermi_energy)) + window,
        highest=max(bands.reach, fermi_energy) + DEGENERATE,
        reason="pw.x computed too few bands",
        valence_top=valence,
        conduction_bottom=conduction,
    )


def _gap_among_points(bands: Bands, degeneracy: int) -> tuple[float | None, float | None]:
    """Return the valence top and the conduction bottom among a run's own k-points, in eV.

    `degeneracy` is the number of electrons in one band. Both results are None for a metal, and the second is None if
    the run has no empty band.
    """
    # Both spins of a collinear run are filled together.
    energies = np.sort(np.concatenate(list(bands.energies), axis=1))
    filled = bands.electrons / degeneracy
    count = round(filled)
    # A gap needs a whole number of filled bands.
    if abs(filled - count) > 1e-6 or not 0 < count <= energies.shape[1]:
        return None, None
    valence = float(energies[:, count - 1].max())
    if count == energies.shape[1]:
        return valence, None
    conduction = float(energies[:, count].min())
    # A metal may have a gap along one path, but its Fermi level does not lie there, to within 0.1 eV.
    # With fixed occupations (`integration` is None) the run is an insulator anyway.
    holds_fermi_level = bands.integration is None or valence - 0.1 < bands.reference < conduction + 0.1
    return (valence, conduction) if valence + DEGENERATE < conduction and holds_fermi_level else (None, None)
