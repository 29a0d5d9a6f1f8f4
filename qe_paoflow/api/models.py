"""Models, and their files."""

import os
from typing import Any

from numpy.typing import ArrayLike

from qe_paoflow.arguments import FilePath, as_path, require_type
from qe_paoflow.data.arrays import Real
from qe_paoflow.data.settings import ModelSettings, model_settings
from qe_paoflow.errors import InputError
from qe_paoflow.model.hoppings import cut_hoppings
from qe_paoflow.model.tight_binding import Model, as_points
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.storage.model import read_model, write_model
from qe_paoflow.workflow.bases import basis_source
from qe_paoflow.workflow.construction import build_model
from qe_paoflow.workflow.model import make_interpolator
from qe_paoflow.writers.staging import staged
from qe_paoflow.writers.wannier import announce_hr, set_stale_files_aside, wannier_files


def build_hamiltonian(projections: Projections, scheme: str = "auto", **settings: Any) -> Model:
    """Build a tight-binding model.

    Parameters
    ----------
    projections : Projections
    scheme : {"auto", "smooth", "filter"}
    **settings
        The variables of &PAOFLOW that shape the model, such as ``window=4`` (eV), ``shells={"Si": "3S 3P d"}``,
        ``orbitals={"V": "t2g"}`` for a small model, or ``operators=True`` for the position and spin operators.

    Returns
    -------
    Model
    """
    require_type("projections", projections, Projections)
    given = model_settings(scheme=scheme, **settings)
    if given.axes and not given.orbitals:
        raise InputError("axes", "a full model keeps the cell's axes", "Give `orbitals` too, for a small model")
    model = build_model(projections, given).model
    return cut_hoppings(model, given.hopping_cutoff)[0] if given.hopping_cutoff else model


def interpolate_bands(projections: Projections, k: ArrayLike, *, window: float = 2.0, grow_basis: bool = True) -> Real:
    """Bands at any k-points, by transformed interpolation. For repeated calls use `model.interpolator`.

    Parameters
    ----------
    projections : Projections
    k : array [n, 3]
        Crystal coordinates.
    window : float
        The bands hold up to this many eV above the Fermi level or conduction minimum. Higher ones are only rough.
    grow_basis : bool
        Whether shells may be added.

    Returns
    -------
    array [spin, n, band]
        In eV on pw.x's scale.
    """
    require_type("projections", projections, Projections)
    points, source = as_points(k), basis_source(projections, ModelSettings(window=window, grow_basis=grow_basis))
    return make_interpolator(source).eigenvalues(points)[..., : projections.run.bands.count]


def save_model(model: Model, path: FilePath) -> None:
    """Store a model as HDF5, as the main job does in `<filham>_model.h5`.

    Parameters
    ----------
    model : Model
    path : str or path
    """
    require_type("model", model, Model)
    with staged() as files, files.path(as_path("path", path)) as draft:
        write_model(draft, model)


def load_model(path: FilePath) -> Model:
    """Open the model file of this or any earlier release.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Model
    """
    return read_model(as_path("path", path))


def write_wannier90(model: Model, stem: FilePath, write_tb: bool | None = None) -> None:
    """Write a model in Wannier90's files, in eV and Å.

    Parameters
    ----------
    model : Model
    stem : str or path
        The start of the names `_hr.dat`, `_centres.xyz`, `.win` and `_orbitals.txt`. With collinear spin the first
        three are written for `_up` and for `_dn`.
    write_tb : bool, optional
        Whether to write `_tb.dat` too. By default it is written if the model has its position operator.
    """
    require_type("model", model, Model)
    as_path("stem", stem)
    announce_hr(model, os.fspath(stem), "Use write_tbmodels for a sparse file")
    with staged() as files:
        for ending, content in wannier_files(model, model.position is not None if write_tb is None else write_tb):
            files.write(os.fspath(stem) + ending, content)
        set_stale_files_aside(files, os.fspath(stem), model)
