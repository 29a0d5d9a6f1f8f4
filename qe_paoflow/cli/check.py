"""Look a save folder over before a long job. The exit status is 1 if it finds a fault."""

from collections.abc import Sequence
from io import StringIO
from pathlib import Path

from qe_paoflow.cli.console import say
from qe_paoflow.cli.inputs import save_folder
from qe_paoflow.cli.options import Parser


def main(arguments: Sequence[str]) -> None:
    parser = Parser("check", __doc__)
    parser.add_argument("run", type=Path, help="a save folder, or an input file with &PROJWFC")
    options = parser.parse_args(arguments)

    from qe_paoflow.job.run import check_folder

    report = StringIO()
    try:
        check_folder(save_folder(options.run), report)
    finally:
        say(report.getvalue())
