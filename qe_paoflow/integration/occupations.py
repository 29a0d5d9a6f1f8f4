"""Occupations for a smearing other than the run's own."""

from math import pi, sqrt

import numpy as np

from qe_paoflow.crystal.run import Bands, Smearing
from qe_paoflow.integration.smearing import hermite_series
from qe_paoflow.support.arrays import Real


def step(x: Real, ngauss: int) -> Real:
    """The integral of the smeared δ function up to x = (E_F - E_n) / width."""
    from scipy.special import erfc, expit

    if ngauss == -99:
        return expit(x)
    if ngauss == -1:
        return erfc(sqrt(0.5) - x) / 2 + np.exp(-((x - sqrt(0.5)) ** 2)) / sqrt(2 * pi)
    return erfc(-x) / 2 - np.exp(-x * x) * hermite_series(x, ngauss, odd=True)


def smeared_level(bands: Bands, smearing: Smearing) -> float:
    """The Fermi level that keeps the number of electrons, in eV."""
    from scipy.optimize import brentq

    def occupations(level: float, ngauss: int) -> Real:
        return step((level - bands.energies) / smearing.width, ngauss)

    def excess(level: float, ngauss: int) -> float:
        return float(np.sum(occupations(level, ngauss) * bands.weights[:, None])) - bands.electrons + 1e-11

    # Cold and Methfessel-Paxton counts are not monotonic: take the root nearest to the Gaussian one.
    level, widest = bands.reference, np.ptp(bands.energies) + 50 * smearing.width
    for ngauss in (0, smearing.ngauss):
        reach = smearing.width / 16
        while excess(level - reach, ngauss) * excess(level + reach, ngauss) > 0 and reach < widest:
            reach *= 2
        level = brentq(excess, level - reach, level + reach, (ngauss,)) if reach < widest else level + reach
    return float(level)


def smeared_occupations(bands: Bands, smearing: Smearing) -> Real:
    """[spin, k, band], at that level."""
    return step((smeared_level(bands, smearing) - bands.energies) / smearing.width, smearing.ngauss)


def fermi_function(x: Real) -> Real:
    """1 / (1 + eˣ)"""
    return np.exp(-np.logaddexp(0, x))
