"""The shells that projwfc.x takes from a pseudopotential."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.orbitals.pseudo import Pseudopotential, Radial
from qe_paoflow.orbitals.shells import Shell

ORBITAL_RADIUS = 10.0  # bohr: projwfc.x cuts every orbital here


def normalised(orbital: Radial, pseudo: Pseudopotential) -> Radial:
    """Rescale to ⟨χ|Ŝ|χ⟩ = 1. An orbital with no norm gets a negative occupation, which leaves it out."""
    norm = float(orbital.values**2 @ orbital.dr)
    if norm < 1e-8:
        return replace(orbital, occupation=-1.0)
    if pseudo.augmentation is not None:
        overlaps = np.array(
            [
                np.interp(beta.r, orbital.r, orbital.values, right=0) @ (beta.values * beta.dr)
                if beta.channel == orbital.channel
                else 0.0
                for beta in pseudo.projectors
            ]
        )
        norm += overlaps @ pseudo.augmentation @ overlaps
    length = np.sqrt(abs(norm))
    return replace(orbital, values=orbital.values / length) if abs(length - 1) > 1e-6 else orbital


def truncated(orbital: Radial) -> Radial:
    """Stop at the first point past ORBITAL_RADIUS, with the count made odd by rounding down."""
    count = min(int(np.searchsorted(orbital.r, ORBITAL_RADIUS, side="right")) + 1, len(orbital.r))
    count -= 1 - count % 2
    return replace(orbital, r=orbital.r[:count], steps=orbital.steps[:count], values=orbital.values[:count])


def spin_orbit_partners(channels: Sequence[tuple[int, float | None]]) -> list[list[int]]:
    """Group indices so that the nth j = l - 1/2 channel goes with the nth j = l + 1/2 of the same l."""
    groups: list[list[int]] = []
    for index, (l, j) in enumerate(channels):
        waiting = (g for g in groups if j is not None and len(g) == 1 and channels[g[0]] == (l, 2 * l - j))
        if group := next(waiting, None):
            group.append(index)
        else:
            groups.append([index])
    return groups


def j_average(partners: Sequence[Radial]) -> Radial:
    """The scalar function that weighs each of the partners by 2j + 1."""
    weights = [1.0 if f.j is None else 2 * f.j + 1 for f in partners]
    return replace(partners[0], j=None, values=np.average([f.values for f in partners], axis=0, weights=weights))


def averaged_over_j(functions: Sequence[Radial]) -> list[Radial]:
    groups = spin_orbit_partners([f.channel for f in functions])
    return [j_average([functions[i] for i in group]) for group in groups]


def upf_orbitals(pseudo: Pseudopotential, spin: SpinMode) -> list[Radial]:
    """Every orbital of the file, normalised on its whole mesh, and averaged over j without spin-orbit."""
    orbitals = [normalised(orbital, pseudo) for orbital in pseudo.orbitals]
    if spin is SpinMode.SPIN_ORBIT or not pseudo.relativistic:
        return orbitals
    # QE leaves the occupations where they stood before the pairs were merged, and counts orbitals by those.
    return [replace(f, occupation=old.occupation) for f, old in zip(averaged_over_j(orbitals), orbitals, strict=False)]


def make_shells(functions: Sequence[Radial], spin: SpinMode) -> tuple[Shell, ...]:
    """Shells of the functions whose occupation is not negative, numbered as projwfc.x numbers them."""
    shells: list[Shell] = []
    for number, f in enumerate(functions, 1):
        if f.occupation < 0:
            continue
        if spin is SpinMode.SPIN_ORBIT and f.j is None:
            for j in (f.l - 0.5, f.l + 0.5)[f.l == 0 :]:
                shells.append(Shell(f, len(shells) + 1, 2, j))
        else:
            shells.append(Shell(f, number, spin.components, f.j))
    return tuple(shells)


def upf_shells(pseudo: Pseudopotential, spin: SpinMode) -> tuple[Shell, ...]:
    return make_shells([truncated(f) for f in upf_orbitals(pseudo, spin)], spin)


def force_theorem_shells(coupled: Sequence[Shell]) -> tuple[Shell, ...]:
    """Real harmonics times spin in place of one species' |l j m_j⟩ shells: the basis of lforcet."""
    shells = []
    for shell in coupled:
        if shell.j == shell.l + 0.5:
            # projwfc.x takes the first j = l - 1/2 function of this l as the partner, whatever its n.
            lower = [other.radial for other in coupled if other.radial.channel == (shell.l, shell.l - 0.5)][:1]
            shells.append(Shell(j_average([shell.radial, *lower]), shell.number, 2))
    return tuple(shells)


def projector_count(pseudo: Pseudopotential, spin: SpinMode) -> int:
    """Scalar β functions on one atom, which sum to pw.x's nkb."""
    averaged = spin is not SpinMode.SPIN_ORBIT
    return sum(2 * beta.l + 1 for beta in pseudo.projectors if not (averaged and beta.j == beta.l - 0.5))
