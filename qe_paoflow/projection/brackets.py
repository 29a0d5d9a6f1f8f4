"""The only large sums: ⟨φ|φ⟩, ⟨φ|ψ⟩, ⟨β|φ⟩ and ⟨β|ψ⟩ over blocks of plane waves.

Functions are held as real arrays [function, 2, G] of real and imaginary parts, so every product is a real one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qe_paoflow.basis.plane_waves import Expansion, axis_phases, make_block
from qe_paoflow.data.arrays import Complex, Integer, Real
from qe_paoflow.data.crystal import Structure

BLOCK_BYTES = 12 * 2**20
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


def sum_brackets(
    orbitals: Expansion,
    projectors: Expansion,
    structure: Structure,
    k: Real,
    miller: Integer,
    waves: Callable[[int, int], Complex],
    wave_count: int,
    span: range,
    half_sphere: bool,
) -> Brackets:
    """Sum over the plane waves `span` of miller [3, G]. waves(start, stop) gives ⟨k+G|ψ⟩ as [wave, G]."""
    n_phi, n_beta = orbitals.size, projectors.size
    n_basis, terms = n_phi + n_beta, 1 if half_sphere else 3
    phi_phi, beta_phi = np.zeros((terms, n_phi, n_phi)), np.zeros((terms, n_beta, n_phi))
    basis_psi, psi_psi = np.zeros((terms, n_basis, wave_count)), np.zeros(wave_count)

    tables = axis_phases(k, miller, structure.fractional)
    reciprocal, l_max = structure.reciprocal, max(orbitals.l_max, projectors.l_max)
    length = block_length(n_basis + wave_count, len(span))
    memory = np.empty((n_basis + wave_count) * 2 * length)
    for start in span[::length]:
        stop = min(start + length, span.stop)
        functions = memory[: (n_basis + wave_count) * 2 * (stop - start)].reshape(-1, 2, stop - start)
        phi, beta, psi = functions[:n_phi], functions[n_phi:n_basis], functions[n_basis:]
        block = make_block(k, miller[:, start:stop], reciprocal, tables, l_max)
        orbitals.fill(block, phi)
        projectors.fill(block, beta)
        coefficients = waves(start, stop)
        psi[:, 0], psi[:, 1] = coefficients.real, coefficients.imag
        if half_sphere:  # G = 0 has no partner -G, so it counts half
            functions[:, :, np.flatnonzero(block.lengths < 1e-10)] *= np.sqrt(0.5)
        add_products(phi_phi, phi, phi)
        add_products(beta_phi, beta, phi)
        add_products(basis_psi, functions[:n_basis], psi)
        flat = psi.reshape(wave_count, 1, -1)
        psi_psi += (flat @ flat.transpose(0, 2, 1)).ravel()

    both = combined(basis_psi)
    return Brackets(combined(phi_phi), combined(beta_phi), both[:n_phi], both[n_phi:], psi_psi * (1 + half_sphere))
