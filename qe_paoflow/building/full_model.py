"""From projections to a full model: choose its interpolator and its Hamiltonian, and put them together."""

from dataclasses import replace
from functools import partial
from math import hypot

import numpy as np

from qe_paoflow.building.assembly import model_of_run, unknown_edges
from qe_paoflow.building.basis_source import available_bases
from qe_paoflow.building.character import compute_character
from qe_paoflow.building.fourier import Replicas
from qe_paoflow.building.gauge import Gauge, on_all_bands
from qe_paoflow.building.projected_bands import ProjectedBands
from qe_paoflow.building.recipe import Candidate
from qe_paoflow.building.result import Construction
from qe_paoflow.building.roughness import roughness_caveats
from qe_paoflow.building.schemes.filter import filtered_candidate
from qe_paoflow.building.search.bases import Bases
from qe_paoflow.building.search.errors import Measured, level_of_errors, measure
from qe_paoflow.building.search.full import best_hamiltonian, best_interpolator
from qe_paoflow.crystal.kgrid import GridMap
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.accuracy import Accuracy
from qe_paoflow.model.bands import ModelBands, compute_eigenvalues
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.model.provenance import Provenance
from qe_paoflow.model.run_facts import run_facts
from qe_paoflow.model.transforms import Identity, Softplus
from qe_paoflow.model.window import align_bands, band_distance, largest_error
from qe_paoflow.orbitals.shells import wannier_convention
from qe_paoflow.orbitals.void_species import orbitals_on_atoms, without_voids
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.support.arrays import Boolean
from qe_paoflow.support.mpi import Ranks


def build_full_model(projections: Projections, settings: ModelSettings, ranks: Ranks) -> Construction:
    """Return the model of all the bands in the window, with its gauge U(k) from pw.x's bands to its orbitals.

    A model has two parts. Its Hamiltonian is what `_hr.dat` holds. Its interpolator is a second matrix, on a basis that
    may be larger, which serves only for more accurate band energies.
    """
    bases = available_bases(projections, settings, ranks)

    # The interpolator comes first, since its bands are the measure of the Hamiltonian's between the k-points.
    interpolator = None if bases.first.lone_point else best_interpolator(bases)
    if settings.wants_filter:
        candidate, trusted, chosen_settings = filtered_candidate(bases.first, settings)
        hamiltonian = measure(candidate, interpolator, trusted)
    else:
        hamiltonian, chosen_settings = best_hamiltonian(bases, settings, interpolator)
    if interpolator is None:
        # At a single k-point nothing is interpolated, and levels that are pinned to pw.x's cannot be bettered.
        interpolator = hamiltonian if chosen_settings.exact_on_grid else best_interpolator(bases)

    run = projections.run
    candidate = hamiltonian.candidate
    plain_bands = _model_bands(hamiltonian, bases)
    interpolated_bands = plain_bands if interpolator is hamiltonian else _model_bands(interpolator, bases)
    provenance = Provenance(
        window=candidate.bands.window,
        settings=replace(chosen_settings, hopping_cutoff=0.0),
        kept=_count_of_states(candidate, chosen_settings.scheme),
        caveats=tuple(roughness_caveats(bases.roughness)),
        run_facts=run_facts(run, projections.basis.size, bases.roughness or 0.0),
    )
    sampling = candidate.bands.sampling
    model = model_of_run(run, sampling, plain_bands, interpolated_bands, run.symmetry, provenance)
    return Construction(model, candidate.bands, sampling, partial(_gauge, candidate), bases.first.basis.size)


def _model_bands(measured: Measured, bases: Bases) -> ModelBands:
    """Return a candidate as a part of a model: as a function of k, with its orbitals in Wannier90's order and signs."""
    candidate = measured.candidate
    bands = candidate.bands
    order, signs = wannier_convention(bands.basis)
    orbitals = orbitals_on_atoms(bands.basis, bands.run.structure)
    function = bands.function_of_k(candidate.matrices).reordered(order, signs)
    run = without_voids(bands.run)
    return ModelBands(
        structure=run.structure,
        spin=run.spin,
        orbitals=tuple(orbitals[index] for index in order),
        matrices=function,
        accuracy=_accuracy(measured, function, bases.roughness or 0.0),
        edges=unknown_edges(run),
        # The interpolator's g is undone on its eigenvalues. The Hamiltonian's stays: its high bands are compressed.
        transform=candidate.transform if isinstance(candidate.transform, Softplus) else Identity(),
        character=compute_character(measured, bases.first),
    )


def _accuracy(measured: Measured, function: LatticeSum | Samples, roughness: float) -> Accuracy:
    """Return the errors of a Hamiltonian in eV, and the energy up to which its bands are pw.x's.

    `function` is its H(k). That is compared with pw.x at every k-point of the run, also at those that it was not built
    from. `roughness` is the rms error in eV that the plane-wave cutoff leaves in pw.x's own bands.
    """
    bands = measured.candidate.bands
    run_bands = bands.run.bands
    levels = measured.levels
    if bands.sampling is not None and len(run_bands.kpoints) > 1:
        levels = measured.candidate.transform.energies(compute_eigenvalues(function, run_bands.kpoints))
    levels, exact = align_bands(levels, bands.energies)
    top_of_errors = level_of_errors(bands, measured.trusted)
    deviation = largest_error(levels, exact, top_of_errors)
    if bands.sampling is None:
        return Accuracy(measured.trusted, deviation, estimate=None)

    def distance_at(points: Boolean) -> float | None:
        """Return the rms error in eV at the run's k-points that the mask [k] marks, or None if it marks none."""
        if not points.any():
            return None
        return band_distance(levels[:, points], exact[:, points], min(top_of_errors, bands.window.top))

    # At k-points off the grid the error is known, and no estimate may be lower than that.
    off_grid = bands.sampling.is_off_grid(run_bands.kpoints)
    known_error = distance_at(off_grid & run_bands.weighted) or 0.0
    estimate = max(hypot(measured.error, roughness), known_error) if bands.interpolates else None
    return Accuracy(measured.trusted, deviation, estimate, measured=distance_at(off_grid & ~run_bands.weighted))


def _count_of_states(candidate: Candidate[ProjectedBands], scheme: str) -> tuple[int, int]:
    """Return the least and the most of pw.x's states that went into a Hamiltonian at one k-point."""
    rotation = candidate.rotation
    # The filter gives a dropped state a column of zeros. The smooth scheme uses every state below its ceiling.
    used = rotation.columns.any(axis=2) if scheme == "filter" else candidate.bands.energies < rotation.ceiling
    counts = used.sum(axis=2)
    return int(counts.min()), int(counts.max())


def _gauge(candidate: Candidate[ProjectedBands], mapping: GridMap, replicas: Replicas) -> Gauge:
    """Return U(k), the amplitudes of pw.x's states on the model's orbitals, on the whole grid of `mapping`.

    It follows by symmetry from the run's k-points. The orbitals have Wannier90's order and signs.
    """
    bands = candidate.bands
    columns = on_all_bands(candidate.rotation.columns, bands.band_index, bands.run.bands.count)
    on_grid = bands.representation.columns_on_grid(columns, mapping)
    order, signs = wannier_convention(bands.basis)
    sites = bands.basis.state_atoms[order]
    rotation = np.take(on_grid, order, axis=2) * signs[:, None]
    return Gauge(mapping, replicas, sites, bands.run.structure.positions[sites], rotation)
