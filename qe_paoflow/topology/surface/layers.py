"""A crystal as a stack of cells below its surface, and the thickness of a layer that touches only its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.batches import adjoint, mapped, work
from qe_paoflow.support.limits import require_at_most
from qe_paoflow.topology.channel import Channel

# Strengths under which couplings between layers may be dropped, in units of the tolerance. The first that moves
# no band by more than the tolerance is used.
WEAK_COUPLINGS = (4, 2, 1, 0.5, 0.25, 0.1)
TYPICAL_HOPPING = 2.0  # eV: a level this far from the window has half the weight of one within it
MOST_STATES = 8000  # in a layer or a slab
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
    cells : int
        In a layer: `thickness`, or more if the spectrum is summed over more.
    window : pair of floats
        The energies that matter, in eV on pw.x's scale.
    weakest : float
        Couplings between two layers are dropped if their effect in the window is under this, in eV.
    cost : float
        The largest shift of a bulk band in the window that all this causes, in eV.
    """

    thickness: int
    cells: int
    window: tuple[float, float]
    weakest: float = NOISE
    cost: float = 0.0


@dataclass(frozen=True, eq=False)
class Layer:
    """A layer of cells, with its eigenstates. In their basis it couples to the next layer down by H₁ = A B†."""

    levels: Real  # [state], eV
    states: Complex  # [orbital, state]
    lower: Complex  # [state, coupling], A: what couples downwards
    upper: Complex  # [state, coupling], B: what couples upwards
    strengths: Real  # [coupling], eV, falling


def make_layer(hoppings: Complex, truncation: Truncation) -> Layer:
    """Return the layer of the hoppings T [depth, orbital, orbital], with only the couplings that matter.

    A state of the layer far from the window, such as a semicore level, has little part in any state within it. So H₁ is
    weighted by that part, W, before its singular value decomposition: W H₁ W = U s V† gives A = W⁻¹ U √s, B = W⁻¹ V √s.
    """
    hoppings = within(hoppings, truncation.thickness)
    levels, states = np.linalg.eigh(block_matrix(hoppings, truncation.cells))
    coupling = adjoint(states) @ block_matrix(hoppings, truncation.cells, below=truncation.cells) @ states
    distances = np.abs(levels - np.clip(levels, *truncation.window))
    weights = 1 / (1 + distances[:, None] / TYPICAL_HOPPING)
    left, strengths, right = np.linalg.svd(weights * coupling * weights.T)
    rank = max(int(np.count_nonzero(strengths > truncation.weakest)), 1)
    factors = np.sqrt(strengths[:rank]) / weights
    return Layer(levels, states, left[:, :rank] * factors, adjoint(right[:rank]) * factors, strengths[:rank])


def choose_truncation(
    stacks: Sequence[Stack],
    probes: Real,
    window: tuple[float, float],
    tolerance: float,
    thickness: int | None,
    least_cells: int,
) -> Truncation:
    """Return the strongest truncation that moves no bulk band in `window` (eV) by more than `tolerance` (eV).

    There is a stack for each spin channel. Their bands are compared at the crystal points `probes` [k, 3] along the
    surface. A given `thickness` is kept, whatever it costs. A layer has at least `least_cells` cells.
    """
    samples = [stack.hoppings(k) for stack in stacks for k in probes]
    reach = max(stack.reach for stack in stacks)
    size = stacks[0].size
    if thickness is None:
        thickness = reach if reach * size <= CHEAP else _least_thickness(samples, reach, window, tolerance / 2)
    thickness = min(thickness, reach)
    uncut = Truncation(thickness, max(thickness, least_cells), window)
    require_at_most(uncut.cells * size, MOST_STATES, "orbitals in a layer", "thickness", "Give a smaller one")
    thresholds = [NOISE] if thickness * size <= CHEAP else [*(tolerance * factor for factor in WEAK_COUPLINGS), NOISE]
    effort = work(2 * len(samples) * len(thresholds), uncut.cells * size)
    costs = np.max(mapped(lambda hoppings: _costs(hoppings, uncut, thresholds), samples, effort), axis=0)
    first = int(np.argmax(costs <= max(tolerance, costs[-1] + tolerance / 2)))
    return replace(uncut, weakest=thresholds[first], cost=float(costs[first]))


def _largest_shift(exact: Real, cut: Real, window: tuple[float, float]) -> float:
    """Return the largest difference between two sets of levels, over those that either has in the window."""
    inside = (np.maximum(exact, cut) > window[0]) & (np.minimum(exact, cut) < window[1])
    return float(np.abs(cut - exact)[inside].max(initial=0))


def _least_thickness(samples: list[Complex], reach: int, window: tuple[float, float], tolerance: float) -> int:
    """Return the fewest cells at which the hoppings of each sample can be cut, for bands within `tolerance`."""
    q = np.arange(8) / 8 + 0.02
    exact = np.linalg.eigvalsh([bulk_matrices(hoppings, q) for hoppings in samples])
    for thickness in range(1, reach):
        cut = np.linalg.eigvalsh([bulk_matrices(within(hoppings, thickness), q) for hoppings in samples])
        if _largest_shift(exact, cut, window) <= tolerance:
            return thickness
    return reach


def _costs(hoppings: Complex, uncut: Truncation, thresholds: list[float]) -> list[float]:
    """Return the largest shift of a bulk band in the window, for each threshold on the couplings between layers."""
    layer = make_layer(hoppings, uncut)
    phases = np.array([0.0, 0.37])  # from layer to layer, in turns
    # The bands of a stack of layers are those of the cell, folded.
    folded = (phases[:, None] + np.arange(uncut.cells)) / uncut.cells
    exact = np.sort(np.linalg.eigvalsh(bulk_matrices(hoppings, folded.ravel())).reshape(len(phases), -1))
    costs = []
    for threshold in thresholds:
        kept = layer.strengths > threshold
        coupling = np.exp(2j * np.pi * phases)[:, None, None] * (layer.lower[:, kept] @ adjoint(layer.upper[:, kept]))
        cut = np.linalg.eigvalsh(np.diag(layer.levels) + coupling + adjoint(coupling))
        costs.append(_largest_shift(exact, cut, uncut.window))
    return costs
