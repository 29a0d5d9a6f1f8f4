"""What a picture shows, apart from how it is drawn. This module does not import Matplotlib.

Marks name columns of a sheet and hold no numbers of their own. So the figure, the table of --data and the web page
cannot differ.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from qe_paoflow.support.arrays import Real

Span = tuple[float, float]
Colour = int | str  # a place in the palette, "ink" for the colour of the text, or a colour of Matplotlib
Kind = Literal[
    "line",
    "dashes",
    "hairline",
    "area",  # between the curve and zero
    "rings",  # small open circles
    "specks",  # small full ones
    "ribbon",  # along the line, as wide as `weight`. The ribbons of one sheet lie side by side
    "dots",  # with `weight` as their area. The dots of one sheet are sectors of one disc
    "bars",  # level, with `weight` times the column LENGTH as their length. Those of one sheet lie end to end
    "shaded line",  # coloured by `shade`, and as wide as `weight`
    "shaded dots",
    "map",  # `shade` [x, y] as colour
]
ENERGY = "E-EF (eV)"  # the heading of a column of energies
ENERGY_LABEL = "$E - E_\\mathrm{F}$ (eV)"
LENGTH = "bar length"

GREEK = {"GAMMA": "Γ", "GG": "Γ", "SIGMA": "Σ", "DELTA": "Δ", "LAMBDA": "Λ"}


@dataclass(frozen=True)
class Mark:
    """`x`, `y`, `weight` and `shade` are headings of columns."""

    kind: Kind
    x: str
    y: str
    label: str = ""  # in the legend, where marks of one label share an entry; for a shade, of the colour bar
    colour: Colour = 0
    weight: str | None = None
    shade: str | None = None
    limits: Span = (-1.0, 1.0)  # of the shade
    mirrored: bool = False  # drawn to the other side of zero, as a DOS of spin down is


@dataclass(frozen=True, eq=False)
class Sheet:
    """Columns that broadcast to [line, point] or [point]. A NaN breaks a line.

    A heading starts with a word of ours, never with a user's label, so that no spreadsheet takes it for a formula.
    """

    columns: Mapping[str, Real]
    marks: tuple[Mark, ...]

    def __getitem__(self, heading: str | None) -> Real:
        """[line, point]; ones for None."""
        shape = np.broadcast_shapes((1, 1), *(np.shape(column) for column in self.columns.values()))
        return np.broadcast_to(np.asarray(1 if heading is None else self.columns[heading], float), shape)

    def points(self, mark: Mark, upright: bool) -> tuple[Real, Real]:
        """x and y [line, point], where the mark is drawn."""
        x, y, sign = self[mark.x], self[mark.y], -1 if mark.mirrored else 1
        return (sign * x, y) if upright else (x, sign * y)


@dataclass(frozen=True)
class Rule:
    """A straight line across the panel, at which `axis` has the value `at`."""

    axis: Literal["x", "y"]
    at: float
    label: str = ""
    colour: Colour = "0.4"
    dashed: bool = True


@dataclass(frozen=True)
class Veil:
    """A range of `axis` in which the numbers cannot be trusted. An end may be infinite."""

    axis: Literal["x", "y"]
    span: Span
    reason: str


@dataclass(frozen=True)
class Axis:
    label: str = ""
    span: Span | None = None
    ticks: tuple[tuple[float, str], ...] | None = None  # in place of numbers
    grid: bool = False  # a line at each tick
    sides: tuple[str, str] | None = None  # the names of its positive and negative side
    signed: bool = False  # whether the numbers of a named negative side keep their sign


@dataclass(frozen=True, eq=False)
class Panel:
    x: Axis
    y: Axis
    sheets: tuple[Sheet, ...]
    rules: tuple[Rule, ...] = ()
    veils: tuple[Veil, ...] = ()
    title: str = ""
    width: float = 5.2  # inches
    upright: bool = False  # whether its curves are functions of y


@dataclass(frozen=True, eq=False)
class Chart:
    """Panels side by side. Neighbours with equal y axes share one."""

    panels: tuple[Panel, ...]
    warnings: tuple[str, ...] = ()  # what a reader must know, printed on the picture
    height: float = 4.2  # inches

    def marks(self) -> Iterator[Mark]:
        return (mark for panel in self.panels for sheet in panel.sheets for mark in sheet.marks)


def curves(heading: str, points: Real, quantity: str, values: Mapping[str, Real], upright: bool = False) -> Sheet:
    """One labelled line for each of `values`, over `points`. Their columns are headed "quantity: label"."""
    columns, marks = {heading: points}, []
    for index, (label, curve) in enumerate(values.items()):
        columns[name := f"{quantity}: {label}"] = curve
        marks.append(Mark("line", name if upright else heading, heading if upright else name, label, index))
    return Sheet(columns, tuple(marks))


def point_name(label: str) -> str:
    """GAMMA as Γ and X_1 with a subscript, in each part of U|K. Any other text stays as it is."""

    def part(text: str) -> str:
        match = re.fullmatch(r"(-?)\$?\\?([A-Za-z]+)(?:_\{?(\d+)\}?)?\$?('*)", text)
        if match is None or ("\\" in text and match[2].upper() not in GREEK):
            return text
        index = f"$_{{{match[3]}}}$" if match[3] else ""
        return match[1].replace("-", "−") + GREEK.get(match[2].upper(), match[2]) + index + match[4]

    return "|".join(map(part, label.split("|")))
