"""One pass over a grid of k-points, shared among threads, processes or MPI ranks.

The grid is cut into slabs. Each finds its own irreducible points, and adds their terms to histograms over energy. So
nothing of the grid's size is ever held, and the workers exchange only histograms.
"""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import NamedTuple

import numpy as np

from qe_paoflow.response.zone.fourier import FourierSum
from qe_paoflow.response.zone.histogram import Bins, Levels
from qe_paoflow.response.zone.symmetry import PointGroup, Shape, SymmetricGrid, TensorKind
from qe_paoflow.support import batches
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real

Progress = Callable[[float], None]
SLAB_POINTS = 2**17  # grid points that are tested for symmetry at once
SLABS_PER_TASK = 4  # at least, so that tasks take about equal times
TASK_WORK = 1e9  # the `batches.work` of a task, about a second: progress and interruptions wait for no longer


class Tally(NamedTuple):
    """The layout of one histogram over energy: its bins, and how the tensor that it sums transforms."""

    bins: Bins | Levels
    kind: TensorKind


class Terms(NamedTuple):
    """What some k-points add to a histogram."""

    energies: Real  # [k, state], eV
    values: Real  # [k, state, 3, ...]


@dataclass(frozen=True, eq=False)
class Integrand:
    """What is summed over the zone."""

    operators: Sequence[FourierSum]  # for each spin channel
    tallies: Mapping[str, Tally]
    terms: Callable[[int, Complex], Mapping[str, Terms]]  # from a spin channel and its operators at some k-points


class _TaskResult(NamedTuple):
    """What a worker hands back."""

    """What one task summed: its histograms, its number of irreducible k-points, and its time."""

    histograms: dict[str, Real]  # [bin, invariant tensor]
    points: int
    seconds: float  # of the processor


class Integrator:
    """Sums integrands over grids, and counts the k-points and the time that it has spent."""

    def __init__(self, group: PointGroup, degeneracy: int, processes: int = 1) -> None:
        """Take the point group, the electrons in one state, and the number of processes to fork."""
        self.group = group
        self.degeneracy = degeneracy
        self.processes = processes if batches.RANKS.get() is None else 1
        self.progress: Progress = lambda fraction: None  # is told the share of the present pass that is done
        self.points = 0
        self.seconds = 0.0  # processor time for each worker. All MPI ranks have the same number

    def integrate(self, integrand: Integrand, shape: Shape, cells: Boolean | None = None) -> dict[str, Real]:
        """Return each histogram [bin, 3, ...] as the mean over the grid's points, summed over spin.

        `integrand` says what each state adds to which histogram over energy, and `shape` is the k-grid.
        `cells` [n1, n2, n3] divides the zone into equal cells, and marks those outside of which the terms do not
        matter. Only the points in them are visited.
        """
        grid = SymmetricGrid(shape, self.group)
        bases = {name: grid.group.invariant_tensors(tally.kind) for name, tally in integrand.tallies.items()}

        # Estimate the work, and cut it into tasks of about a second.
        zone_share = 1.0 if cells is None else float(cells.mean())
        matrix_count = len(integrand.operators) * zone_share * prod(shape) / len(grid.on_indices)
        cost = batches.estimate_work(matrix_count, integrand.operators[0].size)
        workers = self.processes if self.processes > 1 else batches.workers(cost)
        rounds = int(np.ceil(max(cost, 1) / (workers * TASK_WORK)))
        tasks = rounds * workers
        slabs = _cut_into_slabs(shape, SLABS_PER_TASK * tasks if tasks > 1 else 1)

        def run_task(number: int) -> _TaskResult:
            """Sum every `tasks`-th slab, from slab `number`. So each task gets some of the first, fullest slabs."""
            return _sum_slabs(integrand, grid, bases, cells, slabs[number::tasks])

        totals = _empty_histograms(integrand, bases)
        for done, result in enumerate(self._run_tasks(run_task, tasks, workers, cost), 1):
            for name, histogram in result.histograms.items():
                totals[name] += histogram
            self.points += result.points
            self.seconds += result.seconds / workers
            self.progress(done / tasks)
        # The histograms hold the coefficients of the tensors that symmetry allows. Turn them into cartesian ones.
        return {
            name: (self.degeneracy * totals[name] @ bases[name].T).reshape(-1, *[3] * tally.kind.rank)
            for name, tally in integrand.tallies.items()
        }

    def _run_tasks(
        self, run_task: Callable[[int], _TaskResult], tasks: int, workers: int, cost: float
    ) -> Iterator[_TaskResult]:
        """Yield run_task(n) for each n below `tasks`, running `workers` at a time. `cost` is the work of them all."""
        if self.processes > 1:
            yield from _run_in_processes(run_task, tasks, workers)
            return
        for first in range(0, tasks, workers):
            # The cost is capped because `mapped` leaves very costly items to the threads of BLAS.
            yield from batches.map_in_parallel(run_task, range(first, first + workers), min(cost, batches.FOR_BLAS))


def _empty_histograms(integrand: Integrand, bases: Mapping[str, Real]) -> dict[str, Real]:
    """Return each histogram filled with zeros, as [bin, n]. `bases` has the n tensors that symmetry allows in it."""
    return {name: np.zeros((tally.bins.count, bases[name].shape[1])) for name, tally in integrand.tallies.items()}


def _cut_into_slabs(shape: Shape, least: int) -> list[tuple[range, range]]:
    """Cut a k-grid into slabs that can be summed separately: at least `least` of them, if the grid allows.

    Each slab is a range of the first index n1 and a range of the second n2, with all n3. Whole planes are preferred.
    """
    size = max(min(SLAB_POINTS, prod(shape) // least), 1)
    planes = max(size // (shape[1] * shape[2]), 1)
    lines = min(max(size // shape[2], 1), shape[1])
    return [
        (range(n1, min(n1 + planes, shape[0])), range(n2, min(n2 + lines, shape[1])))
        for n2 in range(0, shape[1], lines)
        for n1 in range(0, shape[0], planes)
    ]


def _slab_points(shape: Shape, slab: tuple[range, range], cells: Boolean | None) -> Integer:
    """Return the grid indices [3, point] of the k-points in a slab, which is a range of n1 and a range of n2.

    `cells` divides the zone into equal boxes, and marks those whose points are wanted. With None, all are.
    """
    axes = [np.array(slab[0]), np.array(slab[1]), np.arange(shape[2])]
    if cells is None:
        return np.array(np.meshgrid(*axes, indexing="ij")).reshape(3, -1)
    # Axis by axis, look up for each of the slab's points the box in which it lies.
    marked = cells
    for axis, indices in enumerate(axes):
        marked = marked.take(indices * cells.shape[axis] // shape[axis], axis=axis)
        if not marked.any():
            return np.zeros((3, 0), int)
    return np.array([indices[places] for indices, places in zip(axes, np.nonzero(marked), strict=True)])


def _sum_slabs(
    integrand: Integrand,
    grid: SymmetricGrid,
    bases: Mapping[str, Real],
    cells: Boolean | None,
    slabs: Sequence[tuple[range, range]],
) -> _TaskResult:
    """Return the histograms over energy to which the irreducible k-points of some slabs of the grid add up.

    `cells` marks the parts of the zone to visit, or is None for all. `bases` has for each histogram the tensors
    [3^rank, n] that symmetry allows. Each term is projected on them, which is the same as averaging it over the star of
    its k-point.
    """
    start = time.thread_time()
    histograms = _empty_histograms(integrand, bases)
    points = 0
    for slab in slabs:
        candidates = _slab_points(grid.shape, slab, cells)
        if not candidates.size:
            continue
        indices, weights = grid.irreducible(candidates)
        points += len(indices)
        for spin, operators in enumerate(integrand.operators):
            for batch, matrices in operators.on_grid(grid.shape, indices):
                for name, terms in integrand.terms(spin, matrices).items():
                    if not bases[name].size or not terms.energies.size:
                        continue
                    projected = terms.values.reshape(terms.energies.size, -1) @ bases[name]
                    projected *= np.repeat(weights[batch], terms.energies.shape[1])[:, None]
                    histograms[name] += integrand.tallies[name].bins.collect(terms.energies.ravel(), projected)
    return _TaskResult(histograms, points, time.thread_time() - start)


_inherited_task: list[Callable[[int], _TaskResult]] = []  # in a forked process: the task, which cannot be pickled


def _start_process(run_task: Callable[[int], _TaskResult]) -> None:
    """Keep the task in a forked process, and give that process one thread."""
    from threadpoolctl import threadpool_limits

    _inherited_task.append(run_task)
    threadpool_limits(1)


def _run_inherited_task(number: int) -> _TaskResult:
    """Run a task in a forked process."""
    return _inherited_task[0](number)


def _run_in_processes(run_task: Callable[[int], _TaskResult], tasks: int, processes: int) -> Iterator[_TaskResult]:
    """Yield the result of each task. The processes are forked, so they share the model's memory."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    pool = ProcessPoolExecutor(processes, get_context("fork"), partial(_start_process, run_task))
    try:
        yield from pool.map(_run_inherited_task, range(tasks))
    finally:
        pool.shutdown(cancel_futures=True)
