"""Symmetry that reaches across species (pw.x's symmetry_with_labels), and that swaps the spins (use_spinflip).

With such operations a sum over pw.x's k-points of one spin is no sum over the zone: half of each star belongs to
the other spin. Adding the images under one swapping operation gives an ordinary run, whose group is the other half
of the operations.
"""

from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.run import Run
from qe_paoflow.crystal.structure import Symmetry
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.support.errors import InputError


def merged_species(basis: Basis, run: Run) -> Basis:
    """Return the basis with the species that symmetry maps onto each other, such as Fe1 and Fe2, taken as one.

    The states and their order stay the same. Such species must have the same shells.
    """
    kinds = basis.kinds
    reached = kinds[run.symmetry.images]  # [op, atom], the species of each atom's image
    if (reached == kinds).all():
        return basis
    related = np.zeros((len(basis.shells), len(basis.shells)), bool)
    related[kinds, reached] = True
    for first, second in np.argwhere(related):
        first_shells, second_shells = (
            [(s.l, s.j, s.radial.label) for s in basis.shells[kind]] for kind in (first, second)
        )
        if first_shells != second_shells:
            names = " and ".join(run.structure.species[kind] for kind in sorted((first, second)))
            raise InputError("shells", f"the run's symmetry maps {names} onto each other", "Give both the same shells")
    # The operations form a group, so the first species that each is related to stands for all that are.
    return Basis(basis.shells, related.argmax(axis=1)[kinds])


def doubled_run(run: Run) -> Run:
    """Return an equivalent run with twice the k-points, and without the symmetry operations that swap the spins.

    Such operations relate the sublattices of an antiferromagnet. The new k-points are the run's own, and then their
    images under one such operation, with up and down exchanged; each has half the weight. A run that has no such
    operation is returned as it is.
    """
    if not run.swaps_spins:
        return run
    bands = run.bands
    symmetry = run.symmetry
    swap = symmetry.antiunitary.argmax()  # the first operation that swaps the spins
    images = bands.kpoints @ np.linalg.inv(symmetry.rotations[swap]).round()
    doubled = replace(
        bands,
        kpoints=np.concatenate([bands.kpoints, images]),
        weights=np.tile(bands.weights / 2, 2),
        energies=np.concatenate([bands.energies, bands.energies[::-1]], axis=1),
        occupations=np.concatenate([bands.occupations, bands.occupations[::-1]], axis=1),
    )
    kept = ~symmetry.antiunitary
    half = Symmetry(
        symmetry.rotations[kept], symmetry.translations[kept], symmetry.antiunitary[kept], symmetry.images[kept]
    )
    return replace(run, bands=doubled, symmetry=half)


def without_spin_swaps(projections: Projections) -> Projections:
    """Return projections whose sum over k is a sum over the whole zone for each spin.

    If symmetry operations swap the spins, as in an antiferromagnet, pw.x leaves out the k-points that they lead to.
    Those points are appended here, with the rotated projections. Other projections are returned as they are.
    """
    run = projections.run
    if not run.swaps_spins:
        return projections
    from qe_paoflow.orbitals.representation import represent

    representation = represent(run, projections.basis)
    # The representation lists the run's operations, and then each again times complex conjugation. pw.x marks a swap
    # of the spins as time-reversed, and in the second half that cancels. So this one takes k to W⁻ᵀ k, for rotation W.
    swap = len(run.symmetry) + int(run.symmetry.antiunitary.argmax())
    images = representation.images[:, swap]
    moved = representation.moved(swap, images, projections.coefficients)
    coefficients = np.concatenate([projections.coefficients, moved], axis=1)
    overlaps = projections.overlaps
    if overlaps is not None:
        overlaps = np.concatenate([overlaps, representation.conjugate(swap, images, overlaps)], axis=1)
    return Projections(doubled_run(run), projections.basis, coefficients, overlaps, source=None)
