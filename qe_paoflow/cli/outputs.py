"""The files that a command with a picture leaves."""

import argparse
from collections.abc import Iterable

from qe_paoflow.cli.console import say
from qe_paoflow.files.staging import require_writable, staged
from qe_paoflow.plots.chart import Chart
from qe_paoflow.plots.files import chart_files, picture_format
from qe_paoflow.plots.look import Look


class Outputs:
    """The picture of a command and the file of --data, with the look that `Parser.add_look`'s options ask for.

    It is made before the long work, so that a slip in those options is found at once.
    """

    def __init__(self, options: argparse.Namespace, picture: str) -> None:
        self.look = Look(options.size, options.dpi, options.title, options.colours, options.style)
        self.picture = picture
        self.data = options.data
        picture_format(picture)
        require_writable(picture, "the picture")
        if self.data is not None:
            require_writable(self.data, "--data")

    def write(self, chart: Chart, stem: str = "", tables: Iterable[tuple[str, Iterable[bytes]]] = ()) -> None:
        """Write the tables, each named `stem` and its ending, and the chart's files. All appear together."""
        outputs = [(stem + ending, content) for ending, content in tables]
        outputs += chart_files(chart, self.look, self.picture, self.data)
        with staged() as files:
            for name, content in outputs:
                files.write(name, content)
        say(f"Wrote {', '.join(name for name, _ in outputs)}\n")
