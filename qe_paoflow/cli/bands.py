"""Bands of a model along a path, in bands.x's layouts and as a picture."""

from collections.abc import Sequence
from pathlib import Path

from qe_paoflow import limits
from qe_paoflow.cli.console import say
from qe_paoflow.cli.options import GROUPINGS, Parser, output_stem, positive


def main(arguments: Sequence[str]) -> None:
    parser = Parser("bands", __doc__)
    parser.add_model()
    parser.add_argument("--path", type=Path, metavar="FILE", help="a file with a K_POINTS card (default: seekpath's)")
    points = positive(int, limits.PATH_POINTS)
    parser.add_argument("--points", type=points, default=400, help="on the automatic path (default: 400)")
    parser.add_argument("--compare", type=Path, metavar="RUN", help="the save folder or XML file of a pw.x band run")
    parser.add_argument("--fat", nargs="?", const="shell", choices=GROUPINGS, help="show orbital weights, so summed")
    parser.add_energy_range()
    options = parser.parse_args(arguments)

    from qe_paoflow.cli.outputs import write_outputs
    from qe_paoflow.model.tight_binding import states
    from qe_paoflow.plots.dispersion import band_figure
    from qe_paoflow.plots.style import energy_range, weight_groups
    from qe_paoflow.storage.model import read_model
    from qe_paoflow.workflow.band_path import band_path, comparison, matching_run
    from qe_paoflow.writers.filband import band_files
    from qe_paoflow.writers.model_report import comparison_report, source_report

    model, stem = read_model(options.model), output_stem(options)
    source = model if options.plain else model.interpolator
    reference = options.compare and matching_run(options.compare, model)
    path = band_path(model, options.path, reference, options.points)
    energies, weights = states(source, path.kpoints) if options.fat else (source.eigenvalues(path.kpoints), None)
    say(source_report(source, model.fermi_energy))
    if reference:
        say(comparison_report(*comparison(source, model.window, reference), len(reference.kpoints)))
    zero, trusted = model.fermi_energy, source.accuracy.trusted
    span = energy_range(energies - zero, trusted - zero + 1, options.emin, options.emax)
    groups = {} if weights is None else weight_groups(weights, source.orbitals, model.structure, options.fat)
    figure = band_figure(path, energies, groups, zero, trusted, span, reference)
    write_outputs(figure, options.plot or f"{stem}.bands.png", stem, band_files(model.structure, path, energies))
