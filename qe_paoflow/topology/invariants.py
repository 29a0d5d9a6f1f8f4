"""The topological numbers of a model: choose the bands, make sure of their gap, and follow their centres."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.crystal.run import Grid
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.provenance import Origin
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.arguments import require_type
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.batches import mapped, work
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.topology import indices
from qe_paoflow.topology.band_groups import NAME_THE_BANDS, filled_groups, given_group, without_atomic_levels
from qe_paoflow.topology.channel import GENERAL_K, Channel, periodic_axes, spin_channels
from qe_paoflow.topology.direct_gap import DirectGap, descend, distinct_minima, gap_minima
from qe_paoflow.topology.result import Parities, Topology
from qe_paoflow.topology.symmetries import (
    TimeReversal,
    count_odd_states,
    find_inversion,
    find_time_reversal,
    kramers_splitting,
)
from qe_paoflow.topology.wilson import FIRST_STEPS, Flow, chain_centres, follow_centres

ERRORS = 3  # a gap must be this many times the model's error
LEAST_GAP = 1e-4  # eV: a smaller gap is lost in the six decimals of an _hr.dat
LEAST_GAP_OF_PW = 1e-3  # eV: pw.x's own convergence leaves splittings of nearly this size
DOUBTFUL_GAP = 0.03  # eV: a smaller gap gets a warning if the model's error is unknown
SYMMETRY_NOISE = 5e-3  # eV by which the model of a run may break time reversal and still be said to have it
INVERSION_NOISE = 0.05  # eV: the same for inversion, which only serves as a check
NARROW = 0.3  # a minimum under this share of the gap on the first mesh is put on that mesh


@dataclass(frozen=True, eq=False)
class _Group:
    """The chosen bands of one spin channel, with their gaps and their symmetry."""

    spin: int
    channel: Channel
    bands: range  # counted from 0
    minima: list[DirectGap]  # of the gaps to the bands above and below
    time_reversal: TimeReversal
    partners: Integer | None  # [orbital], that of opposite spin

    @property
    def has_pairs(self) -> bool:
        """Return whether the states form Kramers pairs, so that they have a Z2."""
        return self.time_reversal in (TimeReversal.KRAMERS, TimeReversal.INFERRED)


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
    _require_known_gaps(model, source, chosen, energies)

    groups = []
    for spin, (channel, group) in enumerate(zip(channels, chosen, strict=True)):
        on_grid = energies[spin].reshape(*grid.shape, -1)
        minima = [
            replace(minimum, spin=spin)
            for band in _boundaries(group, channel)
            for minimum in gap_minima(channel, band, on_grid, equivalent.reshape(grid.shape))
        ]
        if bands is None and len(axes) > 1:
            group = without_atomic_levels(channel, group, energies[spin], _test_points(axes))
        if len(group):
            groups.append(_Group(spin, channel, group, minima, *_time_reversal(model, channel, group, axes, minima)))

    error = _model_error(model, source)
    floor = LEAST_GAP_OF_PW if model.provenance.origin is Origin.PW else LEAST_GAP
    used = {group.spin: group.bands for group in groups}
    result = Topology(
        axes,
        bands=tuple(range(used.get(s, group).start + 1, group.stop + 1) for s, group in enumerate(chosen)),
        atomic_levels=tuple(used.get(s, group).start - group.start for s, group in enumerate(chosen)),
        time_reversal=_is_time_reversal_symmetric(channels, groups, axes),
        direct_gap=min((minimum for group in groups for minimum in group.minima), key=lambda one: one.gap),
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

    It is at least twice as dense as pw.x's, and holds the points at 1/2 and 1/3, where bands most often touch.
    """
    least = {1: 96, 2: 24, 3: 12}[len(axes)] if size <= 100 else 6
    own = model.grid.shape if model.grid else (1, 1, 1)
    return Grid(tuple(max(6 * ceil(own[axis] / 3), least) if axis in axes else 1 for axis in range(3)))


def _test_points(axes: Sequence[int]) -> Real:
    """Return [k, 3] the crystal points with k = -k and some general ones, with k = 0 along other axes than `axes`."""
    return np.vstack([indices.invariant_points(axes), _general_points(axes)])


def _general_points(axes: Sequence[int]) -> Real:
    """Return [k, 3] crystal points on no symmetry element, with k = 0 along other axes than `axes`."""
    return GENERAL_K * np.isin(range(3), axes)


def _boundaries(group: range, channel: Channel) -> list[int]:
    """Return the bands, counted from 1, that lie just under the gaps which part a group from the other bands."""
    return [band for band in (group.start, group.stop) if len(group) and 0 < band < channel.size]


def _require_known_gaps(model: Model, source: ModelBands, chosen: Sequence[range], energies: Real) -> None:
    """Refuse groups that have no band beside them, or whose gap the model does not know from pw.x."""
    size = energies.shape[2]
    if all(len(group) in (0, size) for group in chosen):
        cause = "the group holds all of its bands or none, and those are trivial whatever the material"
        raise InputError("model", cause, f"Use a model with both filled and empty bands. Or n{NAME_THE_BANDS[1:]}")
    trusted = source.accuracy.trusted + 0.01
    for levels, group in zip(energies, chosen, strict=True):
        if not 0 < len(group) < size:
            continue
        top = float(levels[:, group.stop - 1].max())
        next_bottom = float(levels[:, min(group.stop, size - 1)].min())
        if next_bottom <= trusted and top <= trusted:
            continue
        cause = f"the model holds only up to {trusted:.2f} eV, so the gap above band {group.stop} is not known"
        if top > trusted and top > source.edges.fermi_energy + 0.01:
            raise assess(model, "model", top=max(top, next_bottom)).refusal("bands", cause)
        if model.spin.spinors:  # without them the numbers are 0 whatever the gap, and a warning follows
            raise assess(model, "model", too_few_bands="an invariant needs the empty bands").refusal("model", cause)


def _model_error(model: Model, source: ModelBands) -> float | None:
    """Return the error of the bands in eV, or None if it is unknown."""
    accuracy = source.accuracy
    between_points = accuracy.estimate if accuracy.measured is None else accuracy.measured
    if between_points is None:
        return None
    # A small model deviates most at the ends of its range, far from the gap.
    on_points = max(accuracy.misfit, accuracy.cut) if model.settings.orbitals else accuracy.deviation
    return max(between_points, on_points)


def _indirect_gap(chosen: Sequence[range], energies: Real) -> float:
    """Return the distance in eV from the top of the groups to the next band, given energies [spin, k, band]."""
    pairs = list(zip(energies, chosen, strict=True))
    top = max(levels[:, : group.stop].max(initial=-np.inf) for levels, group in pairs)
    return float(min(levels[:, group.stop :].min(initial=np.inf) for levels, group in pairs) - top)


def _time_reversal(
    model: Model, channel: Channel, bands: range, axes: Sequence[int], minima: Sequence[DirectGap]
) -> tuple[TimeReversal, Integer | None]:
    """Return what time reversal does in a channel, and each orbital's partner of opposite spin if that is known."""
    gap = min((minimum.gap for minimum in minima), default=np.inf)
    foreign = model.provenance.origin is Origin.WANNIER90
    tolerance = LEAST_GAP
    # A magnetic run may have lost its moment but for the noise of its convergence, and Wannier90 keeps no symmetry.
    # A model whose H was changed, as by a Zeeman field, has no known symmetry and is taken as it is.
    if foreign or model.symmetry is not None:
        tolerance = max(min(SYMMETRY_NOISE, gap / 10), LEAST_GAP)
    general = _general_points(axes)
    kind, partners = find_time_reversal(channel, general, model.spin.spinors, tolerance)
    # Wannier90 mixes the spins of its functions, so that only the bands can tell.
    may_be_hidden = kind is TimeReversal.BROKEN and foreign and model.spin.channels == 1
    if may_be_hidden and kramers_splitting(channel, bands, indices.invariant_points(axes), general) < tolerance:
        kind = TimeReversal.INFERRED
    return kind, partners


def _is_time_reversal_symmetric(channels: Sequence[Channel], groups: Sequence[_Group], axes: Sequence[int]) -> bool:
    """Return whether the whole model has time reversal, which takes one collinear channel to the other."""
    if len(channels) == 1:
        return groups[0].time_reversal is not TimeReversal.BROKEN
    k = _general_points(axes)
    same_bands = len(groups) == 2 and groups[0].bands == groups[1].bands
    return same_bands and bool(
        np.abs(channels[0].matrices(k) - channels[1].matrices(-k).conj()).max() < LEAST_GAP_OF_PW
    )


def _with_gaps(result: Topology, minima: list[DirectGap]) -> Topology:
    """Return the result with further minima of the direct gap taken into account."""
    minima = distinct_minima([*minima, result.direct_gap, *result.touchings])
    touchings = tuple(minimum for minimum in minima if minimum.gap < result.least_gap)
    return replace(result, direct_gap=minima[0], touchings=touchings)


def _narrow_minima(model: Model, group: _Group) -> Real:
    """Return [k, 3] the minima of the gap, with their images, that are too narrow for the first mesh to notice."""
    narrow = []
    for minimum in group.minima:
        nearest = np.rint(np.array([minimum.k]) * FIRST_STEPS) / FIRST_STEPS
        lower, upper = group.channel.energies(nearest)[0, minimum.band - 1 : minimum.band + 1]
        if minimum.gap < NARROW * (upper - lower):
            narrow.append(minimum.k)
    images = np.reshape(narrow, (-1, 3)) @ model.zone.k_rotations(model.spin)
    return np.vstack([*images, *-images])


def _follow_plane(
    model: Model, group: _Group, axes: tuple[int, int, int], plane: float, periodic: Sequence[int], known_gap: float
) -> tuple[Flow | None, list[DirectGap]]:
    """Return the flow on one plane, and any minimum under `known_gap` (eV) that its mesh has come upon."""
    seeds = _narrow_minima(model, group)
    off_plane = seeds[:, axes[2]] - plane
    seeds = seeds[np.abs(off_plane - off_plane.round()) < 1 / FIRST_STEPS]
    half = group.time_reversal is not TimeReversal.BROKEN
    flow, k, energies = follow_centres(group.channel, group.bands, axes, plane, half, seeds)
    minima = []
    for band in _boundaries(group.bands, group.channel):
        gaps = energies[:, band] - energies[:, band - 1]
        if flow is None or gaps.min() < 0.98 * known_gap:
            steps = np.isin(range(3), periodic) / (4 * FIRST_STEPS)
            minima.append(replace(descend(group.channel, band, k[gaps.argmin()], steps), spin=group.spin))
    return flow and replace(flow, spin=group.spin), minima


def _follow_chain(model: Model, group: _Group, axis: int) -> Flow | None:
    """Return the Wannier centres of a chain as a flow of one line."""
    centres = chain_centres(group.channel, group.bands, axis, _narrow_minima(model, group))
    axes = ((axis + 2) % 3, axis, (axis + 1) % 3)
    return None if centres is None else Flow(axes, 0.0, np.zeros(1), centres[None], group.spin)


def _with_numbers(
    result: Topology, model: Model, source: ModelBands, groups: list[_Group], progress: Callable[[float], None] | None
) -> Topology:
    """Return the result with its flows, its numbers and its parities, or with the touchings that the flows reveal."""
    axes = result.axes
    if len(axes) == 1:
        found = [_follow_chain(model, group, axes[0]) for group in groups]
    else:
        tasks = [(group, *plane) for group in groups for plane in indices.invariant_planes(axes)]
        cost = work(300 * len(tasks), groups[0].channel.size)
        gap = result.direct_gap.gap
        followed = mapped(lambda task: _follow_plane(model, *task, axes, gap), tasks, cost, progress)
        found = [flow for flow, _ in followed]
        result = _with_gaps(result, [minimum for _, minima in followed for minimum in minima])
    if result.touchings:
        return result
    flows = tuple(flow for flow in found if flow is not None)
    numbered = _with_indices(replace(result, flows=flows), model, groups) if len(flows) == len(found) else None
    if numbered is not None:
        parities, agree = _check_parities(numbered, source, groups)
        if agree:
            return replace(numbered, parities=parities)
    cause = "its planes or its parities contradict each other, so bands touch at a point that the search has missed"
    raise InputError("model", cause, "Treat it as a semimetal, and look for its nodes with WannierTools")


def _with_indices(result: Topology, model: Model, groups: list[_Group]) -> Topology | None:
    """Return the result with the numbers that its flows give, or None if the planes contradict each other."""
    by_spin = [[flow for flow in result.flows if flow.spin == spin] for spin in range(model.spin.channels)]
    if len(result.axes) == 1:
        # The sum is rounded, so that a phase just under 0 does not come out as 2π.
        sums = [round(sum(float(flow.centres.sum()) for flow in flows), 6) for flows in by_spin]
        return replace(result, zak_phases=tuple(2 * np.pi * (total % 1) for total in sums))

    # C is the winding of the centres if the plane's two axes and the third lattice vector are right-handed.
    handedness = int(np.sign(np.linalg.det(model.structure.cell)))
    windings = np.zeros((len(by_spin), len(indices.invariant_planes(result.axes))), int)
    for group in groups:
        if group.time_reversal is TimeReversal.BROKEN:
            windings[group.spin] = [handedness * flow.winding for flow in by_spin[group.spin]]
    parts = [indices.chern_indices(row) for row in windings.tolist()]
    cherns = tuple(part for part in parts if part is not None)
    z2 = None
    if result.time_reversal:
        if len(by_spin) == 1 and groups[0].has_pairs:
            z2 = indices.z2_indices([int(flow.switches_partners) for flow in by_spin[0]])
        else:  # the two spins do not mix, and Z2 is the Chern number of one of them, mod 2
            z2 = indices.z2_indices((windings[0] % 2).tolist())
    if len(cherns) < len(parts) or (result.time_reversal and z2 is None):
        return None
    total = tuple(np.sum(cherns, axis=0).tolist())
    return replace(result, z2=z2, chern=total, chern_by_spin=cherns if len(cherns) == 2 else None)


def _check_parities(result: Topology, source: ModelBands, groups: list[_Group]) -> tuple[Parities | None, bool]:
    """Return the parities if every channel has the same inversion, and whether they agree with each flow."""
    kpoints = indices.invariant_points(result.axes)
    own = np.array([(-1.0) ** orbital.l for orbital in source.orbitals])
    # If H is nearer than half its gap to a Hamiltonian with inversion, the two have the same numbers.
    tolerance = min(INVERSION_NOISE, result.direct_gap.gap / 2)
    total = np.zeros(len(kpoints), int)
    centres = []
    for group in groups:
        k = _general_points(result.axes)
        inversion = find_inversion(group.channel, source.structure.cell, k, own, group.partners, tolerance)
        if inversion is None:
            return None, True
        odd = count_odd_states(group.channel, group.bands, inversion, kpoints)
        if group.has_pairs and (odd % 2).any():  # this inversion does not commute with time reversal
            return None, True
        for flow in (flow for flow in result.flows if flow.spin == group.spin):
            if len(result.axes) == 1:
                agrees = indices.parity_of_chain(flow.centres[0], inversion.centre[result.axes[0]], odd)
            else:
                winding = flow.winding if group.time_reversal is TimeReversal.BROKEN else 0
                expected = int(flow.switches_partners) if group.has_pairs else winding % 2
                agrees = indices.parity_of_plane(flow, kpoints, odd, group.has_pairs) == expected
            if not agrees:
                return None, False
        total += odd
        centres.append(tuple((inversion.centre.round(6) + 0.0).tolist()))
    if len(set(centres)) > 1:
        return None, True
    return Parities(centres[0], tuple(map(tuple, kpoints.tolist())), tuple(total.tolist())), True


def _warn(result: Topology, model: Model, groups: Sequence[_Group]) -> None:
    """Issue the warnings: what limits the model, and why there is no number or a doubtful one."""
    assessment = assess(model, "model")
    assessment.warn()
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


def _remarks(result: Topology, model: Model, filled: bool) -> tuple[str, ...]:
    """Return what a reader must know to interpret the numbers."""
    if result.touchings:
        return ()
    remarks = []
    if filled and result.indirect_gap < 0:
        remarks.append(
            f"This is no insulator: the group overlaps the next band in energy, by {-result.indirect_gap:.2f} eV or "
            "more. The numbers are those of the group, and no conductance is quantised."
        )
    if len(result.axes) > 1 and model.provenance.origin is Origin.PW and not model.spin.spinors:
        remarks.append("The run has no spin-orbit coupling, without which the numbers of any gapped bands are 0.")
    if filled and model.settings.orbitals:
        remarks.append("Filled bands that this small model leaves out are taken to be trivial.")
    return tuple(remarks)
