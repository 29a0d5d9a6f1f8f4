"""Compute what belongs to single atoms: populations, the PDOS, on-site energies and band centres."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qe_paoflow.bonds.broadening import Broadening
from qe_paoflow.bonds.hamiltonian import OCCUPIED, keep_lowest
from qe_paoflow.bonds.indicators import density_by_energy
from qe_paoflow.bonds.matrices import Matrices
from qe_paoflow.bonds.orbits import find_orbits
from qe_paoflow.bonds.pdos import StateWeights
from qe_paoflow.bonds.results import BandCentre, Populations, Resolved
from qe_paoflow.bonds.settings import Span
from qe_paoflow.crystal.run import Run
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.selection.selected import Selection
from qe_paoflow.support.arrays import Complex, Real

NO_STATES = 1e-4  # a selection with a smaller share of its states within a range has no centre there


def count_core_electrons(matrices: Matrices, left_out: Real) -> Real:
    """Return the electrons [atom] of filled shells that the user left out of the basis, which then count as core.

    `left_out` [species] has their number. The result is zeros if the basis does not really miss that many electrons,
    since another function has then taken the shell's place.
    """
    core = left_out[matrices.basis.kinds]
    missed = np.sum(matrices.run.bands.charges * matrices.absent)
    return core if core.sum() < missed + 1e-3 else np.zeros(len(core))


def find_strays(matrices: Matrices, core: float) -> Real:
    """Return the strays [spin, k, band]: the part of each occupied state that no orbital describes.

    They occur in a metal without p orbitals, where symmetry keeps some states out of the basis altogether. The `core`
    electrons, which the user left out on purpose, are no strays. They are the lowest of the states that the basis
    misses.
    """
    bands = matrices.run.bands
    electrons = np.abs(bands.charges)
    in_core = keep_lowest(bands.energies, electrons * matrices.absent, core) > electrons / 2
    missed = 1 - np.sum(np.abs(matrices.lowdin) ** 2, axis=2)
    return np.where((np.abs(bands.occupations) > OCCUPIED) & ~in_core, missed, 0)


def measure_populations(matrices: Matrices, broadening: Broadening, frames: Real, valences: Real) -> Populations:
    """Return the Löwdin and Mulliken populations and the PDOS of each orbital, and each atom's on-site energy.

    The orbitals are real harmonics in each atom's axes, `frames` [atom, 3, 3]. With P the density matrix and O the
    overlap, Löwdin's population is the diagonal element of P, and Mulliken's is that of O^{-1/2} P O^{1/2}. The on-site
    energy is Σ_μν Re P*_μν H_μν over an atom's orbitals. `valences` [atom] are the neutral atoms' electrons. Electrons
    that no orbital describes are not counted here.
    """
    run = matrices.run
    count = len(valences)
    atoms = np.arange(count)
    # An atom's own block is a bond from the atom to itself in the home cell. Equivalent atoms form one orbit.
    onsite_bonds = np.column_stack([atoms, atoms, np.zeros((count, 3), int)])
    lowdin = {}
    mulliken = {}
    pdos_bins = {}
    onsite = np.empty((run.spin.channels, count))
    for orbit, members in find_orbits(matrices.representation, onsite_bonds):
        density = matrices.density(orbit)
        density_in_bins = density_by_energy(matrices, broadening, orbit, matrices.lowdin)
        mulliken_matrix = matrices.sum_block(orbit, matrices.atomic, matrices.dual, run.bands.charges)
        hamiltonian = matrices.hamiltonian(orbit) + matrices.levels.ceiling * np.eye(density.shape[-1])
        for atom, member in members.items():
            turn, _ = matrices.turn_to_frame(atom, frames[atom])
            add_spins = matrices.spin_sum(atom).T
            lowdin[atom] = _diagonal_after(turn, orbit.move_to(member, density)) @ add_spins
            mulliken[atom] = _diagonal_after(turn, orbit.move_to(member, mulliken_matrix)) @ add_spins
            pdos_bins[atom] = _diagonal_after(turn, orbit.move_to(member, density_in_bins)) @ add_spins
            onsite[:, atom] = np.sum(density.conj() * hamiltonian, axis=(1, 2)).real

    labels = matrices.basis.orbitals(run.structure.species)
    # The two spins of a spinor were added above, so one label serves both.
    harmonics = tuple(replace(orbital, spin=None) for orbital in labels if orbital.spin != -0.5)
    resolved = Resolved(_join_atoms(lowdin), *broadening.make_curves(_join_atoms(pdos_bins)))
    return Populations(harmonics, resolved, _join_atoms(mulliken), valences, onsite, frames)


def _diagonal_after(turn: Complex, block: Complex) -> Real:
    """Return the diagonal [..., orbital] of T X T†, for the change of orbitals T = `turn` and blocks X [..., μ, ν]."""
    return np.einsum("...ar,ra->...r", np.tensordot(block, turn.conj(), (-1, 1)), turn).real


def _join_atoms(by_atom: dict[int, Real]) -> Real:
    """Return the atoms' arrays [..., harmonic] joined in the atoms' order."""
    return np.concatenate([by_atom[atom] for atom in sorted(by_atom)], axis=-1)


def share_out_strays(populations: Populations, run: Run) -> Real:
    """Return the share [spin, harmonic] that each orbital is given of the electrons which no orbital describes.

    Those electrons are nearly free, so they go to the s and p orbitals, in proportion to the holes in each. The tiny
    weight of d and f orbitals keeps the shares defined for a basis with no s or p.
    """
    capacity = run.spin.degeneracy * run.spin.components
    holes = (capacity - populations.lowdin.values).clip(1e-6)
    holes *= [1 if orbital.l < 2 else 1e-6 for orbital in populations.orbitals]
    return holes / holes.sum(axis=1, keepdims=True)


def add_strays(populations: Populations, weights: StateWeights) -> Populations:
    """Return the populations, PDOS and on-site energies with the electrons added that no orbital describes.

    `weights.strays` [spin, k, band] is that part of each state, and `weights.stray_shares` [spin, harmonic] shares it
    out among the orbitals. The populations then sum to all the electrons.
    """
    bands = weights.projections.run.bands
    shares = weights.stray_shares
    electrons = np.sum(bands.charges * weights.strays, axis=(1, 2))[:, None] * shares
    energies = np.sum(bands.charges * weights.strays * bands.energies, axis=(1, 2))[:, None] * shares
    bins = weights.broadening.sum_in_bins(weights.strays.reshape(len(shares), -1))
    curves, integrals = weights.broadening.make_curves(bins[..., None] * shares[:, None])

    old = populations.lowdin
    atoms = [orbital.atom for orbital in populations.orbitals]
    return replace(
        populations,
        lowdin=Resolved(old.values + electrons, old.curves + curves, old.integrals + integrals),
        mulliken=populations.mulliken + electrons,
        onsite_energies=populations.onsite_energies + np.array([np.bincount(atoms, channel) for channel in energies]),
    )


def measure_centres(weights: StateWeights, selections: Sequence[Selection], span: Span) -> tuple[BandCentre, ...]:
    """Return the band centre of each selection of orbitals, over the energies `span` in eV from the Fermi level.

    A collinear run gets three: for both spins, for up and for down. They are sums over states, with no broadening.
    """
    if not selections:
        return ()
    run = weights.projections.run
    channels = {"": [0]} if run.spin.channels == 1 else {"": [0, 1], "up": [0], "down": [1]}
    centres = []
    for selection, weight in zip(selections, np.moveaxis(weights.weigh(selections), 2, 0), strict=True):
        for name, spins in channels.items():
            if selection.channel is None or spins == [selection.channel]:
                centres.append(_measure_centre(run, selection, weight, span, name, spins))
    return tuple(centres)


def _measure_centre(
    run: Run, selection: Selection, weight: Real, span: Span, spin_name: str, spins: list[int]
) -> BandCentre:
    """Return the band centre, width and filling of a selection of orbitals, from its `weight` [spin, k, band].

    The centre and width are the mean and standard deviation of its PDOS within `span`, in eV from the Fermi level.
    `spins` lists the channels to sum, and `spin_name` labels them: "up", "down", or "" for all.
    """
    bands = run.bands
    energies = (bands.energies - bands.fermi_levels[:, None, None])[spins]
    in_range = (span[0] <= energies) & (energies <= span[1] + DEGENERATE)
    pdos = weight[spins] * bands.weights[:, None] * in_range
    capacity = len(selection.states) * len(spins) * run.spin.degeneracy
    covered = float(pdos.sum() / capacity)
    electrons = float(np.sum((weight * bands.charges)[spins]))

    centre = width = np.nan
    if covered > NO_STATES:
        centre = float(np.average(energies, weights=pdos))
        width = float(np.sqrt(np.average((energies - centre) ** 2, weights=pdos)))
    return BandCentre(selection.text, spin_name, centre, width, electrons, electrons / capacity, covered, span)
