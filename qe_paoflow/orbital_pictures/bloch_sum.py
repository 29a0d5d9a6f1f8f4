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
        """Return the first grid point [orbital, 3] of the box that is centred on each crystal site [orbital, 3]."""
        return np.rint(sites * self.divisions).astype(int) - self.shape // 2


def box_around(save: SaveFolder, grid: Grid, radius: float) -> Box:
    """Return the box of points that contains a sphere of `radius` bohr, but is no larger than the k-grid's supercell.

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
    """Return orbitals w_m(r) = (1/N) Σ_k Σ_n U*_mn(k) ψ_nk(r) on a box of points, and each one's ∫|w|² over all space.

    The values are [orbital, spin component, n1, n2, n3], in bohr^-3/2. "All space" is the supercell of the k-grid.
    `rotation` [grid point, orbital, band] is U in the channel `spin`, and `corners` [orbital, 3] is the first point of
    each orbital's box. `mapping` tells which stored k-point, under which operation of `symmetry`, gives each grid
    point.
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

    used_bands = np.flatnonzero(np.abs(rotation).max(axis=(0, 1)) > 1e-10)
    reader = WaveReader(save, range(int(used_bands[0]), int(used_bands[-1]) + 1))
    rotation = rotation[..., reader.bands]
    points = grid.points
    origins = corners / box.divisions
    field_count = rotation.shape[1] * save.run.spin.components
    miller_counts = 2 * reach + 1
    norms = np.zeros(rotation.shape[1])
    total = np.zeros((field_count, box.shape[0], box.shape[1] * box.shape[2]), complex)
    # The plane wave is a product of one factor for each axis, so k and G are summed along axis 3, then 2, then 1.
    for i in range(grid.shape[0]):
        plane = np.zeros((field_count * miller_counts[0], box.shape[1], box.shape[2]), complex)
        for j in range(grid.shape[1]):
            line = np.zeros((field_count * miller_counts[0] * miller_counts[1], box.shape[2]), complex)
            for l in range(grid.shape[2]):
                point = int(np.ravel_multi_index((i, j, l), grid.shape))
                op = int(mapping.operation[point])
                # The stored spin and k-point. An operation that swaps the spins takes them from the other channel.
                source = (spin ^ int(symmetry.swaps_spins[op]), int(mapping.source[point]))
                waves = _plane_waves(reader, source, symmetry, op, points[point], rotation[point], origins, reach)
                norms += np.sum(waves.view(float).reshape(len(norms), -1) ** 2, axis=1)
                line += waves.reshape(-1, miller_counts[2]) @ factors[2][l]
            plane += factors[1][j].T @ line.reshape(-1, miller_counts[1], box.shape[2])
        total += factors[0][i].T @ plane.reshape(field_count, miller_counts[0], -1)
    total /= grid.size * np.sqrt(save.run.structure.volume)
    return total.reshape(len(norms), -1, *box.shape), norms / grid.size


def working_bytes(save: SaveFolder, box: Box) -> int:
    """Return the bytes that `sum_orbitals` needs for each orbital: about three arrays of 16-byte complex numbers."""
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
    """Return the plane-wave coefficients of the orbitals' Bloch sums at one crystal point k [3] of the grid.

    They are Σ_n U*_mn c_n(G) exp(2πi (k + G)·origin_m), as [orbital, spin component, G1, G2, G3], with each Miller
    index from -reach to reach. `rotation` [orbital, band] is U, and `origins` [orbital, 3] are the corners of the
    orbitals' boxes, in crystal coordinates. The bands at k are the images, under the symmetry operation number `op`, of
    those that pw.x stored for `source`, which is (spin, index of the k-point).
    """
    spin_mode = reader.save.run.spin
    result = np.zeros((len(rotation), spin_mode.components, *(2 * reach + 1)), complex)
    for waves in reader.blocks(*source):
        # The operation takes the plane wave q to q', and c'(q') = exp(-2πi q'·t) u c(q), with its translation t and its
        # spin rotation u. Time reversal conjugates c first.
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
