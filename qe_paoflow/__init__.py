"""Löwdin projections and tight-binding Hamiltonians from Quantum ESPRESSO's pw.x.

The names in __all__ are the public interface. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qe_paoflow.errors import InputError, Notice
from qe_paoflow.version import __version__

if TYPE_CHECKING:
    from qe_paoflow.api import (
        Model,
        Projections,
        build_hamiltonian,
        cut_hoppings,
        dense_dos,
        interpolate_bands,
        kappa_dependence,
        level_repulsion,
        load_model,
        load_projections,
        project,
        projector_matrix,
        save_model,
        save_projections,
        write_wannier90,
    )

__all__ = [
    "InputError",
    "Model",
    "Notice",
    "Projections",
    "__version__",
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


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("qe_paoflow.api"), name)


def __dir__() -> list[str]:
    return __all__
