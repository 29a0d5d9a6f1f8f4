"""H(R) of a large cell, where each R has only a few of the M² elements."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from qe_paoflow.model.lattice_sum import Elements, LatticeSum
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Complex, Integer, Real

LARGE = 2**21  # from this many numbers in the full array [R, M, M] on, only the non-zero elements are stored
FULL = 0.4  # unless this share of them is non-zero


class SparseSum(LatticeSum):
    """A LatticeSum that holds only some elements, the others being zero. `terms` is built when it is first used."""

    def __init__(self, vectors: Integer, size: int, starts: Integer, places: Integer, values: Complex) -> None:
        """Store the elements of all H(R) in one list, in which those of vector r run from starts[r] to starts[r+1].

        The element (i, j) has the entry i × size + j in `places`, and its value for each spin in `values`.
        """
        object.__setattr__(self, "vectors", vectors)
        self.size = size  # M
        self.starts = starts  # [R + 1]
        self.places = places  # [element], i M + j
        self.values = values  # [spin, element], with a real dtype if they are real

    def __repr__(self) -> str:
        """Return a summary of one line."""
        return f"<SparseSum: {len(self.places)} elements on {self.size} orbitals and {len(self.vectors)} vectors>"

    @property
    def shape(self) -> tuple[int, ...]:
        """Return (spins, vectors R, M, M), the shape that H(R) has as a full array, without building that array."""
        return len(self.values), len(self.vectors), self.size, self.size

    @cached_property
    def terms(self) -> Complex:
        """Return H(R) as one full array [spin, R, M, M], with zeros for the elements that are not stored.

        The array is built on first use and then kept. One of more than limits.ARRAY_VALUES numbers is refused with an
        InputError, since it may not fit the memory.
        """
        cure = "Use `sparse_terms` in place of `terms`"
        limits.require_at_most(float(np.prod(self.shape)), limits.ARRAY_VALUES, "matrix elements", "H(R)", cure)
        result = np.zeros(self.shape, self.values.dtype)
        for cell, (rows, columns, values) in enumerate(self.elements()):
            result[:, cell, rows, columns] = values
        return result

    def elements(self) -> Iterator[Elements]:
        """Yield for each vector R the rows, columns and values of its stored elements."""
        for start, stop in zip(self.starts[:-1], self.starts[1:], strict=True):
            rows, columns = np.divmod(self.places[start:stop], self.size)
            yield Elements(rows, columns, self.values[:, start:stop])

    def combined(self, factors: Complex) -> Complex:
        """Return Σ_R factors[n, R] X(R) as dense matrices [spin, n, M, M]."""
        from scipy.sparse import csc_matrix

        factors = np.ascontiguousarray(factors.T)
        channels = []
        for values in self.values:
            # Each term is one column, so the sum over R is a product of matrices.
            terms = csc_matrix((values, self.places, self.starts), (self.size**2, len(self.vectors)))
            if np.iscomplexobj(factors) and not np.iscomplexobj(values):
                # Treat the real and imaginary parts as columns, or SciPy would make a complex copy of the terms.
                channels.append((terms @ factors.view(float)).view(complex).T)
            else:
                channels.append((terms @ factors).T)
        result = channels[0][None] if len(channels) == 1 else np.stack(channels)
        return np.ascontiguousarray(result).reshape(len(channels), -1, self.size, self.size)

    def on_plane(self, k1: float, shape: tuple[int, ...]) -> Complex:
        """Return X(k) as [spin, n2 n3, M, M] at the points (k1, n2 / shape[0], n3 / shape[1])."""
        points = np.indices((1, *shape)).reshape(3, -1).T / [1, *shape] + [k1, 0, 0]
        return self.at(points)

    def reordered(self, order: Integer, signs: Real) -> LatticeSum:
        """Return the sum on new orbitals, of which number i is signs[i] times the old number order[i]."""
        new_number = np.argsort(order)

        def renumbered(part: Elements) -> Elements:
            """Return the elements of one R on the new orbitals."""
            rows = new_number[part.rows]
            columns = new_number[part.columns]
            return Elements(rows, columns, part.values * (signs[rows] * signs[columns]))

        return from_elements(self.vectors, self.size, map(renumbered, self.elements()))

    def weighted(self, factors: Real, sites: Integer) -> LatticeSum:
        """Return the sum with each element H_ij(R) multiplied by factors[R, sites[i], sites[j]].

        `sites` [orbital] is the index of each orbital's site.
        """
        parts = []
        for table, (rows, columns, values) in zip(factors, self.elements(), strict=True):
            element_factors = table[sites[rows], sites[columns]]
            parts.append(Elements(rows, columns, values * element_factors).where(element_factors != 0))
        return from_elements(self.vectors, self.size, parts)

    def __add__(self, other: LatticeSum) -> LatticeSum:
        """Return the sum of two matrix functions on the same orbitals, without building this one's full array."""
        by_vector = defaultdict(list)
        for series in (self, other):
            for vector, part in zip(series.vectors.tolist(), series.elements(), strict=True):
                by_vector[tuple(vector)].append(part)
        sums = (_summed(join_elements(parts), self.size) for parts in by_vector.values())
        return from_elements(np.array(list(by_vector)), self.size, sums)


def join_elements(parts: list[Elements]) -> Elements:
    """Return several lists of elements as one."""
    return Elements(
        rows=np.concatenate([part.rows for part in parts]),
        columns=np.concatenate([part.columns for part in parts]),
        values=np.concatenate([part.values for part in parts], axis=1),
    )


def _summed(elements: Elements, size: int) -> Elements:
    """Return the elements of a matrix of `size` rows, with those in the same place added up."""
    places, index = np.unique(elements.rows.astype(np.int64) * size + elements.columns, return_inverse=True)
    totals = np.zeros((len(places), len(elements.values)), elements.values.dtype)
    np.add.at(totals, index, elements.values.T)
    return Elements(places // size, places % size, totals.T)


def is_sparse(vectors: int, size: int, elements: float) -> bool:
    """Return whether so many elements, on so many vectors R and orbitals, are better held as a SparseSum."""
    dense_elements = vectors * size**2
    return dense_elements >= LARGE and elements < FULL * dense_elements


def _index_type(largest: int) -> Any:
    """Return the smaller of the integer types that SciPy's sparse matrices take, if it can hold `largest`."""
    return np.int32 if largest < 2**31 else np.int64


def from_elements(vectors: Integer, size: int, parts: Iterable[Elements]) -> LatticeSum:
    """Return the H(R) on `size` orbitals that has the elements `parts`, one for each of the vectors [R, 3].

    It is stored as a SparseSum if that saves enough memory, and otherwise as a full array.
    """
    index_type = _index_type(size**2)
    places = []
    values = []
    for part in parts:
        places.append(part.rows.astype(index_type) * size + part.columns.astype(index_type))
        values.append(part.values)
    starts = np.cumsum([0, *map(len, places)])
    starts = starts.astype(_index_type(starts[-1]))
    series = SparseSum(vectors, size, starts, np.concatenate(places), np.concatenate(values, axis=1))
    return series if is_sparse(len(vectors), size, starts[-1]) else LatticeSum(vectors, series.terms)
