"""Terms that can be added to any model: shifts of on-site energies, and a Zeeman field."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.model.from_hoppings import as_array
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.spin_modes import with_spinors, with_two_channels
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.selection.spins import in_pairs
from qe_paoflow.selection.states import select_states
from qe_paoflow.support.arguments import require, require_number, require_type
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.errors import InputError

HOME = np.zeros((1, 3), int)  # the vector R = 0 alone
LARGEST = 1e4  # eV


def add_onsite_shifts(model: Model, shifts: Mapping[str, float] | ArrayLike) -> Model:
    """Return the model with some on-site energies moved, and its Fermi level and band edges renewed.

    Parameters
    ----------
    model : Model
    shifts : dict or array [M]
        In eV: for each selection, as in ``{"B": 0.1, "N: pz": -0.1}``, or for each of `model.orbitals`. Selecting
        whole atoms also moves the functions that were added to their basis.

    Returns
    -------
    Model
        With the same number of electrons. Nothing is made self-consistent.
    """
    require_type("model", model, Model)
    hamiltonian = model.hoppings
    if isinstance(shifts, Mapping):
        for text, shift in shifts.items():
            require_number("shifts", shift, "Give each selection an energy in eV", -LARGEST, LARGEST)
            projector = _projector(model, text, "shifts")
            hamiltonian = hamiltonian + LatticeSum(projector.vectors, shift * projector.terms)
    else:
        energies = as_array("shifts", shifts, float)
        size = len(model.orbitals)
        cure = f"Give a dictionary of selections, or an energy in eV for each of the {size} orbitals"
        require(energies.shape == (size,), "shifts", shifts, cure)
        hamiltonian = hamiltonian + LatticeSum(HOME, np.tile(np.diag(energies), (model.spin.channels, 1, 1, 1)))
    return model.with_hamiltonian(hamiltonian)


def add_zeeman_field(model: Model, field: ArrayLike, select: str | None = None) -> Model:
    """Return the model with the term h·σ added, and its Fermi level and band edges renewed.

    The field acts on the spin alone, and splits a free spin's level by 2|h|. A magnetic field B gives h = μ_B B, which
    is 5.788e-5 eV for each tesla. A model without spinors gets two spin channels for a field along z, and otherwise
    spinors, with twice the orbitals.

    Parameters
    ----------
    model : Model
    field : array [3]
        The cartesian vector h, in eV. Spins along it go up in energy.
    select : str, optional
        The atoms or orbitals that feel the field, such as ``"Fe1: d"``. By default all do.

    Returns
    -------
    Model
        With the same number of electrons. Nothing is made self-consistent.
    """
    require_type("model", model, Model)
    h = as_array("field", field, float)
    require(h.shape == (3,) and np.abs(h).max() < LARGEST, "field", field, "Give the three components of h in eV")
    if not model.spin.spinors and not h[:2].any():
        model = with_two_channels(model)
        projector = _projector(model, select, "select")
        term = LatticeSum(projector.vectors, projector.terms * np.array([h[2], -h[2]])[:, None, None, None])
        return model.with_hamiltonian(model.hoppings + term)

    model = with_spinors(model)
    if select is None and model.spin_matrices is not None:
        # The true σ(R) of the model's orbitals, which spin-orbit coupling has mixed a little.
        sigma = model.spin_matrices
        term = LatticeSum(sigma.vectors, np.einsum("x,srxij->srij", h, sigma.terms))
    elif in_pairs(model.orbitals):
        projector = _projector(model, select, "select")
        h_sigma = np.kron(np.eye(len(model.orbitals) // 2), np.tensordot(h, PAULI, 1))
        # P h·σ P for a projector P that keeps to one cell, and h·σ P for one that treats both spins alike
        term = LatticeSum(projector.vectors, h_sigma @ projector.terms)
        if len(projector.vectors) == 1:
            term = replace(term, terms=projector.terms @ term.terms)
    else:
        cure = "Use a model that has both spins of each orbital, or one that was built with operators=True"
        raise InputError("model", "the spin of its orbitals is not known", cure)
    return model.with_hamiltonian(model.hoppings + term.hermitian_part())


def _projector(model: Model, text: str | None, source: str) -> LatticeSum:
    """Return P = Σ |state⟩⟨state| over the states that a text such as "Fe1: d" selects, or the identity for None.

    A text that names whole atoms also takes the functions that were added to their basis. `source` is the argument that
    errors name.
    """
    size = len(model.orbitals)
    channels = model.spin.channels
    if text is None:
        return LatticeSum(HOME, np.tile(np.eye(size), (channels, 1, 1, 1)))
    selection = select_states(text, model.orbitals, model.structure, model.spin, source=source)
    terms: dict[tuple[int, ...], Complex] = defaultdict(lambda: np.zeros((size, size), complex))
    for state in selection.states:
        # ⟨state|ψ⟩ = Σ_i a_i exp(2πi k·T_i) c_i, so P_ij(T_j - T_i) = a_i* a_j. Only a bond has a T that is not 0.
        cells = np.broadcast_to(state.cells, (len(state.orbitals), 3))
        for i, j in product(range(len(cells)), repeat=2):
            vector = tuple((cells[j] - cells[i]).tolist())
            terms[vector][state.orbitals[i], state.orbitals[j]] += np.conj(state.amplitudes[i]) * state.amplitudes[j]
    if ":" not in str(text):
        added = _added_functions_of_whole_atoms(model, terms[0, 0, 0].diagonal().real)
        terms[0, 0, 0][added, added] = 1
    is_selected = np.array([selection.channel in (None, channel) for channel in range(channels)])
    return LatticeSum(np.array(list(terms)), np.array(list(terms.values())) * is_selected[:, None, None, None])


def _added_functions_of_whole_atoms(model: Model, selected: Real) -> list[int]:
    """Return the indices of the functions that we added to the basis, on the atoms that are selected whole.

    An atom is selected whole if each of its other orbitals has the weight 1 in `selected` [orbital].
    """
    is_added = [not orbital.label and orbital.shell.islower() for orbital in model.orbitals]
    partial_atoms = {
        orbital.atom
        for orbital, added, weight in zip(model.orbitals, is_added, selected, strict=True)
        if not added and weight < 0.99
    }
    return [n for n, orbital in enumerate(model.orbitals) if is_added[n] and orbital.atom not in partial_atoms]
