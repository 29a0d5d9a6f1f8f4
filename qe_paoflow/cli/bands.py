"""Draw the bands of a model along a path, and write them in the layouts of bands.x."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qe_paoflow.cli import spectra_options
from qe_paoflow.cli.console import say
from qe_paoflow.cli.inputs import model_file
from qe_paoflow.cli.options import Parser, output_stem, picture_name


def _parser() -> Parser:
    """Return the parser of `qe-paoflow bands`."""
    parser = Parser("bands", __doc__)
    parser.add_model()
    spectra_options.add_path(parser)
    compare = "draw the points of a pw.x band run too, from its save folder or XML file, and print the error"
    parser.add_argument("--compare", type=Path, metavar="RUN", help=compare)
    spectra_options.add_nbands(parser)
    parser.add_scissor()
    spectra_options.add_weights(parser, default="plain lines")
    spectra_options.add_view(parser, model_file, "MODEL")
    parser.add_look()
    return parser


def main(arguments: Sequence[str]) -> dict[str, Any]:
    """Run the command, and return what it printed as numbers."""
    options = _parser().parse_args(arguments)

    from qe_paoflow.cli.outputs import Outputs
    from qe_paoflow.spectra.bands.picture import compose_bands

    stem = output_stem(options)
    kind = "bands" if options.unfold is None else "unfolded"
    outputs = Outputs(options, picture_name(options, f"{stem}.{kind}.png"))
    view = spectra_options.chosen_view(options, [options.model, *options.others])
    models = spectra_options.open_models(options)
    request = spectra_options.band_request(
        options, options.by, compare=options.compare, plain=options.plain, nbands=options.nbands
    )
    picture = compose_bands(models, request, view)
    say(picture.report.text)
    outputs.write(picture.chart, stem, picture.tables)
    return picture.report.values
