"""A run's bands: pw.x's own along its path, or between the points of its grid those of a model that is built here."""

import warnings
from dataclasses import replace

import numpy as np

from qe_paoflow.building.construction import build_model
from qe_paoflow.crystal.kgrid import find_grid
from qe_paoflow.crystal.path import BandPath, level_columns, listed_path, locate_points
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.spectra.bands.of_model import model_bands
from qe_paoflow.spectra.bands.request import BandRequest, given_path
from qe_paoflow.spectra.unfolding.of_run import unfolded_run
from qe_paoflow.spectra.unfolding.path import wanted_folding
from qe_paoflow.spectra.validity import describe_error, is_rough, run_validity
from qe_paoflow.spectra.weights import run_amplitudes, with_weights
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import InputError, Notice


def run_bands(projections: Projections, request: BandRequest) -> tuple[BandStructure, Model | None]:
    """Return the bands to draw for a pw.x run, and the model that was built for them, or None.

    They are pw.x's own if the run is unfolded, has a band path or has a single k-point. For a run on a grid, a model is
    built that interpolates between its points.
    """
    run = projections.run
    folding = wanted_folding(request, run.structure)
    if folding is not None:
        if projections.source is None:
            cause = "it needs the plane waves, which stored projections lack"
            raise InputError("unfold", cause, "Give the save folder, or unfold a model of the run")
        return unfolded_run(projections.source, projections, folding, request), None

    mapping = find_grid(run)
    if mapping is None:  # a band run
        return _along_own_path(projections, np.arange(len(run.bands.kpoints)), request), None
    # The run of a hybrid functional has its path beside its grid, as points without weight.
    weightless = np.flatnonzero(~run.bands.weighted)
    if request.path is None and len(weightless) > 1 and not np.isin(weightless, mapping.source).any():
        return _along_own_path(projections, weightless, request), None
    if isinstance(request.path, BandStructure) and request.path.separate:  # beside another run's levels
        return _levels_beside(request.path, projections, request), None
    if request.path is None and mapping.grid.size == 1:
        return _own_levels(projections, request), None
    return _interpolated(projections, request)


def _interpolated(projections: Projections, request: BandRequest) -> tuple[BandStructure, Model]:
    """Build a model of a run on a k-grid, and return its bands along the path, and the model.

    If the grid is too coarse for that and the user gave no path, return pw.x's own levels in place of the bands.
    """
    with warnings.catch_warnings():
        # The user asked for no model. What limits the picture is judged from the run, once the picture is known.
        warnings.simplefilter("ignore", Notice)
        model = build_model(projections, ModelSettings(window=request.window)).model
    if request.path is None and is_rough(model.interpolator):
        levels = _own_levels(projections, request)
        warning = f"{describe_error(model, model.interpolator)} These are pw.x's own levels."
        return replace(levels, validity=replace(levels.validity, warnings=(warning,))), model
    bands = model_bands(model, request)
    top = max(model.window.top, bands.fermi_energy + 0.1)
    return replace(bands, validity=replace(bands.validity, top=top)), model


def _along_own_path(projections: Projections, points: Integer, request: BandRequest) -> BandStructure:
    """Return pw.x's own bands along a path.

    If the user gave none, the path is the run's k-points with the indices `points`. Otherwise those of the run's
    k-points are taken that lie on the user's path.
    """
    run = projections.run
    path = given_path(request.path, run.structure)
    if path is None:
        path = listed_path(run.bands.kpoints[points], run.structure)
        return _own_states(projections, path, points, path.distances, request)
    points, distances = locate_points(run.bands.kpoints, path)
    if len(points) < 2:
        raise InputError("path", "the band run's k-points do not lie on it", "Use the run's own path, or a grid run")
    order = np.argsort(distances, kind="stable")
    return _own_states(projections, path, points[order], distances[order], request)


def _own_levels(projections: Projections, request: BandRequest) -> BandStructure:
    """Return pw.x's levels at the points of its grid, side by side."""
    run = projections.run
    points = np.flatnonzero(run.bands.weighted)
    columns = level_columns(run.bands.kpoints[points], run.structure if len(points) > 1 else None)
    return replace(_own_states(projections, columns, points, columns.distances, request), separate=True)


def _levels_beside(first: BandStructure, projections: Projections, request: BandRequest) -> BandStructure:
    """Return pw.x's levels, to be drawn beside those of a first run at the same k-points."""
    levels = _own_levels(projections, request)
    if levels.kpoints.shape != first.kpoints.shape or not np.allclose(levels.kpoints, first.kpoints):
        raise InputError("path", "the first run is drawn as levels at k-points that this one lacks", "Draw them apart")
    return levels


def _own_states(
    projections: Projections, path: BandPath, points: Integer, distances: Real, request: BandRequest
) -> BandStructure:
    """Return pw.x's energies and orbital weights at the k-points of index `points`, at `distances` along `path`."""
    run = projections.run
    coefficients, groups = run_amplitudes(projections, request.colouring)
    k = run.bands.kpoints[points]
    energies = np.sort(run.bands.energies)[:, points]
    bands = BandStructure(run.structure, path, k, distances, energies, run_validity(run, request.window))
    return with_weights(bands, groups, groups.measure(coefficients[:, points], k))
