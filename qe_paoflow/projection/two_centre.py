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
from qe_paoflow.orbitals.plane_waves import Expansion, lengths_and_harmonics
from qe_paoflow.support.arrays import Complex, Integer, Real

RESOLUTION = 10**9  # crystal coordinates that agree to nine decimals are equal: inputs give 1/3 to about ten
SLAB_ROWS = 300  # products times planes in one matrix product
PHASES_AT_ONCE = 2**16
# From values at the quadrants ++, +-, -+ and -- to the parts that go with cos cos, sin sin, cos sin, sin cos.
QUADRANT_SIGNS = np.array([[1.0, 1, 1, 1], [1, -1, -1, 1], [1, -1, 1, -1], [1, 1, -1, -1]])


class Separations(NamedTuple):
    """The vectors τ_a - τ_b between two sets of atoms, up to lattice vectors and a sign."""

    vectors: Real  # [vector, 3], crystal coordinates
    of_pair: Integer  # [a, b], the vector of each pair; for its opposite, the number of vectors is added


class _Slab(NamedTuple):
    """The shapes s(q) on a few planes of equal first Miller index."""

    planes: Integer  # [plane], that index
    points: Integer  # [2, point], the absolute values of the other two
    shapes: list[Real]  # for each species [quadrant, function, plane, point], s at ++, +-, -+ and --, or 0


class _SpeciesPair(NamedTuple):
    """The sums U_ij(Δ) between the atoms of two species. A species' functions are its orbitals, then its projectors."""

    first: int
    second: int
    i: Integer  # [product], a function of the first species
    j: Integer  # [product], and one of the second
    separations: Separations
    sums: Complex  # [product, vector]


def two_centre_sums(
    orbitals: Expansion, projectors: Expansion, structure: Structure, k: Real, miller: Integer, half_sphere: bool
) -> Complex:
    """Return ⟨φ|φ⟩ stacked above ⟨β|φ⟩, for orbitals φ and projectors β, summed over the plane waves miller [3, G].

    The sum for two atoms depends only on their species and on the vector between them, so it is made once for each
    distinct vector. With `half_sphere` only one of each pair ±(k+G) is listed. Each but k + G = 0 then counts twice,
    and the result is real.
    """
    pairs = _list_species_pairs(orbitals, projectors, structure)
    miller = miller[:, np.argsort(miller[0], kind="stable")]
    counts_twice = half_sphere & (np.abs(miller + k[:, None]).max(axis=0) > 1e-9)
    factors = np.where(counts_twice, np.sqrt(2), 1)  # on each of the two shapes of a product
    if miller.size:
        for slab in _make_slabs(orbitals, projectors, k, miller, structure.reciprocal, factors):
            for pair in pairs:
                products = slab.shapes[pair.first].take(pair.i, axis=1) * slab.shapes[pair.second].take(pair.j, axis=1)
                _add_slab(pair.sums, products, slab, pair.separations.vectors)

    result = np.zeros((orbitals.size + projectors.size, orbitals.size), float if half_sphere else complex)
    bloch_phases = np.exp(2j * np.pi * structure.fractional @ k)
    for pair in pairs:
        _spread_over_atoms(result, pair, orbitals, projectors, bloch_phases)
    return result


def two_centre_cost(orbitals: Expansion, projectors: Expansion, plane_waves: int) -> float:
    """Return the time that `two_centre_sums` takes for each plane wave, in real multiplications of a matrix product.

    It assumes that no two vectors between atoms are equal. The factors are fitted to timings.
    """
    atoms = np.array([len(of_species) for of_species in orbitals.basis.atoms])
    phi = np.array([len(degrees) for degrees in orbitals.degrees])
    beta = np.array([len(degrees) for degrees in projectors.degrees])
    products = np.outer(phi / 2 + beta, phi)  # [species, species]
    for_pairs_of_atoms = 0.7 * atoms @ products @ atoms
    for_shapes = 150 * products.sum() + 3000
    for_setting_up = 6e7 * len(atoms) * (len(atoms) + 1) / plane_waves
    return float(for_pairs_of_atoms + for_shapes + for_setting_up)


def find_separations(first: Real, second: Real) -> Separations:
    """Return the distinct vectors τ_a - τ_b between two sets of positions [atom, 3], and which one each pair (a, b)
    has.

    All are in crystal coordinates. Vectors that differ by a lattice vector or in sign count as one.
    """
    vectors = (first[:, None] - second).reshape(-1, 3)
    # Each vector and its opposite as whole numbers within the cell. The one that sorts first stands for both.
    forward = np.rint(vectors * RESOLUTION).astype(np.int64) % RESOLUTION
    backward = -forward % RESOLUTION
    is_flipped = np.sign(backward - forward) @ [4, 2, 1] < 0  # the first coordinate that differs decides
    keys = np.where(is_flipped[:, None], backward, forward)
    # Three such numbers do not fit one integer, so the first two are numbered before the third joins them.
    _, first_two = np.unique(keys[:, 0] * RESOLUTION + keys[:, 1], return_inverse=True)
    _, distinct, index = np.unique(first_two * RESOLUTION + keys[:, 2], return_index=True, return_inverse=True)
    signed = np.where(is_flipped[distinct, None], -vectors[distinct], vectors[distinct])
    return Separations(signed, (index + len(distinct) * is_flipped).reshape(len(first), len(second)))


def _list_species_pairs(orbitals: Expansion, projectors: Expansion, structure: Structure) -> list[_SpeciesPair]:
    """Return for each pair of species the pairs of functions (i, j) to multiply, and zeroed arrays for their sums.

    A species' functions are its orbitals and then its projectors. Products of two projectors are not needed.
    """
    atoms = orbitals.basis.atoms
    x = structure.fractional
    n_phi = [len(degrees) for degrees in orbitals.degrees]
    n_beta = [len(degrees) for degrees in projectors.degrees]
    pairs = []
    for first, second in combinations_with_replacement(range(len(atoms)), 2):
        i, j = np.indices((n_phi[first] + n_beta[first], n_phi[second] + n_beta[second]))
        has_an_orbital = (i < n_phi[first]) | (j < n_phi[second])
        is_new = (i >= j) | (first != second)  # within a species, each product once
        i, j = np.nonzero(has_an_orbital & is_new)
        if len(i) and len(atoms[first]) and len(atoms[second]):
            between = find_separations(x[atoms[first]], x[atoms[second]])
            pairs.append(_SpeciesPair(first, second, i, j, between, np.zeros((len(i), len(between.vectors)), complex)))
    return pairs


def _make_slabs(
    orbitals: Expansion, projectors: Expansion, k: Real, miller: Integer, reciprocal: Real, factors: Real
) -> Iterator[_Slab]:
    """Yield the functions of each species in reciprocal space, on a few planes of equal first Miller index at a time.

    The values are the real "shapes" s(q): radial transform times harmonic at q = k+G, without the phase of the atom's
    position. Each is multiplied by `factors` [G]. Within a plane they are arranged by (|n₂|, |n₃|), and by the quadrant
    that the signs of these Miller indices give. `miller` [3, G] must be sorted by its first row.
    """
    sizes = zip(orbitals.degrees, projectors.degrees, strict=True)
    most_products = max((len(phi) + len(beta)) * len(phi) for phi, beta in sizes)
    all_planes, starts = np.unique(miller[0], return_index=True)
    starts = np.append(starts, miller.shape[1])
    planes_at_once = max(min(SLAB_ROWS // max(most_products, 1), len(all_planes) // 3), 1)
    width = int(np.abs(miller[2]).max()) + 1
    for first in range(0, len(all_planes), planes_at_once):
        planes = all_planes[first : first + planes_at_once]
        span = slice(starts[first], starts[first + len(planes)])
        n1, n2, n3 = miller[:, span]
        # Where each plane wave goes: its quadrant, and its place among [plane, point].
        point_codes, point = np.unique(np.abs(n2) * width + np.abs(n3), return_inverse=True)
        quadrant = 2 * (n2 < 0) + (n3 < 0)
        place = np.searchsorted(planes, n1) * len(point_codes) + point
        l_max = max(orbitals.l_max, projectors.l_max)
        lengths, harmonics = lengths_and_harmonics(k, miller[:, span], reciprocal, l_max)
        shapes = []
        for kind in range(len(orbitals.degrees)):
            both = [orbitals.shapes(kind, lengths, harmonics), projectors.shapes(kind, lengths, harmonics)]
            values = np.concatenate(both) * factors[span]
            laid_out = np.zeros((4, len(values), len(planes) * len(point_codes)))
            laid_out[quadrant, :, place] = values.T
            shapes.append(laid_out.reshape(4, len(values), len(planes), len(point_codes)))
        yield _Slab(planes, np.array(np.divmod(point_codes, width)), shapes)


def _add_slab(sums: Complex, products: Real, slab: _Slab, vectors: Real) -> None:
    """Add Σ_G w(G) exp(iG·Δ), over a few planes of G, to sums [product, vector], for each Δ of `vectors` [vector, 3].

    w is a product of two real functions. `products` [quadrant, product, plane, point] has it at the Miller indices (n₁,
    ±n₂, ±n₃), where `slab` lists n₁ for each plane and (n₂, n₃) for each point. Δ is in crystal coordinates.
    """
    n2, n3 = slab.points
    # With α = 2π n₂ Δ₂ and β = 2π n₃ Δ₃, the four quadrants add up to
    # Σ_±± w exp(±iα ± iβ) = w_cc cos α cos β - w_ss sin α sin β + i (w_cs cos α sin β + w_sc sin α cos β).
    w_cc, w_ss, w_cs, w_sc = (QUADRANT_SIGNS @ products.reshape(4, -1)).reshape(4, -1, len(n2))
    vectors_at_once = max(PHASES_AT_ONCE // len(n2), 64)
    for start in range(0, len(vectors), vectors_at_once):
        chosen = slice(start, start + vectors_at_once)
        delta_1, delta_2, delta_3 = vectors[chosen].T
        exp_alpha = _tabulate_phases(0, n2.max(), delta_2)
        exp_beta = _tabulate_phases(0, n3.max(), delta_3)
        cos_a = exp_alpha.real.take(n2, 0)  # [point, vector]
        sin_a = exp_alpha.imag.take(n2, 0)
        cos_b = exp_beta.real.take(n3, 0)
        sin_b = exp_beta.imag.take(n3, 0)
        in_plane = np.empty((len(w_cc), len(delta_1)), complex)  # [product and plane, vector]
        in_plane.real = w_cc @ (cos_a * cos_b) - w_ss @ (sin_a * sin_b)
        in_plane.imag = w_cs @ np.multiply(cos_a, sin_b, out=cos_a) + w_sc @ np.multiply(sin_a, cos_b, out=sin_a)
        of_planes = _tabulate_phases(slab.planes[0], slab.planes[-1], delta_1)[slab.planes - slab.planes[0]]
        sums[:, chosen] += (in_plane.reshape(len(sums), *of_planes.shape) * of_planes).sum(axis=1)


def _tabulate_phases(lowest: int, highest: int, x: Real) -> Complex:
    """Return exp(2πi n x) as [n, x], for n from lowest to highest. Each row is the last times exp(2πi x)."""
    table = np.empty((highest - lowest + 1, len(x)), complex)
    factor = np.exp(2j * np.pi * x)
    table[0] = np.exp(2j * np.pi * lowest * x) if lowest else 1
    for n in range(1, len(table)):
        np.multiply(table[n - 1], factor, out=table[n])
    return table


def _spread_over_atoms(
    result: Complex, pair: _SpeciesPair, orbitals: Expansion, projectors: Expansion, bloch_phases: Complex
) -> None:
    """Write ⟨f_ia|f_jb⟩ = i^(l_j - l_i) exp(i k·Δ) U_ij(Δ) into `result`, for all atoms a and b of a pair of species.

    f_ia is orbital or projector i of atom a, and Δ = τ_a - τ_b. `pair` has the sums over plane waves U_ij(Δ), and
    `bloch_phases` [atom] are exp(i k·τ). `result` is [orbital and then projector, orbital].
    """
    kinds = (pair.first, pair.second)
    atoms_a, atoms_b = (orbitals.basis.atoms[kind] for kind in kinds)
    l_a, l_b = (np.concatenate([orbitals.degrees[kind], projectors.degrees[kind]]) for kind in kinds)
    # The row of the result for each [atom, function].
    rows_a, rows_b = (np.hstack([orbitals.rows[kind], orbitals.size + projectors.rows[kind]]) for kind in kinds)
    phases = np.outer(bloch_phases[atoms_a], bloch_phases[atoms_b].conj())
    for i, j, sums in zip(pair.i, pair.j, pair.sums, strict=True):
        u = np.concatenate([sums, sums.conj()]).take(pair.separations.of_pair)  # [a, b], since U(-Δ) = U(Δ)*
        block = u * phases * 1j ** ((l_b[j] - l_a[i]) % 4)
        if not np.iscomplexobj(result):
            block = block.real
        # Only an orbital has a column.
        if j < len(orbitals.degrees[pair.second]):
            result[rows_a[:, i, None], rows_b[:, j]] = block
        if i < len(orbitals.degrees[pair.first]):
            result[rows_b[:, j], rows_a[:, i, None]] = block.conj()
