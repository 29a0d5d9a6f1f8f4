"""What the Fermi surface and its contours share: which bands to take, at which level, and what to colour them by."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.response.constants import HBAR
from qe_paoflow.response.operators import NO_SPIN_OPERATOR, has_spin_operator
from qe_paoflow.response.states import DEGENERATE, energy_slopes
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR

SPEED = 1e5 * BOHR / HBAR  # m/s for a slope of 1 eV bohr
GRAZE = 1e-4  # eV: a band that passes the level by less only touches it
NO_SURFACE = (
    "no band crosses this level, so there is no Fermi surface",
    "For a doped semiconductor, give an energy inside a band; for a small pocket, a denser grid",
)


@dataclass(frozen=True, eq=False)
class BandStates:
    """The eigenstates of some bands at some k-points."""

    k: Real  # [k, 3], crystal
    evaluate: Callable[[LatticeSum], Complex]  # gives any operator [spin, k, M, M] at these points
    eigenvalues: Real  # [spin, k, band], of the bands' matrices
    vectors: Complex  # [spin, k, M, band]
    energies: Real  # [spin, k, band], eV

    @classmethod
    def of(cls, bands: ModelBands, k: Real, evaluate: Callable[[LatticeSum], Complex]) -> "BandStates":
        """Diagonalise the bands' matrices at the points k."""
        eigenvalues, vectors = np.linalg.eigh(evaluate(bands.lattice_sum))
        return cls(k, evaluate, eigenvalues, vectors, bands.transform.energies(eigenvalues))

    def means(self, operators: list[LatticeSum]) -> Real:
        """Return ⟨n|X|n⟩ as [operator, spin, k, band]."""
        applied = (self.evaluate(operator) @ self.vectors for operator in operators)
        return np.array([np.sum(self.vectors.conj() * one, axis=2).real for one in applied])

    def level_means(self, values: Real) -> Real:
        """Average the values [component, spin, k, band] over each degenerate level, where only the mean is defined."""
        same = np.abs(self.energies[..., None] - self.energies[..., None, :]) < DEGENERATE
        return np.einsum("skmn,cskn->cskm", same, values) / same.sum(axis=3)


# From some states to their colour [component, spin, k, band].
Painter = Callable[[BandStates], Real]


def choose_bands(model: Model, plain: bool, with_spin: bool) -> ModelBands:
    """Return the bands to draw. The spin operator belongs to the orbitals of H(R), so spins are taken from that."""
    bands = model.bands(plain)
    return model.plain if with_spin and model.spin_matrices is not None else bands


def surface_levels(model: Model, bands: ModelBands, energy: float) -> Real:
    """Return the energy [spin] on pw.x's scale that lies `energy` eV from the Fermi level, if it has a surface."""
    levels = np.array(bands.edges.fermi_levels) + energy
    cause = f"the model does not hold at {energy:g} eV from the Fermi level"
    if levels.max() > bands.accuracy.trusted:
        raise assess(model, top=float(levels.max())).refusal("energy", cause)
    if levels.min() < bands.accuracy.lowest:
        raise InputError("energy", cause, "Choose a higher one, or build a full model")
    # The edges decide, since the bands of a coarse grid can stray into the gap.
    valence = bands.edges.valence
    conduction = bands.edges.conduction
    if valence and valence.energy < levels.max() + GRAZE < (conduction.energy if conduction else np.inf):
        raise InputError("model", *NO_SURFACE)
    return levels


def make_painter(model: Model, bands: ModelBands, colour: str) -> Painter:
    """Return the painter of the speed in m/s ("velocity"), of the vector ⟨σ⟩ ("spin"), or of some orbitals' weight."""
    if colour == "velocity":
        return _speed_painter(bands)
    if colour == "spin":
        return _spin_painter(model, bands)
    selection = bands.select(colour, source="colour")
    return lambda states: states.level_means(bands.orbital_weights(states.k, selection, vectors=states.vectors)[None])


def _speed_painter(bands: ModelBands) -> Painter:
    """Return the painter of |∂E/∂k| / ħ."""
    series = bands.lattice_sum
    factors = 1j * (series.vectors @ bands.structure.cell).T  # a derivative in k multiplies each term by i R
    slopes = [LatticeSum(series.vectors, series.terms * factor[:, None, None]) for factor in factors]

    def paint(states: BandStates) -> Real:
        """Return the speeds [1, spin, k, band]."""
        velocities = SPEED * states.means(slopes) * energy_slopes(bands, states.eigenvalues)
        return np.linalg.norm(states.level_means(velocities), axis=0, keepdims=True)

    return paint


def _spin_painter(model: Model, bands: ModelBands) -> Painter:
    """Return the painter of ⟨σ⟩. Without the model's spin operator, each orbital has the spin of its label."""
    if not model.spin.spinors:
        cure = "Colour by velocity or by orbitals. With collinear spin each channel has its own surface"
        raise InputError("colour", "the model has no spinors", cure)
    if not has_spin_operator(model):
        raise InputError("colour", *NO_SPIN_OPERATOR)
    sigma = model.spin_matrices
    if bands is model.plain and sigma is not None:
        operators = [LatticeSum(sigma.vectors, np.ascontiguousarray(sigma.terms[:, :, axis])) for axis in range(3)]
    else:
        on_site = np.kron(np.eye(len(bands.orbitals) // 2), PAULI)
        operators = [LatticeSum(np.zeros((1, 3), int), matrix[None, None]) for matrix in on_site]
    return lambda states: states.level_means(states.means(operators))
