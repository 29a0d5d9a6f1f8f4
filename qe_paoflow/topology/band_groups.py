"""Which bands an invariant is computed for: the filled ones without the deep atomic levels, or those asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.window import DEGENERATE
from qe_paoflow.support.arguments import require
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.topology.channel import Channel
from qe_paoflow.topology.direct_gap import DirectGap
from qe_paoflow.topology.symmetries import TimeReversal

NAME_THE_BANDS = "Name a group of bands that has a direct gap on both sides, with --bands FIRST LAST"
SMALL_POCKETS = 0.1  # of a band: so much of it may lie on the wrong side of the Fermi level in a semimetal
DEEP_GAP = 1.0  # eV, the least gap above bands that are left out
ATOMIC = 0.8  # the least overlap, in any direction, of such bands with as many fixed orbitals


@dataclass(frozen=True, eq=False)
class Group:
    """The chosen bands of one spin channel, with their gaps and their symmetry."""

    spin: int
    channel: Channel
    bands: range  # counted from 0
    minima: list[DirectGap]  # of the gaps to the bands above and below
    time_reversal: TimeReversal
    partners: Integer | None  # [orbital], that of opposite spin

    @property
    def has_pairs(self) -> bool:
        """Return whether the states form Kramers pairs, so that they have a Z2."""
        return self.time_reversal in (TimeReversal.KRAMERS, TimeReversal.INFERRED)


def boundaries(group: range, size: int) -> list[int]:
    """Return the bands, counted from 1, just under the gaps that part a group from the rest of `size` bands."""
    return [band for band in (group.start, group.stop) if len(group) and 0 < band < size]


def given_group(bands: Sequence[int], size: int) -> range:
    """Return, counted from 0, the group that a user named from 1: by its first and last band, or by all of them."""
    cure = f"Give the first and the last band of the group, from 1 to {size}"
    numbers = list(np.ravel(np.array(bands, object)))
    whole = bool(numbers) and all(isinstance(n, Integral) and not isinstance(n, bool) for n in numbers)
    require(whole and 1 <= numbers[0] <= numbers[-1] <= size, "bands", bands, cure)
    group = range(numbers[0] - 1, numbers[-1])
    require(len(numbers) <= 2 or numbers == [n + 1 for n in group], "bands", bands, cure + ". It can have no holes")
    return group


def filled_groups(bands: ModelBands, energies: Real) -> list[range]:
    """Return the filled bands of each spin channel, counted from 0, given the energies [spin, k, band] on a grid.

    In a semimetal those are the bands that its electrons would fill if the overlap were pulled apart.
    """
    if not bands.edges.filling_known:
        cure = f"Add fermi_energy or num_valence_bands to the .win file. Or n{NAME_THE_BANDS[1:]}"
        raise InputError("model", "its Fermi level is unknown", cure)
    levels = np.array(bands.edges.fermi_levels)[:, None, None] + DEGENERATE
    filled = np.mean(np.sum(energies < levels, axis=2), axis=1)
    counted_by_level = bands.electrons is None or len(filled) == 2
    if counted_by_level and np.abs(filled - filled.round()).max() > SMALL_POCKETS:
        raise InputError("model", "it is a gapless metal: its Fermi level lies well inside a band", NAME_THE_BANDS)
    if bands.electrons is not None:
        electrons = float(bands.electrons.sum())
        total = electrons / bands.spin.degeneracy
        if len(filled) == 1:
            filled = np.array([total])
        if abs(filled.round().sum() - total) > 1e-3:
            cause = f"it is a gapless metal: its {electrons:g} electrons do not fill a whole number of bands"
            raise InputError("model", cause, NAME_THE_BANDS)
    return [range(round(count)) for count in filled]


def without_atomic_levels(channel: Channel, group: range, energies: Real, k: Real) -> range:
    """Return the filled `group` without its deepest bands, if those are atomic levels, such as a semicore shell.

    `energies` [k, band] cover the zone, and the states are tested at the crystal points k [k, 3]. Bands that stay close
    to a fixed set of orbitals everywhere can be deformed into those orbitals, so they add nothing to any invariant.
    """
    gaps = energies[:, 1 : group.stop].min(axis=0) - energies[:, : max(group.stop - 1, 0)].max(axis=0)
    counts = 1 + np.flatnonzero(gaps > DEEP_GAP)
    if not len(counts):
        return group
    states = channel.states(k)[1]
    for count in counts[::-1].tolist():
        deep = states[:, :, :count]
        weights = np.sum(np.abs(deep) ** 2, axis=(0, 2))
        orbitals = np.argsort(weights)[-count:]
        if np.linalg.svd(deep[:, orbitals], compute_uv=False).min() > ATOMIC:
            return range(count, group.stop)
    return group
