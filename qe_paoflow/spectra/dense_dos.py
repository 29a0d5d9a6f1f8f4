"""DOS and PDOS of a model, on a grid far denser than pw.x's."""

from collections.abc import Callable, Iterator, Sequence
from math import prod

import numpy as np

from qe_paoflow.crystal.run import Grid
from qe_paoflow.integration.smearing import Dos, EnergyGrid, with_total
from qe_paoflow.model.character import Progress, in_chunks, silent
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.near_fermi import NearFermi
from qe_paoflow.model.tight_binding import CHUNK, BandSource, Model
from qe_paoflow.model.validity import sampling_warning
from qe_paoflow.model.window import PROBES
from qe_paoflow.support import limits
from qe_paoflow.support.arguments import require, require_flag, require_integer, require_number, require_type
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import eigh
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.units import BOHR

SPACING = 0.08  # 1/Å between the k-points of the default grid
SLACK = 2.0  # eV: no band is expected this far beyond those that a few k-points show
MANY_ORBITALS = 200  # the bands of a larger model are flat, and two k-points show their range
STATES = 128  # that are broadened at once


def dense_grid(model: Model, grid: Sequence[int] | None = None) -> tuple[int, ...]:
    """The given one, once checked, or one at least twice as dense as pw.x's along the directions that it sampled."""
    if grid is not None:
        cure = "Give three positive whole numbers"
        require(hasattr(grid, "__len__") and len(grid) == 3, "grid", grid, cure)
        for count in grid:
            require_integer("grid", count, cure, 1, 10**30)
        limits.require_at_most(prod(map(int, grid)), limits.GRID_POINTS, "grid points", "grid", "Use a coarser one")
        return tuple(map(int, grid))
    shape = np.array(model.grid.shape if model.grid else (1, 1, 1))
    wanted = np.ceil(np.linalg.norm(model.structure.reciprocal, axis=1) / BOHR / SPACING).astype(int)
    return tuple(np.where(shape > 1, np.maximum(wanted, 2 * shape), 1).tolist())


def dense_dos(
    model: Model, grid: tuple[int, ...] | None = None, width: float = 0.1, step: float = 0.01, plain: bool = False
) -> Dos:
    """The DOS of a model, and that of each of its orbitals, up to the energy at which it holds.

    Parameters
    ----------
    model : Model
    grid : three integers, optional
        By default the k-points are 0.08/Å apart.
    width : float
        Of the Gaussians exp(-(E/width)²), in eV.
    step : float
        Between the energies, in eV. Each value is the mean over its step, so no state is lost between two.
    plain : bool
        Use the bands and orbitals of H(R), and not those of the model's interpolator.

    Returns
    -------
    Dos
        With `energies` in eV on pw.x's scale, and `total` [spin, 1, energy] and `projected` [spin, 1, orbital, energy]
        in states per eV and cell.
    """
    require_type("model", model, Model)
    require_flag("plain", plain)
    shape = dense_grid(model, grid)
    if (axes := model.unsampled_axes & (np.array(shape) > 1)).any():
        notify(sampling_warning(axes))
    return weighted_dos(model, model if plain else model.interpolator, shape, width, step, lambda c, k: np.abs(c) ** 2)


def weighted_dos(
    model: Model,
    source: BandSource,
    shape: tuple[int, ...],
    width: float,
    step: float,
    weigh: Callable[[Complex, Real], Real],
    progress: Progress = silent,
) -> Dos:
    """weigh(eigenvectors, k) gives the weights [spin, k, column, band]."""
    require_number("width", width, "Give a positive width in eV", 1e-9, 1e3)
    require_number("step", step, "Give a positive step in eV", 1e-9, 1e3)
    series = source.matrices if isinstance(source.matrices, LatticeSum) else model.hoppings
    probes = np.array([[0, 0, 0], [0.5, 0.5, 0.5], *PROBES[: 48 * (len(source.orbitals) < MANY_ORBITALS)]])
    probed, margin = source.eigenvalues(np.unique(probes * (np.array(shape) > 1), axis=0)), SLACK + 5 * width
    lowest, top = float(probed.min()), min(source.accuracy.trusted, float(probed.max()) + margin)
    count = int((max(top - lowest, 0) + margin) / step) + 2
    limits.require_at_most(count, limits.ENERGY_POINTS, "energy points", "step", "Use a larger one")
    energies, columns = EnergyGrid((np.floor(top / step) - count + 1) * step, step, count), np.zeros(())
    complete = np.ones(count, bool)
    for k, share, levels, vectors in grid_blocks(source, series, shape, not model.spin.spinors, progress):
        if isinstance(source, NearFermi):
            low, high = source.complete(levels)
            complete &= (energies.points > low + 2 * width) & (energies.points < high - 2 * width)
        pairs = zip(levels, weigh(vectors, k), strict=True)
        block = [binned(e.ravel(), with_total(w).reshape(e.size, -1), energies, width) for e, w in pairs]
        columns = columns + model.spin.degeneracy * share * np.array(block)[:, None]
    complete[: columns.any(axis=(0, 1, 2)).argmax()] = False
    if complete.sum() < 2 and isinstance(source, NearFermi):
        raise InputError("nbands", "there is no energy at which these few bands are all that there are", "Raise it")
    return Dos(energies.points[complete], columns[..., complete])


def grid_blocks(
    source: BandSource, series: LatticeSum, shape: tuple[int, ...], time_reversal: bool, progress: Progress
) -> Iterator[tuple[Real, float, Real, Complex]]:
    """Some of the grid's points [k, 3], the share of the zone that each stands for, and their eigenstates."""
    planes, plane = shape[0] // 2 + 1 if time_reversal else shape[0], Grid((1, *shape[1:])).points
    for n in range(planes):
        twice = time_reversal and 0 < 2 * n < shape[0]  # the plane -n is the same
        k, share = plane + np.array([n / shape[0], 0, 0]), (1 + twice) / prod(shape)
        if len(k) * len(source.orbitals) ** 2 <= CHUNK and len(k) > 1 and not isinstance(source, NearFermi):
            values, vectors = eigh(series.on_plane(n / shape[0], shape[1:]))
            yield k, share, source.transform.energies(values), vectors
            progress((n + 1) / planes)
        else:
            for part in in_chunks(source, k, lambda done, n=n: progress((n + done) / planes)):  # type: ignore[misc]
                yield part, share, *source.eigenstates(part)


def binned(energies: Real, columns: Real, grid: EnergyGrid, width: float) -> Real:
    """[column, energy], Σ_n columns[n] times the mean over each step of a Gaussian at energies[n]."""
    from scipy.special import erf

    result, order = np.zeros((columns.shape[1], grid.count)), np.argsort(energies)
    places, reach = (energies - grid.start) / grid.step, 5 * width / grid.step + 1
    order = order[places[order] < grid.count + reach]
    for start in range(0, len(order), STATES):
        states = order[start : start + STATES]
        first, stop = int(max(places[states[0]] - reach, 0)), int(min(places[states[-1]] + reach + 1, grid.count))
        if first < stop:
            # ∫ exp(-x²) dx / √π = erf(x) / 2, between the ends of each step
            x = (np.arange(first, stop + 1) - 0.5 - places[states, None]) * (grid.step / width)
            integrals, near = np.sign(x), np.abs(x) < 5
            integrals[near] = erf(x[near])
            result[:, first:stop] += columns[states].T @ np.diff(integrals) / (2 * grid.step)
    return result
