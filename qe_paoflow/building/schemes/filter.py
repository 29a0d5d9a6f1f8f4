"""The filter-and-shift scheme of Agapito et al., Phys. Rev. B 93, 035104 (2016).

Its eigenvalues are those of E A†A, so they depend on the zero of energy. E is measured from the Fermi level or the
highest occupied state.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.schemes.rotation import Rotation
from qe_paoflow.building.search.candidate import Candidate, measured_candidate
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.transforms import Identity
from qe_paoflow.model.window import DEGENERATE, with_partners
from qe_paoflow.support.arrays import Boolean, Complex, Real
from qe_paoflow.support.batches import adjoint, svd
from qe_paoflow.support.errors import InputError

THRESHOLD = 0.85  # the default; and when N is forced, columns below it are not normalised
DEPENDENT = 1e-3  # singular values of A below this are noise


def kept_states(energies: Real, p: Real, threshold: float, by_state: bool, count: int | None) -> Boolean:
    """[spin, k, band]: the lowest `count` states, each state that passes, or the bands below the first that fails."""
    if count is not None:
        chosen = np.arange(p.shape[-1]) < count
    elif by_state:
        chosen = p >= threshold
    else:
        chosen = np.logical_and.accumulate(p.min(axis=1, keepdims=True) >= threshold, axis=2)
    return with_partners(np.broadcast_to(chosen, p.shape), energies)


def filter_rotation(b: Complex, kept: Boolean, forced: bool) -> Complex:
    """A [..., orbital, band]: the columns of B over √p_n, and zero for the states that are not kept."""
    p = np.sum(np.abs(b) ** 2, axis=-2)
    # A_n = B_n / √p_n, but B_n itself for a forced state with a low p_n (Eq. 6)
    scale = 1 / np.sqrt(np.where(p > (THRESHOLD if forced else 0), p, 1))
    return b * (scale * kept)[..., None, :]


def null_projector(a: Complex) -> Complex:
    """Q = 1 - A (A†A)⁻¹ A† (Eq. 3). The singular values reveal the rank, so dependent columns do no harm."""
    u, s, _ = svd(a)
    return np.eye(a.shape[-2]) - u * (s > DEPENDENT)[..., None, :] @ adjoint(u)


def filtered_hamiltonian(a: Complex, energies: Real, kappa: float, shift: str) -> Complex:
    """H = A E A† + κ Q as [..., orbital, orbital], where Q is exact, approximately 1 - A A†, or none."""
    # H = A E A† (Eq. 2)
    hamiltonian = a * energies[..., None, :] @ adjoint(a)
    if shift == "exact":
        # H_κ = H + κ Q (Eq. 4)
        return hamiltonian + kappa * null_projector(a)
    if shift == "approximate":
        return hamiltonian + kappa * (np.eye(a.shape[-2]) - a @ adjoint(a))
    return hamiltonian


def filter_candidate(bands: ProjectedBands, settings: ModelSettings) -> Candidate:
    """The paper's model. Its basis never grows."""
    threshold, shift, count = settings.threshold or THRESHOLD, settings.shift or "exact", settings.nstates
    zero, available = bands.run.bands.reference, bands.energies.shape[-1]
    if count is not None and count > available:
        cure = f"Lower it, or run pw.x with nbnd={count + len(bands.window.skipped)}"
        raise InputError("nstates", f"{count} is more than the run's {available} bands", cure)
    kept = kept_states(bands.energies, bands.projectability, threshold, settings.filter_by == "states", count)
    kept &= bands.b.any(axis=2)
    if not kept.any():
        cause = f"even the lowest band has a projectability below {threshold}"
        best = np.floor(1e3 * bands.projectability[..., 0].min()) / 1e3
        raise InputError("threshold", cause, f"Lower it to {best}, or use filter_by='states' or scheme='auto'")
    energies = bands.energies - zero
    first_dropped = float(np.min(energies[~kept], initial=bands.window.known - zero))
    # By default the null space lies above all that is kept, and leaves a gap empty.
    kappa = float(ceil(max(energies[kept].max() + 1, first_dropped, 1))) if settings.kappa is None else settings.kappa
    rotation = Rotation(filter_rotation(bands.b, kept, count is not None), bands.energies, zero + kappa)
    matrices = filtered_hamiltonian(rotation.columns, energies, kappa, shift)
    matrices = bands.representation.symmetrised(matrices) + zero * np.eye(bands.basis.size)

    trusted = zero + first_dropped - DEGENERATE / 2
    if kept.sum(axis=2).min() < bands.basis.size:  # the null space
        trusted = min(trusted, zero + (DEGENERATE / 2 if shift == "none" else kappa - DEGENERATE))
    chosen = replace(settings, scheme="filter", kappa=kappa, threshold=None if count else threshold)
    return measured_candidate(bands, rotation, Identity(), matrices, chosen, trusted)
