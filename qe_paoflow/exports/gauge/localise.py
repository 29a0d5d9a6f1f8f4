"""A better gauge for EPW, which uses the one it is given as it is, and does not care what its orbitals are.

On a coarse grid, V† E V is often more accurate with hybrids than with s and p orbitals, and with the smoothest
subspace than with ours. Each step below is tried, and kept if it lowers the error of the bands.
"""

from dataclasses import replace

import numpy as np

from qe_paoflow.building.frozen_gauge import polar_factor
from qe_paoflow.exports.gauge.contents import Contents, with_gauge
from qe_paoflow.exports.gauge.neighbours import Shells
from qe_paoflow.exports.gauge.overlaps import step_ends
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real
from qe_paoflow.support.batches import adjoint, eigh
from qe_paoflow.support.units import BOHR

MARGIN = 0.3  # eV above the window that stay frozen. With more, aluminium's smoothest subspace was no better than ours
# Iterations. Convergence is not the aim: more of them lowered the spreads of Si and Al, but not the errors.
SUBSPACE_STEPS = 6
HYBRID_STEPS = 200
LOCALISING_STEPS = 30


def best_localised(contents: Contents) -> Contents:
    """Return `contents` with the gauge V(k), from bands to orbitals, that interpolates the bands best for EPW.

    The candidates are the given gauge and, if there are more bands than orbitals, its smoothest subspace. Each is also
    tried with its orbitals mixed into hybrids, and with those hybrids localised further.
    """
    if contents.error is None or contents.model.settings.orbitals:  # a small model's orbitals are the user's choice
        return contents
    gauge = contents.gauge
    shells = contents.shells
    ends = step_ends(gauge.mapping.grid, shells.steps)

    starts = [contents]
    if len(gauge.bands) > len(contents.model.orbitals):
        # EPW has one spin channel, hence the index 0 below. The states from bottom to top (eV) are kept exactly.
        ((bottom, top),) = gauge.frozen
        top = min(top, contents.model.window.top + MARGIN)
        energies = gauge.energies[0]
        frozen = (bottom < energies) & (energies < top)
        matrices = _find_smoothest_subspace(gauge.matrices[0], contents.band_overlaps[0], ends, shells.weights, frozen)
        starts.append(with_gauge(contents, replace(gauge, matrices=matrices[None], frozen=np.array([[bottom, top]]))))

    candidates = list(starts)
    for start in starts:
        overlaps = start.orbital_overlaps[0]
        hybrids = _find_best_hybrids(overlaps, shells, contents.model.sites * BOHR)
        for mixing in (hybrids, localise(hybrids, overlaps, ends, shells.weights)):
            candidates.append(with_gauge(contents, replace(start.gauge, matrices=start.gauge.matrices @ mixing)))
    return min(candidates, key=lambda candidate: candidate.error or 0.0)


def _find_smoothest_subspace(
    matrices: Complex, overlaps: Complex, ends: Integer, weights: Real, frozen: Boolean
) -> Complex:
    """Return the gauge V [k, band, orbital] moved towards the subspace of least Ω_I, the gauge-invariant spread.

    `matrices` is the starting V. The subspace always contains the states marked in `frozen` [k, band]. `overlaps` [b,
    k, band, band] join each k to its neighbours `ends` [b, k], which have the `weights` [b]. At each k, the other
    states are the leading eigenvectors of Z = Σ_b w P(k + b), the mean projector on the neighbours' subspaces: Souza,
    Marzari and Vanderbilt, Phys. Rev. B 65, 035109 (2001), Eq. 21.
    """
    _, bands, orbitals = matrices.shape
    both_free = ~frozen[:, :, None] & ~frozen[:, None, :]
    for _ in range(SUBSPACE_STEPS):
        mean_projector = np.zeros((len(matrices), bands, bands), complex)
        for weight, overlap, end in zip(weights / np.abs(weights).sum(), overlaps, ends, strict=True):
            neighbours = overlap @ matrices[end]
            mean_projector += weight * neighbours @ adjoint(neighbours)
        # Its eigenvalues are at most 1, so with a 2 the frozen states come first.
        _, vectors = eigh(np.where(both_free, mean_projector, 2 * frozen[:, :, None] * np.eye(bands)))
        subspace = vectors[..., -orbitals:]
        matrices = subspace @ polar_factor(adjoint(subspace) @ matrices)
    return matrices


def _find_best_hybrids(overlaps: Complex, shells: Shells, sites: Real) -> Complex:
    """Return the unitary R [orbital, orbital] that mixes the orbitals of each site into the most compact hybrids.

    The hybrids' centres are the diagonals of R† X R, where X is the position about the site. Their total spread is
    least when Σ |centre|² is largest. `overlaps` is [b, k, orbital, orbital], and `sites` [orbital, 3] is in Å.
    """
    same_site = np.linalg.norm(sites[:, None] - sites, axis=2) < 1e-3
    # X = i Σ_b w b M(b), with M averaged over k and taken about the site
    about_site = overlaps.mean(axis=1) * np.exp(1j * shells.vectors @ sites.T)[:, None] * same_site
    position = 1j * np.einsum("b,ba,bmn->amn", shells.weights, shells.vectors, about_site)
    damping = np.linalg.norm(position, 2, axis=(1, 2)).max() ** 2 + 1e-6

    # Pure s and p orbitals are a saddle point, so the climb starts from a general mixture, always the same one.
    mixing = polar_factor(same_site * np.random.default_rng(0).normal(size=same_site.shape)).astype(complex)
    # Each step follows the gradient of Σ |centre|², and the polar factor makes the result unitary again.
    for _ in range(HYBRID_STEPS):
        moved = position @ mixing
        centres = np.sum(mixing.conj() * moved, axis=1).real
        mixing = polar_factor(np.sum(moved * centres[:, None], axis=0) + damping * mixing)
    return mixing


def localise(start: Complex, overlaps: Complex, ends: Integer, weights: Real) -> Complex:
    """Return unitaries U [k, orbital, orbital] that make the orbitals more compact, from U = `start` at all k.

    `overlaps` [b, k, orbital, orbital] is M(k, b), between each k and its neighbours `ends` [b, k], which have the
    `weights` w [b]. The spread falls as Σ_b w Σ_m |z_mb| rises, where z_mb is the mean over k of (U(k)† M(k, b) U(k +
    b))_mm. Each step adds that sum's gradient to U, and takes the nearest unitary (the polar factor).
    """
    mixing = np.broadcast_to(start, overlaps.shape[1:])
    for _ in range(LOCALISING_STEPS):
        neighbours = overlaps @ mixing[ends]
        z = np.einsum("knm,bknm->bm", mixing.conj(), neighbours)
        gradient = np.einsum("b,bknm,bm->knm", weights / np.abs(weights).sum(), neighbours, np.exp(-1j * np.angle(z)))
        mixing = polar_factor(gradient + mixing)
    return mixing
