"""Sums over the plane waves of two k-points, a block of each at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qe_paoflow.building.operators.links import WaveSymmetry
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.support.arrays import Complex, Integer, Real

BLOCK_BYTES = 2**25


@dataclass(frozen=True, eq=False)
class Waves:
    """Some plane waves of all the bands of one k-point."""

    miller: Integer  # [G, 3]
    values: Complex  # [G, component, band]

    @cached_property
    def table(self) -> tuple[Integer, Integer]:
        """A corner [3], and from it the place of each Miller index in a box with a border of -1."""
        corner = self.miller.min(axis=0) - 1
        box = np.full(self.miller.max(axis=0) - corner + 2, -1, np.int32)
        box[tuple((self.miller - corner).T)] = np.arange(len(self.miller))
        return corner, box

    def places(self, miller: Integer) -> Integer:
        """[G], where each of miller [G, 3] is here, or -1."""
        corner, box = self.table
        return box.take(np.ravel_multi_index(tuple((miller - corner).T), box.shape, mode="clip"))


def wave_blocks(
    miller: Integer, read: Callable[[int, int], Complex], span: range, bands: int, components: int, half_sphere: bool
) -> Iterator[Waves]:
    """The plane waves `span` of miller [3, G]. Those of a gamma-only run come with their partners, c(-G) = c(G)*."""
    length = max(BLOCK_BYTES // (16 * bands * components * (1 + half_sphere)), 1)
    for start in span[::length]:
        stop = min(start + length, span.stop)
        own, values = miller[:, start:stop].T, read(start, stop).reshape(bands, components, -1).T
        if half_sphere:
            paired = own.any(axis=1)
            own, values = np.vstack([own, -own[paired]]), np.vstack([values, values[paired].conj()])
        yield Waves(own, np.ascontiguousarray(values))


def shifted_overlap(bra: Waves, k: Real, ket: Waves, k_ket: Real, symmetry: WaveSymmetry, op: int) -> Complex:
    """[band, band], the plane waves' part of ⟨ψ| exp(-i b·r) |T ψ'⟩, where `k` is the bra's k-point plus b."""
    turn, bands = symmetry.turns[op], bra.values.shape[2]
    # The bra's wave k + G - b meets the ket's wave that T takes to k + G.
    miller = ket.miller @ turn + np.rint(k_ket @ turn - k).astype(int)
    places = bra.places(miller)
    shared = np.flatnonzero(places >= 0)
    left, right = bra.values.take(places[shared], axis=0), ket.values.take(shared, axis=0)
    if symmetry.translations[op].any():
        left *= np.exp(2j * np.pi * ((miller[shared] + k) @ symmetry.translations[op]))[:, None, None]
    if right.shape[1] == 2:
        left = symmetry.spin[op].conj().T @ left
    left, right = left.reshape(-1, bands), right.reshape(-1, bands)
    return (left.T @ right).conj() if symmetry.antiunitary[op] else np.conj(left, out=left).T @ right


def pauli_elements(waves: Waves) -> Complex:
    """[3, band, band], the plane waves' part of ⟨ψ|σ|ψ⟩."""
    count, _, bands = waves.values.shape
    flat = waves.values.reshape(count, -1)
    return np.einsum("ast,smtn->amn", PAULI, (flat.conj().T @ flat).reshape(2, bands, 2, bands))
