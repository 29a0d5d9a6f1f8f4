"""Projections, and what follows from them alone."""

from pathlib import Path

from qe_paoflow.arguments import FilePath
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.readers.save_folder import read_save_folder
from qe_paoflow.storage.projections import read_projections, write_projections
from qe_paoflow.workflow.orbitals import projwfc_basis
from qe_paoflow.workflow.project import lowdin_projections
from qe_paoflow.workflow.sweep import Sweep
from qe_paoflow.writers.staging import staged


def project(save_folder: FilePath, *, generate_orbitals: bool | None = None) -> Projections:
    """Project the Bloch states of a pw.x run, such as "out/si.save", on projwfc.x's Löwdin orbitals."""
    save = read_save_folder(Path(save_folder))
    projections = lowdin_projections(Sweep(save), projwfc_basis(save, generate_orbitals), keep_overlaps=True)
    assert projections is not None
    return projections


def save_projections(projections: Projections, path: FilePath) -> None:
    with staged() as files, files.path(Path(path)) as draft:
        write_projections(draft, projections)


def load_projections(path: FilePath) -> Projections:
    """From a file of `filhdf5` or `save_projections`. The wavefunctions are not needed."""
    return read_projections(Path(path))
