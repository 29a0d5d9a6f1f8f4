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
    filled_groups,
    find_boundaries,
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

    # Choose the bands of each spin channel, from their energies [spin, k, band] on a grid.
    grid = _search_grid(model, axes, len(source.orbitals))
    distinct, equivalent = model.zone.irreducible_points(grid, model.spin)
    energies = source.eigenvalues(grid.points[distinct])[:, equivalent]
    if bands is None:
        chosen_bands = filled_groups(source, energies)
    else:
        chosen_bands = [given_group(bands, len(source.orbitals))] * len(channels)
    gap_is_known = _check_range(model, source, chosen_bands, energies)

    # Find the minima of the direct gaps above and below those bands, and whether they have time reversal.
    rotations = model.zone.k_rotations(model.spin)
    groups = []
    for spin, (channel, group) in enumerate(zip(channels, chosen_bands, strict=True)):
        on_grid = energies[spin].reshape(*grid.shape, -1)
        minima = [
            replace(minimum, spin=spin)
            for band in find_boundaries(group, channel.size)
            for minimum in gap_minima(channel, band, on_grid, equivalent.reshape(grid.shape), rotations)
        ]
        if bands is None and len(axes) > 1:
            group = without_atomic_levels(channel, group, energies[spin], _test_points(axes))
        if len(group):
            groups.append(Group(spin, channel, group, minima, *_time_reversal(model, channel, axes, minima)))

    # Only if no gap is too small to trust are the Wilson loops and the invariants computed.
    error = band_error(model, source)
    numerical_floor = LEAST_GAP_OF_PW if model.provenance.origin is Origin.PW else LEAST_GAP
    used_bands = {group.spin: group.bands for group in groups}
    result = Topology(
        axes,
        bands=tuple(range(used_bands.get(s, group).start + 1, group.stop + 1) for s, group in enumerate(chosen_bands)),
        atomic_levels=tuple(used_bands.get(s, group).start - group.start for s, group in enumerate(chosen_bands)),
        time_reversal=_is_time_reversal_symmetric(channels, groups, axes),
        direct_gap=min((minimum for group in groups for minimum in group.minima), key=lambda one: one.gap),
        gap_is_known=gap_is_known,
        indirect_gap=_indirect_gap(chosen_bands, energies),
        error=error,
        least_gap=max(ERRORS * (error or 0.0), numerical_floor),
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
    # The fewest points along an axis of a chain, a layer and a crystal. A large model gets fewer, to save time.
    fewest_points = {1: 96, 2: 18, 3: 12}[len(axes)] if size <= 100 else 6
    pw_shape = model.grid.shape if model.grid else (1, 1, 1)
    # 6 ⌈n/4⌉ is the first multiple of 6 that reaches 1.5 n.
    return Grid(tuple(max(6 * ceil(pw_shape[axis] / 4), fewest_points) if axis in axes else 1 for axis in range(3)))


def _test_points(axes: Sequence[int]) -> Real:
    """Return [k, 3] the crystal points with k = -k and some general ones, with k = 0 along other axes than `axes`."""
    return np.vstack([indices.invariant_points(axes), general_points(axes)])


def _check_range(model: Model, source: ModelBands, chosen: Sequence[range], energies: Real) -> bool:
    """Return whether the gap above the `chosen` bands is known, which needs the model to be valid up to the next band.

    `chosen` has a range of bands for each spin channel, and `energies` [spin, k, band] (eV) cover the zone. If the gap
    is not known the model is refused, with one exception, for which False is returned: filled bands without spinors,
    whose invariants are 0 whatever the size of the gap. A choice of all the model's bands, or of none, is refused too.
    """
    size = energies.shape[2]
    if all(len(group) in (0, size) for group in chosen):
        cause = "the group holds all of its bands or none, and those are trivial whatever the material"
        raise InputError("model", cause, f"Use a model with both filled and empty bands. Or n{NAME_THE_BANDS[1:]}")
    trusted = source.accuracy.trusted + 0.01  # eV: the model reproduces pw.x's bands up to here
    is_known = True
    for levels, group in zip(energies, chosen, strict=True):
        if not 0 < len(group) < size:
            continue
        top = float(levels[:, group.stop - 1].max())
        next_bottom = float(levels[:, min(group.stop, size - 1)].min())
        if next_bottom <= trusted and top <= trusted:
            continue
        cause = f"the model holds only up to {trusted:.2f} eV, so the gap above band {group.stop} is not known"
        if top > trusted and top > source.edges.fermi_energy + 0.05:  # empty bands were chosen, beyond the model
            raise assess(model, "model", top=max(top, next_bottom)).refusal("bands", cause)
        if model.spin.spinors:
            raise assess(model, "model", too_few_bands="an invariant needs the empty bands").refusal("model", cause)
        is_known = False
    return is_known


def _indirect_gap(chosen: Sequence[range], energies: Real) -> float:
    """Return the indirect gap in eV above the `chosen` bands of each spin, given the energies [spin, k, band].

    It runs from their highest energy to the lowest of any band above them, and is negative if the two overlap.
    """
    pairs = list(zip(energies, chosen, strict=True))
    top = max(levels[:, : group.stop].max(initial=-np.inf) for levels, group in pairs)
    return float(min(levels[:, group.stop :].min(initial=np.inf) for levels, group in pairs) - top)


def _time_reversal(
    model: Model, channel: Channel, axes: Sequence[int], minima: Sequence[DirectGap]
) -> tuple[TimeReversal, Integer | None]:
    """Return the kind of time reversal that the Hamiltonian of one spin channel has, and how it pairs the orbitals.

    The second value is [orbital] the index of the same orbital with opposite spin, or None if that is unknown. `axes`
    are the periodic ones. The `minima` of the direct gap limit how far H may break the symmetry and still count.
    """
    gap = min((minimum.gap for minimum in minima), default=np.inf)
    from_wannier90 = model.provenance.origin is Origin.WANNIER90
    tolerance = LEAST_GAP
    # A magnetic run may have lost its moment but for the noise of its convergence, and Wannier90 keeps no symmetry.
    # A model whose H was changed, as by a Zeeman field, has no known symmetry and is taken as it is.
    is_wannier90_magnet = from_wannier90 and model.spin.spinors and model.magnetic
    if model.symmetry is not None or (from_wannier90 and not is_wannier90_magnet):
        tolerance = max(min(SYMMETRY_NOISE, gap / 10), LEAST_GAP)
    kind, partners = find_time_reversal(channel, general_points(axes), model.spin.spinors, tolerance)
    # Wannier90 mixes the spins of its functions. Its reader has tests for time reversal that do not depend on them.
    if kind is TimeReversal.BROKEN and from_wannier90 and model.spin.spinors and model.magnetic is False:
        kind = TimeReversal.INFERRED
    return kind, partners


def _is_time_reversal_symmetric(channels: Sequence[Channel], groups: Sequence[Group], axes: Sequence[int]) -> bool:
    """Return whether the whole model has time reversal. With collinear spin, that means H↑(k) = H↓(-k)*.

    For each spin, `channels` has the Hamiltonian and `groups` the chosen bands. `axes` are the periodic ones.
    """
    if len(channels) == 1:
        return groups[0].time_reversal is not TimeReversal.BROKEN
    k = general_points(axes)
    same_bands = len(groups) == 2 and groups[0].bands == groups[1].bands
    difference = channels[0].matrices(k) - channels[1].matrices(-k).conj()
    return same_bands and bool(np.abs(difference).max() < LEAST_GAP_OF_PW)


def _with_gaps(result: Topology, minima: list[DirectGap]) -> Topology:
    """Return `result` with its smallest direct gap and its band touchings updated by further `minima` of the gap.

    A touching is a minimum under `result.least_gap`, the smallest gap at which an invariant can be trusted.
    """
    minima = distinct_minima([*minima, result.direct_gap, *result.touchings])
    touchings = tuple(minimum for minimum in minima if minimum.gap < result.least_gap)
    return replace(result, direct_gap=minima[0], touchings=touchings)


def _with_numbers(
    result: Topology, model: Model, source: ModelBands, groups: list[Group], progress: Callable[[float], None] | None
) -> Topology:
    """Return `result` with its hybrid Wannier centres, the invariants that they give, and the parities as a check.

    `groups` has the chosen bands of each spin channel. If the Wilson loops come upon a point where those touch another
    band, the result has that point and no invariant. Invariants that contradict each other raise an InputError.
    """
    flows_or_none, minima = follow_groups(model, groups, result.axes, result.direct_gap.gap, progress)
    result = _with_gaps(result, minima)
    if result.touchings:
        return result
    flows = tuple(flow for flow in flows_or_none if flow is not None)
    every_plane_resolved = len(flows) == len(flows_or_none)
    with_invariants = (
        indices.with_indices(replace(result, flows=flows), model, groups) if every_plane_resolved else None
    )
    if with_invariants is not None:
        parities, no_contradiction = indices.check_parities(with_invariants, source, groups)
        if no_contradiction:
            return replace(with_invariants, parities=parities)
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
    """Return the sentences that a reader needs to interpret the invariants.

    `filled` says that they are those of the filled bands, and not of bands that the user named.
    """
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
