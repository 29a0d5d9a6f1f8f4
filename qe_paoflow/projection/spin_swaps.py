"""Symmetry that reaches across species (pw.x's symmetry_with_labels), and that swaps the spins (use_spinflip).

With such operations a sum over pw.x's k-points of one spin is no sum over the zone: half of each star belongs to
the other spin. Adding the images under one swapping operation gives an ordinary run, whose group is the other half
of the operations.
"""

from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.run import Run
from qe_paoflow.crystal.structure import Symmetry
from qe_paoflow.orbitals.rotations import make_rotations
from qe_paoflow.orbitals.shells import Basis, block_diagonal
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.support.arrays import Complex
from qe_paoflow.support.batches import adjoint
from qe_paoflow.support.errors import InputError


def merged_species(basis: Basis, run: Run) -> Basis:
    """The same states in the same order, with species that the operations map onto each other taken as one."""
    kinds, merged = basis.kinds, np.arange(len(basis.shells))
    reached = kinds[run.symmetry.images]
    if (reached == kinds).all():
        return basis
    for first, second in set(zip(kinds.tolist() * len(reached), reached.ravel().tolist(), strict=True)):
        ours, theirs = ([(s.l, s.j, s.radial.label) for s in basis.shells[kind]] for kind in (first, second))
        if ours != theirs:
            names = " and ".join(run.structure.species[kind] for kind in sorted((first, second)))
            raise InputError("shells", f"the run's symmetry maps {names} onto each other", "Give both the same shells")
        merged[merged == merged[second]] = merged[first]
    return Basis(basis.shells, merged[kinds])


def doubled_run(run: Run) -> Run:
    """The run's own k-points, then their images with the spins exchanged, each with half the weight."""
    if not run.swaps_spins:
        return run
    bands, s, kept = run.bands, run.symmetry, ~run.symmetry.antiunitary
    turned = bands.kpoints @ np.linalg.inv(s.rotations[s.antiunitary.argmax()]).round()
    bands = replace(
        bands,
        kpoints=np.concatenate([bands.kpoints, turned]),
        weights=np.tile(bands.weights / 2, 2),
        energies=np.concatenate([bands.energies, bands.energies[::-1]], axis=1),
        occupations=np.concatenate([bands.occupations, bands.occupations[::-1]], axis=1),
    )
    symmetry = Symmetry(s.rotations[kept], s.translations[kept], s.antiunitary[kept], s.images[kept])
    return replace(run, bands=bands, symmetry=symmetry)


def without_spin_swaps(projections: Projections) -> Projections:
    """Projections that can be summed over k for each spin. Those of an ordinary run are returned as they are.

    The operation takes atom a to atom b in the cell L_a, and c'(b, m') = exp(-2πi k'·L_a) Σ_m D_m'm c(a, m).
    """
    run = projections.run
    if not run.swaps_spins:
        return projections
    doubled, basis, symmetry = doubled_run(run), merged_species(projections.basis, run), run.symmetry
    op, x = int(symmetry.antiunitary.argmax()), run.structure.fractional
    images, rotations = symmetry.images[op], make_rotations(symmetry.rotations, run.structure.cell)
    cells = np.rint(x @ symmetry.rotations[op].T + symmetry.translations[op] - x[images])
    phases = np.exp(-2j * np.pi * doubled.bands.kpoints[len(run.bands.kpoints) :] @ cells.T)  # [k, atom]

    def moved(matrices: Complex) -> Complex:
        """Act on the rows of [spin, k, state, column]."""
        result = np.empty(matrices.shape, complex)
        for shells, atoms, rows in zip(basis.shells, basis.atoms, basis.rows, strict=True):
            if rows.size:
                block = block_diagonal([rotations.of(shell)[op] for shell in shells])
                targets = rows[np.searchsorted(atoms, images[atoms])]
                result[:, :, targets] = phases[:, atoms, None, None] * (block @ matrices[:, :, rows])
        return result

    c, o = projections.coefficients, projections.overlaps
    overlaps = None if o is None else np.concatenate([o, moved(adjoint(moved(o[::-1])))], axis=1)
    return Projections(doubled, projections.basis, np.concatenate([c, moved(c[::-1])], axis=1), overlaps, None)
