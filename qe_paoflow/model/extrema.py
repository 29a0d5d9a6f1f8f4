"""The Fermi level and the edges of the gap."""

from dataclasses import dataclass
from math import hypot


@dataclass(frozen=True)
class Extremum:
    """The top or the bottom of a band.

    Attributes
    ----------
    energy : float
        In eV on pw.x's scale.
    k : tuple of 3 floats
        Crystal coordinates: one of the equivalent points.
    spin, band : int
        Counted from 0.
    uncertainty : float or None
        Of `energy`, in eV: pw.x's own value is expected within twice this. None if it is unknown.
    """

    energy: float
    k: tuple[float, ...]
    spin: int
    band: int
    uncertainty: float | None = None


@dataclass(frozen=True)
class BandEdges:
    """The Fermi level, and the edges of the gap if there is one.

    Attributes
    ----------
    fermi_levels : tuple of float
        For each spin channel, in eV on pw.x's scale. The two differ only after a run with a fixed moment.
    valence, conduction : Extremum or None
        None for a metal. `conduction` is also None if the bands are not valid that high.
    interpolated : bool
        False if these are the values at pw.x's own k-points, since the bands between them are unknown or too rough.
    filling_known : bool
        False for another program's model whose files give no Fermi level. `fermi_levels` are then 0.
    """

    fermi_levels: tuple[float, ...]
    valence: Extremum | None = None
    conduction: Extremum | None = None
    interpolated: bool = False
    filling_known: bool = True

    @property
    def fermi_energy(self) -> float:
        """Return the Fermi level, or the higher of the two, in eV."""
        return max(self.fermi_levels)

    @property
    def gap(self) -> float | None:
        """Return the gap in eV: 0 for a metal, and None if the conduction band or the Fermi level is not known."""
        if not self.filling_known:
            return None
        if self.valence is None:
            return 0.0
        if self.conduction is None:
            return None
        return max(self.conduction.energy - self.valence.energy, 0.0)

    @property
    def gap_uncertainty(self) -> float | None:
        """Return the uncertainty of the gap in eV, or None if there is no gap or its uncertainty is unknown."""
        if self.valence is None or self.conduction is None:
            return None
        if self.valence.uncertainty is None or self.conduction.uncertainty is None:
            return None
        return hypot(self.valence.uncertainty, self.conduction.uncertainty)
