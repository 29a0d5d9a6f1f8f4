"""A run's bands: pw.x's own along its path, those of a model between the points of its grid, or unfolded."""

from dataclasses import replace

import numpy as np

from qe_paoflow.building.construction import build_model
from qe_paoflow.crystal.kgrid import find_grid
from qe_paoflow.crystal.path import BandPath, level_columns, listed_path, located
from qe_paoflow.crystal.run import Run
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.espresso.wavefunctions import CURE, open_wavefunctions
from qe_paoflow.model.character import band_colours
from qe_paoflow.model.folding.primitive import Folding
from qe_paoflow.model.spectra import BandStructure, Validity
from qe_paoflow.model.validity import grid_warning, is_rough, run_validity
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.selected_weights import textbook_projections
from qe_paoflow.selection.groups import Groups, make_groups
from qe_paoflow.spectra.band_path import CARD_POINTS, BandRequest, given_path, wanted_folding
from qe_paoflow.spectra.model_bands import model_bands
from qe_paoflow.spectra.unfolding.path import covered, primitive_path
from qe_paoflow.spectra.unfolding.weights import unfolded_shares, wave_projectors
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.errors import InputError, notify


def rising(projections: Projections, request: BandRequest) -> tuple[Complex, Groups]:
    """The coefficients in the order of rising energies, and the groups on their orbitals."""
    run, (coefficients, orbitals) = projections.run, textbook_projections(projections)
    order = np.argsort(run.bands.energies, kind="stable")
    groups = make_groups(request.colouring, orbitals, run.structure, run.spin)
    return np.take_along_axis(coefficients, order[:, :, None], -1), groups


def own_bands(
    projections: Projections, path: BandPath, points: Integer, distances: Real, validity: Validity, request: BandRequest
) -> BandStructure:
    """pw.x's states at its k-points `points`, which lie at `distances` on the path."""
    run, (coefficients, groups) = projections.run, rising(projections, request)
    k, energies = run.bands.kpoints[points], np.sort(run.bands.energies)[:, points]
    colours = band_colours(groups, groups.measure(coefficients[:, points], k), energies, validity)
    return BandStructure(run.structure, path, k, distances, energies, validity, **colours)


def own_levels(projections: Projections, validity: Validity, request: BandRequest) -> BandStructure:
    run = projections.run
    points = np.flatnonzero(run.bands.weighted)
    path = level_columns(run.bands.kpoints[points], run.structure if len(points) > 1 else None)
    return replace(own_bands(projections, path, points, path.distances, validity, request), separate=True)


def run_bands(projections: Projections, request: BandRequest) -> BandStructure:
    run = projections.run
    if (folding := wanted_folding(request, run.structure)) is not None:
        if projections.source is None:
            cause = "it needs the plane waves, which stored projections lack"
            raise InputError("unfold", cause, "Give the save folder, or unfold a model of the run")
        return unfolded_run(projections.source, projections, folding, request)
    mapping, validity, first = find_grid(run), run_validity(run, request.window), request.path
    spare = np.flatnonzero(~run.bands.weighted) if mapping else np.arange(len(run.bands.kpoints))
    if mapping is None or (len(spare) > 1 and first is None and not np.isin(spare, mapping.source).any()):
        if (path := given_path(first, run.structure)) is None:
            path = listed_path(run.bands.kpoints[spare], run.structure)
            return own_bands(projections, path, spare, path.distances, validity, request)
        points, distances = located(run.bands.kpoints, path)
        if len(points) < 2:
            raise InputError(
                "path", "the band run's k-points do not lie on it", "Use the run's own path, or a grid run"
            )
        order = np.argsort(distances, kind="stable")
        return own_bands(projections, path, points[order], distances[order], validity, request)
    if first.separate if isinstance(first, BandStructure) else mapping.grid.size == 1 and first is None:
        levels = own_levels(projections, validity, request)
        if first is not None and not (
            levels.kpoints.shape == first.kpoints.shape and np.allclose(levels.kpoints, first.kpoints)
        ):
            raise InputError(
                "path", "the first run is drawn as levels at k-points that this one lacks", "Draw them apart"
            )
        return levels
    model = build_model(projections, ModelSettings(window=request.window)).model
    if is_rough(model.interpolator) and first is None:
        notify(warning := f"{grid_warning(model, model.interpolator)} These are pw.x's own levels.")
        return own_levels(projections, replace(validity, warnings=(warning,)), request)
    bands = model_bands(model, request)
    return replace(bands, validity=replace(bands.validity, top=max(model.window.top, bands.fermi_energy + 0.1)))


def unfolded_run(
    save: SaveFolder, projections: Projections | None, folding: Folding, request: BandRequest
) -> BandStructure:
    """From the plane waves. Only a colouring needs the projections."""
    run, primitive = save.run, folding.primitive
    coefficients, groups = rising(projections, request) if projections else (None, Groups({}, False))
    coloured = bool(groups.members) or groups.directions is not None
    path = given_path(request.path, primitive) or primitive_path(folding, request.points or CARD_POINTS)
    reversible = not run.spin.spinors or not (run.magnetic or coloured)
    places, index, signs = covered(folding, path, run.bands.kpoints, reversible)
    shifts = np.rint(signs[:, None] * places.kpoints @ folding.matrix.T - run.bands.kpoints[index]).astype(int)
    energies, order, by_point = np.sort(run.bands.energies), np.argsort(run.bands.energies, kind="stable"), {}
    needed = np.unique(index).tolist()
    for done, k in enumerate(needed, 1):
        here, point = np.flatnonzero(index == k), run.bands.kpoints[k : k + 1]
        parts = [] if coefficients is None else list(groups.parts(coefficients[:, k : k + 1], point))
        for spin in range(run.spin.channels):
            projectors = plane_wave_projectors(save, spin, k, shifts[here], folding)
            for place, projector in zip(here.tolist(), projectors, strict=True):
                ordered = projector[np.ix_(order[spin, k], order[spin, k])]
                by_point[spin, place] = unfolded_shares(ordered, [part[spin, 0] for part in parts], energies[spin, k])
        request.progress(done / len(needed))
    weights = np.array([[by_point[spin, place] for place in range(len(index))] for spin in range(run.spin.channels)])
    validity, energies, spectral = (
        unfolded_validity(run, request.window, places, path),
        energies[:, index],
        weights[:, :, 0],
    )
    return BandStructure(
        *(primitive, path, places.kpoints, places.distances, energies, validity),
        **band_colours(groups, weights[:, :, 1:], energies, validity, spectral),
        spectral_weights=spectral,
        matrix=folding.matrix,
    )


def plane_wave_projectors(save: SaveFolder, spin: int, k: int, shifts: Integer, folding: Folding) -> Complex:
    with open_wavefunctions(save, spin, k) as waves, np.errstate(all="ignore"):
        layout = save.run.spin.components, save.plane_waves.gamma_only
        projectors = wave_projectors(waves.read, waves.miller, shifts, folding.matrix, *layout)
    if not np.isfinite(projectors).all():
        raise InputError(waves.path, "a wavefunction is zero, or holds NaN or infinity", CURE)
    return projectors


def unfolded_validity(run: Run, window: float, places: BandPath, path: BandPath) -> Validity:
    if np.diff([0, *places.distances, path.distances[-1]]).max() > 0.1 * path.distances[-1] and places is not path:
        notify(
            "The run's k-points cover only parts of the path. Give the --path that the run was made for, or make a "
            "band run with the card that `qe-paoflow plot RUN --unfold --kpoints` prints."
        )
    return run_validity(run, window)
