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
    """The occupation matrix of one shell of one atom, and the harmonics in which it is diagonal."""

    atom: int
    l: int
    states: slice
    occupation: Real  # [spin, m, m]
    eigenvalues: Real  # [spin, m]
    vectors: Real  # [spin, m, new m]
    rotated: bool


def local_frames(projections: Projections) -> list[LocalFrame]:
    """Return for each shell of each atom its occupation matrix, and the combinations of harmonics that diagonalise it.

    This is projwfc.x's diag_basis. The run must be unpolarised or collinear.
    """
    projections = without_spin_swaps(projections)
    run = projections.run
    basis = merged_species(projections.basis, run)
    rotations = make_rotations(run.symmetry.rotations, run.structure.cell)
    # n_ij = Σ_kn f_kn c_i c*_j as [spin, m, m], over pw.x's irreducible k-points alone
    irreducible = {}
    for atom, shell, states in basis.sites():
        c = projections.coefficients[:, :, states]
        irreducible[atom, shell] = np.einsum("skin,skjn->sij", c * run.bands.charges[:, :, None], c.conj()).real

    frames = []
    for atom, shell, states in basis.sites():
        # Over the whole zone, n(a) is the mean over the operations g of Dᵀ n(g(a)) D.
        d = rotations.of(shell)[:, None]
        of_images = np.array([irreducible[image, shell] for image in run.symmetry.images[:, atom].tolist()])
        occupation = np.mean(d.swapaxes(2, 3) @ of_images @ d, axis=0)
        identity = np.broadcast_to(np.eye(shell.size), occupation.shape)
        rotated = bool(np.abs(occupation * (1 - identity)).max() > DIAGONAL)
        if rotated:
            values, vectors = np.linalg.eigh(occupation)
        else:
            values = np.einsum("sii->si", occupation)
            vectors = identity
        frames.append(LocalFrame(atom, shell.l, states, occupation, values, vectors, rotated))
    return frames


def in_local_frames(coefficients: Complex, frames: list[LocalFrame]) -> Complex:
    """Return coefficients [spin, k, orbital, band] with each shell on the eigenvectors of its occupation matrix."""
    result = np.empty_like(coefficients)
    for frame in frames:
        result[:, :, frame.states] = frame.vectors.swapaxes(1, 2)[:, None] @ coefficients[:, :, frame.states]
    return result
