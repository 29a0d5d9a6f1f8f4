"""A crystal as a stack of cells below its surface, and the thickness of a layer that touches only its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.batches import adjoint, estimate_work, map_in_parallel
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
        # `reach` is the most cells that any hopping crosses.
        reaches = [
            np.abs(self.offsets[part.rows, part.columns] - plane)[np.abs(part.values[0]) > NOISE].max(initial=0)
            for plane, part in zip(self.planes, self.series.elements(), strict=True)
        ]
        self.reach = max(int(max(reaches)), 1)

    def hoppings(self, k: Real) -> Complex:
        """Return the hoppings T [depth, orbital, orbital] between cells at different depths, at one crystal k [3].

        They are in eV, and Fourier-summed along the surface. T[reach + d] leads d cells down, for d from -reach to
        reach.
        """
        planes = np.arange(self.planes.min(), self.planes.max() + 1)
        phases = np.exp(2j * np.pi * self.series.vectors @ k)
        # B_p = Σ exp(2πi k·R) H(R) over the R in plane p, with a block of zeros at either end
        blocks = self.series.combined(phases * (self.planes == planes[:, None]))[0]
        blocks = np.pad(blocks, ((1, 1), (0, 0), (0, 0)))
        depths = np.arange(-self.reach, self.reach + 1)[:, None, None]
        # T_ij(d) is the element ij of the plane p = offsets_ij - d. A plane out of range gets a block of zeros.
        places = np.clip(self.offsets - depths - planes[0] + 1, 0, len(blocks) - 1)
        return np.take_along_axis(blocks, places, axis=0)


def cut_at_reach(hoppings: Complex, reach: int) -> Complex:
    """Return those of the hoppings T [depth, orbital, orbital] that lead at most `reach` cells up or down."""
    middle = len(hoppings) // 2
    return hoppings[max(middle - reach, 0) : middle + reach + 1]


def bulk_matrices(hoppings: Complex, q: Real) -> Complex:
    """Return the bulk's H(q) = Σ_d exp(2πi q d) T_d [q, orbital, orbital], for wave numbers q along the depth."""
    depths = np.arange(len(hoppings)) - len(hoppings) // 2
    return np.tensordot(np.exp(2j * np.pi * np.outer(q, depths)), hoppings, 1)


def block_matrix(hoppings: Complex, cells: int, below: int = 0) -> Complex:
    """Return H between a slab of so many `cells` and an equal one that starts `below` cells further down.

    With `below` = 0 that is the slab's own Hamiltonian. The middle entry of `hoppings` [depth, orbital, orbital] is H
    within a cell, and the entry d places later leads d cells down. The result is [cell × orbital, cell × orbital].
    """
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
    """Return a principal layer (cells that couple only to the next such layer), diagonalised, with its coupling H₁.

    `hoppings` [depth, orbital, orbital] join cells at different depths. H₁ is factorised as A B†, without its singular
    values under `truncation.weakest`. A state far from the energy window, such as a semicore level, matters little, so
    H₁ is first weighted by a diagonal W that falls with that distance: W H₁ W = U s V†, A = W⁻¹ U √s, B = W⁻¹ V √s.
    """
    hoppings = cut_at_reach(hoppings, truncation.thickness)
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
    """Return how much of H can be dropped while no bulk band in `window` (eV) moves by more than `tolerance` (eV).

    First the longest hoppings are dropped, and then the weakest couplings between layers. `stacks` has the Hamiltonian
    of each spin channel, whose bands are compared at the crystal points `probes` [k, 3] along the surface. A given
    `thickness`, the most cells that a hopping may cross, is used whatever its error. A layer has at least `least_cells`
    cells.
    """
    probe_hoppings = [stack.hoppings(k) for stack in stacks for k in probes]
    reach = max(stack.reach for stack in stacks)
    size = stacks[0].size
    if thickness is None:
        thickness = reach if reach * size <= CHEAP else _least_thickness(probe_hoppings, reach, window, tolerance / 2)
    thickness = min(thickness, reach)
    all_couplings = Truncation(thickness, max(thickness, least_cells), window)
    require_at_most(all_couplings.cells * size, MOST_STATES, "orbitals in a layer", "thickness", "Give a smaller one")
    thresholds = [NOISE] if thickness * size <= CHEAP else [*(tolerance * factor for factor in WEAK_COUPLINGS), NOISE]
    effort = estimate_work(2 * len(probe_hoppings) * len(thresholds), all_couplings.cells * size)
    band_shifts = np.max(
        map_in_parallel(lambda hoppings: _costs(hoppings, all_couplings, thresholds), probe_hoppings, effort), axis=0
    )
    # Take the largest threshold that is accurate enough. The last drops nothing, so its error is the thickness's alone.
    first = int(np.argmax(band_shifts <= max(tolerance, band_shifts[-1] + tolerance / 2)))
    return replace(all_couplings, weakest=thresholds[first], cost=float(band_shifts[first]))


def _largest_shift(exact: Real, cut: Real, window: tuple[float, float]) -> float:
    """Return the largest difference in eV between `exact` and `cut` energies, over levels that reach into `window`."""
    inside = (np.maximum(exact, cut) > window[0]) & (np.minimum(exact, cut) < window[1])
    return float(np.abs(cut - exact)[inside].max(initial=0))


def _least_thickness(samples: list[Complex], reach: int, window: tuple[float, float], tolerance: float) -> int:
    """Return the fewest cells that hoppings must cross for the bulk bands in `window` to stay within `tolerance` (eV).

    `samples` has the hoppings [depth, orbital, orbital] at several k of the surface. The longest cross `reach` cells.
    """
    q = np.arange(8) / 8 + 0.02  # wave numbers along the depth, moved off the points of symmetry
    exact = np.linalg.eigvalsh([bulk_matrices(hoppings, q) for hoppings in samples])
    for thickness in range(1, reach):
        cut = np.linalg.eigvalsh([bulk_matrices(cut_at_reach(hoppings, thickness), q) for hoppings in samples])
        if _largest_shift(exact, cut, window) <= tolerance:
            return thickness
    return reach


def _costs(hoppings: Complex, uncut: Truncation, thresholds: list[float]) -> list[float]:
    """Return, for each threshold (eV), how far the bulk bands move if weaker couplings between layers are dropped.

    Each value is the largest shift in eV within `uncut.window`, from the bands of all the `hoppings` [depth, orbital,
    orbital]. `uncut` sets the thickness of a layer, and drops no coupling yet.
    """
    layer = make_layer(hoppings, uncut)
    phases = np.array([0.0, 0.37])  # Bloch phases from layer to layer, over 2π: 0, and an arbitrary general one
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
