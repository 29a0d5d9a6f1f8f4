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
    """Return the real harmonics up to l_max at unit vectors [3, point], as [harmonic, point].

    Those of one l start at the row l². They are N_lm P_l^m(cos θ) times 1, √2 cos mφ or √2 sin mφ.
    """
    x, y, z = directions
    result = np.empty(((l_max + 1) ** 2, len(z)))
    # The factor sin^m θ of P_l^m is kept with cos mφ and sin mφ, which makes all three polynomials in x, y and z.
    azimuthal_cos = np.ones_like(z)
    azimuthal_sin = np.zeros_like(z)
    first_legendre = 1.0  # P_m^m / sin^m θ = (-1)^m (2m - 1)!!
    for m in range(l_max + 1):
        previous: Real | float = 0.0
        legendre: Real | float = first_legendre
        for l in range(m, l_max + 1):
            norm = sqrt((2 * l + 1) / (4 * pi) * factorial(l - m) / factorial(l + m))
            if m == 0:
                result[l * l] = norm * legendre
            else:
                polar = sqrt(2) * norm * legendre
                result[l * l + 2 * m - 1] = polar * azimuthal_cos
                result[l * l + 2 * m] = polar * azimuthal_sin
            if l < l_max:
                # (l - m + 1) P_(l+1)^m = (2l + 1) z P_l^m - (l + m) P_(l-1)^m
                following = ((2 * l + 1) * z * legendre - (l + m) * previous) / (l - m + 1)
                previous = legendre
                legendre = following
        # From m to m + 1, cos + i sin is multiplied by x + iy.
        next_cos = x * azimuthal_cos - y * azimuthal_sin
        azimuthal_sin = x * azimuthal_sin + y * azimuthal_cos
        azimuthal_cos = next_cos
        first_legendre *= -(2 * m + 1)
    return result


def textbook_signs(l: int) -> Real:
    """Return the 2l+1 signs (-1)^(l+m) that turn QE's orbitals in real space into the textbook ones."""
    m = (np.arange(2 * l + 1) + 1) // 2  # 0, 1, 1, 2, 2, ...
    return (-1.0) ** (l + m)


def complex_harmonic(l: int, m: int) -> Complex:
    """Return the coefficients [2l+1] of the complex Y_lm on the real harmonics. They are zero for |m| > l."""
    coefficients = np.zeros(2 * l + 1, complex)
    if m == 0:
        coefficients[0] = 1
    elif abs(m) <= l:
        # Y_lm = (cos + i sin) / √2 for m > 0, and Y_l,-m = (-1)^m Y*_lm
        cos_and_sin = np.array([1, 1j]) if m > 0 else (-1) ** abs(m) * np.array([1, -1j])
        coefficients[2 * abs(m) - 1 : 2 * abs(m) + 1] = cos_and_sin / sqrt(2)
    return coefficients


def coupled_states(l: int, j: float) -> Complex:
    """Return the states |l j m_j⟩, with m_j rising, as coefficients [spin, real harmonic, state]."""
    states = np.empty((2, 2 * l + 1, round(2 * j + 1)), complex)
    for index in range(states.shape[2]):
        m_j = index - j
        # The Clebsch-Gordan coefficients are (a, b) for j = l + 1/2, and (b, -a) for j = l - 1/2.
        a = sqrt((l + m_j + 0.5) / (2 * l + 1))
        b = sqrt((l - m_j + 0.5) / (2 * l + 1))
        up, down = (a, b) if j > l else (b, -a)
        states[0, :, index] = up * complex_harmonic(l, round(m_j - 0.5))
        states[1, :, index] = down * complex_harmonic(l, round(m_j + 0.5))
    return states


def product_states(l: int, components: int) -> Real:
    """Return the real harmonics with spin up, then with spin down, as coefficients [spin, real harmonic, state]."""
    return np.eye(components * (2 * l + 1)).reshape(components, 2 * l + 1, -1)
