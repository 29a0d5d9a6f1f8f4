"""The public function for effective masses, with the estimates from which their uncertainty comes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.assessment.assess import assess
from qe_paoflow.assessment.result import Assessment
from qe_paoflow.crystal.geometry import vacuum_axes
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
from qe_paoflow.response.requirements import doubts, require_possible
from qe_paoflow.response.zone.grids import periodic_directions
from qe_paoflow.support.arguments import require_type
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError, Notice, notify

DOUBTFUL = 0.25  # a mass that is more uncertain than this gets a warning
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
    """Return the masses of `effective_masses` with their setting, and issue the warnings about them."""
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
    for name, edge in edges.items():
        if edge is None:
            continue
        if folding is None:
            found = _masses_by_expansion(model, bands, name, edge)
        else:
            found = _unfolded_masses(model, bands, name, folding, _middle_of_gap(edges))
        if not found:
            cause = f"Bands cross at the {name} band's edge, as at a Dirac point, so it has no effective mass"
            notices.append(Notice(cause, "See its speed with `response fermi --energy`"))
        masses += found

    assessment = _assess(model, masses, missing=[name for name, edge in edges.items() if edge is None])
    for notice in doubts(model, "masses", assessment) + notices:
        notify(notice.cause, notice.cure)
    is_doped = bands.edges.valence is None
    return EdgeMasses(masses, bands.edges.fermi_energy, model.spin.channels, is_doped, folding, assessment)


def _middle_of_gap(edges: dict[str, Extremum | None]) -> float:
    """Return an energy in the gap, of which only one edge may be known."""
    return float(np.mean([edge.energy - 0.01 * SIGNS[name] for name, edge in edges.items() if edge]))


def _masses_by_expansion(model: Model, bands: ModelBands, name: str, edge: Extremum) -> list[EffectiveMass]:
    """Return the masses of the bands at one edge, or none if they cross there."""
    expansion = expand_edge(bands, edge)
    if expansion.is_crossing:
        return []
    others = [expand_edge(other, edge, len(expansion.bands)).curvatures for other in _rougher_bands(model, bands)]
    plane = _dispersive_plane(model, with_unsampled=False)
    return fit_masses(name, edge, expansion.bands, plane, expansion.curvatures, others)


def _unfolded_masses(
    model: Model, bands: ModelBands, name: str, folding: Folding, middle: float
) -> list[EffectiveMass]:
    """Return the masses of the host's bands at one edge, or none if they cross there."""
    unfolded = UnfoldedBands.of(bands, folding, middle, SIGNS[name])
    edge = unfolded.find_edge(*search_points(model))
    plane = _dispersive_plane(model, with_unsampled=True)
    # A cone's finite difference doubles when the step is halved, and a parabola's stays.
    fine = unfolded.curvatures(edge, plane)[:, 0]
    if np.all(np.abs(fine) > 1.7 * np.abs(unfolded.curvatures(edge, plane, steps=2)[:, 0])):
        return []
    others: list[Curvatures] = [partial(unfolded.curvatures, edge, steps=2)]
    for other in _rougher_bands(model, bands):
        others.append(partial(UnfoldedBands.of(other, folding, middle, SIGNS[name]).curvatures, edge))
    count = unfolded.degenerate_count(edge)
    return fit_masses(name, edge, range(count), plane, partial(unfolded.curvatures, edge), others)


def _dispersive_plane(model: Model, with_unsampled: bool) -> Real:
    """Return orthonormal rows [d, 3] that span the directions in which the bands disperse.

    Along an axis with one k-point a supercell's own bands are flat, but its unfolded bands are not.
    """
    if model.provenance.origin is Origin.HOPPINGS:
        return periodic_directions(model)
    periodic = ~vacuum_axes(model.structure)
    if not with_unsampled:
        periodic &= ~model.unsampled_axes
    return np.eye(3) if periodic.all() else np.linalg.svd(model.structure.cell[periodic], full_matrices=False)[2]


def _rougher_bands(model: Model, bands: ModelBands) -> list[ModelBands]:
    """Return other versions of the bands, which differ from them by about as much as pw.x's may.

    In most of them the outermost hoppings are faded out. A finite grid of k-points leaves those most in doubt, and they
    weigh most in a curvature. The last is H(R) for the interpolator, and the interpolator for H(R).
    """
    if model.provenance.origin is Origin.HOPPINGS:  # those are exact
        return []
    versions = faded_bands(bands, model.zone)
    if bands is model.interpolator:
        return [*versions, model.plain] if model.has_interpolator else versions
    # The interpolator is nearly the truth for H(R), so it counts as much as all the fades.
    return versions + [model.interpolator] * len(versions)


def _assess(model: Model, masses: Sequence[EffectiveMass], missing: Sequence[str]) -> Assessment:
    """Return what limits the model, with a clause for each edge whose masses are missing or doubtful."""
    clauses = []
    for name in SIGNS:
        own = [mass for mass in masses if mass.edge == name]
        worst = max((float((mass.uncertainties / np.abs(mass.masses)).max()) for mass in own), default=0.0)
        if any(mass.masses.min() < 0 for mass in own):
            clauses.append(f"the {name} band has a saddle at the edge that was found")
        elif worst > DOUBTFUL:
            size = f"up to {worst:.0%}" if worst < 1 else "more than their own size"
            clauses.append(f"the {name} masses are uncertain by {size}")
    assessment = assess(model)
    is_small_model = bool(model.settings.orbitals)
    lacks_bands = assessment.is_limited_by("nbnd") or (bool(missing) and not is_small_model and not assessment.limits)
    if lacks_bands:
        clauses += [f"the model does not hold at the {name} band's edge" for name in missing]
        return assess(model, too_few_bands=", and ".join(clauses))
    return assess(model, too_few_points=", and ".join(clauses))
