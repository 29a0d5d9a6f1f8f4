"""Löwdin projections and tight-binding Hamiltonians from Quantum ESPRESSO's pw.x.

The names in __all__ are the public interface. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qe_paoflow.errors import InputError, Notice
from qe_paoflow.version import __version__

if TYPE_CHECKING:
    from qe_paoflow.api.models import build_hamiltonian, interpolate_bands, load_model, save_model, write_wannier90
    from qe_paoflow.api.projections import load_projections, project, save_projections
    from qe_paoflow.building.diagnostics import kappa_dependence, level_repulsion, projector_matrix
    from qe_paoflow.model.dense_dos import dense_dos
    from qe_paoflow.model.edges import band_edges
    from qe_paoflow.model.hoppings import cut_hoppings
    from qe_paoflow.model.tight_binding import Model
    from qe_paoflow.projection.lowdin import Projections

__all__ = [
    "InputError",
    "Model",
    "Notice",
    "Projections",
    "__version__",
    "band_edges",
    "build_hamiltonian",
    "cut_hoppings",
    "dense_dos",
    "interpolate_bands",
    "kappa_dependence",
    "level_repulsion",
    "load_model",
    "load_projections",
    "project",
    "projector_matrix",
    "save_model",
    "save_projections",
    "write_wannier90",
]
_HOMES = {
    "api.models": ("build_hamiltonian", "interpolate_bands", "load_model", "save_model", "write_wannier90"),
    "api.projections": ("load_projections", "project", "save_projections"),
    "building.diagnostics": ("kappa_dependence", "level_repulsion", "projector_matrix"),
    "model.dense_dos": ("dense_dos",),
    "model.edges": ("band_edges",),
    "model.hoppings": ("cut_hoppings",),
    "model.tight_binding": ("Model",),
    "projection.lowdin": ("Projections",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"qe_paoflow.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
