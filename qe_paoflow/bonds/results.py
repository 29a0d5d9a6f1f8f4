"""What a bonding analysis finds."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arrays import Real


@dataclass(frozen=True, eq=False)
class Resolved:
    """A sum over the occupied states, and how it builds up with energy. The spin channels add up to the whole.

    Attributes
    ----------
    values : array [spin, ...]
        The integral up to the Fermi level, such as ICOHP.
    curves : array [spin, ..., energy]
        Its density per eV, such as COHP, at `Bonding.energies`.
    integrals : array [spin, ..., energy]
        The integral of the curve, with all states below the first energy.
    """

    values: Real
    curves: Real
    integrals: Real


@dataclass(frozen=True, eq=False)
class Indicators:
    """The three measures of a bond, or of each pair of its orbitals.

    Attributes
    ----------
    cohp : Resolved
        The Hamilton population, in eV. Bonding is negative.
    coop, cobi : Resolved
        The overlap population and the bond index. Bonding is positive.
    """

    cohp: Resolved
    coop: Resolved
    cobi: Resolved


@dataclass(frozen=True, eq=False)
class Bond:
    """From one atom in the home cell to another in any cell.

    Attributes
    ----------
    first, second : int
        The atoms, counted from 0.
    cell : tuple of 3 ints
        That of the second atom, in lattice vectors.
    length : float
        In Å.
    total : Indicators
        With values [spin].
    by_orbital : Indicators or None
        With values [spin, orbital of the first atom, orbital of the second], if they were asked for.
    """

    first: int
    second: int
    cell: tuple[int, ...]
    length: float
    total: Indicators
    by_orbital: Indicators | None

    @property
    def icohp(self) -> float:
        """In eV, summed over spin."""
        return float(self.total.cohp.values.sum())

    @property
    def icoop(self) -> float:
        """Summed over spin."""
        return float(self.total.coop.values.sum())

    @property
    def icobi(self) -> float:
        """The bond order, summed over spin."""
        return float(self.total.cobi.values.sum())


@dataclass(frozen=True)
class BandCentre:
    """The moments of the PDOS of some orbitals.

    Attributes
    ----------
    label : str
        The selection.
    spin : str
        "up" or "down" for one channel of a collinear run, else "".
    centre, width : float
        The mean and the standard deviation within `energy_range`, in eV. The centre is from the Fermi level.
        Both are NaN if the orbitals have no states there.
    electrons, filling : float
        The Löwdin population of all these orbitals, and its share of what they can hold.
    covered : float
        The share of their states that lies within `energy_range`.
    energy_range : tuple of 2 floats
    """

    label: str
    spin: str
    centre: float
    width: float
    electrons: float
    filling: float
    covered: float
    energy_range: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Populations:
    """The electrons on each orbital and atom.

    Attributes
    ----------
    orbitals : tuple of Orbital
        Real harmonics in each atom's axes. With spinors each stands for both spins.
    lowdin : Resolved
        With values [spin, orbital]. Its curves are the PDOS.
    mulliken : array [spin, orbital]
    valences : array [atom]
        The electrons of each neutral atom, without those of filled shells that the basis leaves out.
    onsite_energies : array [spin, atom]
        In eV on pw.x's scale: the part of the band energy that is in no bond.
    axes : array [atom, 3, 3]
        Each atom's x, y and z as cartesian rows.
    """

    orbitals: tuple[Orbital, ...]
    lowdin: Resolved
    mulliken: Real
    valences: Real
    onsite_energies: Real
    axes: Real

    def charges(self, populations: Real) -> Real:
        """[atom], from populations [spin, orbital]."""
        atoms = [orbital.atom for orbital in self.orbitals]
        return self.valences - np.bincount(atoms, populations.sum(axis=0), len(self.valences))


@dataclass(frozen=True)
class Quality:
    """How far the numbers can be trusted.

    Attributes
    ----------
    spilling : float
        The share of the electrons that the orbitals miss.
    ceiling : float
        The highest level of the Hamiltonian, in eV from the Fermi level.
    reach : float
        The curves lack states above this energy, since pw.x did not compute them.
    warnings : tuple of str
        What makes the values unreliable, in a few words each. Empty if nothing does.
    """

    spilling: float
    ceiling: float
    reach: float
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Bonding:
    """The result of `analyse_bonds`.

    Attributes
    ----------
    structure : Structure
    fermi_energy : float
        In eV on pw.x's scale. With fixed occupations it is the highest occupied state.
    energies : array [energy]
        Of all curves, in eV from the Fermi level, which is one of them.
    bonds : tuple of Bond
        Short ones first. Each is listed once, but a bond of an atom to its own image is listed for T and for -T.
    populations : Populations
    dos : Resolved
        The total DOS, with values [spin].
    centres : tuple of BandCentre
    quality : Quality
    """

    structure: Structure
    fermi_energy: float
    energies: Real
    bonds: tuple[Bond, ...]
    populations: Populations
    dos: Resolved
    centres: tuple[BandCentre, ...]
    quality: Quality

    @property
    def lowdin_charges(self) -> Real:
        """[atom], in units of e. A cation is positive."""
        return self.populations.charges(self.populations.lowdin.values)

    @property
    def mulliken_charges(self) -> Real:
        """[atom], in units of e. A cation is positive."""
        return self.populations.charges(self.populations.mulliken)
