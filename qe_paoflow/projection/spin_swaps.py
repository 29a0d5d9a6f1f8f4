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
    """Return the same states in the same order, with species that the operations relate taken as one."""
    kinds = basis.kinds
    reached = kinds[run.symmetry.images]  # [op, atom], the species of each atom's image
    if (reached == kinds).all():
        return basis
    related = np.zeros((len(basis.shells), len(basis.shells)), bool)
    related[kinds, reached] = True
    for first, second in np.argwhere(related):
        ours, theirs = ([(s.l, s.j, s.radial.label) for s in basis.shells[kind]] for kind in (first, second))
        if ours != theirs:
            names = " and ".join(run.structure.species[kind] for kind in sorted((first, second)))
            raise InputError("shells", f"the run's symmetry maps {names} onto each other", "Give both the same shells")
    # The operations form a group, so the first species that each is related to stands for all that are.
    return Basis(basis.shells, related.argmax(axis=1)[kinds])


def doubled_run(run: Run) -> Run:
    """Return the run with its own k-points and then their images with the spins exchanged, each with half the weight.

    Its operations are those that leave the spins alone. A run that has no others is returned as it is.
    """
    if not run.swaps_spins:
        return run
    bands = run.bands
    symmetry = run.symmetry
    swap = symmetry.antiunitary.argmax()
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
    """Return projections that can be summed over k for each spin: those of the `doubled_run`.

    The projections of an ordinary run are returned as they are.
    """
    run = projections.run
    if not run.swaps_spins:
        return projections
    from qe_paoflow.orbitals.representation import represent

    representation = represent(run, projections.basis)
    # The second half of its operations are the first again, with complex conjugation. So this is the first swap of
    # the spins without pw.x's mark of time reversal, and it takes k to W⁻ᵀ k.
    swap = len(run.symmetry) + int(run.symmetry.antiunitary.argmax())
    images = representation.images[:, swap]
    moved = representation.moved(swap, images, projections.coefficients)
    coefficients = np.concatenate([projections.coefficients, moved], axis=1)
    overlaps = projections.overlaps
    if overlaps is not None:
        overlaps = np.concatenate([overlaps, representation.conjugate(swap, images, overlaps)], axis=1)
    return Projections(doubled_run(run), projections.basis, coefficients, overlaps, None)
