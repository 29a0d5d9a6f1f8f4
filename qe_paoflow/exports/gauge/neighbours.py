"""The neighbours k + b of each k-point, as Wannier90 chooses and orders them.

Its finite differences need steps b with weights w such that Σ_b w b bᵀ = 1 (Marzari and Vanderbilt, Phys. Rev. B 56,
12847 (1997), Eq. B1). It takes whole shells of equal |b|, the shortest first. The overlaps in a .mmn file must be for
exactly its steps, and those in a .chk file must also be in its order. Lengths are in Å here, as its tolerances are.
"""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.geometry import reduce_lattice
from qe_paoflow.crystal.kgrid import grid_index
from qe_paoflow.crystal.run import Grid
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import InputError

# Wannier90's own limits
MOST_NEIGHBOURS = 12
REACH = 5  # it looks for neighbours up to this many reciprocal cells away
PARALLEL = 1e-6  # two steps are parallel if the cosine of their angle is this near to ±1
DEPENDENT = 1e-5  # 1/Å²: a shell that leaves a smaller singular value in Eq. B1 adds nothing
TOLERANCES = (
    1e-6,
    1e-5,
    1e-4,
    1e-7,
    1e-8,
)  # for its kmesh_tol. The first is the default, and the rest suit noisy cells


@dataclass(frozen=True, eq=False)
class Shells:
    """The steps of the finite differences. The second half are the opposites of the first, in the same order."""

    steps: Integer  # [b, 3], in grid points
    vectors: Real  # [b, 3], cartesian, 1/Å
    weights: Real  # [b], Å²
    numbers: Integer  # [b], the shell of each, counted from 1 among all shells by length
    tolerance: float  # 1/Å, within which the lengths in one shell agree


@dataclass(frozen=True, eq=False)
class Neighbours:
    """For each k-point of a list, its neighbours k + b = k' + G in Wannier90's order."""

    steps: Integer  # [k, neighbour], which of the steps of the Shells
    ends: Integer  # [k, neighbour], the place of k' in the list
    cells: Integer  # [k, neighbour, 3], G


def find_shells(cell: Real, grid: Grid) -> Shells:
    """Return the steps b to neighbouring k-points, and their weights, that Wannier90 uses for its finite differences.

    They come in shells of equal length, and depend on the `cell` [3, 3] in Å and on the k-grid.
    """
    grid_vectors = 2 * np.pi * np.linalg.inv(cell).T / np.array(grid.shape)[:, None]
    steps = _short_steps(grid_vectors, grid)
    vectors = steps @ grid_vectors
    for tolerance in TOLERANCES:
        shells = _choose_shells(steps, vectors, tolerance)
        if shells is not None:
            return shells
    cause = f"no {MOST_NEIGHBOURS} neighbours on this grid give the finite differences that Wannier90 needs"
    raise InputError(f"the {grid} grid", cause, "Use a grid that has the symmetry of the lattice")


def list_neighbours(kpoints: Real, cell: Real, grid: Grid, shells: Shells) -> Neighbours:
    """Return the neighbours k + b = k' + G of each k-point, for the steps b of `shells`, in Wannier90's order.

    The crystal `kpoints` [k, 3] fill the grid, in any order and in any reciprocal cell. `cell` [3, 3] is in Å.
    """
    place_in_list = np.argsort(grid_index(kpoints, grid))
    targets = kpoints[:, None] + shells.steps / grid.shape
    ends = place_in_list[grid_index(targets, grid)]
    cells = np.rint(targets - kpoints[ends]).astype(int)

    # Wannier90 goes by shell, then by |G|, then by G from the last in C order to the first, and then by k'.
    lengths = np.linalg.norm(cells @ (2 * np.pi * np.linalg.inv(cell).T), axis=2)
    distinct = np.unique(lengths)
    length_ranks = np.cumsum(np.diff(distinct, prepend=0) > 1e-8)[np.searchsorted(distinct, lengths)]
    shell_numbers = np.broadcast_to(shells.numbers, ends.shape)
    order = np.lexsort((ends, -cells[..., 2], -cells[..., 1], -cells[..., 0], length_ranks, shell_numbers))
    rows = np.arange(len(kpoints))[:, None]
    return Neighbours(order, ends[rows, order], cells[rows, order])


def _short_steps(grid_vectors: Real, grid: Grid) -> Integer:
    """Return the short steps b [b, 3] between k-points, in grid points: one of each pair ±b, by rising length.

    `grid_vectors` [3, 3] are the grid's own three steps, in 1/Å. The list ends just past twice the length of the
    longest vector of their reduced basis, which is far enough for the finite differences.
    """
    shortest_basis = reduce_lattice(np.eye(3, dtype=int), grid_vectors) @ grid_vectors
    radius = 2.01 * np.linalg.norm(shortest_basis, axis=1).max()
    extent = np.floor(radius * np.linalg.norm(np.linalg.inv(grid_vectors), axis=0)).astype(int)
    extent = np.minimum(extent, REACH * np.array(grid.shape))
    steps = np.indices(2 * extent + 1).reshape(3, -1).T - extent
    steps = steps[len(steps) // 2 + 1 :]  # those after 0 in C order
    lengths = np.linalg.norm(steps @ grid_vectors, axis=1)
    order = np.argsort(lengths, kind="stable")
    return steps[order[lengths[order] < radius]]


def _choose_shells(steps: Integer, vectors: Real, tolerance: float) -> Shells | None:
    """Return the shortest shells of steps b, and weights w, for which Σ_b w b bᵀ = 1, chosen as Wannier90 does.

    `steps` [b, 3] (in grid points) and `vectors` [b, 3] (in 1/Å) have one of each pair ±b, by rising length. A shell is
    the steps whose lengths agree within `tolerance`. It is skipped if it has a step parallel to one in use, adds
    nothing to the sum, or has too many members. The result is None if no shells do, or if lengths differ by so nearly
    `tolerance` that rounding would decide the shells.
    """
    lengths = np.linalg.norm(vectors, axis=1)
    directions = vectors / lengths[:, None]
    gaps = np.diff(lengths, append=np.inf)
    shell_numbers = 1 + np.append(0, np.cumsum(gaps > tolerance)[:-1])
    # The six distinct entries of b bᵀ + (-b)(-b)ᵀ, and those of the unit matrix
    dyads = 2 * vectors[:, [0, 1, 2, 0, 1, 2]] * vectors[:, [0, 1, 2, 1, 2, 0]]
    unit = np.array([1.0, 1, 1, 0, 0, 0])

    chosen: list[int] = []
    for number in range(1, shell_numbers[-1] + 1):
        members = np.flatnonzero(shell_numbers == number)
        # Wannier90 applies its tolerance once as a length and once as a share of the length. Both must agree.
        length = lengths[members[0]]
        is_tight = np.ptp(lengths[members]) < 0.8 * tolerance * min(length, 1)
        is_apart = gaps[members[-1]] > 1.25 * tolerance * max(length, 1)
        if not (is_tight and is_apart):
            return None

        in_use = np.flatnonzero(np.isin(shell_numbers, chosen))
        is_parallel = np.any(np.abs(directions[members] @ directions[in_use].T) > 1 - PARALLEL)
        is_too_large = 2 * (len(in_use) + len(members)) > MOST_NEIGHBOURS
        if is_parallel or is_too_large:
            continue
        matrix = np.column_stack([dyads[shell_numbers == shell].sum(axis=0) for shell in [*chosen, number]])
        weights, _, _, singular_values = np.linalg.lstsq(matrix, unit, rcond=None)
        if singular_values.min() < DEPENDENT:
            continue
        chosen.append(number)
        if np.abs(matrix @ weights - unit).max() < 0.8 * tolerance:
            half = np.concatenate([in_use, members])
            return Shells(
                steps=np.vstack([steps[half], -steps[half]]),
                vectors=np.vstack([vectors[half], -vectors[half]]),
                weights=np.tile(weights[np.searchsorted(chosen, shell_numbers[half])], 2),
                numbers=np.tile(shell_numbers[half], 2),
                tolerance=tolerance,
            )
    return None
