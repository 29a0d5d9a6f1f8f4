"""The hybrid Wannier centres as functions of k (their flow), on all the planes that a model's invariants need."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.batches import estimate_work, map_in_parallel
from qe_paoflow.topology.band_groups import Group, find_boundaries
from qe_paoflow.topology.direct_gap import DirectGap, descend
from qe_paoflow.topology.indices import invariant_planes
from qe_paoflow.topology.symmetries import TimeReversal
from qe_paoflow.topology.wilson import FIRST_STEPS, Flow, chain_centres, follow_centres

NARROW = 0.3  # a minimum under this share of the gap on the first mesh is put on that mesh
NEXT_AXIS = np.roll(np.eye(3, dtype=int), 1, axis=0)  # the rotation that takes a1 to a2, a2 to a3 and a3 to a1


def follow_groups(
    model: Model, groups: Sequence[Group], axes: Sequence[int], gap: float, progress: Callable[[float], None] | None
) -> tuple[list[Flow | None], list[DirectGap]]:
    """Return the hybrid Wannier centres on each time-reversal-invariant plane, and any smaller gaps met on the way.

    `groups` has the chosen bands of each spin channel, `axes` are the periodic ones, and `gap` is the smallest direct
    gap found so far, in eV. The first list has a Flow (the centres against k) for each spin and plane, or None where
    bands touch. A chain has one for each spin. The second list has the new minima of the direct gap.
    """
    narrow_minima = {group.spin: _narrow_minima(model, group) for group in groups}
    if len(axes) == 1:
        return [_follow_chain(group, axes[0], narrow_minima[group.spin]) for group in groups], []
    # If a threefold rotation permutes the axes, the two planes of the first axis give those of the other two.
    shift = _threefold_shift(model) if len(axes) == 3 else None
    planes = invariant_planes(axes) if shift is None else invariant_planes(axes)[:2]
    tasks = [(group, *plane, narrow_minima[group.spin]) for group in groups for plane in planes]
    cost = estimate_work(300 * len(tasks), groups[0].channel.size)  # for about 300 diagonalisations on each plane
    followed = map_in_parallel(lambda task: _follow_plane(*task, axes, gap), tasks, cost, progress)
    flows = [flow for flow, _ in followed]
    if shift is not None:
        on_second_axis = [_rotated(flow, shift) for flow in flows]
        flows += on_second_axis + [_rotated(flow, shift) for flow in on_second_axis]
    return flows, [minimum for _, minima in followed for minimum in minima]


def _threefold_shift(model: Model) -> Real | None:
    """Return the translation [3] of the symmetry that takes a1 to a2, a2 to a3 and a3 to a1, or None if there is none.

    Rhombohedral and cubic cells have this threefold rotation. The translation is in crystal coordinates.
    """
    if model.symmetry is None:
        return None
    fits = (model.symmetry.rotations == NEXT_AXIS).all(axis=(1, 2)) & ~model.symmetry.antiunitary
    return model.symmetry.translations[fits.argmax()] if fits.any() else None


def _rotated(flow: Flow | None, shift: Real) -> Flow | None:
    """Return the hybrid Wannier centres of a plane of the zone after the threefold rotation a1 -> a2 -> a3 -> a1.

    The rotation comes with the translation `shift` [3], which moves the centres. None, where bands touch, stays None.
    """
    if flow is None:
        return None
    moving, loop, fixed = ((axis + 1) % 3 for axis in flow.axes)
    return replace(flow, axes=(moving, loop, fixed), centres=flow.centres + shift[loop])


def _narrow_minima(model: Model, group: Group) -> Real:
    """Return the crystal points [k, 3] where the gap beside a `group` of bands has a dip that a coarse mesh would miss.

    Such a minimum is much smaller than the gap at the nearest point of the Wilson loops' first mesh, which has
    FIRST_STEPS points along each axis. The points that symmetry and k -> -k relate to it are returned too.
    """
    minima_k = np.reshape([minimum.k for minimum in group.minima], (-1, 3))
    nearest_on_mesh = np.rint(minima_k * FIRST_STEPS) / FIRST_STEPS
    off_mesh = np.flatnonzero(np.abs(minima_k - nearest_on_mesh).max(axis=1, initial=0) > 1e-9)
    narrow = []
    for index, mesh_energies in zip(
        off_mesh, group.channel.energies(nearest_on_mesh[off_mesh]) if len(off_mesh) else (), strict=True
    ):
        minimum = group.minima[index]
        if minimum.gap < NARROW * (mesh_energies[minimum.band] - mesh_energies[minimum.band - 1]):
            narrow.append(index)
    images = minima_k[narrow] @ model.zone.k_rotations(model.spin)
    return np.vstack([*images, *-images])


def _follow_plane(
    group: Group, axes: tuple[int, int, int], plane: float, seeds: Real, periodic: Sequence[int], known_gap: float
) -> tuple[Flow | None, list[DirectGap]]:
    """Return the hybrid Wannier centres of a `group` of bands on one plane, and any smaller gaps found there.

    The plane is k[axes[2]] = `plane`. The Wilson loops run along axes[1], and step along axes[0]. `seeds` [n, 3] are
    crystal points that the mesh must include if they lie near the plane. `periodic` are the model's periodic axes, and
    `known_gap` is the smallest direct gap so far, in eV. The centres are None if bands touch on the plane.
    """
    off_plane = seeds[:, axes[2]] - plane
    seeds = seeds[np.abs(off_plane - off_plane.round()) < 0.5 / FIRST_STEPS]
    half = group.time_reversal is not TimeReversal.BROKEN  # time reversal gives the other half of the plane
    flow, k, energies = follow_centres(group.channel, group.bands, axes, plane, half, seeds)
    minima = []
    for band in find_boundaries(group.bands, group.channel.size):
        gaps = energies[:, band] - energies[:, band - 1]
        if flow is None or gaps.min() < 0.98 * known_gap:  # clearly smaller, and not the known minimum again
            steps = np.isin(range(3), periodic) / (4 * FIRST_STEPS)
            minimum = descend(group.channel, band, k[gaps.argmin()], steps)
            assert minimum is not None
            minima.append(replace(minimum, spin=group.spin))
    return None if flow is None else replace(flow, spin=group.spin), minima


def _follow_chain(group: Group, axis: int, seeds: Real) -> Flow | None:
    """Return the Wannier centres of a `group` of bands in a chain along `axis`, or None if they touch another band.

    A chain has one Wilson loop, so its Flow has one row. The loop includes the crystal points `seeds` [n, 3].
    """
    centres = chain_centres(group.channel, group.bands, axis, seeds)
    axes = ((axis + 2) % 3, axis, (axis + 1) % 3)
    return None if centres is None else Flow(axes, 0.0, np.zeros(1), centres[None], group.spin)
