"""A model as a system of WannierBerri, which works in eV and Å."""

from __future__ import annotations

import io
import logging
import sys
from contextlib import redirect_stderr
from typing import TYPE_CHECKING, Any

import numpy as np

from qe_paoflow.model.lattice_sum import common_cells, interlace_spins
from qe_paoflow.model.observables import NO_OPERATORS
from qe_paoflow.model.point_group import Operations, point_group
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.orbitals.rotations import cartesian_rotations
from qe_paoflow.selection.spins import in_pairs
from qe_paoflow.support.arguments import require_integer
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.errors import notify
from qe_paoflow.support.extras import optional_package
from qe_paoflow.support.units import BOHR

if TYPE_CHECKING:  # Model.to_wannierberri loads this module
    from qe_paoflow.model.tight_binding import Model


def to_wannierberri(model: Model, spin: int | None) -> Any:
    """Return a model as WannierBerri's System_R, and warn if the model lacks the position operator r(R).

    `spin` is 0 or 1 for one channel of a collinear model, or None for the whole model.
    """
    if spin is not None:
        cure = "Give None, or 0 or 1 for one channel of a collinear model"
        require_integer("spin", spin, cure, 0, model.spin.channels - 1)
    system = _system(model, spin)
    if model.position is None:
        notify("The model has only the orbitals' sites for a position operator, so optics will be off", NO_OPERATORS[1])
    return system


def _import_quietly() -> Any:
    """Import WannierBerri quietly. Left to itself it prints, and empties wannierberri.out in the working directory."""
    if "wannierberri" in sys.modules:
        return optional_package("wannierberri", "response", "to_wannierberri")
    from unittest.mock import patch

    with patch("logging.FileHandler", lambda *_, **__: logging.NullHandler()), redirect_stderr(io.StringIO()):
        return optional_package("wannierberri", "response", "to_wannierberri")


def _system(model: Model, spin: int | None) -> Any:
    """Return WannierBerri's System_R. With `spin` None, a collinear model's two channels become spinors along z."""
    berri = _import_quietly()
    from wannierberri.fourier.rvectors import Rvectors

    joins_channels = spin is None and model.spin.channels == 2
    centres = _centres(model, spin, joins_channels)
    vectors, matrices = _matrices(model, spin, joins_channels, centres)
    structure = model.structure

    is_spinor = joins_channels or model.spin.spinors
    system = berri.System_R(name="qe-paoflow", spinor=is_spinor, force_internal_terms_only=model.position is None)
    system.real_lattice = structure.cell_angstrom
    system.num_wann = len(centres)
    system.set_wannier_centers(wannier_centers_cart=centres)
    system.rvec = Rvectors(lattice=system.real_lattice, iRvec=vectors, shifts_left_red=system.wannier_centers_red)
    for name, terms in matrices.items():
        # It has the cartesian axis of a vector operator last.
        system.set_R_mat(name, np.array(terms if name == "Ham" else np.moveaxis(terms, 1, 3), complex, order="C"))
    system.set_structure(structure.fractional, [structure.species[kind] for kind in structure.kinds])
    _set_point_group(system, point_group(model.zone, model.spin, structure.cell, spin))
    return system


def _centres(model: Model, spin: int | None, joins_channels: bool) -> Real:
    """Return the orbitals' centres [orbital, 3] in Å: ⟨r⟩ if the model has r(R), and otherwise the orbitals' sites.

    They are those of the channel `spin`, or with `joins_channels` those of spin up and spin down in turn.
    """
    centres = np.stack([model.sites] * model.spin.channels) if model.position is None else model.centres
    if joins_channels:
        return centres.swapaxes(0, 1).reshape(-1, 3) * BOHR
    return centres[spin or 0] * BOHR


def _matrices(
    model: Model, spin: int | None, joins_channels: bool, centres: Real
) -> tuple[Integer, dict[str, Complex]]:
    """Return the lattice vectors [R, 3], and on them the operators that the model has, under WannierBerri's names.

    "Ham" is H(R) in eV, "AA" is r(R) in Å from the orbitals' `centres`, and "SS" is σ(R). They are those of the channel
    `spin`, or with `joins_channels` those of both collinear channels as spinors, with up and down in turn.
    """
    offered = {"Ham": model.hoppings, "AA": model.position, "SS": model.spin_matrices}
    series = {name: one for name, one in offered.items() if one is not None}
    vectors, all_terms = common_cells(*series.values())
    matrices = {}
    for name, terms in zip(series, all_terms, strict=True):
        matrices[name] = interlace_spins(terms) if joins_channels else terms[spin or 0]

    is_home = np.asarray(~vectors.any(axis=1))
    size = len(centres)
    if "AA" in matrices:  # it measures r from each orbital's own centre
        matrices["AA"] = matrices["AA"] * BOHR
        matrices["AA"][is_home] -= centres.T[:, :, None] * np.eye(size)
    if "SS" not in matrices and (joins_channels or in_pairs(model.orbitals)):
        # Only for orbitals that are spin up and spin down in turn is σ known without the wavefunctions.
        matrices["SS"] = is_home[:, None, None, None] * np.kron(np.eye(size // 2), PAULI)
    return vectors, matrices


def _set_point_group(system: Any, group: Operations) -> None:
    """Set the point group of a WannierBerri system, from pairs of a rotation and whether it reverses time."""
    from wannierberri.symmetry.point_symmetry import PointGroup, PointSymmetry

    rotations = np.array([rotation for rotation, _ in group])
    cartesian = cartesian_rotations(rotations, system.real_lattice)
    # Its check of the lattice is stricter than pw.x's, so the group gets the mean of the cell's symmetric images.
    images = np.linalg.inv(rotations).transpose(0, 2, 1) @ system.real_lattice @ cartesian.transpose(0, 2, 1)
    system.pointgroup = PointGroup(real_lattice=images.mean(axis=0))
    # The operations are a group already, which it would take seconds to find out.
    system.pointgroup.symmetries = [
        PointSymmetry(rotation, reverses_time) for rotation, (_, reverses_time) in zip(cartesian, group, strict=True)
    ]
