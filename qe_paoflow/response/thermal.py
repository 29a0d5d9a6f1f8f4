"""The Fermi function's relatives, for sums over histograms."""

import numpy as np

from qe_paoflow.support.arrays import Real


def fermi_slope(energies: Real, kt: float, scale: float = 0.0) -> Real:
    """Return -∂f/∂E in 1/eV at energies from μ, times exp(scale). The scale keeps it from underflow in a wide gap."""
    x = np.abs(energies) / kt
    return np.exp(scale - x) / (1 + np.exp(-x)) ** 2 / kt


def entropy(energies: Real, kt: float) -> Real:
    """Return the entropy -f ln f - (1 - f) ln(1 - f) of states at energies from μ, in units of Boltzmann's constant."""
    x = np.abs(energies) / kt
    tail = np.exp(-x)
    return np.log1p(tail) + x * tail / (1 + tail)
