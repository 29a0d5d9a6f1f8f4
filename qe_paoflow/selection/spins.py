"""The spin of spinors along any direction, on orbitals that come in pairs of up and down along z."""

from collections.abc import Sequence

import numpy as np

from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.errors import InputError

LEAST_MOMENT = 0.01  # μ_B: an atom with less has no direction of its own
COLLINEAR = 0.97  # the share of Σ m² that lies along one axis, in a magnet that is split along that axis


def in_pairs(orbitals: Sequence[Orbital]) -> bool:
    return [orbital.spin for orbital in orbitals] == [0.5, -0.5] * (len(orbitals) // 2)


def require_spinors(orbitals: Sequence[Orbital], spin: SpinMode) -> None:
    if not spin.spinors:
        raise InputError("spin", f"the run is {spin.value}, and has no spinors", "Leave it out, or use noncolin=.true.")
    if not in_pairs(orbitals):
        raise InputError("spin", "the model does not have both spins of each orbital", "Use one on whole orbitals")


def pairs(coefficients: Complex) -> Complex:
    """From [..., orbital, band] to [..., pair, 2, band]."""
    return coefficients.reshape(*coefficients.shape[:-2], -1, 2, coefficients.shape[-1])


def with_spin_along(coefficients: Complex, directions: Real) -> Complex:
    """(1 + n·σ)/2 on coefficients [..., orbital, band], for unit vectors n [pair, 3]."""
    projectors = (np.eye(2) + np.tensordot(directions, PAULI, 1)) / 2
    return (projectors @ pairs(coefficients)).reshape(coefficients.shape)


def pair_moments(coefficients: Complex, charges: Real) -> Real:
    """[pair, 3], Σ charge ⟨σ⟩ for coefficients [1, k, orbital, band] and charges [1, k, band]."""
    c = pairs(coefficients[0])
    return np.einsum("xst,kpsn,kptn->px", PAULI, c.conj() * charges[0, :, None, None], c, optimize=True).real


def magnetisation_axes(moments: Real, orbitals: Sequence[Orbital]) -> tuple[Real, tuple[str, str]] | None:
    """From moments [pair, 3]: the direction [pair, 3] to call up, and the names of the two sides. None if no magnet.

    That is one axis for a ferromagnet or a collinear antiferromagnet, and else each atom's own moment.
    """
    atoms = np.array([orbital.atom for orbital in orbitals[::2]])
    m = np.stack([np.bincount(atoms, component) for component in moments.T], axis=1)
    sizes = np.linalg.norm(m, axis=1)
    if sizes.max() < LEAST_MOMENT:
        return None
    values, vectors = np.linalg.eigh(m.T @ m)
    along = m @ vectors[:, -1]
    net = along.sum() if abs(along.sum()) > 0.1 * sizes.max() else along[np.argmax(sizes > sizes.max() / 2)]
    axis = vectors[:, -1] * np.sign(net)
    if values[-1] > COLLINEAR * values.sum():
        name = " ".join(f"{x:g}" for x in axis.round(2) + 0.0)
        return np.tile(axis, (len(atoms), 1)), (f"up ({name})", "down")
    own = np.where(sizes[:, None] < LEAST_MOMENT, axis, m / np.maximum(sizes, 1e-30)[:, None])
    return own[atoms], ("local up", "down")
