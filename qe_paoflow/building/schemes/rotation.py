"""The rotation U(k) from pw.x's bands to a model's orbitals, and the Hamiltonian that it gives."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.model.transforms import Transform
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import adjoint


@dataclass(frozen=True, eq=False)
class Rotation:
    """U_mn = ⟨w_m|ψ_n⟩, the amplitude of pw.x's state n on the model's orbital m.

    pw.x computes only so many bands, so a part 1 - U U† of the orbitals may lie in none of them.
    That part is given one energy, the ceiling.
    """

    columns: Complex  # [..., k, orbital, band], U
    energies: Real  # [..., k, band], eV: E
    ceiling: float = 0.0  # eV: c. It has no effect if U U† = 1, as in a small model

    def matrix(self, transform: Transform) -> Complex:
        """Return g(H) as [..., k, orbital, orbital] in eV, for the function g that `transform` is."""
        # g(H) = U g(E) U† + g(c) (1 - U U†) = g(c) + U (g(E) - g(c)) U†
        at_ceiling = float(transform(np.array(self.ceiling)))
        weighted = self.columns * (transform(self.energies) - at_ceiling)[..., None, :]
        identity = np.eye(self.columns.shape[-2])
        return at_ceiling * identity + weighted @ adjoint(self.columns)
