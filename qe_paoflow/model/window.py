"""The energy window that a model is for, and the distance between two sets of bands within it. All are in eV."""

from dataclasses import dataclass, replace

import numpy as np

from qe_paoflow.crystal.run import Bands
from qe_paoflow.integration.occupations import fermi_function
from qe_paoflow.support.arrays import Boolean, Integer, Real

DEGENERATE = 2e-3  # eV: levels that are closer count as one. It is wider than the splittings that pw.x's errors leave.
FERMI_WIDTH = 0.1  # eV, of the Fermi function in the weights of η₂

# Crystal k-points [48, 3] in general positions, which cover the zone evenly and lie on no grid. They are multiples of
# (1/g, 1/g², 1/g³), where g⁴ = g + 1: the analogue of the golden ratio in three dimensions.
PROBES = (0.1 + np.arange(101, 149)[:, None] * 1.2207440846 ** -np.arange(1.0, 4.0)) % 1


@dataclass(frozen=True)
class Window:
    """The energies that a model should describe, in eV on pw.x's scale."""

    edge: float  # the Fermi level of a metal, or the conduction minimum
    top: float  # what the user cares about lies below
    known: float  # pw.x computed every state below this
    skipped: tuple[int, ...]  # occupied bands that the basis leaves out, such as semicore ones, counted from 0

    @property
    def limit(self) -> float:
        """Return the energy up to which a model is both wanted and can be checked against pw.x."""
        return min(self.top, self.known)

    def shifted(self, shift: float) -> "Window":
        """Return the window moved up by `shift` eV."""
        return replace(self, edge=self.edge + shift, top=self.top + shift, known=self.known + shift)


def band_edge(bands: Bands) -> float:
    """Return the lowest empty level at pw.x's k-points if there is a gap below it, and otherwise the Fermi level."""
    energies = np.sort(bands.energies)
    is_empty = energies > bands.fermi_levels[:, None, None] + DEGENERATE
    crosses_fermi_level = is_empty.any(axis=1) & ~is_empty.all(axis=1)  # [spin, band]
    if crosses_fermi_level.any() or not is_empty.any():
        return bands.reference
    return max(float(energies[is_empty].min()), bands.reference)


def degenerate_sets(energies: Real) -> Integer:
    """Return for rising energies [..., band] the number of each band's set of degenerate levels, counted from 1."""
    starts_a_set = np.diff(energies, prepend=-np.inf) > DEGENERATE
    return np.cumsum(starts_a_set, axis=-1)


def with_partners(chosen: Boolean, energies: Real) -> Boolean:
    """Return the chosen states with their degenerate partners added, so that no set is cut. All are [..., band]."""
    starts_a_set = np.diff(energies, prepend=-np.inf) > DEGENERATE
    # Counting through all spins and k-points gives every set its own number.
    sets = np.cumsum(starts_a_set).reshape(energies.shape)
    return np.isin(sets, sets[chosen])


def align_bands(levels: Real, reference: Real, skipped: tuple[int, ...] = ()) -> tuple[Real, Real]:
    """Return a model's levels and pw.x's, both [..., band], cut so that equal indices mean the same band.

    pw.x's bands numbered `skipped` are left out. A model that runs out of bands repeats its top one, so that a missing
    band counts as an error.
    """
    reference = np.delete(reference, [band for band in skipped if band < reference.shape[-1]], axis=-1)
    model_bands = np.minimum(np.arange(reference.shape[-1]), levels.shape[-1] - 1)
    return levels[..., model_bands], reference


def band_distance(a: Real, b: Real, level: float, k_weights: Real | None = None) -> float:
    """Return η₂, the root-mean-square distance in eV between two sets of bands [spin, k, band] below an energy `level`.

    States fade out smoothly around that energy. `k_weights` [k] weigh the k-points, which otherwise count alike.
    """
    # η₂ = sqrt(Σ w (a - b)² / Σ w), with w = sqrt(f(a) f(b)) for a Fermi function f that falls at `level`
    weights = np.sqrt(fermi_function((a - level) / FERMI_WIDTH) * fermi_function((b - level) / FERMI_WIDTH))
    if k_weights is not None and k_weights.sum() > 0:
        weights = weights * k_weights[:, None]
    return float(np.sqrt(np.sum(weights * (a - b) ** 2) / max(weights.sum(), 1e-300)))


def largest_error(levels: Real, reference: Real, level: float) -> float:
    """Return the largest difference between two sets of bands, over the states that `reference` has below `level`."""
    return float(np.abs(levels - reference)[reference < level].max(initial=0))
