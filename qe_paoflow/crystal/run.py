"""What a pw.x run found, without its wavefunctions."""

from dataclasses import dataclass, field
from enum import Enum
from math import prod

import numpy as np

from qe_paoflow.crystal.structure import Structure, Symmetry
from qe_paoflow.support.arrays import Boolean, Real


class SpinMode(Enum):
    """How a run treats spin."""

    UNPOLARISED = "unpolarised"
    COLLINEAR = "collinear"
    NONCOLLINEAR = "noncollinear"
    SPIN_ORBIT = "spin-orbit"

    @property
    def spinors(self) -> bool:
        """Whether each state has both spin components."""
        return self in (SpinMode.NONCOLLINEAR, SpinMode.SPIN_ORBIT)

    @property
    def components(self) -> int:
        """The spin components of one wavefunction: pw.x's npol."""
        return 2 if self.spinors else 1

    @property
    def channels(self) -> int:
        """The length of the spin axis of energies and projections."""
        return 2 if self is SpinMode.COLLINEAR else 1

    @property
    def degeneracy(self) -> int:
        """The electrons in one full state."""
        return 2 if self is SpinMode.UNPOLARISED else 1


@dataclass(frozen=True)
class Grid:
    """A uniform grid of k-points, k_i = (n_i + offset_i) / shape_i in crystal coordinates."""

    shape: tuple[int, ...]
    offset: tuple[float, ...] = (0.0, 0.0, 0.0)

    @property
    def size(self) -> int:
        """The number of points."""
        return prod(self.shape)

    @property
    def points(self) -> Real:
        """The points [point, 3], with n_3 as the fastest index."""
        return (np.indices(self.shape).reshape(3, -1).T + self.offset) / self.shape

    def __str__(self) -> str:
        return "x".join(map(str, self.shape)) + (" shifted" if any(self.offset) else "")


@dataclass(frozen=True)
class Smearing:
    """A smearing of the occupations, or of the states in a DOS."""

    ngauss: int  # 0 Gaussian, n > 0 Methfessel-Paxton of order n, -1 cold, -99 Fermi-Dirac
    width: float  # eV


@dataclass(frozen=True)
class Tetrahedra:
    """The tetrahedron method: linear, or optimised after Kawamura et al."""

    optimised: bool
    fixed_diagonal: bool = field(default=False, compare=False)  # pw.x cuts Blöchl's alike in every lattice


@dataclass(frozen=True, eq=False)
class Bands:
    """pw.x's k-points, and the energies and occupations of its states."""

    kpoints: Real  # [k, 3], crystal
    weights: Real  # [k], summing to the spin degeneracy
    energies: Real  # [spin, k, band], eV, in pw.x's order, which need not rise
    occupations: Real  # [spin, k, band], 1 for a full state
    electrons: float
    fermi_energy: float | None  # eV, for projwfc.x's files; None when pw.x gave two
    reference: float  # eV: the Fermi level, or with fixed occupations the highest occupied state
    grid: Grid | None  # of K_POINTS automatic
    integration: Smearing | Tetrahedra | None  # None for fixed occupations
    spin_levels: tuple[float, ...] | None = None  # eV, when a fixed moment gives each spin its own Fermi level

    @property
    def fermi_levels(self) -> Real:
        """The Fermi level of each spin channel, in eV. The two differ only in a run with a fixed moment."""
        return np.array(self.spin_levels or [self.reference] * len(self.energies))

    @property
    def count(self) -> int:
        """The number of bands: pw.x's nbnd."""
        return int(self.energies.shape[-1])

    @property
    def reach(self) -> float:
        """The bottom of the top band, in eV. Every state below it was computed."""
        return float(self.energies.max(axis=-1).min())

    @property
    def weighted(self) -> Boolean:
        """Whether each k-point has a weight. The path in the scf run of a hybrid functional has none."""
        return self.weights > 1e-3 * self.weights.max()  # symmetry makes weights differ 48-fold at most

    @property
    def charges(self) -> Real:
        """The electrons in each state, [spin, k, band]: its occupation times its k-point's weight."""
        return self.occupations * self.weights[:, None]


@dataclass(frozen=True, eq=False)
class Run:
    """What a pw.x run found: the crystal, its symmetry and its bands."""

    structure: Structure
    symmetry: Symmetry
    bands: Bands
    spin: SpinMode
    magnetic: bool  # spinors with a magnetisation, so that time reversal alone is no symmetry
    calculation: str  # pw.x's: scf, nscf, bands, ...
    hybrid: bool = False  # with exact exchange, so that pw.x cannot do nscf or bands

    @property
    def swaps_spins(self) -> bool:
        """Whether some operations exchange the two channels of a collinear run: pw.x's use_spinflip."""
        return self.spin is SpinMode.COLLINEAR and bool(self.symmetry.antiunitary.any())
