"""The results of a bonding analysis."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qe_paoflow.bonds.pdos import StateWeights
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arguments import require
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.units import BOHR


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
    """A bond from one atom in the home cell to another in any cell.

    Attributes
    ----------
    first, second : int
        The atoms, counted from 0.
    cell : tuple of 3 ints
        The cell of the second atom, in lattice vectors, for the atoms' positions as pw.x has them.
    length : float
        In Å. `length_angstrom` is the same, and `length_bohr` is in bohr.
    total : Indicators
        With values [spin].
    by_orbital : Indicators or None
        With values [spin, orbital of the first atom, orbital of the second], if `orbitals` was asked for.
    by_symmetry : dict of Indicators, or None
        With values [spin], if `sigma_pi` was asked for. The keys are "sigma", "pi", "delta" and "phi", as far as both
        atoms have such orbitals, and "mixed" for what joins orbitals of different symmetry. They add up to `total`.
    icohp, icoop, icobi : float
        The values of `total`, summed over spin. ICOHP is in eV, and ICOBI is the bond order.
    """

    first: int
    second: int
    cell: tuple[int, ...]
    length: float
    total: Indicators = field(repr=False)
    by_orbital: Indicators | None = field(repr=False)
    by_symmetry: Mapping[str, Indicators] | None = field(default=None, repr=False)
    # These are fields, and not properties, so that pandas.DataFrame(bonding.bonds) has them as columns.
    icohp: float = field(init=False)
    icoop: float = field(init=False)
    icobi: float = field(init=False)

    def __post_init__(self) -> None:
        """Set the three sums over spin."""
        object.__setattr__(self, "icohp", float(self.total.cohp.values.sum()))
        object.__setattr__(self, "icoop", float(self.total.coop.values.sum()))
        object.__setattr__(self, "icobi", float(self.total.cobi.values.sum()))

    @property
    def length_angstrom(self) -> float:
        """Return the length in Å."""
        return self.length

    @property
    def length_bohr(self) -> float:
        """Return the length in bohr."""
        return self.length / BOHR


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

    def electrons(self, populations: Real) -> Real:
        """Return the electrons on each atom [atom], from populations [spin, orbital]."""
        atoms = [orbital.atom for orbital in self.orbitals]
        return np.bincount(atoms, populations.sum(axis=0), len(self.valences))

    def charges(self, populations: Real) -> Real:
        """Return the net charge of each atom [atom] in units of e, from populations [spin, orbital]."""
        return self.valences - self.electrons(populations)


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
    advice : dict or None
        The `nbnd` and `grid` of a pw.x run that is enough, if this one has too few bands or k-points.
    """

    spilling: float
    ceiling: float
    reach: float
    warnings: tuple[str, ...]
    advice: Mapping[str, Any] | None = None


@dataclass(frozen=True, eq=False)
class EmptyShells:
    """The values in another basis, which differs from the chosen one by shells that the free atoms leave empty.

    Attributes
    ----------
    names : tuple of str
        Those shells, such as "Pt 6P".
    included : bool
        Whether the chosen basis has them. The values here are then those without them, and otherwise those with them.
    shells : str
        The value of `shells` that gives the other basis.
    icohp, icobi : array [bond]
        In the order of `Bonding.bonds`. ICOHP is in eV, and is NaN if the run has too few bands for the other basis.
    lowdin_net_charges, mulliken_net_charges : array [atom]
    spilling : float
    """

    names: tuple[str, ...]
    included: bool
    shells: str
    icohp: Real
    icobi: Real
    lowdin_net_charges: Real
    mulliken_net_charges: Real
    spilling: float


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
    empty_shells : EmptyShells or None
        How much the values depend on shells that the free atoms leave empty, if there are any.
    lowdin_net_charges, mulliken_net_charges : array [atom]
        In units of e, so that a cation is positive. `lowdin_charges` and `mulliken_charges` are the same.
    lowdin_electrons, mulliken_electrons : array [atom]
        The valence electrons on each atom, which is what projwfc.x calls its charge.
    """

    structure: Structure
    fermi_energy: float
    energies: Real
    bonds: tuple[Bond, ...]
    populations: Populations
    dos: Resolved
    centres: tuple[BandCentre, ...]
    quality: Quality
    empty_shells: EmptyShells | None = None
    state_weights: StateWeights = field(kw_only=True, repr=False)  # for the PDOS of `plot_cohp`; not public

    @property
    def lowdin_electrons(self) -> Real:
        """Return Löwdin's count of the valence electrons on each atom."""
        return self.populations.electrons(self.populations.lowdin.values)

    @property
    def mulliken_electrons(self) -> Real:
        """Return Mulliken's count of the valence electrons on each atom."""
        return self.populations.electrons(self.populations.mulliken)

    @property
    def lowdin_net_charges(self) -> Real:
        """Return each atom's valence less its Löwdin electrons. A cation is positive."""
        return self.populations.charges(self.populations.lowdin.values)

    @property
    def mulliken_net_charges(self) -> Real:
        """Return each atom's valence less its Mulliken electrons. A cation is positive."""
        return self.populations.charges(self.populations.mulliken)

    lowdin_charges = lowdin_net_charges
    mulliken_charges = mulliken_net_charges


def require_bonding(bonding: object) -> None:
    """Refuse an argument `bonding` that is not a result of `analyse_bonds`."""
    require(isinstance(bonding, Bonding), "bonding", type(bonding), "Give the result of qe_paoflow.analyse_bonds(run)")
