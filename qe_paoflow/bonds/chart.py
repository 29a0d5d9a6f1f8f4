"""The chart of -COHP beside the PDOS."""

import numpy as np

from qe_paoflow.bonds.results import Bonding
from qe_paoflow.bonds.summary import bond_kinds
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.plots.chart import ENERGY, ENERGY_LABEL, Axis, Chart, Mark, Panel, Rule, Sheet, Span, Veil
from qe_paoflow.support.arrays import Boolean, Real
from qe_paoflow.support.errors import InputError

LINES = 5  # of COHP
HIDDEN = 0.05  # of the area under |COHP|, which may lie below the picture in semicore bands
SEMICORE, DEEP = -12.0, -30.0  # eV: no band above the first is hidden, and none below the second is shown


def cohp_curves(bonding: Bonding) -> dict[str, Real]:
    """-COHP [spin, energy] for one bond of each of the strongest kinds, then for the first one's pairs of shells."""
    kinds = sorted(bond_kinds(bonding, 2 * LINES), key=lambda kind: -abs(kind.mean("icohp")))[:LINES]
    curves = {}
    for kind in kinds:
        label = f"{kind.label} {kind.mean('length'):.2f} Å"
        curves[f"{label}, ICOHP {kind.mean('icohp'):.2f}" if label in curves else label] = -kind.cohp
    for name, (*_, curve) in list(kinds[0].by_shells(bonding).items())[:3] if kinds else ():
        curves[f"{kinds[0].label} {name}"] = -curve
    return curves


def energy_span(bonding: Bonding, curves: dict[str, Real], lowest: float | None, highest: float | None) -> Span:
    energies, filled = bonding.energies, bonding.energies <= 0
    area = np.cumsum(sum((np.abs(curve).sum(axis=0) for curve in curves.values()), 0 * energies)[filled])
    present = bonding.dos.curves.sum(axis=0)[filled] > 1e-3
    needed = present & (energies[filled] > DEEP) & ((area > HIDDEN * area[-1]) | (energies[filled] > SEMICORE))
    gap = energies[filled][~present & (energies[filled] < energies[filled][needed].min(initial=0))]
    low = float(gap.max(initial=energies[0])) - 1.5 if lowest is None else lowest
    high = min(float(energies[-1]), max(bonding.quality.reach, 0) + 2) if highest is None else highest
    if not low < high:
        raise InputError("emin", f"{low:g} is not below the upper end, {high:g}", "Lower it, or raise emax")
    return max(low, float(energies[0])) if lowest is None and high > energies[0] else low, high


def cohp_sheet(energies: Real, curves: dict[str, Real], shown: Boolean) -> Sheet:
    columns, marks = {ENERGY: energies[shown]}, []
    for colour, (label, channels) in enumerate(curves.items()):
        for spin, curve in zip(("",) if len(channels) == 1 else (" up", " down"), channels, strict=True):
            columns[heading := f"-COHP{spin}: {label}"] = curve[shown]
            marks.append(Mark("dashes" if spin == " down" else "line", heading, ENERGY, label + spin, colour))
    return Sheet(columns, tuple(marks))


def pdos_sheet(bonding: Bonding, shown: Boolean, first_colour: int) -> Sheet:
    """By species and l, or for many species by species alone. Groups that would not be seen are left out."""
    orbitals, pdos = bonding.populations.orbitals, bonding.populations.lowdin.curves[..., shown]
    fine = len(bonding.structure.species) <= 3
    labels = np.array([f"{o.species} {LETTERS[o.l]}" if fine else o.species for o in orbitals])
    groups = {label: pdos[:, labels == label].sum(axis=1) for label in dict.fromkeys(labels.tolist())}
    total = bonding.dos.curves[:, shown]
    groups = {label: curves for label, curves in groups.items() if curves.max(initial=0) > 0.03 * total.max(initial=0)}
    columns, marks = {ENERGY: bonding.energies[shown]}, []
    for spin, name in enumerate(("",) if len(total) == 1 else (" up", " down")):
        columns[f"DOS{name}"] = total[spin]
        marks.append(Mark("area", f"DOS{name}", ENERGY, "total", "0.4", mirrored=spin == 1))
        for colour, (label, curves) in enumerate(groups.items(), first_colour):
            columns[heading := f"PDOS{name}: {label}"] = curves[spin]
            marks.append(Mark("line", heading, ENERGY, label, colour, mirrored=spin == 1))
    return Sheet(columns, tuple(marks))


def cohp_chart(bonding: Bonding, lowest: float | None, highest: float | None) -> Chart:
    curves, energies, polarised = cohp_curves(bonding), bonding.energies, len(bonding.dos.values) == 2
    span = energy_span(bonding, curves, lowest, highest)
    shown, axis = (energies >= span[0]) & (energies <= span[1]), Axis(ENERGY_LABEL, span)
    top = max(bonding.quality.reach, 0)
    veils = (
        Veil("y", (-np.inf, energies[0]), "outside energy_range"),
        Veil("y", (min(top, energies[-1]), np.inf), "bands missing" if top < energies[-1] else "outside energy_range"),
    )
    level, middle = Rule("y", 0), Rule("x", 0, colour="ink", dashed=False)
    peak = 1.06 * bonding.dos.curves[:, shown].max(initial=1e-3)
    states = Axis("DOS (states/eV)", (-peak * polarised, peak), sides=("up", "down") if polarised else None)
    sheet = pdos_sheet(bonding, shown, len(curves))
    panels = [Panel(states, axis, (sheet,), (level, *[middle] * polarised), veils, width=2.4, upright=True)]
    if curves:
        peak = 1.06 * max(np.abs(curve[:, shown]).max(initial=1e-3) for curve in curves.values())
        strength, sheet = (
            Axis("−COHP for one bond", (-peak, peak), sides=("bonding", "antibonding"), signed=True),
            cohp_sheet(energies, curves, shown),
        )
        panels.append(Panel(strength, axis, (sheet,), (level, middle), veils, width=3.2, upright=True))
    return Chart(tuple(panels), bonding.quality.warnings)
