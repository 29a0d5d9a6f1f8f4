"""Densities of states."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from qe_paoflow.data.arrays import Real
from qe_paoflow.plots.style import ENERGY_LABEL, SPIN_NAMES, Groups, Span, colour, legend, panels


def draw_dos(
    ax: Axes, energies: Real, total: Real, groups: Groups, colours: dict[str, str], span: Span, upright: bool
) -> dict[str, object]:
    """Curves [spin, 1, energy], with spin down mirrored. `upright` makes the energy vertical. Returns a legend."""
    shown, handles = (energies >= span[0]) & (energies <= span[1]), dict[str, object]()
    x, signs, peak = energies[shown], (1, -1)[: len(total)], 1.06 * total[..., shown].max(initial=1e-3)
    fill, density_axis = (ax.fill_betweenx, ax.xaxis) if upright else (ax.fill_between, ax.yaxis)
    for spin, sign in enumerate(signs):
        handles["total"] = fill(x, sign * total[spin, 0, shown], color="0.85", linewidth=0)
        for name, curves in groups.items():
            y = sign * curves[spin, 0, shown]
            handles[name] = ax.plot(*((y, x) if upright else (x, y)), color=colours[name], linewidth=1.2)[0]
    densities, label = (peak * min(signs[-1], 0), peak), "DOS (states/eV)"
    if upright:
        ax.set(xlim=densities, ylim=span, xlabel=label)
    else:
        ax.set(ylim=densities, xlim=span, ylabel=label, xlabel=ENERGY_LABEL)
    (ax.axhline if upright else ax.axvline)(0, color="0.4", linewidth=0.7, linestyle="--")
    if len(signs) == 2:
        (ax.axvline if upright else ax.axhline)(0, color="k", linewidth=0.6)
        density_axis.set_major_formatter(FuncFormatter(lambda value, _: f"{abs(value):g}"))
        places = (
            ((0.96, 0.02, "right"), (0.04, 0.02, "left")) if upright else ((0.02, 0.92, "left"), (0.02, 0.04, "left"))
        )
        for name, (across, up, side) in zip(SPIN_NAMES, places, strict=True):
            ax.text(across, up, name.removeprefix("spin " * upright), ha=side, transform=ax.transAxes, fontsize="small")
    return handles


def dos_figure(energies: Real, total: Real, groups: Groups, span: Span) -> Figure:
    figure, (ax,) = panels([5.2], height=3.6)
    colours = {name: colour(index) for index, name in enumerate(groups)}
    legend(figure, draw_dos(ax, energies, total, groups, colours, span, upright=False))
    return figure
