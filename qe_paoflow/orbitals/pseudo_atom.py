"""Orbitals for a pseudopotential that has none: the bound states of its pseudo-atom.

The potential is screened once, by the file's own atomic density and in the LDA; a file without a density (GTH) gets
a self-consistent one. Radial functions are expanded in spherical Bessel functions that vanish at the radius where
projwfc.x cuts orbitals. Units are Rydberg and bohr.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from qe_paoflow.orbitals.atomic import ORBITAL_RADIUS
from qe_paoflow.orbitals.configuration import principal_number
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.orbitals.pseudo import AtomicPotential, Pseudopotential, Radial, simpson_weights
from qe_paoflow.orbitals.radial import bessel_transform, bessel_zeros, spherical_bessel
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.units import RYDBERG

MESH = np.linspace(0, ORBITAL_RADIUS, 1001)
STEPS = np.full(len(MESH), MESH[1])
Q_MAX = 14.0  # 1/bohr, a cutoff of about 200 Ry
EMPTY_RANGE = 5.0 / RYDBERG  # bound empty shells up to this far above the last filled one are kept too
TEMPERATURE = 0.02  # lets s and d shells share their electrons, so that self-consistency is reached


def lda_potential(density: Real) -> Real:
    """Slater exchange and Chachiyo's correlation, ε_c = a ln(1 + b/r_s + b/r_s²)."""
    inverse_rs = np.cbrt(4 * np.pi / 3 * np.maximum(density, 0))
    a, b = (np.log(2) - 1) / np.pi**2, 20.4562557
    argument = 1 + b * inverse_rs * (1 + inverse_rs)
    correlation = a * (np.log(argument) + b * inverse_rs * (1 + 2 * inverse_rs) / (3 * argument))
    return -2 * np.cbrt(9 / (4 * np.pi**2)) * inverse_rs + correlation


def screened_potential(atom: AtomicPotential, valence: float, valence_charge: Real) -> Real:
    """[MESH], local + Hartree + exchange-correlation, for 4π r² ρ on the file's mesh."""
    r = np.maximum(MESH, MESH[1] / 10)
    away = atom.r > 0
    density = np.interp(r, atom.r[away], valence_charge[away] / (4 * np.pi * atom.r[away] ** 2))
    # Some meshes stop at 6 bohr. The density goes on falling as it did, and the ion is a point charge.
    beyond, (inner, outer) = r > atom.r[-1], np.interp(atom.r[-1] - np.array([0.5, 0]), r, density)
    density[beyond] *= min(outer / inner if inner > 0 else 0, 0.9) ** (2 * (r[beyond] - atom.r[-1]))
    local = np.where(beyond, -2 * valence / r, np.interp(r, atom.r, atom.local))

    def running_integral(f: Real) -> Real:
        return (np.cumsum(f) - (f + f[0]) / 2) * MESH[1]

    charge = 4 * np.pi * r**2 * density
    outward = running_integral(charge / r)
    hartree = 2 * (running_integral(charge) / r + outward[-1] - outward)
    return local + hartree + lda_potential(density + np.interp(r, atom.r, atom.core_density, right=0))


@cache
def free_waves(l: int) -> tuple[Real, Real, Real]:
    """Wave numbers q [n], the norms of r j_l(q r), and those functions normalised [n, MESH]."""
    q = bessel_zeros(l, int(Q_MAX * ORBITAL_RADIUS / np.pi)) / ORBITAL_RADIUS
    waves = MESH * spherical_bessel(l, np.outer(q, MESH))
    norms = np.sqrt(waves**2 @ simpson_weights(STEPS))
    return q, norms, waves / norms[:, None]


def channel_states(
    pseudo: Pseudopotential, atom: AtomicPotential, potential: Real, l: int, j: float | None
) -> tuple[Real, Real]:
    """Rising energies [n] and functions r χ [n, MESH] of one channel."""
    (q, norms, waves), weights = free_waves(l), simpson_weights(STEPS)
    hamiltonian, overlap = np.diag(q**2) + (waves * potential * weights) @ waves.T, np.eye(len(q))
    if mine := [i for i, beta in enumerate(pseudo.projectors) if beta.channel == (l, j)]:
        beta, pairs = bessel_transform([pseudo.projectors[i] for i in mine], q) / norms, np.ix_(mine, mine)
        strengths = atom.strengths[pairs]
        if atom.augmentation is not None and pseudo.augmentation is not None:
            # D_ij = D⁰_ij + ∫ V Q_ij
            mesh = pseudo.projectors[0]
            strengths = strengths + atom.augmentation[pairs] @ (np.interp(mesh.r, MESH, potential) * mesh.dr)
            overlap += beta.T @ pseudo.augmentation[pairs] @ beta
        hamiltonian += beta.T @ strengths @ beta
    to_orthonormal = np.linalg.inv(np.linalg.cholesky(overlap))
    energies, vectors = np.linalg.eigh(to_orthonormal @ hamiltonian @ to_orthonormal.T)
    return energies, vectors.T @ to_orthonormal @ waves


def self_consistent_charge(pseudo: Pseudopotential, atom: AtomicPotential) -> Real:
    """4π r² ρ of the neutral atom on the file's mesh, for a scalar, norm-conserving pseudopotential."""
    charge, capacities = pseudo.valence / 2 * atom.r**2 * np.exp(-atom.r), np.repeat([2, 6, 10, 14], 3)
    for _ in range(100):
        potential = screened_potential(atom, pseudo.valence, charge)
        solved = [channel_states(pseudo, atom, potential, l, None) for l in range(4)]
        energies, chi = (np.concatenate([channel[part][:3] for channel in solved]) for part in range(2))
        low, high = energies.min() - 1, energies.max()
        for _ in range(50):
            level = (low + high) / 2
            filled = capacities * (1 - np.tanh((energies - level) / (2 * TEMPERATURE))) / 2
            low, high = (level, high) if filled.sum() < pseudo.valence else (low, level)
        change = np.interp(atom.r, MESH, filled @ chi**2, right=0) - charge
        charge = charge + 0.2 * change
        if np.abs(change).max() < 1e-3:
            break
    return charge


def with_generated_orbitals(pseudo: Pseudopotential, atom: AtomicPotential) -> Pseudopotential:
    """The shells that hold the valence electrons, and the bound ones just above them, in order of energy.

    They are labelled as in the real atom, with the shells of the core counted.
    """
    charge = self_consistent_charge(pseudo, atom) if atom.valence_charge is None else atom.valence_charge
    potential = screened_potential(atom, pseudo.valence, charge)
    shells: list[tuple[float, list[Radial]]] = []
    for l in range(4):
        js: list[float | None] = [*(l - 0.5, l + 0.5)[l == 0 :]] if pseudo.relativistic else [None]
        solved = [channel_states(pseudo, atom, potential, l, j) for j in js]
        for n in range(3):
            label = f"{principal_number(pseudo.element, pseudo.valence, l, n)}{LETTERS[l].upper()}"
            functions = [Radial(label, l, j, MESH, STEPS, chi[n]) for j, (_, chi) in zip(js, solved, strict=True)]
            shells.append((float(np.mean([energies[n] for energies, _ in solved])), functions))
    orbitals: list[Radial] = []
    left, ceiling = pseudo.valence, 0.0
    for energy, functions in sorted(shells, key=lambda shell: shell[0]):
        if left > 0:
            ceiling = min(energy + EMPTY_RANGE, 0.0)
        elif energy > ceiling:
            break
        orbitals += [replace(f, values=f.values * f.outer_sign) for f in functions]
        left -= 2 * (2 * functions[0].l + 1)
    return replace(pseudo, orbitals=tuple(orbitals))
