"""Draw -COHP of the strongest bonds beside the PDOS."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qe_paoflow.bonds.kinds import SYMBOLS, BondKind, group_bonds
from qe_paoflow.bonds.results import Bonding, require_bonding
from qe_paoflow.plots.chart import (
    ENERGY,
    ENERGY_LABEL,
    Axis,
    Chart,
    KeptColour,
    Mark,
    Panel,
    Rule,
    Sheet,
    Span,
    Veil,
)
from qe_paoflow.projection.selected_weights import wannier_orbitals
from qe_paoflow.selection.groups import MOST_GROUPS, Colouring, make_groups
from qe_paoflow.selection.selected import Selection
from qe_paoflow.support.arguments import FilePath, require_number
from qe_paoflow.support.arrays import Boolean, Real
from qe_paoflow.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES = 5  # of whole bonds
SHELL_PAIRS = 3  # of the strongest bond that get a curve, before one for the rest
UNSEEN = 0.03  # of its panel's peak: a lower curve is left out, unless it was asked for
HIDDEN_AREA = 0.05  # of the area under |COHP|, which may lie below the picture in semicore bands
# By default the picture shows every band above the first of these energies, and none below the second. In eV.
ALWAYS_SHOWN = -12.0
NEVER_SHOWN = -30.0
HEADROOM = 1.06  # the length of an axis, over the highest peak on it
FERMI_LEVEL = Rule("y", 0)
ZERO_LINE = Rule("x", 0, colour="ink", dashed=False)


def plot_cohp(
    bonding: Bonding,
    *,
    by: str | None = None,
    select: str | Sequence[str] | None = None,
    axes: Mapping[Any, str] | str | None = None,
    emin: float | None = None,
    emax: float | None = None,
    ax: "Axes | Sequence[Axes] | None" = None,
    output: FilePath | None = None,
    data: FilePath | None = None,
    **look: Any,
) -> "Axes":
    """Draw -COHP of the strongest kinds of bond beside the PDOS.

    The strongest kind is also drawn in parts, if the analysis split the bonds: into σ, π and δ with `sigma_pi`, or else
    into pairs of shells with `orbitals`.

    Parameters
    ----------
    bonding : Bonding
    by : {"element", "shell", "atom", "layer"}, optional
        How to sum the orbitals of the PDOS. By default by shell, or with more than three species by element.
    select : str or list of str, optional
        Selections such as "Pt layer -1: d", each of which gets a curve of PDOS. They take the place of `by`.
    axes : str or dict, optional
        Local axes for `select`. By default, those of the analysis.
    emin, emax : float, optional
        The picture's ends, in eV from the Fermi level.
    ax : Axes or list of Axes, optional
        Where to draw.
    output, data : path, optional
        Files for the picture, and for its numbers.
    **look
        size, dpi, title, colours and style.

    Returns
    -------
    Axes
        Those of the first panel.
    """
    from qe_paoflow.plots.canvas import Canvas

    require_bonding(bonding)
    for name, value in (("emin", emin), ("emax", emax)):
        if value is not None:
            require_number(name, value, "Give eV from the Fermi level")
    if select and axes is None:
        axes = bonding.state_weights.axes
    return Canvas(ax, output, data, look).draw(_make_chart(bonding, Colouring(by, select, axes), emin, emax))


def _make_chart(bonding: Bonding, colouring: Colouring, emin: float | None, emax: float | None) -> Chart:
    """Return the chart: a panel of the PDOS, and one of -COHP if there are bonds.

    `colouring` says how orbitals are grouped in the PDOS. `emin` and `emax` are in eV from the Fermi level, or None.
    """
    kinds = sorted(group_bonds(bonding, 2 * MOST_CURVES), key=lambda kind: -abs(kind.icohp))
    curves = _choose_curves(kinds[:MOST_CURVES])
    energies = bonding.energies
    span = _choose_span(bonding, curves, emin, emax)
    shown = (span[0] <= energies) & (energies <= span[1])
    energy_axis = Axis(ENERGY_LABEL, span)

    # Shade the energies where the curves are incomplete: above pw.x's highest bands, or outside the computed range.
    complete_to = max(bonding.quality.reach, 0)
    if complete_to < energies[-1]:
        upper_veil = Veil("y", (complete_to, np.inf), "bands missing")
    else:
        upper_veil = Veil("y", (energies[-1], np.inf), "outside energy_range")
    veils = (Veil("y", (-np.inf, energies[0]), "outside energy_range"), upper_veil)

    panels = [_make_pdos_panel(bonding, colouring, energy_axis, shown, veils, len(curves))]
    if curves:
        has_parts = len(curves) > len(kinds[:MOST_CURVES])
        panels.append(_make_cohp_panel(energies, curves, has_parts, energy_axis, shown, veils))
    notes = []
    if len(kinds) > MOST_CURVES:
        notes.append(f"The {MOST_CURVES} strongest of {len(kinds)} kinds of bond are drawn")
    return Chart(tuple(panels), bonding.quality.warnings, notes=tuple(notes))


def _choose_curves(kinds: Sequence[BondKind]) -> dict[str, Real]:
    """Return the -COHP curves [spin, energy] to draw, by label.

    There is one for each kind of bond (those of equal species, length and strength). The first kind is also split into
    its σ, π and δ parts, or into pairs of shells, if the analysis has those.
    """
    curves = {}
    for kind in kinds:
        label = f"{kind.label} {kind.length:.2f} Å"
        if label in curves:
            label += f", ICOHP {kind.icohp:.2f}"
        curves[label] = -kind.total().cohp
    if kinds:
        first_kind = kinds[0]
        least_visible = UNSEEN * np.abs(first_kind.total().cohp).max()
        # If two kinds join the same species, the label of a part must include the bond's length.
        is_ambiguous = sum(kind.label == first_kind.label for kind in kinds) > 1
        name = next(iter(curves)) if is_ambiguous else first_kind.label
        for part in first_kind.split_by_symmetry() or first_kind.split_by_shells(SHELL_PAIRS):
            if np.abs(part.cohp).max() > least_visible:
                curves[f"{name} {SYMBOLS.get(part.label, part.label)}"] = -part.cohp
    return curves


def _choose_span(bonding: Bonding, curves: dict[str, Real], emin: float | None, emax: float | None) -> Span:
    """Return the ends of the energy axis, in eV from the Fermi level. Those that the user gave are kept."""
    energies = bonding.energies
    high = min(float(energies[-1]), max(bonding.quality.reach, 0) + 2) if emax is None else emax
    low = _find_bottom(bonding, curves) if emin is None else emin
    if not low < high:
        raise InputError("emin", f"{low:g} is not below the upper end, {high:g}", "Lower it, or raise emax")
    if high <= energies[0] or low >= energies[-1]:
        cause = (
            f"the curves run from {energies[0]:g} to {energies[-1]:g} eV, so a picture of {low:g} to {high:g} is empty"
        )
        raise InputError("emin", cause, "Give eV from the Fermi level, or widen `energy_range`")
    return low, high


def _find_bottom(bonding: Bonding, curves: dict[str, Real]) -> float:
    """Return the default lower end of the picture, in eV: in the gap under the lowest band that matters for bonds.

    `curves` are the -COHP [spin, energy] that are drawn. Deep bands with a negligible area under those are left out.
    """
    occupied = bonding.energies <= 0
    energies = bonding.energies[occupied]
    strength = np.zeros(len(energies))
    for curve in curves.values():
        strength += np.abs(curve[:, occupied]).sum(axis=0)
    area_below = np.cumsum(strength)
    has_states = bonding.dos.curves.sum(axis=0)[occupied] > 1e-3
    matters = (area_below > HIDDEN_AREA * area_below[-1]) | (energies > ALWAYS_SHOWN)
    lowest_needed = energies[has_states & matters & (energies > NEVER_SHOWN)].min(initial=0)
    gap_top = energies[~has_states & (energies < lowest_needed)].max(initial=energies[0])
    return float(max(gap_top - 1.5, energies[0]))


def _name_spins(count: int) -> tuple[str, ...]:
    """Return what is added to a label for each of `count` spin channels."""
    return ("",) if count == 1 else (" up", " down")


def _make_cohp_panel(
    energies: Real, curves: dict[str, Real], has_parts: bool, energy_axis: Axis, shown: Boolean, veils: tuple[Veil, ...]
) -> Panel:
    """Return the panel of the -COHP `curves` [spin, energy], at the energies marked in `shown`. Spin down is dashed.

    `has_parts` says that the first bond's parts (σ, π, ...) are among the curves. They may cover its line, so without
    spin its area is filled too. `veils` shade the energies where the curves are incomplete.
    """
    columns = {ENERGY: energies[shown]}
    marks = []
    for colour, (label, channels) in enumerate(curves.items()):
        for spin, curve in zip(_name_spins(len(channels)), channels, strict=True):
            heading = f"-COHP{spin}: {label}"
            columns[heading] = curve[shown]
            if has_parts and colour == 0 and not spin:
                marks.append(Mark("area", heading, ENERGY, label, colour))
            marks.append(Mark("dashes" if spin == " down" else "line", heading, ENERGY, label + spin, colour))
    peak = HEADROOM * max(np.abs(curve[:, shown]).max(initial=1e-3) for curve in curves.values())
    axis = Axis("−COHP for one bond", (-peak, peak), sides=("bonding", "antibonding"), signed=True)
    sheet = Sheet(columns, tuple(marks))
    return Panel(axis, energy_axis, (sheet,), (FERMI_LEVEL, ZERO_LINE), veils, width=3.2, upright=True)


def _make_pdos_panel(
    bonding: Bonding,
    colouring: Colouring,
    energy_axis: Axis,
    shown: Boolean,
    veils: tuple[Veil, ...],
    first_colour: int,
) -> Panel:
    """Return the panel of the DOS and PDOS at the energies marked in `shown`, with spin down to the left.

    `colouring` groups the orbitals. Their colours start at the number `first_colour`, since the COHP panel has taken
    the earlier ones. `veils` shade the energies where the curves are incomplete.
    """
    total = bonding.dos.curves[:, shown]
    pdos, ranks = _sum_pdos(bonding, colouring)
    if not (colouring.by or colouring.texts):
        least_visible = UNSEEN * total.max(initial=0)
        pdos = {label: curves for label, curves in pdos.items() if (curves[:, shown] > least_visible).any()}

    columns = {ENERGY: bonding.energies[shown]}
    marks = []
    for spin, spin_name in enumerate(_name_spins(len(total))):
        columns[f"DOS{spin_name}"] = total[spin]
        marks.append(Mark("area", f"DOS{spin_name}", ENERGY, "total", "0.4", mirrored=spin == 1))
        for colour, (label, curves) in enumerate(pdos.items(), first_colour):
            heading = f"PDOS{spin_name}: {label}"
            columns[heading] = curves[spin, shown]
            marks.append(Mark("line", heading, ENERGY, label, KeptColour(colour, ranks[label]), mirrored=spin == 1))

    peak = HEADROOM * total.max(initial=1e-3)
    axis = Axis("DOS (states/eV)", (0, peak))
    rules: tuple[Rule, ...] = (FERMI_LEVEL,)
    if len(total) == 2:
        axis = Axis("DOS (states/eV)", (-peak, peak), sides=("up", "down"))
        rules = (FERMI_LEVEL, ZERO_LINE)
    return Panel(axis, energy_axis, (Sheet(columns, tuple(marks)),), rules, veils, width=2.4, upright=True)


def _sum_pdos(bonding: Bonding, colouring: Colouring) -> tuple[dict[str, Real], Mapping[str, int]]:
    """Return the PDOS [spin, energy] of each group of orbitals, and the number of its colour, both by its label.

    `colouring` says how to group them. By default that is by shell, or with more than three species by element.
    """
    weights = bonding.state_weights
    run = weights.projections.run
    most_groups: float = MOST_GROUPS
    if not (colouring.by or colouring.texts):
        colouring = Colouring("shell" if len(run.structure.species) <= 3 else "element")
        most_groups = np.inf
    orbitals = wannier_orbitals(weights.projections.basis, run.structure)
    groups = make_groups(colouring, orbitals, run.structure, run.spin, most_groups)
    pdos = {}
    for label, member in groups.members.items():
        if isinstance(member, Selection):
            pdos[label] = weights.make_pdos(member)
        else:  # whole shells, whose curves the analysis has made already, with the two spins of a spinor added
            harmonics = np.unique(member // run.spin.components)
            pdos[label] = bonding.populations.lowdin.curves[:, harmonics].sum(axis=1)
    return pdos, groups.ranks
