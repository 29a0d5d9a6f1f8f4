"""Fermi levels and occupations that pw.x's file leaves out."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.kgrid import GridMap, find_grid
from qe_paoflow.crystal.run import Bands, Run, Smearing, Tetrahedra
from qe_paoflow.integration.occupations import smeared_level, smeared_step
from qe_paoflow.support.arrays import Real

OCCUPIED = 1e-3  # the occupation above which pw.x counts a state as occupied


def highest_occupied(bands: Bands) -> Real:
    """Return the highest occupied energy of each spin channel, in eV. One without electrons gets the lowest energy."""
    return np.where(bands.occupations > OCCUPIED, bands.energies, bands.energies.min()).max(axis=(1, 2))


def with_unweighted_filled(bands: Bands, levels: Real | None) -> Bands:
    """Return the bands with occupations at the k-points of zero weight, which pw.x stores as empty.

    With smearing and the Fermi `levels` [spin] in eV, they follow from the energies. Otherwise each band gets the
    occupation that it has at the k-point of largest weight.
    """
    unweighted = bands.weights < 1e-10
    if not unweighted.any():
        return bands
    occupations = bands.occupations.copy()
    smearing = bands.integration
    if levels is not None and isinstance(smearing, Smearing):
        x = (levels[:, None, None] - bands.energies[:, unweighted]) / smearing.width
        occupations[:, unweighted] = smeared_step(x, smearing.ngauss)
    else:
        occupations[:, unweighted] = occupations[:, bands.weights.argmax(), None]
    return replace(bands, occupations=occupations)


def counted_level(run: Run) -> tuple[float, bool]:
    """Return the Fermi level in eV from the number of electrons, and whether the k-points fill a grid.

    The electrons are counted as pw.x counted them: with its smearing, with its tetrahedra, or state by state.
    """
    bands = run.bands
    method = bands.integration
    mapping = find_grid(run)
    if mapping is not None and isinstance(method, Tetrahedra):
        return _count_by_tetrahedra(run, mapping, method), True
    level = _find_lowest_level(lambda e: float(np.sum((bands.energies <= e) * bands.weights[:, None])), bands)
    if isinstance(method, Smearing):
        level = smeared_level(replace(bands, reference=level), method)
    return level, mapping is not None


def _count_by_tetrahedra(run: Run, mapping: GridMap, method: Tetrahedra) -> float:
    """Return the Fermi level in eV from pw.x's own tetrahedra. In a gap it is the top of the filled bands."""
    from qe_paoflow.integration.fermi_level import filled_share
    from qe_paoflow.integration.tetrahedra import tetrahedralise

    reciprocal = None if method.fixed_diagonal else run.structure.reciprocal
    mesh = tetrahedralise(mapping.grid, reciprocal, mapping.source, method.optimised)
    energies = np.hstack(list(np.sort(run.bands.energies)))[: mesh.corners.shape[1]]  # [k, spin and band]
    corners = (mesh.corners @ energies).reshape(len(mesh.volumes), 4, -1)
    corners = np.sort(corners.swapaxes(0, 1), axis=0)  # [4, tetrahedron, spin and band]
    capacities = run.spin.degeneracy * mesh.volumes
    return _find_lowest_level(lambda e: float((capacities @ filled_share(corners, e)).sum()), run.bands)


def _find_lowest_level(electrons_below: Callable[[float], float], bands: Bands) -> float:
    """Return the lowest energy E in eV at which electrons_below(E) reaches the run's electrons, by bisection."""
    low = float(bands.energies.min())
    high = float(bands.energies.max())
    while high - low > 1e-8:
        trial_level = (low + high) / 2
        if electrons_below(trial_level) < bands.electrons - 1e-10:
            low = trial_level
        else:
            high = trial_level
    return high
