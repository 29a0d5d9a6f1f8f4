"""Bands of a model along a path, in bands.x's layouts and as a picture."""

from collections.abc import Sequence
from pathlib import Path

from qe_paoflow.cli.console import Progress, say
from qe_paoflow.cli.inputs import model_file, open_model
from qe_paoflow.cli.options import GROUPINGS, Parser, band_options, output_stem, picture_name


def main(arguments: Sequence[str]) -> None:
    parser = Parser("bands", __doc__)
    parser.add_model()
    parser.add_nbands()
    parser.add_path()
    parser.add_argument("--compare", type=Path, metavar="RUN", help="the save folder or XML file of a pw.x band run")
    parser.add_argument(
        "--fat", "--by", dest="by", nargs="?", const="shell", choices=GROUPINGS, help="show orbital weights, so summed"
    )
    parser.add_content(model_file, "MODEL")
    parser.add_look()
    options = parser.parse_args(arguments)

    from qe_paoflow.building.report import comparison_report
    from qe_paoflow.cli.outputs import Outputs, run_labels
    from qe_paoflow.spectra.band_chart import band_chart
    from qe_paoflow.spectra.band_path import comparison, matching_run
    from qe_paoflow.spectra.bands import band_tables
    from qe_paoflow.spectra.bands_report import bands_report, folding_report
    from qe_paoflow.spectra.pictures import band_structures

    stem, files = output_stem(options), [options.model, *options.others]
    outputs = Outputs(options, picture_name(options, f"{stem}.{'bands' if options.unfold is None else 'unfolded'}.png"))
    labels, models = run_labels(options, files), [open_model(file) for file in files]
    given = {
        "plain": options.plain,
        "compare": options.compare,
        "nbands": options.nbands,
        "progress": Progress("bands"),
    }
    results = band_structures(models, **band_options(options), **given)
    model, source = models[0], models[0] if options.plain else models[0].interpolator
    say(bands_report(model, options.plain) + folding_report(results[0]))
    if (reference := matching_run(options.compare, model) if options.compare else model.off_grid) is not None:
        say(comparison_report(*comparison(source, model, reference), len(reference.kpoints)))
    outputs.write(band_chart(results, labels, options.emin, options.emax), stem, band_tables(results[0]))
