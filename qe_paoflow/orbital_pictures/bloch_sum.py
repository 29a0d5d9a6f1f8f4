"""Orbitals on a box of points, summed from pw.x's plane waves:

    w_m(r) = (1/N) Σ_k Σ_n U*_mn(k) ψ_nk(r),      ψ_nk(r) = Ω^-½ Σ_G c_nk(G) exp(i (k + G)·r).

The bands are summed first, in plane waves. The box lies along the lattice vectors, so exp(i (k + G)·r) is a product
of one factor for each axis, and the sums over k and G are taken one axis at a time. No array is ever as large as
the supercell of the k-grid.
"""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.building.operators.wave_sums import WaveReader
from qe_paoflow.building.operators.wave_symmetry import WaveSymmetry
from qe_paoflow.crystal.geometry import cell_heights
from qe_paoflow.crystal.kgrid import GridMap
from qe_paoflow.crystal.run import Grid
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.units import BOHR

SPACING = 0.25 / BOHR  # between the points, at most


@dataclass(frozen=True, eq=False)
class Box:
    """The points Σ_i (corner_i + j_i) a_i / divisions_i, for 0 ≤ j_i < shape_i. Each orbital has its own corner."""

    divisions: Integer  # [3], points in one cell
    shape: Integer  # [3]

    def corners(self, sites: Real) -> Integer:
        """Return the corners [orbital, 3] that put the sites [orbital, 3], in crystal coordinates, in the middle."""
        return np.rint(sites * self.divisions).astype(int) - self.shape // 2


def box_around(save: SaveFolder, grid: Grid, radius: float) -> Box:
    """Return the box that holds a sphere of `radius` bohr, or as much of it as the supercell of the k-grid does.

    Beyond that supercell an orbital repeats itself. The points are dense enough to integrate |w|² exactly.
    """
    structure = save.run.structure
    lengths = np.linalg.norm(structure.cell, axis=1)
    divisions = np.maximum(np.floor(2 * _longest_waves(save)) + 1, np.ceil(lengths / SPACING)).astype(int)
    half_widths = np.ceil(radius / cell_heights(structure) * divisions).astype(int)
    return Box(divisions, np.minimum(2 * half_widths + 1, divisions * grid.shape))


def sum_orbitals(
    save: SaveFolder, symmetry: WaveSymmetry, mapping: GridMap, spin: int, rotation: Complex, box: Box, corners: Integer
) -> tuple[Complex, Real]:
    """Return some orbitals as [orbital, component, n1, n2, n3] in bohr^-3/2, and their ∫|w|² over the supercell.

    `rotation` [grid point, orbital, band] is U for these orbitals in the channel `spin`.
    """
    grid = mapping.grid
    reach = np.ceil(_longest_waves(save)).astype(int) + 1  # of the Miller indices
    # exp(2πi (k + G) x) along each axis, as [k, G, point of the box], with x counted from the corner
    factors = []
    for axis in range(3):
        k = (np.arange(grid.shape[axis]) + grid.offset[axis]) / grid.shape[axis]
        miller = np.arange(-reach[axis], reach[axis] + 1)
        x = np.arange(box.shape[axis]) / box.divisions[axis]
        factors.append(np.exp(2j * np.pi * (k[:, None] + miller)[..., None] * x))

    used = np.flatnonzero(np.abs(rotation).max(axis=(0, 1)) > 1e-10)
    reader = WaveReader(save, range(int(used[0]), int(used[-1]) + 1))
    rotation = rotation[..., reader.bands]
    points = grid.points
    origins = corners / box.divisions
    count = rotation.shape[1] * save.run.spin.components
    widths = 2 * reach + 1
    norms = np.zeros(rotation.shape[1])
    total = np.zeros((count, box.shape[0], box.shape[1] * box.shape[2]), complex)
    for i in range(grid.shape[0]):
        plane = np.zeros((count * widths[0], box.shape[1], box.shape[2]), complex)
        for j in range(grid.shape[1]):
            line = np.zeros((count * widths[0] * widths[1], box.shape[2]), complex)
            for l in range(grid.shape[2]):
                point = int(np.ravel_multi_index((i, j, l), grid.shape))
                op = int(mapping.operation[point])
                source = (spin ^ int(symmetry.swaps_spins[op]), int(mapping.source[point]))
                waves = _plane_waves(reader, source, symmetry, op, points[point], rotation[point], origins, reach)
                norms += np.sum(waves.view(float).reshape(len(norms), -1) ** 2, axis=1)
                line += waves.reshape(-1, widths[2]) @ factors[2][l]
            plane += factors[1][j].T @ line.reshape(-1, widths[1], box.shape[2])
        total += factors[0][i].T @ plane.reshape(count, widths[0], -1)
    total /= grid.size * np.sqrt(save.run.structure.volume)
    return total.reshape(len(norms), -1, *box.shape), norms / grid.size


def working_bytes(save: SaveFolder, box: Box) -> int:
    """Return the memory that `sum_orbitals` takes for each orbital."""
    widest = np.maximum(box.shape, 2 * np.ceil(_longest_waves(save)) + 3)
    return int(3 * 16 * save.run.spin.components * np.prod(widest))


def _plane_waves(
    reader: WaveReader,
    source: tuple[int, int],
    symmetry: WaveSymmetry,
    op: int,
    k: Real,
    rotation: Complex,
    origins: Real,
    reach: Integer,
) -> Complex:
    """Return Σ_n U*_mn c_n(G) exp(2πi (k + G)·origin_m) as [orbital, component, G1, G2, G3], with |G_i| ≤ reach_i.

    The bands at k are the images, under the operation `op`, of those stored for `source`: a spin and a k-point.
    """
    spin_mode = reader.save.run.spin
    result = np.zeros((len(rotation), spin_mode.components, *(2 * reach + 1)), complex)
    for waves in reader.blocks(*source):
        # c'(q') = exp(-2πi q'·t) u c(q), as in WaveSymmetry
        values = waves.values.conj() if symmetry.antiunitary[op] else waves.values
        values = (values.reshape(-1, len(reader.bands)) @ rotation.conj().T).reshape(*values.shape[:2], -1)
        if spin_mode.spinors:
            values = symmetry.spin_rotations[op] @ values
        q = (waves.k + waves.miller) @ symmetry.q_rotations[op]
        values *= np.exp(2j * np.pi * q @ (origins - symmetry.translations[op]).T)[:, None]
        first, second, third = (np.rint(q - k).astype(int) + reach).T
        result[:, :, first, second, third] = values.T
    return result


def _longest_waves(save: SaveFolder) -> Real:
    """Return [3], the largest crystal coordinates that a plane wave k + G within the cutoff can have."""
    lengths = np.linalg.norm(save.run.structure.cell, axis=1)
    return np.sqrt(1.001 * save.plane_waves.wave_cutoff) * lengths / (2 * np.pi)
