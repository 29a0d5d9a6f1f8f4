"""The Fermi contour: the lines in which the Fermi surface cuts a plane."""

from dataclasses import dataclass
from operator import methodcaller

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.assessment.assess import assess
from qe_paoflow.model.bands import ModelBands, split_points
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.response.fermi.colours import GRAZE, BandStates, Painter, choose_bands, make_painter, surface_levels
from qe_paoflow.response.fermi.plane import Plane, make_plane, zone_outlines
from qe_paoflow.response.operators import has_spin_operator
from qe_paoflow.response.requirements import list_doubts, require_possible
from qe_paoflow.response.states import DEGENERATE
from qe_paoflow.support.arguments import require_number, require_type
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError, notify

MESH_POINTS = 121  # along each side of the picture
MARGIN = 1.1  # the picture is this much larger than the zone, by default


@dataclass(frozen=True, eq=False)
class ContourLine:
    """One line of a Fermi contour.

    Attributes
    ----------
    spin, band : int
        Counted from 0. Of bands that are degenerate everywhere, only the first has lines.
    points : array [n, 2]
        In 1/Å along the picture's axes, from its centre.
    k : array [n, 3]
        The same points in crystal coordinates.
    colours : array [n]
        The speed in m/s, the orbitals' weight, or ⟨σ⟩ along the plane's normal.
    spins : array [n, 3] or None
        The cartesian vector ⟨σ⟩, for spinors.
    """

    spin: int
    band: int
    points: Real
    k: Real
    colours: Real
    spins: Real | None


@dataclass(frozen=True, eq=False, repr=False)
class FermiContour:
    """The result of `fermi_contour`.

    Attributes
    ----------
    lines : tuple of ContourLine
    energy : float
        In eV from the Fermi level.
    colour : str
    centre : array [3]
        Of the picture, in crystal coordinates.
    axes : array [3, 3]
        The picture's x and y, and the plane's normal, as cartesian unit vectors.
    extent : float
        Half of the picture's side, in 1/Å.
    zones : tuple of arrays [n, 2]
        The corners of each Brillouin zone's cut with the plane.
    channels : int
        2 for collinear spin, and otherwise 1.
    warnings : tuple of str
    """

    lines: tuple[ContourLine, ...]
    energy: float
    colour: str
    centre: Real
    axes: Real
    extent: float
    zones: tuple[Real, ...]
    channels: int
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        """Return a summary of one line."""
        return f"<FermiContour: {len(self.lines)} lines at {self.energy:+g} eV from the Fermi level>"


def fermi_contour(
    model: Model,
    colour: str = "velocity",
    *,
    plane: ArrayLike | None = None,
    through: ArrayLike | None = None,
    extent: float | None = None,
    energy: float = 0.0,
    plain: bool = False,
) -> FermiContour:
    """Return the lines in which the Fermi surface cuts a plane. `plot_response` draws them.

    Parameters
    ----------
    model : Model
    colour : str
        "velocity" for the speed, "spin" for ⟨σ⟩ along the plane's normal, or orbitals such as "Cu: d" for their weight.
    plane : 3 or 6 numbers, optional
        The cartesian normal, or the crystal coordinates of two vectors that span the plane. By default it is the plane
        of a layer, or else that of kx and ky.
    through : 3 numbers, optional
        The centre of the picture, in crystal coordinates. By default Γ.
    extent : float, optional
        Half of the picture's side, in 1/Å. By default it shows a little more than one Brillouin zone.
    energy : float
        In eV from the Fermi level.
    plain : bool
        Use the model's H(R), and not its more accurate interpolator.

    Returns
    -------
    FermiContour
    """
    require_type("model", model, Model)
    require_type("colour", colour, str)
    require_number("energy", energy, "Give eV from the Fermi level")
    require_possible(model, "contour")
    section = make_plane(model, plane, through)
    longest_b = float(np.linalg.norm(section.reciprocal, axis=1).max())
    if extent is None:
        # The first outline is that of the zone nearest to the centre.
        extent = MARGIN * float(np.abs(zone_outlines(model, section, longest_b)[0]).max())
    require_number("extent", extent, f"Give 0.001 to {1.5 * longest_b:.1f}, in 1/A", 0.999e-3, 1.5 * longest_b + 0.05)

    bands = choose_bands(model, plain, with_spin=model.spin.spinors)
    painters = {"colour": make_painter(model, bands, colour)}
    if model.spin.spinors and has_spin_operator(model):
        painters["spin"] = make_painter(model, bands, "spin")
    lines = []
    for spin, band, points in _level_lines(bands, section, extent, surface_levels(model, bands, energy)):
        k = section.crystal_points(points)
        painted = _paint_points(bands, k, painters, spin, band)
        # ⟨σ⟩ is projected on the plane's normal. A speed or a weight has only one component.
        colours = painted["spin"] @ section.axes[2] if colour == "spin" else painted["colour"][:, 0]
        lines.append(ContourLine(spin, band, points, k, colours, painted.get("spin")))
    if not lines:
        cure = "Try another plane or `through`. For a small pocket, centre the picture on it and give a small `extent`"
        raise InputError("plane", "no band crosses this level in this part of the plane", cure)

    notices = list_doubts(model, "contour", assess(model))
    for notice in notices:
        notify(notice.cause, notice.cure)
    # The outlines are cut far outside of the picture, so that its frame is not drawn as a boundary.
    zones = tuple(zone_outlines(model, section, 1.2 * extent))
    centre = section.crystal_points(np.zeros((1, 2)))[0]
    warnings = tuple(map(str, notices))
    return FermiContour(
        tuple(lines), energy, colour, centre, section.axes, extent, zones, len(bands.edges.fermi_levels), warnings
    )


def _level_lines(bands: ModelBands, plane: Plane, extent: float, levels: Real) -> list[tuple[int, int, Real]]:
    """Return the spin, the band and the points [n, 2] of each line in the plane on which E(k) = levels[spin].

    The square |x|, |y| ≤ `extent` is searched. Lengths are in 1/Å, and `levels` in eV on pw.x's scale.
    """
    from contourpy import contour_generator

    ticks = np.linspace(-extent, extent, MESH_POINTS)
    mesh = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    lines = []
    for spin, energies in enumerate(bands.eigenvalues(plane.crystal_points(mesh))):
        crosses = (energies.min(axis=0) < levels[spin] - GRAZE) & (energies.max(axis=0) > levels[spin] + GRAZE)
        # A band that is degenerate with the one below it everywhere would only repeat that one's lines.
        is_distinct = np.diff(energies, prepend=-np.inf).max(axis=0) > DEGENERATE
        for band in np.flatnonzero(crosses & is_distinct).tolist():
            generator = contour_generator(ticks, ticks, energies[:, band].reshape(MESH_POINTS, MESH_POINTS))
            lines += [(spin, band, np.asarray(points)) for points in generator.lines(levels[spin])]
    return lines


def _paint_points(bands: ModelBands, k: Real, painters: dict[str, Painter], spin: int, band: int) -> dict[str, Real]:
    """Return the quantities that colour one band at the crystal points k [point, 3], each as [point, component].

    `painters` has, by name, a function that computes such a quantity (the speed, a weight or ⟨σ⟩) from the states.
    """
    parts: dict[str, list[Real]] = {name: [] for name in painters}
    for points in split_points(bands.matrices, k):
        states = BandStates.of(bands, points, methodcaller("at", points))
        for name, paint in painters.items():
            parts[name].append(paint(states)[:, spin, :, band].T)
    return {name: np.concatenate(values) for name, values in parts.items()}
