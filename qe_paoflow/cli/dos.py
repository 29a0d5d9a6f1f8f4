"""DOS and PDOS of a model, on a grid far denser than pw.x's."""

from collections.abc import Sequence

from qe_paoflow import limits
from qe_paoflow.cli.console import say
from qe_paoflow.cli.options import GROUPINGS, Parser, output_stem, positive


def main(arguments: Sequence[str]) -> None:
    parser = Parser("dos", __doc__)
    parser.add_model()
    count, energy = positive(int, limits.GRID_POINTS), positive(float, 100)
    parser.add_argument("--grid", type=count, nargs=3, metavar="N", help="default: k-points 0.08/Å apart")
    parser.add_argument("--width", type=energy, default=0.1, help="of the Gaussians, in eV (default: 0.1)")
    parser.add_argument("--step", type=energy, default=0.01, help="between energies, in eV (default: 0.01)")
    parser.add_argument("--by", choices=GROUPINGS, default="shell", help="how the picture sums the orbitals")
    parser.add_energy_range()
    options = parser.parse_args(arguments)

    from qe_paoflow.cli.outputs import write_outputs
    from qe_paoflow.model.dense_dos import dense_dos, dense_grid
    from qe_paoflow.plots.dos import dos_figure
    from qe_paoflow.plots.style import energy_range, weight_groups
    from qe_paoflow.storage.model import read_model
    from qe_paoflow.writers.model_dos import dos_files
    from qe_paoflow.writers.model_report import source_report

    model, stem = read_model(options.model), output_stem(options)
    source, grid = model if options.plain else model.interpolator, tuple(options.grid or dense_grid(model))
    dos, zero = dense_dos(model, grid, options.width, options.step, options.plain), model.fermi_energy
    say(source_report(source, zero) + f"Grid: {'x'.join(map(str, grid))}\n")
    levels = dos.energies[dos.total.any(axis=(0, 1))] - zero
    span = energy_range(levels, dos.energies[-1] - zero, options.emin, options.emax)
    groups = weight_groups(dos.projected, source.orbitals, model.structure, options.by)
    figure = dos_figure(dos.energies - zero, dos.total, groups, span)
    write_outputs(figure, options.plot or f"{stem}.dos.png", stem, dos_files(dos, source.orbitals))
