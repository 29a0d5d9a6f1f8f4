"""What standard output says of a model."""

from collections.abc import Iterable
from dataclasses import fields

import numpy as np

from qe_paoflow.crystal.run import Bands
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.extrema import BandEdges, Extremum
from qe_paoflow.model.tight_binding import Accuracy, BandSource, Model
from qe_paoflow.model.transforms import Softplus


def namelist(settings: ModelSettings) -> str:
    """The variables that differ from their defaults, as they are typed in &PAOFLOW."""

    def typed(value: object) -> str:
        if isinstance(value, dict):
            return ", ".join(typed(f"{species}: {text}") for species, text in value.items())
        if isinstance(value, tuple):
            return ", ".join(map(typed, value))
        if isinstance(value, bool):
            return f".{str(value).lower()}."
        return "'" + value.replace("'", "''") + "'" if isinstance(value, str) else str(value)

    values = ((f.name, getattr(settings, f.name)) for f in fields(settings))
    return ", ".join(f"{name}={typed(value)}" for name, value in values if value != getattr(ModelSettings(), name))


def basis_line(source: BandSource) -> str:
    shells: dict[str, dict[str, None]] = {}
    for orbital in source.orbitals:
        name = orbital.kind if orbital.label and orbital.m is None else orbital.label or orbital.shell
        shells.setdefault(orbital.species, {})[name] = None
    listed = "; ".join(f"{species}: {' '.join(names)}" for species, names in shells.items())
    return f"M = {len(source.orbitals)} ({listed})"


def validity(accuracy: Accuracy, fermi_energy: float) -> str:
    if np.isfinite(low := accuracy.lowest):
        span = f"{low - fermi_energy:+.3f} to {accuracy.trusted - fermi_energy:+.3f}"
        return f"from {low:.3f} up to {accuracy.trusted:.3f} eV ({span} eV from the Fermi level)"
    return f"up to {accuracy.trusted:.3f} eV ({accuracy.trusted - fermi_energy:+.3f} eV from the Fermi level)"


def estimate_line(accuracy: Accuracy) -> str:
    return "not known beyond pw.x's k-points" if accuracy.estimate is None else f"{1e3 * accuracy.estimate:.2f} meV"


def fermi_line(levels: Iterable[float]) -> str:
    first, *others = levels
    return f"{first:.3f} eV" + "".join(
        f" for spin up and {level:.3f} eV for spin down" for level in others if level != first
    )


def gap_line(edges: BandEdges, error: float | None) -> str:
    def at(edge: Extremum) -> str:
        spin = (", spin up", ", spin down")[edge.spin] * (len(edges.fermi_levels) == 2)
        return f"{edge.energy:.3f} eV at ({', '.join(f'{x:.3f}' for x in edge.k)}){spin}"

    rough = f"; uncertain, with bands that are off by about {error:.2f} eV" if error and error > 0.02 else ""
    where = rough if edges.interpolated else ", among pw.x's k-points"
    if edges.valence is None:
        return "none: bands cross the Fermi level"
    if edges.conduction is None:
        return f"not known; the valence top is {at(edges.valence)}{where}"
    return f"{edges.gap:.3f} eV, from {at(edges.valence)} to {at(edges.conduction)}{where}"


def model_report(model: Model, asked: ModelSettings, grown_from: int, bands: Bands, scheme: str = "") -> str:
    """`grown_from` is the size of the basis that the model started with, and `bands` are pw.x's."""
    accuracy, (least, most), chosen = model.accuracy, model.kept, model.settings
    count = str(least) if least == most else f"{least} to {most}"
    growth = f", grown from {grown_from} since that was not accurate enough"
    kept = f"{count} states at each k-point" + (", weighted by energy" if chosen.scheme == "smooth" else "")
    skipped, ours, theirs = (
        " ".join(str(n + 1) for n in model.window.skipped),
        *map(fermi_line, (model.fermi_levels, bands.fermi_levels)),
    )
    rows = {
        "Scheme": scheme or chosen.scheme + (", chosen automatically" if asked.scheme == "auto" else ""),
        "Sampling": f"{model.grid} grid" if model.grid else "the run's own k-points",
        "Basis": basis_line(model) + (growth if len(model.orbitals) > grown_from else ""),
        "Kept": kept + (f"; the basis leaves out bands {skipped}" if skipped else ""),
        "Fermi level": theirs + ("" if chosen.kappa is None else f"; kappa is {chosen.kappa:g} eV above it"),
        "  on the model": ours != theirs and f"{ours}, with the bands between pw.x's k-points; .win has this one",
        "Gap": model.edges
        and (not chosen.orbitals or bool(model.edges.gap))
        and gap_line(model.edges, accuracy.estimate),
        "Trusted window": validity(accuracy, model.fermi_energy),
        "Largest deviation": f"{1e3 * accuracy.deviation:.2f} meV from pw.x's eigenvalues in that window",
        "Estimated error": estimate_line(accuracy)
        + " (eta_2 between the grid points)" * (accuracy.estimate is not None),
        "Measured error": model.off_grid
        and f"{1e3 * (accuracy.measured or 0):.2f} meV (eta_2 at the {len(model.off_grid.kpoints)} k-points "
        "without weight; .bands has pw.x's own bands there)",
        "To repeat it": namelist(chosen),
    }
    if (interpolator := model.interpolator).matrices is not model.matrices:
        rows["Band interpolator"] = basis_line(interpolator)
        rows["  holds"] = validity(interpolator.accuracy, model.fermi_energy)
        rows["  its error"] = estimate_line(interpolator.accuracy)
    return "".join(f"     {name + ':':<19}{text}\n" for name, text in rows.items() if text)


def cut_report(before: int, after: int, shift: float) -> str:
    return f"     Hopping cut:       {after} of {before} elements stay, and bands move by up to {1e3 * shift:.2f} meV\n"


def source_report(source: BandSource, fermi_energy: float) -> str:
    how = "transformed interpolation" if isinstance(source.transform, Softplus) else "the plain H(R)"
    return (
        f"Bands from {how}, {basis_line(source)}\nThey hold {validity(source.accuracy, fermi_energy)}\n"
        f"Estimated error: {estimate_line(source.accuracy)}\n"
    ) + (
        f"Gap: {gap_line(source.edges, source.accuracy.estimate)}\n"
        if source.edges and (source.edges.gap or not source.orbitals[0].label)
        else ""
    )


def comparison_report(distance: float, largest: float, level: float, points: int) -> str:
    return (
        f"Against pw.x at {points} k-points, up to {level:.3f} eV: band distance eta_2 = {1e3 * distance:.2f} meV, "
        f"largest error {1e3 * largest:.2f} meV\n"
    )
