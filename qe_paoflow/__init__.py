"""Löwdin projections and tight-binding Hamiltonians from Quantum ESPRESSO's pw.x.

The names in __all__ are the public interface. They load on first use, so that the command starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qe_paoflow.errors import InputError, Notice
from qe_paoflow.version import __version__

if TYPE_CHECKING:
    from qe_paoflow.api.bands import band_path, band_structure, unfolding_card, write_bands
    from qe_paoflow.api.bonds import analyse_bonds, describe_bonds, plot_cohp, write_lobster
    from qe_paoflow.api.conversions import to_ase, to_pymatgen
    from qe_paoflow.api.job import check_folder, run_job
    from qe_paoflow.api.large import write_tbmodels
    from qe_paoflow.api.models import build_hamiltonian, interpolate_bands, load_model, save_model, write_wannier90
    from qe_paoflow.api.pictures import plot_bands, plot_dos, plot_overview, write_dos
    from qe_paoflow.api.projections import load_projections, project, save_projections
    from qe_paoflow.api.responses import compute_response, effective_masses, plot_response, write_fermi_surface
    from qe_paoflow.api.weights import lowdin_charges, projected_dos
    from qe_paoflow.building.diagnostics import kappa_dependence, level_repulsion, projector_matrix
    from qe_paoflow.model.dense_dos import dense_dos
    from qe_paoflow.model.edges import band_edges
    from qe_paoflow.model.hoppings import cut_hoppings
    from qe_paoflow.model.near_fermi import near_fermi
    from qe_paoflow.model.neighbour_shells import hopping_table
    from qe_paoflow.model.tight_binding import Model
    from qe_paoflow.projection.lowdin import Projections

__all__ = [
    "InputError",
    "Model",
    "Notice",
    "Projections",
    "__version__",
    "analyse_bonds",
    "band_edges",
    "band_path",
    "band_structure",
    "build_hamiltonian",
    "check_folder",
    "compute_response",
    "cut_hoppings",
    "dense_dos",
    "describe_bonds",
    "effective_masses",
    "hopping_table",
    "interpolate_bands",
    "kappa_dependence",
    "level_repulsion",
    "load_model",
    "load_projections",
    "lowdin_charges",
    "near_fermi",
    "plot_bands",
    "plot_cohp",
    "plot_dos",
    "plot_overview",
    "plot_response",
    "project",
    "projected_dos",
    "projector_matrix",
    "run_job",
    "save_model",
    "save_projections",
    "to_ase",
    "to_pymatgen",
    "unfolding_card",
    "write_bands",
    "write_dos",
    "write_fermi_surface",
    "write_lobster",
    "write_tbmodels",
    "write_wannier90",
]
_HOMES = {
    "api.bands": ("band_path", "band_structure", "unfolding_card", "write_bands"),
    "api.bonds": ("analyse_bonds", "describe_bonds", "plot_cohp", "write_lobster"),
    "api.conversions": ("to_ase", "to_pymatgen"),
    "api.job": ("check_folder", "run_job"),
    "api.large": ("write_tbmodels",),
    "api.models": ("build_hamiltonian", "interpolate_bands", "load_model", "save_model", "write_wannier90"),
    "api.pictures": ("plot_bands", "plot_dos", "plot_overview", "write_dos"),
    "api.projections": ("load_projections", "project", "save_projections"),
    "api.responses": ("compute_response", "effective_masses", "plot_response", "write_fermi_surface"),
    "api.weights": ("lowdin_charges", "projected_dos"),
    "building.diagnostics": ("kappa_dependence", "level_repulsion", "projector_matrix"),
    "model.dense_dos": ("dense_dos",),
    "model.edges": ("band_edges",),
    "model.hoppings": ("cut_hoppings",),
    "model.near_fermi": ("near_fermi",),
    "model.neighbour_shells": ("hopping_table",),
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
