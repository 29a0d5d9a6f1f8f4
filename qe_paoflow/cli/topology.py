"""The topological numbers of a model: Z2 for a layer or a crystal, Chern numbers for a magnet, a chain's Zak phase."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

from qe_paoflow.cli.console import Progress, say
from qe_paoflow.cli.inputs import open_model
from qe_paoflow.cli.options import Parser, output_stem, picture_name
from qe_paoflow.support.errors import NoResult


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Return the options, with `bands` as a list of numbers."""
    parser = Parser("topology", __doc__)
    parser.add_model()
    group = "the first and the last band of a group, counted from 1 among the model's (default: the filled bands)"
    parser.add_argument("--bands", nargs="+", metavar="N", help=group)
    parser.add_look()
    options = parser.parse_args(arguments)
    if options.bands is not None:
        text = " ".join(options.bands)
        if not re.fullmatch(r"\d{1,9}([-:, ]\d{1,9})*", text):
            parser.error(f"--bands takes the first and the last band, such as 1 10, and not {text}")
        options.bands = [int(number) for number in re.findall(r"\d+", text)]
    return options


def main(arguments: Sequence[str]) -> dict[str, Any]:
    """Print the numbers, write the picture and the table of the centres, and return the keys of --json."""
    options = _parse(arguments)

    from qe_paoflow.cli.outputs import Outputs
    from qe_paoflow.topology.chart import topology_chart
    from qe_paoflow.topology.invariants import compute_topology
    from qe_paoflow.topology.report import centres_table, topology_report, topology_values

    model = open_model(options.model)
    stem = output_stem(options)
    outputs = Outputs(options, picture_name(options, f"{stem}.topology.png"))
    result = compute_topology(model, options.bands, plain=options.plain, progress=Progress("topology"))
    say(topology_report(result, model))
    values = topology_values(result, model)
    if result.touchings:
        cause = "it is gapless, or too nearly so for its error, and has no invariant"
        raise NoResult(options.model, cause, "See the report for where its bands touch", values)
    outputs.write(topology_chart(result), stem, [(".topology.dat", centres_table(result))])
    return values
