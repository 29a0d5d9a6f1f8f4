"""Fermi levels and occupations that pw.x's file leaves out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.kgrid import find_grid
from qe_paoflow.crystal.run import Bands, Run, Smearing, Tetrahedra
from qe_paoflow.integration.occupations import smeared_level, step
from qe_paoflow.support.arrays import Real

OCCUPIED = 1e-3  # pw.x's own threshold


def highest_occupied(bands: Bands) -> Real:
    """[spin], eV; the bottom of the bands for a channel without electrons."""
    return np.where(bands.occupations > OCCUPIED, bands.energies, bands.energies.min()).max(axis=(1, 2))


def with_unweighted_filled(bands: Bands, levels: Real | None) -> Bands:
    """pw.x stores the states at a k-point of zero weight as empty. Fill them as the others are filled.

    That is by smearing around the levels [spin], or without them, band by band.
    """
    if not (blank := bands.weights < 1e-10).any():
        return bands
    occupations = bands.occupations.copy()
    if levels is not None and isinstance(smearing := bands.integration, Smearing):
        x = (levels[:, None, None] - bands.energies[:, blank]) / smearing.width
        occupations[:, blank] = step(x, smearing.ngauss)
    else:
        occupations[:, blank] = occupations[:, bands.weights.argmax(), None]
    return replace(bands, occupations=occupations)


def filled_volume(e: Real, level: float) -> Real:
    """[tetrahedron], the share in which a linear band lies below `level`. The corner energies e [4, ...] rise.

    Blöchl, Jepsen and Andersen, Phys. Rev. B 49, 16223 (1994), appendix A.
    """
    d10, d20, d30, d21, d31, d32 = e[1] - e[0], e[2] - e[0], e[3] - e[0], e[2] - e[1], e[3] - e[1], e[3] - e[2]
    x = level - e[1]
    with np.errstate(all="ignore"):  # a piece of zero width is never chosen
        low = (level - e[0]) ** 3 / (d10 * d20 * d30)
        middle = (d10**2 + 3 * d10 * x + 3 * x**2 - (d20 + d31) * x**3 / (d21 * d31)) / (d20 * d30)
        high = 1 - (e[3] - level) ** 3 / (d30 * d31 * d32)
    return np.select([level >= e[3], level >= e[2], level >= e[1], level > e[0]], [1.0, high, middle, low], 0.0)


def lowest_level(count: Callable[[float], float], bands: Bands) -> float:
    """The lowest energy below which a rising count finds every electron."""
    low, high = float(bands.energies.min()), float(bands.energies.max())
    while high - low > 1e-8:
        middle = (low + high) / 2
        low, high = (middle, high) if count(middle) < bands.electrons - 1e-10 else (low, middle)
    return high


def counted_level(run: Run) -> tuple[float, bool]:
    """The Fermi level in eV from the number of electrons, and whether the k-points sample the zone well enough."""
    from qe_paoflow.integration.tetrahedra import tetrahedralise

    bands, method, mapping = run.bands, run.bands.integration, find_grid(run)
    level = lowest_level(lambda e: float(np.sum((bands.energies <= e) * bands.weights[:, None])), bands)
    if isinstance(method, Smearing):
        return smeared_level(replace(bands, reference=level), method), mapping is not None
    if mapping is None or not isinstance(method, Tetrahedra):
        return level, mapping is not None
    reciprocal = None if method.fixed_diagonal else run.structure.reciprocal
    mesh = tetrahedralise(mapping.grid, reciprocal, mapping.source, method.optimised)
    columns = np.hstack(list(np.sort(bands.energies)))[: mesh.corners.shape[1]]  # [k, spin and band]
    corners = np.sort((mesh.corners @ columns).reshape(len(mesh.volumes), 4, -1).swapaxes(0, 1), axis=0)
    shares = run.spin.degeneracy * mesh.volumes
    return lowest_level(lambda e: float((shares @ filled_volume(corners, e)).sum()), bands), True
