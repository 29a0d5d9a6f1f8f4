"""A tight-binding model, and the band interpolator that comes with it. Energies are in eV on pw.x's scale."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.basis.shells import Orbital
from qe_paoflow.data.arrays import Complex, Real
from qe_paoflow.data.crystal import Structure
from qe_paoflow.data.run import Grid, SpinMode
from qe_paoflow.data.settings import ModelSettings
from qe_paoflow.errors import InputError
from qe_paoflow.model.lattice_sum import NO_GRID, LatticeSum, Samples
from qe_paoflow.model.transforms import Softplus
from qe_paoflow.model.window import Window

CHUNK = 2**22  # numbers held at once when many k-points are asked for


@dataclass(frozen=True)
class Accuracy:
    trusted: float  # the bands hold below this energy
    deviation: float  # the largest difference from pw.x below it, at pw.x's own k-points
    estimate: float | None  # of η₂ between those points; None for a band path or a single point


def as_points(k: ArrayLike) -> Real:
    points = np.atleast_2d(np.asarray(k, float))
    if points.ndim != 2 or points.shape[1] != 3 or not len(points) or not np.isfinite(points).all():
        raise InputError("k", f"an array of shape {np.shape(k)} is no list of points", "Give finite numbers as [n, 3]")
    return points


def chunks(matrices: LatticeSum | Samples, k: ArrayLike) -> list[Real]:
    points, (_, count, size, _) = as_points(k), matrices.terms.shape
    step = max(CHUNK // (count + size * size), 1)
    return [points[start : start + step] for start in range(0, len(points), step)]


def spectrum(matrices: LatticeSum | Samples, k: ArrayLike) -> Real:
    return np.concatenate([np.linalg.eigvalsh(matrices.at(part)) for part in chunks(matrices, k)], axis=1)


@dataclass(frozen=True, eq=False)
class Interpolator:
    """f(H) in place of H. Its range is much shorter, and inverting f on its eigenvalues gives the bands."""

    orbitals: tuple[Orbital, ...]
    matrices: LatticeSum | Samples
    transform: Softplus
    accuracy: Accuracy

    def eigenvalues(self, k: ArrayLike) -> Real:
        """[spin, n, band] at crystal k [n, 3]."""
        return self.transform.inverse(spectrum(self.matrices, k))

    def diagonalised(self, matrices: Complex) -> tuple[Real, Real]:
        """Energies [..., band] and orbital weights [..., orbital, band] from values of `self.matrices`."""
        values, vectors = np.linalg.eigh(matrices)
        return self.transform.inverse(values), np.abs(vectors) ** 2


@dataclass(frozen=True, eq=False)
class Model:
    """H_ij(k) = Σ_R exp(2πi k·R) H_ij(R), on orthonormal orbitals in Wannier90's order and signs."""

    structure: Structure
    spin: SpinMode
    fermi_energy: float  # or the highest occupied state
    grid: Grid | None  # pw.x's; None for a band path
    window: Window
    orbitals: tuple[Orbital, ...]
    matrices: LatticeSum | Samples
    settings: ModelSettings  # those that repeat this model, with nothing left to choose
    kept: tuple[int, int]  # the least and the most states that went in at one k-point
    accuracy: Accuracy
    interpolator: Interpolator

    def hamiltonian(self, k: ArrayLike) -> Complex:
        """[spin, n, M, M] at crystal k [n, 3]."""
        return np.concatenate([self.matrices.at(part) for part in chunks(self.matrices, k)], axis=1)

    def eigenvalues(self, k: ArrayLike) -> Real:
        """[spin, n, M] at crystal k [n, 3], rising."""
        return spectrum(self.matrices, k)

    def diagonalised(self, matrices: Complex) -> tuple[Real, Real]:
        """Energies [..., band] and orbital weights [..., orbital, band] from values of `self.matrices`."""
        values, vectors = np.linalg.eigh(matrices)
        return values, np.abs(vectors) ** 2

    @property
    def hoppings(self) -> LatticeSum:
        """H(R): `vectors` [R, 3] and `terms` [spin, R, M, M]."""
        if isinstance(self.matrices, Samples):
            raise InputError("model", *NO_GRID)
        return self.matrices


def states(source: Model | Interpolator, k: ArrayLike) -> tuple[Real, Real]:
    """Energies [spin, n, band] and orbital weights [spin, n, orbital, band]."""
    parts = [source.diagonalised(source.matrices.at(part)) for part in chunks(source.matrices, k)]
    return np.concatenate([part[0] for part in parts], axis=1), np.concatenate([part[1] for part in parts], axis=1)
