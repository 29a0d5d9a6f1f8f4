"""Which overlaps between neighbouring grid points are the same by symmetry.

The bands at two grid points are S ψ and S' ψ', for stored bands ψ and ψ'. With T = S⁻¹ S' and b' = S⁻¹ b,

    ⟨S ψ| exp(-i b·r) |S' ψ'⟩ = phase ⟨ψ| exp(-i b'·r) |T ψ'⟩,

conjugated if S reverses time. So only the stored k-points need their neighbours summed over plane waves.
"""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.kgrid import GridMap
from qe_paoflow.crystal.run import Run
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.orbitals.representation import Representation
from qe_paoflow.orbitals.rotations import cartesian_rotations, spin_rotations
from qe_paoflow.support.arrays import Boolean, Complex, Integer, Real
from qe_paoflow.support.errors import InputError


@dataclass(frozen=True, eq=False)
class WaveSymmetry:
    """The operations as they act on plane waves: c'(q') = exp(-2πi q'·t) u c(q), with c* under time reversal."""

    turns: Integer  # [op, 3, 3], with q' = q @ turn for rows of crystal coordinates
    translations: Real  # [op, 3], t
    spin: Complex  # [op, component, component], u
    antiunitary: Boolean  # [op]
    flips: Boolean  # [op], whether the spin channels of a collinear run change places
    quotients: Integer  # [op S, op S'], the operation T
    cells: Real  # [op S, op S', 3], the lattice vector by which S T differs from S'
    signs: Complex  # [op S, op S'], and the factor by which their u do


def wave_symmetry(run: Run, representation: Representation) -> WaveSymmetry:
    group, flips = representation.group, representation.flips
    w, t, reverses = group.rotations, group.translations, group.antiunitary
    inverses, u = np.linalg.inv(w).round().astype(int), np.ones((len(w), 1, 1), complex)
    if run.spin.spinors:
        u = spin_rotations(cartesian_rotations(w, run.structure.cell))
        u = np.where(reverses[:, None, None], u @ (1j * PAULI[1]), u)
    labels = np.column_stack([w.reshape(-1, 9), reverses, flips])
    wanted = np.dstack([(inverses[:, None] @ w).reshape(len(w), -1, 9), *(x[:, None] ^ x for x in (reverses, flips))])
    matches = (wanted[:, :, None] == labels).all(axis=3)
    if not matches.any(axis=2).all():
        raise InputError("operators", "the run's symmetry operations are no group", "Run pw.x with nosym=.true.")
    quotients = matches.argmax(axis=2)
    cells = np.rint(np.einsum("sij,spj->spi", w, t[quotients]) + t[:, None] - t)
    second = np.where(reverses[:, None, None, None], u[quotients].conj(), u[quotients])
    signs = np.sum((u[:, None] @ second) * u.conj(), axis=(2, 3)) / u.shape[1]
    return WaveSymmetry(
        inverses * np.where(reverses, -1, 1)[:, None, None], t, u, reverses, flips, quotients, cells, signs
    )


@dataclass(frozen=True, eq=False)
class Link:
    """One overlap ⟨ψ| exp(-i b'·r) |T ψ'⟩, and the pairs of grid points that it serves."""

    ket: int  # the k-point of ψ'
    operation: int  # T
    b: tuple[float, ...]  # b', crystal
    steps: Integer  # [pair], the number of the step
    points: Integer  # [pair], the grid point of the bra
    ends: Integer  # [pair], that of the ket
    phases: Complex  # [pair]

    @property
    def key(self) -> tuple[float, ...]:
        """Links of one k-point with the same key have the same overlap."""
        return self.ket, self.operation, *self.b


def links_of(k: int, steps: Integer, mapping: GridMap, symmetry: WaveSymmetry) -> list[Link]:
    """For the steps [b, 3] from every grid point that is an image of k-point k, ordered by the ket's k-point."""
    grid, images = mapping.grid, np.flatnonzero(mapping.source == k)
    step, points = np.repeat(np.arange(len(steps)), len(images)), np.tile(images, len(steps))
    cells = np.column_stack(np.unravel_index(points, grid.shape)) + steps[step]
    ends = np.ravel_multi_index(tuple(cells.T), grid.shape, mode="wrap")
    first, second, b = mapping.operation[points], mapping.operation[ends], steps[step] / grid.shape
    angles = np.sum((cells + grid.offset) / grid.shape * symmetry.cells[first, second], axis=1)
    angles -= np.sum(b * symmetry.translations[first], axis=1)
    phases = np.exp(2j * np.pi * angles) / symmetry.signs[first, second]
    turned = np.einsum("pi,pij->pj", b, np.linalg.inv(symmetry.turns[first])).round(12) + 0.0
    keys = np.column_stack([mapping.source[ends], symmetry.quotients[first, second], turned])
    distinct, kinds = np.unique(keys, axis=0, return_inverse=True)
    members = kinds.ravel() == np.arange(len(distinct))[:, None]
    return [
        Link(int(key[0]), int(key[1]), tuple(key[2:]), step[own], points[own], ends[own], phases[own])
        for key, own in zip(distinct.tolist(), members, strict=True)
    ]
