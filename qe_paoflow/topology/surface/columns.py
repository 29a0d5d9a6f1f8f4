"""All that is computed at one k-point of the surface: the spectrum, the bulk's bands, and which peaks are doubtful."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.topology.surface.green import HalfInfinite, Slab
from qe_paoflow.topology.surface.layers import Stack, Truncation, block_matrix, bulk_matrices, make_layer

BULK_POINTS = 36  # wave numbers along the depth, and the cells over which a surface state is followed
LEAST_PEAK = 0.15  # of the height that one state reaches if it lies wholly in the outermost cells


@dataclass(frozen=True, eq=False)
class Problem:
    """What is the same at every k-point, for one spin channel."""

    stack: Stack
    truncation: Truncation | None  # None for a slab
    slab: int | None  # its cells
    depth: int  # the cells over which the spectrum is summed
    energies: Real  # [energy], eV on pw.x's scale
    width: float  # η, eV
    spinors: bool  # whether the orbitals alternate between spin up and down
    trusted: float  # eV: the bulk bands above this are not pw.x's. Infinite if that is unknown


@dataclass(frozen=True, eq=False)
class Column:
    """The results at one k-point of the surface, which make one column of the picture of energy against k."""

    spectrum: Real  # [energy], states/eV
    spin: Real | None  # [energy, 3], the same weighted by σ
    bulk: Real  # [band, 2], the lowest and the highest energy of each bulk band along the depth
    peaks: Integer  # [peak], indices into the energies
    shifts: Real  # [peak], eV: how far each peak depends on the model's bands above its window
    levels: Real | None  # [state], of a slab


def compute_column(problem: Problem, k: Real) -> Column:
    """Return the spectrum A(E) = -Im Tr G/π of the outermost cells at one crystal k [3] of the surface.

    With it come its spin, the ranges of the bulk bands, and for each peak an estimate of how far its energy depends on
    bands that the model does not take from pw.x.
    """
    hoppings = problem.stack.hoppings(k)
    crystal: Slab | HalfInfinite
    if problem.truncation is None:
        assert problem.slab is not None
        crystal = Slab(*np.linalg.eigh(block_matrix(hoppings, problem.slab)))
    else:
        crystal = HalfInfinite(make_layer(hoppings, problem.truncation))
    z = problem.energies + 1j * problem.width
    outer_orbitals = problem.depth * problem.stack.size
    green = crystal.on_surface(z, outer_orbitals, 2 if problem.spinors else 1)
    spectrum = -np.trace(green, axis1=1, axis2=2).imag / np.pi
    spin = -np.einsum("sab,eba->es", PAULI, green).imag / np.pi if problem.spinors else None

    # In units of 1/πη, one state that lies wholly in the outermost cells has a peak of height 1.
    peaks = _peaks(spectrum * np.pi * problem.width) if np.isfinite(problem.trusted) else np.zeros(0, int)
    q = np.arange(BULK_POINTS) / BULK_POINTS  # the bulk's wave numbers along the depth
    bands = None
    shifts = []
    if len(peaks):
        bands, states = np.linalg.eigh(bulk_matrices(hoppings, q))
        source = np.exp(1j * np.arange(outer_orbitals) ** 2)  # any vector that no symmetry keeps from a state
        for energy in z[peaks]:
            wave = crystal.wave(energy, source, BULK_POINTS * problem.stack.size)
            shifts.append(_untrusted_energy(wave, bands, states, problem.trusted))
    edges = np.zeros((0, 2))
    if len(z) > 1:  # a map at one energy does not show the bulk's bands
        bands = np.linalg.eigvalsh(bulk_matrices(hoppings, q)) if bands is None else bands
        edges = np.stack([bands.min(axis=0), bands.max(axis=0)], axis=1)
    levels = crystal.levels if isinstance(crystal, Slab) else None
    return Column(spectrum, spin, edges, peaks, np.array(shifts), levels)


def _peaks(heights: Real) -> Integer:
    """Return the indices of the local maxima of `heights` [energy] above LEAST_PEAK. A lone value is a maximum."""
    if len(heights) == 1:
        return np.flatnonzero(heights > LEAST_PEAK)
    inner = heights[1:-1]
    return 1 + np.flatnonzero((inner > heights[:-2]) & (inner >= heights[2:]) & (inner > LEAST_PEAK))


def _untrusted_energy(wave: Complex, bands: Real, states: Complex, trusted: float) -> float:
    """Return an estimate in eV of how much the energy of a surface state depends on the model's settings.

    Above the energy `trusted`, the model's bands are set by `kappa` and the window, and not by pw.x. A dangling bond is
    half made of them. The estimate is the state's rise if those bands reached twice as far above `trusted`.

    `wave` [cell × orbital] is the state, from the surface down. `bands` [q, band] (eV) and `states` [q, orbital, band]
    are the bulk's, at evenly spaced wave numbers q along the depth.
    """
    count, size = bands.shape
    cells = np.pad(wave, (0, count * size - len(wave))).reshape(count, size)
    # A wave that has not died away must fade smoothly, or its end would be another surface.
    fade = np.sin(np.pi / 2 * np.minimum(2 - 2 * np.arange(count) / count, 1)) ** 2
    amplitudes = np.fft.fft(cells * fade[:, None], axis=0)
    weights = np.abs(np.einsum("qon,qo->qn", states.conj(), amplitudes)) ** 2
    # The model bends its bands towards its top, W above `trusted`. If W doubles, a band at the share x of that height
    # rises by about W x³: hardly at all just above the window, and by W at the top.
    height = max(float(bands.max()) - trusted, 1e-9)
    rises = height * (np.maximum(bands - trusted, 0) / height) ** 3
    # First-order perturbation theory: Σ |⟨qn|ψ⟩|² rise_qn / ⟨ψ|ψ⟩
    return float(np.sum(weights * rises) / weights.sum())
