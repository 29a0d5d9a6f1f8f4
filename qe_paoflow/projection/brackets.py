"""The only large sums: ⟨φ|φ⟩, ⟨φ|ψ⟩, ⟨β|φ⟩ and ⟨β|ψ⟩ over blocks of plane waves.

Functions are held as real arrays [function, 2, G] of real and imaginary parts, so every product is a real one.
"""

from collections.abc import Iterator
from math import ceil
from typing import NamedTuple

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.espresso.wavefunctions import Reader
from qe_paoflow.orbitals.plane_waves import Expansion, axis_phases, make_block
from qe_paoflow.projection.two_centre import two_centre_cost, two_centre_sums
from qe_paoflow.support.arrays import Complex, Integer, Real

BLOCK_BYTES = 12 * 2**20  # of all functions in one block
READ_BYTES = 2**18  # of one read from a file
SHORTEST_BLOCK = 760  # plane waves
LONGEST_BLOCK = 4000


class Brackets(NamedTuple):
    """Plain scalar products of scalar functions. A wave is one spin component of a band: [band, spin] flattened."""

    phi_phi: Complex  # [orbital, orbital]
    beta_phi: Complex  # [projector, orbital]
    phi_psi: Complex  # [orbital, wave]
    beta_psi: Complex  # [projector, wave]
    psi_psi: Real  # [wave], the diagonal


class _Summands(NamedTuple):
    """Which plane waves of a k-point one sum runs over."""

    indices: Integer  # of all ranks together, in the order in which they are summed
    span: range  # this rank's places in `indices`
    opposite: Integer | None  # [G], the index of -(k+G), if the file has a whole sphere and only half is summed
    is_half: bool  # whether each plane wave stands for its opposite too


def sum_brackets(
    orbitals: Expansion,
    projectors: Expansion,
    structure: Structure,
    k: Real,
    miller: Integer,
    read: Reader,
    wave_count: int,
    span: range,
    half_sphere: bool,
) -> Brackets:
    """Return the scalar products of the atomic orbitals φ, the projectors β and the wavefunctions ψ at one k-point.

    `k` is in crystal coordinates, and `miller` [3, G] lists its plane waves. The sums run over those in `span`, which
    is this MPI rank's share; the results of all shares add up to the whole. `read` gives the coefficients of the
    `wave_count` waves, where a wave is one spin component of one band. `half_sphere` says that the file has only one of
    G and -G, as in a gamma-only run.

    Where -k is equivalent to k, φ(-q) = φ(q)*. Each wave is then split as ψ = u + iv with u and v real in space, and
    both are summed over half of the plane waves, as in a gamma-only run.
    """
    summands = _choose_summands(k, miller, span, half_sphere)
    n_phi = orbitals.size
    # With many atoms, ⟨φ|φ⟩ and ⟨β|φ⟩ cost less as functions of the vector between two atoms.
    # A term of a sum takes 2 real multiplications on half a sphere and 3 on a whole one; ⟨φ|φ⟩ needs one triangle.
    cost_by_blocks = (n_phi / 2 + projectors.size) * n_phi * (2 if summands.is_half else 3)
    by_pairs = two_centre_cost(orbitals, projectors, len(summands.indices)) < cost_by_blocks
    with_phi, with_psi, psi_psi = _sum_over_blocks(
        orbitals, projectors, structure, k, miller, read, wave_count, summands, skip_phi=by_pairs
    )
    if by_pairs:
        by_plane = summands.indices[np.argsort(miller[0, summands.indices], kind="stable")]
        rank_indices = by_plane[summands.span.start : summands.span.stop]  # a few whole planes of G
        with_phi = two_centre_sums(orbitals, projectors, structure, k, miller[:, rank_indices], summands.is_half)
    if summands.opposite is not None:
        # The sums were of 2u and 2v, and ⟨f|ψ⟩ = ⟨f|u⟩ + i ⟨f|v⟩.
        with_phi = with_phi.astype(complex)
        with_psi = (with_psi[:, :wave_count] + 1j * with_psi[:, wave_count:]) / 2
        psi_psi = (psi_psi[:wave_count] + psi_psi[wave_count:]) / 4
    return Brackets(with_phi[:n_phi], with_phi[n_phi:], with_psi[:n_phi], with_psi[n_phi:], psi_psi)


def _choose_summands(k: Real, miller: Integer, span: range, half_sphere: bool) -> _Summands:
    """Return which plane waves to sum over: all in the file, or one of each pair ±(k+G) if the file has both.

    `span` is this MPI rank's share of the file's plane waves, and is scaled to the shorter list. `half_sphere` says
    that the file has only one of each pair already, as in a gamma-only run.
    """
    opposite = None if half_sphere else find_opposites(k, miller)
    if opposite is None:
        return _Summands(np.arange(miller.shape[1]), span, opposite=None, is_half=half_sphere)
    # Of each pair take the one whose first non-zero component is positive: 4 outweighs 2 + 1, and 2 outweighs 1.
    signs = np.sign(np.rint(2 * (miller + k[:, None])))
    indices = np.flatnonzero(np.array([4, 2, 1]) @ signs >= 0)
    indices = indices[np.argsort(indices + opposite[indices], kind="stable")]  # so that a block is near in the file
    rank_span = range(span.start * len(indices) // len(opposite), span.stop * len(indices) // len(opposite))
    return _Summands(indices, rank_span, opposite, is_half=True)


def find_opposites(k: Real, miller: Integer) -> Integer | None:
    """Pair each plane wave k+G with its opposite -(k+G), and return the index [G] of that opposite in the same list.

    `k` [3] is in crystal coordinates, and `miller` [3, G] has the Miller indices of the G. Since -(k+G) = k + (-2k -
    G), the opposite is a plane wave of this k-point only if 2k is a reciprocal lattice vector, that is if each
    coordinate of k is a multiple of 1/2. Return None at any other k, and also if the list lacks the opposite of any
    plane wave.
    """
    twice_k = np.rint(2 * k).astype(int)
    if np.abs(2 * k - twice_k).max() > 1e-11:
        return None
    q = 2 * miller + twice_k[:, None]  # 2(k+G), which has whole coordinates
    # Sort the vectors by one integer that has their three coordinates as its digits. That of -q is minus that of q,
    # so the first vector is opposite to the last, the second to the last but one, and so on.
    base = 2 * int(np.abs(q).max()) + 1
    order = np.argsort((q[0] * base + q[1]) * base + q[2])
    opposite = np.empty_like(order)
    opposite[order] = order[::-1]
    return opposite if np.array_equal(q[:, opposite], -q) else None


def _sum_over_blocks(
    orbitals: Expansion,
    projectors: Expansion,
    structure: Structure,
    k: Real,
    miller: Integer,
    read: Reader,
    wave_count: int,
    summands: _Summands,
    skip_phi: bool,
) -> tuple[Complex, Complex, Real]:
    """Return ⟨f|φ⟩ [f, orbital], ⟨f|ψ⟩ [f, wave] and ⟨ψ|ψ⟩ [wave], where f is each orbital φ and then each projector β.

    The sums run over the plane waves `summands`, of which one block is in memory at a time. `read` gives the
    coefficients of the `wave_count` waves ψ (spin components of bands). If `summands` pairs k+G with its opposite, the
    waves of the results are all 2u and then all 2v, where ψ = u + iv with u and v real in space. With `skip_phi` the
    first result has no rows.
    """
    n_phi = orbitals.size
    n_basis = n_phi + projectors.size
    n_psi = wave_count if summands.opposite is None else 2 * wave_count
    products = 1 if summands.is_half else 3  # real matrix products that make one complex one
    with_phi = np.zeros((products, 0 if skip_phi else n_basis, n_phi))
    with_psi = np.zeros((products, n_basis, n_psi))
    psi_psi = np.zeros(n_psi)

    phase_tables = axis_phases(k, miller, structure.fractional)
    reciprocal = structure.reciprocal
    l_max = max(orbitals.l_max, projectors.l_max)
    span = summands.span
    length = _choose_block_length(n_basis + n_psi, len(span))
    memory = np.empty((n_basis + n_psi) * 2 * length)
    for start in span[::length]:
        block_indices = summands.indices[start : min(start + length, span.stop)]
        functions = memory[: (n_basis + n_psi) * 2 * len(block_indices)].reshape(-1, 2, len(block_indices))
        phi, beta, psi = np.split(functions, [n_phi, n_basis])
        block = make_block(k, miller[:, block_indices], reciprocal, phase_tables, l_max)
        orbitals.fill(block, phi)
        projectors.fill(block, beta)
        if summands.opposite is None:
            _read_waves(read, block_indices, psi)
        else:
            _read_real_waves(read, block_indices, summands.opposite[block_indices], psi.reshape(2, wave_count, 2, -1))
        if summands.is_half:  # k + G = 0 is its own opposite, so it counts half
            functions[:, :, np.flatnonzero(block.lengths < 1e-9)] *= np.sqrt(0.5)
        _add_real_products(with_phi[:, :n_phi], phi, phi)
        _add_real_products(with_phi[:, n_phi:], beta, phi)
        _add_real_products(with_psi, functions[:n_basis], psi)
        rows = psi.reshape(n_psi, 1, -1)
        psi_psi += (rows @ rows.transpose(0, 2, 1)).ravel()
    if summands.is_half:
        psi_psi *= 2
    return _combine_real_products(with_phi), _combine_real_products(with_psi), psi_psi


def _choose_block_length(rows: int, plane_waves: int) -> int:
    """Return how many plane waves to take at a time for `rows` functions, at 16 bytes a complex value.

    The blocks are equal, and stay in the cache, yet are long enough for a fast matrix product.
    """
    longest = min(max(BLOCK_BYTES // (16 * rows), SHORTEST_BLOCK), LONGEST_BLOCK)
    blocks = max(ceil(plane_waves / longest), 1)
    return max(ceil(plane_waves / blocks), 1)


def _add_real_products(total: Real, a: Real, b: Real) -> None:
    """Add to total [1 or 3, row of a, row of b] the real matrix products from which the complex ⟨a|b⟩ is made.

    `a` and `b` are [row, 2, G], with the real and imaginary parts on the middle axis: a = x + iy and b = u + iv. A sum
    over one of each pair ±G (half a sphere) needs one product, x·u + y·v. A sum over all G needs three: x·u, y·v and (x
    - y)·(u + v).
    """
    if not total.size:
        return
    if len(total) == 1:
        left = a.reshape(len(a), -1)
        right = left if a is b else b.reshape(len(b), -1)  # NumPy sees x xᵀ, and computes one triangle
        total[0] += left @ right.T
        return
    total[0] += a[:, 0] @ b[:, 0].T
    total[1] += a[:, 1] @ b[:, 1].T
    total[2] += (a[:, 0] - a[:, 1]) @ (b[:, 0] + b[:, 1]).T


def _combine_real_products(total: Real) -> Complex:
    """Return ⟨a|b⟩ from real products total [1 or 3, row of a, row of b], where a = x + iy and b = u + iv.

    One product is x·u + y·v, summed over one of each pair ±G, and ⟨a|b⟩ is twice that. Three are x·u, y·v and (x -
    y)·(u + v), summed over all G. Then Re ⟨a|b⟩ = x·u + y·v, and Im ⟨a|b⟩ = (x - y)·(u + v) - x·u + y·v.
    """
    if len(total) == 1:
        return 2 * total[0]
    return (total[0] + total[1]) + 1j * (total[2] - total[0] + total[1])


def _group_waves(count: int, length: int) -> Iterator[range]:
    """Split `count` wavefunctions into ranges, each so short that `length` coefficients of its members fit one read."""
    step = max(READ_BYTES // (16 * length), 1)
    for first in range(0, count, step):
        yield range(first, min(first + step, count))


def _read_waves(read: Reader, indices: Integer, out: Real) -> None:
    """Fill out [wave, 2, G] with the real and imaginary parts of the waves, at these consecutive plane waves."""
    for group in _group_waves(len(out), len(indices)):
        values = read(int(indices[0]), int(indices[-1]) + 1, group)
        out[group.start : group.stop, 0] = values.real
        out[group.start : group.stop, 1] = values.imag


def _read_real_waves(read: Reader, indices: Integer, opposite: Integer, out: Real) -> None:
    """Read each wavefunction ψ, and split it as ψ = u + iv, where u and v are real in space.

    `out` [2, wave, 2, G] gets 2u and 2v on its first axis, and their real and imaginary parts on its third. `indices`
    [G] are the plane waves q = k+G that are wanted, and `opposite` [G] the indices of their -q.
    """
    start = int(min(indices.min(), opposite.min()))
    stop = int(max(indices.max(), opposite.max())) + 1
    for group in _group_waves(out.shape[1], stop - start):
        values = read(start, stop, group)
        plus = values.take(indices - start, axis=1)
        minus = values.take(opposite - start, axis=1)
        u, v = out[:, group.start : group.stop]
        # 2u(q) = ψ(q) + ψ(-q)*, and 2iv(q) = ψ(q) - ψ(-q)*
        np.add(plus.real, minus.real, out=u[:, 0])
        np.subtract(plus.imag, minus.imag, out=u[:, 1])
        np.add(plus.imag, minus.imag, out=v[:, 0])
        np.subtract(minus.real, plus.real, out=v[:, 1])
