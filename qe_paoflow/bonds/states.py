"""The run's states as an orthonormal set in the orbitals, and the Hamiltonian that bonds are measured with.

With B the Löwdin projections at one k-point, f the occupations and ε a small number,

    U = (B |f| B† + ε²)^{-1/2} B (|f| + ε²)^{1/2}.

The occupied columns of U are the nearest orthonormal set to those of B, so no electron is lost. The empty ones are
those of B without their part in the occupied space. They are not normalised, so a vacuum state counts for nothing.

    P = U f U†,    H = c + U (min(E, c) - c) U†.

All that lies above the ceiling c, or that the bands miss, is put at c. It is set so that the mean level of H is that
of the lowest M states of the zone, for M orbitals: the mean level of a Hamiltonian made of the first M bands.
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
ABSENT = 0.25  # an occupied state with a lower projectability is not in the basis at all
CORE_DEPTH, CORE_GAP = 10.0, 3.0  # eV that semicore bands lie under the Fermi level, and under the next state


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The levels of H. Arrays are [spin, k, band], and energies are in eV on pw.x's scale."""

    levels: Real  # min(E, c), or E for a state that holds electrons
    ceiling: float
    lacking: float  # how many of the lowest M bands pw.x did not compute
    empty: float  # how many of them are empty
    held: float  # the share of the orbitals' empty space that the lowest M states span


def absent_states(b: Complex, bands: Bands) -> Boolean:
    """[spin, k, band], the occupied states that the basis leaves out, such as those of a semicore shell.

    The tails of diffuse orbitals hold much of a deep band at some k-points, so such a band is taken as a whole.
    """
    p, occupied = np.sum(np.abs(b) ** 2, axis=2), np.abs(bands.occupations) > EMPTY
    absent, levels = occupied & (p < ABSENT), np.sort(bands.energies, axis=None)
    tops = levels[:-1][(np.diff(levels) > CORE_GAP) & (levels[:-1] < bands.reference - CORE_DEPTH)]
    for low, high in pairwise([-np.inf, *tops]):
        group = occupied & (low < bands.energies) & (bands.energies <= high)
        if np.sum(bands.charges * group * (p - 2 * ABSENT)) < 0:
            absent |= group
    return absent


def occupied_first(b: Complex, occupations: Real) -> Complex:
    """U for B [..., orbital, band] and f [..., band]."""
    f = np.abs(occupations)[..., None, :]
    values, vectors = np.linalg.eigh(b * f @ adjoint(b))
    return vectors @ (adjoint(vectors) @ b / np.sqrt(values.clip(0) + EMPTY)[..., None]) * np.sqrt(f + EMPTY)


def continued(run: Run, count: int) -> Real:
    """[spin, k, count], an estimate of the levels above the computed ones: they follow as in a free-electron gas."""
    known = run.bands.count
    # The nth level of the gas lies at (6π² n / Ω)^(2/3) Ry.
    gas = (6 * np.pi**2 * np.arange(known, known + count + 1) / run.spin.components / run.structure.volume) ** (2 / 3)
    return run.bands.energies.max(axis=2, keepdims=True) + (gas[1:] - gas[0]) * RYDBERG


def lowest_share(energies: Real, weights: Real, count: float) -> Real:
    """The part of each state's weight that lies among the lowest `count` states. All arrays have one shape."""
    order, share = np.argsort(energies, axis=None), np.empty(energies.size)
    w = weights.ravel()[order]
    share[order] = np.clip(count - (np.cumsum(w) - w), 0, w)
    return share.reshape(energies.shape)


def ceiling_energy(energies: Real, norms: Real, size: float, trace: float, floor: float) -> float:
    """The c ≥ floor with Tr H = size c + Σ norms min(E - c, 0) = trace. Tr H rises with c, in straight pieces."""
    order = np.argsort(energies, axis=None)
    e, below = energies.ravel()[order], np.cumsum(norms.ravel()[order])
    traces = (size - below) * e + np.cumsum(norms.ravel()[order] * e)
    piece = max(int(np.sum(traces < trace)) - 1, 0)
    slope = size - below[piece]
    return max(float(e[piece] + (trace - traces[piece]) / slope), floor) if slope > 1e-4 else floor


def spectrum(run: Run, u: Complex, absent: Boolean) -> Spectrum:
    """For U [spin, k, orbital, band], whose absent states are zero."""
    bands, orbitals = run.bands, u.shape[2]
    energies, size = bands.energies, len(u) * orbitals
    zone = np.broadcast_to(bands.weights[:, None] / bands.weights.sum(), energies.shape)
    weights, norms = zone * ~absent, zone * np.sum(np.abs(u) ** 2, axis=2)
    lacking = max(size - weights.sum(), 0.0)
    extra = continued(run, int(np.ceil(lacking / len(u) - 1e-6)))
    levels = np.concatenate([energies, extra], axis=2)
    share = lowest_share(levels, np.concatenate([weights, zone[..., :1] * np.ones_like(extra)], axis=2), size)
    floor = float(energies[bands.occupations > 0.25].max(initial=energies.min()))
    ceiling = ceiling_energy(energies, norms, size, float(np.sum(share * levels)), floor)

    filled = float(np.sum(norms * bands.occupations))
    spanned = float(np.sum(share[..., : bands.count] * np.sum(np.abs(u) ** 2, axis=2)))
    held = (spanned - filled) / (size - filled) if size - filled > 1e-2 * size else 1.0
    capped = np.where(np.abs(bands.occupations) > 1e-4, energies, np.minimum(energies, ceiling))
    return Spectrum(capped, ceiling, lacking / len(u), max(size - filled, 0) / len(u), held)
