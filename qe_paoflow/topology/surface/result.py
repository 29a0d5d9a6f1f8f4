"""The spectrum of a surface, with all that is needed to read it."""

from dataclasses import dataclass

from qe_paoflow.crystal.path import BandPath
from qe_paoflow.support.arrays import Real
from qe_paoflow.topology.surface.layers import Truncation
from qe_paoflow.topology.surface.plane import Plane, Termination

DOUBTFUL_SHIFT = 0.1  # eV: a state that follows the bands outside the model's window by more is marked


@dataclass(frozen=True, eq=False, repr=False)
class SurfaceSpectrum:
    """The spectral function A(k, E) = -Im Tr G/π on the outermost cells of a crystal that is cut from the bulk.

    Attributes
    ----------
    kpoints : array [k, 3]
        Along the surface: cartesian, in 1/Å.
    energies : array [energy]
        In eV from `fermi_energy`. A map at constant energy has one.
    spectrum : array [k, energy]
        In states/eV, with both spins.
    spin : array [k, energy, 3] or None
        The spectrum weighted by σ_x, σ_y and σ_z. None without spinors or collinear spin.
    path : BandPath or None
        The k-points in crystal coordinates, with their distances and the names of the corners. None for a map.
    map_axis : array [n] or None
        For a map, the values in 1/Å of each of its two coordinates, along the two vectors of `plane.frame`. The
        k-points are all n × n pairs, with the second coordinate running fastest.
    bulk_bands : array [k, band, 2]
        The lowest and the highest energy of each bulk band at that k, in eV from `fermi_energy`. A map has no bands.
    marked : array [n, 2]
        The k-point's index and the energy of each peak whose position follows settings such as `kappa`.
    levels : array [k, state] or None
        All the energies of a slab, in eV from `fermi_energy`.
    plane : Plane
        Its `miller` indices, cartesian `normal`, `spacing` in Å, and lattice `vectors`.
    terminations : tuple of Termination
        The ways to cut the crystal. Each has the `species` of its outermost atoms and the `space` above them in Å.
    termination : int
        The one that was used, counted from 1.
    depth : int
        The cells over which the spectrum is summed.
    slab : int or None
        The thickness of a finite slab in cells.
    truncation : Truncation or None
        For the half-infinite crystal: the `thickness` in cells at which the hoppings were cut, and the `cost` in eV.
    width : float
        η, the half-width of each level, in eV.
    fermi_energy : float
        The zero of `energies`, in eV on pw.x's scale.
    trusted : pair of floats
        The range in which the model's bulk bands hold, in eV from `fermi_energy`.
    checked : bool
        Whether the peaks were tested for `marked`, which needs a model that was built from a run of pw.x.
    error : float or None
        Of the model's bulk bands, in eV. None if it is unknown.
    """

    kpoints: Real
    energies: Real
    spectrum: Real
    spin: Real | None
    path: BandPath | None
    map_axis: Real | None
    bulk_bands: Real
    marked: Real
    levels: Real | None
    plane: Plane
    terminations: tuple[Termination, ...]
    termination: int
    depth: int
    slab: int | None
    truncation: Truncation | None
    width: float
    fermi_energy: float
    trusted: tuple[float, float]
    checked: bool
    error: float | None

    def __repr__(self) -> str:
        """Return the surface and the size of the spectrum."""
        return f"<SurfaceSpectrum of the {self.name}: {len(self.kpoints)} k-points, {len(self.energies)} energies>"

    @property
    def name(self) -> str:
        """Return what is cut, such as "(1 1 1) surface" or "(0 1 0) edge"."""
        kind = ("end", "edge", "surface")[len(self.plane.vectors)]
        return f"({' '.join(map(str, self.plane.miller))}) {kind}"
