"""The DOS and PDOS of a model, on a grid far denser than pw.x's."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.crystal.run import Grid
from qe_paoflow.integration.smearing import Dos, EnergyGrid, with_total
from qe_paoflow.model.bands import CHUNK, ModelBands
from qe_paoflow.model.lattice_sum import NO_GRID, Samples
from qe_paoflow.model.near_fermi import NearFermi
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.window import PROBES
from qe_paoflow.spectra.validity import TOO_FEW_BANDS
from qe_paoflow.spectra.weights import Progress, in_chunks, silent
from qe_paoflow.support import limits
from qe_paoflow.support.arguments import require, require_integer, require_number, require_type
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import eigh
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR

WIDTH = 0.1  # eV, of the Gaussians
STEP = 0.01  # eV between the energies
SPACING = 0.08  # 1/Å between the k-points of the default grid
SLACK = 2.0  # eV: no band is expected this far beyond those that a few k-points show
MANY_ORBITALS = 200  # the bands of a larger model are flat, and two k-points show their range
REACH = 5  # widths, beyond which a Gaussian is zero
STATES = 128  # that are broadened at once

Weigh = Callable[[Real, Complex], Real]  # from k [k, 3] and eigenvectors to weights [spin, k, column, band]


@dataclass(frozen=True)
class Sampling:
    """The k-points and the broadening of a DOS."""

    shape: tuple[int, ...]  # of the grid
    width: float  # eV, of the Gaussians exp(-(E/width)²)
    step: float  # eV between the energies

    def __post_init__(self) -> None:
        """Refuse a width or a step that is no positive number."""
        require_number("width", self.width, "Give a positive width in eV", 1e-9, 1e3)
        require_number("step", self.step, "Give a positive step in eV", 1e-9, 1e3)


def dense_dos(
    model: Model, grid: tuple[int, ...] | None = None, width: float = WIDTH, step: float = STEP, plain: bool = False
) -> Dos:
    """Return the DOS of a model, and that of each of its orbitals, up to the energy to which its bands are right.

    The orbitals' weights are those of projwfc.x, so a function that was added to the basis has none.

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
    source = model.bands(plain)
    sampling = Sampling(dense_grid(model, grid), width, step)
    dos = weighted_dos(model, source, sampling, lambda k, vectors: source.orbital_weights(k, vectors=vectors))
    assess(model, "picture").warn()
    return dos


def dense_grid(model: Model, grid: Sequence[int] | None = None) -> tuple[int, ...]:
    """Return the user's grid, once checked, or one at least twice as dense as pw.x's along the axes that it sampled."""
    if grid is not None:
        cure = "Give three positive whole numbers"
        require(hasattr(grid, "__len__") and len(grid) == 3, "grid", grid, cure)
        for count in grid:
            require_integer("grid", count, cure, 1, 10**30)
        limits.require_at_most(prod(map(int, grid)), limits.GRID_POINTS, "grid points", "grid", "Use a coarser one")
        return tuple(map(int, grid))
    coarse = np.array(model.grid.shape if model.grid else (1, 1, 1))
    lengths = np.linalg.norm(model.structure.reciprocal, axis=1) / BOHR
    dense = np.maximum(np.ceil(lengths / SPACING).astype(int), 2 * coarse)
    return tuple(np.where(coarse > 1, dense, 1).tolist())


def weighted_dos(
    model: Model, source: ModelBands, sampling: Sampling, weigh: Weigh, progress: Progress = silent
) -> Dos:
    """Return the total DOS of a model's bands `source`, and some projected ones, in states per eV and cell.

    `sampling` has the k-grid and the broadening. weigh(k, eigenvectors) returns the states' weights [spin, k, column,
    band], and each of its columns gives one projected DOS.
    """
    if isinstance(source.matrices, Samples):
        raise InputError("model", *NO_GRID)
    energies = _energy_grid(source, sampling)
    complete = np.ones(energies.count, bool)  # the energies at which no band is missing
    columns = np.zeros(())
    # Without spinors, time reversal gives -k the energies and the orbital weights of k.
    time_reversal = not model.spin.spinors and not model.magnetic
    for k, share, levels, vectors in _grid_states(source, sampling.shape, time_reversal, progress):
        if isinstance(source, NearFermi):  # only a few bands around the Fermi level were computed
            low, high = source.complete(levels)
            complete &= (energies.points > low + 2 * sampling.width) & (energies.points < high - 2 * sampling.width)
        of_block = broaden_dos(levels, weigh(k, vectors), np.full(len(k), share), energies, sampling.width)
        columns = columns + model.spin.degeneracy * of_block[:, None]
    first_state = columns.any(axis=(0, 1, 2)).argmax()  # the index of the lowest energy with any DOS
    complete[:first_state] = False
    if isinstance(source, NearFermi) and complete.sum() < 2:
        raise InputError(*TOO_FEW_BANDS)
    return Dos(energies.points[complete], columns[..., complete])


def _energy_grid(source: ModelBands, sampling: Sampling) -> EnergyGrid:
    """Return the energies of the DOS, in whole steps: from below the lowest band up to where the bands are right."""
    # A few k-points show the range of the bands: Γ, a corner of the zone, and some that are spread through it.
    probes = [np.zeros(3), np.full(3, 0.5)]
    if len(source.orbitals) < MANY_ORBITALS:
        probes.extend(PROBES[:48])
    on_sampled_axes = np.where(np.array(sampling.shape) > 1, probes, 0)
    levels = source.eigenvalues(np.unique(on_sampled_axes, axis=0))
    margin = SLACK + REACH * sampling.width
    top = min(source.accuracy.trusted, float(levels.max()) + margin)
    count = int((max(top - float(levels.min()), 0) + margin) / sampling.step) + 2
    limits.require_at_most(count, limits.ENERGY_POINTS, "energy points", "step", "Use a larger one")
    return EnergyGrid((np.floor(top / sampling.step) - count + 1) * sampling.step, sampling.step, count)


def _grid_states(
    source: ModelBands, shape: tuple[int, ...], time_reversal: bool, progress: Progress
) -> Iterator[tuple[Real, float, Real, Complex]]:
    """Yield the eigenstates on a k-grid, in blocks that fit the memory.

    A block is the points [k, 3], the weight of each point, the energies [spin, k, band] and the eigenvectors. With
    `time_reversal`, only the planes from k1 = 0 to ½ are computed, and those between count twice.
    """
    planes = shape[0] // 2 + 1 if time_reversal else shape[0]
    first_plane = Grid((1, *shape[1:])).points
    plane_fits = 1 < len(first_plane) <= CHUNK / len(source.orbitals) ** 2
    for plane in range(planes):
        k1 = plane / shape[0]
        k = first_plane + np.array([k1, 0, 0])
        stands_for_two = time_reversal and 0 < 2 * plane < shape[0]  # itself and the plane at -k1
        share = (2 if stands_for_two else 1) / prod(shape)

        def plane_progress(done: float, plane: int = plane) -> None:
            """Report the share of this plane that is done as a share of the whole."""
            progress((plane + done) / planes)

        # A whole plane at once is quicker, if its matrices fit the memory.
        if plane_fits and not isinstance(source, NearFermi):
            values, vectors = eigh(source.lattice_sum.on_plane(k1, shape[1:]))
            yield k, share, source.transform.energies(values), vectors
            plane_progress(1)
        else:
            for part in in_chunks(source, k, plane_progress):
                yield part, share, *source.eigenstates(part)


def broaden_dos(levels: Real, weights: Real, k_weights: Real, energies: EnergyGrid, width: float) -> Real:
    """Return the total DOS and that of each column of weights, as [spin, 1 + column, energy].

    The states have `levels` [spin, k, band], `weights` [spin, k, column, band] and `k_weights` [k].
    """
    result = []
    for of_spin, weights_of_spin in zip(levels, weights, strict=True):
        by_state = with_total(weights_of_spin) * k_weights[:, None, None]  # [k, band, 1 + column]
        result.append(_sum_gaussians(of_spin.ravel(), by_state.reshape(of_spin.size, -1), energies, width))
    return np.array(result)


def _sum_gaussians(levels: Real, weights: Real, energies: EnergyGrid, width: float) -> Real:
    """Return [column, energy]: Σ_n weights[n, column] times the mean over each step of a Gaussian at levels[n]."""
    from scipy.special import erf

    result = np.zeros((weights.shape[1], energies.count))
    # From here on, energies are counted in steps from the first.
    places = (levels - energies.start) / energies.step
    reach = REACH * width / energies.step + 1
    order = np.argsort(levels)
    order = order[places[order] < energies.count + reach]
    for start in range(0, len(order), STATES):
        states = order[start : start + STATES]
        first = int(max(places[states[0]] - reach, 0))
        stop = int(min(places[states[-1]] + reach + 1, energies.count))
        if first >= stop:
            continue
        # ∫ exp(-x²) dx / √π = erf(x) / 2, between the ends of each step
        x = (np.arange(first, stop + 1) - 0.5 - places[states, None]) * (energies.step / width)
        integrals = np.sign(x)  # erf(x), far from the centre
        near = np.abs(x) < REACH
        integrals[near] = erf(x[near])
        result[:, first:stop] += weights[states].T @ np.diff(integrals) / (2 * energies.step)
    return result
