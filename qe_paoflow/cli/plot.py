"""Draw the fat bands, PDOS and projectability of a pw.x run in one picture, or its unfolded bands."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qe_paoflow.cli import spectra_options
from qe_paoflow.cli.console import say
from qe_paoflow.cli.inputs import save_folder
from qe_paoflow.cli.options import Parser, output_stem, picture_name, positive

if TYPE_CHECKING:
    from qe_paoflow.projection.lowdin import Projections

PANELS = ("bands", "pdos", "projectability")


def _parser() -> Parser:
    """Return the parser of `qe-paoflow plot`."""
    parser = Parser("plot", __doc__)
    parser.add_argument("run", type=Path, help="a save folder, an input file with &PROJWFC, or a file of filhdf5")
    parser.add_outputs()
    energy = positive(float, 100)
    parser.add_argument("--panels", choices=PANELS, nargs="+", help="default: all that the run's k-points allow")
    parser.add_argument("--width", type=energy, metavar="EV", help="of the PDOS's Gaussians (default: 0.25)")
    window = "how far the picture reaches above the band edge (default: 4)"
    parser.add_argument("--window", type=energy, default=4.0, metavar="EV", help=window)
    spectra_options.add_pdos(parser)
    spectra_options.add_path(parser)
    parser.add_argument("--kpoints", action="store_true", help="with --unfold: only print the band run's K_POINTS card")
    spectra_options.add_weights(parser, default="shell, or with --unfold none")
    spectra_options.add_view(parser, Path, "RUN")
    parser.add_look()
    return parser


def main(arguments: Sequence[str]) -> dict[str, Any]:
    """Run the command, and return what it printed as numbers."""
    parser = _parser()
    options = parser.parse_args(arguments)
    unfolds = options.unfold is not None
    if options.kpoints and not unfolds:
        parser.error("--kpoints needs --unfold")
    if unfolds and (options.layers or options.panels not in (None, ["bands"])):
        parser.error("--unfold draws only bands, so it takes neither --layers nor other --panels")

    files = [path if _is_stored(path) else save_folder(path) for path in (options.run, *options.others)]
    if options.kpoints:
        return _print_card(options, files[0])

    from qe_paoflow.cli.outputs import Outputs
    from qe_paoflow.spectra.bands.picture import compose_bands
    from qe_paoflow.spectra.dos.curves import DosRequest
    from qe_paoflow.spectra.overview.picture import compose_overview

    stem = output_stem(options, files[0].resolve().stem).removesuffix(".unfolded")
    outputs = Outputs(options, picture_name(options, f"{stem}.unfolded.png" if unfolds else f"{stem}.png"))
    view = spectra_options.chosen_view(options, files)
    if unfolds:
        request = spectra_options.band_request(options, options.by, window=options.window)
        picture = compose_bands([_projections(file) if _is_stored(file) else file for file in files], request, view)
    else:
        request = spectra_options.band_request(options, options.by or "shell", window=options.window)
        dos = DosRequest(request.colouring, options.layers, width=options.width)
        picture = compose_overview([_projections(file) for file in files], options.panels, request, dos, view)
    say(picture.report.text)
    outputs.write(picture.chart, stem, picture.tables)
    return picture.report.values


def _print_card(options: argparse.Namespace, file: Path) -> dict[str, Any]:
    """Print the K_POINTS card of the band run that unfolding needs, and return its points for --json."""
    from qe_paoflow.spectra.unfolding.card import unfolding_card

    source = _projections(file) if _is_stored(file) else file
    card = unfolding_card(source, options.path, points=options.points, matrix=options.unfold or None)
    say(card)
    return {"kpoints_crystal": [[float(x) for x in row.split()[:3]] for row in card.splitlines()[2:]]}


def _is_stored(path: Path) -> bool:
    """Return whether a path is a file of stored projections."""
    from qe_paoflow.files.hdf5 import is_hdf5

    return os.path.isfile(path) and is_hdf5(path)


def _projections(path: Path) -> "Projections":
    """Return the projections of a save folder, or those that a file stores."""
    from qe_paoflow.projection.project import load_projections, project

    return load_projections(path) if _is_stored(path) else project(path)
