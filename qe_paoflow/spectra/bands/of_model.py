"""A model's bands along a path."""

from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.geometry import find_vacuum_axes
from qe_paoflow.crystal.path import BandPath, find_crossings, level_columns, locate_points
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.near_fermi import NearFermi
from qe_paoflow.model.path import band_path
from qe_paoflow.model.provenance import OffGridBands
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.selection.groups import Groups, make_groups
from qe_paoflow.spectra.bands.comparison import reference_bands
from qe_paoflow.spectra.bands.request import POINTS, BandRequest, given_path
from qe_paoflow.spectra.unfolding.of_model import unfolded_model
from qe_paoflow.spectra.unfolding.path import wanted_folding
from qe_paoflow.spectra.validity import doubtful_points, model_validity, narrow_validity
from qe_paoflow.spectra.weights import chosen_bands, model_weights, with_weights


def model_bands(model: Model, request: BandRequest) -> BandStructure:
    """Return a model's bands: unfolded, along a path, or for a molecule as separate levels."""
    source = chosen_bands(model, request.plain, request.nbands)
    groups = make_groups(request.colouring, source.atomic_orbitals, model.structure, model.spin)
    folding = wanted_folding(request, model.structure)
    if folding is not None:
        bands = unfolded_model(model, source, groups, folding, request)
    elif isinstance(request.path, BandStructure) and request.path.separate:  # beside another run's levels
        bands = replace(_at_places(model, source, groups, request.path.path, request), separate=True)
    elif request.path is None and request.compare is None and _is_molecule(model):
        bands = replace(_at_places(model, source, groups, level_columns(np.zeros((1, 3))), request), separate=True)
    else:
        bands = _along_path(model, source, groups, request)
    if isinstance(source, NearFermi):  # only `nbands` bands were computed
        bands = replace(bands, validity=narrow_validity(bands.validity, *source.complete(bands.energies)))
    return bands


def _is_molecule(model: Model) -> bool:
    """Return whether a model has one k-point, and a vacuum all round."""
    has_one_point = model.grid is not None and model.grid.size == 1 and model.off_grid is None
    return has_one_point and bool(find_vacuum_axes(model.structure).all())


def _along_path(model: Model, source: ModelBands, groups: Groups, request: BandRequest) -> BandStructure:
    """Return a model's bands `source` along the user's path or the usual one, with their orbital weights.

    pw.x's own bands are added for comparison where it has some on that path. If some of the model's are too uncertain
    to draw, those points are marked `doubtful`, and the exact levels on pw.x's grid are added as `anchors`.
    """
    reference = reference_bands(model, request.compare)
    path = given_path(request.path, model.structure)
    if path is None:
        # Asking for a number of points asks for the standard path, and not for one that the model's run had.
        wants_standard = request.points is not None and request.compare is None
        path = band_path(model, None, None if wants_standard else reference, request.points or POINTS)
    bands = _at_places(model, source, groups, path, request)
    if reference is not None:
        bands = replace(bands, reference=_on_path(reference, bands))

    doubtful = doubtful_points(model, source, path.kpoints)
    if model.grid is None or not doubtful.any():
        return bands
    # Where the path meets pw.x's grid, the bands are right all the same.
    _, places = find_crossings(model.grid.points, path, np.eye(3, dtype=int))
    anchors = _at_places(model, source, groups, places, request) if len(places.kpoints) else None
    return replace(bands, doubtful=doubtful, anchors=anchors)


def _at_places(
    model: Model, source: ModelBands, groups: Groups, places: BandPath, request: BandRequest
) -> BandStructure:
    """Return a model's bands `source` at the k-points of `places`, with the weight of each group of orbitals."""
    energies, parts = model_weights(source, places.kpoints, groups, request.progress)
    validity = model_validity(model, request.plain, places.kpoints)
    above_all_bands = max(float(energies.max()), validity.zero) + 1  # eV: the picture need go no higher
    validity = replace(validity, top=min(validity.top, above_all_bands))
    bands = BandStructure(model.structure, places, places.kpoints, places.distances, energies, validity)
    return with_weights(bands, groups, parts)


def _on_path(reference: OffGridBands, bands: BandStructure) -> BandStructure | None:
    """Return those of pw.x's bands whose k-points lie on the path of `bands`, or None if none does."""
    points, distances = locate_points(reference.kpoints, bands.path)
    if not len(points):
        return None
    k = reference.kpoints[points]
    return BandStructure(bands.structure, bands.path, k, distances, reference.energies[:, points], bands.validity)
