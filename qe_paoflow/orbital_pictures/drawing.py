"""Scenes as one PNG with a panel for each, and as one web page on which each can be turned."""

import html
from collections.abc import Sequence
from io import BytesIO
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbital_pictures.scene import (
    ENCLOSED,
    NEGATIVE,
    POSITIVE,
    SPIN_COLOURS,
    Mesh,
    Scene,
    join_meshes,
    species_colours,
)
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.extras import optional_package

PANEL_INCHES = 3.0
TITLE_INCHES = 0.55
LEGEND_INCHES = 0.75
END_ON = 0.8  # a surface that shows less than this share of its largest outline gets a view of its own
DPI = 150
LIGHT = np.array([-0.35, 0.45, 0.82])  # from the upper left of the viewer


def scenes_png(scenes: Sequence[Scene], structure: Structure) -> bytes:
    """Return a PNG with a panel for each scene (one orbital's isosurface among its atoms), all at one scale."""
    # Sizes are in inches. Rows have four panels, or more if that makes the figure squarer.
    columns = min(len(scenes), max(4, ceil(np.sqrt(len(scenes)))))
    rows = ceil(len(scenes) / columns)
    width = max(PANEL_INCHES * columns, 5.0)
    panel_size = width / columns
    height = rows * (panel_size + TITLE_INCHES) + LEGEND_INCHES
    figure = Figure(figsize=(width, height))
    views = _choose_views(scenes)
    meshes = [join_meshes([scene.surface, scene.atoms]) for scene in scenes]
    extents_angstrom = [
        np.ptp(mesh.vertices @ view[:2].T, axis=0).max() for mesh, view in zip(meshes, views, strict=True)
    ]
    for number, (scene, mesh, view) in enumerate(zip(scenes, meshes, views, strict=True)):
        row, column = divmod(number, columns)
        bottom = height - (row + 1) * (panel_size + TITLE_INCHES)
        axes = figure.add_axes((column / columns, bottom / height, 1 / columns, panel_size / height))
        _draw_mesh(axes, mesh, view, half_width=0.56 * max(extents_angstrom))
        _draw_compass(axes, view)
        level = f"|w| = {scene.level:.3f}" if scene.is_spinor else f"w = ±{scene.level:.3f}"
        axes.set_title(_escape_dollars(scene.title) + f"\n{level} Å$^{{-3/2}}$", fontsize=10, pad=0)

    handles: list[Any] = [Patch(color=colour, label=label) for label, colour in _surface_key(scenes[0]).items()]
    handles += [
        Line2D([], [], marker="o", linestyle="", color=colour, markeredgecolor="0.2", label=_escape_dollars(label))
        for label, colour in _atom_key(scenes, structure).items()
    ]
    title = f"Each surface encloses {ENCLOSED:.0%} of ∫|w|²"
    figure.legend(handles=handles, loc="lower center", ncols=min(len(handles), 6), frameon=False, title=title)
    buffer = BytesIO()
    figure.savefig(buffer, format="png", dpi=DPI)
    return buffer.getvalue()


def scenes_page(scenes: Sequence[Scene], structure: Structure) -> bytes:
    """Return a web page on which each scene (one orbital's isosurface among its atoms) can be chosen and turned.

    The page needs no network, and opens with the same view as the PNG.
    """
    plotly = optional_package("plotly.graph_objects", "html", "a page of the orbitals")
    figure = plotly.Figure()
    buttons = []
    for number, scene in enumerate(scenes):
        x, y, z = scene.atom_positions.T
        names = [html.escape(label) for label in scene.atom_labels]
        traces = [
            _mesh_trace(scene.surface),
            _mesh_trace(scene.atoms),
            {"type": "scatter3d", "mode": "markers", "x": x, "y": y, "z": z, "text": names, "marker": {"size": 1}},
        ]
        figure.add_traces([{**trace, "visible": number == 0, "name": "", "showlegend": False} for trace in traces])
        shown = np.repeat(np.arange(len(scenes)) == number, len(traces)).tolist()
        label = html.escape(f"{scene.title} (|w| = {scene.level:.3f})")
        buttons.append({"label": label, "method": "restyle", "args": [{"visible": shown}]})

    _, _, towards_viewer = _choose_views(scenes)[0]
    eye = dict(zip("xyz", (2 * towards_viewer).tolist(), strict=True))
    space = {f"{axis}axis": {"title": {"text": f"{axis} (Å)"}} for axis in "xyz"}
    figure.update_layout(
        template="plotly_white",
        margin={"l": 0, "r": 0, "t": 10, "b": 0},
        scene={**space, "aspectmode": "data", "camera": {"eye": eye, "projection": {"type": "orthographic"}}},
        updatemenus=[{"buttons": buttons, "x": 0, "xanchor": "left", "y": 1, "yanchor": "top"}],
    )
    plot = figure.to_html({"displaylogo": False}, full_html=False, div_id="orbitals", default_height="88vh")
    colours = _surface_key(scenes[0]) | _atom_key(scenes, structure)
    key = " &nbsp; ".join(
        f'<span style="color:{colour};text-shadow:0 0 1px #000">●</span> {html.escape(label)}'
        for label, colour in colours.items()
    )
    caption = f"<p>Drag to turn. Each surface encloses {ENCLOSED:.0%} of ∫|w|², with w in Å<sup>-3/2</sup>. {key}</p>"
    head = '<head><meta charset="utf-8"><title>Orbitals</title></head>'
    body = f'<body style="font-family:sans-serif">{caption}{plot}</body>'
    return f'<!DOCTYPE html>\n<html lang="en">{head}{body}</html>\n'.encode()


def _escape_dollars(text: str) -> str:
    """Return a user's text so that Matplotlib takes none of it for a formula."""
    return text.replace("$", r"\$")


def _surface_key(scene: Scene) -> dict[str, str]:
    """Return the legend of an isosurface as {meaning: colour}: the sign of w, or for a spinor its spin."""
    if not scene.is_spinor:
        return {"w > 0": POSITIVE, "w < 0": NEGATIVE}
    shares_of_up = {"spin along +z": 1.0, "in the xy plane": 0.5, "along -z": 0.0}
    return {label: to_hex(SPIN_COLOURS(share)) for label, share in shares_of_up.items()}


def _atom_key(scenes: Sequence[Scene], structure: Structure) -> dict[str, str]:
    """Return the colour of each species that some scene shows."""
    shown = {label.rpartition("#")[0] for scene in scenes for label in scene.atom_labels}
    return {species: colour for species, colour in species_colours(structure).items() if species in shown}


def _choose_views(scenes: Sequence[Scene]) -> list[Real]:
    """Return a view [3, 3] of each orbital's picture. Its rows point right, up, and towards the viewer.

    Of 18 trial views, all pictures share the one in which their isosurfaces cover the most area on average. An orbital
    that would then be seen nearly end-on gets its own best view.
    """
    views = []
    for elevation in np.radians([15, 30, 60]):
        for azimuth in np.radians([-70, -55, -20, 20, 35, 70]):
            back = np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)]) * np.cos(elevation)
            right = np.array([-np.sin(azimuth), np.cos(azimuth), 0.0])
            views.append(np.array([right, np.cross(back, right), back]))
    # The area that a surface covers goes as the root of the determinant of its second moments across the view.
    moments = [np.cov(scene.surface.vertices.T) for scene in scenes]
    areas = np.sqrt([[np.linalg.det(view[:2] @ moment @ view[:2].T) for view in views] for moment in moments])
    relative_areas = (areas / areas.max(axis=1, keepdims=True)).round(2)
    # The areas [scene, view] are rounded, so that noise does not choose between equally good views.
    common = relative_areas.mean(axis=0).round(2).argmax()
    return [views[common if of_scene[common] >= END_ON else of_scene.argmax()] for of_scene in relative_areas]


def _draw_mesh(axes: Axes, mesh: Mesh, view: Real, half_width: float) -> None:
    """Draw the shaded triangles of a mesh from the back to the front, in a square of 2 `half_width` Å.

    The rows of `view` [3, 3] point right, up, and towards the viewer.
    """
    vertices = mesh.vertices @ view.T
    corners = vertices[mesh.triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-30)
    normals[normals[:, 2] < 0] *= -1  # towards the viewer
    brightness = 0.45 + 0.55 * (normals @ LIGHT).clip(0, 1)  # ambient light, and Lambert's cosine law
    colours = mesh.colours[mesh.triangles].mean(axis=1) * brightness[:, None]
    order = np.argsort(corners[:, :, 2].mean(axis=1))
    # Edges in the faces' own colour close the hairlines between triangles.
    outlines: Any = corners[order, :, :2]
    triangles = PolyCollection(outlines, facecolors=colours[order], edgecolors="face", linewidths=0.3)
    axes.add_collection(triangles)
    x, y = (vertices[:, :2].min(axis=0) + vertices[:, :2].max(axis=0)) / 2
    axes.set(xlim=(x - half_width, x + half_width), ylim=(y - half_width, y + half_width), aspect="equal")
    axes.set_axis_off()


def _draw_compass(axes: Axes, view: Real) -> None:
    """Draw the directions x, y and z in a corner of a panel. The first two rows of `view` point right and up."""
    origin = np.array([0.1, 0.08])
    for name, direction in zip("xyz", view[:2].T, strict=True):
        x, y = np.array([origin, origin + 0.05 * direction]).T
        axes.plot(x, y, color="0.25", linewidth=1, transform=axes.transAxes)
        x, y = origin + direction * (0.05 + 0.025 / np.linalg.norm(direction))
        axes.text(x, y, name, ha="center", va="center", fontsize=8, transform=axes.transAxes)


def _mesh_trace(mesh: Mesh) -> dict[str, Any]:
    """Return a mesh as a trace of Plotly."""
    x, y, z = mesh.vertices.T.astype(np.float32)
    i, j, k = mesh.triangles.T.astype(np.int32)
    colours = ["#{:02x}{:02x}{:02x}".format(*rgb) for rgb in np.rint(255 * mesh.colours).astype(int).tolist()]
    geometry = {"x": x, "y": y, "z": z, "i": i, "j": j, "k": k}
    return {"type": "mesh3d", **geometry, "vertexcolor": colours, "hoverinfo": "skip", "lighting": {"ambient": 0.6}}
