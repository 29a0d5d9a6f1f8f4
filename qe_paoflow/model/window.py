"""The energy window that a model is for, and the distance between two sets of bands within it."""

from dataclasses import dataclass, replace

import numpy as np

from qe_paoflow.crystal.run import Bands
from qe_paoflow.integration.occupations import fermi_function
from qe_paoflow.support.arrays import Boolean, Real

DEGENERATE = 2e-3  # eV: wider than the splittings that pw.x's convergence leaves
FERMI_WIDTH = 0.1  # eV, of the weights of η₂


@dataclass(frozen=True)
class Window:
    """Energies are in eV on pw.x's scale."""

    edge: float  # the Fermi level of a metal, or the conduction minimum
    top: float  # what the user cares about lies below
    known: float  # pw.x computed every state below this
    skipped: tuple[int, ...]  # occupied bands that the basis leaves out, such as semicore ones, counted from 0

    @property
    def limit(self) -> float:
        """As far as a model can be checked."""
        return min(self.top, self.known)

    def shifted(self, shift: float) -> "Window":
        """Return the window moved up by `shift` eV."""
        return replace(self, edge=self.edge + shift, top=self.top + shift, known=self.known + shift)


def band_edge(bands: Bands) -> float:
    """The conduction minimum if no band crosses the Fermi level and there is one above it, else the Fermi level."""
    energies = np.sort(bands.energies)
    empty = energies > bands.fermi_levels[:, None, None] + DEGENERATE
    gapped = (empty.all(axis=1) == empty.any(axis=1)).all()
    return max(float(energies[empty].min()), bands.reference) if gapped and empty.any() else bands.reference


def degenerate_sets(energies: Real) -> Real:
    """[..., band], the number of each band's degenerate set."""
    return np.cumsum(np.diff(energies, prepend=-np.inf) > DEGENERATE, axis=-1)


def with_partners(chosen: Boolean, energies: Real) -> Boolean:
    """Add the partners of each chosen state, so that no degenerate set is cut. All are [..., band]."""
    sets = degenerate_sets(energies)
    sets = sets + (energies.shape[-1] + 1) * np.arange(sets[..., 0].size).reshape(*sets.shape[:-1], 1)
    return np.isin(sets, sets[chosen])


def aligned(levels: Real, reference: Real, skipped: tuple[int, ...] = ()) -> tuple[Real, Real]:
    """Model and pw.x energies [..., band] that match by index. A model that runs out repeats its top band."""
    reference = np.delete(reference, [n for n in skipped if n < reference.shape[-1]], axis=-1)
    return levels[..., np.minimum(np.arange(reference.shape[-1]), levels.shape[-1] - 1)], reference


def band_distance(a: Real, b: Real, level: float, k_weights: Real | None = None) -> float:
    """η₂ = sqrt(Σ w Δ² / Σ w) of energies [spin, k, band], with w = sqrt(f(a) f(b)) for a Fermi function at `level`."""
    weights = np.sqrt(fermi_function((a - level) / FERMI_WIDTH) * fermi_function((b - level) / FERMI_WIDTH))
    if k_weights is not None and k_weights.sum() > 0:
        weights = weights * k_weights[:, None]
    return float(np.sqrt(np.sum(weights * (a - b) ** 2) / max(weights.sum(), 1e-300)))


def largest_error(levels: Real, reference: Real, level: float) -> float:
    """Over the states that `reference` has below `level`."""
    return float(np.abs(levels - reference)[reference < level].max(initial=0))


# Points in general positions, from the powers of the root of x⁴ = x + 1.
PROBES = (0.1 + np.arange(101, 149)[:, None] * 1.2207440846 ** -np.arange(1.0, 4.0)) % 1
