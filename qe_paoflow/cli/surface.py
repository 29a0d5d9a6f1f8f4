"""The spectral function of a half-infinite crystal's surface, or of a layer's edge, cut from a model's H(R)."""

import argparse
from collections.abc import Sequence
from typing import Any

from qe_paoflow.cli.console import Progress, say
from qe_paoflow.cli.inputs import open_model
from qe_paoflow.cli.options import Parser, finite, output_stem, picture_name
from qe_paoflow.support.errors import InputError

KEYWORDS = ("emin", "emax", "width", "energy", "points", "radius", "path", "termination", "slab", "thickness")


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Return the options."""
    parser = Parser("surface", __doc__)
    parser.add_model()
    miller = "the plane, in the model's own cell. For a layer's edge, the index across the vacuum is 0"
    parser.add_argument("--miller", type=int, nargs=3, required=True, metavar=("H", "K", "L"), help=miller)
    termination = "which of the cuts that the report lists (default: 1, through the widest empty space)"
    parser.add_argument("--termination", type=int, default=1, metavar="N", help=termination)
    parser.add_argument("--slab", type=int, metavar="N", help="a slab of N cells, in place of a half-infinite crystal")
    parser.add_energy_range()
    parser.add_argument("--energy", type=finite, metavar="EV", help="a map of the zone at this energy from E_F")
    spin = "show the spin too: x, y, z or, with no value, all three. On a map it is drawn as arrows"
    parser.add_argument("--spin", nargs="?", const="all", choices=("x", "y", "z", "all"), help=spin)
    parser.add_argument("--width", type=finite, metavar="EV", help="of each level (default: 1/200 of the range)")
    parser.add_argument("--radius", type=finite, metavar="K", help="stay this near to Gamma, in 1/A")
    parser.add_argument("--points", type=int, metavar="N", help="along the path (121), or each side of a map (61)")
    parser.add_argument("--path", metavar="FILE", help="a K_POINTS card of the bulk (default: the surface's own path)")
    thickness = "drop the hoppings across more than N cells (default: keep as many as the bands need)"
    parser.add_argument("--thickness", type=int, metavar="N", help=thickness)
    parser.add_look()
    return parser.parse_args(arguments)


def main(arguments: Sequence[str]) -> dict[str, Any]:
    """Print the report, write the picture and the table of the spectrum, and return the keys of --json."""
    options = _parse(arguments)

    from qe_paoflow.cli.outputs import Outputs
    from qe_paoflow.topology.surface.chart import NO_SPIN, surface_chart
    from qe_paoflow.topology.surface.report import surface_report, surface_table, surface_values
    from qe_paoflow.topology.surface.spectrum import has_spin, surface_spectrum

    model = open_model(options.model)
    if options.spin and not has_spin(model):
        raise InputError("--spin", *NO_SPIN)
    stem = output_stem(options)
    outputs = Outputs(options, picture_name(options, f"{stem}.surface.png"))
    given = {name: getattr(options, name) for name in KEYWORDS}
    result = surface_spectrum(model, options.miller, progress=Progress("surface"), **given)
    say(surface_report(result, model))
    outputs.write(surface_chart(result, options.spin), stem, [(".surface.dat", surface_table(result))])
    return surface_values(result, model)
