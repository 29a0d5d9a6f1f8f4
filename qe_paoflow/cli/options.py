"""What the commands share: their parser, and ways to name their inputs."""

import argparse
import os
from collections.abc import Callable
from math import isfinite
from pathlib import Path
from typing import NoReturn

from qe_paoflow import limits
from qe_paoflow.errors import InputError

GROUPINGS = ("element", "shell", "atom")
PICTURES = (".png", ".pdf", ".svg", ".html")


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


def output_stem(options: argparse.Namespace) -> str:
    return options.output or options.model.stem.removesuffix("_model")


def save_folder(path: Path) -> Path:
    """The folder itself, or the one that its XML file or an input of projwfc.x names."""
    from qe_paoflow.readers.settings import parse_settings
    from qe_paoflow.readers.text import read_text

    if not os.path.isfile(path):
        return path
    if path.suffix == ".xml":
        return path.parent
    text = read_text(path, limits.NAMELIST_BYTES, "Give a save folder, or an input file with &PROJWFC")
    return Path(parse_settings(text, str(path)).projwfc.folder)
