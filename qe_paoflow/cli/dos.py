"""DOS and PDOS of a model, on a grid far denser than pw.x's."""

from collections.abc import Sequence

from qe_paoflow.cli.console import Progress, say
from qe_paoflow.cli.inputs import model_file, open_model
from qe_paoflow.cli.options import Parser, output_stem, picture_name, positive
from qe_paoflow.support import limits


def main(arguments: Sequence[str]) -> None:
    parser = Parser("dos", __doc__)
    parser.add_model()
    count, energy = positive(int, limits.GRID_POINTS), positive(float, 100)
    parser.add_argument("--grid", type=count, nargs=3, metavar="N", help="default: k-points 0.08/Å apart")
    parser.add_argument("--width", type=energy, default=0.1, help="of the Gaussians, in eV (default: 0.1)")
    parser.add_argument("--step", type=energy, default=0.01, help="between energies, in eV (default: 0.01)")
    parser.add_nbands()
    parser.add_pdos()
    parser.add_content(model_file, "MODEL")
    parser.add_look()
    options = parser.parse_args(arguments)

    from qe_paoflow.cli.outputs import Outputs, run_labels
    from qe_paoflow.selection.groups import Colouring
    from qe_paoflow.spectra.bands_report import bands_report
    from qe_paoflow.spectra.dense_dos import dense_grid
    from qe_paoflow.spectra.densities import DosRequest
    from qe_paoflow.spectra.dos_chart import dos_chart
    from qe_paoflow.spectra.dos_files import dos_files
    from qe_paoflow.spectra.pictures import densities

    stem, files = output_stem(options), [options.model, *options.others]
    outputs, labels = Outputs(options, picture_name(options, f"{stem}.dos.png")), run_labels(options, files)
    models, colouring = [open_model(file) for file in files], Colouring(options.by, options.select, options.axes)
    sampling = options.grid, options.width, options.step, options.plain
    results, dos = densities(
        models, DosRequest(colouring, options.layers, *sampling, Progress("DOS"), options.nbands), True
    )
    model, source = models[0], models[0] if options.plain else models[0].interpolator
    say(bands_report(model, options.plain))
    say(f"Grid: {'x'.join(map(str, dense_grid(model, options.grid)))}\n")
    assert dos is not None
    outputs.write(dos_chart(results, labels, options.emin, options.emax), stem, dos_files(dos, source.orbitals))
