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
FOR_RANKS, FOR_THREADS = 1e6, 2e7  # the least `work` that is shared: about 2 ms and 30 ms
FOR_BLAS = 1e10  # a piece this large keeps the threads of BLAS busy, and several would take much memory

RANKS: ContextVar[Any] = ContextVar("ranks", default=None)


@contextmanager
def on_ranks(comm: Any) -> Iterator[None]:
    """Within it, all ranks of the mpi4py communicator make the same calls with the same data. None means one alone."""
    token = RANKS.set(comm)
    try:
        yield
    finally:
        RANKS.reset(token)


def work(count: float, rows: int, columns: int | None = None) -> float:
    """The cost of decomposing `count` matrices, in units of about a nanosecond."""
    columns = rows if columns is None else columns
    return count * rows * columns * (min(rows, columns) + 100)


@cache
def blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def workers(cost: float) -> int:
    """How many would share this much `work`: the ranks, or else as many threads as BLAS may use."""
    if (comm := RANKS.get()) is not None:
        return int(comm.size) if cost >= FOR_RANKS else 1
    return max((library["num_threads"] for library in blas().info()), default=1) if cost >= FOR_THREADS else 1


def mapped(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    cost: float,
    progress: Callable[[float], None] | None = None,
) -> list[Result]:
    """[function(item) for item in items], whose `work` is `cost` in all. `progress` is told the share that is done."""
    count, comm = min(workers(cost), len(items)), RANKS.get()

    def reported(results: Iterator[Result], total: int) -> list[Result]:
        done = []
        for result in results:
            done.append(result)
            if progress is not None:
                progress(len(done) / total)
        return done

    if count < 2 or (comm is None and cost > FOR_BLAS * len(items)):
        return reported(map(function, items), len(items))
    if comm is None:
        from concurrent.futures import ThreadPoolExecutor

        pool = ThreadPoolExecutor(count)
        with blas().limit(limits=max(workers(cost) // count, 1)):
            try:
                return reported(pool.map(function, items), len(items))
            finally:
                pool.shutdown(cancel_futures=True)
    from mpi4py.util.pkl5 import Intracomm

    with on_ranks(None):
        own = items[comm.rank :: comm.size]
        mine = reported(map(function, own), len(own))
    shares = [Intracomm(comm).bcast(mine, root) for root in range(count)]
    return [shares[n % comm.size][n // comm.size] for n in range(len(items))]


def in_parts(function: Callable[[Array], Sequence[Array]], matrices: Array) -> Sequence[Array]:
    """function(matrices), for a function that treats each matrix of a stack [..., row, column] alone."""
    *lead, rows, columns = matrices.shape
    count = int(np.prod(lead))
    cost = work(count, rows, columns)
    if count < 2 or (parts := min(workers(cost), count)) < 2:
        return function(matrices)
    results = mapped(function, np.array_split(matrices.reshape(count, rows, columns), parts), cost)
    return [np.concatenate(arrays).reshape(*lead, *arrays[0].shape[1:]) for arrays in zip(*results, strict=True)]


def real_if_possible(matrices: Array) -> Array:
    """Real matrices take a quarter of the operations."""
    real = np.iscomplexobj(matrices) and not matrices.imag.any()
    return np.ascontiguousarray(matrices.real) if real else matrices


def eigvalsh(matrices: Array) -> Array:
    return in_parts(lambda part: [np.linalg.eigvalsh(part)], real_if_possible(matrices))[0]


def eigh(matrices: Array) -> tuple[Array, Array]:
    """The vectors have the dtype of the matrices."""
    values, vectors = in_parts(np.linalg.eigh, real_if_possible(matrices))
    return values, vectors.astype(np.result_type(matrices, vectors), copy=False)


def svd(matrices: Array) -> tuple[Array, Array, Array]:
    """Without the full matrices."""
    u, s, v = in_parts(partial(np.linalg.svd, full_matrices=False), matrices)
    return u, s, v


def adjoint(matrices: Complex) -> Complex:
    return matrices.conj().swapaxes(-1, -2)
