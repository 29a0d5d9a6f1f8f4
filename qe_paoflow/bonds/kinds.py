"""Group the many bonds of a cell into the few kinds that differ, and split a kind into its parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from qe_paoflow.bonds.results import Bond, Bonding, Indicators
from qe_paoflow.support.arrays import Boolean, Real

MOST_KINDS = 20
# Bonds are alike if their lengths differ by less than the first number, in Å, and their ICOHP by less than the second,
# as a share. Where that leaves too many kinds, as in a disordered cell, the next pair of numbers is tried.
TOLERANCES = ((0.002, 0.01), (0.02, 0.1), (0.1, np.inf), (0.3, np.inf), (1.0, np.inf), (np.inf, np.inf))
WEAK_ICOHP = 0.2  # eV: a weaker ICOHP is compared as if it were this strong
SYMBOLS = {"sigma": "σ", "pi": "π", "delta": "δ", "phi": "φ", "mixed": "mixed"}


@dataclass(frozen=True, eq=False)
class Part:
    """A part of a kind of bond, such as its π part or that of one pair of shells. The numbers are for one bond."""

    label: str
    icohp: float  # eV
    icobi: float
    icoop: float
    cohp: Real  # [spin, energy]


@dataclass(frozen=True, eq=False)
class BondKind:
    """Bonds between the same species, of nearly equal length and ICOHP. Its numbers are means for one bond."""

    bonding: Bonding
    species: tuple[str, str]
    indices: list[int]  # of its bonds in `bonding.bonds`

    @property
    def bonds(self) -> list[Bond]:
        """Return the bonds of this kind."""
        return [self.bonding.bonds[index] for index in self.indices]

    @property
    def label(self) -> str:
        """Return the two species, such as "Ti-O"."""
        return "-".join(self.species)

    @property
    def count(self) -> float:
        """Return how many such bonds a cell has. T and -T from an atom to its own image are one bond."""
        return sum(0.5 if bond.first == bond.second else 1 for bond in self.bonds)

    @property
    def length(self) -> float:
        """Return the mean length in Å."""
        return float(np.mean([bond.length for bond in self.bonds]))

    @property
    def icohp(self) -> float:
        """Return the mean ICOHP in eV."""
        return float(np.mean([bond.icohp for bond in self.bonds]))

    def total(self) -> Part:
        """Return the ICOHP, ICOBI, ICOOP and COHP curve of the whole bond, averaged over the bonds of this kind."""
        return _average(self.label, [bond.total for bond in self.bonds])

    def split_by_symmetry(self) -> list[Part]:
        """Return the σ, π, δ, φ and mixed parts that the bond has, or nothing if they were not asked for."""
        splits = [bond.by_symmetry or {} for bond in self.bonds]
        return [_average(name, [split[name] for split in splits]) for name in splits[0]]

    def split_by_shells(self, most: int) -> list[Part]:
        """Return the parts of the `most` strongest pairs of shells, such as 3d-2p, and then one for all the rest.

        Return nothing if the bonds were not split into orbitals.
        """
        shells_by_atom: dict[int, list[str]] = {}
        for orbital in self.bonding.populations.orbitals:
            shells_by_atom.setdefault(orbital.atom, []).append(orbital.shell.lower())
        by_label: dict[str, list[Part]] = {}
        for bond in self.bonds:
            if bond.by_orbital is None:
                return []
            first_shells = np.array(shells_by_atom[bond.first])
            second_shells = np.array(shells_by_atom[bond.second])
            for a, b in product(dict.fromkeys(first_shells.tolist()), dict.fromkeys(second_shells.tolist())):
                label = self._name_shell_pair(bond, a, b)
                part = _sum_orbital_pairs(label, bond.by_orbital, np.outer(first_shells == a, second_shells == b))
                by_label.setdefault(label, []).append(part)
        parts = [_add(label, parts_of_pair, 1 / len(self.indices)) for label, parts_of_pair in by_label.items()]
        parts.sort(key=lambda part: -abs(part.icohp))
        if len(parts) <= most + 1:
            return parts
        return [*parts[:most], _add("rest", parts[most:])]

    def _name_shell_pair(self, bond: Bond, first: str, second: str) -> str:
        """Return the label of a pair of shells, in the order of the kind's species; within one species, by rising l."""
        names = [first, second]
        if self.species[0] == self.species[1]:
            names.sort(key=lambda name: ("spdfgh".index(name.lstrip("0123456789")[0]), name))
        elif self.bonding.structure.label(bond.first) != self.species[0]:
            names.reverse()
        return "-".join(names)


def antibonding_share(cohp: Real, energies: Real) -> float:
    """Return the share of the area under |COHP| below the Fermi level in which COHP [spin, energy] is positive.

    The spins are added first, and the area is by the trapezoid rule, as in LobsterPy.
    """
    occupied = cohp.sum(axis=0)[energies < 1e-9]
    weights = np.ones(len(occupied))
    weights[-1] = 0.5
    return float(weights @ occupied.clip(0) / max(weights @ np.abs(occupied), 1e-9))


def group_bonds(bonding: Bonding, most: int = MOST_KINDS) -> list[BondKind]:
    """Return the bonds grouped into kinds, of the same species and nearly equal length and ICOHP, short ones first.

    The tolerances are loosened until there are at most `most` kinds. Different pairs of species are never merged.
    """
    structure = bonding.structure
    by_species: dict[tuple[str, str], list[int]] = {}
    for index, bond in enumerate(bonding.bonds):
        a, b = sorted(structure.kinds[[bond.first, bond.second]])
        by_species.setdefault((structure.species[a], structure.species[b]), []).append(index)
    lengths = np.array([bond.length for bond in bonding.bonds])
    # A difference in arcsinh is a relative difference for a strong bond, and an absolute one for a weak bond.
    strengths = np.arcsinh(np.array([bond.icohp for bond in bonding.bonds]) / WEAK_ICOHP)

    for length_tolerance, strength_tolerance in TOLERANCES:
        kinds = [
            BondKind(bonding, species, alike)
            for species, indices in by_species.items()
            for equally_long in _split_by_value(indices, lengths, length_tolerance)
            for alike in _split_by_value(equally_long, strengths, strength_tolerance)
        ]
        if len(kinds) <= most:
            break
    return sorted(kinds, key=lambda kind: round(kind.length, 3))


def _split_by_value(indices: Sequence[int], values: Real, spread: float) -> list[list[int]]:
    """Return the indices in groups of rising `values`, each of which spans no more than `spread`."""
    groups: list[list[int]] = []
    for index in sorted(indices, key=values.__getitem__):
        if not groups or values[index] - values[groups[-1][0]] > spread:
            groups.append([])
        groups[-1].append(index)
    return groups


def _average(label: str, indicators: Sequence[Indicators]) -> Part:
    """Return the mean ICOHP, ICOBI, ICOOP and COHP curve of some bonds, under the name `label`.

    `indicators` has the COHP, COOP and COBI of each bond. The integrals are summed over spin, and the curve is not.
    """
    return Part(
        label,
        icohp=float(np.mean([bond.cohp.values.sum() for bond in indicators])),
        icobi=float(np.mean([bond.cobi.values.sum() for bond in indicators])),
        icoop=float(np.mean([bond.coop.values.sum() for bond in indicators])),
        cohp=np.mean([bond.cohp.curves for bond in indicators], axis=0),
    )


def _sum_orbital_pairs(label: str, by_orbital: Indicators, chosen: Boolean) -> Part:
    """Return what some pairs of orbitals, such as all 3d-2p pairs, contribute to one bond, under the name `label`.

    `by_orbital` has the bond's COHP, COOP and COBI for each orbital μ of its first atom and ν of its second: `values`
    [spin, μ, ν] are the integrals up to the Fermi level, and `curves` is [spin, μ, ν, energy]. `chosen` [μ, ν] is True
    for the pairs to add. The integrals are also summed over spin, while the COHP curve stays [spin, energy].
    """
    return Part(
        label,
        icohp=float(by_orbital.cohp.values[:, chosen].sum()),
        icobi=float(by_orbital.cobi.values[:, chosen].sum()),
        icoop=float(by_orbital.coop.values[:, chosen].sum()),
        cohp=by_orbital.cohp.curves[:, chosen].sum(axis=1),
    )


def _add(label: str, parts: Sequence[Part], factor: float = 1.0) -> Part:
    """Return the sum of parts of a bond (their ICOHP, ICOBI, ICOOP and COHP curves) times `factor`, named `label`."""
    return Part(
        label,
        icohp=factor * sum(part.icohp for part in parts),
        icobi=factor * sum(part.icobi for part in parts),
        icoop=factor * sum(part.icoop for part in parts),
        cohp=factor * np.sum([part.cohp for part in parts], axis=0),
    )
