"""Independent pieces of work, such as the k-points of a stack of matrices, shared among MPI ranks or threads.

As with the threads of BLAS, who shares the work changes the time and never the result.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from qe_paoflow.support.arrays import Complex

Array = NDArray[Any]
Item = TypeVar("Item")
Result = TypeVar("Result")
# The least work that is worth sharing, in the units of `estimate_work`.
FOR_RANKS = 1e6  # about 2 ms
FOR_THREADS = 2e7  # about 30 ms
FOR_BLAS = 1e10  # a piece this large keeps the threads of BLAS busy, and several would take much memory

RANKS: ContextVar[Any] = ContextVar("ranks", default=None)


@contextmanager
def on_ranks(comm: Any) -> Iterator[None]:
    """Share work among the ranks of an mpi4py communicator within this block, or with None, stop sharing it.

    All those ranks must then make the same calls with the same data.
    """
    token = RANKS.set(comm)
    try:
        yield
    finally:
        RANKS.reset(token)


def estimate_work(count: float, rows: int, columns: int | None = None) -> float:
    """Return the cost of decomposing `count` matrices of this size, in units of about a nanosecond."""
    columns = rows if columns is None else columns
    return count * rows * columns * (min(rows, columns) + 100)


@cache
def _find_blas() -> Any:
    """Return threadpoolctl's handle on the BLAS libraries that are loaded."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def workers(cost: float) -> int:
    """Return how many would share this much work: the MPI ranks, or else as many threads as BLAS may use."""
    comm = RANKS.get()
    if comm is not None:
        return int(comm.size) if cost >= FOR_RANKS else 1
    if cost < FOR_THREADS:
        return 1
    return max((library["num_threads"] for library in _find_blas().info()), default=1)


def map_in_parallel(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    cost: float,
    progress: Callable[[float], None] | None = None,
) -> list[Result]:
    """Return [function(item) for item in items], computed by MPI ranks or threads if their work in all is worth it.

    Under MPI every rank gets all the results. `progress` is told the share that is done.
    """
    comm = RANKS.get()
    count = min(workers(cost), len(items))
    better_left_to_blas = comm is None and cost > FOR_BLAS * len(items)
    if count < 2 or better_left_to_blas:
        return _collect(map(function, items), len(items), progress)
    if comm is not None:
        from mpi4py.util.pkl5 import Intracomm

        own_items = items[comm.rank :: comm.size]
        with on_ranks(None):
            own_results = _collect(map(function, own_items), len(own_items), progress)
        by_rank = [Intracomm(comm).bcast(own_results, root) for root in range(count)]
        return [by_rank[index % comm.size][index // comm.size] for index in range(len(items))]

    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(count)
    with _find_blas().limit(limits=max(workers(cost) // count, 1)):
        try:
            return _collect(pool.map(function, items), len(items), progress)
        finally:
            pool.shutdown(cancel_futures=True)


def _collect(results: Iterator[Result], total: int, progress: Callable[[float], None] | None) -> list[Result]:
    """Return the results as a list, and tell `progress` the share of `total` as each arrives."""
    done = []
    for result in results:
        done.append(result)
        if progress is not None:
            progress(len(done) / total)
    return done


def _apply_in_parts(function: Callable[[Array], Sequence[Array]], matrices: Array) -> Sequence[Array]:
    """Return function(matrices), shared among the workers. It must treat each matrix of the stack on its own."""
    *stack_shape, rows, columns = matrices.shape
    count = int(np.prod(stack_shape))
    cost = estimate_work(count, rows, columns)
    parts = min(workers(cost), count) if count > 1 else 1
    if parts < 2:
        return function(matrices)
    results = map_in_parallel(function, np.array_split(matrices.reshape(count, rows, columns), parts), cost)
    return [np.concatenate(arrays).reshape(*stack_shape, *arrays[0].shape[1:]) for arrays in zip(*results, strict=True)]


def real_if_possible(matrices: Array) -> Array:
    """Return complex matrices as real ones if they have no imaginary part. Those take a quarter of the operations."""
    real = np.iscomplexobj(matrices) and not matrices.imag.any()
    return np.ascontiguousarray(matrices.real) if real else matrices


def eigvalsh(matrices: Array) -> Array:
    """Return the rising eigenvalues of a stack of Hermitian matrices [..., M, M]."""
    return _apply_in_parts(lambda part: [np.linalg.eigvalsh(part)], real_if_possible(matrices))[0]


def eigh(matrices: Array) -> tuple[Array, Array]:
    """Return the rising eigenvalues and the eigenvectors, as columns, of a stack of Hermitian matrices [..., M, M].

    The vectors have the dtype of the matrices.
    """
    values, vectors = _apply_in_parts(np.linalg.eigh, real_if_possible(matrices))
    return values, vectors.astype(np.result_type(matrices, vectors), copy=False)


def svd(matrices: Array) -> tuple[Array, Array, Array]:
    """Return the thin singular value decomposition U, s, V† of a stack of matrices [..., row, column]."""
    u, s, v = _apply_in_parts(partial(np.linalg.svd, full_matrices=False), matrices)
    return u, s, v


def adjoint(matrices: Complex) -> Complex:
    """Return the conjugate transpose of each matrix of a stack [..., row, column]."""
    return matrices.conj().swapaxes(-1, -2)
