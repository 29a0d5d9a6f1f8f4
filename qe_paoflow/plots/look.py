"""The user's choices for a picture: its size, resolution, title, colours and style."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any

import matplotlib as mpl
import matplotlib.style
from matplotlib.colors import is_color_like

from qe_paoflow.support.arguments import FilePath, require, require_number, require_type
from qe_paoflow.support.errors import InputError

DPI = 200
MOST_PIXELS = 2e8
NARROW = 4.0  # inches: a narrower picture is meant for one column of a journal
NARROW_FONT = 8.0  # points, the size of its letters


@dataclass(frozen=True)
class Look:
    """How a picture looks, whatever it shows. Making one checks the choices."""

    size: Sequence[float] | None = None  # width and height, inches
    dpi: float | None = None
    title: str | None = None
    colours: Sequence[str] = ()  # of the curves in turn; or the name of one colour map
    style: FilePath | None = None  # one of Matplotlib's, or a file

    def __post_init__(self) -> None:
        """Refuse choices that cannot be drawn, before any long work is done."""
        self._check_size()
        if self.title is not None:
            require_type("title", self.title, str)
        colours = [self.colours] if isinstance(self.colours, str) else self.colours or ()
        require_type("colours", colours, list, tuple)
        object.__setattr__(self, "colours", colours)
        if self.colour_map is None:
            cure = "Give colours such as red or '#0072B2', or one colour map"
            for name in colours:
                require(is_color_like(name), "colours", name, cure)
        with self.applied():
            pass  # which refuses an unknown style

    def _check_size(self) -> None:
        """Refuse a size or resolution that is no number, or that would exhaust the memory."""
        if self.size is not None:
            cure = "Give the width and height in inches, each from 1 to 100"
            require(hasattr(self.size, "__len__") and len(self.size) == 2, "size", self.size, cure)
            for length in self.size:
                require_number("size", length, cure, 0.999, 100.001)
        if self.dpi is not None:
            require_number("dpi", self.dpi, "Give from 20 to 2400 dots an inch", 19.9, 2400.1)
        width, height = (10, 4) if self.size is None else self.size
        pixels = width * height * (self.dpi or DPI) ** 2
        require(pixels <= MOST_PIXELS, "dpi", self.dpi, "Lower it, or the size")

    @property
    def colour_map(self) -> str | None:
        """Return the name of the colour map, if `colours` is one."""
        if len(self.colours) != 1:
            return None
        name = self.colours[0]
        return name if isinstance(name, str) and name in mpl.colormaps and not is_color_like(name) else None

    @contextmanager
    def applied(self) -> Iterator[None]:
        """Give Matplotlib this look's settings for a while. They must hold while a figure is made and saved."""
        with mpl.rc_context():
            if self.size is not None and self.size[0] < NARROW:
                mpl.rcParams["font.size"] = NARROW_FONT
            if self.style is not None:
                _use_style(self.style)
            yield


def _use_style(style: FilePath) -> None:
    """Switch Matplotlib to a style, or refuse it with the names of those that there are."""
    try:
        matplotlib.style.use(os.fspath(style))
    except (OSError, TypeError, ValueError):
        names = ", ".join(name for name in matplotlib.style.available if not name.startswith("_"))
        cause = f"{style!r} is no style of Matplotlib, nor a style file that can be read"
        raise InputError("style", cause, f"Give a file, or one of {names}") from None


def make_look(keywords: Mapping[str, Any]) -> Look:
    """Return the look of the keywords that a plotting function has left over. `colors` stands for `colours`."""
    known = [field.name for field in fields(Look)]
    choices = {"colours" if name == "colors" else name: value for name, value in keywords.items()}
    for name in choices:
        if name not in known:
            raise InputError(name, "there is no such argument", f"Those of the look are {', '.join(known)}")
    return Look(**choices)
