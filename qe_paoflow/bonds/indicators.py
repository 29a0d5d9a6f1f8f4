"""Compute COHP, COOP and COBI. Each weighs a bond's block of the density matrix P with another block X:

    indicator = Σ_μν Re X*_μν P_μν,    with μ on one atom and ν on the other.

    COHP  X = H, in the Löwdin orbitals.
    COOP  X = O, the overlap of the atomic orbitals, and P is taken in those.
    COBI  X = P, times 2 if P is that of one spin or of spinors, so that a single bond has 1.

P is a sum over states. Keeping the states of each energy apart gives the indicator's curve.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qe_paoflow.bonds.broadening import Broadening
from qe_paoflow.bonds.matrices import Matrices
from qe_paoflow.bonds.orbits import Orbit, as_rows, find_orbits, sandwich
from qe_paoflow.bonds.results import Bond, Indicators, Resolved
from qe_paoflow.crystal.geometry import Neighbours
from qe_paoflow.selection.cages import make_frame
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.units import BOHR

SYMMETRIES = ("sigma", "pi", "delta", "phi")  # of orbitals with |m| = 0, 1, 2 and 3 about a bond's axis


@dataclass(frozen=True, eq=False)
class _Factors:
    """What one indicator of one bond is made of."""

    weight: Complex  # [spin, μ, ν], X
    density: Complex  # [spin, μ, ν], P
    coefficients: Complex  # [spin, k, orbital, band], from which P was summed


def measure_bonds(
    matrices: Matrices,
    broadening: Broadening,
    pairs: Neighbours,
    shares: Real,
    turns: Sequence[Real] | None = None,
    sigma_pi: bool = False,
) -> tuple[Bond, ...]:
    """Return the three indicators of each pair of atoms.

    `shares` [pair] is each one's part of what the k-grid gives for it, which is 1 on a grid that is fine enough.
    With `turns`, which take each atom's orbitals to its local axes, the bonds are split into pairs of orbitals.
    With `sigma_pi`, they are split by the symmetry about their own axes.
    """
    rows = as_rows(pairs)
    lengths = pairs.distances * BOHR
    bonds = {}
    for orbit, members in find_orbits(matrices.representation, rows):
        factors = _make_factors(matrices, orbit, shares[list(members)].min())
        # These two are the same for all the bonds of an orbit.
        total = _sum_indicators(matrices, broadening, orbit, factors)
        by_symmetry = _split_by_symmetry(matrices, broadening, orbit, factors) if sigma_pi else None
        by_orbital = {} if turns is None else _split_by_orbital(matrices, broadening, orbit, factors, turns, members)
        for index in members:
            first, second, *cell = rows[index].tolist()
            length = float(lengths[index])
            bonds[index] = Bond(first, second, tuple(cell), length, total, by_orbital.get(index), by_symmetry)
    return tuple(bonds[index] for index in range(len(rows)))


def density_by_energy(matrices: Matrices, broadening: Broadening, orbit: Orbit, coefficients: Complex) -> Complex:
    """Return the part of a block of P that the states of each energy bin give, as [spin, bin, μ, ν]."""
    return orbit.average(broadening.sum_in_bins(matrices.state_blocks(coefficients, bond)) for bond in orbit.members)


def _make_factors(matrices: Matrices, orbit: Orbit, share: float) -> list[_Factors]:
    """Return the factors of COHP, COOP and COBI, in that order."""
    density = matrices.density(orbit)
    atomic_density = matrices.sum_block(orbit, matrices.atomic, matrices.atomic, matrices.run.bands.charges)
    return [
        _Factors(share * matrices.hamiltonian(orbit), density, matrices.lowdin),
        _Factors(share * matrices.overlap(orbit), atomic_density, matrices.atomic),
        _Factors(share * 2 / matrices.run.spin.degeneracy * density, density, matrices.lowdin),
    ]


def _sum_indicators(matrices: Matrices, broadening: Broadening, orbit: Orbit, factors: list[_Factors]) -> Indicators:
    """Return a bond's three indicators, each summed over all pairs of orbitals."""
    indicators = []
    for one in factors:
        values = np.sum(one.weight.conj() * one.density, axis=(1, 2)).real
        # A state gives Re Σ_μν c*_μ X_μν c_ν exp(2πi k·T). The mean over the orbit completes the sum over the zone.
        bins = []
        for member, bond in enumerate(orbit.members):
            on_a, on_b = matrices.at_ends(one.coefficients, one.coefficients, bond)
            weight = orbit.move_to(member, one.weight)
            by_state = np.sum(on_a.conj() * (weight[:, None] @ on_b), axis=2).real
            bins.append(broadening.sum_in_bins(by_state.reshape(len(by_state), -1)))
        indicators.append(Resolved(values, *broadening.make_curves(np.mean(bins, axis=0))))
    return Indicators(*indicators)


def _split_by_symmetry(
    matrices: Matrices, broadening: Broadening, orbit: Orbit, factors: list[_Factors]
) -> dict[str, Indicators]:
    """Return a bond's σ, π, δ and φ parts, as far as both atoms have such orbitals, and the "mixed" rest.

    Let Π_m project on an atom's orbitals with the angular momentum ±m about the bond. The part m has Π_m X Π_m in
    place of X. The mixed part joins orbitals of different m, which only the bond's surroundings can couple.
    """
    structure = matrices.run.structure
    a, b = orbit.bond[:2]
    axis = structure.positions[b] + orbit.bond[2:] @ structure.cell - structure.positions[a]
    frame = make_frame(axis, np.eye(3)[np.abs(axis).argmin()])  # no part depends on the choice of x
    projectors_a = _project_by_m(matrices, a, frame)
    projectors_b = _project_by_m(matrices, b, frame)

    parts = {}
    rest = factors
    for name, on_a, on_b in zip(SYMMETRIES, projectors_a, projectors_b, strict=False):
        part = [replace(one, weight=on_a @ one.weight @ on_b) for one in factors]
        rest = [replace(left, weight=left.weight - taken.weight) for left, taken in zip(rest, part, strict=True)]
        parts[name] = _sum_indicators(matrices, broadening, orbit, part)
    parts["mixed"] = _sum_indicators(matrices, broadening, orbit, rest)
    return parts


def _project_by_m(matrices: Matrices, atom: int, frame: Real) -> list[Real]:
    """Return the projectors on an atom's orbitals with |m| = 0, 1, ... up to its highest l, about the frame's z."""
    turn, orbitals = matrices.turn_to_frame(atom, frame)
    # A shell's harmonics come in the order 1, cos φ, sin φ, cos 2φ, sin 2φ, ...
    abs_m = np.array([((orbital.m or 0) + 1) // 2 for orbital in orbitals])
    return [turn[abs_m == m].T @ turn[abs_m == m] for m in range(abs_m.max() + 1)]


def _split_by_orbital(
    matrices: Matrices,
    broadening: Broadening,
    orbit: Orbit,
    factors: list[_Factors],
    turns: Sequence[Real],
    members: dict[int, int],
) -> dict[int, Indicators]:
    """Return the terms Re X*_μν P_μν one by one, in the atoms' local axes, for an orbit's bonds {index: member}."""
    in_lowdin = density_by_energy(matrices, broadening, orbit, matrices.lowdin)
    in_atomic = density_by_energy(matrices, broadening, orbit, matrices.atomic)
    result = {}
    for index, member in members.items():
        a, b = orbit.members[member, :2]
        indicators = []
        for one, binned in zip(factors, (in_lowdin, in_atomic, in_lowdin), strict=True):
            weight, density, density_in_bins = (
                sandwich(turns[a], orbit.move_to(member, block), turns[b])
                for block in (one.weight, one.density, binned)
            )
            terms = (weight.conj() * density).real
            terms_in_bins = (weight.conj()[:, None] * density_in_bins).real
            values = sandwich(matrices.spin_sum(a), terms, matrices.spin_sum(b))
            bins = sandwich(matrices.spin_sum(a), terms_in_bins, matrices.spin_sum(b))
            indicators.append(Resolved(values, *broadening.make_curves(bins)))
        result[index] = Indicators(*indicators)
    return result
