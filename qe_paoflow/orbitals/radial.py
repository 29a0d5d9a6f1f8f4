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
    """Return j_l(x) for x ≥ 0 and l ≤ 4. SciPy has it too, but importing that would take longer than a small job."""
    is_small = x < 1.0
    large = np.where(is_small, 1.0, x)
    # Upwards from j_-1 = cos x / x and j_0 = sin x / x, by j_(n+1) = (2n + 1) j_n / x - j_(n-1).
    previous = np.cos(large) / large
    value = np.sin(large) / large
    for n in range(l):
        following = (2 * n + 1) / large * value - previous
        previous = value
        value = following
    # That recursion cancels near 0. There j_l = x^l / (2l+1)!! (1 - x²/(2(2l+3)) (1 - x²/(4(2l+5)) (...))).
    small = x[is_small]
    square = small * small
    series = np.ones_like(small)
    for n in range(8, 0, -1):
        series = 1 - series * square / (2 * n * (2 * l + 2 * n + 1))
    value[is_small] = series * small**l / prod(range(1, 2 * l + 2, 2))
    return value


def bessel_zeros(l: int, count: int) -> Real:
    """Return the first `count` positive zeros of j_l, by Newton's method from their asymptotic values."""
    x = (np.arange(1, count + 1) + l / 2) * np.pi
    x -= l * (l + 1) / (2 * x)
    for _ in range(5):
        value = spherical_bessel(l, x)
        slope = l / x * value - spherical_bessel(l + 1, x)
        x -= value / slope
    return x


def bessel_transform(functions: Sequence[Radial], q: Real) -> Real:
    """Return f(q) = ∫ r² f(r) j_l(q r) dr as [function, q], for q in 1/bohr."""
    kernels: dict[tuple[int, bytes], Real] = {}  # j_l(q r), shared by the functions of one l and mesh
    result = np.empty((len(functions), len(q)))
    for index, f in enumerate(functions):
        key = (f.l, f.r.tobytes())
        if key not in kernels:
            kernels[key] = spherical_bessel(f.l, np.outer(q, f.r))
        result[index] = kernels[key] @ (f.values * f.r * f.dr)  # the values are r f(r)
    return result


@dataclass(frozen=True, eq=False)
class RadialTable:
    """The Bessel transforms of some radial functions, as one cubic for each step of q."""

    cubics: Real  # [power, function, step]

    def __call__(self, q: Real) -> Real:
        """Return the transforms [function, q], for q in 1/bohr."""
        position = q / Q_STEP
        step = position.astype(np.intp)
        x = position - step
        c = self.cubics.take(step, axis=2)
        return ((c[3] * x + c[2]) * x + c[1]) * x + c[0]


def tabulate(functions: Sequence[Radial], q_max: float) -> RadialTable:
    """Return a table of the functions' Bessel transforms, up to q_max in 1/bohr."""
    q = np.arange(int(q_max / Q_STEP) + 5) * Q_STEP
    # A function that ends at R has a transform with no frequency above R. So its values at a few Chebyshev nodes fix
    # it, and only those need the costly integral.
    radius = max((f.r[-1] for f in functions), default=0.0)
    count = int(0.55 * radius * q[-1]) + 20
    nodes = chebyshev.chebpts1(count)  # in [-1, 1], which stands for 0 to the last q
    at_nodes = bessel_transform(functions, (nodes + 1) * q[-1] / 2)
    coefficients = at_nodes @ chebyshev.chebvander(nodes, count - 1)
    coefficients[:, 0] /= 2
    values = 2 / count * coefficients @ chebyshev.chebvander(2 * q / q[-1] - 1, count - 1).T

    # The cubic through each point and the next three.
    samples = np.stack([values[:, first : len(q) - 3 + first] for first in range(4)])
    samples_to_powers = np.linalg.inv(np.vander(np.arange(4.0), increasing=True))
    return RadialTable(np.tensordot(samples_to_powers, samples, 1))
