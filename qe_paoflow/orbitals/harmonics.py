"""Real spherical harmonics in QE's convention, and their couplings to spin.

The order is m = 0, cos φ, sin φ, cos 2φ, sin 2φ, ..., and the Condon-Shortley sign (-1)^m is kept.
"""

from math import factorial, pi, sqrt

import numpy as np

from qe_paoflow.support.arrays import Complex, Real

LETTERS = "spdfg"
NAMES = (
    ("",),
    ("z", "x", "y"),
    ("z2", "xz", "yz", "x2-y2", "xy"),
    ("z3", "xz2", "yz2", "zx2-zy2", "xyz", "x3-3xy2", "3yx2-y3"),
)
PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def real_harmonics(l_max: int, directions: Real) -> Real:
    """[l² + m, point] for unit vectors [3, point]."""
    x, y, z = directions
    result = np.empty(((l_max + 1) ** 2, len(z)))
    cosine, sine = np.ones_like(z), np.zeros_like(z)  # sin^m θ cos mφ and sin^m θ sin mφ
    start = 1.0  # P_m^m / sin^m θ
    for m in range(l_max + 1):
        lower: Real | float = 0.0
        legendre: Real | float = start
        for l in range(m, l_max + 1):
            norm = sqrt((2 * l + 1) / (4 * pi) * factorial(l - m) / factorial(l + m))
            if m == 0:
                result[l * l] = norm * legendre
            else:
                polar = sqrt(2) * norm * legendre
                result[l * l + 2 * m - 1], result[l * l + 2 * m] = polar * cosine, polar * sine
            if l < l_max:
                lower, legendre = legendre, ((2 * l + 1) * z * legendre - (l + m) * lower) / (l - m + 1)
        cosine, sine = x * cosine - y * sine, x * sine + y * cosine
        start *= -(2 * m + 1)
    return result


def textbook_signs(l: int) -> Real:
    """[2l+1], the signs (-1)^(l+m) that turn QE's real-space orbitals into the textbook ones."""
    return (-1.0) ** (l + (np.arange(2 * l + 1) + 1) // 2)


def complex_harmonic(l: int, m: int) -> Complex:
    """[2l+1], the complex Y_lm as a sum of real harmonics; zero for |m| > l."""
    column = np.zeros(2 * l + 1, complex)
    if m == 0:
        column[0] = 1
    elif abs(m) <= l:
        column[2 * abs(m) - 1 : 2 * abs(m) + 1] = np.array([1, 1j] if m > 0 else [(-1) ** m, -1j * (-1) ** m])
        column /= sqrt(2)
    return column


def coupled_states(l: int, j: float) -> Complex:
    """[spin, 2l+1, 2j+1], the states |l j m_j⟩ with m_j rising."""
    states = np.empty((2, 2 * l + 1, round(2 * j + 1)), complex)
    for index in range(states.shape[2]):
        m_j = index - j
        a = sqrt((l + m_j + 0.5) / (2 * l + 1))
        b = sqrt((l - m_j + 0.5) / (2 * l + 1))
        up, down = (a, b) if j > l else (b, -a)
        states[0, :, index] = up * complex_harmonic(l, round(m_j - 0.5))
        states[1, :, index] = down * complex_harmonic(l, round(m_j + 0.5))
    return states


def product_states(l: int, components: int) -> Real:
    """[spin, 2l+1, state], each real harmonic with spin up and then each with spin down."""
    return np.eye(components * (2 * l + 1)).reshape(components, 2 * l + 1, -1)
