"""What belongs to single atoms: populations, PDOS, on-site energies and the moments of a band."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qe_paoflow.bonds.broadening import Broadening
from qe_paoflow.bonds.columns import Columns
from qe_paoflow.bonds.indicators import density_by_energy
from qe_paoflow.bonds.orbits import orbits
from qe_paoflow.bonds.results import BandCentre, Populations, Resolved
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.selected_weights import in_wannier_convention, selection_weights, wannier_orbitals
from qe_paoflow.selection.axes import orbitals_in_frames
from qe_paoflow.selection.selected import Selection
from qe_paoflow.support.arrays import Complex, Real


def atom_turns(columns: Columns, frames: Real) -> list[Real]:
    """For each atom [state', state], which leads to the harmonics of its frame [3, 3], with spin the fastest index."""
    turns = []
    for kind, frame in zip(columns.basis.kinds, frames, strict=True):
        alone = Basis((columns.basis.shells[kind],), np.zeros(1, int))
        usual = in_wannier_convention(np.eye(alone.size), alone)
        turns.append(orbitals_in_frames(wannier_orbitals(alone, columns.run.structure), frame[None], usual))
    return turns


def diagonal(rows: Complex, block: Complex) -> Real:
    """[..., row], the expectation of a block [..., state, state] in each of the orbitals rows [row, state]."""
    return np.einsum("...ar,ra->...r", np.tensordot(block, rows.conj(), (-1, 1)), rows).real


def populations(
    columns: Columns, broadening: Broadening, turns: Sequence[Complex], frames: Real, valences: Real, strays: Real
) -> Populations:
    """`turns` [atom][state', state] lead to each atom's axes, which are `frames` [atom, 3, 3].

    `strays` [spin, k, band] is what no orbital holds of each state. That is nearly free, so it goes to the room that
    is left in the s and p orbitals.
    """
    run, atoms, by_atom = columns.run, np.arange(len(valences)), {}
    onsite = np.empty((run.spin.channels, len(valences)))
    for orbit, listed in orbits(
        columns.representation, np.column_stack([atoms, atoms, np.zeros((len(atoms), 3), int)])
    ):
        density, binned = columns.density(orbit), density_by_energy(columns, broadening, orbit, columns.lowdin)
        gross = columns.block(orbit, columns.atomic, columns.dual, run.bands.charges)
        hamiltonian = columns.hamiltonian(orbit) + columns.spectrum.ceiling * np.eye(density.shape[-1])
        for atom, member in listed.items():
            onsite[:, atom] = np.sum(density.conj() * hamiltonian, axis=(1, 2)).real
            blocks = (orbit.block_of(member, block) for block in (density, gross, binned))
            by_atom[atom] = [diagonal(turns[atom], block) @ columns.spin_sum(atom).T for block in blocks]
    lowdin, mulliken, bins = (np.concatenate([by_atom[atom][n] for atom in sorted(by_atom)], axis=-1) for n in range(3))
    orbitals = tuple(replace(o, spin=None) for o in columns.basis.orbitals(run.structure.species) if o.spin != -0.5)
    room = (run.spin.degeneracy * run.spin.components - lowdin).clip(1e-6) * [1 if o.l < 2 else 1e-6 for o in orbitals]
    room /= room.sum(axis=1, keepdims=True)
    electrons, energy = (
        np.sum(run.bands.charges * strays * x, axis=(1, 2))[:, None] * room for x in (1, run.bands.energies)
    )
    lowdin, mulliken = lowdin + electrons, mulliken + electrons
    bins += broadening.binned(strays.reshape(len(strays), -1))[..., None] * room[:, None]
    onsite += [np.bincount([o.atom for o in orbitals], channel) for channel in energy]
    return Populations(orbitals, Resolved(lowdin, *broadening.curves(bins)), mulliken, valences, onsite, frames)


def band_centres(columns: Columns, selections: Sequence[Selection], span: tuple[float, float]) -> list[BandCentre]:
    """One for each selection, and in a collinear run one more for each spin. No broadening enters."""
    if not selections:
        return []
    run, bands, centres = columns.run, columns.run.bands, []
    weights = selection_weights(Projections(run, columns.basis, columns.lowdin, None, None), selections)
    energies = bands.energies - bands.fermi_levels[:, None, None]
    inside = bands.weights[:, None] * (energies >= span[0]) * (energies <= span[1] + DEGENERATE)
    channels = {"": [0]} if run.spin.channels == 1 else {"": [0, 1], "up": [0], "down": [1]}
    for selection, weight in zip(selections, np.moveaxis(weights, 2, 0), strict=True):
        for name, spins in channels.items():
            if selection.channel is None or spins == [selection.channel]:
                w, e = (weight * inside)[spins], energies[spins]
                capacity = len(selection.states) * len(spins) * run.spin.degeneracy
                centre = width = np.nan
                if w.sum() > 1e-6 * capacity:
                    centre = float(np.average(e, weights=w))
                    width = float(np.sqrt(np.average((e - centre) ** 2, weights=w)))
                electrons = float((weight * bands.charges)[spins].sum())
                shares = electrons / capacity, float(w.sum() / capacity)
                centres.append(BandCentre(selection.text, name, centre, width, electrons, *shares, span))
    return centres
