"""A tight-binding model, and the band interpolator that comes with it. Energies are in eV on pw.x's scale."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.crystal.geometry import formula, vacuum_axes
from qe_paoflow.crystal.run import Grid, SpinMode
from qe_paoflow.crystal.structure import Structure, Symmetry
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.extrema import BandEdges
from qe_paoflow.model.lattice_sum import NO_GRID, LatticeSum, Samples
from qe_paoflow.model.transforms import Identity, Softplus
from qe_paoflow.model.window import Window
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arrays import Boolean, Complex, Real
from qe_paoflow.support.batches import Result, eigh, eigvalsh, mapped, work, workers
from qe_paoflow.support.errors import InputError

CHUNK = 2**22  # numbers held at once when many k-points are asked for


@dataclass(frozen=True)
class Accuracy:
    """How far bands can be trusted, in eV. η₂ is their rms distance from pw.x's.

    Attributes
    ----------
    trusted, lowest : float
        The bands hold between `lowest` and `trusted`. Only a small model has a finite `lowest`.
    deviation : float
        The largest difference from pw.x in that range, at pw.x's own k-points.
    estimate : float or None
        Of η₂ between those points. None for a band path or a single point.
    measured : float or None
        η₂ at the k-points without weight, if the run had any beside its grid.
    dropped : float
        The most that the hoppings dropped for `hopping_tolerance` move a band, at any k. `deviation` includes it.
    """

    trusted: float
    deviation: float
    estimate: float | None
    lowest: float = -inf
    measured: float | None = None
    dropped: float = 0.0


@dataclass(frozen=True, eq=False)
class OffGridBands:
    """pw.x's bands at the k-points that it gave no weight."""

    kpoints: Real  # [k, 3], crystal
    energies: Real  # [spin, k, band]


def as_points(k: ArrayLike) -> Real:
    cure = "Give finite crystal coordinates as [n, 3]"
    try:
        points = np.atleast_2d(np.asarray(k, float))
    except (TypeError, ValueError):
        raise InputError("k", "it is no array of numbers", cure) from None
    if points.ndim != 2 or points.shape[1] != 3 or not len(points) or not np.isfinite(points).all():
        raise InputError("k", f"an array of shape {np.shape(k)} is no list of points", cure)
    return points


def chunks(matrices: LatticeSum | Samples, k: ArrayLike) -> list[Real]:
    """The points in parts that fit the memory, and in at least one for each rank or thread."""
    points, (spins, count, size, _) = as_points(k), matrices.shape
    parts = max(-(-len(points) * (count + size * size) // CHUNK), workers(work(spins * len(points), size)))
    return np.array_split(points, min(parts, len(points)))


def over_points(
    function: Callable[[Complex], Result],
    matrices: LatticeSum | Samples,
    k: ArrayLike,
    progress: Callable[[float], None] | None = None,
) -> list[Result]:
    """function(matrices [spin, k, orbital, orbital]) for each of the `chunks`, on ranks or threads."""
    parts, (spins, _, size, _) = chunks(matrices, k), matrices.shape
    return mapped(lambda part: function(matrices.at(part)), parts, work(spins * sum(map(len, parts)), size), progress)


def spectrum(matrices: LatticeSum | Samples, k: ArrayLike) -> Real:
    return np.concatenate(over_points(eigvalsh, matrices, k), axis=1)


class BandSource:
    """What a model and its interpolator share: matrices whose eigenvalues give bands."""

    orbitals: tuple[Orbital, ...]
    matrices: LatticeSum | Samples
    transform: Softplus | Identity = Identity()
    accuracy: Accuracy
    edges: BandEdges | None
    # If the basis grew: T(k), which takes coefficients on its orbitals to those on the first basis. Not Hermitian.
    character: LatticeSum | Samples | None

    def eigenvalues(self, k: ArrayLike) -> Real:
        """The bands.

        Parameters
        ----------
        k : array [n, 3]
            Crystal coordinates.

        Returns
        -------
        array [spin, n, M]
            Rising energies, in eV on pw.x's scale.
        """
        return self.transform.energies(spectrum(self.matrices, k))

    def eigenstates(self, k: ArrayLike) -> tuple[Real, Complex]:
        """The bands and their orbital coefficients.

        Parameters
        ----------
        k : array [n, 3]
            Crystal coordinates.

        Returns
        -------
        energies : array [spin, n, M]
            In eV on pw.x's scale.
        coefficients : array [spin, n, M, M]
            One column for each band.
        """
        parts = over_points(eigh, self.matrices, k)
        values, vectors = (np.concatenate(arrays, axis=1) for arrays in zip(*parts, strict=True))
        return self.transform.energies(values), vectors

    def diagonalised(self, matrices: Complex) -> tuple[Real, Real]:
        """Energies [..., band] and orbital weights [..., orbital, band] from values of `self.matrices`."""
        values, vectors = eigh(matrices)
        return self.transform.energies(values), np.abs(vectors) ** 2


@dataclass(frozen=True, eq=False, repr=False)
class Interpolator(BandSource):
    """f(H) in place of H. Its range is much shorter, and inverting f on its eigenvalues gives the bands.

    A small model, and one of a single k-point, is its own interpolator: f is then the identity.

    Attributes
    ----------
    orbitals : tuple of Orbital
        Its basis, which may be larger than the model's.
    accuracy : Accuracy
    """

    orbitals: tuple[Orbital, ...]
    matrices: LatticeSum | Samples
    transform: Softplus | Identity = field()
    accuracy: Accuracy
    edges: BandEdges | None = None  # None in files of version 1
    character: LatticeSum | Samples | None = None

    def __repr__(self) -> str:
        return f"<Interpolator: {len(self.orbitals)} orbitals, holds up to {self.accuracy.trusted:.3f} eV>"


@dataclass(frozen=True, eq=False, repr=False)
class Model(BandSource):
    """A tight-binding model, H_ij(k) = Σ_R exp(2πi k·R) H_ij(R), on M orthonormal orbitals.

    The orbitals have Wannier90's order and signs. The spin axis has length 2 for collinear spin, and otherwise 1.

    Attributes
    ----------
    structure : Structure
        With `cell` and `positions` in bohr, `kinds` and `species`.
    orbitals : tuple of Orbital
    fermi_energy : float
        The Fermi level of the model's own bands, or with fixed occupations their valence top, in eV on pw.x's scale.
    accuracy : Accuracy
    interpolator : Interpolator
        More accurate bands, but no plain H(R).
    settings
        Those that repeat the model: ``build_hamiltonian(projections, **vars(model.settings))``.
    """

    structure: Structure
    spin: SpinMode
    fermi_energy: float
    grid: Grid | None  # pw.x's; None for a band path
    window: Window
    orbitals: tuple[Orbital, ...]
    matrices: LatticeSum | Samples
    settings: ModelSettings  # with nothing left to choose
    kept: tuple[int, int]  # the least and the most states that went in at one k-point
    accuracy: Accuracy
    interpolator: Interpolator
    # Files of version 1 have none of the rest.
    edges: BandEdges | None = None
    character: LatticeSum | Samples | None = None
    electrons: float | None = None  # in its bands, if it has the run's whole Fermi surface
    symmetry: Symmetry | None = None  # the run's operations that it keeps
    magnetic: bool | None = None  # spinors with a magnetisation
    off_grid: OffGridBands | None = None
    occupations: Real | None = None  # [spin, orbital], electrons; of a small model
    position: LatticeSum | None = None  # r(R), with terms [spin, R, 3, M, M] in bohr
    spin_matrices: LatticeSum | None = None  # σ(R), with terms [1, R, 3, M, M]
    spreads: Real | None = None  # [spin, orbital], ⟨r²⟩ - ⟨r⟩² in bohr², with the position

    def __repr__(self) -> str:
        sampling = f"{self.grid} grid" if self.grid else "band path"
        return (
            f"<Model of {formula(self.structure)}: {len(self.orbitals)} orbitals, {self.spin.value}, {sampling}, "
            f"holds up to {self.accuracy.trusted - self.fermi_energy:+.2f} eV from the Fermi level>"
        )

    def hamiltonian(self, k: ArrayLike) -> Complex:
        """H(k).

        Parameters
        ----------
        k : array [n, 3]
            Crystal coordinates. A model from a band path has H only at its own k-points.

        Returns
        -------
        array [spin, n, M, M]
            In eV on pw.x's scale.
        """
        return np.concatenate(over_points(np.asarray, self.matrices, k), axis=1)

    def velocities(self, k: ArrayLike) -> Complex:
        """ħv = ∂H/∂k + i[H, r] between the states of `eigenstates(k)`. The model needs ``operators=True``.

        Parameters
        ----------
        k : array [n, 3]
            Crystal coordinates.

        Returns
        -------
        array [spin, n, 3, M, M]
            Cartesian, in eV bohr.
        """
        from qe_paoflow.model import observables

        return observables.velocities(self, k)

    def to_wannierberri(self, spin: int | None = None) -> Any:
        """The model as a WannierBerri system, with its position and spin operators and its point group.

        Parameters
        ----------
        spin : int, optional
            One channel of a collinear model, 0 or 1. By default both are given, as spinors along z.

        Returns
        -------
        wannierberri.System_R
            In eV and Å.
        """
        from qe_paoflow.exports import wannierberri as berri

        return berri.to_wannierberri(self, spin)

    @property
    def centres(self) -> Real:
        """[spin, orbital, 3], the true centres ⟨r⟩, cartesian and in bohr. The model needs ``operators=True``."""
        from qe_paoflow.model import observables

        return observables.centres(self)

    @property
    def hoppings(self) -> LatticeSum:
        """H(R) = ⟨i, cell 0|H|j, cell R⟩: `vectors` [R, 3] in lattice vectors, and `terms` [spin, R, M, M] in eV."""
        if isinstance(self.matrices, Samples):
            raise InputError("model", *NO_GRID)
        return self.matrices

    @property
    def fermi_levels(self) -> Real:
        """[spin], eV. The two differ only after a run with a fixed moment."""
        return np.array(self.edges.fermi_levels if self.edges else [self.fermi_energy] * self.spin.channels)

    @property
    def sites(self) -> Real:
        """[orbital, 3], where each orbital sits: on its atom, in a bond or in a void. Cartesian, in bohr."""
        return np.array([self.structure.positions[o.atom] + o.offset for o in self.orbitals])

    @property
    def unsampled_axes(self) -> Boolean:
        """[3], the axes with one k-point and no vacuum, along which the model knows nothing of the dispersion."""
        return (np.array(self.grid.shape if self.grid else (0, 0, 0)) == 1) & ~vacuum_axes(self.structure)


def states(source: Model | Interpolator, k: ArrayLike) -> tuple[Real, Real]:
    """Energies [spin, n, band] and orbital weights [spin, n, orbital, band]."""
    energies, vectors = source.eigenstates(k)
    return energies, np.abs(vectors) ** 2
