"""Fat bands, PDOS and projectability on one energy axis."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qe_paoflow.data.arrays import Real
from qe_paoflow.data.run import Run
from qe_paoflow.plots.dispersion import draw_bands
from qe_paoflow.plots.dos import draw_dos
from qe_paoflow.plots.style import ENERGY_LABEL, Groups, colour, energy_range, legend, panels, weight_groups
from qe_paoflow.workflow.overview import Overview, Pdos


def pdos_curves(pdos: Pdos, run: Run, by: str) -> tuple[Real, Groups]:
    """The total and the groups. A magnet's spinors are split into up and down, and their total is the projected one."""
    projected, total, orbitals = pdos.dos.projected, pdos.dos.total, pdos.orbitals
    if run.magnetic:
        up = np.array([orbital.spin == 0.5 for orbital in orbitals])[:, None]
        projected = np.concatenate([projected * up, projected * ~up])
        total = projected.sum(axis=2)
    return total, weight_groups(projected, orbitals, run.structure, by)


def draw_projectability(ax: Axes, energies: Real, projectability: Real) -> None:
    dot = 14 if energies.shape[1] == 1 else 4
    ax.scatter(projectability.ravel(), energies.ravel(), dot, "0.2", linewidths=0, rasterized=energies.size > 5000)
    ax.axhline(0, color="0.4", linewidth=0.7, linestyle="--")
    ax.set(xlim=(-0.04, 1.06), xlabel="projectability $p_n$")
    ax.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])


def overview_figure(content: Overview, by: str, lowest: float | None, highest: float | None) -> Figure:
    run, fat, zero = content.run, content.bands, content.run.bands.reference
    span = energy_range(run.bands.energies - zero, content.top - zero, lowest, highest)
    widths = [] if fat is None else [4.4] if len(fat.energies) == 1 else [3.4, 3.4]
    narrow = [1.9] * (content.pdos is not None) + [1.5] * (content.projectability is not None)
    figure, axes = panels(widths + [width * (1 if widths else 1.6) for width in narrow])
    handles, groups = dict[str, object](), dict[str, Real]()
    if fat is not None:
        groups = weight_groups(fat.weights, fat.orbitals, run.structure, by)
        handles = draw_bands(axes[: len(widths)], fat.path, fat.energies - zero, groups, fat.trusted - zero, span)
    if content.pdos is not None:
        total, curves = pdos_curves(content.pdos, run, by)
        colours = {name: colour(index) for index, name in enumerate(groups | curves)}
        drawn = draw_dos(
            axes[len(widths)], content.pdos.dos.energies - zero, total, curves, colours, span, upright=True
        )
        handles |= {name: handle for name, handle in drawn.items() if name not in handles}
    if content.projectability is not None:
        draw_projectability(axes[-1], run.bands.energies - zero, content.projectability)
    axes[0].set(ylabel=ENERGY_LABEL, ylim=span)
    legend(figure, handles)
    return figure
