"""The flows of a model's centres on all the planes that its invariants need."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.batches import mapped, work
from qe_paoflow.topology.band_groups import Group, boundaries
from qe_paoflow.topology.direct_gap import DirectGap, descend
from qe_paoflow.topology.indices import invariant_planes
from qe_paoflow.topology.symmetries import TimeReversal
from qe_paoflow.topology.wilson import FIRST_STEPS, Flow, chain_centres, follow_centres

NARROW = 0.3  # a minimum under this share of the gap on the first mesh is put on that mesh
NEXT_AXIS = np.roll(np.eye(3, dtype=int), 1, axis=0)  # the rotation that takes a1 to a2, a2 to a3 and a3 to a1


def follow_groups(
    model: Model, groups: Sequence[Group], axes: Sequence[int], gap: float, progress: Callable[[float], None] | None
) -> tuple[list[Flow | None], list[DirectGap]]:
    """Return each group's flow on each of the `invariant_planes`, and the minima under `gap` (eV) met on the way.

    `axes` are the periodic ones. A chain has one flow for each group. A flow is None if bands touch on its plane.
    """
    seeds = {group.spin: _narrow_minima(model, group) for group in groups}
    if len(axes) == 1:
        return [_follow_chain(group, axes[0], seeds[group.spin]) for group in groups], []
    shift = _threefold_shift(model) if len(axes) == 3 else None
    planes = invariant_planes(axes) if shift is None else invariant_planes(axes)[:2]
    tasks = [(group, *plane, seeds[group.spin]) for group in groups for plane in planes]
    cost = work(300 * len(tasks), groups[0].channel.size)
    followed = mapped(lambda task: _follow_plane(*task, axes, gap), tasks, cost, progress)
    flows = [flow for flow, _ in followed]
    if shift is not None:
        second = [_rotated(flow, shift) for flow in flows]
        flows += second + [_rotated(flow, shift) for flow in second]
    return flows, [minimum for _, minima in followed for minimum in minima]


def _threefold_shift(model: Model) -> Real | None:
    """Return the translation t of a symmetry x -> NEXT_AXIS x + t, as rhombohedral and cubic cells have, or None."""
    if model.symmetry is None:
        return None
    fits = (model.symmetry.rotations == NEXT_AXIS).all(axis=(1, 2)) & ~model.symmetry.antiunitary
    return model.symmetry.translations[fits.argmax()] if fits.any() else None


def _rotated(flow: Flow | None, shift: Real) -> Flow | None:
    """Return the flow on the next axis's plane, which is its image under x -> NEXT_AXIS x + shift."""
    if flow is None:
        return None
    moving, loop, fixed = ((axis + 1) % 3 for axis in flow.axes)
    return replace(flow, axes=(moving, loop, fixed), centres=flow.centres + shift[loop])


def _narrow_minima(model: Model, group: Group) -> Real:
    """Return [k, 3] the minima of the gap, with their images, that are too narrow for the first mesh to notice."""
    places = np.reshape([minimum.k for minimum in group.minima], (-1, 3))
    nearest = np.rint(places * FIRST_STEPS) / FIRST_STEPS
    off_mesh = np.flatnonzero(np.abs(places - nearest).max(axis=1, initial=0) > 1e-9)
    narrow = []
    for index, levels in zip(off_mesh, group.channel.energies(nearest[off_mesh]) if len(off_mesh) else (), strict=True):
        minimum = group.minima[index]
        if minimum.gap < NARROW * (levels[minimum.band] - levels[minimum.band - 1]):
            narrow.append(index)
    images = places[narrow] @ model.zone.k_rotations(model.spin)
    return np.vstack([*images, *-images])


def _follow_plane(
    group: Group, axes: tuple[int, int, int], plane: float, seeds: Real, periodic: Sequence[int], known_gap: float
) -> tuple[Flow | None, list[DirectGap]]:
    """Return the flow on one plane, and any minimum under `known_gap` (eV) that its mesh has come upon."""
    off_plane = seeds[:, axes[2]] - plane
    seeds = seeds[np.abs(off_plane - off_plane.round()) < 0.5 / FIRST_STEPS]
    half = group.time_reversal is not TimeReversal.BROKEN
    flow, k, energies = follow_centres(group.channel, group.bands, axes, plane, half, seeds)
    minima = []
    for band in boundaries(group.bands, group.channel.size):
        gaps = energies[:, band] - energies[:, band - 1]
        if flow is None or gaps.min() < 0.98 * known_gap:
            steps = np.isin(range(3), periodic) / (4 * FIRST_STEPS)
            minimum = descend(group.channel, band, k[gaps.argmin()], steps)
            assert minimum is not None
            minima.append(replace(minimum, spin=group.spin))
    return None if flow is None else replace(flow, spin=group.spin), minima


def _follow_chain(group: Group, axis: int, seeds: Real) -> Flow | None:
    """Return the Wannier centres of a chain as a flow of one line."""
    centres = chain_centres(group.channel, group.bands, axis, seeds)
    axes = ((axis + 2) % 3, axis, (axis + 1) % 3)
    return None if centres is None else Flow(axes, 0.0, np.zeros(1), centres[None], group.spin)
