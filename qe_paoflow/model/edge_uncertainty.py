"""How far a band edge of a model may lie from pw.x's own.

A grid fixes H(R) only within its supercell. The hoppings beyond are missing, and are about as large as the outermost
ones that are there. So the error of a band at k is estimated by fading those out, and seeing how far the band moves.
That sees what an average over the zone cannot: at a point of high symmetry, where most edges lie, they add up in phase.

Energies are in eV. The constants were chosen on the set `tuning` of tools/calibrate_gaps.py, so that pw.x's value lies
within twice the uncertainty.
"""

from dataclasses import replace
from itertools import product
from math import hypot

import numpy as np

from qe_paoflow.crystal.geometry import find_vacuum_axes, reduce_lattice
from qe_paoflow.crystal.run import Grid
from qe_paoflow.model.bands import ModelBands, compute_eigenvalues
from qe_paoflow.model.extrema import BandEdges, Extremum
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.zone import Zone
from qe_paoflow.support.arrays import Boolean, Real

# Each fade takes the hoppings from 1 to 0 between two shares of the way to the supercell's boundary. One alone would
# often see nothing, since the shells of neighbours alternate in sign.
FADES = ((0.5, 1.0), (0.7, 1.0), (0.8, 0.9), (0.85, 1.1), (0.6, 0.8))
FADE_FACTOR = 1.1  # the error, over the root-mean-square shift that the fades cause
ROUGHNESS_FACTOR = 7.0  # at a point of high symmetry, up to 48 plane waves cross the cutoff together: √48
FAR = 1.3  # the error is full at this distance from pw.x's nearest k-point, in units of half their mean spacing
MARGIN = 1.4  # on the error between the k-points: without it, too many gaps lie outside twice their uncertainty
SCF_NOISE = 3e-3  # by so much the energies of an scf run with the default conv_thr differ from a band run's
AT_AN_EDGE = 4.0  # the error at an edge, over the mean error η₂, where nothing better is known
RIVALS = 40  # general k-points, the nearest to an edge in energy, at which the true edge is looked for too
RIVAL_SHARE = 0.4  # of their error counts, since an edge lies there far less often than at a special point
WORK = 1e10  # diagonalisations times (M³ + 300 M²) that one estimate may cost: a few seconds
ENDLESS = 1000  # cells: the supercell has no boundary across a vacuum


def with_uncertainties(bands: ModelBands, zone: Zone, points: Real, energies: Real, roughness: float) -> ModelBands:
    """Return the bands with an uncertainty on the valence top and the conduction minimum, if they come from a k-grid.

    The error of a band at k is estimated by fading out the longest hoppings, and seeing how far the band moves. This is
    done at the edge, at the points of high symmetry, and at the "rivals": those of the crystal `points` [k, 3] whose
    `energies` [spin, k, band] are nearest to the edge's, where the true edge might lie instead. `roughness` is the
    root-mean-square noise in eV that the finite cutoff leaves in pw.x's own bands.
    """
    edges = bands.edges
    if zone.grid is None or edges.valence is None:
        return bands
    size = len(bands.orbitals)
    affordable_points = int(WORK / (2 * (len(FADES) + 1) * bands.spin.channels * (size**3 + 300 * size**2)))
    is_periodic = _periodic_axes(bands, zone.grid).any()
    special_points = np.unique(Grid((2, 2, 2)).points * _periodic_axes(bands, zone.grid), axis=0)
    can_fade = is_periodic and affordable_points > len(special_points)
    faded = faded_bands(bands, zone) if can_fade else []

    def with_uncertainty(edge: Extremum, sign: int) -> Extremum:
        """Return a maximum (sign 1) or a minimum (sign -1) with its uncertainty."""
        if can_fade:
            count = min(RIVALS, affordable_points - len(special_points))
            rivals = points[np.argsort(-sign * energies[edge.spin, :, edge.band])[:count]]
            candidates = np.vstack([edge.k, special_points, rivals])
            heights, errors = _heights_and_errors(bands, faded, zone, edge, candidates, roughness)
            errors[1 + len(special_points) :] *= RIVAL_SHARE
            # The true edge lies between the extremes of E - σ and of E + σ over all candidates.
            interpolation_error = MARGIN * float(max(np.max(sign * heights + errors), -np.max(sign * heights - errors)))
        elif not is_periodic:
            interpolation_error = 0.0
        elif bands.accuracy.estimate is not None:
            interpolation_error = AT_AN_EDGE * bands.accuracy.estimate
        else:
            return edge
        return replace(edge, uncertainty=hypot(interpolation_error, SCF_NOISE, bands.accuracy.deviation / 2))

    valence = with_uncertainty(edges.valence, 1)
    conduction = edges.conduction and with_uncertainty(edges.conduction, -1)
    return replace(bands, edges=replace(edges, valence=valence, conduction=conduction))


def inherit_uncertainties(new: BandEdges, old: BandEdges, estimate: float | None) -> BandEdges:
    """Return the `new` band edges with the uncertainties of the `old` ones, after the Hamiltonian has changed.

    An edge that did not exist before gets a multiple of `estimate`, the bands' root-mean-square error in eV.
    """

    def inherited(edge: Extremum | None, old_edge: Extremum | None) -> Extremum | None:
        """Return one edge with its uncertainty."""
        if edge is None:
            return None
        if old_edge is not None:
            return replace(edge, uncertainty=old_edge.uncertainty)
        return replace(edge, uncertainty=None if estimate is None else AT_AN_EDGE * estimate)

    valence = inherited(new.valence, old.valence)
    return replace(new, valence=valence, conduction=inherited(new.conduction, old.conduction))


def add_known_errors(edges: BandEdges, valence_error: float, conduction_error: float) -> BandEdges:
    """Return the edges with their uncertainties widened to cover a known error of each, in eV."""

    def widened(edge: Extremum | None, error: float) -> Extremum | None:
        """Return one edge with its wider uncertainty."""
        if edge is None or edge.uncertainty is None:
            return edge
        # With this factor, twice the uncertainty of the gap covers the sum of both errors.
        return replace(edge, uncertainty=hypot(edge.uncertainty, 0.75 * error))

    valence = widened(edges.valence, valence_error)
    return replace(edges, valence=valence, conduction=widened(edges.conduction, conduction_error))


def faded_bands(bands: ModelBands, zone: Zone) -> list[ModelBands]:
    """Return several copies of the bands, in each of which the longest hoppings are scaled down smoothly to zero.

    The copies differ in the range of distances over which that happens (FADES). The root-mean-square change of any
    quantity over them is an estimate of its error between pw.x's k-points.
    """
    assert zone.grid is not None
    series = bands.lattice_sum
    sites, site_of_orbital = np.unique(bands.sites.round(5), axis=0, return_inverse=True)
    reach = _share_of_way_to_boundary(bands, zone, series, sites)
    results = []
    for start, end in FADES:
        factors = np.clip((end - reach) / (end - start), 0, 1)
        results.append(replace(bands, matrices=series.weighted(factors, site_of_orbital.ravel())))
    return results


def _heights_and_errors(
    bands: ModelBands, faded: list[ModelBands], zone: Zone, edge: Extremum, k: Real, roughness: float
) -> tuple[Real, Real]:
    """Return E(k) - E_edge for the band that makes an `edge`, and the error σ(k) of that band, both [k] in eV.

    k [k, 3] are crystal points. `faded` are copies of the bands with their longest hoppings scaled down, whose shifts
    measure the error. `roughness` is the root-mean-square noise of pw.x's own bands.
    """
    assert zone.grid is not None
    # The interpolator holds f(H). Its errors are those of f(E), which the slope of f at the edge turns into eV.
    level, nearby_level = bands.transform(edge.energy + np.array([0, 1e-3]))
    slope = (nearby_level - level) / 1e-3
    values = compute_eigenvalues(bands.matrices, k)[edge.spin, :, edge.band]
    shifts = np.array([compute_eigenvalues(one.matrices, k)[edge.spin, :, edge.band] - values for one in faded]) / slope

    # σ(k) = g(k) sqrt(fades² + η₂² + roughness²), where g rises from 0 at pw.x's own points to 1 far from them,
    # and η₂ is the estimate of the bands' root-mean-square error.
    fades = FADE_FACTOR * np.sqrt(np.mean(shifts**2, axis=0))
    everywhere = hypot(bands.accuracy.estimate or 0.0, ROUGHNESS_FACTOR * roughness)
    errors = np.minimum(_distance_to_grid(bands, zone, k) / FAR, 1) ** 2 * np.hypot(fades, everywhere)
    return (values - level) / slope, errors


def _periodic_axes(bands: ModelBands, grid: Grid) -> Boolean:
    """Return [3] the axes along which the bands disperse: those with several k-points, and those without a vacuum."""
    is_sampled = np.array(grid.shape) > 1
    return is_sampled if is_sampled.all() else is_sampled | ~find_vacuum_axes(bands.structure)


def _density_factor(bands: ModelBands, zone: Zone) -> float:
    """Return the ratio, at least 1, of the grid's spacing to that of its points together with their symmetry images.

    It is above 1 for a shifted grid whose images fall between its own points.
    """
    assert zone.grid is not None
    images = (zone.grid.points @ zone.k_rotations(bands.spin)).reshape(-1, 3)
    steps = 2 * np.prod(zone.grid.shape)  # every image lies on a grid of this many points an axis
    distinct = len(np.unique(np.rint(images * steps).astype(int) % steps, axis=0))
    return float((distinct / zone.grid.size) ** (1 / _periodic_axes(bands, zone.grid).sum()))


def _share_of_way_to_boundary(bands: ModelBands, zone: Zone, series: LatticeSum, sites: Real) -> Real:
    """Return the length of each hopping [R, site, site], as a share of the longest that the k-grid can determine.

    It is 0 on site, and 1 on the Wigner-Seitz boundary of the grid's supercell. `sites` [site, 3] are in bohr.
    """
    assert zone.grid is not None
    cell = bands.structure.cell
    supercell = np.diag(np.where(_periodic_axes(bands, zone.grid), zone.grid.shape, ENDLESS))
    neighbours = np.array([n for n in product((-1, 0, 1), repeat=3) if any(n)])
    hops = (series.vectors @ cell)[:, None, None] + sites - sites[:, None]
    share = np.zeros(hops.shape[:3])
    for translation in neighbours @ reduce_lattice(supercell, cell) @ cell:
        # A vector d lies on the boundary when 2 d·T = T² for a translation T of the supercell.
        share = np.maximum(share, 2 * hops @ translation / (translation @ translation))
    return share / _density_factor(bands, zone)


def _distance_to_grid(bands: ModelBands, zone: Zone, k: Real) -> Real:
    """Return [k] how far each crystal point [k, 3] is from pw.x's nearest, in units of half their mean spacing."""
    assert zone.grid is not None
    grid = zone.grid
    is_periodic = _periodic_axes(bands, grid)
    steps = (bands.structure.reciprocal / np.array(grid.shape)[:, None])[is_periodic]
    # The place of each symmetric image of k within its cell of the grid, and its distance to that cell's corners
    places = ((k @ zone.k_rotations(bands.spin)) * grid.shape - grid.offset)[..., is_periodic] % 1
    corners = np.array(list(product((0, 1), repeat=len(steps))))
    distances = np.linalg.norm((places[:, :, None] - corners) @ steps, axis=-1).min(axis=(0, 2))
    volume = np.sqrt(np.linalg.det(steps @ steps.T))
    spacing = volume ** (1 / len(steps)) / _density_factor(bands, zone)
    return distances / (spacing / 2)
