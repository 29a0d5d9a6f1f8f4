"""A response function, ready for a table or a picture."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from qe_paoflow.crystal.path import BandPath
from qe_paoflow.support.arrays import Real

NEGLIGIBLE = 1e-4  # of a tensor's largest component: smaller ones count as zero, and closer ones as equal
# The tensors that each quantity may have, with their units.
TENSORS = {
    "optics": {
        "Re epsilon": "",
        "Im epsilon": "",
        "Re sigma": "S/cm",
        "Im sigma": "S/cm",
        "refractive index": "",
        "extinction": "",
        "absorption": "1/cm",
        "reflectivity": "",
        "loss": "",
    },
    "ahc": {"AHC": "S/cm", "Nernst": "A/(m K)"},
    "shc": {"SHC": "(hbar/e) S/cm"},
    "ohc": {"OHC": "(hbar/e) S/cm"},
    "transport": {
        "sigma": "S/cm",
        "Seebeck": "uV/K",
        "kappa_e": "W/(m K)",
        "power factor": "mW/(m K^2)",
        "carrier density": "cm^-{dimensions}",
        "Hall coefficient": "cm^3/C",
        "zT": "",
    },
    "edelstein": {"spin Edelstein": "muB per cell per V/nm", "orbital Edelstein": "muB per cell per V/nm"},
    "curvature": {"Omega": "A^2", "Omega up": "A^2", "Omega down": "A^2"},
}
# The keys in `Response.figures` of the tensors whose values are printed.
KEYS = {
    "AHC": "AHC_S_per_cm",
    "Nernst": "Nernst_A_per_m_K",
    "SHC": "SHC_hbar_over_e_S_per_cm",
    "OHC": "OHC_hbar_over_e_S_per_cm",
    "sigma": "sigma_S_per_cm",
    "Seebeck": "Seebeck_uV_per_K",
    "kappa_e": "kappa_e_W_per_m_K",
    "power factor": "power_factor_mW_per_m_K2",
    "Hall coefficient": "Hall_coefficient_cm3_per_C",
    "spin Edelstein": "spin_Edelstein_muB_nm_per_V",
    "orbital Edelstein": "orbital_Edelstein_muB_nm_per_V",
}


@dataclass(frozen=True, eq=False, repr=False)
class Response:
    """One quantity of `compute_response`, as rows.

    With several temperatures or widths, the rows hold all the points of the first, then all of the second, and so on.

    Attributes
    ----------
    quantity : str
    points : array [n]
        Photon energies in eV for "optics", the distance along the path in 1/Å for "curvature", the dopings if any were
        given, and otherwise chemical potentials in eV from the model's Fermi level.
    tensors : dict of arrays [n, ...]
        Cartesian components, by name. The manual's page on responses lists the names, and `units` has their units.
    remarks, warnings : tuple of str
        Its settings and main figures, and what makes it doubtful.
    grid, coarse_grid : tuple of 3 ints, or None
        Of k-points: the finest that was summed, and the one that it is checked against.
    coarse : dict of arrays, or None
        `tensors` on the coarser grid.
    path : BandPath or None
        For "curvature".
    changes : dict of float, or None
        The relative change from `coarse` to `tensors`, for each tensor that must converge.
    temperatures, widths : array [n] or None
        Of each row, in K and eV. Only "optics" has widths.
    potentials : array [n] or None
        If the points are dopings: the chemical potential of each row, in eV from the model's Fermi level.
    dimensions : int
        3 for a crystal, 2 for a layer and 1 for a chain. Carrier densities are in cm⁻³, cm⁻² or cm⁻¹.
    figures : dict
        The numbers of the remarks, with units in the keys.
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
    changes: Mapping[str, float] | None = None
    temperatures: Real | None = None
    widths: Real | None = None
    potentials: Real | None = None
    dimensions: int = 3
    figures: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        """Return a line that names the tensors."""
        return f"<Response: {self.quantity}, {', '.join(self.tensors)} at {len(self.points)} points>"

    @property
    def change(self) -> float | None:
        """The largest of `changes`, or None if there was no second grid."""
        return max(self.changes.values()) if self.changes else None

    @property
    def units(self) -> dict[str, str]:
        """The unit of each tensor. It is empty for a pure number."""
        return {name: TENSORS[self.quantity][name].format(dimensions=self.dimensions) for name in self.tensors}


def split_components(tensor: Real) -> dict[str, Real]:
    """Return the columns [n] of a tensor [n, 3, ...], by names such as x, xy or xyz. A scalar's name is empty."""
    names = map("".join, product("xyz", repeat=tensor.ndim - 1))
    return dict(zip(names, tensor.reshape(len(tensor), -1).T, strict=True))


def distinct_components(tensor: Real) -> dict[str, str]:
    """Return the components of a tensor [row, 3, ...] that do not vanish, with those equal up to a sign as one.

    For a Hall conductivity along z, return {"xy": "xy = -yx"}.
    """
    columns = split_components(tensor)
    tiny = NEGLIGIBLE * np.abs(tensor).max()
    distinct: dict[str, str] = {}
    for name, column in columns.items():
        if np.abs(column).max() <= tiny:
            continue
        for first in distinct:
            if np.abs(column - columns[first]).max() <= tiny:
                distinct[first] += f" = {name}"
                break
            if np.abs(column + columns[first]).max() <= tiny:
                distinct[first] += f" = -{name}"
                break
        else:
            distinct[name] = name
    return distinct


def components_in_words(tensor: Real, row: int) -> str:
    """Return every component of one row that does not vanish, as in "xx = yy = 12.3, zz = 4.5"."""
    values = tensor[row : row + 1]
    columns = split_components(values)
    parts = [f"{names} = {columns[first][0]:.4g}" for first, names in distinct_components(values).items()]
    return ", ".join(parts) or "0"
