"""The orbital character and spin of a model's bands, as pw.x's own orbitals see them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from qe_paoflow.model.bands import ModelBands, chunks
from qe_paoflow.model.near_fermi import near_fermi
from qe_paoflow.model.spectra import LEFT_OVER, Validity
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.selection.groups import Groups
from qe_paoflow.support.arguments import require_integer
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.batches import workers

Progress = Callable[[float], None]
MIXED = 5e-4  # eV: an eigensolver may mix states this close at will
NOTABLE = 0.1  # a weight that is left over is shown once some state has this much


def silent(fraction: float) -> None:
    """Progress that nobody sees."""


def band_source(model: Model, plain: bool, nbands: int | None) -> ModelBands:
    if nbands is None:
        return model.bands(plain)
    require_integer("nbands", nbands, "Give a positive number of bands", 1)
    return near_fermi(model, nbands, plain)


@dataclass(frozen=True, eq=False)
class AtomicPart:
    """The part of a model's states that lies on pw.x's orbitals. See building/character.py."""

    source: ModelBands

    @property
    def orbitals(self) -> tuple[Orbital, ...]:
        return self.source.atomic_orbitals

    def of(self, k: Real, vectors: Complex) -> Complex:
        """From eigenvectors [spin, k, orbital, band] to the amplitudes on `orbitals`."""
        return self.source.atomic_amplitudes(k, vectors)


def in_chunks(source: ModelBands, k: Real, progress: Progress) -> Iterator[Real]:
    """Parts that fit the memory, with a share of each for every thread."""
    parts = np.array_split(k, -(-len(chunks(source.matrices, k)) // workers(1e9)))
    for done, part in enumerate(parts, 1):
        yield part
        progress(done / len(parts))


def weighted_bands(atomic: AtomicPart, k: Real, groups: Groups, progress: Progress) -> tuple[Real, Real]:
    """Energies [spin, k, band], and the weights [spin, k, part, band] of the groups' parts."""
    energies, weights, source = [], [], atomic.source
    for part in in_chunks(source, k, progress):
        if groups.members or groups.directions is not None:
            levels, vectors = source.eigenstates(part)
            weights.append(groups.measure(atomic.of(part, vectors), part))
        else:
            levels = source.eigenvalues(part)
            weights.append(levels[:, :, None][:, :, :0])
        energies.append(levels)
    return np.concatenate(energies, axis=1), np.concatenate(weights, axis=1)


def degenerate_mean(weights: Real, energies: Real) -> Real:
    """Average weights [spin, k, part, band] over each degenerate set of rising energies [spin, k, band]."""
    first = (np.diff(energies, prepend=-np.inf) > MIXED).ravel()
    starts, sets = np.flatnonzero(first), np.cumsum(first) - 1
    flat = weights.swapaxes(2, 3).reshape(len(first), -1)
    means = np.add.reduceat(flat, starts) / np.bincount(sets)[:, None]
    return means[sets].reshape(*energies.shape, -1).swapaxes(2, 3)


def band_colours(
    groups: Groups, parts: Real, energies: Real, validity: Validity, spectral: Real | None = None
) -> dict[str, Any]:
    """The `weights`, `polarisation` and `spin_axis` of a BandStructure, from parts [spin, k, part, band]."""
    count, polarisation, axis = len(groups.members), None, ""
    parts = degenerate_mean(parts, energies) if spectral is None and parts.size else parts
    weights = {label: parts[:, :, index] for index, label in enumerate(groups.members)}
    if groups.complete:
        rest = ((1 if spectral is None else spectral) - parts.sum(axis=2)).clip(0)
        if rest[energies < min(validity.highest, validity.top)].max(initial=0) > NOTABLE:
            weights[LEFT_OVER] = rest
    if groups.directions is not None:
        axis = "xyz"[groups.directions[0].argmax()]
        up, down = parts[:, :, count], parts[:, :, 2 * count + 1]
        polarisation = ((up - down) / np.maximum(parts[:, :, 0] if count else up + down, 1e-9)).clip(-1, 1)
    return {"weights": weights, "polarisation": polarisation, "spin_axis": axis}
