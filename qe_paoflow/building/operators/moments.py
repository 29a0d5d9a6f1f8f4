"""From matrices on the grid to the position operator r(R), the orbitals' spreads, and the spin operator σ(R).

Let M(k, b) = ⟨w_k| exp(-i b·r) |w_k+b⟩ be the overlaps between the Bloch sums of the orbitals, and M(R, b) their
Fourier transform. About the midpoint c = (τ_m + τ_n + R) / 2 of two orbitals,

    Y_mn(R, b) = ⟨m,0| exp(-i b·(r - c)) |n,R⟩ = exp(i b·(τ_m + τ_n - R) / 2) M_mn(R, b).

Finite differences of Y give r - c and its square. Taking each element about its midpoint keeps r Hermitian and
independent of the origin, and r - c small.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from qe_paoflow.building.fourier import to_real_space
from qe_paoflow.building.gauge import Gauge
from qe_paoflow.building.operators.stencil import Steps
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.batches import adjoint


def position_and_spreads(
    overlaps: Iterable[tuple[Steps, Complex]], gauges: Sequence[Gauge], cell: Real
) -> tuple[LatticeSum, Real]:
    """Return the position operator r(R) in bohr, and the spreads ⟨r²⟩ - ⟨r⟩² as [spin, orbital] in bohr².

    `overlaps` has sets of finite-difference steps b, with weights w, each with its M(k, b) = ⟨w_k| exp(-i b·r) |w_k+b⟩
    as [b, gauge, spin, grid point, orbital, orbital]. A gauge is the rotation U(k) from bands to orbitals on one
    k-grid. Each element of r is taken about the midpoint c = (τ_m + τ_n + R) / 2 of its two orbitals, through Y = ⟨m,0|
    exp(-i b·(r - c)) |n,R⟩. If pw.x's bands span only part of an orbital, the spread is that of this part.
    """
    gauge = gauges[0]
    vectors = gauge.replicas.vectors
    spins, _, size, _ = gauge.rotation.shape
    home = int(np.abs(vectors).sum(axis=1).argmin())  # R = 0
    opposite = _opposite_vectors(vectors)
    norms = np.sum(np.abs(gauge.rotation) ** 2, axis=3).mean(axis=1)  # [spin, orbital], the share that the bands span

    position = np.zeros((spins, len(vectors), 3, size, size), complex)
    second_moments = np.zeros((spins, size))
    for steps, matrices in overlaps:
        for b, weight, matrix in zip(steps.vectors, steps.weights, matrices, strict=True):
            # Y(R, b) = exp(i b·(τ_m + τ_n - R) / 2) M(R, b)
            y = _to_real_space(matrix, gauges)
            site_phases = np.exp(0.5j * gauge.centres @ b)
            y *= np.outer(site_phases, site_phases)
            y *= np.exp(-0.5j * vectors @ cell @ b)[:, None, None]
            # x² = Σ_b 2 w (1 - cos(b·x)), for x = r - c
            second_moments += 2 * weight * (norms - np.einsum("smm->sm", y[:, home]).real)
            # x = Σ_b w b sin(b·x), where Y(R, b) - Y(-R, b)† holds the elements of -2i sin(b·x)
            y -= adjoint(y[:, opposite])
            for axis in range(3):
                position[:, :, axis] += 0.5j * weight * b[axis] * y

    norms = norms.clip(1e-12)
    shifts = np.einsum("samm->sam", position[:, home]).real / norms[:, None]
    spreads = second_moments / norms - np.sum(shifts**2, axis=1)
    # r = x + c, and c adds only to the diagonal, since the orbitals are orthogonal.
    position[:, home] += gauge.centres.T[:, :, None] * np.eye(size)
    return LatticeSum(vectors, position), spreads


def spin_operator(elements: Iterable[Complex], gauges: Sequence[Gauge]) -> LatticeSum:
    """Return the Pauli matrices σ(R) between the model's orbitals.

    Each of the `gauges` has the rotation U(k) from bands to orbitals on one k-grid, and `elements` has ⟨ψ|σ|ψ⟩ on that
    grid, as [grid point, 3, band, band].
    """
    matrices = (
        _spin_between_orbitals(on_grid, gauge.rotation[0]) for on_grid, gauge in zip(elements, gauges, strict=True)
    )
    terms = _to_real_space(matrices, gauges).swapaxes(0, 1)
    return LatticeSum(gauges[0].replicas.vectors, np.ascontiguousarray(terms[None]))


def measure_leakage(gauge: Gauge, in_window: Real, steps: Steps) -> float:
    """Return a measure, in bohr², of the error that too few bands cause in the position operator.

    N(k) = U U† is the part of the orbitals that pw.x's bands span, and is 1 if nbnd is enough. Otherwise N jumps
    wherever the last band crosses one that was not computed. H(k) is hardly affected, but r(R) is, and so is its curl,
    which enters the Berry curvature. With P(k) the projector on the states of the energy window, and N(k + b) taken
    about the orbitals' sites, the measure is

        tr P(k) (N(k) - N(k + b)) / b²,

    averaged over those states and over the steps ±b. `in_window` [spin, grid point, band] is 1 for them, and else 0.
    """
    shape = gauge.mapping.grid.shape
    spins, _, size, _ = gauge.rotation.shape
    shape_on_grid = (spins, *shape, size, size)
    spanned = (gauge.rotation @ adjoint(gauge.rotation)).reshape(shape_on_grid)
    projector = ((gauge.rotation * in_window[:, :, None]) @ adjoint(gauge.rotation)).reshape(shape_on_grid)

    losses = []
    for step, b in zip([*steps.steps, *-steps.steps], [*steps.vectors, *-steps.vectors], strict=True):
        if not np.any(step % shape):  # across a vacuum a step leads back to the same point
            continue
        site_phases = np.exp(1j * gauge.centres @ b)
        spanned_at_next = np.roll(spanned, tuple(-step), axis=(1, 2, 3)) * np.outer(site_phases.conj(), site_phases)
        losses.append(np.vdot(projector, spanned - spanned_at_next).real / (b @ b))
    return max(float(np.mean(losses or [0.0]) / max(in_window.sum(), 1)), 0.0)


def _spin_between_orbitals(elements: Complex, rotation: Complex) -> Complex:
    """Return σ(k) as [3, k, orbital, orbital], from ⟨ψ|σ|ψ⟩ [k, 3, band, band] and U [k, orbital, band].

    σ(k) = U ⟨ψ|σ|ψ⟩ U† + Q σ₀ Q. Here Q = (1 - U U†)^½ is the part of the orbitals that the bands miss, and
    σ₀ gives each orbital the spin of its label: up, down, up, down, and so on.
    """
    spanned_shares, directions = np.linalg.eigh(rotation @ adjoint(rotation))
    missed = (directions * np.sqrt((1 - spanned_shares).clip(0))[:, None]) @ adjoint(directions)
    nominal_spin = np.kron(np.eye(rotation.shape[1] // 2), PAULI)
    return rotation @ elements.swapaxes(0, 1) @ adjoint(rotation) + missed @ nominal_spin[:, None] @ missed


def _to_real_space(matrices: Iterable[Complex], gauges: Sequence[Gauge]) -> Complex:
    """Return X(R) as [n, R, orbital, orbital], the sum of the Fourier transforms from the k-grid of each gauge.

    `matrices` has X(k) on each of those grids, as [n, grid point, orbital, orbital], where n is spin or direction.
    """
    parts = (
        to_real_space(on_grid, gauge.replicas, gauge.sites).terms
        for on_grid, gauge in zip(matrices, gauges, strict=True)
    )
    total = next(parts)
    for part in parts:
        total += part
    return total


def _opposite_vectors(vectors: Integer) -> Integer:
    """Return [R], the index of -R. Once the vectors are sorted, it is as far from the end as R is from the start."""
    order = np.lexsort(vectors.T)
    result = np.empty_like(order)
    result[order] = order[::-1]
    return result
