"""The shells that projwfc.x takes from a pseudopotential."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.orbitals.pseudo import Pseudopotential, Radial
from qe_paoflow.orbitals.shells import Shell

ORBITAL_RADIUS = 10.0  # bohr: projwfc.x cuts every orbital here


def normalise_orbital(orbital: Radial, pseudo: Pseudopotential) -> Radial:
    """Return the orbital rescaled to ⟨χ|Ŝ|χ⟩ = 1. One with no norm gets a negative occupation, which leaves it out."""
    norm = float(orbital.values**2 @ orbital.dr)
    if norm < 1e-8:
        return replace(orbital, occupation=-1.0)
    if pseudo.augmentation is not None:
        # ⟨χ|Ŝ|χ⟩ = ⟨χ|χ⟩ + Σ_ij ⟨χ|β_i⟩ Q_ij ⟨β_j|χ⟩
        overlaps = np.zeros(len(pseudo.projectors))
        for index, beta in enumerate(pseudo.projectors):
            if beta.channel == orbital.channel:
                chi = np.interp(beta.r, orbital.r, orbital.values, right=0)
                overlaps[index] = chi @ (beta.values * beta.dr)
        norm += float(overlaps @ pseudo.augmentation @ overlaps)
    length = np.sqrt(abs(norm))
    if abs(length - 1) <= 1e-6:  # QE leaves such an orbital as it is
        return orbital
    return replace(orbital, values=orbital.values / length)


def truncate_orbital(orbital: Radial) -> Radial:
    """Return the orbital cut as projwfc.x cuts it: at the first point past 10 bohr, or one sooner for an odd count."""
    count = min(int(np.searchsorted(orbital.r, ORBITAL_RADIUS, side="right")) + 1, len(orbital.r))
    if count % 2 == 0:
        count -= 1
    return replace(orbital, r=orbital.r[:count], steps=orbital.steps[:count], values=orbital.values[:count])


def list_j_values(l: int) -> tuple[float, ...]:
    """Return the total angular momenta of a shell with spin: l - 1/2 and l + 1/2, or only 1/2 for an s shell."""
    return (0.5,) if l == 0 else (l - 0.5, l + 0.5)


def spin_orbit_partners(channels: Sequence[tuple[int, float | None]]) -> list[list[int]]:
    """Pair the functions with j = l - 1/2 and j = l + 1/2, given the (l, j) of each, and return the pairs' indices.

    The nth j = l - 1/2 goes with the nth j = l + 1/2 of the same l. An s function, and one without j, stays alone. So
    [(0, 0.5), (1, 0.5), (1, 1.5)] gives [[0], [1, 2]].
    """
    groups: list[list[int]] = []
    for index, (l, j) in enumerate(channels):
        partner = None if j is None else (l, 2 * l - j)
        waiting = [group for group in groups if len(group) == 1 and channels[group[0]] == partner]
        if waiting:
            waiting[0].append(index)
        else:
            groups.append([index])
    return groups


def j_average(partners: Sequence[Radial]) -> Radial:
    """Return the scalar function that is the mean of the partners j = l ± 1/2, each weighted by 2j + 1."""
    weights = [1.0 if f.j is None else 2 * f.j + 1 for f in partners]
    return replace(partners[0], j=None, values=np.average([f.values for f in partners], axis=0, weights=weights))


def upf_orbitals(pseudo: Pseudopotential, spin: SpinMode) -> list[Radial]:
    """Return every orbital of the file, normalised on its whole mesh. Without spin-orbit they are averaged over j."""
    orbitals = [normalise_orbital(orbital, pseudo) for orbital in pseudo.orbitals]
    if spin is SpinMode.SPIN_ORBIT or not pseudo.relativistic:
        return orbitals
    averaged = []
    for place, group in enumerate(spin_orbit_partners([orbital.channel for orbital in orbitals])):
        mean = j_average([orbitals[index] for index in group])
        # QE leaves the occupations where they stood before the pairs were merged, and counts orbitals by those.
        averaged.append(replace(mean, occupation=orbitals[place].occupation))
    return averaged


def make_shells(functions: Sequence[Radial], spin: SpinMode) -> tuple[Shell, ...]:
    """Return a shell for each function whose occupation is not negative, numbered as projwfc.x numbers them."""
    shells: list[Shell] = []
    for number, f in enumerate(functions, 1):
        if f.occupation < 0:
            continue
        if spin is SpinMode.SPIN_ORBIT and f.j is None:
            for j in list_j_values(f.l):  # a scalar-relativistic function serves both
                shells.append(Shell(f, len(shells) + 1, components=2, j=j))
        else:
            shells.append(Shell(f, number, spin.components, f.j))
    return tuple(shells)


def upf_shells(pseudo: Pseudopotential, spin: SpinMode) -> tuple[Shell, ...]:
    """Return the shells that projwfc.x takes from a pseudopotential."""
    return make_shells([truncate_orbital(f) for f in upf_orbitals(pseudo, spin)], spin)


def force_theorem_shells(coupled: Sequence[Shell]) -> tuple[Shell, ...]:
    """Return the basis of lforcet for one species: real harmonics times spin, in place of its |l j m_j⟩ shells."""
    shells = []
    for shell in coupled:
        if shell.j == shell.l + 0.5:
            # projwfc.x takes the first j = l - 1/2 function of this l as the partner, whatever its n.
            lower = [other.radial for other in coupled if other.radial.channel == (shell.l, shell.l - 0.5)][:1]
            shells.append(Shell(j_average([shell.radial, *lower]), shell.number, components=2))
    return tuple(shells)


def projector_count(pseudo: Pseudopotential, spin: SpinMode) -> int:
    """Return the number of scalar β functions on one atom. Summed over the atoms, it is pw.x's nkb."""
    projectors = pseudo.projectors
    if spin is not SpinMode.SPIN_ORBIT:  # each pair j = l ± 1/2 is merged into one
        projectors = tuple(beta for beta in projectors if beta.j != beta.l - 0.5)
    return sum(2 * beta.l + 1 for beta in projectors)
