"""H(R) of a large cell, where each R has only a few of the M² elements."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from qe_paoflow.model.lattice_sum import Elements, LatticeSum
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Complex, Integer, Real

LARGE = 2**21  # elements of the dense terms of one spin, from which on they are worth avoiding
FULL = 0.4  # unless this share of them is there


class SparseSum(LatticeSum):
    """A LatticeSum that holds only some elements, the others being zero. `terms` is built when it is first used."""

    def __init__(self, vectors: Integer, size: int, starts: Integer, places: Integer, values: Complex) -> None:
        object.__setattr__(self, "vectors", vectors)
        self.size = size  # M
        self.starts = starts  # [R + 1], the first element of each vector
        self.places = places  # [element], i M + j
        self.values = values  # [spin, element], with a real dtype if they are real

    def __repr__(self) -> str:
        return f"<SparseSum: {len(self.places)} elements on {self.size} orbitals and {len(self.vectors)} vectors>"

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.values), len(self.vectors), self.size, self.size

    @cached_property
    def terms(self) -> Complex:
        cure = "Use `sparse_terms` in place of `terms`"
        limits.require_at_most(float(np.prod(self.shape)), limits.ARRAY_VALUES, "matrix elements", "H(R)", cure)
        result = np.zeros(self.shape, self.values.dtype)
        for r, (rows, columns, values) in enumerate(self.elements()):
            result[:, r, rows, columns] = values
        return result

    def elements(self) -> Iterator[Elements]:
        for start, stop in zip(self.starts, self.starts[1:], strict=False):
            rows, columns = np.divmod(self.places[start:stop], self.size)
            yield Elements(rows, columns, self.values[:, start:stop])

    def combined(self, factors: Complex) -> Complex:
        from scipy.sparse import csc_matrix

        factors, parts = np.ascontiguousarray(factors.T), []
        for values in self.values:
            matrix = csc_matrix((values, self.places, self.starts), (self.size**2, len(self.vectors)))
            if np.iscomplexobj(factors) and not np.iscomplexobj(values):
                parts.append((matrix @ factors.view(float)).view(complex).T)
            else:
                parts.append((matrix @ factors).T)
        result = parts[0][None] if len(parts) == 1 else np.stack(parts)
        return np.ascontiguousarray(result).reshape(len(parts), -1, self.size, self.size)

    def on_plane(self, k1: float, shape: tuple[int, ...]) -> Complex:
        points = np.indices((1, *shape)).reshape(3, -1).T / [1, *shape] + [k1, 0, 0]
        return self.at(points)

    def reordered(self, order: Integer, signs: Real) -> LatticeSum:
        new = np.argsort(order)
        moved = ((new[e.rows], new[e.columns], e.values) for e in self.elements())
        return from_elements(self.vectors, self.size, (Elements(i, j, v * (signs[i] * signs[j])) for i, j, v in moved))

    def weighted(self, factors: Real, sites: Integer) -> LatticeSum:
        parts = []
        for table, (rows, columns, values) in zip(factors, self.elements(), strict=True):
            factor = table[sites[rows], sites[columns]]
            parts.append(Elements(rows, columns, values * factor).where(factor != 0))
        return from_elements(self.vectors, self.size, parts)

    def __add__(self, other: LatticeSum) -> LatticeSum:
        parts = []
        for ours, theirs in zip(self.elements(), other.elements(), strict=True):
            rows, columns, values = (np.concatenate(pair, axis=-1) for pair in zip(ours, theirs, strict=True))
            places, index = np.unique(rows.astype(np.int64) * self.size + columns, return_inverse=True)
            total = np.zeros((len(places), len(values)), values.dtype)
            np.add.at(total, index, values.T)
            parts.append(Elements(places // self.size, places % self.size, total.T))
        return from_elements(self.vectors, self.size, parts)


def is_sparse(vectors: int, size: int, elements: float) -> bool:
    """Whether `elements` elements on so many vectors and orbitals are better held as a SparseSum."""
    return vectors * size**2 >= LARGE and elements < FULL * vectors * size**2


def index_type(largest: int) -> Any:
    return np.int32 if largest < 2**31 else np.int64


def from_elements(vectors: Integer, size: int, parts: Iterable[Elements]) -> LatticeSum:
    """From the elements of each vector: a SparseSum if that pays, and else a plain one."""
    kind = index_type(size**2)
    places, values = zip(*((p.rows.astype(kind) * size + p.columns.astype(kind), p.values) for p in parts), strict=True)
    starts = np.cumsum([0, *map(len, places)])
    starts = starts.astype(index_type(starts[-1]))
    series = SparseSum(vectors, size, starts, np.concatenate(places), np.concatenate(values, axis=1))
    return series if is_sparse(len(vectors), size, starts[-1]) else LatticeSum(vectors, series.terms)
