"""What the magnetic point group saves: the k-points that need no visit, and the tensor components that vanish."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from qe_paoflow.model.point_group import point_group
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.rotations import cartesian_rotations
from qe_paoflow.support.arrays import Boolean, Integer, Real

Shape = tuple[int, ...]  # the counts (N1, N2, N3) of a grid through Γ, whose points are k_i = n_i / N_i


@dataclass(frozen=True)
class TensorKind:
    """How a cartesian tensor transforms."""

    rank: int
    axial: bool = False  # inversion gives it one more sign than its rank does, as for a magnetic field
    time_odd: bool = False  # time reversal changes its sign


@dataclass(frozen=True, eq=False)
class PointGroup:
    """The operations that leave the bands of one spin channel as they are."""

    on_k: Integer  # [operation, 3, 3]: the crystal point k, as a row, goes to k @ on_k
    rotations: Real  # [operation, 3, 3], cartesian
    reverses_time: Boolean  # [operation]

    def invariant_tensors(self, kind: TensorKind) -> Real:
        """Return an orthonormal basis [3^rank, n] of the tensors that every operation leaves unchanged."""
        signs = np.ones(len(self.rotations))
        if kind.axial:
            signs *= np.sign(np.linalg.det(self.rotations))
        if kind.time_odd:
            signs *= np.where(self.reverses_time, -1, 1)
        # The mean of ± R ⊗ R ⊗ ... over the group is the projector on those tensors.
        products = signs[:, None, None]
        for _ in range(kind.rank):
            size = 3 * products.shape[1]
            products = np.einsum("gij,gab->giajb", products, self.rotations).reshape(-1, size, size)
        projector = products.mean(axis=0)
        values, vectors = np.linalg.eigh(projector)
        basis = vectors[:, values > 0.5]  # a projector's eigenvalues are 0 or 1
        return np.where(np.abs(basis) < 1e-12, 0.0, basis)


def magnetic_group(model: Model) -> PointGroup:
    """Return the model's magnetic point group. The two channels of a collinear model have the same one."""
    members = point_group(model.zone, model.spin, model.structure.cell, channel=0)
    crystal = np.array([rotation for rotation, _ in members])
    reverses_time = np.array([reversal for _, reversal in members], bool)
    # k goes to W⁻ᵀ k, and time reversal changes its sign.
    signs = np.where(reverses_time, -1, 1)[:, None, None]
    on_k = np.rint(np.linalg.inv(crystal)).astype(int) * signs
    return PointGroup(on_k, cartesian_rotations(crystal, model.structure.cell), reverses_time)


@dataclass(frozen=True, eq=False)
class SymmetricGrid:
    """A grid through Γ. Of each set of equivalent points, the irreducible one is the first in C order."""

    shape: Shape
    whole_group: PointGroup

    @cached_property
    def group(self) -> PointGroup:
        """The operations that take the grid onto itself."""
        counts = np.array(self.shape)
        whole = self.whole_group
        # The step 1/N_i goes to on_k[i, j] / N_i along axis j, which must be a multiple of 1/N_j.
        keeps_grid = ~(whole.on_k * counts % counts[:, None]).any(axis=(1, 2))
        return PointGroup(whole.on_k[keeps_grid], whole.rotations[keeps_grid], whole.reverses_time[keeps_grid])

    @cached_property
    def on_indices(self) -> Integer:
        """[operation, 3, 3], the distinct maps n -> n @ map of the grid's indices."""
        counts = np.array(self.shape)
        return np.unique(self.group.on_k * counts // counts[:, None], axis=0)

    def image_numbers(self, indices: Integer, operation: Integer) -> Integer:
        """Return the number [point] of the grid point to which a symmetry `operation` [3, 3] takes each point.

        The points are given by their integer `indices` [3, point], and numbered with the third index running fastest.
        """
        # BLAS multiplies floats far faster than NumPy multiplies integers, and these are exact.
        images = (operation.T.astype(float) @ indices).astype(np.int64)
        return np.ravel_multi_index(tuple(images), self.shape, mode="wrap")

    def irreducible(self, candidates: Integer) -> tuple[Integer, Real]:
        """Return the irreducible k-points [point, 3] among the `candidates` [3, point], and their weights [point].

        Points are given by their integer indices on the grid. A point is irreducible if no symmetry operation takes it
        to one with a lower number. The weights of all the grid's irreducible points add up to 1.
        """
        numbers = np.ravel_multi_index(tuple(candidates), self.shape)
        indices = candidates.astype(float)
        fixed_by = np.zeros(len(numbers), int)
        # Most points are dropped by the first few operations, so the later ones cost little.
        for operation in self.on_indices:
            images = self.image_numbers(indices, operation)
            fixed_by += images == numbers
            still_first = np.flatnonzero(images >= numbers)
            if len(still_first) < len(numbers):
                indices = indices.take(still_first, axis=1)
                numbers = numbers[still_first]
                fixed_by = fixed_by[still_first]
        # A point that s of the g operations leave in place stands for g / s points.
        weights = len(self.on_indices) / fixed_by / np.prod(self.shape, dtype=float)
        return indices.T.astype(int), weights

    def representatives(self) -> tuple[Integer, Integer]:
        """Return the indices [point, 3] of the grid's irreducible k-points, and a map [N1, N2, N3] onto them.

        The map gives for each grid point the row, in the first result, of the point that is equivalent to it.
        """
        indices = np.indices(self.shape).reshape(3, -1).astype(float)
        first = reduce(np.minimum, (self.image_numbers(indices, operation) for operation in self.on_indices))
        numbers, places = np.unique(first, return_inverse=True)
        return np.column_stack(np.unravel_index(numbers, self.shape)), places.reshape(self.shape)
