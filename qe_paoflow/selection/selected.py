"""The result of a selection: states that are combinations of the orbitals of a run or of a model."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arrays import Complex, Integer, Real

HOME_CELL = np.zeros((1, 3), int)


@dataclass(frozen=True, eq=False)
class State:
    """One selected function, such as a turned dxy, a hybrid or a bond.

    A Bloch state ψ with the coefficients c on the orbitals has the amplitude

        ⟨state|ψ⟩ = Σ_term amplitudes[term] exp(2πi k·cells[term]) c[orbitals[term]].
    """

    label: Orbital
    orbitals: Integer  # [term], indices of the orbitals that were chosen from
    amplitudes: Complex  # [term]
    cells: Integer  # [term, 3], or HOME_CELL for all terms; only the far end of a bond lies in another cell


@dataclass(frozen=True, eq=False)
class Selection:
    """The states that a text names. They act on orbitals in Wannier90's order and signs."""

    text: str
    states: tuple[State, ...]
    channel: int | None  # 0 or 1 if only one spin of a collinear run is meant
    frames: dict[int, Real]  # atom -> [3, 3], the local axes that were used

    @property
    def orbitals(self) -> tuple[Orbital, ...]:
        """Return the labels of the states."""
        return tuple(state.label for state in self.states)

    def amplitudes(self, coefficients: Complex, k: Real | None = None) -> Complex:
        """Return ⟨state|ψ⟩ [..., k, state, band] from coefficients [..., k, orbital, band].

        Only bonds need `k` [k, 3], the crystal coordinates of the k-points.
        """
        result = np.empty((*coefficients.shape[:-2], len(self.states), coefficients.shape[-1]), complex)
        for index, state in enumerate(self.states):
            row = state.amplitudes
            if state.cells.any():
                assert k is not None
                row = row * np.exp(2j * np.pi * k @ state.cells.T)
            result[..., index, :] = (row[..., None, :] @ coefficients[..., state.orbitals, :])[..., 0, :]
        return result

    def weights(self, coefficients: Complex, k: Real | None = None) -> Real:
        """Return Σ_state |⟨state|ψ⟩|² [spin, k, band] from coefficients [spin, k, orbital, band]."""
        weights = np.sum(np.abs(self.amplitudes(coefficients, k)) ** 2, axis=-2)
        if self.channel is not None:
            weights[1 - self.channel] = 0  # the spin that was not selected
        return weights
