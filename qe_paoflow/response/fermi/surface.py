"""The bands that cross the Fermi level, on a grid through Γ, with a quantity to colour them by."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.run import Grid
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.response.fermi.colours import GRAZE, NO_SURFACE, BandStates, Painter
from qe_paoflow.response.zone.integrator import Progress
from qe_paoflow.response.zone.symmetry import Shape
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.batches import estimate_work, map_in_parallel
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR


@dataclass(frozen=True, eq=False)
class FermiSurface:
    """The bands of one spin channel that cross a level."""

    level: float  # eV on pw.x's scale
    reciprocal: Real  # [3, 3], 1/Å
    bands: Integer  # [band], their numbers in the model, from 0
    energies: Real  # [band, n1, n2, n3], eV on pw.x's scale
    colours: Real  # [component, band, n1, n2, n3]


def fermi_surfaces(
    bands: ModelBands, levels: Real, shape: Shape, paint: Painter, progress: Progress
) -> list[FermiSurface]:
    """Return for each spin the bands that cross its Fermi level, on a grid of `shape` k-points.

    `levels` [spin] are those Fermi levels, in eV on pw.x's scale. `paint` computes the quantity that colours the
    surface, such as the speed. `progress` is told the share that is done.
    """
    plane_points = Grid((1, *shape[1:])).points

    def one_plane(number: int) -> tuple[Real, Real]:
        """Return the energies [spin, k, band] and the colours [component, spin, k, band] on a plane of the grid."""
        k1 = number / shape[0]
        k = plane_points + np.array([k1, 0, 0])
        states = BandStates.of(bands, k, lambda operator: operator.on_plane(k1, shape[1:]))
        return states.energies, paint(states).astype(np.float32)

    planes = map_in_parallel(
        one_plane, range(shape[0]), estimate_work(shape[0] * len(plane_points), len(bands.orbitals)), progress
    )
    surfaces = []
    for spin, level in enumerate(levels):
        energies = np.concatenate([plane_energies[spin] for plane_energies, _ in planes]).T  # [band, k]
        crossing = np.flatnonzero((energies.min(axis=1) < level - GRAZE) & (energies.max(axis=1) > level + GRAZE))
        colours = np.concatenate([painted[:, spin][..., crossing] for _, painted in planes], axis=1).swapaxes(1, 2)
        surface = FermiSurface(
            level,
            bands.structure.reciprocal / BOHR,
            crossing,
            energies[crossing].reshape(len(crossing), *shape),
            colours.reshape(len(colours), len(crossing), *shape),
        )
        surfaces.append(surface)
    if not any(len(surface.bands) for surface in surfaces):
        raise InputError("model", *NO_SURFACE)
    return surfaces
