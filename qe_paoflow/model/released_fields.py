"""The fields that Model had in release 0.1, so that `dataclasses.replace(model, structure=...)` goes on working."""

from dataclasses import replace
from typing import Any

import numpy as np

from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.transforms import Identity

# Each of those fields, with the parts of today's Model that hold it.
HOMES = {
    "structure": ("plain", "interpolator"),
    "spin": ("plain", "interpolator"),
    **dict.fromkeys(("orbitals", "matrices", "accuracy", "edges", "character"), ("plain",)),
    **dict.fromkeys(("grid", "symmetry", "magnetic"), ("zone",)),
    **dict.fromkeys(("position", "spin_matrices", "spreads"), ("operators",)),
    **dict.fromkeys(("window", "settings", "kept", "off_grid", "occupations", "run_facts"), ("provenance",)),
}


def put_into_parts(parts: dict[str, Any], released: dict[str, Any]) -> dict[str, Any]:
    """Return a Model's five parts by name, with values that were given under the field names of release 0.1 put in.

    For example, `released` = {"grid": g} sets the grid of the part "zone". Nothing that depends on a changed value,
    such as the band edges, is computed anew.
    """
    parts = dict(parts)
    released = dict(released)
    if released.get("edges") is None:
        released.pop("edges", None)
    if parts["plain"] is None:  # the released constructor, which gives all that differs from the interpolator
        parts["plain"] = replace(parts["interpolator"], transform=Identity(), character=None)
    if "fermi_energy" in released:
        parts["plain"] = _with_fermi_energy(parts["plain"], released.pop("fermi_energy"))
    if "electrons" in released:
        parts["plain"] = _with_electrons(parts["plain"], released.pop("electrons"))
    for name, value in released.items():
        if name not in HOMES:
            raise TypeError(f"Model has no field {name!r}")
        for part in HOMES[name]:
            parts[part] = replace(parts[part], **{name: value})
    return parts


def _with_fermi_energy(bands: ModelBands, level: float) -> ModelBands:
    """Return the bands with one Fermi level for all spin channels."""
    return replace(bands, edges=replace(bands.edges, fermi_levels=(level,) * bands.spin.channels))


def _with_electrons(bands: ModelBands, total: float | None) -> ModelBands:
    """Return the bands with so many electrons, shared evenly among the spin channels."""
    channels = bands.spin.channels
    return replace(bands, electrons=None if total is None else np.full(channels, total / channels))
