"""The spectrum of a model's surface: check what is asked for, cut the crystal, and compute at each k-point."""

from collections.abc import Callable, Sequence
from math import ceil
from numbers import Integral

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.crystal.path import BandPath
from qe_paoflow.model.path import read_path
from qe_paoflow.model.provenance import Origin
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.time_reversal import keeps_time_reversal
from qe_paoflow.model.window import PROBES
from qe_paoflow.selection.spins import in_pairs
from qe_paoflow.support.arguments import FilePath, as_path, require, require_integer, require_number, require_type
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.limits import require_at_most
from qe_paoflow.support.units import BOHR
from qe_paoflow.topology.channel import band_error, periodic_axes, spin_channels
from qe_paoflow.topology.surface.columns import Column, Problem
from qe_paoflow.topology.surface.layers import MOST_STATES, Stack, Truncation, choose_truncation
from qe_paoflow.topology.surface.plane import Plane, Termination, make_plane, terminations, zone_corners
from qe_paoflow.topology.surface.result import DOUBTFUL_SHIFT, SurfaceSpectrum
from qe_paoflow.topology.surface.sampling import Sampler, map_points, sample_path, zoom_path

MARGIN = 1.0  # eV of the spectrum on either side of the gap or the Fermi level, by default
ENERGY_STEPS = 200
PATH_POINTS = 121
MAP_POINTS = 61  # along each side
MAP_SPEED = 1.0  # eV Å: a map's width is this times its step in k, so that the contours of most bands are unbroken
SURFACE_DEPTH = 4.0  # Å: the spectrum is summed over the fewest whole cells that reach so deep
CUT_TOLERANCE = 5e-3  # eV by which cutting the hoppings may move a bulk band, or half the width if that is less
LARGEST_INDEX = 30
MOST_VALUES = 10**7  # in the spectrum


def surface_spectrum(
    model: Model,
    miller: Sequence[int],
    *,
    emin: float | None = None,
    emax: float | None = None,
    width: float | None = None,
    energy: float | None = None,
    points: int | None = None,
    radius: float | None = None,
    path: FilePath | None = None,
    termination: int = 1,
    slab: int | None = None,
    thickness: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> SurfaceSpectrum:
    """Return the spectral function of a half-infinite crystal's surface, or of a layer's edge, from the model's H(R).

    The surface has the bulk's hoppings, so only states that topology protects are predictions.

    Parameters
    ----------
    model : Model
    miller : 3 ints
        The plane, in the model's own cell. The crystal lies on the side that its normal points away from.
    emin, emax : float, optional
        In eV from the Fermi level. By default 1 eV beyond the gap on either side.
    width : float, optional
        The half-width η of each level, and the step between energies, in eV. By default 1/200 of the range.
    energy : float, optional
        Give a map of the surface zone at this energy, in eV from the Fermi level, in place of a path.
    points : int, optional
        The k-points along the path, or along each side of a map.
    radius : float, optional
        Stay this near to Γ, in 1/Å.
    path : str or path, optional
        A file with a K_POINTS card of the bulk, whose points are projected on the surface.
    termination : int
        Which of the result's `terminations` to use, from 1. The first cuts through the widest empty space.
    slab : int, optional
        Take a slab of so many cells in place of the half-infinite crystal.
    thickness : int, optional
        Drop the hoppings that cross more cells than this. By default as many are kept as the bands need.
    progress : callable, optional
        Is told the share of the work that is done.

    Returns
    -------
    SurfaceSpectrum
    """
    require_type("model", model, Model)
    plane = _checked_plane(model, miller)
    cuts = _checked_terminations(model, plane, termination)
    _check_choices(plane, emin, emax, width, energy, points, radius, path, slab, thickness)

    fermi_energy = model.fermi_energy
    map_axis = None
    if energy is None:
        energies, width = _energy_grid(model, emin, emax, width)
        count = points or PATH_POINTS
    else:
        extent = radius or max(float(np.linalg.norm(k)) for _, k in zone_corners(plane))
        map_axis = np.linspace(-extent, extent, points or MAP_POINTS)
        energies = np.array([float(energy)])
        width = width or float(MAP_SPEED * (map_axis[1] - map_axis[0]))
        count = len(map_axis) ** 2
    card = None if path is None else read_path(as_path("path", path), model.structure)
    count = count if card is None else len(card.kpoints)
    require_at_most(count * len(energies), MOST_VALUES, "values", "the spectrum", "Ask for fewer points or more width")
    highest_asked = energy if emax is None else emax
    assess(model, "model", top=None if highest_asked is None else fermi_energy + highest_asked).warn()

    # Slice the crystal into cells under the surface, and drop the hoppings that a half-infinite one can do without.
    stacks = [Stack(channel, plane.miller, cuts[termination - 1].height) for channel in spin_channels(model.plain)]
    depth = min(ceil(SURFACE_DEPTH / plane.spacing), slab or MOST_STATES)
    if slab is not None:
        require_at_most(slab * stacks[0].size, MOST_STATES, "orbitals", "slab", "Give a thinner one")
    to_crystal = model.structure.cell.T * BOHR / (2 * np.pi)
    truncation = None
    if slab is None:
        truncation = _truncation(
            model, stacks, _probes(plane) @ to_crystal, fermi_energy + energies, width, thickness, depth
        )
    # Only the model of a pw.x run tells up to which energy it is valid, so only its peaks can be checked against that.
    checked = model.provenance.origin is Origin.PW
    trusted = model.accuracy.trusted if checked else np.inf
    has_spinors = in_pairs(model.orbitals)
    problems = [
        Problem(stack, truncation, slab, depth, fermi_energy + energies, width, has_spinors, trusted)
        for stack in stacks
    ]
    has_time_reversal = model.spin.channels == 1 and keeps_time_reversal(model.hoppings, model.spin)
    compute = Sampler(problems, model.spin.degeneracy, has_time_reversal, to_crystal, count, progress)

    # A column is the spectrum against energy at one k-point.
    surface_path = None
    if map_axis is not None:
        kpoints = map_points(plane.frame, map_axis)
        columns = compute(kpoints)
    elif card is not None:
        kpoints, surface_path = _projected(card, model, plane)
        columns = compute(kpoints)
    else:
        kpoints, surface_path, columns = _usual_path(plane, radius, count, compute)
    if progress is not None:
        progress(1.0)

    # The peaks whose energies depend on the model's settings, as (k index, energy)
    marked = [
        (index, energies[peak])
        for index, column in enumerate(columns)
        for peak in column.peaks[column.shifts > DOUBTFUL_SHIFT]
    ]
    return SurfaceSpectrum(
        kpoints,
        energies,
        spectrum=np.array([column.spectrum for column in columns]),
        spin=None if columns[0].spin is None else np.array([column.spin for column in columns]),
        path=surface_path,
        map_axis=map_axis,
        bulk_bands=np.array([column.bulk for column in columns]) - fermi_energy,
        marked=np.reshape(marked, (-1, 2)),
        levels=None if slab is None else np.array([column.levels for column in columns], float) - fermi_energy,
        plane=plane,
        terminations=cuts,
        termination=termination,
        depth=depth,
        slab=slab,
        truncation=truncation,
        width=width,
        fermi_energy=fermi_energy,
        trusted=(model.accuracy.lowest - fermi_energy, trusted - fermi_energy),
        checked=checked,
        error=band_error(model, model.plain),
    )


def has_spin(model: Model) -> bool:
    """Return whether a surface spectrum of the model has a spin: two channels, or orbitals of spin up and down."""
    return model.spin.channels == 2 or in_pairs(model.orbitals)


def layer_thickness(model: Model, miller: Sequence[int], cut: float) -> Truncation:
    """Return how thick a principal layer, which couples only to its neighbours, must be under the `miller` plane.

    The result's `thickness` is in cells, and keeps the bulk bands within 1 eV of the gap accurate. Cells end at the
    height `cut`, in units of the spacing of the lattice planes.
    """
    plane = _checked_plane(model, miller)
    stacks = [Stack(channel, plane.miller, cut) for channel in spin_channels(model.plain)]
    energies, width = _energy_grid(model, None, None, None)
    probes = _probes(plane) @ model.structure.cell.T * BOHR / (2 * np.pi)
    return _truncation(model, stacks, probes, model.fermi_energy + energies, width, None, 1)


def _checked_plane(model: Model, miller: Sequence[int]) -> Plane:
    """Return the plane of a user's Miller indices, or refuse them."""
    periodic = periodic_axes(model)
    numbers = list(np.ravel(np.array(miller, object)))
    are_small_integers = all(
        isinstance(n, Integral) and not isinstance(n, bool) and abs(int(n)) <= LARGEST_INDEX for n in numbers
    )
    cure = f"Give three whole numbers up to {LARGEST_INDEX}, not all 0, in the model's own cell"
    require(len(numbers) == 3 and are_small_integers and any(numbers), "miller", miller, cure)
    for axis in range(3):
        if numbers[axis] and axis not in periodic:
            example = " ".join(str(int(other == periodic[-1])) for other in range(3))
            cause = f"the model does not repeat along a{axis + 1}, so there is nothing to cut that way"
            cure = f"Give 0 for that index, as in {example}. For the bands of the layer itself, use `qe-paoflow bands`"
            raise InputError("miller", cause, cure)
    return make_plane(model.structure, numbers, periodic)


def _checked_terminations(model: Model, plane: Plane, chosen: int) -> tuple[Termination, ...]:
    """Return the ways to cut the crystal, and refuse a `chosen` one, counted from 1, that is not among them."""
    cuts = terminations(model.structure, plane)
    if model.provenance.origin is Origin.WANNIER90 and model.position is None:
        cuts = (Termination((), plane.spacing, 0.5),)  # nothing tells which orbital is on which atom
    listed = "; ".join(f"{number} for {cut}" for number, cut in enumerate(cuts, 1))
    require_integer("termination", chosen, f"Give {listed}", 1, len(cuts))
    return cuts


def _check_choices(
    plane: Plane,
    emin: float | None,
    emax: float | None,
    width: float | None,
    energy: float | None,
    points: int | None,
    radius: float | None,
    path: FilePath | None,
    slab: int | None,
    thickness: int | None,
) -> None:
    """Refuse arguments of `surface_spectrum` that are out of range, or that would have no effect."""
    for name, value in (("emin", emin), ("emax", emax), ("energy", energy)):
        if value is not None:
            require_number(name, value, "Give eV from the Fermi level", -1e4, 1e4)
    if width is not None:
        require_number("width", width, "Give from 0.00001 to 10 eV", 0.99e-5, 10.01)
    if radius is not None:
        require_number("radius", radius, "Give a distance from Γ in 1/Å", 1e-6, 1e3)
    for name, count, least in (("points", points, 3), ("slab", slab, 1), ("thickness", thickness, 1)):
        if count is not None:
            require_integer(name, count, f"Give a whole number from {least} to 10000", least, 10_000)
    arguments = {"emin": emin, "emax": emax, "energy": energy, "points": points, "radius": radius, "path": path}
    arguments |= {"slab": slab, "thickness": thickness}
    for pair in ("energy emin", "energy emax", "energy path", "path points", "path radius", "slab thickness"):
        first, second = pair.split()
        if arguments[first] is not None and arguments[second] is not None:
            raise InputError(second, f"it has no effect beside `{first}`", "Give one of the two")
    if energy is not None and len(plane.vectors) < 2:
        raise InputError("energy", "a map needs the surface of a crystal", "Leave it out, for the spectrum of the edge")
    for name in ("points", "radius", "path"):
        if arguments[name] is not None and len(plane.vectors) == 0:
            raise InputError(name, "the end of a chain has no k-points", "Leave it out")


def _energy_grid(model: Model, emin: float | None, emax: float | None, width: float | None) -> tuple[Real, float]:
    """Return the energies of a spectrum in eV from the Fermi level, and the half-width η of a level in eV.

    Limits that are not given lie MARGIN beyond the band edges. The step between the energies is at most η.
    """
    edges = model.edges
    low = (edges.valence.energy - model.fermi_energy if edges.valence else 0.0) - MARGIN
    high = (edges.conduction.energy - model.fermi_energy if edges.conduction else 0.0) + MARGIN
    if emin is not None:
        low = emin
        high = max(high, emin + MARGIN)
    if emax is not None:
        high = emax
        low = min(low, emax - MARGIN) if emin is None else low
    require(high - low > 1e-4, "emax", emax, f"Give more than emin, which is {low:g}")
    width = width or max((high - low) / ENERGY_STEPS, 1e-5)
    steps = max(ceil((high - low) / width - 1e-9), ENERGY_STEPS)
    require_at_most(steps, MOST_VALUES, "energies", "width", "Give a larger one, or a narrower range of energies")
    return np.linspace(low, high, steps + 1), width


def _probes(plane: Plane) -> Real:
    """Return cartesian points [k, 3] in 1/Å that sample the surface zone: its corners, and some general ones."""
    corners = np.unique([k for _, k in zone_corners(plane)], axis=0)
    general = PROBES[: 6 * len(plane.vectors), : len(plane.vectors)] @ plane.reciprocal
    # Bands near the Fermi level often lie in a small pocket about Γ.
    return np.vstack([corners, general, 0.1 * general[:2]])


def _truncation(
    model: Model, stacks: list[Stack], probes: Real, energies: Real, width: float, thickness: int | None, depth: int
) -> Truncation:
    """Return which hoppings can be dropped without moving the bulk bands near `energies`, and warn if they move far.

    `stacks` has the Hamiltonian of each spin channel, which is tested at the crystal points `probes` [k, 3]. `energies`
    (on pw.x's scale) and their broadening `width` are in eV. `thickness` is the user's limit on the cells that a
    hopping crosses, or None, and `depth` is the number of cells over which the spectrum is summed.
    """
    edges = [edge.energy for edge in (model.edges.valence, model.edges.conduction) if edge]
    # A state in a gap is made of the bands beside it, so those count even if the spectrum does not reach them.
    relevant = [float(energies[0]), float(energies[-1]), *edges]
    window = (min(relevant) - MARGIN / 2, max(relevant) + MARGIN / 2)
    tolerance = min(CUT_TOLERANCE, width / 2)
    truncation = choose_truncation(stacks, probes, window, tolerance, thickness, depth)
    if truncation.cost > max(2 * width, 4 * CUT_TOLERANCE):
        cause = f"Cutting the hoppings moves the bulk bands by up to {1e3 * truncation.cost:.0f} meV"
        notify(cause, "Raise the thickness, or leave it out")
    return truncation


def _usual_path(
    plane: Plane, radius: float | None, count: int, compute: Sampler
) -> tuple[Real, BandPath, list[Column]]:
    """Compute the spectrum at about `count` points of the standard path through the surface zone.

    With `radius` (1/Å), the path stays that near to Γ. Return the cartesian points [k, 3] in 1/Å, the path with the
    names of its corners, and the spectrum at each point.
    """
    corners = zone_corners(plane) if radius is None else zoom_path(zone_corners(plane), radius)
    distances, kpoints, columns, places = sample_path(np.array([k for _, k in corners]), count, compute)
    names = {int(place): name for place, (name, _) in zip(places, corners, strict=True)}
    return kpoints, BandPath(kpoints @ compute.to_crystal, distances * BOHR, names), columns


def _projected(card: BandPath, model: Model, plane: Plane) -> tuple[Real, BandPath]:
    """Return a path of the bulk projected on the surface: its cartesian points [k, 3] in 1/Å, and the new path."""
    cell = model.structure.cell * BOHR
    in_bulk = card.kpoints @ model.structure.reciprocal / BOHR
    kpoints = in_bulk @ (plane.vectors @ cell).T @ plane.reciprocal / (2 * np.pi)
    # Where the card jumps from one point to another, its distance does not grow, and neither does ours.
    steps = np.linalg.norm(np.diff(kpoints, axis=0), axis=1) * (np.diff(card.distances) > 0)
    if steps.sum() < 1e-6:
        raise InputError("path", "it runs along the normal, so it is one point of the surface", "Give another")
    distances = np.concatenate([[0], np.cumsum(steps)]) * BOHR
    return kpoints, BandPath(kpoints @ cell.T / (2 * np.pi), distances, card.corners)
