"""A crystal as a stack of cells below its surface, and the thickness of a layer that touches only its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.batches import mapped, work
from qe_paoflow.topology.channel import Channel

# Singular values of the coupling between layers that may be dropped, in units of the tolerance. The first that moves
# no band by more than the tolerance is used.
WEAK_COUPLINGS = (16, 8, 4, 2, 1, 0.5, 0.25)
CHEAP = 24  # orbitals in a layer: up to so many, nothing is worth cutting
NOISE = 1e-9  # eV


class Stack:
    """The Hamiltonian of a channel between cells at different depths under a surface."""

    def __init__(self, channel: Channel, miller: Sequence[int], cut: float) -> None:
        """Slice the crystal into cells that end at the height `cut`, in units of the spacing of the lattice planes."""
        self.series = channel.series
        self.size = channel.size
        self.planes: Integer = channel.series.vectors @ np.array(miller)  # [R], the plane that each vector leads to
        # [orbital], the slice in which each orbital of the home cell lies. One on the cut stays with the crystal.
        slices = np.floor(channel.sites @ np.array(miller) - cut - 1e-4).astype(int)
        self.offsets: Integer = slices[:, None] - slices
        # H_ij(R) leads from orbital i down to orbital j by this many cells: offsets_ij - miller·R.
        reaches = [
            np.abs(self.offsets[part.rows, part.columns] - plane)[np.abs(part.values[0]) > NOISE].max(initial=0)
            for plane, part in zip(self.planes, self.series.elements(), strict=True)
        ]
        self.reach = max(int(max(reaches)), 1)

    def hoppings(self, k: Real) -> Complex:
        """Return T [depth, orbital, orbital] at one crystal k of the surface. T[reach + d] leads d cells down."""
        planes = np.arange(self.planes.min(), self.planes.max() + 1)
        phases = np.exp(2j * np.pi * self.series.vectors @ k)
        # B_p = Σ exp(2πi k·R) H(R) over the R in plane p, with a block of zeros at either end
        blocks = self.series.combined(phases * (self.planes == planes[:, None]))[0]
        blocks = np.pad(blocks, ((1, 1), (0, 0), (0, 0)))
        depths = np.arange(-self.reach, self.reach + 1)[:, None, None]
        places = np.clip(self.offsets - depths - planes[0] + 1, 0, len(blocks) - 1)
        return np.take_along_axis(blocks, places, axis=0)


def within(hoppings: Complex, reach: int) -> Complex:
    """Return those of the hoppings T [depth, orbital, orbital] that lead at most `reach` cells up or down."""
    middle = len(hoppings) // 2
    return hoppings[max(middle - reach, 0) : middle + reach + 1]


def bulk_matrices(hoppings: Complex, q: Real) -> Complex:
    """Return the bulk's H(q) = Σ_d exp(2πi q d) T_d [q, orbital, orbital], for wave numbers q along the depth."""
    depths = np.arange(len(hoppings)) - len(hoppings) // 2
    return np.tensordot(np.exp(2j * np.pi * np.outer(q, depths)), hoppings, 1)


def block_matrix(hoppings: Complex, cells: int, below: int = 0) -> Complex:
    """Return H between a slab of so many `cells` and an equal one that starts `below` cells further down."""
    middle = len(hoppings) // 2
    size = hoppings.shape[1]
    matrix = np.zeros((cells, size, cells, size), complex)
    for row in range(cells):
        for column in range(max(row - below - middle, 0), min(row - below + middle + 1, cells)):
            matrix[row, :, column] = hoppings[middle + below + column - row]
    return matrix.reshape(cells * size, cells * size)


@dataclass(frozen=True)
class Truncation:
    """What is left out of H so that layers couple only to their neighbours, and through few states.

    Attributes
    ----------
    thickness : int
        Hoppings that cross more cells than this are dropped.
    weakest : float
        Singular values of the coupling between two layers are dropped under this, in eV.
    cost : float
        The largest shift of a bulk band that the two cause near the energies of the spectrum, in eV.
    """

    thickness: int
    weakest: float
    cost: float


@dataclass(frozen=True, eq=False)
class Layer:
    """A layer of cells. It couples to the next one down by H₁ = A B†."""

    matrix: Complex  # [state, state], H₀
    lower: Complex  # [state, coupling], A: its own states that couple downwards
    upper: Complex  # [state, coupling], B: its own states that couple upwards


def make_layer(hoppings: Complex, thickness: int, weakest: float, least_cells: int = 1) -> Layer:
    """Return a layer of at least `least_cells` cells, from the hoppings T, cut as a Truncation describes."""
    hoppings = within(hoppings, thickness)
    cells = max(thickness, least_cells)
    left, values, right = np.linalg.svd(block_matrix(hoppings, cells, below=cells))
    rank = max(np.count_nonzero(values > weakest), 1)
    roots = np.sqrt(values[:rank])
    return Layer(block_matrix(hoppings, cells), left[:, :rank] * roots, right[:rank].conj().T * roots)


def choose_truncation(
    stack: Stack, probes: Real, window: tuple[float, float], tolerance: float, thickness: int | None
) -> Truncation:
    """Return the strongest truncation that moves no bulk band in `window` (eV) by more than `tolerance` (eV).

    The bands are compared at the crystal points `probes` [k, 3] along the surface. A given `thickness` is kept,
    whatever it costs.
    """
    samples = [stack.hoppings(k) for k in probes]
    if thickness is None:
        cheap = stack.reach * stack.size <= CHEAP
        thickness = stack.reach if cheap else _least_thickness(samples, window, tolerance / 2)
    thickness = min(thickness, stack.reach)
    cheap = thickness * stack.size <= CHEAP
    thresholds = [NOISE] if cheap else [*(tolerance * factor for factor in WEAK_COUPLINGS), NOISE]
    effort = work(4 * len(samples) * len(thresholds), thickness * stack.size)
    costs = np.max(mapped(lambda one: _costs(one, thickness, thresholds, window), samples, effort), axis=0)
    allowed = max(tolerance, costs[-1] + tolerance / 2)
    first = int(np.argmax(costs <= allowed))
    return Truncation(thickness, thresholds[first], float(costs[first]))


def _largest_shift(exact: Real, cut: Real, window: tuple[float, float]) -> float:
    """Return the largest difference between two sets of levels, over those that either has in the window."""
    inside = (np.maximum(exact, cut) > window[0]) & (np.minimum(exact, cut) < window[1])
    return float(np.abs(cut - exact)[inside].max(initial=0))


def _least_thickness(samples: list[Complex], window: tuple[float, float], tolerance: float) -> int:
    """Return the fewest cells at which the hoppings of each sample can be cut, for bands within `tolerance`."""
    q = np.arange(8) / 8 + 0.02
    reach = len(samples[0]) // 2
    exact = np.linalg.eigvalsh([bulk_matrices(hoppings, q) for hoppings in samples])
    for thickness in range(1, reach):
        cut = np.linalg.eigvalsh([bulk_matrices(within(hoppings, thickness), q) for hoppings in samples])
        if _largest_shift(exact, cut, window) <= tolerance:
            return thickness
    return reach


def _costs(hoppings: Complex, thickness: int, thresholds: list[float], window: tuple[float, float]) -> list[float]:
    """Return the largest shift of a bulk band in the window, for each threshold on the coupling between layers."""
    layer = make_layer(hoppings, thickness, NOISE)
    strengths = np.sum(np.abs(layer.lower) ** 2, axis=0)
    phases = np.array([0.0, 0.37])  # from layer to layer, in turns
    # A layer's bands are those of the cell, folded.
    folded = (phases[:, None] + np.arange(thickness)) / thickness
    exact = np.sort(np.linalg.eigvalsh(bulk_matrices(hoppings, folded.ravel())).reshape(len(phases), -1))
    costs = []
    for threshold in thresholds:
        kept = strengths > threshold
        coupling = np.exp(2j * np.pi * phases)[:, None, None] * (layer.lower[:, kept] @ layer.upper[:, kept].conj().T)
        cut = np.linalg.eigvalsh(layer.matrix + coupling + coupling.conj().swapaxes(1, 2))
        costs.append(_largest_shift(exact, cut, window))
    return costs
