"""A model as a system of WannierBerri, which works in eV and Å."""

from __future__ import annotations

import io
import logging
import sys
from contextlib import redirect_stderr
from typing import TYPE_CHECKING, Any

import numpy as np

from qe_paoflow.model.lattice_sum import common_cells, interlaced
from qe_paoflow.model.observables import NO_OPERATORS
from qe_paoflow.model.point_group import Operations, point_group
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.orbitals.rotations import cartesian_rotations
from qe_paoflow.support.arguments import require_integer
from qe_paoflow.support.errors import notify
from qe_paoflow.support.extras import optional_package
from qe_paoflow.support.units import BOHR

if TYPE_CHECKING:
    from qe_paoflow.model.tight_binding import Model


def engine(purpose: str) -> Any:
    """WannierBerri. Left to itself, its import prints, and empties wannierberri.out in the working directory."""
    if "wannierberri" in sys.modules:
        return optional_package("wannierberri", "response", purpose)
    from unittest.mock import patch

    with patch("logging.FileHandler", lambda *_, **__: logging.NullHandler()), redirect_stderr(io.StringIO()):
        return optional_package("wannierberri", "response", purpose)


def operations(model: Model, spin: int | None) -> Operations:
    """Return the point group of one spin channel, or of the whole model."""
    return point_group(model.zone, model.spin, model.structure.cell, spin)


def set_point_group(system: Any, group: Operations) -> None:
    from wannierberri.symmetry.point_symmetry import PointGroup, PointSymmetry

    rotations = np.array([w for w, _ in group])
    turns = cartesian_rotations(rotations, system.real_lattice)
    # Its check of the lattice is stricter than pw.x's, so the group gets the nearest cell that is exactly symmetric.
    ideal = np.mean(
        np.linalg.inv(rotations).transpose(0, 2, 1) @ system.real_lattice @ turns.transpose(0, 2, 1), axis=0
    )
    members = [PointSymmetry(turn, reversal) for turn, (_, reversal) in zip(turns, group, strict=True)]
    system.pointgroup = PointGroup(real_lattice=ideal)
    system.pointgroup.symmetries = members  # a group already, which it would take seconds to close


def berri_system(model: Model, spin: int | None, group: Operations | None = None) -> Any:
    """With `spin` None, both channels of a collinear model, as spinors along z. `group` replaces the point group."""
    berri, both = engine("to_wannierberri"), spin is None and model.spin.channels == 2
    from wannierberri.fourier.rvectors import Rvectors

    given = {"Ham": model.hoppings, "AA": model.position, "SS": model.spin_matrices}
    series = {name: one for name, one in given.items() if one is not None}
    vectors, terms = common_cells(*series.values())
    matrices = {name: interlaced(x) if both else x[spin or 0] for name, x in zip(series, terms, strict=True)}
    places = np.stack([model.sites] * model.spin.channels) if model.position is None else model.centres
    places = (places.swapaxes(0, 1).reshape(-1, 3) if both else places[spin or 0]) * BOHR
    size, home = len(places), np.abs(vectors).sum(axis=1) == 0
    if "AA" in matrices:  # it takes r from each orbital's own centre
        matrices["AA"] = matrices["AA"] * BOHR
        matrices["AA"][home] -= places.T[:, :, None] * np.eye(size)
    if (spinors := both or model.spin.spinors) and "SS" not in matrices:
        matrices["SS"] = home[:, None, None, None] * np.kron(np.eye(size // 2), PAULI)

    system = berri.System_R(name="qe-paoflow", spinor=spinors, force_internal_terms_only=model.position is None)
    system.real_lattice, system.num_wann = model.structure.cell * BOHR, size
    system.set_wannier_centers(wannier_centers_cart=places)
    system.rvec = Rvectors(lattice=system.real_lattice, iRvec=vectors, shifts_left_red=system.wannier_centers_red)
    for name, x in matrices.items():
        system.set_R_mat(name, np.array(x if name == "Ham" else np.moveaxis(x, 1, 3), complex, order="C"))
    system.set_structure(model.structure.fractional, [model.structure.species[n] for n in model.structure.kinds])
    set_point_group(system, group or point_group(model.zone, model.spin, model.structure.cell, spin))
    return system


def to_wannierberri(model: Model, spin: int | None) -> Any:
    if spin is not None:
        cure = "Give None, or 0 or 1 for one channel of a collinear model"
        require_integer("spin", spin, cure, 0, model.spin.channels - 1)
    system = berri_system(model, spin)
    if model.position is None:
        notify(
            f"The model has only the orbitals' sites for a position operator, so optics will be off. {NO_OPERATORS[1]}."
        )
    return system
