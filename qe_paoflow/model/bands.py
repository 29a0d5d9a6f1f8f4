"""Bands at any k-point, with their states and orbital weights. Energies are in eV on pw.x's scale."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.model.accuracy import Accuracy
from qe_paoflow.model.extrema import BandEdges
from qe_paoflow.model.lattice_sum import NO_GRID, LatticeSum, Samples
from qe_paoflow.model.transforms import Identity, Scissor, Softplus
from qe_paoflow.model.window import PROBES
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.selection.selected import Selection
from qe_paoflow.selection.states import select_states
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.batches import Result, eigh, eigvalsh, estimate_work, map_in_parallel, workers
from qe_paoflow.support.errors import InputError

CHUNK = 2**22  # numbers held at once when many k-points are asked for


@dataclass(frozen=True, eq=False, repr=False)
class ModelBands:
    """Matrices whose eigenvalues give bands: a model's H(R), or the more accurate interpolator beside it.

    The interpolator holds f(H) in place of H. Its range is much shorter, and inverting f on its eigenvalues gives the
    bands. Get either from `Model.bands`.

    Attributes
    ----------
    orbitals : tuple of Orbital
        The basis, of M orbitals. The interpolator's may be larger than that of H(R).
    accuracy : Accuracy
    edges : BandEdges
        The Fermi level and the band edges of these very bands.
    """

    structure: Structure
    spin: SpinMode
    orbitals: tuple[Orbital, ...]
    matrices: LatticeSum | Samples
    accuracy: Accuracy
    edges: BandEdges
    # From the eigenvalues of `matrices` to band energies.
    transform: Softplus | Identity | Scissor = field(default_factory=Identity)
    # If the basis grew: T(k), which takes coefficients on `orbitals` to amplitudes on pw.x's own orbitals.
    character: LatticeSum | Samples | None = None
    # [spin], the electrons in these bands. None if they lack a part of the run's Fermi surface.
    electrons: Real | None = None

    def __repr__(self) -> str:
        """Return a summary of one line."""
        return f"<ModelBands: {len(self.orbitals)} orbitals, holds up to {self.accuracy.trusted:.3f} eV>"

    def eigenvalues(self, k: ArrayLike) -> Real:
        """Return the band energies.

        Parameters
        ----------
        k : array [n, 3]
            Crystal coordinates.

        Returns
        -------
        array [spin, n, M]
            Rising energies, in eV on pw.x's scale.
        """
        return self.transform.energies(compute_eigenvalues(self.matrices, k))

    def eigenstates(self, k: ArrayLike) -> tuple[Real, Complex]:
        """Return the band energies and the eigenvectors. For the share of an orbital, use `orbital_weights`.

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
        values = np.concatenate([values for values, _ in parts], axis=1)
        vectors = np.concatenate([vectors for _, vectors in parts], axis=1)
        return self.transform.energies(values), vectors

    def orbital_weights(
        self, k: ArrayLike, selection: str | Selection | None = None, *, vectors: Complex | None = None
    ) -> Real:
        """Return the weight of orbitals in each band, as projwfc.x would find it.

        If functions were added to the basis, they have taken weight from pw.x's orbitals, so the squares of an
        eigenvector are not these weights. This method corrects for that, and gives the added functions no weight.

        Parameters
        ----------
        k : array [n, 3]
            Crystal coordinates.
        selection : str, optional
            Such as ``"Al: p"``, or the result of `select`. By default each orbital is given by itself.
        vectors : array [spin, n, M, band], optional
            The eigenvectors at k, if you have them already.

        Returns
        -------
        array [spin, n, band] for a selection, and otherwise [spin, n, M, band]
        """
        points = as_points(k)
        if selection is not None and not isinstance(selection, Selection):
            selection = self.select(selection)
        if vectors is None:
            vectors = self.eigenstates(points)[1]
        amplitudes = self.atomic_amplitudes(points, vectors)
        if selection is not None:
            return selection.weights(amplitudes, points)
        weights = np.zeros(vectors.shape)
        weights[:, :, self._atomic_rows] = np.abs(amplitudes) ** 2
        return weights

    def select(self, text: str, axes: Mapping[Any, str] | str | None = None, source: str = "select") -> Selection:
        """Return the states among `atomic_orbitals` that a text names. Errors blame the setting `source`."""
        return select_states(text, self.atomic_orbitals, self.structure, self.spin, axes, source)

    def atomic_amplitudes(self, k: Real, vectors: Complex) -> Complex:
        """Return the amplitudes [spin, k, orbital, band] of the bands on the orbitals that projwfc.x would use.

        `vectors` [spin, k, M, band] are the eigenvectors at the crystal k [k, 3]. They are the result themselves,
        unless functions were added to the basis. The matrix `character` then undoes that.
        """
        if self.character is None:
            return vectors
        return self.character.at(k)[:, :, self._atomic_rows] @ vectors

    @property
    def atomic_orbitals(self) -> tuple[Orbital, ...]:
        """Return the orbitals that pw.x's states were projected on first, without the functions added to them."""
        return tuple(self.orbitals[row] for row in self._atomic_rows)

    @cached_property
    def _atomic_rows(self) -> Integer:
        """Return the indices of the orbitals that were in the basis before any functions were added.

        The matrix T(k) in `character` takes eigenvectors to amplitudes on those orbitals, so its other rows are zero.
        """
        if self.character is None:
            return np.arange(len(self.orbitals))
        values = self.character.terms if isinstance(self.character, Samples) else self.character.at(PROBES[:2])
        return np.flatnonzero(np.abs(values).max(axis=(0, 1, 3)) > 1e-13)

    @property
    def lattice_sum(self) -> LatticeSum:
        """Return `matrices` in real space, or refuse if they are known only along a band path."""
        if isinstance(self.matrices, Samples):
            raise InputError("model", *NO_GRID)
        return self.matrices

    @property
    def scissor(self) -> Scissor | None:
        """Return the shift of the conduction bands, if there is one. `matrices` do not include it."""
        return self.transform if isinstance(self.transform, Scissor) else None

    @property
    def sites(self) -> Real:
        """Return where each orbital sits, on its atom, in a bond or in a void: [orbital, 3], cartesian, in bohr."""
        return np.array([self.structure.positions[orbital.atom] + orbital.offset for orbital in self.orbitals])

    def diagonalised(self, matrices: Complex) -> tuple[Real, Real]:
        """Return the energies [..., band] and squared eigenvectors [..., orbital, band] of matrices [..., M, M].

        These must be values of `self.matrices` at some k-points.
        """
        values, vectors = eigh(matrices)
        return self.transform.energies(values), np.abs(vectors) ** 2


def as_points(k: ArrayLike) -> Real:
    """Return a user's k-points as an array [n, 3], or refuse them."""
    cure = "Give finite crystal coordinates as [n, 3]"
    try:
        points = np.atleast_2d(np.asarray(k, float))
    except (TypeError, ValueError):
        raise InputError("k", "it is no array of numbers", cure) from None
    if points.ndim != 2 or points.shape[1] != 3 or not len(points) or not np.isfinite(points).all():
        raise InputError("k", f"an array of shape {np.shape(k)} is no list of points", cure)
    return points


def split_points(matrices: LatticeSum | Samples, k: ArrayLike) -> list[Real]:
    """Split k-points [n, 3] into parts whose matrices fit the memory, with at least one for each rank or thread."""
    points = as_points(k)
    spins, cells, size, _ = matrices.shape
    for_memory = ceil(len(points) * (cells + size**2) / CHUNK)
    for_workers = workers(estimate_work(spins * len(points), size))
    return np.array_split(points, min(max(for_memory, for_workers), len(points)))


def over_points(
    function: Callable[[Complex], Result],
    matrices: LatticeSum | Samples,
    k: ArrayLike,
    progress: Callable[[float], None] | None = None,
) -> list[Result]:
    """Evaluate the matrices at the crystal k [n, 3], a part at a time, and return `function` of each part in a list.

    `function` gets [spin, k, M, M]. The parts fit the memory, and MPI ranks or threads share them.
    """
    parts = split_points(matrices, k)
    spins, _, size, _ = matrices.shape
    cost = estimate_work(spins * sum(len(part) for part in parts), size)
    return map_in_parallel(lambda part: function(matrices.at(part)), parts, cost, progress)


def compute_eigenvalues(matrices: LatticeSum | Samples, k: ArrayLike) -> Real:
    """Return the rising eigenvalues [spin, n, M] of the matrices at crystal k [n, 3]."""
    return np.concatenate(over_points(eigvalsh, matrices, k), axis=1)
