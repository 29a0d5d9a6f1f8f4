"""What the job prints of a model's position operator."""

import numpy as np

from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.units import BOHR


def centres_report(model: Model) -> str:
    """Return a table of each orbital's true centre and spread, or "" for a model without the position operator."""
    if model.position is None or model.spreads is None:
        return ""
    channels = (", spin up", ", spin down") if model.spin.channels == 2 else ("",)
    lines = []
    for channel, centres, spreads in zip(channels, model.centres * BOHR, model.spreads * BOHR**2, strict=True):
        lines += ["", f"Centres <r> in A, their distances from the sites, and spreads <r^2> - <r>^2 in A^2{channel}:"]
        lines.append(f"{'':5}  {'orbital':<24}{'x':>10}{'y':>10}{'z':>10}{'distance':>10}{'spread':>10}")
        distances = np.linalg.norm(centres - model.sites * BOHR, axis=1)
        rows = np.column_stack([centres, distances, spreads]).round(4) + 0.0  # adding 0 turns -0 into 0
        for number, (orbital, values) in enumerate(zip(model.orbitals, rows, strict=True), 1):
            name = f"{orbital.species}#{orbital.atom + 1} {orbital.shell} {orbital.name}"
            lines.append(f"{number:5d}  {name:<24}" + "".join(f" {value:9.4f}" for value in values))
        lines.append(f"{'':5}  {'sum':<64} {spreads.sum():9.4f}")
    return "".join(f"     {line}".rstrip() + "\n" for line in [*lines, ""])
