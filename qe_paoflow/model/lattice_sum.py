"""Matrix functions of k.

H_ij(k) = Σ_R exp(2πi k·R) H_ij(R), where H_ij(R) = ⟨i, cell 0|H|j, cell R⟩. This lattice gauge, which is
Wannier90's, puts no atomic position in the phase. k is in crystal coordinates, and R in lattice vectors.
"""

from collections.abc import Iterator, Sequence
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
SAME_POINT = 1e-5  # k-points whose crystal coordinates differ by less are the same


class Elements(NamedTuple):
    """Some elements of one matrix H(R)."""

    rows: Integer  # [element]
    columns: Integer  # [element]
    values: Complex  # [spin, element]

    def where(self, chosen: Boolean) -> "Elements":
        """Return those of the elements for which `chosen` [element] is true."""
        return Elements(self.rows[chosen], self.columns[chosen], self.values[:, chosen])


@dataclass(frozen=True, eq=False, repr=False)
class LatticeSum:
    """A matrix function of k, given by its Fourier terms: X(k) = Σ_R exp(2πi k·R) X(R).

    Attributes
    ----------
    vectors : array [R, 3]
        In lattice vectors.
    terms : array [spin, R, M, M]
        Real for a gamma-only run. A vector operator has the shape [spin, R, 3, M, M]. For a large cell this array is
        made only on use, and `sparse_terms` is far smaller.
    """

    vectors: Integer
    terms: Complex

    def __repr__(self) -> str:
        """Return a summary of one line."""
        return f"<LatticeSum: {self.shape[-1]} orbitals and {len(self.vectors)} vectors>"

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the shape of `terms`."""
        return self.terms.shape

    @property
    def count(self) -> int:
        """Return the number of matrix elements that are not zero, over all R and all spins."""
        return sum(int(np.count_nonzero(part.values)) for part in self.elements())

    @property
    def is_home(self) -> Boolean:
        """Return [R] which of the vectors is R = 0."""
        return np.asarray(~self.vectors.any(axis=1))

    @property
    def onsite(self) -> Complex:
        """Return the matrix X(R = 0), as [spin, ..., M, M]."""
        return self.combined(self.is_home[None].astype(float))[:, 0]

    def phases(self, k: Real) -> Complex:
        """Return exp(2πi k·R) as [k, R] for crystal k [k, 3]. The array is real if every k is its own opposite."""
        if np.array_equal(2 * k, np.rint(2 * k)):
            is_odd = (2 * k @ self.vectors.T) % 2
            return 1 - 2 * is_odd
        # The phase is a product over the three axes, and each axis has only a few distinct factors.
        reach = np.abs(self.vectors).max(initial=0)
        steps = np.arange(-reach, reach + 1)
        result = np.ones((len(k), len(self.vectors)), complex)
        for axis in range(3):
            factors = np.exp(2j * np.pi * k[:, axis, None] * steps)
            result *= factors.take(self.vectors[:, axis] + reach, axis=1)
        return result

    def combined(self, factors: Complex) -> Complex:
        """Return Σ_R factors[n, R] X(R) as [spin, n, ..., M, M]. It is real if the factors and the terms both are."""
        spins, cells, *matrix_shape = self.shape
        sums = factors @ self.terms.reshape(spins, cells, -1)
        return sums.reshape(spins, len(factors), *matrix_shape)

    def at(self, k: Real) -> Complex:
        """Return X(k) as [spin, k, ..., M, M] for crystal k [k, 3]."""
        return self.combined(self.phases(k)).astype(complex, copy=False)

    def on_plane(self, k1: float, shape: tuple[int, ...]) -> Complex:
        """Return X(k) as [spin, n2 n3, M, M] at the points (k1, n2 / shape[0], n3 / shape[1]), by a fast transform."""
        from scipy import fft
        from scipy.sparse import csr_matrix

        spins, cells, size, _ = self.terms.shape
        # Sum over R1 with its phase, and fold R2 and R3 into the plane's supercell.
        places = np.ravel_multi_index(tuple(self.vectors[:, 1:].T), shape, mode="wrap")
        phases = np.exp(2j * np.pi * k1 * self.vectors[:, 0])
        fold = csr_matrix((phases, (places, np.arange(cells))), (shape[0] * shape[1], cells))
        plane = np.stack([fold @ terms.reshape(cells, -1) for terms in self.terms])
        values = fft.ifft2(plane.reshape(spins, *shape, -1), axes=(1, 2), norm="forward")
        return values.reshape(spins, -1, size, size)

    def elements(self) -> Iterator[Elements]:
        """Yield for each vector R the elements that are not zero."""
        for term in self.terms.swapaxes(0, 1):
            rows, columns = np.nonzero(term.any(axis=0))
            yield Elements(rows, columns, term[:, rows, columns])

    def sparse_terms(self, spin: int = 0) -> dict[tuple[int, ...], Any]:
        """Return H(R) as SciPy matrices.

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
        """Return one channel's X(k) at one crystal k [3], as a `scipy.sparse.csr_matrix`."""
        from scipy.sparse import csr_matrix

        parts = list(self.elements())
        phases = self.phases(k[None])[0]
        rows = np.concatenate([part.rows for part in parts])
        columns = np.concatenate([part.columns for part in parts])
        values = np.concatenate([part.values[spin] * phase for part, phase in zip(parts, phases, strict=True)])
        return csr_matrix((values, (rows, columns)), self.shape[2:])  # elements in the same place are summed

    def reordered(self, order: Integer, signs: Real) -> "LatticeSum":
        """Return the sum on new orbitals, of which number i is signs[i] times the old number order[i]."""
        return LatticeSum(self.vectors, self.terms[..., order[:, None], order] * np.outer(signs, signs))

    def weighted(self, factors: Real, sites: Integer) -> "LatticeSum":
        """Return the sum with each element X_ij(R) multiplied by factors[R, sites[i], sites[j]].

        `sites` [orbital] is the index of each orbital's site.
        """
        is_used = factors.any(axis=(1, 2)) | self.is_home
        element_factors = factors[is_used][:, sites[:, None], sites]
        return LatticeSum(self.vectors[is_used], self.terms[:, is_used] * element_factors)

    def hermitian_part(self) -> "LatticeSum":
        """Return (X + X†) / 2, whose terms are (X(R) + X(-R)†) / 2."""
        half = self.terms / 2
        return LatticeSum(self.vectors, half) + LatticeSum(-self.vectors, half.conj().swapaxes(-1, -2))

    def __add__(self, other: "LatticeSum") -> "LatticeSum":
        """Return the sum of two functions on the same orbitals."""
        vectors, (first, second) = common_cells(self, other)
        return LatticeSum(vectors, first + second)


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """A matrix function of k that is known only at the points of a band path."""

    kpoints: Real  # [k, 3], crystal
    terms: Complex  # [spin, k, M, M]

    def __repr__(self) -> str:
        """Return a summary of one line."""
        return f"<Samples: {self.shape[-1]} orbitals at {len(self.kpoints)} k-points>"

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the shape of `terms`."""
        return self.terms.shape

    def reordered(self, order: Integer, signs: Real) -> "Samples":
        """Return the samples on new orbitals, of which number i is signs[i] times the old number order[i]."""
        return Samples(self.kpoints, self.terms[..., order[:, None], order] * np.outer(signs, signs))

    def at(self, k: Real) -> Complex:
        """Return the matrices [spin, k, M, M] at crystal k [k, 3], each of which must be one of `kpoints`."""
        apart = k[:, None] - self.kpoints
        distances = np.abs(apart - apart.round()).max(axis=2)
        if distances.min(axis=1).max() > SAME_POINT:
            raise InputError("k", *NO_GRID)
        return self.terms[:, distances.argmin(axis=1)]


def common_cells(*series: LatticeSum) -> tuple[Integer, list[Complex]]:
    """Return the lattice vectors [R, 3] that any of several sums has, and each sum's matrices X(R) on all of them.

    A sum that lacks some R gets a zero matrix there.
    """
    if all(np.array_equal(one.vectors, series[0].vectors) for one in series):
        return series[0].vectors, [one.terms for one in series]
    vectors, places = np.unique(np.vstack([one.vectors for one in series]), axis=0, return_inverse=True)
    ends = np.cumsum([len(one.vectors) for one in series])
    all_terms = []
    for one, indices in zip(series, np.split(places.ravel(), ends[:-1]), strict=True):
        terms = np.zeros((one.shape[0], len(vectors), *one.shape[2:]), complex)
        terms[:, indices] = one.terms
        all_terms.append(terms)
    return vectors, all_terms


def stack_channels(channels: Sequence[LatticeSum]) -> LatticeSum:
    """Return one sum whose spin channels are the given sums."""
    vectors, terms = common_cells(*channels)
    return LatticeSum(vectors, np.concatenate(terms))


def interlace_spins(channels: Complex) -> Complex:
    """Return matrices [..., 2M, 2M] on spinors, up and down in turn, from those of two channels [2, ..., M, M]."""
    size = channels.shape[-1]
    result = np.zeros((*channels.shape[1:-2], 2 * size, 2 * size), complex)
    result[..., ::2, ::2] = channels[0]
    result[..., 1::2, 1::2] = channels[1]
    return result
