"""Look a save folder over before a long job. The exit status is 1 if it finds a fault."""

from collections.abc import Sequence
from pathlib import Path

from qe_paoflow.cli.console import say
from qe_paoflow.cli.options import Parser, save_folder


def main(arguments: Sequence[str]) -> None:
    parser = Parser("check", __doc__)
    parser.add_argument("run", type=Path, help="a save folder, or an input file with &PROJWFC")
    options = parser.parse_args(arguments)

    from qe_paoflow.readers.save_folder import read_save_folder
    from qe_paoflow.workflow.inspection import check_wavefunctions, inspect_folder
    from qe_paoflow.writers.inspection_report import inspection_report

    save = read_save_folder(save_folder(options.run))
    say(inspection_report(inspect_folder(save)))
    check_wavefunctions(save)
    say("Every wavefunction file is there, whole, and of this run: the folder is ready.\n")
