"""The operators that responses need, in real space. Each is a list of terms [R, M, M], in eV and Å."""

from collections.abc import Sequence

import numpy as np

from qe_paoflow.model.lattice_sum import common_cells
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.harmonics import PAULI, complex_harmonic, textbook_signs
from qe_paoflow.response.zone.fourier import FourierSum
from qe_paoflow.response.zone.grids import sampled_axes
from qe_paoflow.selection.spins import in_pairs
from qe_paoflow.support.arrays import Complex
from qe_paoflow.support.units import BOHR

NO_SPIN_OPERATOR = (
    "it is unknown which of its orbitals have spin up and which spin down",
    "Give a .win file whose projections have the two spins in turn",
)
# The six distinct second derivatives, and the place of each of the nine among them.
AXIS_PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
PAIR_PLACES = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
CYCLIC_PAIRS = ((1, 2), (2, 0), (0, 1))  # the axes a, b of the components x, y, z of a cross product


class Operators:
    """H, r and σ of one spin channel, on one list of lattice vectors."""

    def __init__(self, model: Model, spin: int) -> None:
        """Collect those of H(R), r(R) and σ(R) that the model has, for one spin channel."""
        operators = {"H": model.plain.lattice_sum, "r": model.position, "σ": model.spin_matrices}
        present = {name: series for name, series in operators.items() if series is not None}
        self._model = model
        self._vectors, terms = common_cells(*present.values())
        self._terms = {name: channels[spin] for name, channels in zip(present, terms, strict=True)}
        self._derivatives = 1j * (self._vectors @ model.structure.cell * BOHR).T  # [3, R]: ∂/∂k makes a factor i R

    def fourier_sum(self, order: int = 0, others: Sequence[Complex] = ()) -> FourierSum:
        """Return the sum that gives H(k), its derivatives up to this order, and then the other operators.

        The first order has the three components of ∂H/∂k, and the second the six ∂²H/∂k_a ∂k_b of AXIS_PAIRS.
        """
        factors = [np.ones(len(self._vectors))]
        if order >= 1:
            factors += list(self._derivatives)
        if order >= 2:
            factors += [self._derivatives[a] * self._derivatives[b] for a, b in AXIS_PAIRS]
        return FourierSum(self._vectors, self._terms["H"], np.array(factors), others, sampled_axes(self._model))

    def position(self) -> list[Complex]:
        """Return the x, y and z components of the position operator r(R), each [R, M, M] in Å."""
        return [BOHR * self._terms["r"][:, axis] for axis in range(3)]

    def position_curl(self) -> list[Complex]:
        """Return the x, y and z components of ∇_k × r, each [R, M, M] in Å². It enters the Berry curvature."""
        position = self._terms["r"]
        factors = BOHR * self._derivatives[:, :, None, None]
        return [factors[a] * position[:, b] - factors[b] * position[:, a] for a, b in CYCLIC_PAIRS]

    def pauli_matrices(self) -> list[Complex]:
        """Return the x, y and z components of the spin operator σ(R), each [R, M, M].

        If the model has no σ(R), its orbitals are taken to be pure spin up and spin down in turn.
        """
        if "σ" in self._terms:
            return [self._terms["σ"][:, axis] for axis in range(3)]
        return self._on_site(np.kron(np.eye(len(self._model.orbitals) // 2), PAULI))

    def angular_momentum(self) -> list[Complex]:
        """Return the three components of the atom-centred L, in ħ."""
        return self._on_site(atomic_angular_momentum(self._model))

    def _on_site(self, matrices: Complex) -> list[Complex]:
        """Return the matrices [3, M, M] as operators that have only the term R = 0."""
        terms = np.zeros((3, len(self._vectors), *matrices.shape[1:]), complex)
        terms[:, ~self._vectors.any(axis=1)] = matrices[:, None]
        return list(terms)


def has_spin_operator(model: Model) -> bool:
    """Return whether a model of spinors has σ(R), or at least knows the spin of each orbital."""
    return model.spin_matrices is not None or in_pairs(model.orbitals)


def has_atomic_shells(model: Model) -> bool:
    """Return whether the orbitals are real harmonics on the cartesian axes. A small model's may be turned or mixed."""
    return all(orbital.m is not None and not orbital.label for orbital in model.orbitals)


def atomic_angular_momentum(model: Model) -> Complex:
    """Return L [3, M, M] in ħ, as it acts within each atomic shell. An orbital that is not on an atom has none.

    This is the atom-centred approximation: it leaves out the motion of the electrons from atom to atom.
    """
    shells: dict[tuple[object, ...], list[int]] = {}
    for number, orbital in enumerate(model.orbitals):
        if not any(orbital.offset):
            shells.setdefault((orbital.atom, orbital.shell, orbital.l, orbital.spin), []).append(number)
    result = np.zeros((3, len(model.orbitals), len(model.orbitals)), complex)
    for members in shells.values():
        whole_shell = _shell_angular_momentum(model.orbitals[members[0]].l)
        m = np.array([model.orbitals[number].m for number in members])
        result[:, np.array(members)[:, None], members] = whole_shell[:, m[:, None], m]
    return result


def _shell_angular_momentum(l: int) -> Complex:
    """Return L [3, 2l+1, 2l+1] in ħ, between real harmonics with the order and the signs of the model's orbitals."""
    m = np.arange(-l, l + 1)
    # L+ |m⟩ = √(l(l+1) - m(m+1)) |m+1⟩
    raising = np.diag(np.sqrt(l * (l + 1) - m[:-1] * (m[:-1] + 1)), -1)
    spherical = np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(m)])
    to_real = textbook_signs(l)[:, None] * np.column_stack([complex_harmonic(l, int(one)) for one in m])
    return to_real @ spherical @ to_real.conj().T
