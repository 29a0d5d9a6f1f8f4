"""Models, and their files."""

from typing import Any

from numpy.typing import ArrayLike

from qe_paoflow.building.basis_source import basis_source
from qe_paoflow.building.construction import build_model
from qe_paoflow.building.full_model import make_interpolator
from qe_paoflow.espresso.settings import ModelSettings, model_settings
from qe_paoflow.model.hoppings import cut_hoppings
from qe_paoflow.model.tight_binding import Model, as_points
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.support.arguments import require_type
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError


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
