"""The functions of the Python interface. docs/python.md describes them."""

import os
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from qe_paoflow.data.arrays import Real
from qe_paoflow.data.settings import ModelSettings
from qe_paoflow.hamiltonian.dense_dos import dense_dos as dense_dos
from qe_paoflow.hamiltonian.diagnostics import kappa_dependence as kappa_dependence
from qe_paoflow.hamiltonian.diagnostics import level_repulsion as level_repulsion
from qe_paoflow.hamiltonian.diagnostics import projector_matrix as projector_matrix
from qe_paoflow.hamiltonian.hoppings import cut_hoppings as cut_hoppings
from qe_paoflow.hamiltonian.model import Model as Model
from qe_paoflow.hamiltonian.model import as_points
from qe_paoflow.projection.lowdin import Projections as Projections
from qe_paoflow.readers.save_folder import read_save_folder
from qe_paoflow.readers.stored import read_model, read_projections
from qe_paoflow.workflow.model import make_interpolator, make_model, possible_bases
from qe_paoflow.workflow.orbitals import projwfc_basis
from qe_paoflow.workflow.project import lowdin_projections
from qe_paoflow.workflow.sweep import Sweep
from qe_paoflow.writers import stored
from qe_paoflow.writers.staging import staged
from qe_paoflow.writers.wannier import wannier_files

FilePath = str | os.PathLike[str]


def project(save_folder: FilePath, *, generate_orbitals: bool | None = None) -> Projections:
    """Project the Bloch states of a pw.x run, such as "out/si.save", on projwfc.x's Löwdin orbitals."""
    save = read_save_folder(Path(save_folder))
    projections = lowdin_projections(Sweep(save), projwfc_basis(save, generate_orbitals), keep_overlaps=True)
    assert projections is not None
    return projections


def build_hamiltonian(projections: Projections, scheme: str = "auto", **settings: Any) -> Model:
    """A tight-binding model. The settings are those of &PAOFLOW, with dictionaries for shells and orbital_files."""
    given = ModelSettings(scheme, **settings)
    model = make_model(possible_bases(projections, given))
    return cut_hoppings(model, given.hopping_cutoff)[0] if given.hopping_cutoff else model


def interpolate_bands(projections: Projections, k: ArrayLike, *, window: float = 2.0, grow_basis: bool = True) -> Real:
    """[spin, n, band] in eV on pw.x's scale, at crystal k [n, 3], by transformed interpolation.

    The bands hold up to `window` eV above the Fermi level or conduction minimum. Higher ones are only rough.
    """
    points, bases = as_points(k), possible_bases(projections, ModelSettings(window=window, grow_basis=grow_basis))
    return make_interpolator(bases).eigenvalues(points)[..., : projections.run.bands.count]


def save_projections(projections: Projections, path: FilePath) -> None:
    with staged() as files, files.path(Path(path)) as draft:
        stored.write_projections(draft, projections)


def load_projections(path: FilePath) -> Projections:
    """From a file of `filhdf5` or `save_projections`. The wavefunctions are not needed."""
    return read_projections(Path(path))


def save_model(model: Model, path: FilePath) -> None:
    with staged() as files, files.path(Path(path)) as draft:
        stored.write_model(draft, model)


def load_model(path: FilePath) -> Model:
    return read_model(Path(path))


def write_wannier90(model: Model, stem: FilePath) -> None:
    """`stem`_hr.dat, `stem`_centres.xyz, `stem`.win and `stem`_orbitals.txt; with collinear spin, for each spin."""
    with staged() as files:
        for ending, content in wannier_files(model):
            files.write(os.fspath(stem) + ending, content)
