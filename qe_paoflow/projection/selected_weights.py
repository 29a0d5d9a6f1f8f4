"""The weights of selected states in pw.x's bands."""

from collections.abc import Callable, Sequence

import numpy as np

from qe_paoflow.crystal.run import Run
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.representation import represent
from qe_paoflow.orbitals.shells import Basis, Orbital, wannier_convention
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.spin import uncouple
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
    coefficients, basis = uncouple(projections.coefficients, projections.basis)
    return in_wannier_convention(coefficients, basis), wannier_orbitals(basis, projections.run.structure)


def averaged_over_symmetry(
    coefficients: Complex, basis: Basis, run: Run, weigh: Callable[[Complex, Real], Real]
) -> Real:
    """Return the mean of weigh(c, k) over the symmetry images of each k-point, as a sum over the zone needs.

    `coefficients` are [spin, k, orbital, band] on real harmonics. For each operation, `weigh` gets the rotated
    coefficients c, in Wannier90's order and signs, and the rotated k-points [k, 3]. The run must have no operation that
    swaps the spins, which `without_spin_swaps` sees to.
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

    coefficients, basis = uncouple(projections.coefficients, projections.basis)
    return averaged_over_symmetry(coefficients, basis, projections.run, weigh)


def weights_in_frames(coefficients: Complex, basis: Basis, run: Run, frames: Real, symmetrise: bool) -> Real:
    """Return the weights |B|² [spin, k, orbital, band] of projections B on harmonics in each atom's local axes.

    `frames` [atom, 3, 3] has those axes as rows. With `symmetrise` the weights are averaged over the crystal's
    operations. Both `coefficients` and the result have projwfc.x's order of orbitals.
    """
    orbitals = wannier_orbitals(basis, run.structure)
    order, _ = wannier_convention(basis)
    to_projwfc_order = np.argsort(order)

    def weigh(turned: Complex, k: Real) -> Real:
        """Return the weights of one image of the states, in the frames and back in projwfc.x's order."""
        return np.abs(orbitals_in_frames(orbitals, frames, turned)[:, :, to_projwfc_order]) ** 2

    if symmetrise:
        return averaged_over_symmetry(coefficients, basis, run, weigh)
    return weigh(in_wannier_convention(coefficients, basis), run.bands.kpoints)
