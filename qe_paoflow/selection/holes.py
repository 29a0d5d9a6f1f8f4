"""Suggest sites between the atoms on which a small model may have orbitals."""

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.void_species import as_text
from qe_paoflow.orbitals.voids import drop_repeated_sites, empty_spheres, measure_distances

MOST_HOLES = 6  # a longer list would not be read


def interstitial_example(structure: Structure) -> str:
    """Suggest sites between the atoms, as a value of `voids` such as "X: 0.25 0.25 0.25  0.75 0.75 0.75".

    A hole is the centre of an empty sphere that touches four atoms or more. The smallest holes (to within 0.02 bohr)
    are suggested, since the tetrahedral holes of a close-packed metal serve best. The text is empty if they are too
    many to list, or crowd each other.
    """
    centres, radii = empty_spheres(structure.fractional, structure.cell)
    holes = drop_repeated_sites(centres[radii < radii.min() + 0.02], structure.cell)
    apart = measure_distances(holes, holes, structure.cell) + np.diag(np.full(len(holes), np.inf))
    if len(holes) > MOST_HOLES or apart.min() < radii.min() / 2:
        return ""
    sites = sorted((holes.round(6) % 1).tolist())
    return f"X: {as_text(np.array(sites))}"
