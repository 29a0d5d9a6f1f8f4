"""Z2 indices, Chern numbers and Zak phases from the hybrid Wannier centres, and their check by parities."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.topology.band_groups import Group
from qe_paoflow.topology.channel import general_points
from qe_paoflow.topology.result import Parities, Topology
from qe_paoflow.topology.symmetries import TimeReversal, count_odd_states, find_inversion
from qe_paoflow.topology.wilson import Flow

INVERSION_NOISE = 0.05  # eV by which a model may break inversion, if its parities are still to serve as a check


def invariant_points(axes: Sequence[int]) -> Real:
    """Return [point, 3] the crystal points with k = -k of a zone that is periodic along `axes`."""
    return np.array(list(product(*[(0.0, 0.5) if axis in axes else (0.0,) for axis in range(3)])))


def invariant_planes(axes: Sequence[int]) -> list[tuple[tuple[int, int, int], float]]:
    """Return the planes of the zone that time reversal takes to themselves, for a model periodic along `axes`.

    Each is ((i, j, l), value): k_i and k_j lie in the plane, and k_l is fixed at the value. The three axes count from 0
    and are in cyclic order. A crystal has six planes: k_l = 0 and 1/2 for each axis in turn. A layer has one.
    """
    fixed = [(axis, value) for axis in range(3) for value in (0.0, 0.5)]
    if len(axes) == 2:
        fixed = [(axis, 0.0) for axis in range(3) if axis not in axes]
    return [(((axis + 1) % 3, (axis + 2) % 3, axis), value) for axis, value in fixed]


def z2_indices(planes: Sequence[int]) -> tuple[int, ...] | None:
    """Return (Z2,) of a layer or (ν₀, ν₁, ν₂, ν₃) of a crystal, given the Z2 (0 or 1) of each plane of the zone.

    A layer has one plane. A crystal has six, in the order k₁ = 0, k₁ = 1/2, k₂ = 0, and so on. The result is None if
    the three axes give different ν₀. See Fu, Kane and Mele, Phys. Rev. Lett. 98, 106803 (2007).
    """
    if len(planes) == 1:
        return (planes[0],)
    at_zero, at_half = planes[::2], planes[1::2]
    # ν₀ = z_i(0) + z_i(1/2) mod 2 is the same for each axis, and ν_i = z_i(1/2)
    strong = {(a + b) % 2 for a, b in zip(at_zero, at_half, strict=True)}
    return (strong.pop(), *at_half) if len(strong) == 1 else None


def _chern_indices(planes: Sequence[int]) -> tuple[int, ...] | None:
    """Return (C,) of a layer or (C₁, C₂, C₃) of a crystal, given the Chern number of each plane of the zone.

    A layer has one plane. A crystal has six, in the order k₁ = 0, k₁ = 1/2, k₂ = 0, and so on. The result is None if
    two parallel planes differ, since Weyl points then lie between them.
    """
    if len(planes) == 1:
        return (planes[0],)
    return tuple(planes[::2]) if list(planes[::2]) == list(planes[1::2]) else None


def _parity_of_plane(flow: Flow, kpoints: Real, odd_states: Integer, kramers: bool) -> int:
    """Return the Z2 that parities predict for a plane of the zone, or without `kramers` pairs its Chern number mod 2.

    `flow` only tells which plane is meant. `odd_states` [point] counts the states that are odd under inversion, at each
    of the `kpoints` [point, 3] with k = -k. Z2 is the number of odd pairs on the plane, mod 2 (Fu and Kane, Phys. Rev.
    B 76, 045302 (2007)). C mod 2 is the number of odd states, mod 2 (Hughes et al., ibid. 83, 245132).
    """
    _, _, fixed_axis = flow.axes
    on_plane = odd_states[kpoints[:, fixed_axis] == flow.plane]
    return int(np.sum(on_plane // 2 if kramers else on_plane) % 2)


def _parity_of_chain(centres: Real, inversion_centre: float, odd_states: Integer) -> bool:
    """Return whether the Wannier `centres` [band] of a chain agree with the parities of its states.

    `odd_states` [2] counts the odd states at k = 0 and 1/2. Measured from the centre of inversion, the Zak phase is π
    if the products of the parities at the two points differ, and else 0 (Zak, Phys. Rev. Lett. 62, 2747 (1989)).
    """
    return bool(round(2 * np.sum(centres - inversion_centre)) % 2 == odd_states.sum() % 2)


def with_indices(result: Topology, model: Model, groups: list[Group]) -> Topology | None:
    """Return `result` with its Zak phases, or its Chern numbers and Z2, filled in from its hybrid Wannier centres.

    `result.flows` has the centres against k, for each spin channel on each plane of the zone. `groups` has the chosen
    bands of each spin channel. None is returned if the planes contradict each other, as when bands touch between them.
    """
    flows_by_spin = [[flow for flow in result.flows if flow.spin == spin] for spin in range(model.spin.channels)]
    if len(result.axes) == 1:  # a chain, whose Zak phase is 2π times the sum of its centres
        # The sum is rounded, so that a phase just under 0 does not come out as 2π.
        sums = [round(sum(float(flow.centres.sum()) for flow in flows), 6) for flows in flows_by_spin]
        return replace(result, zak_phases=tuple(2 * np.pi * (total % 1) for total in sums))

    # C is the winding of the centres if the plane's two axes and the third lattice vector are right-handed.
    handedness = int(np.sign(np.linalg.det(model.structure.cell)))
    # [spin, plane]. A spin channel that has time reversal by itself keeps the Chern number 0.
    windings = np.zeros((len(flows_by_spin), len(invariant_planes(result.axes))), int)
    for group in groups:
        if group.time_reversal is TimeReversal.BROKEN:
            windings[group.spin] = [handedness * flow.winding for flow in flows_by_spin[group.spin]]
    cherns_or_none = [_chern_indices(row) for row in windings.tolist()]
    chern_by_spin = tuple(part for part in cherns_or_none if part is not None)
    z2 = None
    if result.time_reversal:
        if len(flows_by_spin) == 1 and groups[0].has_pairs:
            z2 = z2_indices([int(flow.switches_partners) for flow in flows_by_spin[0]])
        else:  # the two spins do not mix, and Z2 is the Chern number of one of them, mod 2
            z2 = z2_indices((windings[0] % 2).tolist())
    if len(chern_by_spin) < len(cherns_or_none) or (result.time_reversal and z2 is None):
        return None
    total = tuple(np.sum(chern_by_spin, axis=0).tolist())
    return replace(result, z2=z2, chern=total, chern_by_spin=chern_by_spin if len(chern_by_spin) == 2 else None)


def check_parities(result: Topology, source: ModelBands, groups: list[Group]) -> tuple[Parities | None, bool]:
    """Check the invariants in `result` against the parities of the states at the points with k = -k (Fu and Kane).

    The invariants came from Wilson loops, so in a crystal with inversion the parities are an independent test. `source`
    are the model's bands, and `groups` has the chosen bands and the Hamiltonian of each spin channel. Return one of:

    - (parities, True) if the two methods agree;
    - (None, False) if they contradict each other;
    - (None, True) if nothing can be checked, since no usable inversion was found that the spin channels share.
    """
    kpoints = invariant_points(result.axes)
    orbital_parities = np.array([(-1.0) ** orbital.l for orbital in source.orbitals])
    # If H is nearer than half its gap to a Hamiltonian with inversion, the two have the same numbers.
    tolerance = min(INVERSION_NOISE, result.direct_gap.gap / 2)
    all_odd_states = np.zeros(len(kpoints), int)
    inversion_centres = []
    for group in groups:
        general_k = general_points(result.axes)
        # `partners` pairs each orbital with that of opposite spin, which must have the same parity.
        inversion = find_inversion(
            group.channel, source.structure.cell, general_k, orbital_parities, group.partners, tolerance
        )
        if inversion is None:
            return None, True
        odd_states = count_odd_states(group.channel, group.bands, inversion, kpoints)
        # The two states of a Kramers pair have one parity, unless this inversion does not commute with time reversal.
        if group.has_pairs and (odd_states % 2).any():
            return None, True
        # A flow is the hybrid Wannier centres of one plane of the zone, as functions of k.
        for flow in (flow for flow in result.flows if flow.spin == group.spin):
            if len(result.axes) == 1:  # a chain has one Wilson loop, and so one row of centres
                wannier_centres = flow.centres[0]
                agrees = _parity_of_chain(wannier_centres, inversion.centre[result.axes[0]], odd_states)
            else:
                # The centres give the plane's Z2 if there are Kramers pairs, and otherwise its Chern number mod 2.
                winding = flow.winding if group.time_reversal is TimeReversal.BROKEN else 0
                from_wilson_loops = int(flow.switches_partners) if group.has_pairs else winding % 2
                agrees = _parity_of_plane(flow, kpoints, odd_states, group.has_pairs) == from_wilson_loops
            if not agrees:
                return None, False
        all_odd_states += odd_states
        inversion_centres.append(tuple((inversion.centre.round(6) + 0.0).tolist()))  # + 0.0 turns -0.0 into 0.0
    if len(set(inversion_centres)) > 1:
        return None, True
    return Parities(inversion_centres[0], tuple(map(tuple, kpoints.tolist())), tuple(all_odd_states.tolist())), True
