"""The overlaps between the bands at neighbouring k-points, and the centres and spreads that follow from them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qe_paoflow.building.operators.band_elements import BandElements
from qe_paoflow.crystal.kgrid import GridMap, grid_index
from qe_paoflow.crystal.run import Grid
from qe_paoflow.exports.gauge.neighbours import Shells
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.batches import adjoint

ON_SITE = 5e-4  # Å: a centre this near to its site is put on it, so that noise does not decide between equal distances


class Spreads(NamedTuple):
    """The centres and spreads of one spin channel's orbitals, by Wannier90's first differences."""

    centres: Real  # [orbital, 3], Å
    spreads: Real  # [orbital], Å²
    invariant: float  # Ω_I in Å², the part of their sum that no mixing of the orbitals can change


def band_overlaps(
    elements: BandElements, mapping: GridMap, shells: Shells, progress: Callable[[float], None]
) -> Complex:
    """Return M_mn(k, b) = ⟨u_m,k|u_n,k+b⟩ as [spin, b, grid point, band, band]. Every rank calls this."""
    half = len(shells.steps) // 2
    count = len(elements.bands)
    result = np.zeros((elements.run.spin.channels, 2 * half, mapping.grid.size, count, count), complex)
    for _, link, channels, values in elements.grid_overlaps(shells.steps[:half], [mapping], progress):
        result[channels, link.steps, link.starts] = values
        # M(k + b, -b) = M(k, b)†
        result[channels, link.steps + half, link.ends] = adjoint(values)
    for channel in result:
        elements.sum_over_ranks(channel)
    return result


def step_ends(grid: Grid, steps: Integer) -> Integer:
    """Return [b, grid point], the point to which each of the steps [b, 3] leads."""
    return grid_index(grid.points + (steps / grid.shape)[:, None], grid)


def orbital_overlaps(overlaps: Complex, matrices: Complex, ends: Integer) -> Complex:
    """Return V(k)† M(k, b) V(k + b) as [b, grid point, orbital, orbital], for one spin channel.

    `overlaps` [b, grid point, band, band] is M, `matrices` [grid point, band, orbital] is V, and `ends` [b, grid point]
    is the index of k + b.
    """
    return np.array([adjoint(matrices) @ of_step @ matrices[end] for of_step, end in zip(overlaps, ends, strict=True)])


def centres_and_spreads(overlaps: Complex, shells: Shells, sites: Real) -> Spreads:
    """Return the spreads from the orbitals' overlaps M [b, grid point, orbital, orbital] and their sites in Å.

    These are Eqs. 31, 32 and 34 of Marzari and Vanderbilt, Phys. Rev. B 56, 12847 (1997). The phase of M is taken
    about each orbital's site, so that its logarithm stays far from the branch cut.
    """
    diagonal = np.einsum("bkmm->bkm", overlaps)
    phases = np.angle(diagonal * np.exp(1j * shells.vectors @ sites.T)[:, None])
    # ⟨r⟩ - site = -Σ_b w b Im ln M_mm, averaged over k
    shifts = -np.einsum("b,ba,bm->ma", shells.weights, shells.vectors, phases.mean(axis=1))
    # ⟨(r - site)²⟩ = Σ_b w (1 - |M_mm|² + (Im ln M_mm)²)
    second_moments = shells.weights @ np.mean(1 - np.abs(diagonal) ** 2 + phases**2, axis=1)
    # Ω_I = Σ_b w (M - Σ_mn |M_mn|²), for M orbitals
    invariant = shells.weights @ (len(sites) - np.sum(np.abs(overlaps) ** 2, axis=(2, 3)).mean(axis=1))

    is_off_site = np.linalg.norm(shifts, axis=1, keepdims=True) > ON_SITE
    centres = np.where(is_off_site, sites + shifts, sites)
    return Spreads(centres, second_moments - np.sum(shifts**2, axis=1), float(invariant))
