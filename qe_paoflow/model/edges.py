"""The one gap of a model: its edges, the line that reports it, and its keys in a JSON file."""

from dataclasses import replace
from typing import Any

from qe_paoflow.crystal.run import Bands
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.edge_search import TOUCHING
from qe_paoflow.model.extrema import BandEdges, Extremum
from qe_paoflow.model.filling import filled_like_run
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.arguments import require_type


def band_edges(model: Model, plain: bool = False) -> BandEdges:
    """Return the Fermi level, the valence top and the conduction minimum, with their k-points and uncertainties.

    Parameters
    ----------
    model : Model
    plain : bool
        Use the model's H(R), and not its more accurate interpolator.

    Returns
    -------
    BandEdges
        Energies are in eV on pw.x's scale, and k-points in crystal coordinates.
    """
    require_type("model", model, Model)
    return model.bands(plain).edges


def with_edges(model: Model, run: Bands) -> Model:
    """Return a newly built model with the run's electrons, and with the Fermi level and edges of its own bands."""
    roughness = model.run_facts.roughness if model.run_facts else 0.0
    plain = filled_like_run(model.plain, model.zone, run, roughness)
    interpolator = filled_like_run(model.interpolator, model.zone, run, roughness) if model.has_interpolator else plain
    return replace(model, plain=plain, interpolator=interpolator)


def reported_edges(model: Model, plain: bool | None = None) -> BandEdges:
    """Return the band edges that every report gives: those of the model's most accurate bands, its interpolator.

    If hoppings were cut, they are instead those of the cut H(R), which the files have. `plain` overrides this choice:
    True for H(R), False for the interpolator.
    """
    return _reported_bands(model, plain).edges


def _reported_bands(model: Model, plain: bool | None) -> ModelBands:
    """Return the bands of H(R) if `plain`, and else the interpolator. For None, take H(R) only if hoppings were cut."""
    return model.bands(model.accuracy.cut > 0 if plain is None else plain)


def describe_gap(model: Model, plain: bool | None = None) -> str:
    """Return the text that follows "Gap:" in every report: the gap, its uncertainty, and where its edges lie.

    `plain` is True for the bands of H(R), False for the more accurate interpolator, and None for the interpolator
    unless hoppings were cut.
    """
    bands = _reported_bands(model, plain)
    edges = bands.edges
    if not edges.filling_known:
        return "not known, since the Fermi level is not"
    if edges.valence is None and bands.electrons is not None and bands.electrons.sum() < 1e-3:
        return "not known; the model has no occupied band"
    if edges.valence is None:
        return "none: bands cross the Fermi level"
    valence = _describe_extremum(edges.valence, model)
    where = "" if edges.interpolated else ", among pw.x's k-points"
    if bands.scissor is not None:
        where += f", after a scissor of {bands.scissor.shift:.3f} eV"
    if edges.conduction is None:
        return f"not known; the valence top ({_describe_uncertainty(edges.valence.uncertainty)}) is {valence}{where}"
    conduction = _describe_extremum(edges.conduction, model)
    if TOUCHING < (edges.gap or 0.0) < 2 * (edges.gap_uncertainty or 0.0):
        where += "; within this uncertainty it may be a metal"
    if model.accuracy.cut > 0 and not bands.accuracy.cut and model.edges.gap is not None:
        where += f"; after hopping_cutoff, H(R) has {model.edges.gap:.3f} eV"
    return f"{edges.gap:.3f} eV ({_describe_uncertainty(edges.gap_uncertainty)}), from {valence} to {conduction}{where}"


def gap_values(model: Model, plain: bool | None = None) -> dict[str, Any]:
    """Return the gap, its uncertainty and edges, and the Fermi level, under the keys of --json. A metal's gap is None.

    `plain` chooses the bands as in `describe_gap`: True for H(R), False for the interpolator, None for the default.
    """
    bands = _reported_bands(model, plain)
    edges = bands.edges
    scissor = {} if bands.scissor is None else {"scissor_eV": bands.scissor.shift}
    return scissor | {
        "gap_eV": None if edges.valence is None else edges.gap,
        "gap_uncertainty_eV": edges.gap_uncertainty,
        "valence_maximum": _extremum_values(edges.valence),
        "conduction_minimum": _extremum_values(edges.conduction),
        "fermi_level_eV": edges.fermi_energy if edges.filling_known else None,
    }


def _describe_uncertainty(uncertainty: float | None) -> str:
    """Return an uncertainty in eV as words. One between 0 and 1 meV is shown as 0.001 eV."""
    if uncertainty is None:
        return "uncertainty unknown"
    if uncertainty == 0:
        return "exact"
    return f"uncertain by {max(uncertainty, 0.001):.3f} eV"


def _describe_extremum(edge: Extremum, model: Model) -> str:
    """Return the energy and the place of a band edge, such as "6.241 eV at (0.000, 0.000, 0.000)"."""
    k = ", ".join(f"{x:.3f}" for x in edge.k)
    text = f"{edge.energy:.3f} eV at ({k})"
    if model.spin.channels == 2:
        text += ", spin up" if edge.spin == 0 else ", spin down"
    return text


def _extremum_values(edge: Extremum | None) -> dict[str, Any] | None:
    """Return a band edge under the keys of --json."""
    if edge is None:
        return None
    return {"energy_eV": edge.energy, "uncertainty_eV": edge.uncertainty, "k_crystal": list(edge.k), "spin": edge.spin}
