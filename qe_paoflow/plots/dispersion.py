"""Bands and fat bands."""

import re
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qe_paoflow.basis.path import BandPath, located
from qe_paoflow.data.arrays import Real
from qe_paoflow.data.run import Bands
from qe_paoflow.plots.style import ENERGY_LABEL, SPIN_NAMES, Groups, Span, colour, legend, panels

GREEK = {"GAMMA": "Γ", "G": "Γ", "GG": "Γ", "SIGMA": "Σ", "DELTA": "Δ", "LAMBDA": "Λ"}
FULL_WEIGHT = 4.5  # the diameter of a dot, in points
MOST_DOTS = 400  # along one band


def point_name(label: str) -> str:
    name, _, index = re.sub(r"[^\w']", "", label).partition("_")
    return GREEK.get(name.upper(), name) + (f"$_{{{index}}}$" if index.isdigit() else "")


def frame_path(ax: Axes, path: BandPath, trusted: float, span: Span) -> None:
    """The corners, the Fermi level, and a veil over the energies that the bands do not hold at."""
    ticks: dict[float, dict[str, None]] = {}
    if len(path.corners) <= 40:  # more are a list of points, not a path
        for index, label in path.corners.items():
            ticks.setdefault(float(path.distances[index]), {})[point_name(label)] = None
    ax.set_xticks(list(ticks), ["|".join(filter(None, names)) for names in ticks.values()])
    ax.tick_params(axis="x", length=0)
    ax.grid(axis="x", color="0.75", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.axhline(0, color="0.4", linewidth=0.7, linestyle="--")
    if trusted < span[1]:
        ax.axhspan(trusted, span[1], color="0.93", alpha=0.72, linewidth=0, zorder=2.4)
    ax.set(xlim=(0, max(path.distances[-1], 1e-6)), ylim=span)


def draw_lines(ax: Axes, path: BandPath, energies: Real, shade: str, width: float) -> None:
    """Energies [k, band], with no line across a break."""
    breaks = np.flatnonzero(np.diff(path.distances) == 0) + 1
    ax.plot(
        np.insert(path.distances, breaks, np.nan), np.insert(energies, breaks, np.nan, axis=0), color=shade, lw=width
    )


def draw_dots(ax: Axes, path: BandPath, energies: Real, weights: Sequence[Real], span: Span) -> None:
    """Weights [k, band] as concentric rings, the first group innermost. A ring's width is its group's weight."""
    k = slice(None, None, max(len(energies) // MOST_DOTS, 1))
    x, y = np.broadcast_arrays(path.distances[k, None], energies[k])
    diameters = FULL_WEIGHT * np.cumsum(weights, axis=0)[:, k]
    for index in reversed(range(len(weights))):
        shown = (weights[index][k] > 0.01) & (y > span[0] - 0.5) & (y < span[1] + 0.5)
        ax.scatter(x[shown], y[shown], diameters[index][shown] ** 2, colour(index), linewidths=0, zorder=2.2)


def draw_bands(
    axes: Sequence[Axes], path: BandPath, energies: Real, groups: Groups, trusted: float, span: Span
) -> dict[str, object]:
    """Energies [spin, k, band] from the Fermi level. Fat bands take one of `axes` for each spin. Returns a legend."""
    for ax in axes:
        frame_path(ax, path, trusted, span)
    for spin, levels in enumerate(energies):
        ax = axes[min(spin, len(axes) - 1)]
        draw_lines(ax, path, levels, *(("0.55", 0.5) if groups else (colour(spin), 1.3)))
        if groups:
            draw_dots(ax, path, levels, [weights[spin] for weights in groups.values()], span)
        if len(axes) == 2:
            ax.set_title(SPIN_NAMES[spin], fontsize="medium")
    if groups:
        return {name: Line2D([], [], color=colour(i), marker="o", ls="") for i, name in enumerate(groups)}
    return {name: Line2D([], [], color=colour(i)) for i, name in enumerate(SPIN_NAMES) if len(energies) == 2}


def band_figure(
    path: BandPath, energies: Real, groups: Groups, zero: float, trusted: float, span: Span, reference: Bands | None
) -> Figure:
    """Energies [spin, k, band], `trusted` and the reference are on pw.x's scale, and `span` counts from `zero`."""
    figure, axes = panels([4.2] * 2 if groups and len(energies) == 2 else [5.2])
    handles = draw_bands(axes, path, energies - zero, groups, trusted - zero, span)
    if reference is not None:
        handles = handles or {"model": Line2D([], [], color=colour(0))}
        points, distances = located(reference.kpoints, path)
        for spin, levels in enumerate(reference.energies):
            ax = axes[min(spin, len(axes) - 1)]
            marks = ax.plot(distances, levels[points] - zero, "o", ms=2.6, mfc="none", mec="k", mew=0.5, zorder=2.6)
            handles["pw.x"] = marks[0]
    axes[0].set_ylabel(ENERGY_LABEL)
    legend(figure, handles)
    return figure
