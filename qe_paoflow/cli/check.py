"""Look a save folder over before a long job. The exit status is 1 if it finds a fault."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qe_paoflow.cli.console import live_log
from qe_paoflow.cli.inputs import save_folder
from qe_paoflow.cli.options import Parser


def main(arguments: Sequence[str]) -> dict[str, Any]:
    """Run `qe-paoflow check`, and return what it printed as numbers."""
    parser = Parser("check", __doc__)
    parser.add_argument("run", type=Path, help="a save folder, or an input file with &PROJWFC")
    options = parser.parse_args(arguments)

    from qe_paoflow.job.check import inspect_folder
    from qe_paoflow.job.check_report import inspection_record

    inspection = inspect_folder(save_folder(options.run), live_log())
    inspection.assessment.warn()
    return inspection_record(inspection)
