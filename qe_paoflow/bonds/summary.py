"""The few distinct bonds among the many that are listed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from qe_paoflow.bonds.results import Bond, Bonding
from qe_paoflow.support.arrays import Real

# Bonds are alike if their lengths differ by less than the first, in Å, and their ICOHP by less than the second, as
# a share. Where that leaves too many kinds, as in a disordered cell, the next pair is tried.
TOLERANCES = ((0.002, 0.01), (0.02, 0.1), (0.1, np.inf), (0.3, np.inf), (1.0, np.inf), (np.inf, np.inf))
SMALL = 0.2  # eV: a weaker ICOHP is compared as if it were this strong


@dataclass(frozen=True, eq=False)
class BondKind:
    """Bonds that are alike. The numbers are means for one bond."""

    species: tuple[str, str]
    bonds: tuple[Bond, ...]

    @property
    def label(self) -> str:
        return "-".join(self.species)

    @property
    def count(self) -> float:
        """In one cell. T and -T of an atom with its own image are one bond."""
        return sum(0.5 if bond.first == bond.second else 1 for bond in self.bonds)

    @property
    def cohp(self) -> Real:
        """[spin, energy]"""
        return np.mean([bond.total.cohp.curves for bond in self.bonds], axis=0)

    def mean(self, name: str) -> float:
        """Of `length`, `icohp`, `icoop` or `icobi`."""
        return float(np.mean([getattr(bond, name) for bond in self.bonds]))

    def by_shells(self, bonding: Bonding) -> dict[str, tuple[float, float, Real]]:
        """ICOHP, ICOBI and COHP [spin, energy] for pairs of shells such as 3d-2p, strong ones first, if resolved."""
        names, sums = dict[int, list[str]](), dict[str, list[Real]]()
        for o in bonding.populations.orbitals:
            names.setdefault(o.atom, []).append(o.shell.lower())
        for bond in self.bonds:
            if (parts := bond.by_orbital) is None:
                continue
            first, second = np.array(names[bond.first]), np.array(names[bond.second])
            for a, b in product(dict.fromkeys(first), dict.fromkeys(second)):
                ends = [a, b] if bonding.structure.label(bond.first) == self.species[0] else [b, a]
                label = "-".join(sorted(ends, key=shell_order) if len(set(self.species)) == 1 else ends)
                arrays = parts.cohp.values, parts.cobi.values, parts.cohp.curves
                shell_sums = (x[:, np.outer(first == a, second == b)].sum(axis=1) / len(self.bonds) for x in arrays)
                sums[label] = [old + new for old, new in zip(sums.get(label, [0] * 3), shell_sums, strict=True)]
        rows = {label: (float(cohp.sum()), float(cobi.sum()), curve) for label, (cohp, cobi, curve) in sums.items()}
        return dict(sorted(rows.items(), key=lambda row: -abs(row[1][0])))

    def antibonding(self, energies: Real) -> float:
        """The share of the area under |COHP| below the Fermi level in which COHP, summed over spin, is positive."""
        cohp = self.cohp.sum(axis=0)[energies < 1e-9]
        weights = np.r_[np.ones(len(cohp) - 1), 0.5]
        return float(weights @ cohp.clip(0) / max(weights @ np.abs(cohp), 1e-9))


def shell_order(name: str) -> tuple[int, str]:
    return "spdf".index(name[-1]), name


def split(bonds: Sequence[Bond], value: Callable[[Bond], float], spread: float) -> list[list[Bond]]:
    """Runs of rising value, each narrower than `spread`."""
    runs: list[list[Bond]] = []
    for bond in sorted(bonds, key=value):
        if not runs or value(bond) - value(runs[-1][0]) > spread:
            runs.append([])
        runs[-1].append(bond)
    return runs


def bond_kinds(bonding: Bonding, most: int) -> list[BondKind]:
    """Short ones first. There are more than `most` only if there are more pairs of species."""
    structure, by_pair = bonding.structure, dict[tuple[str, str], list[Bond]]()
    for bond in bonding.bonds:
        a, b = sorted(structure.kinds[[bond.first, bond.second]])
        by_pair.setdefault((structure.species[a], structure.species[b]), []).append(bond)
    for length, strength in TOLERANCES:
        kinds = [
            BondKind(pair, tuple(alike))
            for pair, bonds in by_pair.items()
            for near in split(bonds, lambda bond: bond.length, length)
            for alike in split(near, lambda bond: float(np.arcsinh(bond.icohp / SMALL)), strength)
        ]
        if len(kinds) <= most:
            break
    return sorted(kinds, key=lambda kind: round(kind.mean("length"), 3))
