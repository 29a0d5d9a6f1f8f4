"""The special points of a crystal's Brillouin zone, after Hinuma et al., Comput. Mater. Sci. 128, 140 (2017)."""

import warnings
from typing import Any

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR

SYMMETRY_TOLERANCE = 1e-3  # Å
GENERAL_POSITIONS = np.array([[0.1171, 0.2939, 0.4327], [0.3613, 0.0791, 0.2087], [0.2293, 0.4111, 0.0577]])

Crystal = tuple[Real, Real, Integer]  # as spglib takes it: the cell in Å, crystal positions, and a number for each atom
Points = dict[str, Real]  # by name
Segments = list[tuple[str, str]]  # the names of the two ends of each


def spglib_crystal(structure: Structure) -> Crystal:
    """Return a structure as spglib takes it. Atoms of one element are alike, whatever their species."""
    element_numbers = np.unique(structure.elements, return_inverse=True)[1] + 1
    return structure.cell * BOHR, structure.fractional, element_numbers[structure.kinds]


def symmetry_field(crystal: Any, name: str, tolerance: float = SYMMETRY_TOLERANCE) -> Any:
    """Return one item of spglib's data set on a crystal's symmetry, found to within `tolerance` in Å."""
    import spglib

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # spglib warns of its own old way of reporting errors
        dataset: Any = spglib.get_symmetry_dataset(crystal, symprec=tolerance)
    return dataset[name] if isinstance(dataset, dict) else getattr(dataset, name)  # older versions give a dictionary


def standard_points(structure: Structure, tolerance: float = SYMMETRY_TOLERANCE) -> tuple[Points, Segments]:
    """Return the special points of the cell's own zone in its crystal coordinates, and the standard path."""
    import seekpath

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # seekpath warns of borderline lattices, and of its own use of spglib
        try:
            crystal = _without_shorter_period(spglib_crystal(structure), tolerance)
            standard = seekpath.get_path(crystal, symprec=tolerance)
            # From the standard cell's axes to ours. seekpath 2.1 can do this, but AiiDA needs an older one.
            rotation = symmetry_field(crystal, "std_rotation_matrix", tolerance)
        except Exception as error:  # seekpath and spglib have no common error
            raise InputError("seekpath", f"it found no path ({error})", "Give a K_POINTS card with --path") from None
    reciprocal = np.array(standard["reciprocal_primitive_lattice"]) @ rotation
    to_crystal = np.rint(reciprocal @ crystal[0].T / (2 * np.pi))  # whole numbers, as both cells are primitive
    return {name: k @ to_crystal for name, k in standard["point_coords"].items()}, standard["path"]


def _without_shorter_period(crystal: Crystal, tolerance: float) -> Crystal:
    """Return a crystal with the same cell and rotations, which is no supercell of a smaller one.

    seekpath would give a perfect supercell the zone of its primitive cell. So its atoms are replaced by the images of
    a few general positions under its rotations.
    """
    rotations = symmetry_field(crystal, "rotations", tolerance)
    distinct = np.unique(rotations, axis=0)
    if len(distinct) == len(rotations):  # a supercell would list each rotation once for each primitive cell in it
        return crystal
    positions = (GENERAL_POSITIONS @ distinct.swapaxes(1, 2)).reshape(-1, 3) % 1
    numbers = np.tile(np.arange(1, len(GENERAL_POSITIONS) + 1), len(distinct))
    return crystal[0], positions, numbers
