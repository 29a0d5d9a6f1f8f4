"""The public function for effective masses, with the estimates from which their uncertainty comes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.assessment.assess import assess
from qe_paoflow.assessment.result import Assessment
from qe_paoflow.crystal.geometry import find_vacuum_axes
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.edge_uncertainty import faded_bands
from qe_paoflow.model.extrema import Extremum
from qe_paoflow.model.folding.primitive import Folding, find_folding
from qe_paoflow.model.provenance import Origin
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.response.masses.edges import HEAVIEST_DOPING, SIGNS, find_gap, search_points
from qe_paoflow.response.masses.kp import expand_edge
from qe_paoflow.response.masses.tensor import Curvatures, EffectiveMass, fit_masses
from qe_paoflow.response.masses.unfolded import UnfoldedBands
from qe_paoflow.response.requirements import list_doubts, require_possible
from qe_paoflow.response.zone.grids import periodic_directions
from qe_paoflow.support.arguments import require_type
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError, Notice, notify

DOUBTFUL = 0.25  # a mass that is more uncertain than this gets a warning
CONE_RATIO = 1.7  # the curvature at a step h over that at 2h is 1 for a parabola and 2 for a cone; above this, a cone
NO_EDGES = (
    f"it is a metal, with no gap within {HEAVIEST_DOPING:g} eV of its Fermi level, so it has no band edges",
    "See its Fermi surface instead",
)


@dataclass(frozen=True, eq=False)
class EdgeMasses:
    """The masses of a model, with what its report needs."""

    masses: list[EffectiveMass]
    fermi_energy: float  # eV on pw.x's scale
    channels: int
    is_doped: bool
    folding: Folding | None
    assessment: Assessment


def effective_masses(model: Model, plain: bool = False, *, unfold: bool | ArrayLike = False) -> list[EffectiveMass]:
    """Return the effective masses at the valence top and the conduction minimum.

    A doped cell has those of the gap beside its Fermi level.

    Parameters
    ----------
    model : Model
    plain : bool
        Use the model's H(R), and not its more accurate interpolator.
    unfold : bool, or 3 or 9 ints
        For a supercell: give the masses of the bands unfolded to the primitive cell, as `band_structure` draws them.

    Returns
    -------
    list of EffectiveMass
        One for each band at each edge, valence first, in electron masses.
    """
    return find_masses(model, plain, unfold).masses


def find_masses(model: Model, plain: bool, unfold: bool | ArrayLike) -> EdgeMasses:
    """Return the effective masses at both band edges with what their report needs, and warn of doubtful ones.

    With `plain`, the bands are those of H(R). `unfold` is False, True to unfold a supercell onto the primitive cell
    that its atoms show, or the supercell's matrix.
    """
    require_type("model", model, Model)
    bands = model.bands(plain)
    folding = None
    if unfold is not False and unfold is not None:
        folding = find_folding(model.structure, None if unfold is True else unfold)
    require_possible(model, "masses" if folding is None else "unfolded masses")
    edges = find_gap(model, bands)
    if edges is None:
        raise InputError("model", *NO_EDGES)

    masses = []
    notices = []
    for edge_name, edge in edges.items():
        if edge is None:  # it lies beyond the energies at which the model is right
            continue
        if folding is None:
            edge_masses = _masses_by_expansion(model, bands, edge_name, edge)
        else:
            edge_masses = _unfolded_masses(model, bands, edge_name, folding, _middle_of_gap(edges))
        if not edge_masses:
            cause = f"Bands cross at the {edge_name} band's edge, as at a Dirac point, so it has no effective mass"
            notices.append(Notice(cause, "See its speed with `response fermi --energy`"))
        masses += edge_masses

    missing_edges = [edge_name for edge_name, edge in edges.items() if edge is None]
    assessment = _assess(model, masses, missing_edges)
    for notice in list_doubts(model, "masses", assessment) + notices:
        notify(notice.cause, notice.cure)
    is_doped = bands.edges.valence is None  # the Fermi level lies in a band
    return EdgeMasses(masses, bands.edges.fermi_energy, model.spin.channels, is_doped, folding, assessment)


def _middle_of_gap(edges: dict[str, Extremum | None]) -> float:
    """Return an energy in the gap, in eV: the mean of its "valence" and its "conduction" edge.

    One edge may be unknown (None). So each is first moved 0.01 eV into the gap, and a single one still gives an energy
    inside it.
    """
    return float(np.mean([edge.energy - 0.01 * SIGNS[edge_name] for edge_name, edge in edges.items() if edge]))


def _masses_by_expansion(model: Model, bands: ModelBands, edge_name: str, edge: Extremum) -> list[EffectiveMass]:
    """Return the effective masses at the "valence" or the "conduction" edge, by k·p theory about its k-point.

    There is one result for each band that is degenerate at the edge. The list is empty if the bands cross there, as at
    a Dirac point.
    """
    expansion = expand_edge(bands, edge)
    if expansion.is_crossing:
        return []
    # The uncertainty comes from the curvatures of less accurate versions of the same bands.
    rougher_curvatures = [
        expand_edge(rougher, edge, len(expansion.bands)).curvatures for rougher in _rougher_bands(model, bands)
    ]
    # Only the directions in which the bands disperse, and which the k-grid samples, have a mass.
    directions = _dispersive_plane(model, with_unsampled=False)
    return fit_masses(edge_name, edge, expansion.bands, directions, expansion.curvatures, rougher_curvatures)


def _unfolded_masses(
    model: Model, bands: ModelBands, edge_name: str, folding: Folding, midgap_energy: float
) -> list[EffectiveMass]:
    """Return the effective masses at the "valence" or the "conduction" edge of a supercell's unfolded bands.

    `bands` are the supercell's, and `folding` relates it to its primitive cell. `midgap_energy` is any energy in the
    gap, in eV on pw.x's scale. There is one result for each band that is degenerate at the edge. The list is empty if
    the bands cross there, as at a Dirac point.
    """
    sign = SIGNS[edge_name]  # +1 for the bands above the gap, and -1 for those below it
    unfolded = UnfoldedBands.of(bands, folding, midgap_energy, sign)
    edge = unfolded.find_edge(*search_points(model))
    directions = _dispersive_plane(model, with_unsampled=True)

    # Test for a crossing on band 0, the one next to the gap. For a cone E = v |k|, the second difference with a step h
    # is 2v/h, so it is twice as large at h as at 2h. For a parabola it is the same at both.
    at_single_step = unfolded.curvatures(edge, directions)[:, 0]
    at_double_step = unfolded.curvatures(edge, directions, steps=2)[:, 0]
    if np.all(np.abs(at_single_step) > CONE_RATIO * np.abs(at_double_step)):
        return []

    # The uncertainty comes from less accurate estimates: with the doubled step, and on other versions of the bands.
    rougher_curvatures: list[Curvatures] = [partial(unfolded.curvatures, edge, steps=2)]
    for rougher in _rougher_bands(model, bands):
        rougher_curvatures.append(partial(UnfoldedBands.of(rougher, folding, midgap_energy, sign).curvatures, edge))
    band_count = unfolded.degenerate_count(edge)
    return fit_masses(
        edge_name, edge, range(band_count), directions, partial(unfolded.curvatures, edge), rougher_curvatures
    )


def _dispersive_plane(model: Model, with_unsampled: bool) -> Real:
    """Return orthonormal rows [d, 3] that span the directions in which the bands disperse.

    There are three for a crystal, and two for a layer. An axis with one k-point and no vacuum counts only if
    `with_unsampled`: a supercell's own bands are flat along it, but its unfolded bands are not.
    """
    if model.provenance.origin is Origin.HOPPINGS:  # the model was given as a bare H(R)
        return periodic_directions(model)
    periodic = ~find_vacuum_axes(model.structure)
    if not with_unsampled:
        periodic &= ~model.unsampled_axes
    # The last factor of the SVD has orthonormal rows that span the periodic lattice vectors.
    return np.eye(3) if periodic.all() else np.linalg.svd(model.structure.cell[periodic], full_matrices=False)[2]


def _rougher_bands(model: Model, bands: ModelBands) -> list[ModelBands]:
    """Return less accurate versions of the bands, whose spread gives the uncertainty of a mass.

    In most of them the outermost hoppings are faded out. A finite grid of k-points leaves those most in doubt, and they
    weigh most in a curvature. The rest are the model's other kind of bands: those of H(R) if `bands` are from its
    more accurate interpolator, and the other way round.
    """
    if model.provenance.origin is Origin.HOPPINGS:  # a model that was given as a bare H(R) is exact
        return []
    versions = faded_bands(bands, model.zone)
    if bands is model.interpolator:
        return [*versions, model.plain] if model.has_interpolator else versions
    # The interpolator is nearly the truth for H(R), so it counts as much as all the fades.
    return versions + [model.interpolator] * len(versions)


def _assess(model: Model, masses: Sequence[EffectiveMass], missing_edges: Sequence[str]) -> Assessment:
    """Return the advice on nbnd and the k-grid, with the reasons why any masses are missing or doubtful.

    `missing_edges` names the edges ("valence", "conduction") that lie beyond the model's range, which more bands would
    mend. A negative mass or a large relative uncertainty is blamed on the grid, unless bands are lacking too.
    """
    clauses = []
    for edge_name in SIGNS:
        edge_masses = [mass for mass in masses if mass.edge == edge_name]
        worst_error = max(
            (float((mass.uncertainties / np.abs(mass.masses)).max()) for mass in edge_masses), default=0.0
        )
        if any(mass.masses.min() < 0 for mass in edge_masses):
            clauses.append(f"the {edge_name} band has a saddle at the edge that was found")
        elif worst_error > DOUBTFUL:
            size = f"up to {worst_error:.0%}" if worst_error < 1 else "more than their own size"
            clauses.append(f"the {edge_name} masses are uncertain by {size}")
    assessment = assess(model)
    is_small_model = bool(model.settings.orbitals)
    lacks_bands = assessment.is_limited_by("nbnd") or (
        bool(missing_edges) and not is_small_model and not assessment.limits
    )
    if lacks_bands:
        clauses += [f"the model does not hold at the {edge_name} band's edge" for edge_name in missing_edges]
        return assess(model, too_few_bands=", and ".join(clauses))
    return assess(model, too_few_points=", and ".join(clauses))
