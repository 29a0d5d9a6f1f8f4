"""From matrices on the grid to r(R), the spreads and σ(R).

With M(k, b) = ⟨w_k| exp(-i b·r) |w_k+b⟩ between the Bloch sums of the orbitals, and M(R, b) its Fourier transform,

    Y_mn(R, b) = ⟨m,0| exp(-i b·(r - c)) |n,R⟩ = exp(i b·(τ_m + τ_n - R) / 2) M_mn(R, b)

about the midpoint c = (τ_m + τ_n + R) / 2. That keeps r Hermitian and independent of the origin, and r - c small.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from operator import iadd

import numpy as np

from qe_paoflow.building.fourier import to_real_space
from qe_paoflow.building.gauge import Gauge
from qe_paoflow.building.operators.links import WaveSymmetry
from qe_paoflow.building.operators.stencil import Steps
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.batches import adjoint


def opposite_cells(vectors: Integer) -> Integer:
    """[R], the index of -R."""
    order = np.lexsort(vectors.T)
    result = np.empty_like(order)
    result[order] = order[::-1]
    return result


def summed_transforms(matrices: Iterable[Complex], gauges: Sequence[Gauge]) -> Complex:
    """[n, R, orbital, orbital], from [n, grid point, orbital, orbital] on the grid of each gauge."""
    return reduce(iadd, (to_real_space(m, g.replicas, g.sites).terms for m, g in zip(matrices, gauges, strict=True)))


def position_and_spreads(
    overlaps: Iterable[tuple[Steps, Complex]], gauges: Sequence[Gauge], cell: Real
) -> tuple[LatticeSum, Real]:
    """r(R) in bohr and ⟨r²⟩ - ⟨r⟩² [spin, orbital] in bohr², from M [b, grid, spin, point, orbital, orbital]."""
    gauge = gauges[0]
    vectors, (spins, _, size, _) = gauge.replicas.vectors, gauge.rotation.shape
    home, opposite, diagonal = int(np.abs(vectors).sum(axis=1).argmin()), opposite_cells(vectors), np.arange(size)
    # Of an orbital that the bands do not hold whole, the centre and spread are those of the part that they hold.
    norms = np.mean(np.sum(np.abs(gauge.rotation) ** 2, axis=3), axis=1)
    terms, squares = np.zeros((spins, len(vectors), 3, size, size), complex), np.zeros((spins, size))
    for steps, matrices in overlaps:
        for b, weight, matrix in zip(steps.vectors, steps.weights, matrices, strict=True):
            y, halves = summed_transforms(matrix, gauges), np.exp(0.5j * gauge.centres @ b)
            y *= np.outer(halves, halves)
            y *= np.exp(-0.5j * vectors @ cell @ b)[:, None, None]
            squares += 2 * weight * (norms - y[:, home, diagonal, diagonal].real)
            y -= adjoint(y[:, opposite])  # Y(b) - Y(-b) = -2i sin(b·x)
            for axis in range(3):
                terms[:, :, axis] += 0.5j * weight * b[axis] * y
    shifts, norms = np.diagonal(terms[:, home], axis1=2, axis2=3).real, norms.clip(1e-12)
    spreads = squares / norms - np.sum((shifts / norms[:, None]) ** 2, axis=1)
    terms[:, home] += gauge.centres.T[:, :, None] * np.eye(size)
    return LatticeSum(vectors, terms), spreads


def spin_in_real_space(elements: Complex, gauges: Sequence[Gauge], symmetry: WaveSymmetry) -> LatticeSum:
    """σ(R) from ⟨ψ|σ|ψ⟩ [k, 3, band, band] at the run's k-points."""
    terms = summed_transforms((spin_on_grid(elements, gauge, symmetry) for gauge in gauges), gauges)
    return LatticeSum(gauges[0].replicas.vectors, np.ascontiguousarray(terms.swapaxes(0, 1)[None]))


def spin_on_grid(elements: Complex, gauge: Gauge, symmetry: WaveSymmetry) -> Complex:
    """U ⟨ψ|σ|ψ⟩ U† as [3, grid point, orbital, orbital]."""
    rotation, mapping = gauge.rotation[0], gauge.mapping
    size = rotation.shape[1]
    on_grid, bare = np.empty((3, len(rotation), size, size), complex), np.kron(np.eye(size // 2), PAULI)
    for op in np.unique(mapping.operation):
        points, u = np.flatnonzero(mapping.operation == op), symmetry.spin[op]
        # u† σ_a u = Σ_b turn_ab σ_b, conjugated with the bands under time reversal
        turned, own = u.conj().T @ PAULI @ u, elements[mapping.source[points]]
        turned, own = (turned.conj(), own.conj()) if symmetry.antiunitary[op] else (turned, own)
        turn, rows = np.einsum("ast,bts->ab", turned, PAULI).real / 2, rotation[points]
        # What the bands miss of the orbitals, (1 - U U†)^½, keeps the spin of their labels.
        held, axes = np.linalg.eigh(rows @ adjoint(rows))
        rest = axes * np.sqrt((1 - held).clip(0))[:, None] @ adjoint(axes)
        on_grid[:, points] = rows @ np.einsum("ab,kbmn->akmn", turn, own) @ adjoint(rows) + rest @ bare[:, None] @ rest
    return on_grid
