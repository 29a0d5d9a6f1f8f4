"""Which overlaps between neighbouring grid points are the same by symmetry.

pw.x stores the bands ψ and ψ' of a few k-points. Those at two points of the grid are their images S ψ and S' ψ'.
With T = S⁻¹ S' and b' = S⁻¹ b,

    ⟨S ψ| exp(-i b·r) |S' ψ'⟩ = phase ⟨ψ| exp(-i b'·r) |T ψ'⟩,

where the right side is conjugated if S reverses time. So only the stored k-points need sums over plane waves.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qe_paoflow.building.operators.wave_symmetry import WaveSymmetry
from qe_paoflow.crystal.kgrid import GridMap
from qe_paoflow.support.arrays import Complex, Integer


class Neighbour(NamedTuple):
    """The ket of an overlap ⟨ψ| exp(-i b'·r) |T ψ'⟩."""

    k: int  # the stored k-point of ψ'
    operation: int  # T
    b: tuple[float, ...]  # b', in crystal coordinates


@dataclass(frozen=True, eq=False)
class Link:
    """One overlap of a stored k-point, and the pairs of grid points that have it by symmetry."""

    neighbour: Neighbour
    steps: Integer  # [pair], which of the steps b leads from the bra to the ket
    starts: Integer  # [pair], the grid point of the bra
    ends: Integer  # [pair], that of the ket
    phases: Complex  # [pair]


def find_links(k: int, steps: Integer, mapping: GridMap, symmetry: WaveSymmetry) -> list[Link]:
    """Return the pairs of neighbouring grid points that start at an image of the stored k-point `k`, in groups.

    `steps` [b, 3] lead to the neighbours, in grid points. The bands at two grid points are images S ψ and S' ψ' of
    stored ones, and ⟨S ψ| exp(-i b·r) |S' ψ'⟩ = phase ⟨ψ| exp(-i b'·r) |T ψ'⟩, with T = S⁻¹ S' and b' = S⁻¹ b. Each
    Link has the pairs with the same ψ', T and b', which need only one sum over plane waves, and their phases.
    """
    grid = mapping.grid
    images = np.flatnonzero(mapping.source == k)

    # Each step from each image is one pair.
    step_numbers = np.repeat(np.arange(len(steps)), len(images))
    starts = np.tile(images, len(steps))
    end_indices = np.column_stack(np.unravel_index(starts, grid.shape)) + steps[step_numbers]
    ends = np.ravel_multi_index(tuple(end_indices.T), grid.shape, mode="wrap")
    b = steps[step_numbers] / grid.shape
    k_end = (end_indices + grid.offset) / grid.shape
    bra_operations = mapping.operation[starts]  # S
    ket_operations = mapping.operation[ends]  # S'

    # phase = exp(2πi ((k + b)·L - b·t_S)) / sign, with the lattice vector L and the sign by which S T differs from S'
    angles = np.sum(
        k_end * symmetry.quotient_cells[bra_operations, ket_operations] - b * symmetry.translations[bra_operations],
        axis=1,
    )
    phases = np.exp(2j * np.pi * angles) / symmetry.quotient_signs[bra_operations, ket_operations]

    # b' = S⁻¹ b. It is rounded, and -0 is made 0, so that equal steps compare equal.
    b_back = np.einsum("pi,pij->pj", b, np.linalg.inv(symmetry.q_rotations[bra_operations])).round(12) + 0.0
    kets = np.column_stack([mapping.source[ends], symmetry.quotients[bra_operations, ket_operations], b_back])
    distinct_kets, ket_numbers = np.unique(kets, axis=0, return_inverse=True)
    links = []
    for number, (ket_k, operation, *ket_b) in enumerate(distinct_kets.tolist()):
        pairs = np.flatnonzero(ket_numbers.ravel() == number)
        neighbour = Neighbour(int(ket_k), int(operation), tuple(ket_b))
        links.append(Link(neighbour, step_numbers[pairs], starts[pairs], ends[pairs], phases[pairs]))
    return links
