"""The job's report on its model, as text and as the numbers of --json.

It leads with what was made, the gap or the Fermi level, the error and where the model holds. The search comes last.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.building.result import Construction
from qe_paoflow.building.small.report import axes_report, hopping_report, small_model_record
from qe_paoflow.crystal.geometry import write_formula
from qe_paoflow.espresso.pw_input import fortran_value
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.model.accuracy import Accuracy
from qe_paoflow.model.edges import describe_gap, gap_values, reported_edges
from qe_paoflow.model.sparse_sum import SparseSum
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.units import BOHR

LABEL_WIDTH = 19


@dataclass(frozen=True, eq=False)
class Outcome:
    """All that the job reports on."""

    asked: ModelSettings
    built: Construction
    files: Sequence[str]  # those written for the model


def model_report(outcome: Outcome) -> str:
    """Return the report as text."""
    parts = [_rows(_summary(outcome))]
    model = outcome.built.model
    if outcome.asked.orbitals:
        parts.append(axes_report(outcome.built.frames, model.structure, "the model's orbitals"))
        if model.grid is not None:
            parts.append(hopping_report(model))
    if model.position is not None:
        from qe_paoflow.building.operators.report import centres_report

        parts.append(centres_report(model).rstrip("\n") + "\n")
    parts += ["\n     How it was built\n\n", _rows(_details(outcome))]
    return "".join(parts)


def _rows(rows: Mapping[str, str]) -> str:
    """Return labelled lines. A row without text is left out."""
    return "".join(f"     {label + ':':<{LABEL_WIDTH}}{text}\n" for label, text in rows.items() if text)


def _summary(outcome: Outcome) -> dict[str, str]:
    """Return the rows that every user needs: what was made, its gap, its error and where it holds."""
    model = outcome.built.model
    accuracy = model.accuracy
    edges = reported_edges(model)
    sampling = f"the {model.grid} grid" if model.grid else "the k-points of a band path"
    if model.grid is not None and model.grid.size == 1:
        sampling = "one k-point"
    # The bands of a small model may all lie on one side of the gap, and then they tell nothing of it.
    knows_gap = not outcome.asked.orbitals or edges.valence is not None
    formula = write_formula(model.structure)
    rows = {
        "Model": f"{len(model.orbitals)} orbitals for {formula}, {model.spin.value}, from {sampling}",
        "Files": ", ".join(outcome.files),
        "Gap": describe_gap(model) if knows_gap else "",
        "Fermi level": _describe_fermi_level(outcome),
        "Estimated error": _describe_estimate(accuracy),
    }
    if accuracy.measured is not None and model.off_grid is not None:
        points = f"the {len(model.off_grid.kpoints)} k-points without weight"
        rows["Measured error"] = f"{1e3 * accuracy.measured:.2f} meV rms at {points}; .bands has pw.x's bands there"
    rows["Trusted window"] = _describe_range(accuracy, edges.fermi_energy)
    rows["Largest deviation"] = f"{1e3 * accuracy.deviation:.2f} meV in that window, at pw.x's own k-points"
    if accuracy.dropped or isinstance(model.matrices, SparseSum):
        rows["Elements of H(R)"] = _describe_size(outcome.built.uncut or model)
    if outcome.built.uncut is not None:
        kept = f"{model.hoppings.count} of {outcome.built.uncut.hoppings.count} elements stay"
        rows["Hopping cut"] = f"{kept}, and bands move by up to {1e3 * accuracy.cut:.2f} meV"
    return rows


def _details(outcome: Outcome) -> dict[str, str]:
    """Return the rows on what the search chose, and the variables that repeat its choice."""
    model = outcome.built.model
    built = outcome.built
    basis = describe_basis(model.orbitals)
    if len(model.orbitals) > built.first_size:
        basis += f", grown from {built.first_size} since that was not accurate enough"

    scheme = built.scheme or model.settings.scheme
    if not built.scheme and outcome.asked.scheme == "auto":
        scheme += ", chosen automatically"

    least, most = model.kept
    kept = f"{least} states at each k-point" if least == most else f"{least} to {most} states at each k-point"
    if model.settings.scheme == "smooth":
        kept += ", weighted by energy"
    if model.window.skipped:
        kept += f"; the basis leaves out bands {' '.join(str(band + 1) for band in model.window.skipped)}"

    rows = {"Basis": basis, "Scheme": scheme, "Kept": kept}
    if model.has_interpolator:
        interpolator = model.interpolator
        rows["Band interpolator"] = f"{describe_basis(interpolator.orbitals)}, which `bands` and `dos` use"
        rows["  its error"] = _describe_estimate(interpolator.accuracy)
        if abs(interpolator.accuracy.trusted - model.accuracy.trusted) > 1e-3:
            rows["  holds"] = _describe_range(interpolator.accuracy, reported_edges(model).fermi_energy)
    rows["To repeat it"] = format_namelist(model.settings)
    return rows


def _describe_fermi_level(outcome: Outcome) -> str:
    """Return the model's Fermi level, with pw.x's beside it where the two differ."""

    def describe(levels: Sequence[float]) -> str:
        """Return one level, or the two of a run with a fixed moment."""
        if levels[0] == levels[-1]:
            return f"{levels[0]:.3f} eV"
        return f"{levels[0]:.3f} eV for spin up and {levels[1]:.3f} eV for spin down"

    edges = reported_edges(outcome.built.model)
    ours = describe(edges.fermi_levels)
    theirs = describe(outcome.built.bands.run.bands.fermi_levels.tolist())
    text = ours
    if edges.valence is not None and abs(edges.valence.energy - edges.fermi_energy) < 1e-6:
        text += ", the valence band maximum"
    return text if ours == theirs else f"{text} (on pw.x's grid: {theirs})"


def _describe_estimate(accuracy: Accuracy) -> str:
    """Return the estimated rms error of the bands as text, with where it applies."""
    if accuracy.estimate is None:
        return "not known beyond pw.x's k-points"
    where = "near the Fermi level" if accuracy.misfit else "between pw.x's k-points"
    return f"{1e3 * accuracy.estimate:.2f} meV rms, {where}"


def _describe_range(accuracy: Accuracy, fermi_energy: float) -> str:
    """Return the energies at which the bands hold, on pw.x's scale and from the Fermi level."""
    high = accuracy.trusted
    low = accuracy.lowest
    if np.isfinite(low):
        relative = f"{low - fermi_energy:+.3f} to {high - fermi_energy:+.3f}"
        return f"from {low:.3f} up to {high:.3f} eV ({relative} eV from the Fermi level)"
    return f"up to {high:.3f} eV ({high - fermi_energy:+.3f} eV from the Fermi level)"


def _describe_size(model: Model) -> str:
    """Return how many elements of H(R) are left after `hopping_tolerance`, and what dropping the others cost."""
    count = model.hoppings.count
    per_orbital = count / len(model.orbitals) / model.spin.channels
    bound = max(model.accuracy.dropped, model.interpolator.accuracy.dropped)
    dropped = f"those dropped move no band by more than {1e3 * bound:.3g} meV" if bound else "none was dropped"
    return f"{count}, or {per_orbital:.0f} for each orbital; {dropped} (hopping_tolerance)"


def describe_basis(orbitals: Sequence[Orbital]) -> str:
    """Return a basis as its size and its shells, such as "M = 8 (Si: 3S 3P)"."""
    listed = "; ".join(f"{species}: {' '.join(names)}" for species, names in _shells(orbitals).items())
    return f"M = {len(orbitals)} ({listed})"


def _shells(orbitals: Sequence[Orbital]) -> dict[str, list[str]]:
    """Return each species' shells. Hybrids and bonds go by their kind, and part of a shell by its own name."""
    shells: dict[str, list[str]] = {}
    for orbital in orbitals:
        is_combination = orbital.label and orbital.m is None
        name = orbital.kind if is_combination else orbital.label or orbital.shell
        names = shells.setdefault(orbital.species, [])
        if name not in names:
            names.append(name)
    return shells


def format_namelist(settings: ModelSettings) -> str:
    """Return the variables that differ from their defaults, as they are typed in &PAOFLOW."""
    defaults = ModelSettings()
    assignments = []
    for variable in fields(settings):
        value = getattr(settings, variable.name)
        if value == getattr(defaults, variable.name):
            continue
        if isinstance(value, Mapping):
            value = tuple(f"{species}: {text}" for species, text in value.items())
        values = value if isinstance(value, tuple) else (value,)
        assignments.append(f"{variable.name}={', '.join(map(fortran_value, values))}")
    return ", ".join(assignments)


def model_record(outcome: Outcome) -> dict[str, Any]:
    """Return the numbers of the report, for --json."""
    model = outcome.built.model
    description: dict[str, Any] = {
        "orbitals": len(model.orbitals),
        "shells": _shells(model.orbitals),
        "grid": model.grid.shape if model.grid else None,
        "files": list(outcome.files),
        **_accuracy_record(model.accuracy),
        "scheme": outcome.built.scheme or model.settings.scheme,
        "first_orbitals": outcome.built.first_size,
        "kept_states": model.kept,
        "skipped_bands": [band + 1 for band in model.window.skipped],
        "to_repeat": format_namelist(model.settings),
    }
    if model.grid is not None:
        description["elements"] = model.hoppings.count
        if outcome.asked.orbitals:
            description |= small_model_record(model)
    if model.has_interpolator:
        interpolator = model.interpolator
        description["interpolator"] = {"orbitals": len(interpolator.orbitals)} | _accuracy_record(interpolator.accuracy)
    if model.position is not None and model.spreads is not None:
        description["centres_A"] = model.centres * BOHR
        description["spreads_A2"] = model.spreads * BOHR**2
    return {
        **gap_values(model),
        "advice": assess(model, "operators" if outcome.asked.operators else "model").advice,
        "pw_fermi_level_eV": outcome.built.bands.run.bands.reference,
        "model": description,
    }


def _accuracy_record(accuracy: Accuracy) -> dict[str, float | None]:
    """Return the errors of some bands, and the energies at which they hold, under the keys of --json."""
    return {
        "estimated_error_eV": accuracy.estimate,
        "measured_error_eV": accuracy.measured,
        "largest_deviation_eV": accuracy.deviation,
        "trusted_from_eV": accuracy.lowest if np.isfinite(accuracy.lowest) else None,
        "trusted_up_to_eV": accuracy.trusted,
        "cut_shift_eV": accuracy.cut,
        "dropped_shift_eV": accuracy.dropped,
    }
