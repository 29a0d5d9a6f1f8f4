"""The size, resolution, title, colours and style of a picture."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib.colors import is_color_like, to_hex

from qe_paoflow.plots.chart import Colour
from qe_paoflow.support.arguments import FilePath, require, require_number, require_type
from qe_paoflow.support.errors import InputError

# Okabe and Ito's colours, which stay apart for colour-blind readers, and then some of Tol's.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#332288", "#999933", "#882255", "#44AA99")
DPI = 200
MOST_PIXELS = 2e8
COLUMN, COLUMN_FONT = 4.0, 8.0  # a picture narrower than this many inches gets letters of this many points


@dataclass(frozen=True)
class Look:
    size: Sequence[float] | None = None  # width and height, inches
    dpi: float | None = None
    title: str | None = None
    colours: Sequence[str] = ()  # of the curves in turn; or the name of one colour map
    style: FilePath | None = None  # one of Matplotlib's, or a file

    def __post_init__(self) -> None:
        if self.size is not None:
            cure = "Give the width and height in inches, each from 1 to 100"
            require(hasattr(self.size, "__len__") and len(self.size) == 2, "size", self.size, cure)
            for length in self.size:
                require_number("size", length, cure, 0.999, 100.001)
        if self.dpi is not None:
            require_number("dpi", self.dpi, "Give from 20 to 2400 dots an inch", 19.9, 2400.1)
        width, height = (10, 4) if self.size is None else self.size
        require(width * height * (self.dpi or DPI) ** 2 <= MOST_PIXELS, "dpi", self.dpi, "Lower it, or the size")
        if self.title is not None:
            require_type("title", self.title, str)
        object.__setattr__(self, "colours", [self.colours] if isinstance(self.colours, str) else self.colours or ())
        require_type("colours", self.colours, list, tuple)
        for name in () if self.colour_map else self.colours:
            require(is_color_like(name), "colours", name, "Give colours such as red or '#0072B2', or one colour map")
        with self.applied():
            pass

    @property
    def colour_map(self) -> str | None:
        only = self.colours[0] if len(self.colours) == 1 else None
        return only if isinstance(only, str) and only in mpl.colormaps and not is_color_like(only) else None

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Matplotlib's settings for this look. They must hold while a figure is made and while it is saved."""
        with mpl.rc_context():
            if self.size is not None and self.size[0] < COLUMN:
                mpl.rcParams["font.size"] = COLUMN_FONT
            if self.style is not None:
                try:
                    matplotlib.style.use(os.fspath(self.style))
                except (OSError, TypeError, ValueError):
                    names = ", ".join(name for name in matplotlib.style.available if name[0] != "_")
                    cause = f"{self.style!r} is no style of Matplotlib, nor a style file that can be read"
                    raise InputError("style", cause, f"Give a file, or one of {names}") from None
            yield

    def colour(self, colour: Colour) -> str:
        """As #rrggbb, within `applied`. The palette is the user's colours, and then the style's or ours."""
        if isinstance(colour, str):
            return to_hex(mpl.rcParams["text.color"] if colour == "ink" else colour)
        cycle = mpl.rcParams["axes.prop_cycle"]
        usual = COLOURS if cycle == mpl.rcParamsDefault["axes.prop_cycle"] else cycle.by_key().get("color", COLOURS)
        given: Sequence[Any] = self.colours
        if self.colour_map:  # a list of distinct colours, such as tab10, serves for curves too
            listed = mpl.colormaps[self.colour_map]
            given = [listed(index) for index in range(listed.N)] if listed.N <= 20 else ()
        spare = mpl.colormaps["tab20b"](range(0, 20, 2))
        palette = list(dict.fromkeys(to_hex(c) for c in (*usual, *COLOURS, *map(tuple, spare))))
        palette = [to_hex(c) for c in given] + [c for c in palette if c not in map(to_hex, given)]
        return palette[colour % len(palette)]

    def shades(self, signed: bool) -> Any:
        """The colour map. That of a signed quantity is grey and not white at zero, so that no band vanishes."""
        from matplotlib.colors import LinearSegmentedColormap

        if self.colour_map or not (signed or len(self.colours) > 1):
            return mpl.colormaps[self.colour_map or "magma_r"]
        stops = self.colours if len(self.colours) > 1 else ("#0050B0", "0.75", "#C81E14")
        return LinearSegmentedColormap.from_list("shades", list(stops))


def make_look(given: dict[str, Any]) -> Look:
    """From the keywords that a plotting function has left over."""
    known = [field.name for field in fields(Look)]
    given = {"colours" if name == "colors" else name: value for name, value in given.items()}
    for name in given.keys() - known:
        raise InputError(name, "there is no such argument", f"Those of the look are {', '.join(known)}")
    return Look(**given)
