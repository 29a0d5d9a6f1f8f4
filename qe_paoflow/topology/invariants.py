"""The topological numbers of a model: choose the bands, make sure of their gap, and follow their centres."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.crystal.run import Grid
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.provenance import Origin
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.arguments import require_type
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.topology import indices
from qe_paoflow.topology.band_groups import (
    NAME_THE_BANDS,
    Group,
    boundaries,
    filled_groups,
    given_group,
    without_atomic_levels,
)
from qe_paoflow.topology.channel import Channel, band_error, general_points, periodic_axes, spin_channels
from qe_paoflow.topology.direct_gap import DirectGap, distinct_minima, gap_minima
from qe_paoflow.topology.planes import follow_groups
from qe_paoflow.topology.result import Topology
from qe_paoflow.topology.symmetries import (
    TimeReversal,
    find_time_reversal,
    kramers_splitting,
)

ERRORS = 3  # a gap must be this many times the model's error
LEAST_GAP = 1e-4  # eV: a smaller gap is lost in the six decimals of an _hr.dat
LEAST_GAP_OF_PW = 1e-3  # eV: pw.x's own convergence leaves splittings of nearly this size
DOUBTFUL_GAP = 0.03  # eV: a smaller gap gets a warning if the model's error is unknown
SYMMETRY_NOISE = 5e-3  # eV by which the model of a run may break time reversal and still be said to have it


def compute_topology(
    model: Model,
    bands: Sequence[int] | None = None,
    *,
    plain: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Topology:
    """Return the topological numbers that apply to a model: Z2 indices, Chern numbers or the Zak phase.

    The bands need a direct gap at every k, of at least three times the model's error. If they lack it, there is a
    warning, and the result has the places where they touch and no number.

    Parameters
    ----------
    model : Model
    bands : pair of ints, optional
        The first and the last band of a group, counted from 1 among the model's. By default the filled bands.
    plain : bool
        Use the model's H(R), and not its more accurate interpolator.
    progress : callable, optional
        Is told the share of the work that is done.

    Returns
    -------
    Topology
    """
    require_type("model", model, Model)
    source = model.bands(plain)
    axes = periodic_axes(model)
    channels = spin_channels(source)

    grid = _search_grid(model, axes, len(source.orbitals))
    distinct, equivalent = model.zone.irreducible_points(grid, model.spin)
    energies = source.eigenvalues(grid.points[distinct])[:, equivalent]
    if bands is None:
        chosen = filled_groups(source, energies)
    else:
        chosen = [given_group(bands, len(source.orbitals))] * len(channels)
    gap_is_known = _check_range(model, source, chosen, energies)

    rotations = model.zone.k_rotations(model.spin)
    groups = []
    for spin, (channel, group) in enumerate(zip(channels, chosen, strict=True)):
        on_grid = energies[spin].reshape(*grid.shape, -1)
        minima = [
            replace(minimum, spin=spin)
            for band in boundaries(group, channel.size)
            for minimum in gap_minima(channel, band, on_grid, equivalent.reshape(grid.shape), rotations)
        ]
        if bands is None and len(axes) > 1:
            group = without_atomic_levels(channel, group, energies[spin], _test_points(axes))
        if len(group):
            groups.append(Group(spin, channel, group, minima, *_time_reversal(model, channel, axes, minima)))

    error = band_error(model, source)
    floor = LEAST_GAP_OF_PW if model.provenance.origin is Origin.PW else LEAST_GAP
    used = {group.spin: group.bands for group in groups}
    result = Topology(
        axes,
        bands=tuple(range(used.get(s, group).start + 1, group.stop + 1) for s, group in enumerate(chosen)),
        atomic_levels=tuple(used.get(s, group).start - group.start for s, group in enumerate(chosen)),
        time_reversal=_is_time_reversal_symmetric(channels, groups, axes),
        direct_gap=min((minimum for group in groups for minimum in group.minima), key=lambda one: one.gap),
        gap_is_known=gap_is_known,
        indirect_gap=_indirect_gap(chosen, energies),
        error=error,
        least_gap=max(ERRORS * (error or 0.0), floor),
    )
    result = _with_gaps(result, [minimum for group in groups for minimum in group.minima])
    if not result.touchings:
        result = _with_numbers(result, model, source, groups, progress)
    _warn(result, model, groups)
    return replace(result, remarks=_remarks(result, model, filled=bands is None))


def _search_grid(model: Model, axes: Sequence[int], size: int) -> Grid:
    """Return the grid from which the search for the smallest gap starts, for a model of `size` orbitals.

    It is at least 1.5 times as dense as pw.x's, and holds the points at 1/2 and 1/3, where bands most often touch.
    """
    least = {1: 96, 2: 18, 3: 12}[len(axes)] if size <= 100 else 6
    own = model.grid.shape if model.grid else (1, 1, 1)
    return Grid(tuple(max(6 * ceil(own[axis] / 4), least) if axis in axes else 1 for axis in range(3)))


def _test_points(axes: Sequence[int]) -> Real:
    """Return [k, 3] the crystal points with k = -k and some general ones, with k = 0 along other axes than `axes`."""
    return np.vstack([indices.invariant_points(axes), general_points(axes)])


def _check_range(model: Model, source: ModelBands, chosen: Sequence[range], energies: Real) -> bool:
    """Return whether the model holds up to the bands above the groups, given its energies [spin, k, band].

    If it does not, it is refused, unless the groups are filled and have no spinors: their numbers are then 0 whatever
    the size of the gap. Groups with no band beside them are refused too.
    """
    size = energies.shape[2]
    if all(len(group) in (0, size) for group in chosen):
        cause = "the group holds all of its bands or none, and those are trivial whatever the material"
        raise InputError("model", cause, f"Use a model with both filled and empty bands. Or n{NAME_THE_BANDS[1:]}")
    trusted = source.accuracy.trusted + 0.01
    is_known = True
    for levels, group in zip(energies, chosen, strict=True):
        if not 0 < len(group) < size:
            continue
        top = float(levels[:, group.stop - 1].max())
        next_bottom = float(levels[:, min(group.stop, size - 1)].min())
        if next_bottom <= trusted and top <= trusted:
            continue
        cause = f"the model holds only up to {trusted:.2f} eV, so the gap above band {group.stop} is not known"
        if top > trusted and top > source.edges.fermi_energy + 0.05:
            raise assess(model, "model", top=max(top, next_bottom)).refusal("bands", cause)
        if model.spin.spinors:
            raise assess(model, "model", too_few_bands="an invariant needs the empty bands").refusal("model", cause)
        is_known = False
    return is_known


def _indirect_gap(chosen: Sequence[range], energies: Real) -> float:
    """Return the distance in eV from the top of the groups to the next band, given energies [spin, k, band]."""
    pairs = list(zip(energies, chosen, strict=True))
    top = max(levels[:, : group.stop].max(initial=-np.inf) for levels, group in pairs)
    return float(min(levels[:, group.stop :].min(initial=np.inf) for levels, group in pairs) - top)


def _time_reversal(
    model: Model, channel: Channel, axes: Sequence[int], minima: Sequence[DirectGap]
) -> tuple[TimeReversal, Integer | None]:
    """Return what time reversal does in a channel, and each orbital's partner of opposite spin if that is known."""
    gap = min((minimum.gap for minimum in minima), default=np.inf)
    foreign = model.provenance.origin is Origin.WANNIER90
    tolerance = LEAST_GAP
    # A magnetic run may have lost its moment but for the noise of its convergence, and Wannier90 keeps no symmetry.
    # A model whose H was changed, as by a Zeeman field, has no known symmetry and is taken as it is.
    is_foreign_magnet = foreign and model.spin.spinors and model.magnetic
    if model.symmetry is not None or (foreign and not is_foreign_magnet):
        tolerance = max(min(SYMMETRY_NOISE, gap / 10), LEAST_GAP)
    kind, partners = find_time_reversal(channel, general_points(axes), model.spin.spinors, tolerance)
    # Wannier90 mixes the spins of its functions. Its reader has tests for time reversal that do not depend on them.
    if kind is TimeReversal.BROKEN and foreign and model.spin.spinors and model.magnetic is False:
        kind = TimeReversal.INFERRED
    return kind, partners


def _is_time_reversal_symmetric(channels: Sequence[Channel], groups: Sequence[Group], axes: Sequence[int]) -> bool:
    """Return whether the whole model has time reversal, which takes one collinear channel to the other."""
    if len(channels) == 1:
        return groups[0].time_reversal is not TimeReversal.BROKEN
    k = general_points(axes)
    same_bands = len(groups) == 2 and groups[0].bands == groups[1].bands
    difference = channels[0].matrices(k) - channels[1].matrices(-k).conj()
    return same_bands and bool(np.abs(difference).max() < LEAST_GAP_OF_PW)


def _with_gaps(result: Topology, minima: list[DirectGap]) -> Topology:
    """Return the result with further minima of the direct gap taken into account."""
    minima = distinct_minima([*minima, result.direct_gap, *result.touchings])
    touchings = tuple(minimum for minimum in minima if minimum.gap < result.least_gap)
    return replace(result, direct_gap=minima[0], touchings=touchings)


def _with_numbers(
    result: Topology, model: Model, source: ModelBands, groups: list[Group], progress: Callable[[float], None] | None
) -> Topology:
    """Return the result with its flows, its numbers and its parities, or with the touchings that the flows reveal."""
    found, minima = follow_groups(model, groups, result.axes, result.direct_gap.gap, progress)
    result = _with_gaps(result, minima)
    if result.touchings:
        return result
    flows = tuple(flow for flow in found if flow is not None)
    numbered = indices.with_indices(replace(result, flows=flows), model, groups) if len(flows) == len(found) else None
    if numbered is not None:
        parities, agree = indices.check_parities(numbered, source, groups)
        if agree:
            return replace(numbered, parities=parities)
    cause = "its planes or its parities contradict each other, so bands touch at a point that the search has missed"
    raise InputError("model", cause, "Treat it as a semimetal, and look for its nodes with WannierTools")


def _warn(result: Topology, model: Model, groups: Sequence[Group]) -> None:
    """Issue the warnings: what limits the model, and why there is no number or a doubtful one."""
    assess(model, "model").warn()
    smallest = result.direct_gap
    place = "k = ({:.4f}, {:.4f}, {:.4f})".format(*(np.round(smallest.k, 4) + 0.0))
    pair = f"bands {smallest.band} and {smallest.band + 1}"
    if result.touchings and smallest.gap < LEAST_GAP_OF_PW:
        cure = NAME_THE_BANDS
        if not model.spin.spinors:
            cure = f"Spin-orbit coupling may open a gap: set lspinorb in pw.x. Or n{NAME_THE_BANDS[1:]}"
        notify(f"The model is gapless: {pair} touch at {place}, so there is no invariant", cure)
    elif result.touchings:
        cause = f"The model may be gapless: {pair} come within {1e3 * smallest.gap:.1f} meV at {place}"
        cure = assess(model, "model", too_few_points="the gap is within the model's error").cure
        notify(f"{cause}, which is under {ERRORS} times its error of {1e3 * (result.error or 0):.1f} meV", cure)
    elif result.error is None and smallest.gap < DOUBTFUL_GAP:
        cause = f"The direct gap is only {1e3 * smallest.gap:.1f} meV at {place}, and the model's error is unknown"
        notify(cause, "Compare its bands there with those that it was fitted to, before you trust the numbers")
    if result.z2 is not None and groups[0].time_reversal is TimeReversal.INFERRED:
        cause = "Time reversal is inferred from the Kramers pairs of the bands, which an antiferromagnet may have too"
        notify(cause, "Trust Z2 only if the material is not magnetic")
    is_trivial_magnet = result.chern is not None and result.z2 is None and not any(result.chern)
    if is_trivial_magnet and model.provenance.origin is Origin.WANNIER90:
        splitting = kramers_splitting(groups[0].channel, groups[0].bands, indices.invariant_points(result.axes))
        if splitting < smallest.gap / 10:
            cause = f"There is no Z2 without time reversal, but the bands form pairs to {1e3 * splitting:.1f} meV"
            notify(cause, "If the material is not magnetic, set spinors = true in the .win file, or symmetrise H(R)")


def _remarks(result: Topology, model: Model, filled: bool) -> tuple[str, ...]:
    """Return what a reader must know to interpret the numbers."""
    if result.touchings:
        return ()
    remarks = []
    if filled and (result.indirect_gap < 0 or model.interpolator.edges.valence is None):
        remarks.append(
            "This is no insulator: the filled bands overlap the next one in energy. The numbers are those of these "
            "bands, and no conductance is quantised."
        )
    if len(result.axes) > 1 and model.provenance.origin is Origin.PW and not model.spin.spinors:
        remarks.append("The run has no spin-orbit coupling, without which the numbers of any gapped bands are 0.")
    if not result.gap_is_known:
        remarks.append("The model has none of the run's empty bands, so the gap is assumed, and was not checked.")
    if filled and model.settings.orbitals:
        remarks.append("Filled bands that this small model leaves out are taken to be trivial.")
    return tuple(remarks)
