"""Unfolding a model. Its H(R) gives the supercell's states at any K, so it needs no band run."""

from dataclasses import replace

import numpy as np

from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.folding.orbital_images import orbital_images
from qe_paoflow.model.folding.primitive import Folding
from qe_paoflow.model.lattice_sum import Samples
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.selection.groups import Groups
from qe_paoflow.spectra.bands.request import BandRequest
from qe_paoflow.spectra.unfolding.path import MODEL_POINTS, primitive_path, reached_places
from qe_paoflow.spectra.unfolding.weights import unfolded_shares
from qe_paoflow.spectra.validity import doubtful_points, model_validity
from qe_paoflow.spectra.weights import Progress, in_chunks, with_weights
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError, notify

MANY_GUESTS = 0.2  # of the atoms: if more lie off the host's sites, the reader is told what becomes of their states
PLANE_WAVES_CURE = "Unfold the plane waves of a band run, with `qe-paoflow plot RUN --unfold`"


def unfolded_model(
    model: Model, source: ModelBands, groups: Groups, folding: Folding, request: BandRequest
) -> BandStructure:
    """Return a supercell model's bands, unfolded along the path of its primitive cell.

    `source` is the model's bands, `groups` has the sets of orbitals that colour them, and `folding` relates the two
    cells. `request` has the user's path and other choices.
    """
    if request.compare is not None:
        raise InputError("compare", "a band run's energies have no spectral weights", PLANE_WAVES_CURE)
    path = primitive_path(folding, request.path, request.points or MODEL_POINTS)
    sampled_path = path
    if isinstance(source.matrices, Samples):  # a model of a band run knows only that run's k-points
        sampled_path = reached_places(folding, path, source.matrices.kpoints, time_reversal=False).places
    energies, shares = _spectral_weights(source, groups, folding, sampled_path.kpoints, request.progress)

    folded = sampled_path.kpoints @ folding.matrix.T
    validity = model_validity(model, request.plain, folded)
    off_site_atoms = np.count_nonzero(~folding.in_host)
    if off_site_atoms > MANY_GUESTS * len(folding.in_host):
        cause = (
            f"{off_site_atoms} atoms do not repeat with this cell, and a model spreads their states over all k-points"
        )
        notify(cause, PLANE_WAVES_CURE)
        validity = replace(validity, warnings=(*validity.warnings, f"{cause}."))
    doubtful = doubtful_points(model, source, folded)
    # Along axis 2, `shares` has the spectral weight first, and then its part on each group of orbitals.
    bands = BandStructure(
        folding.primitive,
        path,
        sampled_path.kpoints,
        sampled_path.distances,
        energies,
        replace(validity, top=min(validity.top, float(energies.max()) + 1)),
        spectral_weights=shares[:, :, 0],
        matrix=folding.matrix,
        doubtful=doubtful if doubtful.any() else None,
    )
    return with_weights(bands, groups, shares[:, :, 1:])


def _spectral_weights(
    source: ModelBands, groups: Groups, folding: Folding, k: Real, progress: Progress
) -> tuple[Real, Real]:
    """Return a supercell's energies [spin, k, band], and their weights at the primitive cell's points k [k, 3].

    The weights are [spin, k, 1 + part, band]: first each state's spectral weight, and then the part of it on each group
    of orbitals.
    """
    images = orbital_images(folding, source.orbitals)
    energies = []
    shares = []
    for points in in_chunks(source, k, progress):
        folded = points @ folding.matrix.T
        levels, vectors = source.eigenstates(folded)
        parts = [] if groups.empty else list(groups.parts(source.atomic_amplitudes(folded, vectors), folded))
        of_chunk = np.empty((*levels.shape[:2], 1 + len(parts), levels.shape[2]))
        for spin, point in np.ndindex(levels.shape[:2]):
            # ⟨ψ_m|P_k|ψ_n⟩ = (a† a)_mn
            amplitudes = images.amplitudes(points[point], vectors[spin, point])
            projector = amplitudes.conj().T @ amplitudes
            on_groups = [part[spin, point] for part in parts]
            of_chunk[spin, point] = unfolded_shares(projector, on_groups, levels[spin, point])
        energies.append(levels)
        shares.append(of_chunk)
    return np.concatenate(energies, axis=1), np.concatenate(shares, axis=1)
