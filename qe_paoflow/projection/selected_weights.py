"""The weights of selected states in pw.x's bands."""

from collections.abc import Callable, Sequence

import numpy as np

from qe_paoflow.crystal.run import Run
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.representation import represent
from qe_paoflow.orbitals.shells import Basis, Orbital, wannier_convention
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.spin import uncoupled
from qe_paoflow.selection.axes import orbitals_in_frames
from qe_paoflow.selection.selected import Selection
from qe_paoflow.support.arrays import Complex, Real


def in_wannier_convention(coefficients: Complex, basis: Basis) -> Complex:
    """Return coefficients [..., orbital, band] on real harmonics in Wannier90's order and signs, from projwfc.x's."""
    order, signs = wannier_convention(basis)
    return coefficients[..., order, :] * signs[:, None]


def wannier_orbitals(basis: Basis, structure: Structure) -> tuple[Orbital, ...]:
    """Return the labels of a basis of real harmonics in Wannier90's order."""
    orbitals = basis.orbitals(structure.species)
    return tuple(orbitals[i] for i in wannier_convention(basis)[0])


def textbook_projections(projections: Projections) -> tuple[Complex, tuple[Orbital, ...]]:
    """Return the coefficients [spin, k, orbital, band] and their orbitals in the form that selections act on.

    That is the form of a model: real harmonics times spin, in Wannier90's order and signs.
    """
    coefficients, basis = uncoupled(projections.coefficients, projections.basis)
    return in_wannier_convention(coefficients, basis), wannier_orbitals(basis, projections.run.structure)


def averaged_over_symmetry(
    coefficients: Complex, basis: Basis, run: Run, weigh: Callable[[Complex, Real], Real]
) -> Real:
    """Return the mean of weigh(c, k) over the images of each k-point, which is what a sum over the zone needs.

    The coefficients are [spin, k, orbital, band] on a basis of real harmonics, and `weigh` gets them in Wannier90's
    convention. Operations that swap the spins must be gone: see without_spin_swaps.
    """
    representation = represent(run, basis)
    total = np.zeros(())
    for op in range(len(representation.group)):
        k = representation.images[:, op]
        moved = representation.moved(op, k, coefficients)
        total = total + weigh(in_wannier_convention(moved, basis), k)
    return total / len(representation.group)


def selection_weights(projections: Projections, selections: Sequence[Selection]) -> Real:
    """Return the weights [spin, k, selection, band] of each selection, averaged over the symmetry."""

    def weigh(coefficients: Complex, k: Real) -> Real:
        """Return the selections' weights in one image of the states."""
        return np.stack([selection.weights(coefficients, k) for selection in selections], axis=2)

    coefficients, basis = uncoupled(projections.coefficients, projections.basis)
    return averaged_over_symmetry(coefficients, basis, projections.run, weigh)


def weights_in_frames(coefficients: Complex, basis: Basis, run: Run, frames: Real, symmetrise: bool) -> Real:
    """Return |B|² [spin, k, orbital, band] in projwfc.x's order, with the harmonics in the frames [atom, 3, 3]."""
    orbitals = wannier_orbitals(basis, run.structure)
    order, _ = wannier_convention(basis)
    back = np.argsort(order)

    def weigh(turned: Complex, k: Real) -> Real:
        """Return the weights of one image of the states, in the frames and back in projwfc.x's order."""
        return np.abs(orbitals_in_frames(orbitals, frames, turned)[:, :, back]) ** 2

    if symmetrise:
        return averaged_over_symmetry(coefficients, basis, run, weigh)
    return weigh(in_wannier_convention(coefficients, basis), run.bands.kpoints)
