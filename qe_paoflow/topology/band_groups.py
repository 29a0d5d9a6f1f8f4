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

    spin: int  # 0, or 1 for the down channel of a collinear model
    channel: Channel  # the Hamiltonian of that spin
    bands: range  # counted from 0
    minima: list[DirectGap]  # of the gaps to the bands above and below
    time_reversal: TimeReversal
    partners: Integer | None  # [orbital], the index of the same orbital with opposite spin, if that is known

    @property
    def has_pairs(self) -> bool:
        """Return whether the states form Kramers pairs, so that they have a Z2."""
        return self.time_reversal in (TimeReversal.KRAMERS, TimeReversal.INFERRED)


def find_boundaries(group: range, size: int) -> list[int]:
    """Return the band just under each gap that separates a `group` of bands from the rest of the model's `size` bands.

    `group` counts from 0 and the result from 1. For range(4, 8) of 12 bands, the gaps lie above bands 4 and 8.
    """
    return [band for band in (group.start, group.stop) if len(group) and 0 < band < size]


def given_group(bands: Sequence[int], size: int) -> range:
    """Return the bands that a user named, as a range counted from 0, for a model of `size` bands.

    The user counts from 1, and gives the first and the last band or all of them: (3, 5) and (3, 4, 5) are range(2, 5).
    """
    cure = f"Give the first and the last band of the group, from 1 to {size}"
    numbers = list(np.ravel(np.array(bands, object)))
    are_integers = bool(numbers) and all(isinstance(n, Integral) and not isinstance(n, bool) for n in numbers)
    require(are_integers and 1 <= numbers[0] <= numbers[-1] <= size, "bands", bands, cure)
    group = range(numbers[0] - 1, numbers[-1])
    require(len(numbers) <= 2 or numbers == [n + 1 for n in group], "bands", bands, cure + ". It can have no holes")
    return group


def filled_groups(bands: ModelBands, energies: Real) -> list[range]:
    """Return the filled bands of each spin channel, counted from 0, given the energies [spin, k, band] on a grid.

    In a semimetal those are the bands that its electrons would fill if the valence and conduction bands did not overlap
    in energy. A metal whose electrons fill no whole number of bands is refused.
    """
    if not bands.edges.filling_known:
        cure = f"Add fermi_energy or num_valence_bands to the .win file. Or n{NAME_THE_BANDS[1:]}"
        raise InputError("model", "its Fermi level is unknown", cure)
    fermi_levels = np.array(bands.edges.fermi_levels)[:, None, None] + DEGENERATE
    filled_bands = np.mean(np.sum(energies < fermi_levels, axis=2), axis=1)
    # The number of electrons tells the filling best, but it may be unknown, and does not tell how two spins share it.
    counted_by_level = bands.electrons is None or len(filled_bands) == 2
    if counted_by_level and np.abs(filled_bands - filled_bands.round()).max() > SMALL_POCKETS:
        raise InputError("model", "it is a gapless metal: its Fermi level lies well inside a band", NAME_THE_BANDS)
    if bands.electrons is not None:
        electrons = float(bands.electrons.sum())
        bands_for_electrons = electrons / bands.spin.degeneracy
        if len(filled_bands) == 1:
            filled_bands = np.array([bands_for_electrons])
        if abs(filled_bands.round().sum() - bands_for_electrons) > 1e-3:
            cause = f"it is a gapless metal: its {electrons:g} electrons do not fill a whole number of bands"
            raise InputError("model", cause, NAME_THE_BANDS)
    return [range(round(count)) for count in filled_bands]


def without_atomic_levels(channel: Channel, group: range, energies: Real, k: Real) -> range:
    """Return the filled `group` without its deepest bands, if those are atomic levels, such as a semicore shell.

    `energies` [k, band] cover the zone, and the states are tested at the crystal points k [k, 3]. Bands that stay close
    to a fixed set of orbitals everywhere can be deformed into those orbitals, so they add nothing to any invariant.
    """
    # The indirect gap above each filled band but the last. All the bands under a wide one may be atomic levels.
    gaps = energies[:, 1 : group.stop].min(axis=0) - energies[:, : max(group.stop - 1, 0)].max(axis=0)
    deep_band_counts = 1 + np.flatnonzero(gaps > DEEP_GAP)
    if not len(deep_band_counts):
        return group
    _, states = channel.states(k)  # [k, orbital, band]
    for count in deep_band_counts[::-1].tolist():
        deep_states = states[:, :, :count]
        weights = np.sum(np.abs(deep_states) ** 2, axis=(0, 2))
        main_orbitals = np.argsort(weights)[-count:]
        # The smallest singular value is 1 if the deep bands span just these orbitals, and 0 if a state lies outside.
        if np.linalg.svd(deep_states[:, main_orbitals], compute_uv=False).min() > ATOMIC:
            return range(count, group.stop)
    return group
