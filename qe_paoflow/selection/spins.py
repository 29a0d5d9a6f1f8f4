"""Measure the spin of spinors along any direction.

The orbitals must come in pairs: each function with spin up along z, and then the same with spin down.
"""

from collections.abc import Sequence

import numpy as np

from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.errors import InputError

LEAST_MOMENT = 0.01  # μ_B: an atom with less has no direction of its own
COLLINEAR = 0.97  # a magnet is split along one axis if this share of Σ m² lies along it


def in_pairs(orbitals: Sequence[Orbital]) -> bool:
    """Return whether spin up and spin down alternate through the orbitals."""
    return [orbital.spin for orbital in orbitals] == [0.5, -0.5] * (len(orbitals) // 2)


def require_spinors(orbitals: Sequence[Orbital], spin: SpinMode) -> None:
    """Refuse a run or a model on whose orbitals the spin cannot be measured."""
    if not spin.spinors:
        raise InputError("spin", f"the run is {spin.value}, and has no spinors", "Leave it out, or use noncolin=.true.")
    if not in_pairs(orbitals):
        raise InputError("spin", "the model does not have both spins of each orbital", "Use one on whole orbitals")


def _split_into_pairs(coefficients: Complex) -> Complex:
    """Reshape coefficients [..., orbital, band] to [..., pair, 2, band]."""
    return coefficients.reshape(*coefficients.shape[:-2], -1, 2, coefficients.shape[-1])


def with_spin_along(coefficients: Complex, directions: Real) -> Complex:
    """Return the part of coefficients [..., orbital, band] whose spin points along the unit vectors n [pair, 3]."""
    # The projector on spin up along n is (1 + n·σ)/2.
    projectors = (np.eye(2) + np.tensordot(directions, PAULI, 1)) / 2
    return (projectors @ _split_into_pairs(coefficients)).reshape(coefficients.shape)


def pair_moments(coefficients: Complex, charges: Real) -> Real:
    """Return the moment [pair, 3] on each pair of orbitals, in μ_B.

    It is Σ_kn charge_kn c†_kn σ c_kn, for coefficients c [1, k, orbital, band] and electrons `charges` [1, k, band].
    """
    spinors = _split_into_pairs(coefficients[0])
    weighted = spinors.conj() * charges[0, :, None, None]
    return np.einsum("xst,kpsn,kptn->px", PAULI, weighted, spinors, optimize=True).real


def magnetisation_axes(moments: Real, orbitals: Sequence[Orbital]) -> tuple[Real, tuple[str, str]] | None:
    """Return the direction [pair, 3] that counts as spin up on each orbital, and legend labels for up and down.

    A pair is one orbital with both its spins, and `moments` [pair, 3] are their magnetic moments in μ_B. A ferromagnet
    or a collinear antiferromagnet has one direction for all atoms. In any other magnet, up is along each atom's own
    moment. Return None if no atom has a moment.
    """
    atoms = np.array([orbital.atom for orbital in orbitals[::2]])
    atom_moments = np.stack([np.bincount(atoms, component) for component in moments.T], axis=1)
    sizes = np.linalg.norm(atom_moments, axis=1)
    if sizes.max() < LEAST_MOMENT:
        return None

    # The common axis is the main eigenvector of Σ m mᵀ.
    values, vectors = np.linalg.eigh(atom_moments.T @ atom_moments)
    moments_along_axis = atom_moments @ vectors[:, -1]
    # It points along the net moment, or in an antiferromagnet along the first large one.
    has_net_moment = abs(moments_along_axis.sum()) > 0.1 * sizes.max()
    leading = moments_along_axis.sum() if has_net_moment else moments_along_axis[np.argmax(sizes > sizes.max() / 2)]
    axis = vectors[:, -1] * np.sign(leading)
    if values[-1] > COLLINEAR * values.sum():
        name = " ".join(f"{component:g}" for component in axis.round(2) + 0.0)
        return np.tile(axis, (len(atoms), 1)), (f"up ({name})", "down")

    atom_axes = atom_moments / np.maximum(sizes, 1e-30)[:, None]
    atom_axes[sizes < LEAST_MOMENT] = axis
    return atom_axes[atoms], ("local up", "down")
