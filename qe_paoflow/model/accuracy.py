"""How well a model's bands agree with those of pw.x."""

from dataclasses import dataclass
from math import inf


@dataclass(frozen=True)
class Accuracy:
    """How far bands can be trusted, in eV. η₂ is their root-mean-square distance from pw.x's bands.

    Attributes
    ----------
    trusted, lowest : float
        The bands are valid between `lowest` and `trusted`. Only a small model has a finite `lowest`.
    deviation : float
        The largest difference from pw.x in that range, at pw.x's own k-points.
    estimate : float or None
        An estimate of η₂ between those points. None if it is unknown: for a band path, a single k-point, or a model
        that another program made.
    measured : float or None
        η₂ at the k-points without weight, if the run had any beside its grid.
    dropped : float
        The most that the hoppings dropped for `hopping_tolerance` move a band, at any k. `deviation` includes it.
    cut : float
        The most that the hoppings cut by `hopping_cutoff` move a band, on a sample of k-points. `deviation` includes
        it too.
    misfit : float
        For a small model, the largest error within 1 eV of the Fermi level or the gap that the choice of orbitals
        causes, and that no grid would cure. It is 0 if the orbitals describe those bands.
    """

    trusted: float
    deviation: float
    estimate: float | None
    lowest: float = -inf
    measured: float | None = None
    dropped: float = 0.0
    cut: float = 0.0
    misfit: float = 0.0
