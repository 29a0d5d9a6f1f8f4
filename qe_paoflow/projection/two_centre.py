"""⟨φ|φ⟩ and ⟨β|φ⟩ for cells of many atoms, as functions of the vector between two atoms.

A function of atom a is iˡ s(q) exp(-i q·τ_a), with q = k + G and a real shape s that its species alone fixes. So

    ⟨f_ia|f_jb⟩ = i^(l_j - l_i) exp(i k·Δ) U_ij(Δ),    U_ij(Δ) = Σ_G s_i(q) s_j(q) exp(i G·Δ),    Δ = τ_a - τ_b.

U is periodic and U(-Δ) = U(Δ)*, so half of the pairs of atoms give the others, and equal vectors are summed once.
Within a plane of G, the four points (±n₂, ±n₃) together take one real product each. In all that is three to
six times fewer operations than the product of the functions themselves.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.plane_waves import Expansion, polar
from qe_paoflow.support.arrays import Complex, Integer, Real

RESOLUTION = 10**9  # crystal coordinates that agree to nine decimals are equal: inputs give 1/3 to about ten
SLAB_ROWS = 300  # products times planes in one matrix product
PHASES = 2**16  # held at once


class Separations(NamedTuple):
    """The vectors τ_a - τ_b between two sets of atoms, up to lattice vectors and a sign."""

    vectors: Real  # [vector, 3], crystal coordinates
    of_pair: Integer  # [a, b], the vector of each pair; for its opposite, the number of vectors is added


class Slab(NamedTuple):
    """Some planes of equal first Miller index."""

    planes: Integer  # [plane], that index
    points: Integer  # [2, point], the absolute values of the other two
    shapes: list[Real]  # for each species [quadrant, function, plane, point], s at ++, +-, -+ and --, or 0


def separations(first: Real, second: Real) -> Separations:
    """For two sets of positions [atom, 3] in crystal coordinates."""
    vectors = (first[:, None] - second).reshape(-1, 3)
    forward = np.rint(vectors * RESOLUTION).astype(np.int64) % RESOLUTION
    backward = -forward % RESOLUTION
    flipped = np.sign(backward - forward) @ [4, 2, 1] < 0
    keys = np.where(flipped[:, None], backward, forward)
    plane = np.unique(keys[:, 0] * RESOLUTION + keys[:, 1], return_inverse=True)[1]
    _, chosen, index = np.unique(plane * RESOLUTION + keys[:, 2], return_index=True, return_inverse=True)
    signed = np.where(flipped[chosen, None], -vectors[chosen], vectors[chosen])
    return Separations(signed, (index + len(chosen) * flipped).reshape(len(first), len(second)))


def slabs(sets: tuple[Expansion, ...], k: Real, miller: Integer, reciprocal: Real, weights: Real) -> Iterator[Slab]:
    """The shapes times `weights` [G], laid out on planes. miller [3, G] is sorted by its first row."""
    products = max(sum(len(f.degrees[kind]) for f in sets) * len(l) for kind, l in enumerate(sets[0].degrees))
    planes, starts = np.unique(miller[0], return_index=True)
    step = max(min(SLAB_ROWS // max(products, 1), len(planes) // 3), 1)
    width = int(np.abs(miller[2]).max()) + 1
    for first in range(0, len(planes), step):
        span = slice(starts[first], starts[first + step] if first + step < len(planes) else None)
        part, own = miller[:, span], planes[first : first + step]
        codes, point = np.unique(np.abs(part[1]) * width + np.abs(part[2]), return_inverse=True)
        quadrant, place = 2 * (part[1] < 0) + (part[2] < 0), np.searchsorted(own, part[0]) * len(codes) + point
        lengths, harmonics = polar(k, part, reciprocal, max(f.l_max for f in sets))
        shapes = []
        for kind in range(len(sets[0].degrees)):
            values = np.concatenate([f.shapes(kind, lengths, harmonics) for f in sets]) * weights[span]
            shapes.append(np.zeros((4, len(values), len(own), len(codes))))
            shapes[-1].reshape(4, len(values), len(own) * len(codes))[quadrant, :, place] = values.T
        yield Slab(own, np.array(np.divmod(codes, width)), shapes)


def powers(lowest: int, highest: int, x: Real) -> Complex:
    """[n, x], exp(2πi n x) for n from lowest to highest."""
    table, factor = np.empty((highest - lowest + 1, len(x)), complex), np.exp(2j * np.pi * x)
    table[0] = np.exp(2j * np.pi * lowest * x) if lowest else 1
    for n in range(1, len(table)):
        np.multiply(table[n - 1], factor, out=table[n])
    return table


def add_slab(total: Complex, products: Real, slab: Slab, vectors: Real) -> None:
    """Add Σ_G w exp(iG·Δ) to total [product, vector], for w = s_i s_j [quadrant, product, plane, point]."""
    (n2, n3), first = slab.points, slab.planes[0]
    # Σ_±± w exp(±iα ± iβ) = w_cc cos α cos β - w_ss sin α sin β + i (w_cs cos α sin β + w_sc sin α cos β)
    signs = np.array([[1.0, 1, 1, 1], [1, -1, -1, 1], [1, -1, 1, -1], [1, 1, -1, -1]])
    cc, ss, cs, sc = (signs @ products.reshape(4, -1)).reshape(4, -1, len(n2))
    step = max(PHASES // len(n2), 64)
    for start in range(0, len(vectors), step):
        x, y, z = vectors[start : start + step].T
        alpha, beta = powers(0, n2.max(), y), powers(0, n3.max(), z)
        cos_a, sin_a, cos_b, sin_b = (
            alpha.real.take(n2, 0),
            alpha.imag.take(n2, 0),
            beta.real.take(n3, 0),
            beta.imag.take(n3, 0),
        )
        in_plane = np.empty((len(cc), len(x)), complex)
        in_plane.real = cc @ (cos_a * cos_b) - ss @ (sin_a * sin_b)
        in_plane.imag = cs @ np.multiply(cos_a, sin_b, out=cos_a) + sc @ np.multiply(sin_a, cos_b, out=sin_a)
        across = powers(first, slab.planes[-1], x)[slab.planes - first]
        total[:, start : start + step] += (in_plane.reshape(len(total), *across.shape) * across).sum(axis=1)


def two_centre_sums(
    orbitals: Expansion, projectors: Expansion, structure: Structure, k: Real, miller: Integer, half_sphere: bool
) -> Complex:
    """[orbital and then projector, orbital]: ⟨φ|φ⟩ above ⟨β|φ⟩, summed over miller [3, G].

    On half a sphere, each plane wave but k + G = 0 stands for its opposite too, and the result is real.
    """
    sets, atoms, x = (orbitals, projectors), orbitals.basis.atoms, structure.fractional
    result = np.zeros((orbitals.size + projectors.size, orbitals.size), float if half_sphere else complex)
    degrees = [np.concatenate(pair) for pair in zip(orbitals.degrees, projectors.degrees, strict=True)]
    rows = [np.hstack([a, orbitals.size + b]) for a, b in zip(orbitals.rows, projectors.rows, strict=True)]
    tasks = []
    for s, t in combinations_with_replacement(range(len(atoms)), 2):
        i, j = np.indices((len(degrees[s]), len(degrees[t])))
        # Not two projectors, and within a species each product once.
        i, j = np.nonzero(((i < len(orbitals.degrees[s])) | (j < len(orbitals.degrees[t]))) & ((i >= j) | (s != t)))
        if len(i) and len(atoms[s]) and len(atoms[t]):
            pairs = separations(x[atoms[s]], x[atoms[t]])
            tasks.append((s, t, i, j, pairs, np.zeros((len(i), len(pairs.vectors)), complex)))

    miller = miller[:, np.argsort(miller[0], kind="stable")]
    weights = np.where(half_sphere & (np.abs(miller + k[:, None]).max(axis=0) > 1e-9), np.sqrt(2), 1)
    for slab in slabs(sets, k, miller, structure.reciprocal, weights) if miller.size else ():
        for s, t, i, j, pairs, total in tasks:
            add_slab(total, slab.shapes[s].take(i, axis=1) * slab.shapes[t].take(j, axis=1), slab, pairs.vectors)

    bloch = np.exp(2j * np.pi * x @ k)
    for s, t, i, j, pairs, total in tasks:
        phase = np.outer(bloch[atoms[s]], bloch[atoms[t]].conj())
        for m, n, u in zip(i, j, total, strict=True):
            block = (
                np.concatenate([u, u.conj()]).take(pairs.of_pair) * phase * 1j ** ((degrees[t][n] - degrees[s][m]) % 4)
            )
            block = block.real if half_sphere else block
            if n < len(orbitals.degrees[t]):
                result[rows[s][:, m, None], rows[t][:, n]] = block
            if m < len(orbitals.degrees[s]):
                result[rows[t][:, n], rows[s][:, m, None]] = block.conj()
    return result


def two_centre_cost(orbitals: Expansion, projectors: Expansion, plane_waves: int) -> float:
    """The time of `two_centre_sums` for each plane wave if no two vectors are equal, in real multiplications."""
    atoms = np.array([len(own) for own in orbitals.basis.atoms])
    phi, beta = (np.array([len(l) for l in f.degrees]) for f in (orbitals, projectors))
    products = np.outer(phi / 2 + beta, phi)
    return float(
        0.7 * atoms @ products @ atoms + 150 * products.sum() + 3000 + 6e7 * len(atoms) * (len(atoms) + 1) / plane_waves
    )
