"""Matrix functions of k.

H_ij(k) = Σ_R exp(2πi k·R) H_ij(R), where H_ij(R) = ⟨i, cell 0|H|j, cell R⟩. This lattice gauge, which is
Wannier90's, puts no atomic position in the phase.
"""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.data.arrays import Complex, Integer, Real
from qe_paoflow.errors import InputError

NO_GRID = (
    "the run's k-points fill no uniform grid, so H(k) is known only at those points and there is no H(R)",
    "For H(R) and other k-points, use an scf or nscf run with K_POINTS automatic",
)


@dataclass(frozen=True, eq=False)
class LatticeSum:
    """A Hermitian matrix function of k."""

    vectors: Integer  # [R, 3]
    terms: Complex  # [spin, R, orbital, orbital]

    def at(self, k: Real) -> Complex:
        """[spin, k, orbital, orbital] for crystal k [k, 3]."""
        spins, count, size, _ = self.terms.shape
        reach = np.abs(self.vectors).max(initial=0)
        tables = np.exp(2j * np.pi * k.T[:, :, None] * np.arange(-reach, reach + 1))
        x, y, z = (table.take(n + reach, axis=1) for table, n in zip(tables, self.vectors.T, strict=True))
        return (x * y * z @ self.terms.reshape(spins, count, size * size)).reshape(spins, len(k), size, size)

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


@dataclass(frozen=True, eq=False)
class Samples:
    """A Hermitian matrix function that is known only at the points of a band path."""

    kpoints: Real  # [k, 3], crystal
    terms: Complex  # [spin, k, orbital, orbital]

    def at(self, k: Real) -> Complex:
        apart = k[:, None] - self.kpoints
        distances = np.abs(apart - apart.round()).max(axis=2)
        if distances.min(axis=1).max() > 1e-5:
            raise InputError("k", *NO_GRID)
        return self.terms[:, distances.argmin(axis=1)]
