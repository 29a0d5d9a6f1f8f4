"""X(k) = Σ_R exp(2πi k·R) X(R) for several Hermitian operators at once, summed one axis at a time.

The sum over R1 is made once for a plane of the grid, and that over R2 once for a line. Only the dozen terms of R3 are
left for each point, in place of the thousands of the whole sum. As X(-R) = X(R)†, half of the vectors are enough.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from qe_paoflow.response.zone.symmetry import Shape
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real

BATCH_ELEMENTS = 2**18  # of the matrices that are handed out at once: 4 MB, which stay in the processor's cache
LINE_ELEMENTS = 2**20  # of the partial sums of the lines that are made at once


class FourierSum:
    """H, its derivatives in k and some other operators, arranged for sums by axis.

    Matrices come out as [k, row, operator, column]. In that order, one matrix product takes all the operators of a
    k-point to the basis of the eigenstates.
    """

    def __init__(
        self, vectors: Integer, hamiltonian: Complex, factors: Complex, others: Sequence[Complex], sampled: Boolean
    ) -> None:
        """Take the lattice vectors [R, 3], and the axes [3] along which the grids have more than one point.

        The first operators have the terms of H [R, M, M], times each row of `factors` [n, R]. The factors i R give
        ∂H/∂k, so derivatives take no memory. The `others` follow, each with its own terms [R, M, M].
        """
        # An axis with one point, such as the vacuum of a layer, is summed first.
        self._axes = np.argsort(sampled, kind="stable")
        vectors = vectors[:, self._axes]
        kept = np.flatnonzero(vectors[:, 2] >= 0)  # X(-R) = X(R)† gives the other half
        kept = kept[np.lexsort((vectors[kept, 2], vectors[kept, 1]))]
        self._vectors = vectors[kept]
        # The vectors with R3 = 0 come with their opposites, so adding the adjoint would count them twice.
        self._shares = np.where(self._vectors[:, 2] == 0, 0.5, 1.0)

        self.size = hamiltonian.shape[-1]  # M
        self._factors = factors[:, kept]
        self._hamiltonian = hamiltonian[kept].reshape(len(kept), -1).astype(complex, copy=False)
        other_terms = np.empty((len(kept), len(others), self.size, self.size), complex)
        for number, terms in enumerate(others):
            other_terms[:, number] = terms[kept]
        self._others = other_terms.reshape(len(kept), -1)
        self._operator_count = len(factors) + len(others)
        self._elements = self._operator_count * self.size**2
        self._batch_size = max(BATCH_ELEMENTS // self._elements, 1)

        self._second_range = np.arange(self._vectors[:, 1].min(), self._vectors[:, 1].max() + 1)
        self._third_range = np.arange(self._vectors[:, 2].max() + 1)
        # Each column holds the vectors that differ only in R1.
        self._columns = _equal_runs(self._vectors[:, 1] * len(self._third_range) + self._vectors[:, 2])

    def at(self, k: Real) -> Iterator[Complex]:
        """Yield the operators X(k) [k, row, operator, column] at any crystal points k [point, 3], in batches."""
        for start in range(0, len(k), self._batch_size):
            points = k[start : start + self._batch_size, self._axes]
            # Only half of the vectors R are stored. Adding the adjoint supplies the others.
            phases = self._shares * np.exp(2j * np.pi * points @ self._vectors.T)
            of_hamiltonian = (phases[:, None] * self._factors).reshape(-1, phases.shape[1]) @ self._hamiltonian
            halves = np.hstack([of_hamiltonian.reshape(len(points), -1), phases @ self._others])
            yield self._add_adjoint(halves, np.empty_like(halves))

    def on_grid(self, shape: Shape, indices: Integer) -> Iterator[tuple[Integer, Complex]]:
        """Yield the operators X(k) at the points k = indices / shape of a grid, in batches.

        Each batch is a pair: the positions [k] of its points within `indices` [point, 3], and their matrices
        [k, row, operator, column]. The sum over R is made one axis at a time: over R1 once for each plane of equal k1,
        over R2 once for each line of equal k2, and over R3 for each point.

        A batch is valid only until the next one is asked for, which takes its memory.
        """
        k = (indices / shape)[:, self._axes]
        order = np.lexsort(k.T[::-1])
        line_size = len(self._third_range) * self._elements
        lines_at_once = max(LINE_ELEMENTS // line_size, 1)
        # Fresh memory costs as much time as the sums themselves, so these arrays are used again and again.
        plane_terms = np.zeros((len(self._second_range), len(self._third_range), self._elements), complex)
        line_terms = np.empty((lines_at_once, line_size), complex)
        scratch = np.empty((2, self._batch_size, self._elements), complex)
        for plane in _equal_runs(k[order, 0]):
            in_plane = order[plane]
            self._sum_first_axis(k[in_plane[0], 0], plane_terms)
            lines = _equal_runs(k[in_plane, 1])
            for first in range(0, len(lines), lines_at_once):
                some_lines = lines[first : first + lines_at_once]
                places = in_plane[some_lines[0].start : some_lines[-1].stop]
                second_values, line_of_point = np.unique(k[places, 1], return_inverse=True)
                phases = np.exp(2j * np.pi * np.outer(second_values, self._second_range))
                np.matmul(phases, plane_terms.reshape(-1, line_size), out=line_terms[: len(phases)])
                batch_count = -(-len(places) // self._batch_size)  # rounded up
                for batch in np.array_split(np.arange(len(places)), batch_count):
                    third_values = k[places[batch], 2]
                    yield places[batch], self._sum_third_axis(line_terms, line_of_point[batch], third_values, scratch)

    def _sum_first_axis(self, k1: float, plane_terms: Complex) -> None:
        """Fill plane_terms [R2, R3, element] with Σ_R1 exp(2πi k1 R1) X(R)."""
        phases = self._shares * np.exp(2j * np.pi * k1 * self._vectors[:, 0])
        factors = self._factors * phases
        split = len(factors) * self.size**2  # where the other operators start
        # `column` is a slice of the vectors R that have the same R2 and R3.
        for column in self._columns:
            _, second, third = self._vectors[column.start]
            terms = plane_terms[second - self._second_range[0], third]
            np.matmul(factors[:, column], self._hamiltonian[column], out=terms[:split].reshape(len(factors), -1))
            np.matmul(phases[column], self._others[column], out=terms[split:])

    def _sum_third_axis(self, line_terms: Complex, lines: Integer, k3: Real, scratch: Complex) -> Complex:
        """Return X(k) [k, row, operator, column] by making the last sum, that over R3.

        `line_terms` [line, R3 and element] has the sums over R1 and R2 for some lines of the grid. Each point lies on
        the line `lines` [point], at `k3` [point]. `scratch` is memory to work in.
        """
        phases = np.exp(2j * np.pi * np.outer(k3, self._third_range))
        halves, matrices = scratch[:, : len(k3)]
        for run in _equal_runs(lines):
            np.matmul(phases[run], line_terms[lines[run.start]].reshape(-1, self._elements), out=halves[run])
        return self._add_adjoint(halves, matrices)

    def _add_adjoint(self, halves: Complex, memory: Complex) -> Complex:
        """Return Y + Y† as [k, row, operator, column] in `memory`, from the sums Y over half of the vectors."""
        halves = halves.reshape(-1, self._operator_count, self.size, self.size)
        matrices = memory.reshape(-1, self.size, self._operator_count, self.size)
        np.copyto(matrices, halves.transpose(0, 3, 1, 2))
        np.conjugate(matrices, out=matrices)
        matrices += halves.transpose(0, 2, 1, 3)
        return matrices


def _equal_runs(values: Real) -> list[slice]:
    """Return a slice for each stretch of equal values. For [5, 5, 7], return 0:2 and 2:3."""
    if not len(values):
        return []
    starts = np.flatnonzero(values[1:] != values[:-1]) + 1
    return [slice(start, stop) for start, stop in pairwise([0, *starts.tolist(), len(values)])]
