"""The picture of a surface spectrum: along a path, or as a map at constant energy, with or without the spin."""

from dataclasses import replace
from typing import Any

import numpy as np

from qe_paoflow.plots.chart import ENERGY, ENERGY_LABEL, Axis, Chart, Mark, Panel, Rule, Sheet, Text, Veil, path_axis
from qe_paoflow.support.arguments import FilePath, require_choice, require_type
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR
from qe_paoflow.topology.surface.plane import zone_corners
from qe_paoflow.topology.surface.report import CAUTION
from qe_paoflow.topology.surface.result import SurfaceSpectrum

SPECTRUM = "A (1/eV)"
DISTANCE = "distance (1/A)"
DECADES = 2.5  # of the colour scale along a path
ARROW_STEP = 2.5  # points of a map between two arrows, at least
VISIBLE_ERROR = 0.02  # eV: a larger error of the model is stated on the picture
MARK_COLOUR = "#00A0E0"
NO_SPIN = "the model has no orbitals of spin up and spin down", "Use a model of a run with lspinorb or nspin=2"


def plot_surface(
    result: SurfaceSpectrum,
    spin: str | None = None,
    ax: Any = None,
    output: FilePath | None = None,
    data: FilePath | None = None,
    **look: Any,
) -> Any:
    """Draw a surface spectrum.

    Parameters
    ----------
    result : SurfaceSpectrum
        From `surface_spectrum`.
    spin : "x", "y", "z" or "all", optional
        Along a path, add a panel for this component of the spin. On a map, add arrows for the spin in the surface.
    ax : Axes or list of Axes, optional
        Where to draw: one for each panel.
    output, data : str or path, optional
        The picture's file, and a table of what is drawn.
    **look
        `size`, `dpi`, `title`, `colours` or `style`.

    Returns
    -------
    Axes
        Those of the first panel.
    """
    from qe_paoflow.plots.canvas import Canvas

    require_type("result", result, SurfaceSpectrum)
    require_choice("spin", spin, ("x", "y", "z", "all", None))
    return Canvas(ax, output, data, look).draw(surface_chart(result, spin))


def surface_chart(result: SurfaceSpectrum, spin: str | None) -> Chart:
    """Return the chart of a spectrum, with the caution that every surface of a cut bulk model needs."""
    if spin is not None and result.spin is None:
        raise InputError("spin", *NO_SPIN)
    components = "" if spin is None else "xyz" if spin == "all" else spin
    warnings = []
    if (result.error or 0) > VISIBLE_ERROR:
        warnings.append(f"The model's bulk bands are uncertain by about {1e3 * (result.error or 0):.0f} meV.")
    if result.map_axis is not None:
        panels = [_map_panel(result, arrows=spin is not None)]
        if spin not in (None, "all"):
            panels.append(_map_spin_panel(result, components))
        if not result.trusted[0] <= result.energies[0] <= result.trusted[1]:
            warnings.append("The model does not hold at this energy.")
    elif len(result.plane.vectors) == 0:
        panels = [_end_panel(result, components)]
    else:
        panels = [_path_panel(result), *(_path_spin_panel(result, name) for name in components)]
    if len(panels) > 1:
        panels = [replace(panel, width=4.2) for panel in panels]
    return Chart(tuple(panels), tuple(warnings), notes=(CAUTION,), columns=2, height=4.2 if len(panels) < 3 else 3.4)


def _title(result: SurfaceSpectrum) -> str:
    """Return the plane, its outermost atoms, and the slab's thickness if it is one."""
    title = result.name
    if result.plane.conventional not in (None, result.plane.miller):
        title += f", conventional ({' '.join(map(str, result.plane.conventional or ()))})"
    if result.termination > 1:
        title += f", termination {result.termination}"
    if len({cut.species for cut in result.terminations}) > 1:
        title += f", {' '.join(result.terminations[result.termination - 1].species)} outermost"
    return title if result.slab is None else f"{title}, slab of {result.slab} cells"


def _barred(name: str) -> str:
    """Return the name of a point of the surface zone, such as "M" or "-X", in TeX with a bar over its letter."""
    letter = "\\Gamma" if name.endswith("Γ") else f"\\mathrm{{{name[-1]}}}"
    return f"{name[:-1].replace('-', '−')}$\\overline{{{letter}}}$"


def _veils(result: SurfaceSpectrum, axis: Any) -> tuple[Veil, ...]:
    """Return the shaded areas that cover the energies at which the model is not valid. `axis` is "x" or "y"."""
    spans = ((-np.inf, result.trusted[0]), (result.trusted[1], np.inf))
    shown = [span for span in spans if span[0] < result.energies[-1] and span[1] > result.energies[0]]
    return tuple(Veil(axis, span, "the model does not hold here") for span in shown)


def _path_frame(result: SurfaceSpectrum, sheets: list[Sheet], title: str) -> Panel:
    """Return a panel of energy against k along the path, with the data in `sheets` and rings on the doubtful peaks.

    `result.marked` lists those peaks, whose energies depend on the model's settings, as rows of (k index, energy).
    """
    assert result.path is not None
    distances = result.path.distances / BOHR
    if "Γ" in result.path.corners.values():  # our own path: a card's is named GAMMA
        ticks = tuple((float(distances[index]), _barred(name)) for index, name in result.path.corners.items())
        x = Axis("", (0.0, float(distances[-1])), ticks, grid=True)
    else:
        x = path_axis(result.path, distances)
    if len(result.marked):
        columns = {DISTANCE: distances[result.marked[:, 0].astype(int)], ENERGY: result.marked[:, 1]}
        sheets = [*sheets, Sheet(columns, (_mark_of_peaks(DISTANCE, ENERGY),))]
    y = Axis(ENERGY_LABEL, (float(result.energies[0]), float(result.energies[-1])))
    return Panel(x, y, tuple(sheets), (Rule("y", 0.0),), _veils(result, "y"), title)


def _mark_of_peaks(x: str, y: str) -> Mark:
    """Return the style of the rings on peaks whose energy depends on `kappa`. `x` and `y` name the data's columns."""
    return Mark("rings", x, y, "energy follows kappa: no prediction", MARK_COLOUR)


def _path_panel(result: SurfaceSpectrum) -> Panel:
    """Return the spectrum along the path, with the edges of the bulk's gaps or the levels of a slab as thin lines."""
    assert result.path is not None
    distances = result.path.distances / BOHR
    # One state in the outermost cells reaches 1/πη. A fixed top keeps an empty gap from looking full.
    top = max(float(np.percentile(result.spectrum, 99.9)), 0.5 / (np.pi * result.width))
    shade = Mark("map", DISTANCE, ENERGY, "$A$ (states/eV)", shade=SPECTRUM, limits=(top / 10**DECADES, top))
    columns = {DISTANCE: distances[:, None], ENERGY: result.energies, SPECTRUM: result.spectrum}
    sheets = [Sheet(columns, (replace(shade, logarithmic=True),))]
    lines, label = (_gap_edges(result.bulk_bands), "edges of the bulk bands")
    if result.levels is not None:
        lines, label = (result.levels.T, "levels of the slab")
    seen = ((lines > result.energies[0]) & (lines < result.energies[-1])).any(axis=1)
    if seen.any():
        sheets.append(
            Sheet({DISTANCE: distances, ENERGY: lines[seen]}, (Mark("hairline", DISTANCE, ENERGY, label, "0.3"),))
        )
    return _path_frame(result, sheets, _title(result))


def _gap_edges(bands: Real) -> Real:
    """Return the curves [curve, k] that outline the projected bulk bands, with NaN where a curve borders on no gap.

    `bands` [k, band, 2] has the lowest and the highest energy of each bulk band at each k of the surface.
    """
    # Sorted by themselves, the nth top and the next bottom enclose a gap exactly if the top is the lower.
    tops = np.sort(bands[..., 1], axis=1).T
    bottoms = np.sort(bands[..., 0], axis=1).T
    is_gap = bottoms[1:] > tops[:-1]
    inner = [np.where(is_gap, ends, np.nan) for ends in (tops[:-1], bottoms[1:])]
    return np.vstack([bottoms[:1], *inner, tops[-1:]])


def _spin_mark(result: SurfaceSpectrum, x: str, y: str, component: str) -> tuple[Mark, Real]:
    """Return the colour map's style, and the values [k, energy], of the spectrum weighted by one spin component.

    `component` is "x", "y" or "z". The arguments `x` and `y` name the columns of data along the panel's two axes.
    """
    assert result.spin is not None
    # The scale is the spectrum's own, so that a component which vanishes does not fill the panel with noise.
    colour_limit = 0.5 * float(np.percentile(result.spectrum, 99.5))
    mark = Mark(
        "map",
        x,
        y,
        f"$A\\,\\langle\\sigma_{component}\\rangle$ (states/eV)",
        shade=f"A s{component} (1/eV)",
        limits=(-colour_limit, colour_limit),
    )
    return mark, result.spin[..., "xyz".index(component)]


def _path_spin_panel(result: SurfaceSpectrum, component: str) -> Panel:
    """Return the spectrum along the path, weighted by one component of the spin."""
    assert result.path is not None
    mark, values = _spin_mark(result, DISTANCE, ENERGY, component)
    columns = {DISTANCE: result.path.distances[:, None] / BOHR, ENERGY: result.energies, str(mark.shade): values}
    return _path_frame(result, [Sheet(columns, (mark,))], f"spin along {component}")


def _end_panel(result: SurfaceSpectrum, components: str) -> Panel:
    """Return the panel of the density of states at the end of a chain, with a line for each spin component named.

    `components` is a string such as "z" or "xyz", or empty. The end has no k, so the spectrum has one row.
    """
    columns = {ENERGY: result.energies, SPECTRUM: result.spectrum[0]}
    marks = [Mark("line", ENERGY, SPECTRUM, "all states" if components else "")]
    for number, name in enumerate(components, 1):
        mark, values = _spin_mark(result, ENERGY, SPECTRUM, name)
        columns[str(mark.shade)] = values[0]
        marks.append(Mark("line", ENERGY, str(mark.shade), f"spin along {name}", number))
    sheets = [Sheet(columns, tuple(marks))]
    if len(result.marked):
        heights = np.interp(result.marked[:, 1], result.energies, result.spectrum[0])
        sheets.append(Sheet({ENERGY: result.marked[:, 1], SPECTRUM: heights}, (_mark_of_peaks(ENERGY, SPECTRUM),)))
    x = Axis(ENERGY_LABEL, (float(result.energies[0]), float(result.energies[-1])))
    return Panel(x, Axis("$A$ (states/eV)"), tuple(sheets), (Rule("x", 0.0),), _veils(result, "x"), _title(result))


def _map_frame(result: SurfaceSpectrum, sheets: list[Sheet], title: str) -> Panel:
    """Return a square panel of the surface zone, with the data in `sheets` and the names of the special points.

    Rings mark the peaks of `result.marked`, rows of (k index, energy), whose energies depend on the model's settings.
    """
    assert result.map_axis is not None
    frame = result.plane.frame
    extent = float(result.map_axis[-1])
    if len(result.marked):
        first, second = frame @ result.kpoints[result.marked[:, 0].astype(int)].T
        sheets = [*sheets, Sheet({"q1 (1/A)": first, "q2 (1/A)": second}, (_mark_of_peaks("q1 (1/A)", "q2 (1/A)"),))]
    places = {name: (frame @ k).tolist() for name, k in zone_corners(result.plane)[::-1]}
    texts = [Text(x, y, _barred(name)) for name, (x, y) in places.items() if max(abs(x), abs(y)) < 0.95 * extent]
    names = ["(" + ", ".join(f"{x:.2g}" for x in vector.round(3) + 0.0).replace("-", "−") + ")" for vector in frame]
    x, y = (Axis(f"$k$ along {name} (1/Å)", (-extent, extent)) for name in names)
    return Panel(x, y, tuple(sheets), title=title, width=4.8, equal=True, texts=tuple(texts))


def _map_sheet(result: SurfaceSpectrum, mark: Mark, values: Real) -> Sheet:
    """Return the `values` [k, 1] of a constant-energy map as a square of data, to be drawn in the style `mark`."""
    assert result.map_axis is not None
    square = values.reshape(len(result.map_axis), -1)
    return Sheet({"q1 (1/A)": result.map_axis[:, None], "q2 (1/A)": result.map_axis, str(mark.shade): square}, (mark,))


def _map_panel(result: SurfaceSpectrum, arrows: bool) -> Panel:
    """Return the spectrum at one energy over the surface zone."""
    top = max(float(result.spectrum.max()), 0.1 / (np.pi * result.width))
    limits = (0.0, 2.5 * top if arrows else top)  # arrows need a light ground
    mark = Mark("map", "q1 (1/A)", "q2 (1/A)", "$A$ (states/eV)", shade=SPECTRUM, limits=limits)
    sheets = [_map_sheet(result, mark, result.spectrum)]
    if arrows:
        sheets += _arrows(result, 0.5 * top)
    return _map_frame(result, sheets, f"{_title(result)}\n$E - E_\\mathrm{{F}}$ = {result.energies[0]:g} eV")


def _map_spin_panel(result: SurfaceSpectrum, component: str) -> Panel:
    """Return the spectrum at one energy, weighted by one component of the spin."""
    mark, values = _spin_mark(result, "q1 (1/A)", "q2 (1/A)", component)
    return _map_frame(result, [_map_sheet(result, mark, values)], f"spin along {component}")


def _arrows(result: SurfaceSpectrum, threshold: float) -> list[Sheet]:
    """Return the arrows that show the in-plane spin ⟨σ⟩ on a constant-energy map, as a list of one sheet or none.

    They stand at well-spaced k-points, the brightest first, where the spectrum exceeds `threshold` (states/eV).
    """
    assert result.spin is not None and result.map_axis is not None
    spectrum = result.spectrum[:, 0]
    places = result.kpoints @ result.plane.frame.T
    least_distance = max(ARROW_STEP * (result.map_axis[1] - result.map_axis[0]), result.map_axis[-1] / 8)
    chosen: list[int] = []
    for index in np.argsort(-spectrum, kind="stable")[: np.count_nonzero(spectrum > threshold)].tolist():
        if (np.linalg.norm(places[chosen] - places[index], axis=1) > least_distance).all():
            chosen.append(index)
    if not chosen:
        return []
    spin = result.spin[chosen, 0] @ result.plane.frame.T / spectrum[chosen, None]
    columns = {"q1 (1/A)": places[chosen, 0], "q2 (1/A)": places[chosen, 1], "s1": spin[:, 0], "s2": spin[:, 1]}
    return [
        Sheet(columns, (Mark("arrows", "q1 (1/A)", "q2 (1/A)", "spin in the surface", "ink", vector=("s1", "s2")),))
    ]
