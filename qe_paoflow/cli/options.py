"""What the commands share: their parser, and ways to name their inputs."""

import argparse
import os
import re
from collections.abc import Callable
from math import isfinite
from pathlib import Path
from typing import Any, NoReturn

from qe_paoflow.support import limits
from qe_paoflow.support.errors import InputError

GROUPINGS = ("element", "shell", "atom", "layer")
PICTURES = (".png", ".pdf", ".svg", ".html")


class Matrix(argparse.Action):
    """Numbers as separate arguments or within one."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option: str | None = None) -> None:
        try:
            setattr(namespace, self.dest, [finite(word) for word in re.findall(r"[^\s,;()\[\]]+", " ".join(values))])
        except ValueError:
            parser.error(f"{option} takes no arguments, or 3 or 9 whole numbers, and not {' '.join(values)}")


class Parser(argparse.ArgumentParser):
    def __init__(self, command: str, description: str | None) -> None:
        super().__init__(prog=f"qe-paoflow {command}", description=description)

    def error(self, message: str) -> NoReturn:
        raise InputError("command line", message, f"See {self.prog} --help")

    def add_model(self) -> None:
        self.add_argument("model", type=model_file, help="<filham>_model.h5, of a run with &PAOFLOW")
        self.add_argument("--plain", action="store_true", help="use the H(R) of _hr.dat, not transformed interpolation")
        self.add_argument("-o", "--output", metavar="STEM", help="the start of the outputs' names (default: filham)")
        self.add_argument("--plot", type=picture, metavar="FILE", help="the picture: .png, .pdf, .svg or .html")

    def add_look(self) -> None:
        """The options that `cli.outputs.Outputs` reads."""
        group = self.add_argument_group("the picture's look and numbers")
        group.add_argument("--size", type=finite, nargs=2, metavar=("WIDTH", "HEIGHT"), help="in inches")
        group.add_argument("--dpi", type=finite, help="dots an inch (default: 200)")
        group.add_argument("--title", metavar="TEXT")
        group.add_argument("--colours", "--colors", nargs="+", metavar="COLOUR", help="in turn, or one colour map")
        group.add_argument("--style", metavar="NAME", help="a style of Matplotlib, or a style file")
        group.add_argument("--data", metavar="FILE", help="write what is drawn as a table; with commas if .csv")

    def add_path(self) -> None:
        """The options that `band_options` reads, with `by` and those of `add_content`."""
        self.add_argument("--path", type=Path, metavar="FILE", help="a file with a K_POINTS card (default: seekpath's)")
        self.add_argument("--points", type=positive(int, limits.PATH_POINTS), help="on the automatic path")
        self.add_argument("--spin", choices=("x", "y", "z"), help="colour the bands of spinors by their spin")
        unfold = "unfold a supercell; optionally give 3 or 9 numbers M, supercell vectors = M times primitive vectors"
        self.add_argument("--unfold", nargs="*", metavar="M", action=Matrix, help=unfold)

    def add_nbands(self) -> None:
        few = "compute only this many bands around the Fermi level, which is quicker for a large model"
        self.add_argument("--nbands", type=positive(int, 10**9), metavar="N", help=few)

    def add_pdos(self, by: str | None = "shell") -> None:
        self.add_argument("--by", choices=GROUPINGS, default=by, help="how to sum the orbitals (default: shell)")
        self.add_argument("--layers", action="store_true", help="draw the PDOS as a map of a slab's layers")

    def add_content(self, source: Callable[[str], Path], name: str) -> None:
        select = "one curve or colour, such as 'V: t2g' or 'layer 1: p as surface'; may be repeated"
        self.add_argument("--select", action="append", metavar="TEXT", help=select)
        self.add_argument("--axes", metavar="TEXT", help="local axes for --select, such as 'Cu: neighbours'")
        other = "draw this too, on the same axes; may be repeated"
        self.add_argument("--with", dest="others", type=source, action="append", default=[], metavar=name, help=other)
        self.add_argument("--labels", nargs="+", metavar="TEXT", help=f"the names of each {name} in the legend")
        self.add_energy_range()

    def add_energy_range(self) -> None:
        self.add_argument("--emin", type=finite, help="the picture's lower end, in eV from the Fermi level")
        self.add_argument("--emax", type=finite, help="its upper end")


def finite(text: str) -> float:
    if not isfinite(value := float(text)):
        raise ValueError(text)
    return value


def positive(kind: Callable[[str], float], most: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not 1e-6 < (value := kind(text)) <= most:
            raise argparse.ArgumentTypeError(f"{text} is not above 0 and at most {most:g}")
        return value

    return number


def picture(text: str) -> str:
    if not text.lower().endswith(PICTURES):
        raise argparse.ArgumentTypeError(f"{text} does not end in {' or '.join(PICTURES)}")
    return text


def model_file(text: str) -> Path:
    """The file itself, or the one that goes with a stem or with an _hr.dat."""
    stem = text.removesuffix("_hr.dat")
    for candidate in (stem, stem.removesuffix("_up").removesuffix("_dn")):
        if (stem != text or not os.path.isfile(text)) and os.path.isfile(f"{candidate}_model.h5"):
            return Path(f"{candidate}_model.h5")
    return Path(text)


def band_options(options: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `band_structure`."""
    given = {name: getattr(options, name) for name in ("path", "points", "by", "select", "axes", "spin")}
    return given | {"unfold": options.unfold or options.unfold is not None}


def output_stem(options: argparse.Namespace) -> str:
    return options.output or options.model.stem.removesuffix("_model")


def save_folder(path: Path) -> Path:
    """The folder itself, or the one that its XML file or an input of projwfc.x names."""
    from qe_paoflow.espresso.namelist_settings import parse_settings
    from qe_paoflow.files.text import read_text

    if not os.path.isfile(path):
        return path
    if path.suffix == ".xml":
        return path.parent
    text = read_text(path, limits.NAMELIST_BYTES, "Give a save folder, or an input file with &PROJWFC")
    return Path(parse_settings(text, str(path)).projwfc.folder)
