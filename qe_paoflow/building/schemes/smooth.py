"""The smooth scheme of full models, after Ozaki's closest Wannier functions, Phys. Rev. B 110, 125115 (2024).

Each state gets a weight w(E) that falls smoothly with its energy. Low states outweigh high ones, so they come through
almost exactly. No state is cut off abruptly, so H(k) is smooth and H(R) has a short range.
"""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.building import tuning
from qe_paoflow.building.schemes.rotation import Rotation
from qe_paoflow.integration.occupations import fermi_function
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import svd


@dataclass(frozen=True)
class FallingWeight:
    """w(E) = 1 / (1 + exp((E - μ)/T)), where μ lies some multiples of T under the top of the window."""

    top: float  # eV on pw.x's scale: the top of the window, with its margin
    softness: float  # eV: T

    def weight(self, energies: Real) -> Real:
        """Return w(E) for energies in eV."""
        centre = self.top - tuning.FLAT_BELOW * self.softness
        return fermi_function((energies - centre) / self.softness)

    def ceiling(self, energies: Real) -> float:
        """Return the energy c in eV that is given to all that the bands [..., band] miss of the orbitals.

        It is the bottom of pw.x's last band, but neither so low that it would compete with the states of the window,
        nor so high that its weight would drown in rounding errors.
        """
        lowest = self.top + tuning.LEAST_HEADROOM * self.softness
        highest = self.top + tuning.MOST_HEADROOM * self.softness
        return float(np.clip(energies[..., -1].min(), lowest, highest))

    def rotation(self, b: Complex, energies: Real) -> Rotation:
        """Return U for the projections B [..., orbital, band] of states with the energies [..., band].

        The part 1 - B B† of the orbitals that the bands miss counts as further states at the ceiling c, with the
        weight w_c = w(c). States above c are moved down to it. Then

            U = S^(-1/2) B w,    S = B w² B† + w_c² (1 - B B†) = B d² B† + w_c²,    d² = w² - w_c².
        """
        ceiling = self.ceiling(energies)
        energies = np.minimum(energies, ceiling)
        w = self.weight(energies)
        w_c = self.weight(np.array(ceiling))
        d = np.sqrt(np.maximum(w**2 - w_c**2, 0))

        # S is too ill-conditioned to form. With B d = X s Y†:  S^(-1/2) B d = X s (s² + w_c²)^(-1/2) Y†
        left, singular_values, right = svd(b * d[..., None, :])
        scaled = singular_values / np.hypot(singular_values, w_c)
        columns = left * scaled[..., None, :] @ right

        # U = S^(-1/2) B d (w/d). A state at the ceiling has d = 0, and is counted with what the bands miss.
        w_over_d = np.divide(w, d, out=np.zeros_like(d), where=d > 1e-4 * w)
        return Rotation(columns * w_over_d[..., None, :], energies, ceiling)
