"""From the chosen candidates to a model."""

from dataclasses import replace
from math import hypot

import numpy as np

from qe_paoflow.building.sampling import Sampling
from qe_paoflow.building.search.candidate import Candidate
from qe_paoflow.crystal.kgrid import grid_index
from qe_paoflow.crystal.run import Run
from qe_paoflow.crystal.structure import Symmetry
from qe_paoflow.model.accuracy import Accuracy
from qe_paoflow.model.bands import ModelBands, spectrum
from qe_paoflow.model.edges import with_edges
from qe_paoflow.model.extrema import BandEdges
from qe_paoflow.model.lattice_sum import LatticeSum, Samples
from qe_paoflow.model.provenance import OffGridBands, Provenance
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.transforms import Identity, Softplus
from qe_paoflow.model.window import aligned, band_distance, largest_error
from qe_paoflow.model.zone import Zone
from qe_paoflow.orbitals.shells import Orbital, wannier_convention
from qe_paoflow.orbitals.void_species import orbitals_on_atoms, without_voids


def assemble_model(plain: Candidate, transformed: Candidate, roughness: float) -> Model:
    """`transformed` may be `plain` itself, and then the two share their matrices."""
    bands, run = plain.bands, without_voids(plain.bands.run)
    interpolator = assemble_interpolator(transformed, roughness)
    hamiltonian = interpolator if transformed is plain else assemble_interpolator(plain, roughness)
    settings = replace(plain.settings, hopping_cutoff=0.0)
    if settings.scheme == "smooth":
        settings = replace(settings, grow_basis=False)
        used = bands.energies < plain.rotation.ceiling
    else:
        used = np.abs(plain.rotation.columns).sum(axis=2) > 0
    counts = used.sum(axis=2)
    provenance = Provenance(bands.window, settings, kept=(int(counts.min()), int(counts.max())))
    return model_of_run(run, bands.sampling, hamiltonian, interpolator, run.symmetry, provenance)


def assemble_interpolator(candidate: Candidate, roughness: float) -> ModelBands:
    orbitals, matrices = exported(candidate)
    transform = candidate.transform if isinstance(candidate.transform, Softplus) else Identity()
    run = without_voids(candidate.bands.run)
    edges = BandEdges(tuple(run.bands.fermi_levels.tolist()))
    errors = accuracy(candidate, matrices, roughness)
    return ModelBands(run.structure, run.spin, orbitals, matrices, errors, edges, transform)


def exported(candidate: Candidate) -> tuple[tuple[Orbital, ...], LatticeSum | Samples]:
    """The orbitals and the function of k, in Wannier90's order and signs."""
    bands = candidate.bands
    order, signs = wannier_convention(bands.basis)
    function, orbitals = bands.function_of_k(candidate.matrices), orbitals_on_atoms(bands.basis, bands.run.structure)
    return tuple(orbitals[i] for i in order), function.reordered(order, signs)


def accuracy(candidate: Candidate, function: LatticeSum | Samples, roughness: float) -> Accuracy:
    """Given the candidate's function of k, and the roughness of pw.x's bands in eV."""
    bands, measured = candidate.bands, None
    deviation = largest_error(*aligned(candidate.levels, bands.energies), candidate.trusted)
    if (check := off_grid_bands(bands.run, bands.sampling)) is not None:
        assert bands.sampling is not None
        between = grid_index(check.kpoints, bands.sampling.mapping.grid) < 0
        levels = candidate.transform.energies(spectrum(function, check.kpoints[between]))
        level = min(candidate.trusted, bands.window.top)
        measured = band_distance(*aligned(levels, check.energies[:, between], bands.window.skipped), level)
    estimate = hypot(candidate.error, roughness) if bands.interpolates else None
    return Accuracy(candidate.trusted, deviation, estimate, measured=measured)


def off_grid_bands(run: Run, sampling: Sampling | None) -> OffGridBands | None:
    """The k-points without weight that a run has beside its grid, as hybrid functionals get their bands."""
    spare = ~run.bands.weighted
    if sampling is None or (grid_index(run.bands.kpoints[spare], sampling.mapping.grid) >= 0).all():
        return None
    return OffGridBands(run.bands.kpoints[spare], np.sort(run.bands.energies[:, spare]))


def model_of_run(
    run: Run,
    sampling: Sampling | None,
    plain: ModelBands,
    interpolator: ModelBands,
    symmetry: Symmetry,
    provenance: Provenance,
) -> Model:
    """The model with the given parts, and with its Fermi level and band edges found on its own bands."""
    zone = Zone(sampling.mapping.grid if sampling else None, symmetry, run.magnetic)
    provenance = replace(provenance, off_grid=off_grid_bands(run, sampling))
    return with_edges(Model(plain, interpolator, zone, provenance=provenance), run.bands)
