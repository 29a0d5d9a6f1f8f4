"""Draw and write the DOS and PDOS of a model, on a grid far denser than pw.x's."""

from collections.abc import Sequence
from typing import Any

from qe_paoflow.cli import spectra_options
from qe_paoflow.cli.console import Progress, say
from qe_paoflow.cli.inputs import model_file
from qe_paoflow.cli.options import Parser, output_stem, picture_name, positive
from qe_paoflow.support import limits


def _parser() -> Parser:
    """Return the parser of `qe-paoflow dos`."""
    parser = Parser("dos", __doc__)
    parser.add_model()
    count = positive(int, limits.GRID_POINTS)
    energy = positive(float, 100)
    parser.add_argument("--grid", type=count, nargs=3, metavar="N", help="the k-grid (default: points 0.08/Å apart)")
    parser.add_argument("--width", type=energy, default=0.1, metavar="EV", help="of the Gaussians (default: 0.1)")
    parser.add_argument("--step", type=energy, default=0.01, metavar="EV", help="between the energies (default: 0.01)")
    spectra_options.add_pdos(parser)
    spectra_options.add_nbands(parser)
    parser.add_scissor()
    spectra_options.add_weights(parser, default="shell")
    spectra_options.add_view(parser, model_file, "MODEL")
    parser.add_look()
    return parser


def main(arguments: Sequence[str]) -> dict[str, Any]:
    """Run the command, and return what it printed as numbers."""
    options = _parser().parse_args(arguments)

    from qe_paoflow.cli.outputs import Outputs
    from qe_paoflow.selection.groups import Colouring
    from qe_paoflow.spectra.dos.curves import DosRequest
    from qe_paoflow.spectra.dos.picture import compose_dos

    stem = output_stem(options)
    outputs = Outputs(options, picture_name(options, f"{stem}.dos.png"))
    view = spectra_options.chosen_view(options, [options.model, *options.others])
    models = spectra_options.open_models(options)
    request = DosRequest(
        Colouring(options.by or "shell", options.select, options.axes),
        layers=options.layers,
        grid=options.grid,
        width=options.width,
        step=options.step,
        plain=options.plain,
        nbands=options.nbands,
        progress=Progress("DOS"),
    )
    picture = compose_dos(models, request, view, with_table=True)
    say(picture.report.text)
    outputs.write(picture.chart, stem, picture.tables)
    return picture.report.values
