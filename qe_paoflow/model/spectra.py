"""Bands and densities of states as pictures take them. Energies are in eV on pw.x's scale."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf

from qe_paoflow.crystal.path import BandPath
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Boolean, Integer, Real

LEFT_OVER = "not atomic"  # the label of the weight that lies on none of pw.x's orbitals


@dataclass(frozen=True)
class Validity:
    """Where a result holds, and what its reader must be told."""

    fermi_levels: tuple[float, ...]  # [spin]
    top: float  # where a picture ends by default
    highest: float
    reason: str  # why it holds no further
    lowest: float = -inf
    warnings: tuple[str, ...] = ()

    @property
    def zero(self) -> float:
        return max(self.fermi_levels)


@dataclass(frozen=True, eq=False, repr=False)
class BandStructure:
    """Bands along a path. The spin axis has length 2 for collinear spin, and otherwise 1.

    Attributes
    ----------
    kpoints : array [k, 3]
        Crystal coordinates. Those of the primitive cell, if the bands are unfolded.
    distances : array [k]
        Along the path, in 1/bohr.
    energies : array [spin, k, band]
        In eV on pw.x's scale.
    weights : dict of arrays [spin, k, band]
        Of each selection or group of orbitals, by its label. Degenerate states have their mean.
    spectral_weights : array [spin, k, band] or None
        The share of each state of a supercell that belongs to this k-point of the primitive cell.
    polarisation : array [1, k, band] or None
        ⟨σ⟩ along the chosen axis, within the selection if there is one.
    fermi_energy : float
        The zero of a picture.
    path : BandPath
        With the labels of its corners.
    """

    structure: Structure  # the cell of `kpoints`
    path: BandPath
    kpoints: Real
    distances: Real
    energies: Real
    validity: Validity
    weights: Mapping[str, Real] = field(default_factory=dict)
    spectral_weights: Real | None = None
    polarisation: Real | None = None
    spin_axis: str = ""
    matrix: Integer | None = None  # [3, 3], M of the supercell that was unfolded
    separate: bool = False  # levels at k-points that form no path
    doubtful: Boolean | None = None  # [k], where the model knows too little
    anchors: "BandStructure | None" = None  # then: its levels where the path meets pw.x's grid
    reference: "BandStructure | None" = None  # a band run of pw.x

    @property
    def fermi_energy(self) -> float:
        return self.validity.zero

    def __repr__(self) -> str:
        spins, count, bands = self.energies.shape
        kind = "unfolded bands" if self.spectral_weights is not None else "bands"
        weights = f", weights of {', '.join(self.weights)}" if self.weights else ""
        return f"<BandStructure: {bands} {kind} at {count} k-points{', two spins' * (spins == 2)}{weights}>"


@dataclass(frozen=True, eq=False)
class Density:
    """In states per eV and cell. The side axis has length 2 for a magnet."""

    energies: Real  # [energy]
    total: Real  # [side, energy]
    curves: Mapping[str, Real]  # label -> [side, energy]
    validity: Validity
    sides: tuple[str, str] | None = None  # the names of the two
    layered: bool = False  # the curves are those of a slab's layers, from the bottom up


@dataclass(frozen=True, eq=False)
class Overview:
    """The panels of `qe-paoflow plot`. Each is None if it is not wanted."""

    validity: Validity
    energies: Real  # [spin, k, band], pw.x's
    bands: BandStructure | None
    density: Density | None
    projectability: Real | None  # [spin, k, band]
