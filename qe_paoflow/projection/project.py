"""The public functions that make, store and open projections."""

from qe_paoflow.espresso.save_folder import read_save_folder
from qe_paoflow.files.staging import staged
from qe_paoflow.projection.choose_basis import projwfc_basis
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.passes import lowdin_projections
from qe_paoflow.projection.store import read_projections, write_projections
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.support.arguments import FilePath, as_path, require_flag, require_type


def project(save_folder: FilePath, *, generate_orbitals: bool | None = None) -> Projections:
    """Project the Bloch states of a pw.x run on projwfc.x's Löwdin orbitals.

    Parameters
    ----------
    save_folder : str or path
        Such as "out/si.save".
    generate_orbitals : bool, optional
        Make orbitals for the species whose pseudopotential has none. By default only if no species has any.

    Returns
    -------
    Projections
    """
    require_flag("generate_orbitals", generate_orbitals or False)
    save = read_save_folder(as_path("save_folder", save_folder))
    projections = lowdin_projections(Sweep(save), projwfc_basis(save, generate_orbitals), keep_overlaps=True)
    assert projections is not None
    return projections


def save_projections(projections: Projections, path: FilePath) -> None:
    """Store projections as HDF5, as `filhdf5` does.

    Parameters
    ----------
    projections : Projections
    path : str or path
    """
    require_type("projections", projections, Projections)
    with staged() as files, files.path(as_path("path", path)) as draft:
        write_projections(draft, projections)


def load_projections(path: FilePath) -> Projections:
    """Open a file of `filhdf5` or `save_projections`, of this or any earlier release.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Projections
        They have no wavefunctions, so a model built from them cannot change its basis.
    """
    return read_projections(as_path("path", path))
