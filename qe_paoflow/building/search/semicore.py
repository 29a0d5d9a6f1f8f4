"""Splitting the semicore bands from the others.

Löwdin's orbitals have long tails, through which a deep band leaks into the valence orbitals. Its depth of tens of eV
multiplies that leak into hoppings of a long range. Let P(k) project on the deep bands, and Π on the orbitals that hold
them. The least rotation of the orbitals that takes Π to P is the polar factor of P Π + (1 - P)(1 - Π). After it H(k)
has the same eigenvalues, and elements between the two sets of orbitals only as far as the basis misses the deep bands.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.support.arrays import Boolean
from qe_paoflow.support.batches import adjoint, svd

DEPTH, GAP = 10.0, 3.0  # eV that semicore bands lie under the Fermi level, and under the next band
LEAST_OVERLAP = 0.3  # of P with Π at every k-point, or the rotation would not be smooth


def deep_groups(bands: ProjectedBands) -> Iterator[tuple[int, Boolean]]:
    """Each count of lowest bands that a deep gap ends, from the top down, and the orbitals [orbital] that hold them."""
    tops, bottoms = bands.energies.max(axis=(0, 1))[:-1], bands.energies.min(axis=(0, 1))[1:]
    deep = (bottoms - tops > GAP) & (tops < min(bands.run.bands.reference, bands.window.top) - DEPTH)
    shells = np.array([states.start for _, _, states in bands.basis.sites()])
    sizes = np.diff(shells, append=bands.basis.size)
    for count in np.flatnonzero(deep)[::-1] + 1:
        weights = np.sum(np.abs(bands.b[..., :count]) ** 2, axis=3).mean(axis=(0, 1))
        own = np.repeat(np.add.reduceat(weights, shells) / sizes > 0.5, sizes)
        if own.sum() == count and np.linalg.svd(bands.b[:, :, own, :count], compute_uv=False).min() > LEAST_OVERLAP:
            yield int(count), own


def split_semicore(bands: ProjectedBands) -> ProjectedBands:
    """`bands` itself if it has no semicore."""
    b = bands.b
    for count, own in deep_groups(bands):
        deep = np.linalg.qr(b[..., :count])[0]
        projector = deep @ adjoint(deep)
        u, _, v = svd(np.where(own, projector, np.eye(len(own)) - projector))
        b = adjoint(u @ v) @ b
    return bands if b is bands.b else replace(bands, b=b, split=True)
