"""Models that come from no pw.x run, but from a bare H(R)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.crystal.run import Grid, SpinMode
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.model.accuracy import Accuracy
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.changes import require_hamiltonian
from qe_paoflow.model.extrema import BandEdges
from qe_paoflow.model.filling import filled_up_to, refill_bands
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.observables import Operators
from qe_paoflow.model.provenance import Origin, Provenance
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.time_reversal import keeps_time_reversal
from qe_paoflow.model.window import PROBES, Window
from qe_paoflow.model.zone import Zone
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arguments import require, require_flag, require_number
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR

GRID_SIZE = 6  # k-points along each axis that has hoppings. Searches and integrals start from this grid.
ABOVE_THE_BANDS = 1.0  # eV: the whole spectrum is trusted, up to this far above the highest energy that was seen


def model_from_hoppings(
    cell: ArrayLike,
    centres: ArrayLike,
    hoppings: Mapping[tuple[int, ...], ArrayLike],
    electrons: float,
    *,
    spinors: bool = False,
) -> Model:
    """Return the model of hoppings that are given by hand, such as Haldane's. Its orbitals are points.

    Parameters
    ----------
    cell : array [3, 3]
        The lattice vectors as rows, in Å. Give a layer or a chain 10 Å of vacuum.
    centres : array [M, 3]
        The place of each orbital: cartesian, in Å.
    hoppings : dict
        From each R, as three integers, to the matrix ⟨i, cell 0|H|j, cell R⟩ [M, M] in eV, or [2, M, M] for two
        collinear spin channels. Where -R is left out, H(-R) = H(R)† is added.
    electrons : float
        In one cell. A band holds two, unless there are spinors or two channels.
    spinors : bool
        Whether the orbitals are spinors, with spin up and spin down in turn.

    Returns
    -------
    Model
    """
    require_flag("spinors", spinors)
    cell = as_array("cell", cell, float)
    centres = as_array("centres", centres, float)
    is_cell = cell.shape == (3, 3) and abs(np.linalg.det(cell)) > 1e-2
    require(is_cell, "cell", cell.tolist(), "Give three lattice vectors in Å that span a volume")
    is_list = centres.ndim == 2 and centres.shape[1] == 3 and len(centres) > 0
    require(is_list, "centres", centres.tolist(), "Give one cartesian point in Å for each orbital")
    if spinors and len(centres) % 2:
        raise InputError("centres", "spinors come in pairs", "Give each orbital twice, for spin up and down")

    require_number("electrons", electrons, "Give the number of electrons in one cell")

    series = _as_lattice_sum(hoppings, len(centres))
    spin = SpinMode.COLLINEAR if series.shape[0] == 2 else SpinMode.UNPOLARISED
    spin = SpinMode.SPIN_ORBIT if spinors else spin
    require_hamiltonian("hoppings", series, spin.channels, len(centres))
    structure, orbitals = point_orbitals(cell / BOHR, centres / BOHR, spinors)
    grid = Grid(tuple(np.where(series.vectors.any(axis=0), GRID_SIZE, 1).tolist()))
    zone = Zone(grid, symmetry=None, magnetic=not keeps_time_reversal(series, spin))
    operators = Operators(point_positions(centres / BOHR, spin))
    return assemble_bare_model(structure, spin, orbitals, series, zone, operators, Origin.HOPPINGS, electrons)


def assemble_bare_model(
    structure: Structure,
    spin: SpinMode,
    orbitals: Sequence[Orbital],
    series: LatticeSum,
    zone: Zone,
    operators: Operators,
    origin: Origin,
    electrons: float | None,
    fermi_levels: Sequence[float] | None = None,
) -> Model:
    """Return the model of an H(R), filled with `electrons` or up to `fermi_levels` [spin] in eV, if either is known."""
    # Hoppings that were given by hand are exact. The error of another program's is unknown.
    estimate = 0.0 if origin is Origin.HOPPINGS else None
    edges = BandEdges((0.0,) * spin.channels, filling_known=electrons is not None)
    bands = ModelBands(structure, spin, tuple(orbitals), series, Accuracy(np.inf, 0.0, estimate), edges)
    top = float(bands.eigenvalues(np.vstack([PROBES, Grid((2, 2, 2)).points])).max()) + ABOVE_THE_BANDS
    bands = replace(bands, accuracy=replace(bands.accuracy, trusted=top))
    if electrons is not None:
        capacity = spin.degeneracy * spin.channels * len(orbitals)
        require_number("electrons", electrons, f"Give a number from 0 to {capacity}", -1e-9, capacity + 1e-9)
        bands = refill_bands(replace(bands, electrons=np.full(spin.channels, electrons / spin.channels)), zone)
    elif fermi_levels is not None:
        bands = filled_up_to(bands, zone, np.array(fermi_levels))
    edge = bands.edges.conduction.energy if bands.edges.conduction else bands.edges.fermi_energy
    provenance = Provenance(Window(edge, top, top, ()), kept=(len(orbitals), len(orbitals)), origin=origin)
    return Model(bands, bands, zone, operators, provenance)


def point_orbitals(cell: Real, centres: Real, spinors: bool) -> tuple[Structure, list[Orbital]]:
    """Return a crystal with an atom X at each distinct centre [M, 3], and s orbitals on those. Lengths are in bohr."""
    atom_at: dict[tuple[float, ...], int] = {}
    orbitals: list[Orbital] = []
    for index, centre in enumerate(centres.tolist()):
        atom = atom_at.setdefault(tuple(centre), len(atom_at))
        spin = 0.5 - index % 2 if spinors else None
        number = 1 + sum(orbital.atom == atom and orbital.spin == spin for orbital in orbitals)
        orbitals.append(Orbital(atom, "X", f"{number}S", l=0, m=0, spin=spin, j=None, m_j=None))
    kinds = np.zeros(len(atom_at), int)
    alat = float(np.linalg.norm(cell[0]))
    return Structure(cell, np.array(list(atom_at)), kinds, ("X",), ("X",), alat, ibrav=0), orbitals


def point_positions(centres: Real, spin: SpinMode) -> LatticeSum:
    """Return the position operator of orbitals that are points at `centres` [M, 3]: r_ij(R) = τ_i δ_ij δ_R0."""
    diagonal = centres.T[:, :, None] * np.eye(len(centres), dtype=complex)
    return LatticeSum(np.zeros((1, 3), int), np.tile(diagonal, (spin.channels, 1, 1, 1, 1)))


def as_array(name: str, value: Any, dtype: type) -> Real:
    """Return a user's numbers as an array, or refuse them."""
    try:
        array: Real = np.asarray(value, dtype)
    except (TypeError, ValueError):
        raise InputError(name, "it is no array of numbers", "Give one") from None
    require(bool(np.isfinite(array).all()), name, value, "Give finite numbers")
    return array


def _as_lattice_sum(hoppings: Mapping[tuple[int, ...], ArrayLike], size: int) -> LatticeSum:
    """Return a user's hoppings as H(R), with R = 0 and the missing partners -R added."""
    cure = f"Give a dictionary from three integers to a matrix [{size}, {size}], or [2, {size}, {size}] for every R"
    require(isinstance(hoppings, Mapping) and len(hoppings) > 0, "hoppings", hoppings, cure)
    terms = {}
    for vector, matrix in hoppings.items():
        cell = as_array("hoppings", vector, float)
        term = as_array("hoppings", matrix, complex)
        require(cell.shape == (3,) and np.array_equal(cell, cell.round()), "hoppings", vector, cure)
        require(term.shape in ((size, size), (2, size, size)), "hoppings", term.shape, cure)
        terms[tuple(cell.astype(int).tolist())] = term.reshape(-1, size, size)
    shapes = {term.shape for term in terms.values()}
    require(len(shapes) == 1, "hoppings", sorted(shapes), cure)
    for vector, term in list(terms.items()):
        terms.setdefault(tuple(-n for n in vector), term.conj().swapaxes(1, 2))
    terms.setdefault((0, 0, 0), np.zeros(shapes.pop(), complex))
    return LatticeSum(np.array(list(terms)), np.stack(list(terms.values()), axis=1))
