"""From the flows of the centres to the indices, and the same from the parities as a check."""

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
    """Return the planes that time reversal takes to themselves, as the `axes` and the `plane` of their Flow.

    A crystal has six: k_i = 0 and 1/2 for each axis in turn. A layer has one. The three axes are in cyclic order.
    """
    fixed = [(axis, value) for axis in range(3) for value in (0.0, 0.5)]
    if len(axes) == 2:
        fixed = [(axis, 0.0) for axis in range(3) if axis not in axes]
    return [(((axis + 1) % 3, (axis + 2) % 3, axis), value) for axis, value in fixed]


def z2_indices(planes: Sequence[int]) -> tuple[int, ...] | None:
    """Return (Z2,) or (ν₀, ν₁, ν₂, ν₃) from the Z2 of each of the `invariant_planes`, or None if those disagree.

    See Fu, Kane and Mele, Phys. Rev. Lett. 98, 106803 (2007).
    """
    if len(planes) == 1:
        return (planes[0],)
    at_zero, at_half = planes[::2], planes[1::2]
    # ν₀ = z_i(0) + z_i(1/2) mod 2 is the same for each axis, and ν_i = z_i(1/2)
    strong = {(a + b) % 2 for a, b in zip(at_zero, at_half, strict=True)}
    return (strong.pop(), *at_half) if len(strong) == 1 else None


def _chern_indices(planes: Sequence[int]) -> tuple[int, ...] | None:
    """Return (C,) or (C₁, C₂, C₃) from the Chern number of each of the `invariant_planes`.

    It is None if two parallel planes differ, since Weyl points then lie between them.
    """
    if len(planes) == 1:
        return (planes[0],)
    return tuple(planes[::2]) if list(planes[::2]) == list(planes[1::2]) else None


def _parity_of_plane(flow: Flow, kpoints: Real, odd_states: Integer, kramers: bool) -> int:
    """Return 0 or 1: the Z2 of a flow's plane, or without Kramers pairs its Chern number mod 2, from the parities.

    `odd_states` [point] are counted at the `invariant_points` `kpoints`. Z2 is the number of odd pairs on the plane,
    mod 2 (Fu and Kane, Phys. Rev. B 76, 045302 (2007)), and C that of odd states (Hughes et al., ibid. 83, 245132).
    """
    on_plane = odd_states[kpoints[:, flow.axes[2]] == flow.plane]
    return int(np.sum(on_plane // 2 if kramers else on_plane) % 2)


def _parity_of_chain(centres: Real, inversion_centre: float, odd_states: Integer) -> bool:
    """Return whether the Wannier centres [band] of a chain agree with its odd states [2] at k = 0 and 1/2.

    From the centre of inversion the Zak phase is π if the parities at those points differ, and else 0 (Zak, Phys. Rev.
    Lett. 62, 2747 (1989)).
    """
    return bool(round(2 * np.sum(centres - inversion_centre)) % 2 == odd_states.sum() % 2)


def with_indices(result: Topology, model: Model, groups: list[Group]) -> Topology | None:
    """Return the result with the numbers that its flows give, or None if the planes contradict each other."""
    by_spin = [[flow for flow in result.flows if flow.spin == spin] for spin in range(model.spin.channels)]
    if len(result.axes) == 1:
        # The sum is rounded, so that a phase just under 0 does not come out as 2π.
        sums = [round(sum(float(flow.centres.sum()) for flow in flows), 6) for flows in by_spin]
        return replace(result, zak_phases=tuple(2 * np.pi * (total % 1) for total in sums))

    # C is the winding of the centres if the plane's two axes and the third lattice vector are right-handed.
    handedness = int(np.sign(np.linalg.det(model.structure.cell)))
    windings = np.zeros((len(by_spin), len(invariant_planes(result.axes))), int)
    for group in groups:
        if group.time_reversal is TimeReversal.BROKEN:
            windings[group.spin] = [handedness * flow.winding for flow in by_spin[group.spin]]
    parts = [_chern_indices(row) for row in windings.tolist()]
    cherns = tuple(part for part in parts if part is not None)
    z2 = None
    if result.time_reversal:
        if len(by_spin) == 1 and groups[0].has_pairs:
            z2 = z2_indices([int(flow.switches_partners) for flow in by_spin[0]])
        else:  # the two spins do not mix, and Z2 is the Chern number of one of them, mod 2
            z2 = z2_indices((windings[0] % 2).tolist())
    if len(cherns) < len(parts) or (result.time_reversal and z2 is None):
        return None
    total = tuple(np.sum(cherns, axis=0).tolist())
    return replace(result, z2=z2, chern=total, chern_by_spin=cherns if len(cherns) == 2 else None)


def check_parities(result: Topology, source: ModelBands, groups: list[Group]) -> tuple[Parities | None, bool]:
    """Return the parities if every channel has the same inversion, and whether they agree with each flow."""
    kpoints = invariant_points(result.axes)
    own = np.array([(-1.0) ** orbital.l for orbital in source.orbitals])
    # If H is nearer than half its gap to a Hamiltonian with inversion, the two have the same numbers.
    tolerance = min(INVERSION_NOISE, result.direct_gap.gap / 2)
    total = np.zeros(len(kpoints), int)
    centres = []
    for group in groups:
        k = general_points(result.axes)
        inversion = find_inversion(group.channel, source.structure.cell, k, own, group.partners, tolerance)
        if inversion is None:
            return None, True
        odd = count_odd_states(group.channel, group.bands, inversion, kpoints)
        if group.has_pairs and (odd % 2).any():  # this inversion does not commute with time reversal
            return None, True
        for flow in (flow for flow in result.flows if flow.spin == group.spin):
            if len(result.axes) == 1:
                agrees = _parity_of_chain(flow.centres[0], inversion.centre[result.axes[0]], odd)
            else:
                winding = flow.winding if group.time_reversal is TimeReversal.BROKEN else 0
                expected = int(flow.switches_partners) if group.has_pairs else winding % 2
                agrees = _parity_of_plane(flow, kpoints, odd, group.has_pairs) == expected
            if not agrees:
                return None, False
        total += odd
        centres.append(tuple((inversion.centre.round(6) + 0.0).tolist()))
    if len(set(centres)) > 1:
        return None, True
    return Parities(centres[0], tuple(map(tuple, kpoints.tolist())), tuple(total.tolist())), True
