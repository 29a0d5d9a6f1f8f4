"""Whether a model's position operator had enough bands, which is more than its energies need."""

import numpy as np

from qe_paoflow.model.tight_binding import Model

# bohr². In a layer of WS2 the Berry curvature at K was right to 2% below this, and 6% off at three times as much.
LARGE_LEAKAGE = 0.01


def operator_band_shortage(model: Model) -> str:
    """Return why nbnd is too small for the model's Berry curvature and Hall effects, or "" if it is enough.

    The measure is the leakage, in bohr², which grows with the part of the orbitals that pw.x's bands do not span.
    Velocities, and so optics, hardly depend on it. scheme='filter' leaves out bands by design, so for its models more
    bands would not help.
    """
    leakage = model.operators.leakage
    if leakage is None or leakage < LARGE_LEAKAGE or model.settings.scheme == "filter" or _has_no_curvature(model):
        return ""
    return (
        f"the bands miss part of the model's {len(model.orbitals)} orbitals. The energies hold, but the position "
        "operator is rough in k, and Berry curvatures and Hall conductivities can be 10% off"
    )


def _has_no_curvature(model: Model) -> bool:
    """Return whether the Berry curvature is zero at every k, as it is with inversion and without spinors."""
    if model.spin.spinors or model.symmetry is None:
        return False
    is_inversion = (model.symmetry.rotations == -np.eye(3)).all(axis=(1, 2))
    return bool(np.any(is_inversion & ~model.symmetry.antiunitary))  # inversion alone, without time reversal
