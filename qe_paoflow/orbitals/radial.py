"""Fourier-Bessel transforms of radial functions."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.polynomial import chebyshev

from qe_paoflow.orbitals.pseudo import Radial
from qe_paoflow.support.arrays import Real

Q_STEP = 0.01  # 1/bohr


def spherical_bessel(l: int, x: Real) -> Real:
    """j_l(x) for x ≥ 0 and l ≤ 4. Importing scipy.special would take longer than a small run."""
    small = x < 1.0
    safe = np.where(small, 1.0, x)
    previous, value = np.cos(safe) / safe, np.sin(safe) / safe
    for n in range(l):
        previous, value = value, (2 * n + 1) / safe * value - previous
    # Upward recursion cancels near 0. There j_l = x^l / (2l+1)!! (1 - x²/(2(2l+3)) (1 - x²/(4(2l+5)) (...))).
    near = x[small]
    square, series = near * near, np.ones_like(near)
    for n in range(8, 0, -1):
        series = 1 - series * square / (2 * n * (2 * l + 2 * n + 1))
    value[small] = series * near**l / prod(range(1, 2 * l + 2, 2))
    return value


def bessel_zeros(l: int, count: int) -> Real:
    """The first positive zeros of j_l, by Newton's method from their asymptotic values."""
    x = (np.arange(1, count + 1) + l / 2) * np.pi
    x -= l * (l + 1) / (2 * x)
    for _ in range(5):
        value = spherical_bessel(l, x)
        x -= value / (l / x * value - spherical_bessel(l + 1, x))
    return x


def bessel_transform(functions: Sequence[Radial], q: Real) -> Real:
    """[function, q], f(q) = ∫ r² f(r) j_l(q r) dr."""
    kernels: dict[tuple[int, bytes], Real] = {}
    result = np.empty((len(functions), len(q)))
    for row, f in zip(result, functions, strict=True):
        key = f.l, f.r.tobytes()
        if key not in kernels:
            kernels[key] = spherical_bessel(f.l, np.outer(q, f.r))
        row[:] = kernels[key] @ (f.values * f.r * f.dr)
    return result


@dataclass(frozen=True, eq=False)
class RadialTable:
    """Bessel transforms as one cubic for each step of q."""

    cubics: Real  # [power, function, step]

    def __call__(self, q: Real) -> Real:
        """[function, q]"""
        position = q / Q_STEP
        step = position.astype(np.intp)
        x = position - step
        c = self.cubics.take(step, axis=2)
        return ((c[3] * x + c[2]) * x + c[1]) * x + c[0]


def tabulate(functions: Sequence[Radial], q_max: float) -> RadialTable:
    """The transforms of `functions` up to q_max (1/bohr)."""
    q = np.arange(int(q_max / Q_STEP) + 5) * Q_STEP
    # A function that ends at R has a transform with no frequency above R, so a few Chebyshev nodes fix it.
    radius = max((f.r[-1] for f in functions), default=0.0)
    count = int(0.55 * radius * q[-1]) + 20
    nodes = chebyshev.chebpts1(count)
    series = bessel_transform(functions, (nodes + 1) * q[-1] / 2) @ chebyshev.chebvander(nodes, count - 1)
    series[:, 0] /= 2
    values = 2 / count * series @ chebyshev.chebvander(2 * q / q[-1] - 1, count - 1).T
    # The cubic through each point and the next three.
    samples = np.stack([values[:, i : len(q) - 3 + i] for i in range(4)])
    return RadialTable(np.tensordot(np.linalg.inv(np.vander(np.arange(4.0), increasing=True)), samples, 1))
