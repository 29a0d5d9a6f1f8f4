"""A model's bands along a path, in its own cell or unfolded."""

from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.geometry import vacuum_axes
from qe_paoflow.crystal.path import BandPath, crossings, level_columns, located
from qe_paoflow.model.character import AtomicPart, band_colours, band_source, weighted_bands
from qe_paoflow.model.folding.primitive import Folding
from qe_paoflow.model.lattice_sum import Samples
from qe_paoflow.model.near_fermi import NearFermi
from qe_paoflow.model.path import band_path
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.validity import doubtful_points, model_validity, narrowed
from qe_paoflow.selection.groups import Groups, make_groups
from qe_paoflow.spectra.band_path import POINTS, UNFOLDED_POINTS, BandRequest, given_path, wanted_folding
from qe_paoflow.spectra.unfolding.orbitals import unfolded_model
from qe_paoflow.spectra.unfolding.path import covered, primitive_path
from qe_paoflow.support.errors import InputError, notify


def usual_path(model: Model, request: BandRequest) -> BandPath | None:
    """None for a molecule. Asking for a number of points asks for the standard path, not the run's own."""
    reference = request.compare or (model.off_grid if request.points is None else None)
    if reference is None and model.grid and model.grid.size == 1 and vacuum_axes(model.structure).all():
        return None
    return band_path(model, None, reference, request.points or POINTS)


def model_bands(model: Model, request: BandRequest) -> BandStructure:
    atomic = AtomicPart(band_source(model, request.plain, request.nbands))
    groups = make_groups(request.colouring, atomic.orbitals, model.structure, model.spin)
    if (folding := wanted_folding(request, model.structure)) is not None:
        bands = unfolded(model, atomic, groups, folding, request)
    elif isinstance(request.path, BandStructure) and request.path.separate:
        bands = replace(at_places(model, atomic, groups, request.path.path, request), separate=True)
    elif (path := given_path(request.path, model.structure) or usual_path(model, request)) is None:
        bands = replace(at_places(model, atomic, groups, level_columns(np.zeros((1, 3))), request), separate=True)
    else:
        bands = along(model, atomic, groups, path, request)
    if isinstance(few := atomic.source, NearFermi):
        bands = replace(bands, validity=narrowed(bands.validity, *few.complete(bands.energies)))
    for warning in bands.validity.warnings:
        notify(warning)
    return bands


def at_places(
    model: Model, atomic: AtomicPart, groups: Groups, places: BandPath, request: BandRequest
) -> BandStructure:
    energies, parts = weighted_bands(atomic, places.kpoints, groups, request.progress)
    validity = model_validity(model, request.plain, places.kpoints)
    validity = replace(validity, top=min(validity.top, max(float(energies.max()), validity.zero) + 1))
    colours = band_colours(groups, parts, energies, validity)
    return BandStructure(model.structure, places, places.kpoints, places.distances, energies, validity, **colours)


def along(model: Model, atomic: AtomicPart, groups: Groups, path: BandPath, request: BandRequest) -> BandStructure:
    bands, reference = at_places(model, atomic, groups, path, request), request.compare or model.off_grid
    if reference is not None and len((on_path := located(reference.kpoints, path))[0]):
        k, energies = reference.kpoints[on_path[0]], reference.energies[:, on_path[0]]
        bands = replace(bands, reference=BandStructure(model.structure, path, k, on_path[1], energies, bands.validity))
    if model.grid is None or not (doubtful := doubtful_points(model, atomic.source, path.kpoints)).any():
        return bands
    places = crossings(model.grid.points, path, np.eye(3, dtype=int))[1]
    anchors = at_places(model, atomic, groups, places, request) if len(places.kpoints) else None
    return replace(bands, doubtful=doubtful, anchors=anchors)


def unfolded(model: Model, atomic: AtomicPart, groups: Groups, folding: Folding, request: BandRequest) -> BandStructure:
    if request.compare is not None:
        cure = "Unfold the band run itself, with `qe-paoflow plot RUN --unfold`"
        raise InputError("compare", "a band run's energies have no spectral weights", cure)
    primitive = folding.primitive
    places = path = given_path(request.path, primitive) or primitive_path(folding, request.points or UNFOLDED_POINTS)
    if isinstance(model.matrices, Samples):
        places = covered(folding, path, model.matrices.kpoints, time_reversal=False)[0]
    energies, weights = unfolded_model(atomic, folding, places.kpoints, groups, request.progress)
    folded, spectral = places.kpoints @ folding.matrix.T, weights[:, :, 0]
    validity, doubtful = model_validity(model, request.plain, folded), doubtful_points(model, atomic.source, folded)
    return BandStructure(
        *(primitive, path, places.kpoints, places.distances, energies, validity),
        **band_colours(groups, weights[:, :, 1:], energies, validity, spectral),
        spectral_weights=spectral,
        matrix=folding.matrix,
        doubtful=doubtful if doubtful.any() else None,
    )
