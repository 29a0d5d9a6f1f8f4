"""The magnetic point group of a model, by which its responses can be symmetrised."""

import numpy as np

from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.model.zone import Zone
from qe_paoflow.orbitals.rotations import cartesian_rotations
from qe_paoflow.support.arrays import Integer, Real

Operations = list[tuple[Integer, bool]]  # W on crystal coordinates, and whether time reversal comes with it


def point_group(zone: Zone, spin: SpinMode, cell: Real, channel: int | None) -> Operations:
    """Return the magnetic point group of one spin channel, or with `channel` None of the whole model.

    Each operation is a rotation [3, 3] on crystal coordinates, and whether time reversal comes with it.
    """
    if zone.symmetry is None:
        return [(np.eye(3, dtype=int), False)]
    rotations = zone.symmetry.rotations
    antiunitary = zone.symmetry.antiunitary
    if zone.magnetic:
        return list(zip(rotations, antiunitary.tolist(), strict=True))
    if spin is SpinMode.COLLINEAR:
        rotations = rotations[~antiunitary]  # the others exchange the two channels
    if spin is SpinMode.COLLINEAR and channel is None:
        # As spinors along z, the spins turn with the lattice. An operation must take the axial vector z to itself, or
        # else to -z, which time reversal then undoes.
        cartesian = cartesian_rotations(rotations, cell)
        z_to_z = cartesian[:, 2, 2] * np.linalg.det(cartesian)
        return [(w, bool(z < 0)) for w, z in zip(rotations, z_to_z, strict=True) if abs(z) > 1 - 1e-9]
    return [(w, reversal) for w in np.unique(rotations, axis=0) for reversal in (False, True)]
