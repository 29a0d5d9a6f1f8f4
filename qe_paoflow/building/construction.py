"""The one way from projections and settings to a model, full or small."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from qe_paoflow.building.advice import advise
from qe_paoflow.building.full_model import build_full_model
from qe_paoflow.building.result import Construction
from qe_paoflow.building.small_model import build_small_model
from qe_paoflow.espresso.settings import ModelSettings, model_settings
from qe_paoflow.model.bands import as_points
from qe_paoflow.model.hoppings import cut_hoppings, trim_hoppings
from qe_paoflow.model.lattice_sum import NO_GRID
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.support.arguments import require_type
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.mpi import SERIAL, Ranks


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
    asked = model_settings(scheme=scheme, **settings)
    if asked.axes and not asked.orbitals:
        raise InputError("axes", "a full model keeps the cell's axes", "Give `orbitals` too, for a small model")
    return build_model(projections, asked).model


def interpolate_bands(projections: Projections, k: ArrayLike, *, window: float = 2.0, grow_basis: bool = True) -> Real:
    """Return the bands at any k-points. For repeated calls, build a model once and use `model.interpolator`.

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
    points = as_points(k)
    model = build_hamiltonian(projections, window=window, grow_basis=grow_basis)
    return model.interpolator.eigenvalues(points)[..., : projections.run.bands.count]


def build_model(projections: Projections, settings: ModelSettings, ranks: Ranks = SERIAL) -> Construction:
    """Return the model that `settings` ask for, with its gauge U(k), and warn of what limits its accuracy.

    Under MPI every rank calls this, with the same projections.
    """
    if settings.orbitals:
        built = build_small_model(projections, settings, ranks)
    else:  # a full model keeps the cell's axes
        built = build_full_model(projections, replace(settings, axes=""), ranks)
    model = built.model
    if settings.operators:
        from qe_paoflow.building.operators.passes import source_sweep, with_operators

        model = with_operators(model, built.gauges, source_sweep(projections, ranks))

    # Drop the small hoppings: first for `hopping_tolerance`, and then for `hopping_cutoff`.
    uncut = None
    if model.grid is None:
        _warn_of_idle_settings(settings)
    else:
        model = trim_hoppings(model, projections.run.bands)
        if settings.hopping_cutoff:
            uncut = model
            model, _ = cut_hoppings(uncut, settings.hopping_cutoff)
    advise(model, settings)
    return replace(built, model=model, uncut=uncut)


def _warn_of_idle_settings(settings: ModelSettings) -> None:
    """Warn of the settings that drop hoppings, which the model of a band path does not have."""
    cause, cure = NO_GRID
    for name in ("hopping_cutoff", "hopping_tolerance"):
        if getattr(settings, name):
            notify(f"{name} has no effect: {cause}", cure)
