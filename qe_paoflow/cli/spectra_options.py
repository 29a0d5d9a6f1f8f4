"""The options that `bands`, `dos` and `plot` share. NumPy is imported only once they have been parsed."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qe_paoflow.cli.console import Progress
from qe_paoflow.cli.inputs import model_stem, open_model
from qe_paoflow.cli.options import GROUPINGS, Matrix, Parser, finite, positive
from qe_paoflow.support import limits
from qe_paoflow.support.arguments import require
from qe_paoflow.support.errors import notify

if TYPE_CHECKING:
    from qe_paoflow.model.tight_binding import Model
    from qe_paoflow.spectra.bands.request import BandRequest
    from qe_paoflow.spectra.energy_axis import View

ZEROS = ("fermi", "vbm", "cbm", "midgap", "absolute")


def add_weights(parser: Parser, default: str) -> None:
    """Add the options that say which orbitals get a colour. `default` says what is drawn without them."""
    group = parser.add_argument_group("the orbitals that get a colour")
    by = f"colour by shell (if no word follows), element, atom or layer (default: {default})"
    group.add_argument("--fat", "--by", dest="by", nargs="?", const="shell", choices=GROUPINGS, help=by)
    select = "give one selection a colour, such as 'V: t2g' or 'layer -1: p as surface'; may be repeated"
    group.add_argument("--select", action="append", metavar="TEXT", help=select)
    group.add_argument("--axes", metavar="TEXT", help="local axes for --select, such as 'Cu: neighbours'")


def add_path(parser: Parser) -> None:
    """Add the options of bands: their path, their spin and their unfolding."""
    path = "a file with a K_POINTS card (default: the standard path)"
    parser.add_argument("--path", type=Path, metavar="FILE", help=path)
    points = "the number of points on the standard path"
    parser.add_argument("--points", type=positive(int, limits.PATH_POINTS), metavar="N", help=points)
    parser.add_argument("--spin", choices=("x", "y", "z"), help="colour the bands of spinors by their spin")
    unfold = "unfold a supercell; optionally give 3 or 9 numbers M, with supercell vectors = M times primitive vectors"
    parser.add_argument("--unfold", nargs="*", metavar="M", action=Matrix, help=unfold)


def add_pdos(parser: Parser) -> None:
    """Add the options of a PDOS."""
    parser.add_argument("--layers", action="store_true", help="draw the PDOS as a map of a slab's layers")
    parser.add_argument("--no-total", dest="total", action="store_false", help="leave out the total DOS")


def add_nbands(parser: Parser) -> None:
    """Add the option to compute only a few of a model's bands."""
    few = "compute only this many bands around the Fermi level, which is quicker for a large model"
    parser.add_argument("--nbands", type=positive(int, 10**9), metavar="N", help=few)


def add_view(parser: Parser, source: Callable[[str], Path], name: str) -> None:
    """Add the options of the energy axis, and of further runs on it. `source` reads the argument `name` of --with."""
    group = parser.add_argument_group("the energy axis, and other runs on it")
    group.add_argument("--emin", type=finite, metavar="EV", help="the picture's lower end, from its zero")
    group.add_argument("--emax", type=finite, metavar="EV", help="its upper end")
    zeros = f"its zero: {', '.join(ZEROS)}, or eV on pw.x's scale (default: fermi)"
    group.add_argument("--zero", type=_zero, default="fermi", metavar="WHERE", help=zeros)
    other = "draw this too, on the same axes; may be repeated"
    group.add_argument("--with", dest="others", type=source, action="append", default=[], metavar=name, help=other)
    group.add_argument("--labels", nargs="+", metavar="TEXT", help=f"the name of each {name} in the legend")
    align = "align them on their deepest common shell; optionally within a selection such as 'O: s', or one for each"
    group.add_argument("--align", nargs="*", metavar="TEXT", help=align)


def _zero(text: str) -> str | float:
    """Read the argument of --zero: a name, or an energy."""
    if text.lower() in ZEROS:
        return text.lower()
    try:
        return finite(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text} is no energy, nor one of {', '.join(ZEROS)}") from None


def chosen_view(options: argparse.Namespace, files: Sequence[Path]) -> "View":
    """Return the choices of `add_view`, for a picture of these files. Warn of a --by that --select overrides."""
    from qe_paoflow.spectra.energy_axis import View

    if options.select and options.by not in (None, "shell"):
        notify(f"--by {options.by} is not used, since --select takes its place", "Give one of the two")
    align = True if options.align == [] else options.align
    labels = _run_labels(options.labels, files)
    return View(options.emin, options.emax, labels, options.zero, align, getattr(options, "total", True))


def band_request(options: argparse.Namespace, by: str | None, **others: Any) -> "BandRequest":
    """Return the choices of `add_weights` and `add_path`, with the `others` of one command."""
    from qe_paoflow.spectra.bands.request import BandRequest

    return BandRequest(
        options.path,
        options.points,
        by,
        options.select,
        options.axes,
        options.spin,
        unfold=True if options.unfold == [] else options.unfold,
        progress=Progress("bands" if options.unfold is None else "unfolding"),
        **others,
    )


def open_models(options: argparse.Namespace) -> list["Model"]:
    """Return the command's model, with the scissor if one is asked for, and then the models of --with as they are."""
    first = open_model(options.model).with_scissor(shift=options.scissor, gap=options.gap)
    return [first, *(open_model(file) for file in options.others)]


def _run_labels(given: Sequence[str] | None, files: Sequence[Path]) -> Sequence[str] | None:
    """Return the labels of --labels, or for several runs the shortest ends of their paths that tell them apart."""
    if given:
        cure = f"Give {len(files)} different texts, one for each run. A selection takes its label after ' as '"
        require(len(set(given)) == len(given) == len(files), "--labels", given, cure)
        return given
    if len(files) == 1:
        return None
    paths = [(*file.resolve().parent.parts, model_stem(file.resolve())) for file in files]
    for depth in range(1, max(map(len, paths))):
        names = ["/".join(parts[-depth:]) for parts in paths]
        if len(set(names)) == len(files):
            return names
    return None
