"""The Fermi level of a metal, by tetrahedra."""

import numpy as np

from qe_paoflow.integration.tetrahedra import Tetrahedralisation
from qe_paoflow.support.arrays import Real


def metallic_level(energies: Real, mesh: Tetrahedralisation, states: float) -> float:
    """The energy below which bands [spin, k, band] hold `states` states in all, by tetrahedra and bisection."""
    bands = energies.transpose(1, 0, 2).reshape(energies.shape[1], -1)
    # With n = ⌈states⌉, the level lies between the nth lowest bottom of a band and the nth lowest top.
    n = min(max(int(np.ceil(states - 1e-6)), 1), bands.shape[1]) - 1
    low, high = np.sort(bands.min(axis=0))[n] - 0.01, np.sort(bands.max(axis=0))[n] + 0.01
    full, crossing = bands.max(axis=0) < low, (bands.max(axis=0) >= low) & (bands.min(axis=0) <= high)
    corners = (mesh.corners @ bands[:, crossing]).reshape(len(mesh.volumes), 4, -1).swapaxes(1, 2)
    corners = np.sort(corners.reshape(-1, 4)) + 1e-7 * np.arange(4)
    volumes, wanted = np.repeat(mesh.volumes, crossing.sum()), states - full.sum()
    while high - low > 1e-5:
        level = (low + high) / 2
        low, high = (level, high) if volumes @ filled_share(corners, level) < wanted else (low, level)
        wanted -= volumes[corners[:, 3] < low].sum()
        undecided = (corners[:, 3] >= low) & (corners[:, 0] <= high)
        corners, volumes = corners[undecided], volumes[undecided]
    return float(low + high) / 2


def filled_share(corners: Real, level: float) -> Real:
    """[tetrahedron], the share of each below `level`, from its rising corner energies [tetrahedron, 4]."""
    e1, e2, e3, e4 = corners.T
    a, b, d = (level - e1).clip(0), level - e2, (e4 - level).clip(0)
    # Blöchl et al., Phys. Rev. B 49, 16223 (1994), appendix A
    first = a**3 / ((e2 - e1) * (e3 - e1) * (e4 - e1))
    bend = (e3 - e1 + e4 - e2) / ((e3 - e2) * (e4 - e2))
    middle = ((e2 - e1) ** 2 + 3 * (e2 - e1) * b + 3 * b**2 - bend * b**3) / ((e3 - e1) * (e4 - e1))
    last = 1 - d**3 / ((e4 - e1) * (e4 - e2) * (e4 - e3))
    return np.where(level < e2, first, np.where(level < e3, middle, last))
