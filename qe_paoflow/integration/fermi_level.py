"""The Fermi level of a metal by the tetrahedron method."""

import numpy as np

from qe_paoflow.integration.tetrahedra import Tetrahedralisation
from qe_paoflow.support.arrays import Real


def metallic_level(energies: Real, mesh: Tetrahedralisation, states: float) -> float:
    """Return the Fermi level by the tetrahedron method, for energies [spin, k, band] in eV, to 0.01 meV.

    `states` is the number of filled bands, summed over the spin axis, and need not be whole. The level is found by
    bisection. Tetrahedra that are known to be full or empty drop out as the interval shrinks.
    """
    bands = energies.transpose(1, 0, 2).reshape(energies.shape[1], -1)  # [k, spin and band]
    bottoms = bands.min(axis=0)
    tops = bands.max(axis=0)
    # With n = ⌈states⌉, the level lies between the nth lowest bottom of a band and the nth lowest top.
    n = min(max(int(np.ceil(states - 1e-6)), 1), bands.shape[1])
    low = np.sort(bottoms)[n - 1] - 0.01
    high = np.sort(tops)[n - 1] + 0.01
    crossing = (tops >= low) & (bottoms <= high)
    states_left = states - np.sum(tops < low)

    # One row of rising corner energies for each tetrahedron and crossing band.
    corners = (mesh.corners @ bands[:, crossing]).reshape(len(mesh.volumes), 4, -1)
    corners = np.sort(corners.swapaxes(1, 2).reshape(-1, 4))
    volumes = np.repeat(mesh.volumes, crossing.sum())
    while high - low > 1e-5:
        level = (low + high) / 2
        if volumes @ filled_share(corners.T, level) < states_left:
            low = level
        else:
            high = level
        lowest_corner = corners[:, 0]
        highest_corner = corners[:, 3]
        full = highest_corner < low
        undecided = ~full & (lowest_corner <= high)
        states_left -= volumes[full].sum()
        corners = corners[undecided]
        volumes = volumes[undecided]
    return float(low + high) / 2


def filled_share(corners: Real, level: float) -> Real:
    """Return the share of each tetrahedron in which a linear band lies below `level`.

    The corner energies [4, ...] must rise. The formulas are (A2) to (A4) of Blöchl, Jepsen and Andersen,
    Phys. Rev. B 49, 16223 (1994), where e21 stands for e2 - e1.
    """
    e1, e2, e3, e4 = corners
    e21 = e2 - e1
    e31 = e3 - e1
    e41 = e4 - e1
    e32 = e3 - e2
    e42 = e4 - e2
    e43 = e4 - e3
    x = level - e2
    with np.errstate(all="ignore"):  # a formula that divides by zero has an empty range, and is never chosen
        from_e1_to_e2 = (level - e1) ** 3 / (e21 * e31 * e41)
        from_e2_to_e3 = (e21**2 + 3 * e21 * x + 3 * x**2 - (e31 + e42) * x**3 / (e32 * e42)) / (e31 * e41)
        from_e3_to_e4 = 1 - (e4 - level) ** 3 / (e41 * e42 * e43)
    ranges = [level >= e4, level >= e3, level >= e2, level > e1]
    return np.select(ranges, [1.0, from_e3_to_e4, from_e2_to_e3, from_e1_to_e2], 0.0)
