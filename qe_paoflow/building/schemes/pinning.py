"""Pinning: moving the levels of H(k) onto pw.x's energies, while its eigenvectors stay as they are.

With the eigenvalues ε_j and eigenvectors v_j of g(H), and the energy E_j of the state of pw.x that level j stands for,

    g(H) → g(H) + Σ_j s_j (g(E_j) - ε_j) v_j v_j†.

The strength s_j is 1 for the levels that matter. It falls smoothly to 0 elsewhere, so that H(k) stays smooth.
"""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.building import tuning
from qe_paoflow.building.schemes.rotation import Rotation
from qe_paoflow.building.small.chosen_bands import from_gap
from qe_paoflow.integration.occupations import fermi_function
from qe_paoflow.model.transforms import Transform
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import adjoint, eigh

SAME_ENERGY = 0.01  # eV: states this close count as one when a level is matched to them


@dataclass(frozen=True)
class PinInOrder:
    """The pinning of a full model, whose level j stands for pw.x's band j."""

    top: float  # eV on pw.x's scale: the top of the window, with its margin

    def pin(self, matrices: Complex, energies: Real, rotation: Rotation, transform: Transform) -> Complex:
        """Return g(H) [..., orbital, orbital] with its low eigenvalues moved onto g(E), for E [..., band] in eV.

        g is `transform`, which flattens the high bands. Level j is moved onto pw.x's band j with a strength s, which is
        1 in the window and fades above it. `rotation` is not needed for this kind of pinning.
        """
        values, vectors = eigh(matrices)
        count = min(values.shape[-1], energies.shape[-1])
        energies = energies[..., :count]
        shifts = transform(energies) - values[..., :count]

        # s = min(1, f((E - E_s)/W) / f((top - E_s)/W)): 1 in the window, and fading around E_s above it.
        # f is the Fermi function.
        fade_centre = self.top + tuning.PIN_FADE_START
        fade = fermi_function((energies - fade_centre) / tuning.PIN_FADE_WIDTH)
        fade_at_top = fermi_function(np.array((self.top - fade_centre) / tuning.PIN_FADE_WIDTH))
        strength = np.minimum(fade / fade_at_top, 1)

        # A level that is far off is another state, and pinning must not hide that: s → s exp(-(shift/largest)⁶)
        relative_shifts = np.minimum(np.abs(shifts) / tuning.LARGEST_PIN, 5)  # at 5, s is already 0
        strength *= np.exp(-(relative_shifts**6))
        return _with_shifted_levels(matrices, vectors[..., :count], strength * shifts)


@dataclass(frozen=True)
class PinByLikeness:
    """The pinning of a small model. It lacks some bands, so each level is matched to the state that it is most like."""

    gap: float  # eV from the Fermi level up to the first empty state

    def pin(self, matrices: Complex, energies: Real, rotation: Rotation, transform: Transform) -> Complex:
        """Return H [k, orbital, orbital] with its levels near the Fermi level moved onto the energies [k, band].

        Level j is moved towards the state n of pw.x that it is most like, by the likeness L_jn = |⟨v_j|ψ_n⟩|² of its
        eigenvector v_j. The strength s of the move is between 0 and 1.
        """
        levels, vectors = np.linalg.eigh(matrices)
        likeness = level_likeness(vectors, rotation)

        # E_j = Σ_n L_jn⁶ E_n / Σ_n L_jn⁶. The power picks one state, yet passes smoothly to the next where two repel.
        sharpened = likeness**6
        targets = np.sum(sharpened * energies[:, None], axis=2) / sharpened.sum(axis=2)

        # A level that is like no one state, nor like a set of degenerate ones, stays where it is.
        same_energy = np.exp(-(((energies[:, :, None] - energies[:, None]) / SAME_ENERGY) ** 2))
        best_likeness = np.max(likeness @ same_energy, axis=2)
        strength = fermi_function((tuning.PIN_LIKENESS - best_likeness) / tuning.PIN_LIKENESS_WIDTH)

        # s → s exp(-(d/reach)⁴), at the distance d from the Fermi level or the gap
        strength *= np.exp(-((from_gap(levels, self.gap) / tuning.PIN_REACH) ** 4))
        return _with_shifted_levels(matrices, vectors, strength * (transform(targets) - levels))


def level_likeness(vectors: Complex, rotation: Rotation) -> Real:
    """Return L_jn = |⟨v_j|ψ_n⟩|² as [k, level, band]: the share of pw.x's state n in the model's eigenvector j."""
    return np.abs(adjoint(vectors) @ rotation.columns) ** 2


def _with_shifted_levels(matrices: Complex, vectors: Complex, shifts: Real) -> Complex:
    """Return H + Σ_j shift_j v_j v_j†, for the eigenvectors v [..., orbital, j] of H and shifts [..., j]."""
    return matrices + vectors * shifts[..., None, :] @ adjoint(vectors)
