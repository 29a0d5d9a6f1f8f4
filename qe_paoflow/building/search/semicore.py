"""Splitting the semicore bands from the others.

Löwdin's orbitals have long tails, through which a deep band leaks into the valence orbitals. Its depth of tens of eV
multiplies that leak into hoppings of a long range. Let P(k) project on the deep bands, and Π on the orbitals that hold
them. The least rotation of the orbitals that takes Π to P is the polar factor of P Π + (1 - P)(1 - Π). After it H(k)
has the same eigenvalues, and elements between the two sets of orbitals only as far as the basis misses the deep bands.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qe_paoflow.building import tuning
from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.support.arrays import Boolean
from qe_paoflow.support.batches import adjoint, svd


def split_semicore(bands: ProjectedBands) -> ProjectedBands:
    """Return the bands on orbitals so rotated that each group of semicore bands lies on its own shells alone.

    Semicore bands are the deep, filled ones, such as the 3s and 3p of Ca. The rotation leaves the energies as they are,
    and shortens the hoppings. Below, P projects on the deep bands, and Π on the orbitals of their shells.
    """
    identity = np.eye(bands.basis.size)
    for band_count, is_semicore_orbital in list(_semicore_groups(bands)):
        deep_states = np.linalg.qr(bands.b[..., :band_count])[0]
        projector = deep_states @ adjoint(deep_states)
        # P Π + (1 - P)(1 - Π) has the columns of P for the semicore orbitals, and those of 1 - P for the others.
        # Its polar factor, left @ right, is the least rotation that takes Π to P.
        left, _, right = svd(np.where(is_semicore_orbital, projector, identity - projector))
        bands = replace(bands, b=adjoint(left @ right) @ bands.b, split=True)
    return bands


def _semicore_groups(bands: ProjectedBands) -> Iterator[tuple[int, Boolean]]:
    """Yield each group of semicore bands as its number of bands, and a mask [orbital] of the orbitals it lies on.

    A group is the lowest bands up to a wide gap far below the Fermi level. The largest group comes first. A group
    counts only if it lies on whole shells, with one orbital for each band.
    """
    tops = bands.energies.max(axis=(0, 1))[:-1]
    next_bottoms = bands.energies.min(axis=(0, 1))[1:]
    deep = tops < min(bands.run.bands.reference, bands.window.top) - tuning.SEMICORE_DEPTH
    ends_a_group = deep & (next_bottoms - tops > tuning.SEMICORE_GAP)

    shell_starts = np.array([states.start for _, _, states in bands.basis.sites()])
    shell_sizes = np.diff(shell_starts, append=bands.basis.size)
    for count in np.flatnonzero(ends_a_group)[::-1] + 1:
        orbital_weights = np.sum(np.abs(bands.b[..., :count]) ** 2, axis=3).mean(axis=(0, 1))
        shell_weights = np.add.reduceat(orbital_weights, shell_starts) / shell_sizes
        is_semicore_orbital = np.repeat(shell_weights > 0.5, shell_sizes)
        if is_semicore_orbital.sum() != count:
            continue
        # The rotation is smooth in k only if the bands and the orbitals overlap well everywhere.
        least_overlap = np.linalg.svd(bands.b[:, :, is_semicore_orbital, :count], compute_uv=False).min()
        if least_overlap > tuning.SEMICORE_OVERLAP:
            yield int(count), is_semicore_orbital
