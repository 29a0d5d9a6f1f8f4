"""A response function, ready for a table or a picture."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from qe_paoflow.crystal.path import BandPath
from qe_paoflow.support.arrays import Real

CONVERGED = 0.05  # the largest change from the coarser grid that counts as converged
UNITS = {
    "Re epsilon": "",
    "Im epsilon": "",
    "Re sigma": "S/cm",
    "Im sigma": "S/cm",
    "AHC": "S/cm",
    "SHC": "(hbar/e) S/cm",
    "sigma": "S/cm",
    "Seebeck": "uV/K",
    "Omega": "A^2",
    "Omega up": "A^2",
    "Omega down": "A^2",
}


@dataclass(frozen=True, eq=False, repr=False)
class Response:
    """One quantity of `compute_response`.

    Attributes
    ----------
    quantity : str
    points : array [n]
        Photon energies in eV for "optics", the distance along the path in 1/Å for "curvature", and otherwise chemical
        potentials in eV from the model's Fermi level.
    tensors : dict of arrays [n, 3, ...]
        Cartesian components. "optics" has "Re epsilon", "Im epsilon", "Re sigma" and "Im sigma" (S/cm); "ahc" has "AHC"
        (S/cm); "shc" has "SHC" ((ħ/e) S/cm, as [n, current, field, spin]); "transport" has "sigma" (S/cm) and "Seebeck"
        (μV/K); "curvature" has "Omega" (Å²), or with collinear spin "Omega up" and "Omega down".
    grid, coarse_grid : tuple of 3 ints, or None
        Of k-points: the result's, and the one that it is checked against.
    coarse : dict of arrays, or None
        `tensors` on the coarse grid.
    remarks, warnings : tuple of str
        Its settings and main figures, and what makes it doubtful.
    """

    quantity: str
    points: Real
    tensors: Mapping[str, Real]
    remarks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    grid: tuple[int, ...] | None = None
    coarse_grid: tuple[int, ...] | None = None
    coarse: Mapping[str, Real] | None = None
    path: BandPath | None = None

    def __repr__(self) -> str:
        return f"<Response: {self.quantity}, {', '.join(self.tensors)} at {len(self.points)} points>"

    @property
    def change(self) -> float | None:
        """From the coarse grid to the fine one: Σ|difference| / Σ|value|, for the tensor that changes most."""
        if self.coarse is None:
            return None
        # Im ε of a metal diverges at ω = 0, where the Drude term would outweigh the whole spectrum.
        names = [name for name in self.tensors if not name.endswith("epsilon")]
        sums = [(np.abs(self.tensors[n] - self.coarse[n]).sum(), np.abs(self.tensors[n]).sum()) for n in names]
        return float(max(difference / max(size, 1e-6 * len(self.points)) for difference, size in sums))


def components(tensor: Real) -> dict[str, Real]:
    """From [n, 3, ...] to columns [n] named x, xy or xyz."""
    names = map("".join, product("xyz", repeat=tensor.ndim - 1))
    return dict(zip(names, tensor.reshape(len(tensor), -1).T, strict=True))


def distinct_components(tensor: Real) -> dict[str, Real]:
    """Without those that vanish, or that repeat an earlier one up to its sign. At least one stays."""
    columns, tiny = components(tensor), 1e-4 * np.abs(tensor).max() + 1e-9
    distinct: dict[str, Real] = {}
    for name, column in columns.items():
        known = [0, *distinct.values(), *(-other for other in distinct.values())]
        if all(np.abs(column - other).max() > tiny for other in known):
            distinct[name] = column
    return distinct or dict([next(iter(columns.items()))])
