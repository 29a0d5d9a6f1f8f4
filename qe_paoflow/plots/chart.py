"""What a picture shows, apart from how it is drawn. This module does not import Matplotlib.

A chart is made of panels, a panel of sheets, and a sheet of columns of numbers and of the marks that draw them.
Marks name columns and hold no numbers of their own. So the figure, the table of --data and the web page cannot differ.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from qe_paoflow.crystal.path import MOST_CORNERS, BandPath
from qe_paoflow.support.arrays import Real


@dataclass(frozen=True)
class KeptColour:
    """The colour of a selection of orbitals, which is the same in every picture of one crystal."""

    turn: int  # which of the user's --colours it takes, if there are that many
    rank: int  # its place in our own palette otherwise, from selection/colour_ranks.py


Span = tuple[float, float]
Colour = int | str | KeptColour  # a place in the palette, "ink" for the text's colour, or a colour of Matplotlib
Kind = Literal[
    "line",
    "dashes",
    "hairline",
    "area",  # between the curve and zero
    "rings",  # small open circles
    "specks",  # small full circles
    "ribbon",  # along the line, as wide as `weight`. The ribbons of one sheet lie side by side
    "dots",  # with `weight` as their area. The dots of one sheet are sectors of one disc
    "bars",  # horizontal, with `weight` times the column LENGTH as their length. Those of one sheet lie end to end
    "shaded line",  # coloured by `shade`, and as wide as `weight` if that is given
    "shaded dots",  # coloured by `shade`, with `weight` as their area
    "map",  # `shade` [x, y] as colour, on a rectangular grid with any spacing. NaN is left blank
    "arrows",  # `vector`, centred on each point, and coloured by `shade` if that is given
]
ENERGY = "E-EF (eV)"  # the heading of a column of energies
ENERGY_LABEL = "$E - E_\\mathrm{F}$ (eV)"
LENGTH = "bar length"

_GREEK = {"GAMMA": "Γ", "GG": "Γ", "SIGMA": "Σ", "DELTA": "Δ", "LAMBDA": "Λ"}
_POINT_NAME = re.compile(r"(?P<sign>-?)\$?\\?(?P<letters>[A-Za-z]+)(?:_\{?(?P<index>\d+)\}?)?\$?(?P<primes>'*)")


@dataclass(frozen=True)
class Mark:
    """One way to draw some columns of a sheet. `x`, `y`, `weight`, `shade` and `vector` are their headings."""

    kind: Kind
    x: str
    y: str
    label: str = ""  # in the legend, where marks of one label share an entry; with a shade, the title of its scale
    colour: Colour = 0
    weight: str | None = None
    shade: str | None = None
    limits: Span = (-1.0, 1.0)  # of the shade. A negative lower limit gives a scale that diverges from its middle
    mirrored: bool = False  # drawn to the other side of zero, as a DOS of spin down is
    logarithmic: bool = False  # whether the scale of the shade is; its limits must then be positive
    vector: tuple[str, str] | None = None  # the arrows' components to the right and upwards, up to about 1 long


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table of numbers, and the marks that say how to draw it.

    Its columns broadcast to [line, point] or [point], and a NaN breaks a line. A heading starts with a word of ours,
    never with a user's label, so that no spreadsheet takes it for a formula.
    """

    columns: Mapping[str, Real]
    marks: tuple[Mark, ...]

    def __getitem__(self, heading: str | None) -> Real:
        """Return a column as [line, point]. The column of None, which is a weight that was not given, is all ones."""
        shape = np.broadcast_shapes((1, 1), *(np.shape(column) for column in self.columns.values()))
        values = 1 if heading is None else self.columns[heading]
        return np.broadcast_to(np.asarray(values, float), shape)

    def points(self, mark: Mark, upright: bool) -> tuple[Real, Real]:
        """Return x and y [line, point] at which a mark is drawn. An `upright` curve is a function of y."""
        x = self[mark.x]
        y = self[mark.y]
        if not mark.mirrored:
            return x, y
        return (-x, y) if upright else (x, -y)


@dataclass(frozen=True)
class Rule:
    """A straight line across the panel, on which `axis` has the value `at`."""

    axis: Literal["x", "y"]
    at: float
    label: str = ""
    colour: Colour = "0.4"
    dashed: bool = True


@dataclass(frozen=True)
class Veil:
    """A grey cover on a range of `axis` in which the numbers cannot be trusted. An end may be infinite."""

    axis: Literal["x", "y"]
    span: Span
    reason: str


@dataclass(frozen=True)
class Text:
    """A few words centred on a point of the panel, such as the name of a k-point."""

    x: float
    y: float
    text: str


@dataclass(frozen=True)
class Axis:
    """One axis of a panel. Without a `span` it fits the numbers."""

    label: str = ""
    span: Span | None = None
    ticks: tuple[tuple[float, str], ...] | None = None  # places and their names, instead of numbers
    grid: bool = False  # whether each tick has a line across the panel
    sides: tuple[str, str] | None = None  # the names of its positive and negative side
    signed: bool = False  # whether the numbers of a named negative side keep their sign
    logarithmic: bool = False


@dataclass(frozen=True, eq=False)
class Panel:
    """One pair of axes, with its own legend above it."""

    x: Axis
    y: Axis
    sheets: tuple[Sheet, ...]
    rules: tuple[Rule, ...] = ()
    veils: tuple[Veil, ...] = ()
    title: str = ""
    width: float = 5.2  # inches
    upright: bool = False  # whether its curves are functions of y
    equal: bool = False  # whether one unit is equally long on both axes
    texts: tuple[Text, ...] = ()
    dot_scale: str = ""  # the name of what the dots' areas show. If given, the legend has dots of known areas

    def marks(self) -> Iterator[Mark]:
        """Yield every mark of the panel. A mark is one way to draw some numbers, such as a line or a ribbon."""
        for sheet in self.sheets:
            yield from sheet.marks


@dataclass(frozen=True, eq=False)
class Chart:
    """Panels side by side. Neighbours with equal y axes share one."""

    panels: tuple[Panel, ...]
    warnings: tuple[str, ...] = ()  # what a reader must beware of, printed in red under the picture
    height: float = 4.2  # inches, of one row of panels
    notes: tuple[str, ...] = ()  # what else a reader must know, printed under the picture
    columns: int | None = None  # the panels in one row; by default all

    def marks(self) -> Iterator[Mark]:
        """Yield every mark of the chart. A mark is one way to draw some numbers, such as a line or a ribbon."""
        for panel in self.panels:
            yield from panel.marks()

    @property
    def row_length(self) -> int:
        """Return how many panels stand side by side."""
        return min(self.columns or len(self.panels), len(self.panels))

    def shares_y(self, index: int) -> bool:
        """Return whether a panel takes its y axis from its neighbour on the left."""
        return index % self.row_length > 0 and self.panels[index].y == self.panels[index - 1].y


def path_axis(path: BandPath, distances: Real | None = None) -> Axis:
    """Return the x axis of a path of k-points, with a named tick at each corner, and U|K at a break.

    `distances` [k] take the place of the path's own, for a picture in other units than 1/bohr.
    """
    distances = path.distances if distances is None else distances
    names: dict[float, list[str]] = {}
    if len(path.corners) <= MOST_CORNERS:
        for index, label in path.corners.items():
            names.setdefault(float(distances[index]), []).extend(_name_point(label).split("|"))
    ticks = tuple((at, "|".join(filter(None, dict.fromkeys(parts)))) for at, parts in names.items())
    start = float(distances[0])
    return Axis("", (start, max(float(distances[-1]), start + 1e-6)), ticks, grid=True)


def _name_point(label: str) -> str:
    """Return a k-point's label as it is printed: GAMMA as Γ, and X_1 with a subscript, in each part of U|K."""
    return "|".join(_printed_name(part) for part in label.split("|"))


def _printed_name(text: str) -> str:
    """Return one k-point's name as it is printed: GAMMA as Γ, X_1 with a subscript, and any other text as it is."""
    match = _POINT_NAME.fullmatch(text)
    if match is None:
        return text
    letters = match["letters"]
    if "\\" in text and letters.upper() not in _GREEK:
        return text
    sign = "−" if match["sign"] else ""
    subscript = f"$_{{{match['index']}}}$" if match["index"] else ""
    return sign + _GREEK.get(letters.upper(), letters) + subscript + match["primes"]
