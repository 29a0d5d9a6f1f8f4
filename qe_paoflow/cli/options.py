"""What the commands share: their parser, and the options that mean the same in all of them."""

import argparse
import os
import re
from collections.abc import Callable
from math import isfinite
from pathlib import Path
from typing import Any, NoReturn

from qe_paoflow.cli.inputs import model_file, model_stem, refuse_model_for_run, refuse_run_for_model
from qe_paoflow.support.errors import InputError, notify

GROUPINGS = ("element", "shell", "atom", "layer")
PICTURES = (".png", ".pdf", ".svg", ".html")
OTHER_PICTURES = (".jpg", ".jpeg", ".eps", ".ps", ".gif", ".tif", ".tiff", ".htm")
TABLES = (".csv", ".txt")


class Matrix(argparse.Action):
    """An option that takes numbers, either as separate arguments or within one, as in "[[2,0],[0,2]]"."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option: str | None = None) -> None:
        """Store the numbers as one flat list."""
        words = re.findall(r"[^\s,;()\[\]]+", " ".join(values))
        try:
            setattr(namespace, self.dest, [finite(word) for word in words])
        except ValueError:
            parser.error(f"{option} takes whole numbers, and not {' '.join(values)}")


class _Store(argparse.Action):
    """argparse's usual action, except that an option which is given twice loses nothing in silence."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option: str | None = None) -> None:
        """Store the value. A repeated list is added to the first, and any other repeated value gets a warning."""
        if self.dest in parser.given:
            earlier = getattr(namespace, self.dest)
            if self.nargs in ("+", "*"):
                values = [*earlier, *values]
            elif values != earlier:
                notify(f"{option} is given twice, and only the last counts", "Give it once")
        parser.given.add(self.dest)
        setattr(namespace, self.dest, values)


class Parser(argparse.ArgumentParser):
    """The parser of one command. A positional argument called `model` or `run` is checked to be of that kind."""

    def __init__(self, command: str, description: str | None, **layout: Any) -> None:
        super().__init__(prog=f"qe-paoflow {command}", description=description, **layout)
        self.command = command
        self.given: set[str] = set()
        self.register("action", None, _Store)
        # Before Python 3.14, argparse takes -5., -1e3 and -1,1,1 for options. No option of ours starts with a digit.
        self._negative_number_matcher = re.compile(r"-\.?\d")
        # cli/main.py takes this option out of the arguments before they come here.
        self.add_argument("--json", metavar="FILE", help="also write all that is printed, as numbers, to this file")

    def error(self, message: str) -> NoReturn:
        """Raise argparse's complaint as an InputError."""
        raise InputError("command line", message, f"See {self.prog} --help")

    def parse_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Return the options, which may stand before, between or after the positional arguments."""
        options = self.parse_intermixed_args(args, namespace)
        if options.json is not None:
            self.error("--json must be spelt out")
        if isinstance(getattr(options, "model", None), Path):
            refuse_run_for_model(options.model, self.command)
        if isinstance(getattr(options, "run", None), Path):
            refuse_model_for_run(options.run, self.command)
        if hasattr(options, "output") and hasattr(options, "plot"):
            self._sort_output(options)
        return options

    def _sort_output(self, options: argparse.Namespace) -> None:
        """If -o looks like a picture or a table, make it that file, and keep the start of its name for the others."""
        start, ending = os.path.splitext(options.output or "")
        if ending.lower() in OTHER_PICTURES:
            self.error(f"-o {options.output} looks like a picture, but those end in {' or '.join(PICTURES)}")
        if ending.lower() in PICTURES:
            option = "plot"
        elif ending.lower() in TABLES and hasattr(options, "data"):
            option = "data"
        else:
            return
        if getattr(options, option) not in (None, options.output):
            self.error(f"-o {options.output} and --{option} {getattr(options, option)} name the same output twice")
        setattr(options, option, options.output)
        # `bands -o si.bands.png` means the usual names with the stem si.
        options.output = start.removesuffix(f".{self.command}")

    def add_model(self) -> None:
        """Add the model, the choice of its bands, and the names of the outputs."""
        model = "the file STEM_model.h5 of a job with &PAOFLOW, or Wannier90's STEM_hr.dat, or just STEM"
        self.add_argument("model", type=model_file, help=model)
        plain = "use the H(R) of _hr.dat as it is, in place of the more accurate interpolation"
        self.add_argument("--plain", action="store_true", help=plain)
        self.add_outputs()

    def add_outputs(self) -> None:
        """Add -o and --plot, which `output_stem` and `picture_name` read."""
        output = "the start of the outputs' names, a folder for them (figs/), or the picture (bands.png)"
        self.add_argument("-o", "--output", metavar="NAME", help=output)
        plot = "the picture (.png, .pdf, .svg or .html), or a folder for it"
        self.add_argument("--plot", type=picture, metavar="FILE", help=plot)

    def add_look(self) -> None:
        """Add the options for a picture's look and numbers, which `cli.outputs.Outputs` reads."""
        group = self.add_argument_group("the picture's look and numbers")
        group.add_argument("--size", type=finite, nargs=2, metavar=("WIDTH", "HEIGHT"), help="in inches")
        group.add_argument("--dpi", type=finite, help="dots an inch (default: 200)")
        group.add_argument("--title", metavar="TEXT")
        group.add_argument("--colours", "--colors", nargs="+", metavar="COLOUR", help="in turn, or one colour map")
        group.add_argument("--style", metavar="NAME", help="a style of Matplotlib, or a style file")
        group.add_argument("--data", metavar="FILE", help="write what is drawn as a table; with commas if .csv")

    def add_scissor(self) -> None:
        """Add --scissor and --gap, for `model.with_scissor(shift=options.scissor, gap=options.gap)`."""
        group = self.add_mutually_exclusive_group()
        group.add_argument("--scissor", type=finite, metavar="EV", help="move the conduction bands up by this much")
        group.add_argument("--gap", type=finite, metavar="EV", help="move the conduction bands so that the gap is this")

    def add_energy_range(self) -> None:
        """Add the two ends of a picture's energy axis."""
        self.add_argument("--emin", type=finite, help="the picture's lower end, in eV from the Fermi level")
        self.add_argument("--emax", type=finite, help="its upper end")


def finite(text: str) -> float:
    """Read an argument that must be a finite number. Fortran's 1d-3 is one too."""
    value = float(re.sub(r"(?<=[\d.])[dD]", "e", text))
    if not isfinite(value):
        raise ValueError(text)
    return value


def positive(kind: Callable[[str], float], most: float) -> Callable[[str], float]:
    """Return a reader of arguments of this kind, int or float, that must lie above 0 and be at most `most`."""

    def number(text: str) -> float:
        """Read one such argument. argparse puts this function's name in its message."""
        value = finite(text) if kind is float else kind(text)
        if not 1e-6 < value <= most:
            raise argparse.ArgumentTypeError(f"{text} is not above 0 and at most {most:g}")
        return value

    return number


def picture(text: str) -> str:
    """Read the argument of --plot: a picture's file, or a folder. A name with no ending is that of a PNG file."""
    if _looks_like_folder(text) or text.lower().endswith(PICTURES):
        return text
    if text and "." not in os.path.basename(text):
        return text + ".png"
    raise argparse.ArgumentTypeError(f"{text} does not end in {' or '.join(PICTURES)}")


def _looks_like_folder(name: str) -> bool:
    """Return whether a name ends in a slash, or is that of a folder which exists."""
    return name.endswith(("/", os.sep)) or os.path.isdir(name)


def output_stem(options: argparse.Namespace, usual: str | None = None) -> str:
    """Return the start of the outputs' names that -o asks for. `usual` is the default, else the model's own stem."""
    usual = usual or model_stem(options.model)
    if not options.output:
        return usual
    if _looks_like_folder(options.output):
        return os.path.join(_make_folder(options.output), usual)
    return options.output


def picture_name(options: argparse.Namespace, usual: str) -> str:
    """Return the picture's file that --plot or -o asks for. `usual` is the default, such as `si.bands.png`."""
    if not options.plot:
        return usual
    if _looks_like_folder(options.plot):
        return os.path.join(_make_folder(options.plot), os.path.basename(usual))
    return options.plot


def _make_folder(name: str) -> str:
    """Create a folder for outputs unless it exists, and return its name."""
    try:
        os.makedirs(name, exist_ok=True)
    except OSError as error:
        raise InputError(name, f"this folder cannot be made ({error.strerror})", "Choose another") from None
    return name
