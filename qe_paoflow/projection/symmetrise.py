"""Weights averaged over the crystal's operations: projwfc.x's lsym."""

from collections.abc import Iterator

import numpy as np

from qe_paoflow.crystal.run import Run, SpinMode
from qe_paoflow.crystal.structure import Symmetry
from qe_paoflow.orbitals.rotations import Rotations, make_rotations, time_reversal
from qe_paoflow.orbitals.shells import Basis, Shell
from qe_paoflow.projection.spin_swaps import doubled_run, merged_species
from qe_paoflow.support.arrays import Complex, Integer, Real

CHUNK = 2**17  # products held at once


def orbits(symmetry: Symmetry, atoms: Integer) -> Iterator[tuple[Integer, Integer]]:
    """Sets of equivalent atoms as indices into `atoms`, each with its images [op, member] as indices into itself."""
    first = symmetry.images[:, atoms].min(axis=0)
    for leader in sorted(set(first.tolist())):
        members = np.flatnonzero(first == leader)
        yield members, np.searchsorted(atoms[members], symmetry.images[:, atoms[members]])


def weight_rotations(shell: Shell, rotations: Rotations, symmetry: Symmetry) -> Complex:
    """[op, state, state'], the D for which an operation gives the weights |D c|²."""
    turns = rotations.of(shell)
    # |Θ (D c)*|² = |Θ* D c|²
    return np.where(symmetry.antiunitary[:, None, None], time_reversal(shell).conj() @ turns, turns)


def symmetrised_weights(coefficients: Complex, basis: Basis, run: Run) -> Real:
    """|B|² averaged over the operations; both are [spin, k, orbital, band].

    The weight of state m on atom g(a) is Σ_ij D_mi D*_mj ρ_ij(a), with ρ_ij = c_i c*_j the shell's small density
    matrix. Summed over g that is one real matrix for each set of equivalent atoms, whatever the k-point and band.
    """
    symmetry, basis = run.symmetry, merged_species(basis, run)
    if run.swaps_spins:  # the other half of the operations leads to the states of the other channel
        symmetry = doubled_run(run).symmetry
    rotations = make_rotations(symmetry.rotations, run.structure.cell)
    kramers = run.spin is SpinMode.SPIN_ORBIT and not run.magnetic
    flat = coefficients.reshape(-1, *coefficients.shape[2:])
    weights = np.empty(flat.shape)
    for shell, atoms, rows in basis.families():
        turns = weight_rotations(shell, rotations, symmetry)
        i, j = np.triu_indices(shell.size)
        kernel = turns[:, :, i] * turns[:, :, j].conj() * np.where(i == j, 1, 2) / len(symmetry)
        if kramers:
            kernel = (kernel + np.abs(time_reversal(shell)) ** 2 @ kernel) / 2
        used = np.abs(kernel).max(axis=(0, 1)) > 1e-13
        i, j, kernel = i[used], j[used], kernel[:, :, used]
        for members, images in orbits(symmetry, atoms):
            moves = images[:, None, :] == np.arange(len(members))[:, None]  # [op, to, from]
            average = np.tensordot(moves, kernel, (0, 0)).transpose(0, 2, 1, 3).reshape(len(members) * shell.size, -1)
            states = rows[members]
            step = max(CHUNK // (average.shape[1] * flat.shape[2]), 1)
            for start in range(0, len(flat), step):
                c = flat[start : start + step]
                density = c[:, states[:, i].ravel()] * c[:, states[:, j].ravel()].conj()
                weights[start : start + step, states.ravel()] = real_product(average, density)
    return np.maximum(weights, 0, out=weights).reshape(coefficients.shape)


def real_product(a: Complex, b: Complex) -> Real:
    """Re(a b)"""
    return (a @ b).real if np.iscomplexobj(a) else a @ np.ascontiguousarray(b.real)
