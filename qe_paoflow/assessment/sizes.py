"""How many bands and k-points a pw.x run needs, estimated before that run is made."""

from itertools import product
from math import pi, prod

import numpy as np

from qe_paoflow.crystal.geometry import cell_heights, find_plane_gaps, find_vacuum_axes
from qe_paoflow.crystal.kgrid import is_symmetric
from qe_paoflow.crystal.run import Grid, SpinMode
from qe_paoflow.crystal.structure import Structure, Symmetry
from qe_paoflow.model.run_facts import RunFacts
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.units import BOHR, RYDBERG

# The count of bands. These were fitted to half of the materials in tools/materials.py.
KINETIC_ENERGY = 10.0  # eV, of a state at the band edge, inside matter
VACUUM_LEVEL = 1.0  # eV above the band edge. It is low on purpose: in an insulating layer the two nearly meet
SURFACE_SKIN = 3.0 / BOHR  # of an empty slice of the cell, this much still belongs to the atoms on its two sides
SPARE_BANDS = 3  # the number of states below an energy varies with k, by about this much above its mean

FINE_SPACING = 0.205  # 1/Å between k-points, which gives a model within 3 meV
THICK = 20.0 / BOHR  # across a cell this thick, a single k-point is left as it is


def bands_to_reach(facts: RunFacts, structure: Structure, spin: SpinMode, level: float) -> float:
    """Return an estimate of the nbnd whose highest band lies wholly above `level`, in eV on pw.x's scale.

    The states that the run lacks are counted as free electrons. The count is made twice, from the run's highest band
    and from its filled bands, and the larger is taken: on a coarse grid the highest band looks higher than it is.
    """
    if facts.reach >= level:  # `reach` is the bottom of the run's highest band
        return facts.nbnd
    # Without empty bands the conduction minimum is unknown. It may lie at the vacuum level itself, as in methane.
    vacuum_level = VACUUM_LEVEL if facts.reach > facts.fermi_level else 0.0

    def free_states(energy: float) -> float:
        """Return the number of free-electron bands below an energy."""
        return spin.components * _free_electron_bands(structure, energy - facts.edge, vacuum_level)

    filled_bands = spin.components * facts.electrons / 2
    from_highest = facts.nbnd + free_states(level) - free_states(facts.reach)
    from_filled = filled_bands + free_states(level) - free_states(facts.edge)
    return max(from_highest, from_filled) + spin.components * SPARE_BANDS


def _free_electron_bands(structure: Structure, height: float, vacuum_level: float) -> float:
    """Return the number of free-electron bands, of one spin, that lie below the energy `height`.

    `height` and `vacuum_level` are in eV above the band edge, which is the conduction minimum or a metal's Fermi level.
    The part of the cell that has atoms and the vacuum are counted as two electron gases.
    """
    matter_volume = structure.volume * _matter_share(structure)
    vacuum_volume = structure.volume - matter_volume
    kinetic_in_matter = max(height + KINETIC_ENERGY, 0) / RYDBERG
    kinetic_in_vacuum = max(height - vacuum_level, 0) / RYDBERG
    # N = V k³ / 6π², where k² is the kinetic energy in Ry and V is in bohr³
    return float(matter_volume * kinetic_in_matter**1.5 + vacuum_volume * kinetic_in_vacuum**1.5) / (6 * pi**2)


def _matter_share(structure: Structure) -> float:
    """Return the share of the cell that is not vacuum: 1 for a crystal, less for a slab, a wire or a molecule."""
    heights = cell_heights(structure)
    share = 1.0
    for axis in np.flatnonzero(find_vacuum_axes(structure)):
        _, gaps_between_planes = find_plane_gaps(structure, int(axis))  # bohr, between successive planes of atoms
        empty_slice = gaps_between_planes.max()
        share *= 1 - (empty_slice - SURFACE_SKIN) / heights[axis]
    return share


def point_spacings(structure: Structure, shape: tuple[int, ...]) -> Real:
    """Return the distance between a grid's k-points along each axis [3], in 1/Å."""
    return np.linalg.norm(structure.reciprocal, axis=1) / BOHR / shape


def fine_grid(structure: Structure, symmetry: Symmetry, least: tuple[int, ...]) -> tuple[int, int, int]:
    """Return the smallest unshifted grid that is fine enough for a model, and has the crystal's symmetry.

    `least` is the smallest number of k-points allowed along each axis. Across a vacuum, or across a very thick cell, no
    points are added for fineness, so a single one stays single.
    """
    lengths = point_spacings(structure, (1, 1, 1))  # |b1|, |b2| and |b3|, in 1/Å
    counts = np.maximum(np.ceil(lengths / FINE_SPACING).astype(int), least)
    needs_no_more = find_vacuum_axes(structure) | (cell_heights(structure) > THICK)
    counts[needs_no_more] = np.array(least)[needs_no_more]

    # A run without symmetry does not tell which axes are alike, so those of equal length are taken to be.
    sampled = counts > 1
    alike = np.isclose(lengths[:, None], lengths, rtol=1e-4) & (sampled[:, None] == sampled)
    counts = np.max(alike * counts, axis=1)  # each axis gets the largest count among those like it

    # In a centred lattice, symmetry also mixes axes of different lengths. So try the larger grids, from the smallest
    # up, until one is symmetric. Equal counts along all axes always are.
    largest_count = int(counts.max())
    choices = [range(count, 2 * largest_count + 1) if count > 1 else (1,) for count in counts.tolist()]
    for n1, n2, n3 in sorted(product(*choices), key=prod):
        if is_symmetric(Grid((n1, n2, n3)), symmetry):
            return n1, n2, n3
    return largest_count, largest_count, largest_count
