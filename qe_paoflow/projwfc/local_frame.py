"""The frame in which each shell's occupation matrix is diagonal: projwfc.x's diag_basis."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.orbitals.rotations import make_rotations
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.spin_swaps import merged_species, without_spin_swaps
from qe_paoflow.support.arrays import Complex, Real

DIAGONAL = 1e-3  # projwfc.x leaves a shell alone when no off-diagonal occupation passes this


@dataclass(frozen=True, eq=False)
class LocalFrame:
    """One shell of one atom."""

    atom: int
    l: int
    states: slice
    occupation: Real  # [spin, m, m]
    eigenvalues: Real  # [spin, m]
    vectors: Real  # [spin, m, new m]
    rotated: bool


def local_frames(projections: Projections) -> list[LocalFrame]:
    """For unpolarised and collinear runs."""
    projections = without_spin_swaps(projections)
    run, basis = projections.run, merged_species(projections.basis, projections.run)
    rotations = make_rotations(run.symmetry.rotations, run.structure.cell)
    raw = {}
    for atom, shell, states in basis.sites():
        c = projections.coefficients[:, :, states]
        raw[atom, shell] = np.einsum("skin,skjn->sij", c * run.bands.charges[:, :, None], c.conj()).real

    frames = []
    for atom, shell, states in basis.sites():
        # n(a) = mean over g of Dᵀ n(g(a)) D
        turns = rotations.of(shell)[:, None]
        images = np.array([raw[image, shell] for image in run.symmetry.images[:, atom].tolist()])
        occupation = np.mean(turns.swapaxes(2, 3) @ images @ turns, axis=0)
        identity = np.broadcast_to(np.eye(shell.size), occupation.shape)
        rotated = bool(np.abs(occupation * (1 - identity)).max() > DIAGONAL)
        values, vectors = np.linalg.eigh(occupation) if rotated else (np.einsum("sii->si", occupation), identity)
        frames.append(LocalFrame(atom, shell.l, states, occupation, values, vectors, rotated))
    return frames


def in_local_frames(coefficients: Complex, frames: list[LocalFrame]) -> Complex:
    result = np.empty_like(coefficients)
    for frame in frames:
        result[:, :, frame.states] = frame.vectors.swapaxes(1, 2)[:, None] @ coefficients[:, :, frame.states]
    return result
