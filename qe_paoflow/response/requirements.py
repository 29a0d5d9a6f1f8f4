"""Whether a model can give a quantity at all, and what makes the result doubtful."""

import numpy as np

from qe_paoflow.assessment.result import Assessment
from qe_paoflow.crystal.geometry import find_vacuum_axes
from qe_paoflow.model.lattice_sum import NO_GRID
from qe_paoflow.model.observables import NO_OPERATORS
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.response.edelstein import EDELSTEIN_TENSOR
from qe_paoflow.response.operators import NO_SPIN_OPERATOR, has_atomic_shells, has_spin_operator
from qe_paoflow.response.zone.symmetry import magnetic_group
from qe_paoflow.support.errors import InputError, Notice

BETWEEN_BANDS = ("optics", "ahc", "shc", "ohc", "curvature")  # these need the position operator, and all the bands
NO_SHELLS = (
    "an orbital moment needs whole atomic shells, and this model's orbitals may be turned or mixed",
    "Build a full model, without `orbitals`",
)


def find_obstacle(model: Model, quantity: str) -> tuple[str, str] | None:
    """Return why the model cannot give a quantity such as "optics" or "ahc", and what to do; or None if it can."""
    if model.grid is None:
        return NO_GRID
    if not model.edges.filling_known and quantity != "curvature":
        return "its Fermi level is unknown", "Add fermi_energy or num_valence_bands to its .win file"
    is_molecule = find_vacuum_axes(model.structure).all()
    if model.grid.size == 1 and quantity != "optics" and (quantity != "unfolded masses" or is_molecule):
        return "it has a single k-point, so nothing moves in it", "Run pw.x on a grid of k-points"
    if quantity in ("ahc", "shc") and not model.spin.spinors:
        return "a Hall effect needs spinors", "Run pw.x with noncolin and lspinorb"
    if quantity == "ahc" and model.magnetic is False:
        return "without magnetism there is no anomalous Hall effect", "Run pw.x with a starting_magnetization"
    if quantity in ("shc", "edelstein") and model.spin.spinors and not has_spin_operator(model):
        return NO_SPIN_OPERATOR
    needs_shells = quantity == "ohc" or (quantity == "edelstein" and not model.spin.spinors)
    if needs_shells and not has_atomic_shells(model):
        return NO_SHELLS
    if quantity == "edelstein" and not magnetic_group(model).invariant_tensors(EDELSTEIN_TENSOR).size:
        cause = "the crystal's symmetry forbids an Edelstein effect, as a centre of inversion always does"
        return cause, "Use a crystal, a surface or a strain of lower symmetry"
    if quantity in BETWEEN_BANDS and model.position is None:
        return NO_OPERATORS
    return None


def require_possible(model: Model, quantity: str) -> None:
    """Refuse a quantity that the model cannot give."""
    reason = find_obstacle(model, quantity)
    if reason is not None:
        raise InputError("model", *reason)


def list_doubts(model: Model, quantity: str, assessment: Assessment) -> list[Notice]:
    """Return the warnings that a response such as "optics" or "ahc" needs because of the model that it comes from.

    First come those of `assessment`, which has judged the model's nbnd, k-grid and window.
    """
    notices = [Notice(assessment.cause, assessment.cure)] if assessment.limits else []
    notices += [Notice(cause, cure) for cause, cure in assessment.caveats]
    if model.settings.scheme == "filter":
        cause = (
            "This model is of the filter scheme, whose dropped states spoil responses: its spin Hall conductivity of "
            "platinum has the wrong sign"
        )
        notices.append(Notice(cause, "Use the smooth scheme"))
    # Voids are orbitals that were added in empty space, away from the atoms.
    if quantity == "optics" and model.settings.voids and find_vacuum_axes(model.structure).any():
        cause = "States of the vacuum lie in the window. Transitions to them across the layer are not reliable"
        notices.append(Notice(cause, "Use only the components in the plane"))
    if np.isfinite(model.accuracy.lowest) and quantity in BETWEEN_BANDS:  # only a small model has a lowest energy
        cause = "This is a small model: the bands that it leaves out are missing from the result"
        notices.append(Notice(cause, "For their part too, build a full model"))
    return notices
