"""COHP, COOP and COBI. Each weighs the density matrix of a bond with another block X, as Σ_μν Re X*_μν P_μν.

COHP: X = H.
COOP: X = O, and P is that of the overlapping orbitals.
COBI: X = P, times 2 if P is that of one spin or of spinors, so that a single bond has 1.
"""

from collections.abc import Sequence

import numpy as np

from qe_paoflow.bonds.broadening import Broadening
from qe_paoflow.bonds.columns import Columns
from qe_paoflow.bonds.orbits import Orbit, between, bond_rows, orbits
from qe_paoflow.bonds.results import Bond, Indicators, Resolved
from qe_paoflow.crystal.geometry import Neighbours
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.units import BOHR

Term = tuple[Complex, Complex, Complex]  # X and P [spin, μ, ν], and the columns that P is made of


def terms(columns: Columns, orbit: Orbit, share: float) -> list[Term]:
    """Those of COHP, COOP and COBI. `share` is the bond's part of what the k-grid gives for it."""
    density = columns.density(orbit)
    atomic = columns.block(orbit, columns.atomic, columns.atomic, columns.run.bands.charges)
    return [
        (share * columns.hamiltonian(orbit), density, columns.lowdin),
        (share * columns.overlap(orbit), atomic, columns.atomic),
        (share * 2 / columns.run.spin.degeneracy * density, density, columns.lowdin),
    ]


def total(columns: Columns, broadening: Broadening, orbit: Orbit, term: Term) -> Resolved:
    """Summed over the orbitals, which makes it the same for every member."""
    weight, density, source = term
    bins = []
    for member, bond in enumerate(orbit.members):
        a, b = columns.ends(source, source, bond)
        states = np.sum(a.conj() * (orbit.block_of(member, weight)[:, None] @ b), axis=2).real
        bins.append(broadening.binned(states.reshape(len(states), -1)))
    values = np.sum(weight.conj() * density, axis=(1, 2)).real
    return Resolved(values, *broadening.curves(np.mean(bins, axis=0)))


def density_by_energy(columns: Columns, broadening: Broadening, orbit: Orbit, source: Complex) -> Complex:
    """[spin, bin, μ, ν], the part of P from each bin."""
    return orbit.mean_block(broadening.binned(columns.products(source, bond)) for bond in orbit.members)


def by_orbital(
    columns: Columns, broadening: Broadening, orbit: Orbit, member: int, blocks: list[Complex], turns: Sequence[Complex]
) -> Resolved:
    """For one member, in its atoms' axes. `blocks` are X, P, and P by energy."""
    a, b = orbit.members[member, :2]
    weight, density, binned = (between(turns[a], orbit.block_of(member, block), turns[b]) for block in blocks)
    values, bins = (
        between(columns.spin_sum(a), product.real, columns.spin_sum(b))
        for product in (weight.conj() * density, weight.conj()[:, None] * binned)
    )
    return Resolved(values, *broadening.curves(bins))


def measure_bonds(
    columns: Columns, broadening: Broadening, pairs: Neighbours, shares: Real, turns: Sequence[Complex] | None
) -> tuple[Bond, ...]:
    """`turns` [atom][state', state] lead to each atom's axes. With None, pairs of orbitals are not resolved."""
    rows, lengths, bonds = bond_rows(pairs), pairs.distances * BOHR, {}
    for orbit, listed in orbits(columns.representation, rows):
        three = terms(columns, orbit, shares[list(listed)].min())
        totals, blocks = Indicators(*(total(columns, broadening, orbit, term) for term in three)), []
        if turns is not None:
            lowdin, atomic = (density_by_energy(columns, broadening, orbit, source) for *_, source in three[:2])
            blocks = [[x, p, binned] for (x, p, _), binned in zip(three, (lowdin, atomic, lowdin), strict=True)]
        for index, member in listed.items():
            parts = None
            if turns is not None:
                parts = Indicators(*(by_orbital(columns, broadening, orbit, member, one, turns) for one in blocks))
            first, second, *cell = rows[index].tolist()
            bonds[index] = Bond(first, second, tuple(cell), float(lengths[index]), totals, parts)
    return tuple(bonds[index] for index in range(len(rows)))
