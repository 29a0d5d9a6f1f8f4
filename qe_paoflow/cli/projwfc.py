"""projwfc.x's three kinds of run, with their log on standard output."""

from qe_paoflow.cli.console import stream
from qe_paoflow.data.settings import Settings
from qe_paoflow.workflow import projwfc
from qe_paoflow.workflow.output import Output
from qe_paoflow.workflow.sweep import Sweep
from qe_paoflow.writers.staging import Staging


def in_boxes(sweep: Sweep, settings: Settings, files: Staging) -> None:
    projwfc.in_boxes(sweep, settings, Output(files, stream))


def in_spheres(sweep: Sweep, settings: Settings, files: Staging) -> None:
    projwfc.in_spheres(sweep, settings, Output(files, stream))


def on_orbitals(sweep: Sweep, settings: Settings, files: Staging) -> None:
    projwfc.on_orbitals(sweep, settings, Output(files, stream))
