"""The energy axis that the results (runs or models) in one picture share: its zero, range and Fermi levels.

It also gives the veils, which are grey covers over the energies at which the bands cannot be trusted.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Literal

import numpy as np

from qe_paoflow.model.spectra import Validity
from qe_paoflow.plots.chart import ENERGY, ENERGY_LABEL, Axis, Colour, KeptColour, Rule, Span, Veil
from qe_paoflow.spectra.deep_level import Align, DeepLevel
from qe_paoflow.spectra.weights import NOT_ATOMIC
from qe_paoflow.support.arguments import require, require_flag, require_number
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError

SEMICORE_GAP = 8.0  # eV: by default a picture starts above the highest gap this wide under the Fermi level
SAME_LEVEL = 1e-3  # eV: Fermi levels that are closer are drawn as one
GREY = "0.55"
SPIN_LEVEL_COLOURS = ("ink", "#B01080")
# For each zero that has a name: the heading of the table's column of energies, and the label of the axis.
ZEROS = {
    "fermi": (ENERGY, ENERGY_LABEL),
    "vbm": ("E-EVBM (eV)", "$E - E_\\mathrm{VBM}$ (eV)"),
    "cbm": ("E-ECBM (eV)", "$E - E_\\mathrm{CBM}$ (eV)"),
    "midgap": ("E-Emidgap (eV)", "$E - E_\\mathrm{midgap}$ (eV)"),
    "absolute": ("E (eV)", "$E$ (eV)"),
}


@dataclass(frozen=True)
class View:
    """What the user chose of a picture's energy axis and curves. These are arguments of `plot_bands`."""

    emin: float | None = None
    emax: float | None = None
    labels: Sequence[str] | None = None
    zero: str | float = "fermi"
    align: Align = None
    total: bool = True  # whether a DOS shows its total

    def __post_init__(self) -> None:
        """Refuse choices that cannot be drawn, before any long work is done."""
        for name, value in (("emin", self.emin), ("emax", self.emax)):
            if value is not None:
                require_number(name, value, "Give an energy in eV from the picture's zero", -1e6, 1e6)
        if not (isinstance(self.zero, str) and self.zero in ZEROS):
            cure = f"Give one of {', '.join(ZEROS)}, or an energy in eV on pw.x's scale"
            require_number("zero", self.zero, cure, -1e6, 1e6)
        require_flag("total", self.total)


@dataclass(frozen=True)
class EnergyAxis:
    """The results in one picture, with the zero from which each counts its energies and the colours of its curves."""

    validities: tuple[Validity, ...]  # [result]
    labels: tuple[str, ...]  # [result]; an empty text if there is only one
    zeros: tuple[float, ...]  # [result], in eV on the scale of its own pw.x run
    span: Span  # from the zero
    zero: str | float  # the user's choice
    colour_ranks: Mapping[str, int]  # of each group of orbitals, by its label
    aligned_on: str = ""  # the name of the deep level, if the results are aligned on one

    @property
    def heading(self) -> str:
        """Return the heading of a table's column of energies."""
        return ZEROS[self.zero][0] if isinstance(self.zero, str) else "E-E0 (eV)"

    @property
    def axis(self) -> Axis:
        """Return the axis itself. If the spins have their own Fermi levels, its label says which is the zero."""
        first = self.validities[0]
        if not isinstance(self.zero, str):
            sign = "-" if self.zero >= 0 else "+"
            return Axis(f"$E {sign} {abs(self.zero):g}$ (eV)", self.span)
        if self.zero == "fermi" and _has_two_levels(first):
            arrow = r"\uparrow" if first.fermi_levels[0] == first.zero else r"\downarrow"
            return Axis(f"$E - E_{{\\mathrm{{F}}{arrow}}}$ (eV)", self.span)
        return Axis(ZEROS[self.zero][1], self.span)

    def group_colour(self, label: str) -> Colour:
        """Return the colour of a group of orbitals."""
        if label == NOT_ATOMIC:
            return GREY
        return KeptColour(list(self.colour_ranks).index(label), self.colour_ranks[label])

    def result_colour(self, index: int, on_weights: bool = False) -> Colour:
        """Return the colour of the lines of the run or model that is number `index` in the picture, counted from 0.

        It is a place in the palette, after those of the groups of orbitals. The second result is black ("ink") if it
        lies over coloured orbital weights, or over unfolded ones, which `on_weights` says.
        """
        if index == 1 and (self.colour_ranks or on_weights):
            return "ink"
        return len(self.colour_ranks) + index

    def rules(self, axis: Literal["x", "y"], spins: Sequence[int] = (0, 1), on_weights: bool = False) -> list[Rule]:
        """Return the lines that mark Fermi levels, for a panel that has the energy on `axis`.

        The first run or model gets one line, or one for each of `spins` if its spins have different Fermi levels. A
        further one gets a line if it is a metal whose level lies elsewhere. `on_weights` says that the panel has
        unfolded weights, over which the second result is drawn in black.
        """
        first = self.validities[0]
        fermi_heights = [validity.zero - zero for validity, zero in zip(self.validities, self.zeros, strict=True)]
        differing_results = [
            index for index, height in enumerate(fermi_heights) if abs(height - fermi_heights[0]) > SAME_LEVEL
        ]
        rules = []
        if _has_two_levels(first):
            for spin in spins:
                level = first.fermi_levels[spin]
                label = f"$E_\\mathrm{{F}}$ {('up', 'down')[spin]}, {level:.3f} eV"
                rules.append(Rule(axis, level - self.zeros[0], label, SPIN_LEVEL_COLOURS[spin]))
        elif first.has_fermi_level and differing_results:
            rules.append(Rule(axis, fermi_heights[0], f"$E_\\mathrm{{F}}$ of {self.labels[0]}"))
        elif first.has_fermi_level:
            is_the_zero = abs(fermi_heights[0]) < SAME_LEVEL
            rules.append(Rule(axis, fermi_heights[0], "" if is_the_zero else "$E_\\mathrm{F}$"))
        for index in differing_results:
            # An insulator's Fermi level may be anywhere in its gap, and so says nothing.
            if self.validities[index].has_fermi_level and self.validities[index].valence_top is None:
                colour = self.result_colour(index, on_weights)
                rules.append(
                    Rule(axis, fermi_heights[index], f"$E_\\mathrm{{F}}$ of {self.labels[index]}", colour, dashed=False)
                )
        return [rule for rule in rules if self.span[0] <= rule.at <= self.span[1]]

    @property
    def veiled_results(self) -> list[int]:
        """Return the indices of the results outside of whose valid energy range the picture is greyed out.

        A small model has a narrow range, with a finite lower end. It counts only if the picture has no full model or
        run.
        """
        full = [index for index, validity in enumerate(self.validities) if validity.lowest == -inf]
        return full or list(range(len(self.validities)))

    def veils(self, axis: Literal["x", "y"]) -> list[Veil]:
        """Return grey covers for the energies above and below the range in which the bands can be trusted.

        `axis` is the one that has the energy. Each cover carries the reason that is written on it.
        """
        results = [(self.validities[index], self.zeros[index]) for index in self.veiled_results]
        highest, reason_above = min((validity.highest - zero, validity.reason) for validity, zero in results)
        lowest, reason_below = max((validity.lowest - zero, validity.reason) for validity, zero in results)
        veils = [Veil(axis, (highest, inf), reason_above), Veil(axis, (-inf, lowest), reason_below)]
        return [veil for veil in veils if veil.span[0] < veil.span[1]]

    @property
    def warnings(self) -> tuple[str, ...]:
        """Return the warnings of all runs or models in the picture, each with the label of the one that it is about."""
        return self._named([validity.warnings for validity in self.validities])

    @property
    def notes(self) -> tuple[str, ...]:
        """Return the notes of all results, and how they were aligned."""
        notes = self._named([validity.notes for validity in self.validities])
        return (*notes, f"Aligned on the {self.aligned_on} level.") if self.aligned_on else notes

    def _named(self, texts: Sequence[Sequence[str]]) -> tuple[str, ...]:
        """Return the texts of all results as one tuple. Each starts with its result's label, as in "run 2: ..."."""
        pairs = zip(self.labels, texts, strict=True)
        return tuple(f"{label}: {text}" if label else text for label, of_result in pairs for text in of_result)


def make_energy_axis(
    view: View,
    validities: Sequence[Validity],
    levels: Sequence[Real],
    colour_ranks: Mapping[str, int],
    deep: Sequence[DeepLevel] = (),
) -> EnergyAxis:
    """Return the energy axis that some runs or models share in one picture.

    `view` has the user's choices of zero, range and labels. For each run, `validities` has its Fermi level and valid
    range, `levels` the energies of its states, and `deep` the deep level on which it is aligned, if any. By default the
    range starts 1 eV below the valence bands. `colour_ranks` gives each group of orbitals its place in the palette.
    """
    choice = view.zero
    if choice == "fermi" and not all(validity.has_fermi_level for validity in validities):
        choice = "absolute"
    zeros = _zeros(choice, validities, deep)
    results = list(zip(levels, validities, zeros, strict=True))
    bottom = min(_valence_bottom(energies, validity) - zero for energies, validity, zero in results)
    top = max(validity.top - zero for _, validity, zero in results)
    span = (float(bottom - 1 if view.emin is None else view.emin), float(top if view.emax is None else view.emax))
    if not span[0] < span[1]:
        raise InputError("--emin", f"{span[0]:g} is not below the upper end, {span[1]:g}", "Lower it, or raise --emax")
    labels = _result_labels(view.labels, len(validities))
    return EnergyAxis(tuple(validities), labels, zeros, span, choice, colour_ranks, deep[0].name if deep else "")


def joint_ranks(of_results: Iterable[Mapping[str, int]]) -> dict[str, int]:
    """Return the place in the palette of each group of orbitals, such as "O p", merged over the runs in a picture.

    If several runs have a group with the same label, the first one decides.
    """
    ranks: dict[str, int] = {}
    for of_result in of_results:
        for label, rank in of_result.items():
            ranks.setdefault(label, rank)
    return ranks


def _result_labels(labels: Sequence[str] | None, count: int) -> tuple[str, ...]:
    """Return the user's labels of the results, once checked, or else "run 1" and so on."""
    if labels is None:
        return ("",) if count == 1 else tuple(f"run {index + 1}" for index in range(count))
    are_texts = not isinstance(labels, str) and np.iterable(labels) and all(isinstance(text, str) for text in labels)
    require(are_texts and len(set(labels)) == len(labels) == count, "labels", labels, f"Give {count} different texts")
    return tuple(labels)


def _zeros(zero: str | float, validities: Sequence[Validity], deep: Sequence[DeepLevel]) -> tuple[float, ...]:
    """Return for each run the energy, in eV on its own pw.x scale, that is drawn as zero.

    `zero` is "fermi", "vbm", "cbm", "midgap", "absolute" or a number. Usually each run has its own Fermi level or band
    edge there. If `deep` has a deep level for each run, they are aligned: only the first run that has such a zero uses
    it, and the others follow by the difference of their deep levels.
    """
    own_zeros = [_own_zero(zero, validity) for validity in validities]
    known = {index: energy for index, energy in enumerate(own_zeros) if energy is not None}
    if deep and known:
        first = min(known)
        return tuple(known[first] + level.energy - deep[first].energy for level in deep)
    if len(known) < len(own_zeros):
        cause = f"there is no {zero}: the bands have no gap at the Fermi level, or end within it"
        raise InputError("zero", cause, "Give an energy in eV, or draw the host too, with --with and --align")
    return tuple(known.values())


def _own_zero(zero: str | float, validity: Validity) -> float | None:
    """Return the energy in eV that `zero`, such as "vbm", stands for in one run, or None if it has no such edge."""
    if not isinstance(zero, str):
        return float(zero)
    valence = validity.valence_top
    conduction = validity.conduction_bottom
    midgap = None if valence is None or conduction is None else (valence + conduction) / 2
    return {"fermi": validity.zero, "vbm": valence, "cbm": conduction, "midgap": midgap, "absolute": 0.0}[zero]


def _valence_bottom(levels: Real, validity: Validity) -> float:
    """Return the bottom of the valence bands in eV, without the semicore states.

    That is the lowest of the energies `levels` that no gap wider than SEMICORE_GAP separates from the Fermi level.
    """
    if not validity.has_fermi_level:
        return float(levels.min())
    below = np.sort(np.append(levels[levels < validity.zero], validity.zero))
    after_wide_gap = np.flatnonzero(np.diff(below, prepend=-inf) > SEMICORE_GAP)
    return float(below[after_wide_gap[-1]])


def _has_two_levels(validity: Validity) -> bool:
    """Return whether the spins have Fermi levels of their own."""
    return validity.zero - min(validity.fermi_levels) > SAME_LEVEL
