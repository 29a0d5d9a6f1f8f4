"""The only large sums: ⟨φ|φ⟩, ⟨φ|ψ⟩, ⟨β|φ⟩ and ⟨β|ψ⟩ over blocks of plane waves.

Functions are held as real arrays [function, 2, G] of real and imaginary parts, so every product is a real one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.espresso.wavefunctions import Reader
from qe_paoflow.orbitals.plane_waves import Expansion, axis_phases, make_block
from qe_paoflow.projection.two_centre import two_centre_cost, two_centre_sums
from qe_paoflow.support.arrays import Complex, Integer, Real

BLOCK_BYTES, READ_BYTES = 12 * 2**20, 2**18
SHORTEST_BLOCK, LONGEST_BLOCK = 760, 4000  # plane waves


class Brackets(NamedTuple):
    """Plain scalar products of scalar functions. A wave is one spin component of a band: [band, spin] flattened."""

    phi_phi: Complex  # [orbital, orbital]
    beta_phi: Complex  # [projector, orbital]
    phi_psi: Complex  # [orbital, wave]
    beta_psi: Complex  # [projector, wave]
    psi_psi: Real  # [wave], the diagonal


def add_products(total: Real, a: Real, b: Real) -> None:
    """Add the real products that make ⟨a|b⟩ to total [1 or 3, row of a, row of b]. See `combined`.

    When a is b, NumPy sees the products x xᵀ and computes one triangle of each.
    """
    if not total.size:
        return
    if len(total) == 1:
        left = a.reshape(len(a), -1)
        total[0] += left @ (left if a is b else b.reshape(len(b), -1)).T
        return
    total[0] += a[:, 0] @ b[:, 0].T
    total[1] += a[:, 1] @ b[:, 1].T
    total[2] += (a[:, 0] - a[:, 1]) @ (b[:, 0] + b[:, 1]).T


def combined(total: Real) -> Complex:
    """⟨a|b⟩ from its real products.

    On half a sphere it is 2 Σ (x u + y v), for a = x + iy and b = u + iv. On a whole one three products do the
    work of four: Re = x u + y v, and Im = (x - y)(u + v) - x u + y v.
    """
    if len(total) == 1:
        return 2 * total[0]
    return (total[0] + total[1]) + 1j * (total[2] - total[0] + total[1])


def block_length(rows: int, plane_waves: int) -> int:
    """Equal blocks that stay in the cache, yet are long enough for an efficient matrix product."""
    longest = min(max(BLOCK_BYTES // (16 * rows), SHORTEST_BLOCK), LONGEST_BLOCK)
    blocks = max(-(-plane_waves // longest), 1)
    return max(-(-plane_waves // blocks), 1)


def opposites(k: Real, miller: Integer) -> Integer | None:
    """[G], the index of the plane wave -(k+G). None unless 2k is a reciprocal lattice vector and all are there."""
    twice = np.rint(2 * k).astype(int)
    if np.abs(2 * k - twice).max() > 1e-11:
        return None
    q = 2 * miller + twice[:, None]
    width = 2 * int(np.abs(q).max()) + 1
    order = np.argsort((q[0] * width + q[1]) * width + q[2])
    result = np.empty_like(order)
    result[order] = order[::-1]
    return result if np.array_equal(q[:, result], -q) else None


def wave_groups(count: int, length: int) -> Iterator[range]:
    """Consecutive waves of which `length` plane waves stay in the cache."""
    step = max(READ_BYTES // (16 * length), 1)
    return (range(first, min(first + step, count)) for first in range(0, count, step))


def read_plain(read: Reader, chosen: Integer, out: Real) -> None:
    """Fill out [wave, 2, G] for the consecutive plane waves `chosen`."""
    for group in wave_groups(len(out), len(chosen)):
        values = read(int(chosen[0]), int(chosen[-1]) + 1, group)
        out[group.start : group.stop, 0], out[group.start : group.stop, 1] = values.real, values.imag


def read_real_waves(read: Reader, chosen: Integer, opposite: Integer, out: Real) -> None:
    """Fill out [2, wave, 2, G] with 2u and 2v, where ψ = u + iv and both are real in space."""
    start, stop = int(min(chosen.min(), opposite.min())), int(max(chosen.max(), opposite.max())) + 1
    for group in wave_groups(out.shape[1], stop - start):
        values = read(start, stop, group)
        plus, minus = values.take(chosen - start, axis=1), values.take(opposite - start, axis=1)
        u, v = out[:, group.start : group.stop]
        # 2u(q) = ψ(q) + ψ(-q)*, and 2iv(q) = ψ(q) - ψ(-q)*
        np.add(plus.real, minus.real, out=u[:, 0])
        np.subtract(plus.imag, minus.imag, out=u[:, 1])
        np.add(plus.imag, minus.imag, out=v[:, 0])
        np.subtract(minus.real, plus.real, out=v[:, 1])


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
    """Sum over the share `span` of the plane waves miller [3, G]. Shares that tile them add up to the whole sum.

    Where -k is k again, φ(-q) = φ(q)*. So the real and the imaginary part of each wave are summed over half a sphere,
    as the waves of a gamma-only run are.
    """
    chosen, opposite = np.arange(miller.shape[1]), None if half_sphere else opposites(k, miller)
    if opposite is not None:
        chosen = np.flatnonzero(np.array([4, 2, 1]) @ np.sign(np.rint(2 * (miller + k[:, None]))) >= 0)
        chosen = chosen[np.argsort(chosen + opposite[chosen], kind="stable")]  # so that a block is near in the file
        span = range(span.start * len(chosen) // len(opposite), span.stop * len(chosen) // len(opposite))
    real, count = half_sphere or opposite is not None, wave_count * (1 if opposite is None else 2)
    n_phi, n_beta = orbitals.size, projectors.size
    n_basis, terms = n_phi + n_beta, 1 if real else 3
    by_pairs = two_centre_cost(orbitals, projectors, len(chosen)) < (n_phi / 2 + n_beta) * n_phi * (2 if real else 3)
    basis_phi = np.zeros((terms, 0 if by_pairs else n_basis, n_phi))
    basis_psi, psi_psi = np.zeros((terms, n_basis, count)), np.zeros(count)

    tables = axis_phases(k, miller, structure.fractional)
    reciprocal, l_max = structure.reciprocal, max(orbitals.l_max, projectors.l_max)
    length = block_length(n_basis + count, len(span))
    memory = np.empty((n_basis + count) * 2 * length)
    for start in span[::length]:
        own = chosen[start : min(start + length, span.stop)]
        functions = memory[: (n_basis + count) * 2 * len(own)].reshape(-1, 2, len(own))
        phi, beta, psi = functions[:n_phi], functions[n_phi:n_basis], functions[n_basis:]
        block = make_block(k, miller[:, own], reciprocal, tables, l_max)
        orbitals.fill(block, phi)
        projectors.fill(block, beta)
        if opposite is None:
            read_plain(read, own, psi)
        else:
            read_real_waves(read, own, opposite[own], psi.reshape(2, wave_count, 2, -1))
        if real:  # k + G = 0 is its own opposite, so it counts half
            functions[:, :, np.flatnonzero(block.lengths < 1e-9)] *= np.sqrt(0.5)
        add_products(basis_phi[:, :n_phi], phi, phi)
        add_products(basis_phi[:, n_phi:], beta, phi)
        add_products(basis_psi, functions[:n_basis], psi)
        flat = psi.reshape(count, 1, -1)
        psi_psi += (flat @ flat.transpose(0, 2, 1)).ravel()
    del memory

    with_phi, with_psi, psi_psi = combined(basis_phi), combined(basis_psi), psi_psi * (1 + real)
    if by_pairs:
        ordered = chosen[np.argsort(miller[0, chosen], kind="stable")]  # a share is then a few whole planes
        with_phi = two_centre_sums(orbitals, projectors, structure, k, miller[:, ordered[span.start : span.stop]], real)
    if opposite is not None:
        with_phi, with_psi = with_phi.astype(complex), (with_psi[:, :wave_count] + 1j * with_psi[:, wave_count:]) / 2
        psi_psi = (psi_psi[:wave_count] + psi_psi[wave_count:]) / 4
    return Brackets(with_phi[:n_phi], with_phi[n_phi:], with_psi[:n_phi], with_psi[n_phi:], psi_psi)
