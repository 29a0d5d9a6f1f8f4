"""The special points of a cell's own Brillouin zone, after Hinuma et al., Comput. Mater. Sci. 128, 140 (2017)."""

import warnings
from typing import Any

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR

SYMMETRY_TOLERANCE = 1e-3  # Å
GENERAL = np.array([[0.1171, 0.2939, 0.4327], [0.3613, 0.0791, 0.2087], [0.2293, 0.4111, 0.0577]])  # three positions
Crystal = tuple[Real, Real, Integer]  # as spglib takes it: the cell in Å, crystal positions, and a number for each atom


def spglib_crystal(structure: Structure) -> Crystal:
    """Atoms of one element are alike, whatever their labels."""
    numbers = np.unique(structure.elements, return_inverse=True)[1][structure.kinds] + 1
    return structure.cell * BOHR, structure.fractional, numbers


def symmetry_field(crystal: Any, name: str, tolerance: float = SYMMETRY_TOLERANCE) -> Any:
    """One item of spglib's data set, which is a dictionary in its older versions."""
    import spglib

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on its old way of reporting errors
        dataset: Any = spglib.get_symmetry_dataset(crystal, symprec=tolerance)
    return dataset[name] if isinstance(dataset, dict) else getattr(dataset, name)


def as_primitive(crystal: Crystal, tolerance: float) -> Crystal:
    """A supercell's atoms are replaced by some with its rotations and no shorter period. Else its zone would be
    taken for that of its primitive cell.
    """
    rotations = symmetry_field(crystal, "rotations", tolerance)
    distinct = np.unique(rotations, axis=0)
    if len(distinct) == len(rotations):
        return crystal
    orbits = (GENERAL @ distinct.swapaxes(1, 2)).reshape(-1, 3) % 1
    return crystal[0], orbits, np.tile(np.arange(1, len(GENERAL) + 1), len(distinct))


def standard_points(
    structure: Structure, tolerance: float = SYMMETRY_TOLERANCE
) -> tuple[dict[str, Real], list[tuple[str, str]]]:
    """The points in this cell's crystal coordinates, and the segments of the standard path."""
    import seekpath

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on edge cases, and its own use of spglib
        try:
            crystal = as_primitive(spglib_crystal(structure), tolerance)
            standard = seekpath.get_path(crystal, symprec=tolerance)
            # From the standard cell's axes to ours. seekpath 2.1 can do this, but AiiDA needs an older one.
            rotation = symmetry_field(crystal, "std_rotation_matrix", tolerance)
        except Exception as error:  # seekpath and spglib have no common error
            raise InputError("seekpath", f"it found no path ({error})", "Give a K_POINTS card with --path") from None
    cartesian = np.array(standard["reciprocal_primitive_lattice"]) @ rotation
    to_crystal = np.rint(cartesian @ crystal[0].T / (2 * np.pi))  # whole numbers, as both cells are primitive
    return {name: k @ to_crystal for name, k in standard["point_coords"].items()}, standard["path"]
