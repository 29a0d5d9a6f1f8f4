"""Driving WannierBerri over the zone: its grids, our progress, and several processes."""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from copy import copy
from dataclasses import dataclass
from multiprocessing import get_context
from typing import Any

import numpy as np

from qe_paoflow.exports.wannierberri import Operations, berri_system, engine, operations
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.arrays import Complex, Integer
from qe_paoflow.support.units import BOHR

Progress = Callable[[float], None]
BLOCK_ELEMENTS, LONGEST_BLOCK = 2**18, 5  # of one FFT block: its k-points times M², and its points along an axis in 3D
BATCHES = 20
QUIET = {"save_mode": "", "print_comment": False}  # for its calculators, which would write files
WORK: list[Callable[[int], list[Complex]]] = []  # in a forked process, what it does with a batch


@dataclass(frozen=True, eq=False)
class Mesh:
    """A grid through Γ, as copies of one block that an FFT gives at once. Symmetry spares some of the copies."""

    block: Integer  # [3]
    copies: Integer  # [3]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple((self.block * self.copies).tolist())

    def kept(self, group: Operations) -> Operations:
        """The operations that take the block and its copies onto themselves."""
        return [op for op in group if not any((op[0] * n % n[:, None]).any() for n in (self.block, self.copies))]


def spaced(model: Model, spacing: float) -> Integer:
    """[3], counts of k-points `spacing` 1/Å apart where pw.x sampled, and equal along axes that symmetry mixes."""
    assert model.grid is not None
    counts = np.ceil((np.linalg.norm(model.structure.reciprocal, axis=1) / BOHR / spacing).round(3)).astype(int)
    mixed = np.any([w != 0 for w, _ in operations(model, 0)], axis=0)
    return np.where(np.array(model.grid.shape) > 1, ((mixed | mixed.T) * counts).max(axis=1), 1)


def make_mesh(counts: Integer, orbitals: int) -> Mesh:
    """With at least `counts` [3] points, and a few more where those do not split into blocks."""
    points = np.clip(BLOCK_ELEMENTS // orbitals**2, 8, LONGEST_BLOCK**3)
    copies = -(-counts // int(points ** (1 / max(int(np.sum(counts > 1)), 1)) + 1e-6))
    return Mesh(-(-counts // copies), copies)


def coarser(mesh: Mesh) -> Mesh:
    """About two thirds as many points along each axis."""
    several = mesh.copies > 2
    block = np.where(several, mesh.block, np.maximum(2 * mesh.block // 3, 1))
    return Mesh(block, np.where(several, np.rint(2 * mesh.copies / 3).astype(int), mesh.copies))


def do_batch(number: int) -> list[Complex]:
    return WORK[0](number)


def integrate(
    model: Model, spin: int, calculators: list[Any], mesh: Mesh, processes: int, progress: Progress
) -> list[Complex]:
    """The integral of each of WannierBerri's calculators over the zone, for one spin channel."""
    berri, system = engine("response"), berri_system(model, spin, mesh.kept(operations(model, spin)))
    grid = berri.Grid(system, NKdiv=mesh.copies, NKFFT=mesh.block)
    blocks = grid.get_K_list(use_symmetry=True)
    count = min(len(blocks), BATCHES * processes)

    def batch(number: int) -> list[Complex]:
        part = copy(grid)
        part.get_K_list = lambda **_: blocks[number::count]  # each keeps its weight in the whole grid
        named = {str(n): calculator for n, calculator in enumerate(calculators)}
        results = berri.run(system, part, named, parallel=False, parameters_K={"fftlib": "numpy"}).results
        return [results[name].data for name in named]

    def summed(parts: Any) -> list[Complex]:
        totals: list[Any] = [0] * len(calculators)
        for done, arrays in enumerate(parts, 1):
            totals = [total + array for total, array in zip(totals, arrays, strict=True)]
            progress(done / count)
        return totals

    if processes == 1:
        return summed(map(batch, range(count)))
    pool = ProcessPoolExecutor(min(processes, count), get_context("fork"), lambda: WORK.append(batch))
    try:
        return summed(pool.map(do_batch, range(count)))
    finally:
        pool.shutdown(cancel_futures=True)
