"""Define the density matrix P and the Hamiltonian H in which bonds are measured.

With B the Löwdin projections on M orbitals at one k-point, f the occupations and ε a small number, the states become

    U = (B |f| B† + ε²)^{-1/2} B (|f| + ε²)^{1/2}.

The occupied columns of U are the nearest orthonormal set to those of B, so no electron is lost. The empty ones are
those of B without their part in the occupied space. They are not normalised, so a vacuum state counts for nothing. Then

    P = U f U†,    H = c + U (min(E, c) - c) U†.

All that lies above the ceiling c, or that the bands miss, is put at c. The ceiling is set so that the mean level of H
is that of the zone's lowest M states a k-point, which is the mean level of LOBSTER's H, made of the first M bands.
No step counts bands at a single k-point. So a supercell gives the same H, and a degenerate set is never cut.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qe_paoflow.crystal.run import Bands, Run
from qe_paoflow.support.arrays import Boolean, Complex, Real
from qe_paoflow.support.batches import adjoint
from qe_paoflow.support.units import RYDBERG

EMPTY = 1e-7  # ε²: the occupation below which a state is not normalised
OCCUPIED = 1e-4  # a state with a larger occupation keeps its energy, whatever the ceiling
ABSENT_STATE = 0.25  # an occupied state with a lower projectability is not in the basis at all
ABSENT_BAND = 0.5  # nor is a group of semicore bands with a lower mean projectability
# Semicore bands lie this far under the Fermi level, and this far under the next state, in eV.
CORE_DEPTH = 10.0
CORE_GAP = 3.0


@dataclass(frozen=True, eq=False)
class Levels:
    """The levels of H, in eV on pw.x's scale, and how well the run's bands supply them."""

    energies: Real  # [spin, k, band], min(E, c), or E for a state that holds electrons
    ceiling: float  # c
    lacking_bands: float  # how many of the lowest M bands pw.x did not compute
    empty_bands: float  # how many of the lowest M bands are empty
    empty_held: float  # the share of the orbitals' empty space that the lowest M bands span


def find_absent_states(b: Complex, bands: Bands) -> Boolean:
    """Return which states [spin, k, band] are occupied but left out by the basis, as a semicore shell may be.

    `b` [spin, k, orbital, band] are the Löwdin projections.
    """
    projectability = np.sum(np.abs(b) ** 2, axis=2)
    occupied = np.abs(bands.occupations) > EMPTY
    absent = occupied & (projectability < ABSENT_STATE)

    # At some k-points the tails of wide orbitals hold much of a semicore band. So such bands are judged as a whole.
    levels = np.sort(bands.energies, axis=None)
    ends_group = (np.diff(levels) > CORE_GAP) & (levels[:-1] < bands.reference - CORE_DEPTH)
    for low, high in pairwise([-np.inf, *levels[:-1][ends_group]]):
        group = occupied & (low < bands.energies) & (bands.energies <= high)
        if np.sum(bands.charges * group * (projectability - ABSENT_BAND)) < 0:
            absent |= group
    return absent


def orthonormalise_occupied(b: Complex, occupations: Real) -> Complex:
    """Return U [orbital, band] at one k-point, from the projections B [orbital, band] and the occupations f [band].

    U = (B |f| B† + ε²)^{-1/2} B (|f| + ε²)^{1/2}. Some kinds of smearing can make f negative, hence |f|.
    """
    f = np.abs(occupations)
    values, vectors = np.linalg.eigh(b * f @ adjoint(b))
    inverse_root = 1 / np.sqrt(values.clip(0) + EMPTY)
    return vectors @ (inverse_root[:, None] * (adjoint(vectors) @ b)) * np.sqrt(f + EMPTY)


def find_levels(run: Run, u: Complex, absent: Boolean) -> Levels:
    """Return the energies that the states have in the Hamiltonian of COHP, H = c + U (min(E, c) - c) U†.

    `u` [spin, k, orbital, band] is U, the states in M Löwdin orbitals. It is zero for the `absent` states [spin, k,
    band], which the basis leaves out. Whatever lies above the ceiling c, or outside pw.x's bands, is put at c. The
    ceiling makes Tr H equal to the sum of the lowest M bands, as in LOBSTER. The result also tells how well the run's
    bands supply those M.
    """
    bands = run.bands
    spins = len(u)
    size = spins * u.shape[2]  # the levels of H at one k-point, over both spins
    k_weights = np.broadcast_to(bands.weights[:, None] / bands.weights.sum(), bands.energies.shape)
    norms = np.sum(np.abs(u) ** 2, axis=2)

    # The trace that H must have is the sum of the lowest `size` levels. Those that pw.x lacks are estimated.
    weights = k_weights * ~absent
    lacking = max(size - weights.sum(), 0.0)
    estimated = _estimate_higher_levels(run, int(np.ceil(lacking / spins - 1e-6)))
    all_levels = np.concatenate([bands.energies, estimated], axis=2)
    all_weights = np.concatenate([weights, k_weights[..., :1] * np.ones_like(estimated)], axis=2)
    lowest_weights = keep_lowest(all_levels, all_weights, size)
    trace = float(np.sum(lowest_weights * all_levels))

    highest_occupied = float(bands.energies[bands.occupations > 0.25].max(initial=bands.energies.min()))
    ceiling = _solve_for_ceiling(bands.energies, k_weights * norms, size, trace, highest_occupied)
    energies = np.where(np.abs(bands.occupations) > OCCUPIED, bands.energies, np.minimum(bands.energies, ceiling))

    # Of the `size` states of the orbitals: how many are filled, and how many the lowest `size` bands span
    filled = float(np.sum(k_weights * norms * bands.occupations))
    spanned = float(np.sum(lowest_weights[..., : bands.count] * norms))
    empty = max(size - filled, 0)
    empty_share_spanned = (spanned - filled) / empty if empty > 0.01 * size else 1.0
    return Levels(energies, ceiling, lacking / spins, empty / spins, empty_share_spanned)


def keep_lowest(energies: Real, weights: Real, total: float) -> Real:
    """Return the states' weights, kept from the lowest energy up until they add up to `total`, and zero above that."""
    order = np.argsort(energies, axis=None)
    sorted_weights = weights.ravel()[order]
    weight_below = np.cumsum(sorted_weights) - sorted_weights
    kept = np.empty(energies.size)
    kept[order] = np.clip(total - weight_below, 0, sorted_weights)
    return kept.reshape(energies.shape)


def _estimate_higher_levels(run: Run, count: int) -> Real:
    """Return `count` levels [spin, k, level] above the computed bands, spaced as in a free-electron gas, in eV."""
    known = run.bands.count
    spatial_states = np.arange(known, known + count + 1) / run.spin.components
    # The nth level of the gas lies at (6π² n / Ω)^(2/3) Ry, for a cell of Ω bohr³.
    gas = (6 * np.pi**2 * spatial_states / run.structure.volume) ** (2 / 3) * RYDBERG
    return run.bands.energies.max(axis=2, keepdims=True) + (gas[1:] - gas[0])


def _solve_for_ceiling(energies: Real, norms: Real, size: float, trace: float, lowest_ceiling: float) -> float:
    """Return the energy c in eV at which to cap the levels of H, so that H has the given `trace`.

        Tr H = size c + Σ norms min(E - c, 0)

    H has `size` levels. `energies` [spin, k, band] are E, and `norms` are the states' squared norms in the orbitals
    times their k-points' weights. Tr H rises with c, and is a straight line between one energy and the next. The result
    is no lower than `lowest_ceiling`.
    """
    order = np.argsort(energies, axis=None)
    sorted_energies = energies.ravel()[order]
    weights = norms.ravel()[order]
    slopes = size - np.cumsum(weights)  # d Tr H / dc just above each energy
    traces = slopes * sorted_energies + np.cumsum(weights * sorted_energies)  # Tr H with c at each energy
    piece = max(int(np.sum(traces < trace)) - 1, 0)
    if slopes[piece] <= 1e-4:  # all the orbitals' states lie lower, so the ceiling plays no part
        return lowest_ceiling
    return max(float(sorted_energies[piece] + (trace - traces[piece]) / slopes[piece]), lowest_ceiling)
