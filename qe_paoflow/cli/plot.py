"""Fat bands, PDOS and projectability of a pw.x run, in one picture."""

import os
from collections.abc import Sequence
from pathlib import Path

from qe_paoflow.cli.options import GROUPINGS, Parser, picture, positive, save_folder

PANELS = ("bands", "pdos", "projectability")


def main(arguments: Sequence[str]) -> None:
    parser = Parser("plot", __doc__)
    parser.add_argument("run", type=Path, help="a save folder, an input file with &PROJWFC, or a file of filhdf5")
    parser.add_argument(
        "-o", "--output", type=picture, metavar="FILE", help=".png, .pdf or .svg (default: <prefix>.png)"
    )
    parser.add_argument("--by", choices=GROUPINGS, default="shell", help="how to sum the orbitals (default: shell)")
    parser.add_argument("--panels", choices=PANELS, nargs="+", help="default: all that the run's k-points allow")
    parser.add_argument("--width", type=positive(float, 100), help="of the PDOS's Gaussians, in eV")
    parser.add_argument("--window", type=positive(float, 100), default=4.0, help="eV above the band edge (default: 4)")
    parser.add_energy_range()
    options = parser.parse_args(arguments)

    from qe_paoflow.api.projections import load_projections, project
    from qe_paoflow.cli.outputs import write_outputs
    from qe_paoflow.plots.overview import overview_figure
    from qe_paoflow.readers.hdf5 import is_hdf5
    from qe_paoflow.workflow.overview import overview
    from qe_paoflow.writers.staging import require_writable

    stored = os.path.isfile(options.run) and is_hdf5(options.run)
    source = options.run if stored else save_folder(options.run)
    target = options.output or f"{source.resolve().stem}.png"
    require_writable(target, "--output")
    projections = load_projections(source) if stored else project(source)
    content = overview(projections, options.panels, options.window, options.width)
    write_outputs(overview_figure(content, options.by, options.emin, options.emax), target)
