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
    """From [..., orbital, band] on a basis of real harmonics, in projwfc.x's order and signs."""
    order, signs = wannier_convention(basis)
    return coefficients[..., order, :] * signs[:, None]


def wannier_orbitals(basis: Basis, structure: Structure) -> tuple[Orbital, ...]:
    orbitals = basis.orbitals(structure.species)
    return tuple(orbitals[i] for i in wannier_convention(basis)[0])


def textbook_projections(projections: Projections) -> tuple[Complex, tuple[Orbital, ...]]:
    """Coefficients [spin, k, orbital, band] and their orbitals as a model has them, which selections act on."""
    b, basis = uncoupled(projections.coefficients, projections.basis)
    return in_wannier_convention(b, basis), wannier_orbitals(basis, projections.run.structure)


def averaged_over_symmetry(
    coefficients: Complex, basis: Basis, run: Run, weigh: Callable[[Complex, Real], Real]
) -> Real:
    """The mean of weigh(c, k) over the images of each k-point, which is what a sum over the zone needs.

    The coefficients are [spin, k, orbital, band] on a basis of real harmonics, and `weigh` gets them in Wannier90's
    convention. Operations that swap the spins must be gone: see without_spin_swaps.
    """
    representation = represent(run, basis)
    ops, images = range(len(representation.group)), representation.images
    moved = (in_wannier_convention(representation.moved(op, images[:, op], coefficients), basis) for op in ops)
    return np.asarray(sum(weigh(c, images[:, op]) for op, c in zip(ops, moved, strict=True))) / len(ops)


def selection_weights(projections: Projections, selections: Sequence[Selection]) -> Real:
    """[spin, k, selection, band], averaged over the symmetry."""

    def weigh(coefficients: Complex, k: Real) -> Real:
        return np.stack([selection.weights(coefficients, k) for selection in selections], axis=2)

    return averaged_over_symmetry(*uncoupled(projections.coefficients, projections.basis), projections.run, weigh)


def weights_in_frames(coefficients: Complex, basis: Basis, run: Run, frames: Real, symmetrise: bool) -> Real:
    """|B|² [spin, k, orbital, band] in projwfc.x's order, with each atom's real harmonics in its frame [atom, 3, 3]."""
    orbitals, back = wannier_orbitals(basis, run.structure), np.argsort(wannier_convention(basis)[0])

    def weigh(turned: Complex, k: Real) -> Real:
        return np.abs(orbitals_in_frames(orbitals, frames, turned)[:, :, back]) ** 2

    if symmetrise:
        return averaged_over_symmetry(coefficients, basis, run, weigh)
    return weigh(in_wannier_convention(coefficients, basis), run.bands.kpoints)
