"""Weights averaged over the crystal's operations: projwfc.x's lsym."""

from collections.abc import Iterator

import numpy as np

from qe_paoflow.crystal.run import Run, SpinMode
from qe_paoflow.crystal.structure import Symmetry
from qe_paoflow.orbitals.rotations import Rotations, make_rotations, time_reversal
from qe_paoflow.orbitals.shells import Basis, Shell
from qe_paoflow.projection.spin_swaps import doubled_run, merged_species
from qe_paoflow.support.arrays import Complex, Integer, Real

PRODUCTS_AT_ONCE = 2**17


def symmetrised_weights(coefficients: Complex, basis: Basis, run: Run) -> Real:
    """Return |B|² averaged over the operations, from the coefficients B. Both are [spin, k, orbital, band].

    An operation g gives state m on atom g(a) the weight Σ_ij D_mi D*_mj ρ_ij(a), where ρ_ij = c_i c*_j is the shell's
    small density matrix. The mean over g is so one fixed matrix for each set of equivalent atoms, which takes their ρ
    to their weights, whatever the k-point and the band.
    """
    basis = merged_species(basis, run)
    symmetry = doubled_run(run).symmetry  # an operation that swaps the spins leads to the other channel's states
    rotations = make_rotations(symmetry.rotations, run.structure.cell)
    has_kramers_pairs = run.spin is SpinMode.SPIN_ORBIT and not run.magnetic
    by_point = coefficients.reshape(-1, *coefficients.shape[2:])  # [spin and k, orbital, band]
    weights = np.empty(by_point.shape)
    for shell, atoms, rows in basis.families():
        i, j, kernel = _make_kernel(shell, rotations, symmetry, has_kramers_pairs)
        for members, images in _find_equivalent_atoms(symmetry, atoms):
            moves = images[:, None, :] == np.arange(len(members))[:, None]  # [op, to atom, from atom]
            average = np.tensordot(moves, kernel, (0, 0)).transpose(0, 2, 1, 3)  # [to atom, m, from atom, ij]
            average = average.reshape(len(members) * shell.size, -1)
            states = rows[members]
            step = max(PRODUCTS_AT_ONCE // (average.shape[1] * by_point.shape[2]), 1)
            for start in range(0, len(by_point), step):
                c = by_point[start : start + step]
                density = c[:, states[:, i].ravel()] * c[:, states[:, j].ravel()].conj()
                weights[start : start + step, states.ravel()] = _real_part_of_product(average, density)
    return np.maximum(weights, 0, out=weights).reshape(coefficients.shape)


def _make_kernel(
    shell: Shell, rotations: Rotations, symmetry: Symmetry, has_kramers_pairs: bool
) -> tuple[Integer, Integer, Complex]:
    """Return indices i and j [pair], and the factors [op, m, pair] that take c_i c*_j to the weight of a rotated state
    m.

    c are the coefficients on one shell. With D the matrix of one of the N symmetry operations in that shell, the factor
    is D_mi D*_mj / N. Only pairs i ≤ j with a non-zero factor are listed. `has_kramers_pairs` is for a non-magnetic run
    with spin-orbit coupling.
    """
    d = rotations.of(shell)
    # With time reversal the weights are |Θ (D c)*|² = |Θ* D c|².
    d = np.where(symmetry.antiunitary[:, None, None], time_reversal(shell).conj() @ d, d)
    i, j = np.triu_indices(shell.size)
    kernel = d[:, :, i] * d[:, :, j].conj() * np.where(i == j, 1, 2) / len(symmetry)  # ij stands for ji too
    if has_kramers_pairs:  # projwfc.x then also averages m_j with -m_j
        kernel = (kernel + np.abs(time_reversal(shell)) ** 2 @ kernel) / 2
    matters = np.abs(kernel).max(axis=(0, 1)) > 1e-13
    return i[matters], j[matters], kernel[:, :, matters]


def _find_equivalent_atoms(symmetry: Symmetry, atoms: Integer) -> Iterator[tuple[Integer, Integer]]:
    """Yield each set of equivalent atoms as indices into `atoms`, and its images [op, member] within the set."""
    lowest_image = symmetry.images[:, atoms].min(axis=0)
    for lowest in sorted(set(lowest_image.tolist())):
        members = np.flatnonzero(lowest_image == lowest)
        yield members, np.searchsorted(atoms[members], symmetry.images[:, atoms[members]])


def _real_part_of_product(a: Complex, b: Complex) -> Real:
    """Return Re(a @ b). If a is real, the imaginary part of b is never multiplied."""
    return (a @ b).real if np.iscomplexobj(a) else a @ np.ascontiguousarray(b.real)
