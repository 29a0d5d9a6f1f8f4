"""What a scheme yields: the rotation U(k) from bands to orbitals."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.model.transforms import Transform
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import adjoint


@dataclass(frozen=True, eq=False)
class Rotation:
    """U_mn = ⟨w_m|ψ_n⟩. The part 1 - U U† of the orbitals, which no band supplies, sits at `ceiling`."""

    columns: Complex  # [spin, k, orbital, band]
    energies: Real  # [spin, k, band], eV
    ceiling: float

    def matrix(self, transform: Transform) -> Complex:
        """g(H) as [spin, k, orbital, orbital]."""
        rest = float(transform(np.array(self.ceiling)))
        # g(H) = U g(E) U† + g(c) (1 - U U†)
        weighted = self.columns * (transform(self.energies) - rest)[..., None, :]
        return rest * np.eye(self.columns.shape[-2]) + weighted @ adjoint(self.columns)
