"""Bands along a path, as pictures and exports take them. Energies are in eV on pw.x's scale."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf

from qe_paoflow.crystal.path import BandPath
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.support.arrays import Boolean, Integer, Real


@dataclass(frozen=True)
class Validity:
    """The Fermi level and the gap of some bands, the range in which they are valid, and what a reader must know."""

    fermi_levels: tuple[float, ...]  # [spin]
    top: float  # where a picture ends by default
    highest: float  # the bands are valid up to here
    reason: str  # why they are not valid higher up
    lowest: float = -inf  # and from here
    warnings: tuple[str, ...] = ()  # for the picture itself, which is seen without the command's output
    notes: tuple[str, ...] = ()  # likewise, of what the user asked for
    valence_top: float | None = None  # None for a metal
    conduction_bottom: float | None = None  # None also if the bands do not reach it
    has_fermi_level: bool = True  # False for another program's model that does not say how far it is filled

    @property
    def zero(self) -> float:
        """Return the usual zero of a picture: the Fermi level, or the higher of the two."""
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
        The weight of each selection or group of orbitals, by its label. Degenerate states have their mean.
    spectral_weights : array [spin, k, band] or None
        The share of each state of a supercell that belongs to this k-point of the primitive cell.
    polarisation : array [1, k, band] or None
        ⟨σ⟩ along the chosen axis, within the selection if there is one.
    fermi_energy : float
        The usual zero of a picture.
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
    separate: bool = False  # whether these are levels at k-points that form no path
    doubtful: Boolean | None = None  # [k], where the model knows too little
    anchors: "BandStructure | None" = None  # if some points are doubtful: the levels where the path meets pw.x's grid
    reference: "BandStructure | None" = None  # a band run of pw.x to compare with
    colour_ranks: Mapping[str, int] = field(default_factory=dict)  # the place in the palette of each of `weights`

    @property
    def fermi_energy(self) -> float:
        """Return the Fermi level, or with fixed occupations the valence top."""
        return self.validity.zero

    def __repr__(self) -> str:
        """Return a summary of one line."""
        spins, count, bands = self.energies.shape
        kind = "bands" if self.spectral_weights is None else "unfolded bands"
        parts = [f"{bands} {kind} at {count} k-points"]
        if spins == 2:
            parts.append("two spins")
        if self.weights:
            parts.append(f"weights of {', '.join(self.weights)}")
        return f"<BandStructure: {', '.join(parts)}>"
