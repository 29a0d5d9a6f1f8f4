"""Models, and their files."""

import os
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from qe_paoflow.arguments import FilePath
from qe_paoflow.data.arrays import Real
from qe_paoflow.data.settings import ModelSettings
from qe_paoflow.model.hoppings import cut_hoppings
from qe_paoflow.model.tight_binding import Model, as_points
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.storage.model import read_model, write_model
from qe_paoflow.workflow.model import make_interpolator, make_model, possible_bases
from qe_paoflow.writers.staging import staged
from qe_paoflow.writers.wannier import wannier_files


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


def save_model(model: Model, path: FilePath) -> None:
    with staged() as files, files.path(Path(path)) as draft:
        write_model(draft, model)


def load_model(path: FilePath) -> Model:
    return read_model(Path(path))


def write_wannier90(model: Model, stem: FilePath) -> None:
    """`stem`_hr.dat, `stem`_centres.xyz, `stem`.win and `stem`_orbitals.txt; with collinear spin, for each spin."""
    with staged() as files:
        for ending, content in wannier_files(model):
            files.write(os.fspath(stem) + ending, content)
