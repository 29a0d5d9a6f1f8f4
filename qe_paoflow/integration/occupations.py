"""Occupations of states under a smearing, and the Fermi level that goes with them."""

from math import pi, sqrt

import numpy as np

from qe_paoflow.crystal.run import Bands, Smearing
from qe_paoflow.integration.smearing import COLD, FERMI_DIRAC, GAUSSIAN, hermite_series
from qe_paoflow.support.arrays import Real


def fermi_function(x: Real) -> Real:
    """Return 1 / (1 + eˣ), without overflow."""
    return np.exp(-np.logaddexp(0, x))


def smeared_step(x: Real, ngauss: int) -> Real:
    """Return the occupation at x = (E_F - E) / width: the integral up to x of pw.x's smeared δ function `ngauss`."""
    from scipy.special import erfc

    if ngauss == FERMI_DIRAC:
        return fermi_function(-x)
    if ngauss == COLD:
        return erfc(sqrt(0.5) - x) / 2 + np.exp(-((x - sqrt(0.5)) ** 2)) / sqrt(2 * pi)
    # Methfessel and Paxton, Phys. Rev. B 40, 3616 (1989). Order 0 is the Gaussian.
    return erfc(-x) / 2 - np.exp(-x * x) * hermite_series(x, ngauss, odd=True)


def smeared_level(bands: Bands, smearing: Smearing) -> float:
    """Return the Fermi level, in eV, at which this smearing gives the run's number of electrons.

    With cold and Methfessel-Paxton smearing the count can have several roots. We take the nearest to the Gaussian one.
    """
    from scipy.optimize import brentq

    def excess(level: float, ngauss: int) -> float:
        """Return the electrons at this level, less the run's. The small term gives it a sign inside a gap."""
        occupations = smeared_step((level - bands.energies) / smearing.width, ngauss)
        return float(np.sum(occupations * bands.weights[:, None])) - bands.electrons + 1e-11

    level = bands.reference
    widest = np.ptp(bands.energies) + 50 * smearing.width
    for ngauss in (GAUSSIAN, smearing.ngauss):
        # Widen an interval around the last level until it holds a root. It holds none if every band is full.
        reach = smearing.width / 16
        while excess(level - reach, ngauss) * excess(level + reach, ngauss) > 0 and reach < widest:
            reach *= 2
        level = brentq(excess, level - reach, level + reach, (ngauss,)) if reach < widest else level + reach
    return float(level)


def smeared_occupations(bands: Bands, smearing: Smearing) -> Real:
    """Return the occupations [spin, k, band] that this smearing gives, at its own Fermi level."""
    level = smeared_level(bands, smearing)
    return smeared_step((level - bands.energies) / smearing.width, smearing.ngauss)
