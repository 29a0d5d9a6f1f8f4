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
from qe_paoflow.bonds.orbits import Orbit, as_rows, find_orbits, multiply_both_sides
from qe_paoflow.bonds.results import Bond, Indicators, Resolved
from qe_paoflow.crystal.geometry import Neighbours
from qe_paoflow.selection.cages import make_frame
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.units import BOHR

SYMMETRIES = ("sigma", "pi", "delta", "phi")  # of orbitals with |m| = 0, 1, 2 and 3 about a bond's axis


@dataclass(frozen=True, eq=False)
class _Factors:
    """The two blocks X and P whose product Σ_μν Re X*_μν P_μν is the integrated COHP, COOP or COBI of one bond."""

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
    """Return the COHP, COOP and COBI of each pair of atoms, as integrals and as curves against energy.

    Each is Σ_μν Re X*_μν P_μν, with P the density matrix, and X the Hamiltonian, the overlap or P itself. Bonds that
    symmetry relates (an orbit) are computed once.

    `shares` [pair] scales each bond: it is 1, or 1/n if the k-grid gives one sum for n equally short bonds. With
    `turns`, the matrices that take each atom's orbitals to its local axes, the bonds are split into pairs of orbitals.
    With `sigma_pi`, they are split into σ, π, δ and φ parts about their own axes.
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
    """Return a bond's block of the density matrix, split by the energy bins of the states, as [spin, bin, μ, ν].

    `coefficients` [spin, k, orbital, band] are the states. `orbit` has the bond and its images under symmetry, whose
    average completes the sum over the zone.
    """
    return orbit.average(broadening.sum_in_bins(matrices.state_blocks(coefficients, bond)) for bond in orbit.members)


def _make_factors(matrices: Matrices, orbit: Orbit, share: float) -> list[_Factors]:
    """Return the blocks X and P of one bond for COHP, COOP and COBI, in that order. Each is Σ_μν Re X*_μν P_μν.

    P is the density matrix. For COHP, X is the Hamiltonian. For COOP it is the overlap, and P is taken in the
    overlapping atomic orbitals. For COBI it is P, doubled if a state has one electron, so that a single bond gives 1.
    `orbit` has the bond and its images under symmetry. `share` is 1, or 1/n if the k-grid cannot tell n bonds apart.
    """
    density = matrices.density(orbit)
    atomic_density = matrices.sum_block(orbit, matrices.atomic, matrices.atomic, matrices.run.bands.charges)
    return [
        _Factors(share * matrices.hamiltonian(orbit), density, matrices.lowdin),
        _Factors(share * matrices.overlap(orbit), atomic_density, matrices.atomic),
        _Factors(share * 2 / matrices.run.spin.degeneracy * density, density, matrices.lowdin),
    ]


def _sum_indicators(matrices: Matrices, broadening: Broadening, orbit: Orbit, factors: list[_Factors]) -> Indicators:
    """Return a bond's COHP, COOP and COBI, each as Σ_μν Re X*_μν P_μν and as a curve against energy.

    `factors` has the weight X and the density matrix P for each of the three. `orbit` has the bond and its images under
    symmetry, which are its members.
    """
    indicators = []
    for factor in factors:
        values = np.sum(factor.weight.conj() * factor.density, axis=(1, 2)).real
        # A state gives Re Σ_μν c*_μ X_μν c_ν exp(2πi k·T). The mean over the orbit completes the sum over the zone.
        bins = []
        for member, bond in enumerate(orbit.members):
            on_a, on_b = matrices.at_ends(factor.coefficients, factor.coefficients, bond)
            weight = orbit.move_to(member, factor.weight)
            by_state = np.sum(on_a.conj() * (weight[:, None] @ on_b), axis=2).real
            bins.append(broadening.sum_in_bins(by_state.reshape(len(by_state), -1)))
        indicators.append(Resolved(values, *broadening.make_curves(np.mean(bins, axis=0))))
    return Indicators(*indicators)


def _split_by_symmetry(
    matrices: Matrices, broadening: Broadening, orbit: Orbit, factors: list[_Factors]
) -> dict[str, Indicators]:
    """Return the COHP, COOP and COBI of a bond's σ, π, δ and φ parts, and of the "mixed" rest, by name.

    Each of the three is Σ_μν Re X*_μν P_μν, with X and P in `factors`. Let Π_m project on an atom's orbitals with the
    angular momentum ±m about the bond. The part m has Π_m X Π_m in place of X, and exists if both atoms have such
    orbitals. The mixed part joins orbitals of different m, which only the bond's surroundings can couple.
    """
    structure = matrices.run.structure
    a, b = orbit.bond[:2]  # the two atoms. The other three numbers are the cell of the second
    axis = structure.positions[b] + orbit.bond[2:] @ structure.cell - structure.positions[a]
    frame = make_frame(axis, np.eye(3)[np.abs(axis).argmin()])  # no part depends on the choice of x
    projectors_a = _project_by_m(matrices, a, frame)
    projectors_b = _project_by_m(matrices, b, frame)

    parts = {}
    rest = factors
    for name, on_a, on_b in zip(SYMMETRIES, projectors_a, projectors_b, strict=False):
        part = [replace(factor, weight=on_a @ factor.weight @ on_b) for factor in factors]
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
    """Return the COHP, COOP and COBI of each pair of orbitals μ, ν, for bonds that symmetry relates.

    These are the single terms Re X*_μν P_μν, with X and P in `factors`. `turns` take each atom's orbitals to its local
    axes. `members` maps each bond's index in the list of all bonds to its place in `orbit`, and the result has the same
    keys. The two spins of a spinor are added.
    """
    in_lowdin = density_by_energy(matrices, broadening, orbit, matrices.lowdin)
    in_atomic = density_by_energy(matrices, broadening, orbit, matrices.atomic)
    result = {}
    for index, member in members.items():
        a, b = orbit.members[member, :2]
        indicators = []
        for factor, binned in zip(factors, (in_lowdin, in_atomic, in_lowdin), strict=True):
            weight, density, density_in_bins = (
                multiply_both_sides(turns[a], orbit.move_to(member, block), turns[b])
                for block in (factor.weight, factor.density, binned)
            )
            terms = (weight.conj() * density).real
            terms_in_bins = (weight.conj()[:, None] * density_in_bins).real
            values = multiply_both_sides(matrices.spin_sum(a), terms, matrices.spin_sum(b))
            bins = multiply_both_sides(matrices.spin_sum(a), terms_in_bins, matrices.spin_sum(b))
            indicators.append(Resolved(values, *broadening.make_curves(bins)))
        result[index] = Indicators(*indicators)
    return result
