"""What all pictures share. They are built without pyplot, so they need no screen and leave no global state."""

from collections.abc import Sequence
from io import BytesIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qe_paoflow.basis.harmonics import LETTERS
from qe_paoflow.basis.shells import Orbital
from qe_paoflow.data.arrays import Real
from qe_paoflow.data.crystal import Structure
from qe_paoflow.errors import InputError
from qe_paoflow.plots.look import COLOURS

SPIN_NAMES = ("spin up", "spin down")
ENERGY_LABEL = "$E - E_\\mathrm{F}$ (eV)"
SEMICORE_GAP = 8.0  # eV: by default a picture starts above the highest gap this wide under the Fermi level
Groups = dict[str, Real]  # label -> weights [spin, k, band or energy]
Span = tuple[float, float]


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def panels(widths: Sequence[float], height: float = 4.2) -> tuple[Figure, list[Axes]]:
    """Axes side by side that share their vertical scale. Sizes are in inches."""
    figure = Figure((sum(widths) + 0.7, height), layout="constrained")
    axes = list(figure.subplots(1, len(widths), sharey=True, squeeze=False, width_ratios=widths)[0])
    for ax in axes:
        ax.tick_params(direction="in", top=True, right=True)
    return figure, axes


def legend(figure: Figure, handles: dict[str, object]) -> None:
    if handles:
        columns = min(len(handles), max(int(figure.get_figwidth() / 1.1), 2))
        figure.legend(
            handles.values(), handles, loc="outside upper center", ncols=columns, frameon=False, handlelength=1.4
        )  # type: ignore[call-overload]


def energy_range(levels: Real, top: float, lowest: float | None, highest: float | None) -> Span:
    """From energies counted from the Fermi level: the valence bands, without semicore ones, up to `top`."""
    below = np.sort(np.append(levels[levels < 0], 0))
    start = below[np.flatnonzero(np.diff(below, prepend=-np.inf) > SEMICORE_GAP)[-1]]
    span = (float(start - 1) if lowest is None else lowest), (top if highest is None else highest)
    if not span[0] < span[1]:
        raise InputError("--emin", f"{span[0]:g} is not below the upper end, {span[1]:g}", "Lower it, or raise --emax")
    return span


def weight_groups(weights: Real, orbitals: Sequence[Orbital], structure: Structure, by: str) -> Groups:
    """Sum weights [spin, k, orbital, ...] by element, by species and l, or by atom."""

    def label(orbital: Orbital) -> str:
        if by == "atom":
            return f"{orbital.species} #{orbital.atom + 1}"
        return (
            structure.elements[structure.kinds[orbital.atom]]
            if by == "element"
            else f"{orbital.species} {LETTERS[orbital.l]}"
        )

    labels = np.array([label(orbital).replace("$", "") for orbital in orbitals])
    ordered = sorted(range(len(orbitals)), key=lambda i: (orbitals[i].atom, orbitals[i].l))
    return {name: weights[:, :, labels == name].sum(axis=2) for name in dict.fromkeys(labels[ordered].tolist())}


def rendered(figure: Figure, name: str) -> bytes:
    """In the format that the name's ending gives."""
    buffer = BytesIO()
    figure.savefig(buffer, format=name.rpartition(".")[2].lower(), dpi=200)
    return buffer.getvalue()
