"""Orbitals for a pseudopotential that has none: the bound states of its pseudo-atom.

The potential is screened once, by the file's own atomic density and in the LDA; a file without a density (GTH) gets
a self-consistent one. Radial functions are expanded in spherical Bessel functions that vanish at the radius where
projwfc.x cuts orbitals. Units are Rydberg and bohr.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from qe_paoflow.integration.occupations import fermi_function
from qe_paoflow.orbitals.atomic import ORBITAL_RADIUS, list_j_values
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
STATES_A_CHANNEL = 3
TEMPERATURE = 0.02  # Ry: lets s and d shells share their electrons, so that self-consistency is reached


def with_generated_orbitals(pseudo: Pseudopotential, atom: AtomicPotential) -> Pseudopotential:
    """Return the pseudopotential with orbitals: the shells that hold its electrons, and the bound ones just above.

    They come in order of energy, and are labelled as in the real atom, with the shells of the core counted.
    """
    charge = self_consistent_charge(pseudo, atom) if atom.valence_charge is None else atom.valence_charge
    potential = screened_potential(atom, pseudo.valence, charge)
    orbitals: list[Radial] = []
    unplaced = pseudo.valence
    highest_kept = 0.0
    for energy, functions in sorted(_solve_shells(pseudo, atom, potential), key=lambda shell: shell[0]):
        if unplaced > 0:
            highest_kept = min(energy + EMPTY_RANGE, 0.0)
        elif energy > highest_kept:
            break
        orbitals += [replace(f, values=f.values * f.outer_sign) for f in functions]
        unplaced -= 2 * (2 * functions[0].l + 1)
    return replace(pseudo, orbitals=tuple(orbitals))


def _solve_shells(pseudo: Pseudopotential, atom: AtomicPotential, potential: Real) -> list[tuple[float, list[Radial]]]:
    """Return the lowest shells of each l, each with its mean energy in Ry and its function for each j."""
    shells = []
    for l in range(4):
        j_values = list_j_values(l) if pseudo.relativistic else (None,)
        solutions = {j: solve_channel(pseudo, atom, potential, l, j) for j in j_values}
        for n in range(STATES_A_CHANNEL):
            label = f"{principal_number(pseudo.element, pseudo.valence, l, n)}{LETTERS[l].upper()}"
            functions = [Radial(label, l, j, MESH, STEPS, chi[n]) for j, (_, chi) in solutions.items()]
            mean_energy = np.mean([energies[n] for energies, _ in solutions.values()])
            shells.append((float(mean_energy), functions))
    return shells


def solve_channel(
    pseudo: Pseudopotential, atom: AtomicPotential, potential: Real, l: int, j: float | None
) -> tuple[Real, Real]:
    """Solve the pseudo-atom's radial equation H χ = E Ŝ χ for one l and j, where j is None without spin-orbit.

    `potential` [MESH] is the screened local potential in Ry. Return the rising energies [n] in Ry, and the functions r
    χ [n, MESH].
    """
    q, norms, waves = _make_free_waves(l)
    hamiltonian = np.diag(q**2) + (waves * potential * simpson_weights(STEPS)) @ waves.T
    overlap = np.eye(len(q))
    in_channel = [index for index, beta in enumerate(pseudo.projectors) if beta.channel == (l, j)]
    if in_channel:
        # H gains Σ |β_i⟩ D_ij ⟨β_j|, and Ŝ gains Σ |β_i⟩ Q_ij ⟨β_j|.
        beta = bessel_transform([pseudo.projectors[index] for index in in_channel], q) / norms  # [projector, wave]
        pairs = np.ix_(in_channel, in_channel)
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


@cache
def _make_free_waves(l: int) -> tuple[Real, Real, Real]:
    """Return the basis of the radial equation: the functions r j_l(q r) that vanish at the end of MESH.

    The results are their wave numbers q [n] in 1/bohr, their norms [n], and the normalised functions [n, MESH].
    """
    q = bessel_zeros(l, int(Q_MAX * ORBITAL_RADIUS / np.pi)) / ORBITAL_RADIUS
    waves = MESH * spherical_bessel(l, np.outer(q, MESH))
    norms = np.sqrt(waves**2 @ simpson_weights(STEPS))
    return q, norms, waves / norms[:, None]


def screened_potential(atom: AtomicPotential, valence: float, valence_charge: Real) -> Real:
    """Return V_local + V_Hartree + V_xc on MESH, in Ry, for the charge 4π r² ρ on the file's mesh."""
    r = np.maximum(MESH, MESH[1] / 10)
    off_origin = atom.r > 0
    density = np.interp(r, atom.r[off_origin], valence_charge[off_origin] / (4 * np.pi * atom.r[off_origin] ** 2))

    # Some meshes stop at 6 bohr. Beyond, the density goes on falling as in its last half bohr, and the ion is a point.
    end = atom.r[-1]
    beyond = r > end
    inner, outer = np.interp([end - 0.5, end], r, density)
    fall_in_half_a_bohr = min(outer / inner, 0.9) if inner > 0 else 0
    density[beyond] *= fall_in_half_a_bohr ** (2 * (r[beyond] - end))
    local = np.where(beyond, -2 * valence / r, np.interp(r, atom.r, atom.local))

    # V_Hartree(r) = 2 (∫_0^r 4π s² ρ ds / r + ∫_r^∞ 4π s ρ ds)
    charge = 4 * np.pi * r**2 * density
    outward = _integrate_outwards(charge / r)
    hartree = 2 * (_integrate_outwards(charge) / r + outward[-1] - outward)
    core_density = np.interp(r, atom.r, atom.core_density, right=0)
    return local + hartree + _compute_lda_potential(density + core_density)


def _integrate_outwards(f: Real) -> Real:
    """Return ∫_0^r f at each point of MESH, by the trapezoid rule."""
    return (np.cumsum(f) - (f + f[0]) / 2) * MESH[1]


def _compute_lda_potential(density: Real) -> Real:
    """Return V_xc in Ry: Slater's exchange, and the correlation of Chachiyo, J. Chem. Phys. 145, 021101 (2016)."""
    inverse_rs = np.cbrt(4 * np.pi / 3 * np.maximum(density, 0))
    exchange = -2 * np.cbrt(9 / (4 * np.pi**2)) * inverse_rs
    # ε_c = a ln(1 + b/r_s + b/r_s²), and V_c = ε_c - (r_s / 3) dε_c/dr_s
    a = (np.log(2) - 1) / np.pi**2
    b = 20.4562557
    argument = 1 + b * inverse_rs * (1 + inverse_rs)
    correlation = a * (np.log(argument) + b * inverse_rs * (1 + 2 * inverse_rs) / (3 * argument))
    return exchange + correlation


def self_consistent_charge(pseudo: Pseudopotential, atom: AtomicPotential) -> Real:
    """Return 4π r² ρ of the neutral atom on the file's mesh, for a scalar, norm-conserving pseudopotential."""
    charge = pseudo.valence / 2 * atom.r**2 * np.exp(-atom.r)  # a first guess that holds the valence electrons
    capacities = np.repeat([2, 6, 10, 14], STATES_A_CHANNEL)
    for _ in range(100):
        potential = screened_potential(atom, pseudo.valence, charge)
        solutions = [solve_channel(pseudo, atom, potential, l, None) for l in range(4)]
        energies = np.concatenate([levels[:STATES_A_CHANNEL] for levels, _ in solutions])
        chi = np.concatenate([functions[:STATES_A_CHANNEL] for _, functions in solutions])
        electrons = _fill_shells(energies, capacities, pseudo.valence)
        change = np.interp(atom.r, MESH, electrons @ chi**2, right=0) - charge
        charge = charge + 0.2 * change  # linear mixing
        if np.abs(change).max() < 1e-3:
            break
    return charge


def _fill_shells(energies: Real, capacities: Real, total: float) -> Real:
    """Return the electrons in each shell, by a Fermi function whose level is bisected until they add up to `total`."""
    low = energies.min() - 1
    high = energies.max()
    for _ in range(50):
        level = (low + high) / 2
        electrons = capacities * fermi_function((energies - level) / TEMPERATURE)
        if electrons.sum() < total:
            low = level
        else:
            high = level
    return electrons
