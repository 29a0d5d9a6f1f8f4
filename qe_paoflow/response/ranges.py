"""The energies at which a response is computed, and the range in which the model is right, from the Fermi level."""

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.model.edges import band_edges
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.response.options import ResponseOptions
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError

TAIL = 12  # kT: the Fermi function's slope matters as far as this from μ
DEFAULT_REACH = 1.0  # eV of chemical potentials to each side of the Fermi level or the gap
MOST_POINTS = 20000


def gap_edges(model: Model) -> tuple[float, float]:
    """Return the valence top and the conduction minimum of the model's H(R). Both are 0 for a metal.

    They are in eV from the Fermi level. A conduction band beyond the range in which the model is right is taken to
    start where that range ends.
    """
    edges = band_edges(model, plain=True)
    if edges.valence is None:
        return 0.0, 0.0
    levels = model.fermi_levels
    top = edges.valence.energy - levels[edges.valence.spin]
    if edges.conduction is None:
        return float(top), float(max(top, held_range(model)[1]))
    return float(top), float(max(top, edges.conduction.energy - levels[edges.conduction.spin]))


def filling_level(model: Model) -> float:
    """Return the energy that parts the filled states from the empty ones: the middle of the gap, or 0 for a metal."""
    return sum(gap_edges(model)) / 2


def held_range(model: Model) -> tuple[float, float]:
    """Return the lowest and the highest energy, in eV from the Fermi level, at which the model's bands are right."""
    levels = model.fermi_levels
    return float(model.accuracy.lowest - levels.min()), float(model.accuracy.trusted - levels.max())


def multiples_between(low: float, high: float, step: float) -> Real:
    """Return the multiples of `step` from `low` to `high`, or none if there are fewer than two."""
    first = np.ceil(low / step - 1e-9)
    last = np.floor(high / step + 1e-9)
    if last - first > MOST_POINTS:
        raise InputError("step", f"{step:g} eV makes {last - first:.0f} energies", "Use a larger one")
    return np.arange(first, last + 1) * step if last > first else np.zeros(0)


def chemical_potentials(model: Model, options: ResponseOptions, highest_kt: float) -> Real:
    """Return the chemical potentials from emin to emax, in eV from the Fermi level.

    By default they reach DEFAULT_REACH beyond the gap on each side. They stay TAIL times `highest_kt` inside the range
    in which the model's bands are right, since the Fermi function reaches that far.
    """
    valence, conduction = gap_edges(model)
    first = min(valence, 0) - DEFAULT_REACH if options.emin is None else options.emin
    last = max(conduction, 0) + DEFAULT_REACH if options.emax is None else options.emax
    if options.emax is None:
        last = max(last, first + DEFAULT_REACH)
    if options.emin is None:
        first = min(first, last - DEFAULT_REACH)
    lowest, highest = held_range(model)
    lowest += TAIL * highest_kt
    highest -= TAIL * highest_kt
    potentials = multiples_between(max(first, lowest), min(last, highest), options.step)
    if len(potentials):
        return potentials
    if last <= highest and first >= lowest:
        raise InputError("step", f"{options.step:g} eV leaves fewer than two energies", "Use a smaller one")
    held = f"from {lowest:.2f} to {highest:.2f} eV" if np.isfinite(lowest) else f"up to {highest:.2f} eV"
    cause = f"at this temperature the model gives chemical potentials only {held}, which leaves no range to compute"
    raise assess(model, top=model.fermi_energy + last + TAIL * highest_kt).refusal("response", cause)
