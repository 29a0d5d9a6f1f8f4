"""The energy axis that bands and densities of states share: its range, Fermi levels and veils."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Literal

import numpy as np

from qe_paoflow.model.spectra import LEFT_OVER, Validity
from qe_paoflow.plots.chart import ENERGY_LABEL, Axis, Colour, Rule, Span, Veil
from qe_paoflow.support.arguments import require, require_number
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError

SEMICORE_GAP = 8.0  # eV: by default a picture starts above the highest gap this wide under the Fermi level
SPIN_NAMES = ("spin up", "spin down")
GREY = "0.55"


def energy_range(levels: Real, top: float, lowest: float | None, highest: float | None) -> Span:
    """From energies counted from the Fermi level: the valence bands, without semicore ones, up to `top`."""
    for name, value in (("emin", lowest), ("emax", highest)):
        if value is not None:
            require_number(name, value, "Give an energy in eV from the Fermi level", -1e6, 1e6)
    below = np.sort(np.append(levels[levels < 0], 0))
    start = below[np.flatnonzero(np.diff(below, prepend=-np.inf) > SEMICORE_GAP)[-1]]
    span = float(start - 1 if lowest is None else lowest), float(top if highest is None else highest)
    if not span[0] < span[1]:
        raise InputError("--emin", f"{span[0]:g} is not below the upper end, {span[1]:g}", "Lower it, or raise --emax")
    return span


@dataclass(frozen=True)
class Scene:
    """The results in one picture. Each counts its energies from its own Fermi level."""

    validities: tuple[Validity, ...]
    labels: tuple[str, ...]  # empty texts if there is one result
    span: Span
    groups: tuple[str, ...]  # the labels of the first result's weights

    def colour(self, group: str) -> Colour:
        return GREY if group == LEFT_OVER else self.groups.index(group)

    def result_colour(self, index: int) -> Colour:
        return "ink" if self.groups and index == 1 else len(self.groups) + index

    @property
    def axis(self) -> Axis:
        first = self.validities[0]
        arrow = "" if not split(first) else r"\uparrow" if first.fermi_levels[0] == first.zero else r"\downarrow"
        return Axis(f"$E - E_{{\\mathrm{{F}}{arrow}}}$ (eV)" if arrow else ENERGY_LABEL, self.span)

    def rules(self, axis: Literal["x", "y"], spins: Sequence[int] = (0, 1)) -> tuple[Rule, ...]:
        """The Fermi level, or that of each of `spins`."""
        if not split(first := self.validities[0]):
            return (Rule(axis, 0.0),)
        names = [
            f"$E_\\mathrm{{F}}$ {name}, {at:.3f} eV"
            for name, at in zip(("up", "down"), first.fermi_levels, strict=True)
        ]
        return tuple(Rule(axis, first.fermi_levels[s] - first.zero, names[s], ("ink", "#B01080")[s]) for s in spins)

    @property
    def bounding(self) -> list[Validity]:
        """The results whose limits are veiled. A small model does not veil the full one that it lies on."""
        return [one for one in self.validities if one.lowest == -inf] or list(self.validities)

    def veils(self, axis: Literal["x", "y"]) -> tuple[Veil, ...]:
        upper = min(self.bounding, key=lambda one: one.highest - one.zero)
        lower = max(self.bounding, key=lambda one: one.lowest - one.zero)
        spans = [((upper.highest - upper.zero, inf), upper.reason), ((-inf, lower.lowest - lower.zero), lower.reason)]
        return tuple(Veil(axis, span, reason) for span, reason in spans if span[0] < span[1])

    @property
    def warnings(self) -> tuple[str, ...]:
        pairs = zip(self.labels, self.validities, strict=True)
        return tuple(f"{label}: {text}" if label else text for label, one in pairs for text in one.warnings)


def make_scene(
    validities: Sequence[Validity],
    levels: Sequence[Real],
    labels: Sequence[str] | None,
    groups: Sequence[str],
    limits: tuple[float | None, float | None],
) -> Scene:
    """`levels` are the energies at which each result has states, and `limits` the user's ends of the range."""
    count = len(validities)
    if labels is None:
        labels = [f"run {index + 1}" if count > 1 else "" for index in range(count)]
    distinct = not isinstance(labels, str) and all(isinstance(label, str) for label in labels)
    require(distinct and len(set(labels)) == len(labels) == count, "labels", labels, f"Give {count} different texts")
    shifted = np.concatenate([np.ravel(e) - one.zero for e, one in zip(levels, validities, strict=True)])
    span = energy_range(shifted, max(one.top - one.zero for one in validities), *limits)
    return Scene(
        tuple(validities), tuple(labels), span, tuple(name for name in dict.fromkeys(groups) if name != LEFT_OVER)
    )


def split(validity: Validity) -> bool:
    """Whether the spins have Fermi levels of their own."""
    return validity.zero - min(validity.fermi_levels) > 1e-3
