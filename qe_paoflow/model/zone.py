"""The Brillouin zone as a model knows it: the grid that it was made on, and the symmetry that relates k-points."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.run import Grid, SpinMode
from qe_paoflow.crystal.structure import Symmetry
from qe_paoflow.support.arrays import Integer


@dataclass(frozen=True, eq=False)
class Zone:
    """Where a model was sampled, and which of its k-points are equivalent."""

    grid: Grid | None = None  # pw.x's k-grid; None for a band path
    symmetry: Symmetry | None = None  # the operations that the model keeps; None if only the identity is known
    magnetic: bool | None = None  # True if time reversal is no symmetry of a spin channel; None if that is unknown

    def k_rotations(self, spin: SpinMode) -> Integer:
        """Return the matrices S [operation, 3, 3] for which each spin channel has E(k S) = E(k), with crystal k."""
        rotations = np.eye(3, dtype=int)[None]
        if self.symmetry is not None:
            # x -> W x takes the row vector k to k W⁻¹, and time reversal adds a minus sign.
            inverses = np.linalg.inv(self.symmetry.rotations).round().astype(int)
            rotations = np.where(self.symmetry.antiunitary[:, None, None], -inverses, inverses)
            if spin is SpinMode.COLLINEAR:  # here the antiunitary operations exchange the two channels
                rotations = rotations[~self.symmetry.antiunitary]
        if self.magnetic is False:
            rotations = np.vstack([rotations, -rotations])
        return np.unique(rotations, axis=0)

    def irreducible_points(self, grid: Grid, spin: SpinMode) -> tuple[Integer, Integer]:
        """Return the indices of a grid's inequivalent points, and for each grid point the index of its equal among
        those.
        """
        shape = np.array(grid.shape)
        offset = np.array(grid.offset)
        cells = np.indices(grid.shape).reshape(3, -1).T
        first_image = np.arange(grid.size)
        for rotation in self.k_rotations(spin):
            # k = (n + offset) / shape goes to k S, which is a grid point if n' = n steps + origin is whole.
            steps = rotation * shape / shape[:, None]
            origin = offset @ steps - offset
            if np.allclose(steps, steps.round()) and np.allclose(origin, origin.round()):
                images = cells @ steps.round().astype(int) + origin.round().astype(int)
                first_image = np.minimum(first_image, np.ravel_multi_index(tuple(images.T), grid.shape, mode="wrap"))
        distinct, equivalent = np.unique(first_image, return_inverse=True)
        return distinct, equivalent
