"""The filter-and-shift scheme of Agapito et al., Phys. Rev. B 93, 035104 (2016). Equation numbers are that paper's.

The states that project well are kept, and their normalised projections make the columns of A. The rest of the orbitals'
space, the null space, is shifted to an energy κ:

    H = A E A† + κ Q,    Q = 1 - A (A†A)⁻¹ A†.

The eigenvalues are those of E A†A, so they depend on the zero of energy. Here E and κ count from the Fermi level, or
from the highest occupied state.
"""

from dataclasses import replace
from math import ceil

import numpy as np

from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.recipe import Candidate
from qe_paoflow.building.schemes.rotation import Rotation
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.transforms import Identity
from qe_paoflow.model.window import DEGENERATE, with_partners
from qe_paoflow.support.arrays import Boolean, Complex, Real
from qe_paoflow.support.batches import adjoint, svd
from qe_paoflow.support.errors import InputError

THRESHOLD = 0.85  # the default of `threshold`: the least projectability of a good state
DEPENDENT = 1e-3  # singular values of A below this are noise


def filtered_candidate(
    bands: ProjectedBands, settings: ModelSettings
) -> tuple[Candidate[ProjectedBands], float, ModelSettings]:
    """Return the filter scheme's Hamiltonian, the energy in eV below which it is right, and settings that repeat it.

    The scheme keeps the states that project well. The rest of the orbitals' space, the null space, is shifted to the
    energy kappa.
    """
    zero = bands.run.bands.reference
    energies = bands.energies - zero
    shift = settings.shift or "exact"
    is_count_forced = settings.nstates is not None
    kept = _kept_states(bands, settings)
    first_dropped = float(np.min(energies[~kept], initial=bands.window.known - zero))

    kappa = settings.kappa
    if kappa is None:  # above all that is kept, and not within a gap
        kappa = float(ceil(max(energies[kept].max() + 1, first_dropped, 1)))

    a = normalised_columns(bands.b, kept, is_count_forced)
    matrices = bands.symmetrised(filtered_hamiltonian(a, energies, kappa, shift)) + zero * np.eye(bands.basis.size)
    candidate = Candidate(bands, Rotation(a, bands.energies, zero + kappa), Identity(), matrices)

    # The bands hold up to the first state that is dropped, or up to the levels of the null space.
    trusted = first_dropped - DEGENERATE / 2
    has_null_space = kept.sum(axis=2).min() < bands.basis.size
    if has_null_space:
        trusted = min(trusted, DEGENERATE / 2 if shift == "none" else kappa - DEGENERATE)
    threshold = None if is_count_forced else settings.threshold or THRESHOLD
    return candidate, zero + trusted, replace(settings, scheme="filter", kappa=kappa, threshold=threshold)


def _kept_states(bands: ProjectedBands, settings: ModelSettings) -> Boolean:
    """Return [spin, k, band]: whether the filter keeps a state. A degenerate set is kept whole."""
    projectability = bands.projectability
    threshold = settings.threshold or THRESHOLD
    available = projectability.shape[-1]
    if settings.nstates is not None:  # that many of the lowest states
        if settings.nstates > available:
            cure = f"Lower it, or run pw.x with nbnd={settings.nstates + len(bands.window.skipped)}"
            raise InputError("nstates", f"{settings.nstates} is more than the run's {available} bands", cure)
        chosen = np.arange(available) < settings.nstates
    elif settings.filter_by == "states":  # each state that passes
        chosen = projectability >= threshold
    else:  # the bands below the first that fails at some k-point
        band_passes = projectability.min(axis=1, keepdims=True) >= threshold
        chosen = np.logical_and.accumulate(band_passes, axis=2)

    kept = with_partners(np.broadcast_to(chosen, projectability.shape), bands.energies)
    kept &= bands.b.any(axis=2)  # not the states of a set that nbnd has cut
    if not kept.any():
        cause = f"even the lowest band has a projectability below {threshold}"
        passing_threshold = np.floor(1e3 * projectability[..., 0].min()) / 1e3
        raise InputError(
            "threshold", cause, f"Lower it to {passing_threshold}, or use filter_by='states' or scheme='auto'"
        )
    return kept


def normalised_columns(b: Complex, kept: Boolean, forced: bool) -> Complex:
    """Return A [..., orbital, band]: the projections B with each state's column normalised, or zero if not `kept`.

    `forced` says that the user fixed the number of states, so that some may project poorly. Those are not normalised,
    which would magnify their error.
    """
    # A_n = B_n / √p_n, but B_n itself for a forced state with a low projectability p_n (Eq. 6)
    projectability = np.sum(np.abs(b) ** 2, axis=-2)
    is_normalised = projectability > (THRESHOLD if forced else 0)
    scale = 1 / np.sqrt(np.where(is_normalised, projectability, 1))
    return b * np.where(kept, scale, 0)[..., None, :]


def null_projector(a: Complex) -> Complex:
    """Return Q = 1 - A (A†A)⁻¹ A† (Eq. 3), for A [..., orbital, band] whose columns may be linearly dependent."""
    # With A = X s Y†, Q = 1 - X X†, summed over the singular values that are not zero.
    left, singular_values, _ = svd(a)
    in_span = singular_values > DEPENDENT
    return np.eye(a.shape[-2]) - left * in_span[..., None, :] @ adjoint(left)


def filtered_hamiltonian(a: Complex, energies: Real, kappa: float, shift: str) -> Complex:
    """Return H = A E A† + κ Q as [..., orbital, orbital] in eV, for A [..., orbital, band] and E [..., band].

    Q projects on the part of the orbitals' space that the columns of A do not span. `shift` says how it is taken:
    "exact", "approximate" or "none".
    """
    # H = A E A† (Eq. 2)
    hamiltonian = a * energies[..., None, :] @ adjoint(a)
    if shift == "exact":
        # H + κ Q (Eq. 4)
        return hamiltonian + kappa * null_projector(a)
    if shift == "approximate":
        # Q ≈ 1 - A A†, which is exact if the columns of A are orthonormal
        return hamiltonian + kappa * (np.eye(a.shape[-2]) - a @ adjoint(a))
    return hamiltonian
