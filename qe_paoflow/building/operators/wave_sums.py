"""Sums over the plane waves of the bands at two k-points, a block of each at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from qe_paoflow.building.operators.wave_symmetry import WaveSymmetry
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.wavefunctions import open_wavefunctions
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.mpi import Share

BLOCK_BYTES = 2**25
CACHE_BYTES = 2**26


@dataclass(frozen=True, eq=False)
class Waves:
    """A block of the plane waves of the bands at one k-point."""

    k: Real  # [3], crystal
    miller: Integer  # [G, 3]
    values: Complex  # [G, component, band], the coefficients

    def find(self, miller: Integer) -> Integer:
        """Return [G], the row of this block that holds each of the Miller indices [G, 3], or -1 if none does."""
        corner, rows = self._lookup_table
        # An index outside the table is clipped to its border, which holds -1.
        return rows.take(np.ravel_multi_index(tuple((miller - corner).T), rows.shape, mode="clip"))

    @cached_property
    def _lookup_table(self) -> tuple[Integer, Integer]:
        """Return a corner [3], and a table with the row of each Miller index, counted from that corner."""
        corner = self.miller.min(axis=0) - 1
        rows = np.full(self.miller.max(axis=0) - corner + 2, -1, np.int32)
        rows[tuple((self.miller - corner).T)] = np.arange(len(self.miller))
        return corner, rows


class WaveReader:
    """Reads some consecutive bands of a run. The last few small files stay in memory, as each is wanted many times."""

    def __init__(self, save: SaveFolder, bands: range) -> None:
        """Work out how many plane waves fit in a block, and how many files in the cache."""
        self.save = save
        self.bands = bands
        halves = 2 if save.plane_waves.gamma_only else 1
        bytes_per_wave = halves * (16 * len(bands) * save.run.spin.components + 32)  # with its Miller indices
        self.block_length = max(BLOCK_BYTES // bytes_per_wave, 1)
        files = CACHE_BYTES // (bytes_per_wave * int(save.plane_waves.counts.max()))
        self._read_cached = lru_cache(files)(self._read_whole)

    def blocks(self, spin: int, k: int, share: Share | None = None) -> Iterable[Waves]:
        """Return the plane waves of a stored k-point in blocks: all of them, or one rank's share."""
        count = int(self.save.plane_waves.counts[k])
        span = range(count) if share is None else share.span(count)
        if len(span) == count <= self.block_length:
            return self._read_cached(spin, k)
        return self._read(spin, k, span)

    def _read_whole(self, spin: int, k: int) -> tuple[Waves, ...]:
        """Return all the blocks of a file at once."""
        return tuple(self._read(spin, k, range(self.save.plane_waves.counts[k])))

    def _read(self, spin: int, k: int, span: range) -> Iterator[Waves]:
        """Yield the plane waves `span` of a file. A gamma-only file gets its other half, c(-G) = c(G)*."""
        run = self.save.run
        components = run.spin.components
        rows = range(self.bands.start * components, self.bands.stop * components)
        with open_wavefunctions(self.save, spin, k) as file:
            for start in span[:: self.block_length]:
                stop = min(start + self.block_length, span.stop)
                miller = file.miller[:, start:stop].T
                values = file.read(start, stop, rows).reshape(len(self.bands), components, -1).T
                if self.save.plane_waves.gamma_only:
                    nonzero = miller.any(axis=1)
                    miller = np.vstack([miller, -miller[nonzero]])
                    values = np.vstack([values, values[nonzero].conj()])
                yield Waves(run.bands.kpoints[k], miller, np.ascontiguousarray(values))


def shifted_overlap(bra: Waves, b: Real, ket: Waves, symmetry: WaveSymmetry, op: int) -> Complex:
    """Return the part of ⟨ψ| exp(-i b·r) |T ψ'⟩, as [band, band], that two blocks of plane waves give.

    `bra` is a block of ψ and `ket` one of ψ'. b [3] is in crystal coordinates, and T is operation `op` of `symmetry`.
    The overlap is Σ_G c*(k + G) c'(k + b + G). T takes the plane wave q of ψ' to q', with the coefficient c'(q') =
    exp(-2πi q'·t) u c(q), where t is its translation and u its spin rotation. Time reversal conjugates c first.
    """
    k_end = bra.k + b
    rotation = symmetry.q_rotations[op]
    translation = symmetry.translations[op]

    # T takes each plane wave of the ket to k + b + G. Find the bra's plane wave with that G.
    miller = ket.miller @ rotation + np.rint(ket.k @ rotation - k_end).astype(int)
    rows = bra.find(miller)
    shared = np.flatnonzero(rows >= 0)
    left = bra.values.take(rows[shared], axis=0)
    right = ket.values.take(shared, axis=0)

    # The phase and the spin rotation of T are applied, inverted, to the bra.
    if translation.any():
        left *= np.exp(2j * np.pi * ((miller[shared] + k_end) @ translation))[:, None, None]
    _, components, bands = left.shape
    if components == 2:
        left = symmetry.spin_rotations[op].conj().T @ left
    left = left.reshape(-1, bands)
    right = right.reshape(-1, bands)
    if symmetry.antiunitary[op]:  # both sides are conjugated
        return (left.T @ right).conj()
    return np.conj(left, out=left).T @ right


def pauli_elements(waves: Waves) -> Complex:
    """Return these plane waves' part of ⟨ψ_m|σ_a|ψ_n⟩ as [a, m, n]."""
    count, _, bands = waves.values.shape
    columns = waves.values.reshape(count, 2 * bands)
    # Σ_G c*_sm(G) c_tn(G), for the spin components s and t
    products = (columns.conj().T @ columns).reshape(2, bands, 2, bands)
    return np.einsum("ast,smtn->amn", PAULI, products)
