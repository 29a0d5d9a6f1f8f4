"""The Fermi level and the band edges, found between the k-points of pw.x's grid."""

from dataclasses import replace
from itertools import product

import numpy as np

from qe_paoflow.crystal.run import Bands, Grid
from qe_paoflow.integration.fermi_level import metallic_level
from qe_paoflow.integration.tetrahedra import tetrahedralise
from qe_paoflow.model.extrema import BandEdges, Extremum
from qe_paoflow.model.lattice_sum import Samples
from qe_paoflow.model.tight_binding import Accuracy, BandSource, Model
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.support.arguments import require_flag, require_type
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.units import BOHR

SPACING = 0.1  # 1/Å between the k-points of the search
WORK = 2e9  # k-points times (M³ + 300 M²) that one search may cost: about a second
STARTS = 2  # grid points from which an extremum is refined
TOUCHING = 0.01  # eV: bands that overlap by less are those of a semimetal with a point for its Fermi surface


def band_edges(model: Model, plain: bool = False) -> BandEdges:
    """The Fermi level, the valence top and the conduction minimum, with their k-points.

    Parameters
    ----------
    model : Model
    plain : bool
        Use the model's H(R), and not its more accurate interpolator.

    Returns
    -------
    BandEdges
        Energies are in eV on pw.x's scale, and k-points in crystal coordinates.
    """
    require_type("model", model, Model)
    require_flag("plain", plain)
    source = model if plain else model.interpolator
    if source.edges is not None:
        return source.edges
    # A file of version 1 has only pw.x's Fermi level, and the model's levels at pw.x's k-points.
    points = model.matrices.kpoints if isinstance(model.matrices, Samples) else (model.grid or Grid((1, 1, 1))).points
    return find_edges(model, source, points, source.eigenvalues(points), model.fermi_levels, None)


def with_edges(model: Model, bands: Bands) -> Model:
    """The model with its electron count, and with the edges and Fermi level of its own bands in place of pw.x's."""

    def edges_of(source: BandSource) -> tuple[BandEdges, Real | None]:
        energies = source.eigenvalues(bands.kpoints)
        electrons = channel_electrons(model, source, energies, bands)
        return find_edges(model, source, bands.kpoints, energies, bands.fermi_levels, electrons), electrons

    (edges, electrons), source = edges_of(model), model.interpolator
    interpolated = edges if source.matrices is model.matrices else edges_of(source)[0]
    return replace(
        model,
        fermi_energy=edges.fermi_energy,
        edges=edges,
        electrons=None if electrons is None else float(electrons.sum()),
        interpolator=replace(source, edges=interpolated),
    )


def channel_electrons(model: Model, source: BandSource, energies: Real, bands: Bands) -> Real | None:
    """[spin], the run's electrons less those of the deep bands that `source` lacks. None if it lacks others too."""
    level = bands.fermi_levels[:, None, None] + DEGENERATE
    lacking = np.sum(bands.energies < level, axis=2) - np.sum(energies < level, axis=2)
    usual, charges = np.median(lacking, axis=1).round(), bands.charges.sum(axis=(1, 2))
    if np.mean(lacking == usual[:, None]) < 0.9 or source.accuracy.trusted < level.max() - 2 * DEGENERATE:
        return None
    if len(charges) == 1 or abs(charges.sum() - bands.electrons) > 0.01:
        charges = np.full(len(charges), bands.electrons / len(charges))
    return charges + (bands.electrons - charges.sum()) / len(charges) - model.spin.degeneracy * usual


def find_edges(
    model: Model, source: BandSource, points: Real, energies: Real, levels: Real, electrons: Real | None
) -> BandEdges:
    """From the bands [spin, k, band] at pw.x's points [k, 3], its Fermi levels [spin], and the electrons [spin]."""
    error = source.accuracy.estimate or 0.0
    filled = filled_bands(energies, levels + source.accuracy.deviation, electrons, model.spin.degeneracy)
    coarse = BandEdges(tuple(levels.tolist()), *extrema(points, energies, filled, source.accuracy), interpolated=False)
    grid = search_grid(model, len(source.orbitals), 2 if filled is None else 6)
    if grid is None:
        return coarse
    distinct, equivalent = irreducible(grid, model)
    dense = source.eigenvalues(grid.points[distinct])
    if filled is not None:
        points, both = np.vstack([points, grid.points[distinct]]), np.concatenate([energies, dense], axis=1)
        tops, bottoms = (refined_extrema(source, grid, points, both, filled, sign) for sign in (1, -1))
        valence = max(filter(None, tops), key=lambda e: e.energy, default=None)
        conduction = min(filter(None, bottoms), key=lambda e: e.energy, default=None)
        overlap = valence.energy - conduction.energy if valence and conduction else 0.0
        if valence is None or (overlap > TOUCHING and (coarse.gap or 0) > TOUCHING and error > 0.05):
            return coarse  # ringing between the grid points has closed the gap
        if overlap <= TOUCHING:
            # pw.x's level stays if it lies in the gap.
            ends = tops if np.ptp(levels) else [valence] * len(levels)
            ceiling = np.inf if conduction is None or np.ptp(levels) else conduction.energy
            new = [
                end.energy if end and not end.energy - DEGENERATE < old < ceiling + DEGENERATE else old
                for end, old in zip(ends, levels.tolist(), strict=True)
            ]
            known = conduction if conduction and conduction.energy < source.accuracy.trusted else None
            return BandEdges(tuple(new), valence, known, interpolated=True)
    if electrons is None:
        return BandEdges(coarse.fermi_levels, None, None, interpolated=False)
    mesh = tetrahedralise(grid, model.structure.reciprocal, equivalent, optimised=True)
    channels = [[0], [1]] if np.ptp(levels) else [list(range(len(levels)))]
    channel_levels = [metallic_level(dense[c], mesh, electrons[c].sum() / model.spin.degeneracy) for c in channels]
    # The model cannot better pw.x's level by less than its own error, which may be twice the estimate.
    if np.abs(channel_levels - levels).max() < 2 * error or max(channel_levels) > source.accuracy.trusted:
        return BandEdges(coarse.fermi_levels, None, None, interpolated=False)
    return BandEdges(tuple(np.resize(channel_levels, len(levels)).tolist()), None, None, interpolated=True)


def filled_bands(energies: Real, levels: Real, electrons: Real | None, degeneracy: int) -> Integer | None:
    """[spin], how many bands are full, or None if energies [spin, k, band] are a metal's."""
    below = np.sum(energies < levels[:, None, None] + DEGENERATE, axis=2)
    if electrons is None:
        return below[:, 0] if not np.ptp(below, axis=1).any() else None
    filled = np.rint(electrons / degeneracy).astype(int)
    if (
        abs(filled.sum() * degeneracy - electrons.sum()) > 1e-3
        or not 0 <= filled.min() <= filled.max() <= energies.shape[2]
    ):
        return None
    padded, spins = (
        np.pad(energies, ((0, 0), (0, 0), (1, 1)), constant_values=(-np.inf, np.inf)),
        np.arange(len(filled)),
    )
    tops, bottoms = padded[spins, :, filled].max(axis=1), padded[spins, :, filled + 1].min(axis=1)
    overlap = (tops - bottoms).max() if np.ptp(levels) else tops.max() - bottoms.min()
    return filled if overlap <= TOUCHING else None


def extrema(
    points: Real, energies: Real, filled: Integer | None, accuracy: Accuracy
) -> tuple[Extremum | None, Extremum | None]:
    """The valence top and the conduction minimum among energies [spin, k, band] at points [k, 3]."""
    if filled is None or not filled.any():
        return None, None
    empty = np.arange(energies.shape[2]) >= filled[:, None, None]

    def at(index: np.intp) -> Extremum:
        spin, k, band = map(int, np.unravel_index(index, energies.shape))
        return Extremum(float(energies[spin, k, band]), tuple(points[k].round(4).tolist()), spin, band)

    top, bottom = at(np.where(empty, -np.inf, energies).argmax()), at(np.where(empty, energies, np.inf).argmin())
    return top, bottom if empty.any() and bottom.energy < accuracy.trusted else None


def refined_extrema(
    source: BandSource, grid: Grid, points: Real, energies: Real, filled: Integer, sign: int
) -> list[Extremum | None]:
    """For each spin, the top of its last full band (sign 1) or the bottom of the next (-1), by a compass search."""
    compass = np.array([n for n in product((-1, 0, 1), repeat=3) if np.count_nonzero(n) in (1, 3)])
    compass = np.unique(compass * (np.array(grid.shape) > 1), axis=0) / grid.shape
    by_spin: list[Extremum | None] = []
    for spin, band in enumerate((filled - (sign > 0)).tolist()):
        results = []
        for start in np.argsort(-sign * energies[spin, :, band])[:STARTS] if 0 <= band < energies.shape[2] else ():
            k, height, step = points[start], sign * energies[spin, start, band], 0.5
            while step > 0.01:
                heights = sign * source.eigenvalues(k + step * compass)[spin, :, band]
                if heights.max() > height + 1e-5:
                    k, height = k + step * compass[heights.argmax()], heights.max()
                else:
                    step /= 2
            results.append(Extremum(float(sign * height), tuple(((k - k.round()).round(4) + 0.0).tolist()), spin, band))
        by_spin.append(max(results, key=lambda e: sign * e.energy, default=None))
    return by_spin


def search_grid(model: Model, size: int, multiple: int) -> Grid | None:
    """Up to three times as dense as pw.x's, or None if that costs too much. Multiples of 6 have the special points."""
    if model.grid is None or model.grid.size == 1:
        return None
    shape, lengths = np.array(model.grid.shape), np.linalg.norm(model.structure.reciprocal, axis=1) / BOHR
    operations = 1 if model.symmetry is None else len(model.symmetry)
    for step, spacing in ((multiple, SPACING), (2, SPACING), (2, 2 * SPACING)):
        wanted = np.clip(lengths / spacing, shape, 3 * shape).round(3)
        grid = Grid(tuple(np.where(shape > 1, step * np.ceil(wanted / step), 1).astype(int).tolist()))
        if (grid.size / operations + 200) * (size**3 + 300 * size**2) < WORK:
            return grid
    return None


def irreducible(grid: Grid, model: Model) -> tuple[Integer, Integer]:
    """The grid points that symmetry leaves distinct, and [grid point] the place of each point's image among them."""
    first, symmetry = np.arange(grid.size), model.symmetry
    if symmetry is not None and model.grid is not None:
        signs = np.where(symmetry.antiunitary, -1, 1)[:, None, None]
        keeps_spin = ~symmetry.antiunitary | (model.spin.channels == 1)
        turns = (np.linalg.inv(symmetry.rotations).round() * signs)[keeps_spin]
        cells, shape = np.indices(grid.shape).reshape(3, -1), np.array(grid.shape)
        for turn in np.unique(turns if model.magnetic else np.vstack([turns, -turns]), axis=0):
            on_cells = turn.T * shape[:, None] / shape
            if np.allclose(on_cells, on_cells.round()):
                images = on_cells.round().astype(int) @ cells
                first = np.minimum(first, np.ravel_multi_index(tuple(images), grid.shape, mode="wrap"))
    distinct, equivalent = np.unique(first, return_inverse=True)
    return distinct, equivalent
