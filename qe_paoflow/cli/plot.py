"""Fat bands, PDOS and projectability of a pw.x run in one picture, or its unfolded bands."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qe_paoflow.cli.console import Progress, say
from qe_paoflow.cli.inputs import save_folder
from qe_paoflow.cli.options import Parser, band_options, picture, positive

PANELS = ("bands", "pdos", "projectability")


def main(arguments: Sequence[str]) -> None:
    parser = Parser("plot", __doc__)
    parser.add_argument("run", type=Path, help="a save folder, an input file with &PROJWFC, or a file of filhdf5")
    formats = ".png, .pdf, .svg or .html (default: <prefix>.png)"
    parser.add_argument("-o", "--output", type=picture, metavar="FILE", help=formats)
    parser.add_argument("--panels", choices=PANELS, nargs="+", help="default: all that the run's k-points allow")
    parser.add_argument("--width", type=positive(float, 100), help="of the PDOS's Gaussians, in eV")
    parser.add_argument("--window", type=positive(float, 100), default=4.0, help="eV above the band edge (default: 4)")
    parser.add_pdos(by=None)
    parser.add_path()
    parser.add_argument("--kpoints", action="store_true", help="with --unfold: only print the band run's K_POINTS card")
    parser.add_content(Path, "RUN")
    parser.add_look()
    options = parser.parse_args(arguments)
    if options.unfold is None and options.kpoints:
        parser.error("--kpoints needs --unfold")
    if options.unfold is not None and (options.layers or options.panels not in (None, ["bands"])):
        parser.error("--unfold draws only bands, so it takes neither --layers nor other --panels")

    from qe_paoflow.spectra.bands import unfolding_card

    sources = [path if is_stored(path) else save_folder(path) for path in (options.run, *options.others)]
    if options.kpoints:
        source = projections_of(sources[0]) if is_stored(sources[0]) else sources[0]
        matrix = options.unfold or None
        say(unfolding_card(source, options.path, points=options.points, matrix=matrix))
    else:
        (draw_overview if options.unfold is None else draw_unfolded)(options, sources)


def is_stored(path: Path) -> bool:
    from qe_paoflow.files.hdf5 import is_hdf5

    return os.path.isfile(path) and is_hdf5(path)


def projections_of(source: Path) -> Any:
    from qe_paoflow.projection.project import load_projections, project

    return load_projections(source) if is_stored(source) else project(source)


def draw_overview(options: argparse.Namespace, sources: list[Path]) -> None:
    from qe_paoflow.cli.outputs import Outputs, run_labels
    from qe_paoflow.selection.groups import Colouring
    from qe_paoflow.spectra.band_path import BandRequest
    from qe_paoflow.spectra.densities import DosRequest
    from qe_paoflow.spectra.overview import overviews
    from qe_paoflow.spectra.overview_chart import overview_chart

    outputs, labels = (
        Outputs(options, options.output or f"{sources[0].resolve().stem}.png"),
        run_labels(options, sources),
    )
    colouring = Colouring(options.by or "shell", options.select, options.axes, options.spin)
    bands = BandRequest(options.path, options.points, colouring, window=options.window, progress=Progress("bands"))
    dos = DosRequest(colouring, options.layers, width=options.width)
    results = overviews([projections_of(source) for source in sources], options.panels, bands, dos)
    outputs.write(overview_chart(results, labels, options.emin, options.emax))


def draw_unfolded(options: argparse.Namespace, sources: list[Path]) -> None:
    from qe_paoflow.cli.outputs import Outputs, run_labels
    from qe_paoflow.spectra.band_chart import band_chart
    from qe_paoflow.spectra.bands import band_tables
    from qe_paoflow.spectra.bands_report import folding_report
    from qe_paoflow.spectra.pictures import band_structures

    target = options.output or f"{sources[0].resolve().stem}.unfolded.png"
    outputs, labels = Outputs(options, target), run_labels(options, sources)
    runs = [
        source if not index and not is_stored(source) else projections_of(source)
        for index, source in enumerate(sources)
    ]
    results = band_structures(runs, **band_options(options), window=options.window, progress=Progress("unfolding"))
    say(folding_report(results[0]))
    stem = target.rpartition(".")[0].removesuffix(".unfolded")
    outputs.write(band_chart(results, labels, options.emin, options.emax), stem, band_tables(results[0]))
