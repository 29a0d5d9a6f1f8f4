"""From projections and the setting `orbitals` to a small model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qe_paoflow.building import tuning
from qe_paoflow.building.assembly import model_of_run, unknown_edges
from qe_paoflow.building.basis_source import available_bases
from qe_paoflow.building.fourier import Replicas
from qe_paoflow.building.gauge import Gauge, on_all_bands
from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.result import Construction
from qe_paoflow.building.roughness import band_roughness, roughness_caveats
from qe_paoflow.building.schemes.windows import BandGroup, SoftWindow
from qe_paoflow.building.search.errors import Measured
from qe_paoflow.building.search.full import best_interpolator
from qe_paoflow.building.search.small import SmallMeasured, asked_ranges, best_small_model, repeating_settings
from qe_paoflow.building.small.accuracy import small_accuracy
from qe_paoflow.building.small.checks import range_caveats, require_enough_bands, require_faithful, warn_of_choices
from qe_paoflow.building.small.chosen_bands import amplitudes_on_grids, chosen_bands
from qe_paoflow.building.small.orbitals import chosen_orbitals
from qe_paoflow.crystal.kgrid import GridMap
from qe_paoflow.crystal.structure import Symmetry
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.model.provenance import Provenance
from qe_paoflow.model.run_facts import run_facts
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.support.arrays import Boolean, Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.mpi import Ranks

TAKEN = 0.1  # a state with a larger amplitude on some orbital counts as one that went into the model


def build_small_model(projections: Projections, settings: ModelSettings, ranks: Ranks) -> Construction:
    """Return the model on the orbitals that `settings.orbitals` selects, with its gauge U(k) from pw.x's bands."""
    run = projections.run
    if settings.energy_range_down and run.spin.channels == 1:
        raise InputError("energy_range_down", "the run has no spin-down channel of its own", "Use energy_range")

    # Project on the chosen orbitals, and find the best recipe for each spin channel.
    bands, selection = chosen_orbitals(projections, settings, ranks)
    bands_by_spin = chosen_bands(bands, selection)
    # With a softness, the range gives the edges of w(E). Soft ones reach far beyond it, so it need not hold the bands.
    ranges = asked_ranges(settings) if settings.softness is None else (None, None)
    for channel_bands, within in zip(bands_by_spin, ranges, strict=False):
        require_enough_bands(channel_bands, projections, within)
    channels = best_small_model(bands_by_spin, settings)
    for channel, within in zip(channels, ranges, strict=False):
        require_faithful(channel, within)
    warn_of_choices(channels, settings)

    # Take H(k) to real space, and find where it holds.
    def make_reference() -> Measured:
        """Return a full model's interpolator, whose bands stand in for pw.x's between the points of the grid."""
        full = ModelSettings(grow_basis=settings.grow_basis, orbital_files=settings.orbital_files)
        return best_interpolator(available_bases(projections, full, ranks), tuning.REFERENCE_GOAL)

    hamiltonian = _hamiltonian(channels, run.bands.reference)
    roughness = band_roughness(projections.source, bands)
    accuracy = small_accuracy(channels, hamiltonian, bands, make_reference, roughness or 0.0)

    provenance = Provenance(
        window=replace(bands.window, top=accuracy.trusted, skipped=()),
        settings=replace(repeating_settings(channels, settings), hopping_cutoff=0.0),
        kept=_count_of_states(channels),
        occupations=_occupations(channels, bands),
        caveats=(*range_caveats(channels, accuracy, run), *roughness_caveats(roughness)),
        run_facts=run_facts(run, projections.basis.size, roughness or 0.0),
    )
    model_bands = ModelBands(run.structure, run.spin, selection.orbitals, hamiltonian, accuracy, unknown_edges(run))
    symmetry = _kept_operations(run.symmetry, bands_by_spin[0].subgroup.kept)
    sampling = bands_by_spin[0].sampling
    model = model_of_run(run, sampling, model_bands, model_bands, symmetry, provenance)
    scheme = _describe_scheme(channels, skipped=len(bands.window.skipped))
    make_gauge = partial(_gauge, channels, bands)
    return Construction(model, bands, sampling, make_gauge, len(selection.orbitals), scheme, selection)


def _hamiltonian(channels: Sequence[SmallMeasured], fermi_level: float) -> LatticeSum | Samples:
    """Return H of all spin channels as a function of k, on pw.x's scale of energy.

    The matrices of `channels` count from the Fermi level, so `fermi_level` (eV) is added. A grid gives a Fourier
    series, and a band path only the values at its own points.
    """
    chosen = channels[0].candidate.bands
    matrices = np.array([channel.candidate.matrices for channel in channels]) + fermi_level * np.eye(chosen.size)
    if chosen.sampling is None:
        return Samples(chosen.kpoints, matrices)
    return chosen.to_real_space(matrices)


def _gauge(channels: Sequence[SmallMeasured], bands: ProjectedBands, mapping: GridMap, replicas: Replicas) -> Gauge:
    """Return U(k), the amplitudes of pw.x's states on the model's orbitals, on the whole grid of `mapping`.

    It is made anew at each point, since the model may have less symmetry than the crystal.
    """
    chosen = channels[0].candidate.bands
    _, amplitudes, energies = amplitudes_on_grids(bands, chosen.selection, [mapping])
    columns = [
        channel.recipe.weights.rotation(amplitudes[spin], energies[spin]).columns
        for spin, channel in enumerate(channels)
    ]
    band_index = bands.representation.values_on_grid(bands.band_index, mapping)
    rotation = on_all_bands(np.array(columns), band_index, bands.run.bands.count)
    positions = bands.run.structure.positions
    centres = np.array([positions[orbital.atom] + orbital.offset for orbital in chosen.selection.orbitals])
    return Gauge(mapping, replicas, chosen.sites, centres, rotation)


def _occupations(channels: Sequence[SmallMeasured], bands: ProjectedBands) -> Real | None:
    """Return the electrons in each orbital as [spin, orbital], or None for a band path."""
    sampling = channels[0].candidate.bands.sampling
    if sampling is None:
        return None
    on_each_grid = []  # one, or one for each rotated copy of a shifted grid
    for mapping, replicas in sampling.grids:
        # n_m = (1/N) Σ_k Σ_n f_nk |U_mn(k)|², with pw.x's occupations f
        filling = bands.representation.values_on_grid(bands.run.bands.occupations, mapping)
        weights = np.abs(_gauge(channels, bands, mapping, replicas).rotation) ** 2
        on_each_grid.append(np.einsum("skmn,skn->sm", weights, filling) / mapping.grid.size)
    return bands.run.spin.degeneracy * np.mean(on_each_grid, axis=0)


def _count_of_states(channels: Sequence[SmallMeasured]) -> tuple[int, int]:
    """Return the least and the most of pw.x's states that went into the model at one k-point."""
    amplitudes = np.abs([channel.candidate.rotation.columns for channel in channels])  # [spin, k, orbital, band]
    counts = np.sum(amplitudes.max(axis=2) > TAKEN, axis=2)
    return int(counts.min()), int(counts.max())


def _kept_operations(symmetry: Symmetry, kept: Boolean) -> Symmetry:
    """Return those of the run's symmetry operations that the mask `kept` marks.

    The mask starts with the run's operations. It may go on with the same ones times time reversal, which are not needed
    here.
    """
    is_kept = kept[: len(symmetry)]
    return Symmetry(
        symmetry.rotations[is_kept],
        symmetry.translations[is_kept],
        symmetry.antiunitary[is_kept],
        symmetry.images[is_kept],
    )


def _describe_scheme(channels: Sequence[SmallMeasured], skipped: int) -> str:
    """Return in words how the states were weighted. `skipped` deep bands lie below those that a recipe counts."""
    descriptions = []
    for channel in channels:
        weights = channel.recipe.weights
        if isinstance(weights, BandGroup):
            first = skipped + weights.first + 1
            text = f"the isolated bands {first} to {first + channel.candidate.bands.size - 1}"
        else:
            assert isinstance(weights, SoftWindow)
            text = f"a window from {weights.low:g} to {weights.high:g} eV with softness {weights.softness:g} eV"
        if channel.recipe.pinning is not None:
            text += ", pinned near the Fermi level"
        if text not in descriptions:
            descriptions.append(text)
    return "small model of " + " for spin up, and for spin down of ".join(descriptions)
