"""Matrix functions of k.

H_ij(k) = Σ_R exp(2πi k·R) H_ij(R), where H_ij(R) = ⟨i, cell 0|H|j, cell R⟩. This lattice gauge, which is
Wannier90's, puts no atomic position in the phase.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qe_paoflow.support.arguments import require_integer
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real
from qe_paoflow.support.errors import InputError

NO_GRID = (
    "the run's k-points fill no uniform grid, so H(k) is known only at those points and there is no H(R)",
    "For H(R) and other k-points, use an scf or nscf run with K_POINTS automatic",
)


class Elements(NamedTuple):
    """Some elements of one H(R)."""

    rows: Integer  # [element]
    columns: Integer  # [element]
    values: Complex  # [spin, element]

    def where(self, chosen: Boolean) -> "Elements":
        return Elements(self.rows[chosen], self.columns[chosen], self.values[:, chosen])


@dataclass(frozen=True, eq=False, repr=False)
class LatticeSum:
    """A Hermitian matrix function of k.

    Attributes
    ----------
    vectors : array [R, 3]
        In lattice vectors.
    terms : array [spin, R, M, M]
        Real for a gamma-only run. For a large cell this array is made only on use, and `sparse_terms` is far smaller.
    """

    vectors: Integer
    terms: Complex

    def __repr__(self) -> str:
        return f"<LatticeSum: {self.shape[-1]} orbitals and {len(self.vectors)} vectors>"

    @property
    def shape(self) -> tuple[int, ...]:
        """That of `terms`."""
        return self.terms.shape

    @property
    def count(self) -> int:
        """The number of elements that are not zero, over all spins."""
        return sum(int(np.count_nonzero(part.values)) for part in self.elements())

    def phases(self, k: Real) -> Complex:
        """[k, R], exp(2πi k·R) for crystal k [k, 3]. Their dtype is real if every k is its own opposite."""
        if np.array_equal(2 * k, np.rint(2 * k)):
            return 1 - 2 * (2 * k @ self.vectors.T % 2)
        reach = np.abs(self.vectors).max(initial=0)
        tables = np.exp(2j * np.pi * k.T[:, :, None] * np.arange(-reach, reach + 1))
        x, y, z = (table.take(n + reach, axis=1) for table, n in zip(tables, self.vectors.T, strict=True))
        return x * y * z

    def combined(self, factors: Complex) -> Complex:
        """[spin, n, orbital, orbital], Σ_R factors[n, R] H(R). It is real if both are."""
        spins, count, *rest = self.shape
        return (factors @ self.terms.reshape(spins, count, -1)).reshape(spins, len(factors), *rest)

    def at(self, k: Real) -> Complex:
        """[spin, k, orbital, orbital] for crystal k [k, 3]."""
        return self.combined(self.phases(k)).astype(complex, copy=False)

    def on_plane(self, k1: float, shape: tuple[int, ...]) -> Complex:
        """[spin, n2 n3, orbital, orbital], its values at the points (k1, n2 / shape[0], n3 / shape[1]), by FFT."""
        from scipy import fft
        from scipy.sparse import csr_matrix

        spins, count, size, _ = self.terms.shape
        cells = np.ravel_multi_index(tuple(self.vectors[:, 1:].T), shape, mode="wrap")
        phases = np.exp(2j * np.pi * k1 * self.vectors[:, 0])
        fold = csr_matrix((phases, (cells, np.arange(count))), (shape[0] * shape[1], count))
        plane = np.stack([fold @ terms.reshape(count, -1) for terms in self.terms]).reshape(spins, *shape, -1)
        return fft.ifft2(plane, axes=(1, 2), norm="forward").reshape(spins, -1, size, size)

    def elements(self) -> Iterator[Elements]:
        """For each vector, the elements that are not zero."""
        for term in self.terms.swapaxes(0, 1):
            rows, columns = np.nonzero(term.any(axis=0))
            yield Elements(rows, columns, term[:, rows, columns])

    def sparse_terms(self, spin: int = 0) -> dict[tuple[int, ...], Any]:
        """H(R) as SciPy matrices.

        Parameters
        ----------
        spin : int
            0, or 1 for the down channel of a collinear run.

        Returns
        -------
        dict
            From each R, as three integers, to a `scipy.sparse.csr_matrix` [M, M] in eV.
        """
        from scipy.sparse import csr_matrix

        require_integer("spin", spin, "Give 0, or 1 for the down channel of a collinear run", 0, self.shape[0] - 1)
        return {
            tuple(vector): csr_matrix((part.values[spin], (part.rows, part.columns)), self.shape[2:], copy=True)
            for vector, part in zip(self.vectors.tolist(), self.elements(), strict=True)
        }

    def sparse_at(self, k: Real, spin: int) -> Any:
        """Its value at one crystal k [3], as a `scipy.sparse.csr_matrix`."""
        from scipy.sparse import csr_matrix

        terms = zip(self.elements(), self.phases(k[None])[0], strict=True)
        parts = [(part.rows, part.columns, part.values[spin] * phase) for part, phase in terms]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return csr_matrix((values, (rows, columns)), self.shape[2:])

    def reordered(self, order: Integer, signs: Real) -> "LatticeSum":
        """On new orbitals, of which number i is signs[i] times the old number order[i]."""
        return LatticeSum(self.vectors, self.terms[..., order[:, None], order] * np.outer(signs, signs))

    def weighted(self, factors: Real, sites: Integer) -> "LatticeSum":
        """Each element times its entry of factors [R, site, site], given the sites [orbital]."""
        used = np.flatnonzero(factors.any(axis=(1, 2)) | ~self.vectors.any(axis=1))
        return LatticeSum(self.vectors[used], self.terms[:, used] * factors[used][:, sites[:, None], sites])

    def __add__(self, other: "LatticeSum") -> "LatticeSum":
        """For two sums over the same vectors."""
        return LatticeSum(self.vectors, self.terms + other.terms)


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """A Hermitian matrix function that is known only at the points of a band path."""

    kpoints: Real  # [k, 3], crystal
    terms: Complex  # [spin, k, orbital, orbital]

    def __repr__(self) -> str:
        return f"<Samples: {self.shape[-1]} orbitals at {len(self.kpoints)} k-points>"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.terms.shape

    def reordered(self, order: Integer, signs: Real) -> "Samples":
        return Samples(self.kpoints, self.terms[..., order[:, None], order] * np.outer(signs, signs))

    def at(self, k: Real) -> Complex:
        apart = k[:, None] - self.kpoints
        distances = np.abs(apart - apart.round()).max(axis=2)
        if distances.min(axis=1).max() > 1e-5:
            raise InputError("k", *NO_GRID)
        return self.terms[:, distances.argmin(axis=1)]
