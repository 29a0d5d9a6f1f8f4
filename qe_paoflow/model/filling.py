"""Filling a model's bands with electrons, which gives them their Fermi level and their edges.

Energies are in eV on pw.x's scale, and k-points in crystal coordinates.
"""

from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.run import Bands, Grid
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.edge_search import channels_with_one_level, find_edges, search_grid
from qe_paoflow.model.edge_uncertainty import add_known_errors, inherit_uncertainties, with_uncertainties
from qe_paoflow.model.extrema import BandEdges
from qe_paoflow.model.lattice_sum import Samples
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.model.zone import Zone
from qe_paoflow.support.arrays import Real

GRAZED = 0.005  # states: a count that is nearer to a whole number is taken for it


def filled_like_run(bands: ModelBands, zone: Zone, run: Bands, roughness: float) -> ModelBands:
    """Return the bands with the run's electrons in them, and with the Fermi level and the edges that follow.

    `roughness` is the root-mean-square noise in eV that the finite cutoff leaves in the run's own bands.
    """
    energies = bands.eigenvalues(run.kpoints)
    bands = replace(bands, electrons=_electrons_of_run(bands, energies, run))
    search = find_edges(bands, zone, run.kpoints, energies, run.fermi_levels, bands.accuracy.estimate or 0.0)
    bands = with_uncertainties(replace(bands, edges=search.edges), zone, search.points, search.energies, roughness)
    return replace(bands, edges=add_known_errors(bands.edges, *_edge_errors_at_run(bands, energies, run)))


def refill_bands(bands: ModelBands, zone: Zone) -> ModelBands:
    """Return the bands with the Fermi level and the edges found anew, after their matrices have changed.

    The number of electrons stays. If it is unknown, the Fermi level stays instead.
    """
    old = bands.edges
    if not old.filling_known:
        return bands
    points, weights = known_points(bands, zone)
    energies = bands.eigenvalues(points)
    levels = np.array(old.fermi_levels)
    if bands.electrons is not None:
        levels, electrons = _fill_lowest_states(bands, energies, weights)
        bands = replace(bands, electrons=electrons)
    edges = find_edges(bands, zone, points, energies, levels, error=0.0).edges
    if old.valence and edges.valence and not np.ptp(levels):
        # A Fermi level that smearing had put inside the gap keeps its height above the valence band.
        height = np.clip(old.fermi_energy - old.valence.energy, 0, edges.gap or 0.0)
        edges = replace(edges, fermi_levels=(edges.valence.energy + float(height),) * len(levels))
    return replace(bands, edges=inherit_uncertainties(edges, old, bands.accuracy.estimate))


def filled_up_to(bands: ModelBands, zone: Zone, levels: Real) -> ModelBands:
    """Return the bands with the Fermi levels [spin] that a user gave, and with the electrons and edges that follow."""
    bands = replace(bands, edges=BandEdges(tuple(levels.tolist())))
    grid = search_grid(bands, zone, multiple=2) or zone.grid
    points, weights = known_points(bands, replace(zone, grid=grid))
    states = np.sum(bands.eigenvalues(points) < levels[:, None, None] + DEGENERATE, axis=2) @ weights
    # A level from a coarser grid may graze a band that is meant to be full or empty.
    if np.abs(states - states.round()).max() < GRAZED:
        states = states.round()
    bands = refill_bands(replace(bands, electrons=bands.spin.degeneracy * states), zone)
    return replace(bands, edges=replace(bands.edges, fermi_levels=tuple(levels.tolist())))


def with_estimated_uncertainties(bands: ModelBands, zone: Zone) -> ModelBands:
    """Return the bands of an old file with uncertainties on the edges that they have."""
    if bands.edges.valence is None or zone.grid is None:
        return bands
    points, _ = known_points(bands, replace(zone, grid=search_grid(bands, zone, multiple=6) or zone.grid))
    return with_uncertainties(bands, zone, points, bands.eigenvalues(points), roughness=0.0)


def known_points(bands: ModelBands, zone: Zone) -> tuple[Real, Real]:
    """Return the inequivalent k-points [k, 3] that the bands were made from, and their weights [k], which sum to 1."""
    if isinstance(bands.matrices, Samples):
        points = bands.matrices.kpoints
        return points, np.full(len(points), 1 / len(points))
    grid = zone.grid or Grid((1, 1, 1))
    distinct, equivalent = zone.irreducible_points(grid, bands.spin)
    return grid.points[distinct], np.bincount(equivalent) / grid.size


def _fill_lowest_states(bands: ModelBands, energies: Real, weights: Real) -> tuple[Real, Real]:
    """Put the electrons into the lowest of the states [spin, k, band], whose k-points have the weights [k].

    Return the highest occupied energy [spin], and the electrons [spin] that each channel then holds.
    """
    assert bands.electrons is not None
    levels = np.array(bands.edges.fermi_levels)
    electrons = np.array(bands.electrons, float)
    for channels in channels_with_one_level(levels):
        shared = energies[channels]
        order = np.argsort(shared, axis=None)
        spins, points, _ = np.unravel_index(order, shared.shape)
        capacities = bands.spin.degeneracy * weights[points]
        electrons_left = electrons[channels].sum() - (np.cumsum(capacities) - capacities)
        state_electrons = np.clip(electrons_left, 0, capacities)
        levels[channels] = shared.ravel()[order][state_electrons > 1e-9].max(initial=shared.min() - 2 * DEGENERATE)
        electrons[channels] = np.bincount(spins, state_electrons)
    return levels, electrons


def _electrons_of_run(bands: ModelBands, energies: Real, run: Bands) -> Real | None:
    """Return the run's electrons [spin], less those of the deep bands that the model leaves out.

    `energies` [spin, k, band] are the model's at the run's k-points. The result is None if the model lacks other
    occupied states too, as a small model of one sheet of a Fermi surface does.
    """
    level = run.fermi_levels[:, None, None] + DEGENERATE
    missing = np.sum(run.energies < level, axis=2) - np.sum(energies < level, axis=2)
    deep_bands = np.median(missing, axis=1).round()
    misses_whole_bands = np.mean(missing == deep_bands[:, None]) >= 0.9
    if not misses_whole_bands or bands.accuracy.trusted < level.max() - 2 * DEGENERATE:
        return None
    charges = run.charges.sum(axis=(1, 2))
    if abs(charges.sum() - run.electrons) > 0.01:  # the occupations of a band run mean nothing
        charges = np.zeros(len(charges))
    charges = charges + (run.electrons - charges.sum()) / len(charges)
    return charges - bands.spin.degeneracy * deep_bands


def _edge_errors_at_run(bands: ModelBands, energies: Real, run: Bands) -> tuple[float, float]:
    """Return how far pw.x's valence top and its conduction minimum lie from the nearest level of the model, in eV.

    `energies` [spin, k, band] are the model's at the run's k-points. An error is large if the model lacks the band that
    makes that edge, and is 0 if the model has no such edge.
    """
    is_empty = run.energies > run.fermi_levels[:, None, None] + DEGENERATE
    valence = bands.edges.valence
    conduction = bands.edges.conduction
    valence_error = 0.0
    conduction_error = 0.0
    if valence is not None and not is_empty.all():
        valence_error = _distance_to_levels(run.energies[~is_empty].max(), energies)
    if conduction is not None and is_empty.any():
        conduction_error = _distance_to_levels(run.energies[is_empty].min(), energies)
    return valence_error, conduction_error


def _distance_to_levels(energy: float, levels: Real) -> float:
    """Return the distance from an energy to the nearest of some levels."""
    return float(np.abs(levels - energy).min())
