"""Weights inside the PAW spheres: projwfc.x's pawproj."""

from collections.abc import Sequence

import numpy as np

from qe_paoflow.orbitals.pseudo import Radial
from qe_paoflow.projection.overlap import OverlapOperator
from qe_paoflow.support.arrays import Complex, Real


def sphere_overlaps(partial_waves: Sequence[Radial]) -> Real:
    """Return ∫ φ_i φ_j r² dr over the PAW sphere as [projector, projector], for the all-electron partial waves φ."""
    return np.array([[a.values * b.values @ a.dr for b in partial_waves] for a in partial_waves])


def sphere_weights(beta_psi: Complex, spheres: OverlapOperator) -> Real:
    """Return Re Σ_j ⟨ψ|β_i⟩ ⟨φ_i|φ_j⟩ ⟨β_j|ψ⟩ as [projector state i, band]. `spheres` holds ⟨φ_i|φ_j⟩ in place of Q."""
    return (beta_psi.conj() * spheres.apply(beta_psi)).real
