"""Unfolding a model. Its H(R) gives the supercell's states at any K, so it needs no band run."""

import numpy as np

from qe_paoflow.model.character import AtomicPart, Progress, in_chunks
from qe_paoflow.model.folding.orbital_images import orbital_images
from qe_paoflow.model.folding.primitive import Folding
from qe_paoflow.selection.groups import Groups
from qe_paoflow.spectra.unfolding.weights import unfolded_shares
from qe_paoflow.support.arrays import Real


def unfolded_model(
    atomic: AtomicPart, folding: Folding, k: Real, groups: Groups, progress: Progress
) -> tuple[Real, Real]:
    """Energies [spin, k, band] and weights [spin, k, 1 + part, band] at the primitive cell's crystal k [k, 3]."""
    source, energies, weights = atomic.source, list[Real](), []
    images, coloured = orbital_images(folding, source.orbitals), bool(groups.members) or groups.directions is not None
    points = iter(k)
    for folded in in_chunks(source, k @ folding.matrix.T, progress):
        levels, vectors = source.eigenstates(folded)
        parts = list(groups.parts(atomic.of(folded, vectors), folded)) if coloured else []
        energies.append(levels)
        for n in range(len(folded)):
            amplitudes = [images.amplitudes(point, c) for point in [next(points)] for c in vectors[:, n]]
            weights.append(
                [
                    unfolded_shares(a.conj().T @ a, [part[spin, n] for part in parts], levels[spin, n])
                    for spin, a in enumerate(amplitudes)
                ]
            )
    return np.concatenate(energies, axis=1), np.swapaxes(weights, 0, 1)
