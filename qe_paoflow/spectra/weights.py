"""The weights of groups of orbitals in bands, and their spin."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import ceil

import numpy as np

from qe_paoflow.model.bands import ModelBands, split_points
from qe_paoflow.model.near_fermi import near_fermi
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.selected_weights import textbook_projections
from qe_paoflow.selection.groups import Colouring, Groups, make_groups
from qe_paoflow.support.arguments import require_integer
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import workers

Progress = Callable[[float], None]  # is called with the share of the work that is done
NOT_ATOMIC = "not atomic"  # the label of the weight that lies on none of pw.x's orbitals
NOTABLE = 0.1  # that weight is shown once some state has this much of it
MIXED = 5e-4  # eV: an eigensolver may mix states this close at will


def silent(fraction: float) -> None:
    """Show no progress."""


def chosen_bands(model: Model, plain: bool, nbands: int | None) -> ModelBands:
    """Return the model's bands: those of H(R) if `plain`, and otherwise those of its more accurate interpolation.

    With `nbands`, only that many around the Fermi level are computed.
    """
    if nbands is None:
        return model.bands(plain)
    require_integer("nbands", nbands, "Give a positive number of bands", 1)
    return near_fermi(model, nbands, plain)


def in_chunks(source: ModelBands, k: Real, progress: Progress) -> Iterator[Real]:
    """Yield k-points [k, 3] in parts whose eigenvectors fit the memory, with a share of each for every thread."""
    # A chunk is what one thread takes. The large cost of 1e9 asks for the number of all threads or ranks.
    parts = np.array_split(k, ceil(len(split_points(source.matrices, k)) / workers(1e9)))
    for done, part in enumerate(parts, 1):
        yield part
        progress(done / len(parts))


def model_weights(source: ModelBands, k: Real, groups: Groups, progress: Progress) -> tuple[Real, Real]:
    """Return a model's energies [spin, k, band] at the crystal points k, and the orbital weights of its states.

    The weights are [spin, k, part, band], with a part for each of the `groups` of orbitals, such as "O p". If the spin
    is measured too, its parts follow.
    """
    energies = []
    weights = []
    for points in in_chunks(source, k, progress):
        if groups.empty:
            levels = source.eigenvalues(points)
            weights.append(np.zeros((*levels.shape[:2], 0, levels.shape[2])))
        else:
            levels, vectors = source.eigenstates(points)
            weights.append(groups.measure(source.atomic_amplitudes(points, vectors), points))
        energies.append(levels)
    return np.concatenate(energies, axis=1), np.concatenate(weights, axis=1)


def run_amplitudes(projections: Projections, colouring: Colouring) -> tuple[Complex, Groups]:
    """Return a run's Löwdin coefficients [spin, k, orbital, band], and the groups of orbitals to colour by.

    The bands are sorted by energy. `colouring` has the user's `by`, `select` and `spin`.
    """
    run = projections.run
    coefficients, orbitals = textbook_projections(projections)
    order = np.argsort(run.bands.energies, kind="stable")
    groups = make_groups(colouring, orbitals, run.structure, run.spin)
    return np.take_along_axis(coefficients, order[:, :, None], axis=-1), groups


def with_weights(bands: BandStructure, groups: Groups, parts: Real) -> BandStructure:
    """Return the bands with the weight of each group of orbitals filled in, and ⟨σ⟩ if that was asked for.

    `parts` [spin, k, part, band] has the weights, with one part for each of the `groups` first. If the groups cover all
    atomic orbitals and still miss a notable share of some state, that rest is added as "not atomic".
    """
    if groups.empty:
        return bands
    if bands.spectral_weights is None:  # unfolding has its own treatment of degenerate states
        parts = _mean_over_degenerate(parts, bands.energies)
    weights = {label: parts[:, :, index] for index, label in enumerate(groups.members)}
    if groups.complete:
        whole = 1 if bands.spectral_weights is None else bands.spectral_weights
        rest = (whole - parts.sum(axis=2)).clip(0)
        shown = bands.energies < min(bands.validity.highest, bands.validity.top)
        if rest[shown].max(initial=0) > NOTABLE:
            weights[NOT_ATOMIC] = rest
    bands = replace(bands, weights=weights, colour_ranks=groups.ranks)
    if groups.directions is None:
        return bands

    # ⟨σ⟩ = (w↑ - w↓) / w, within the one selection, or else within all orbitals. The parts are: each group; then each
    # group and all orbitals with the spin along the axis; then the same with the spin against it.
    count = len(groups.members)
    along = parts[:, :, count]
    against = parts[:, :, 2 * count + 1]
    total = parts[:, :, 0] if count else along + against
    polarisation = ((along - against) / np.maximum(total, 1e-9)).clip(-1, 1)
    return replace(bands, polarisation=polarisation, spin_axis="xyz"[groups.directions[0].argmax()])


def _mean_over_degenerate(weights: Real, energies: Real) -> Real:
    """Return weights [spin, k, part, band] averaged over each degenerate set of rising energies [spin, k, band]."""
    starts_set = (np.diff(energies, prepend=-np.inf) > MIXED).ravel()
    set_of_state = np.cumsum(starts_set) - 1
    by_state = weights.swapaxes(2, 3).reshape(len(starts_set), -1)
    means = np.add.reduceat(by_state, np.flatnonzero(starts_set)) / np.bincount(set_of_state)[:, None]
    return means[set_of_state].reshape(*energies.shape, -1).swapaxes(2, 3)
