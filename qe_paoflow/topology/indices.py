"""From the flows of the centres to the indices, and the same from the parities as a check."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.topology.wilson import Flow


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


def chern_indices(planes: Sequence[int]) -> tuple[int, ...] | None:
    """Return (C,) or (C₁, C₂, C₃) from the Chern number of each of the `invariant_planes`.

    It is None if two parallel planes differ, since Weyl points then lie between them.
    """
    if len(planes) == 1:
        return (planes[0],)
    return tuple(planes[::2]) if list(planes[::2]) == list(planes[1::2]) else None


def parity_of_plane(flow: Flow, kpoints: Real, odd_states: Integer, kramers: bool) -> int:
    """Return 0 or 1: the Z2 of a flow's plane, or without Kramers pairs its Chern number mod 2, from the parities.

    `odd_states` [point] are counted at the `invariant_points` `kpoints`. Z2 is the number of odd pairs on the plane,
    mod 2 (Fu and Kane, Phys. Rev. B 76, 045302 (2007)), and C that of odd states (Hughes et al., ibid. 83, 245132).
    """
    on_plane = odd_states[kpoints[:, flow.axes[2]] == flow.plane]
    return int(np.sum(on_plane // 2 if kramers else on_plane) % 2)


def parity_of_chain(centres: Real, inversion_centre: float, odd_states: Integer) -> bool:
    """Return whether the Wannier centres [band] of a chain agree with its odd states [2] at k = 0 and 1/2.

    From the centre of inversion the Zak phase is π if the parities at those points differ, and else 0 (Zak, Phys. Rev.
    Lett. 62, 2747 (1989)).
    """
    return bool(round(2 * np.sum(centres - inversion_centre)) % 2 == odd_states.sum() % 2)
