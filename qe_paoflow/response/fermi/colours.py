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
        """Return the eigenstates of `bands` at the crystal points k [k, 3].

        `evaluate` takes an operator X(R), and returns X(k) [spin, k, orbital, orbital] at those points.
        """
        eigenvalues, vectors = np.linalg.eigh(evaluate(bands.lattice_sum))
        return cls(k, evaluate, eigenvalues, vectors, bands.transform.energies(eigenvalues))

    def means(self, operators: list[LatticeSum]) -> Real:
        """Return the expectation value ⟨n|X|n⟩ of each operator X in each state n, as [operator, spin, k, band]."""
        applied = (self.evaluate(operator) @ self.vectors for operator in operators)
        return np.array([np.sum(self.vectors.conj() * one, axis=2).real for one in applied])

    def level_means(self, values: Real) -> Real:
        """Average the values [component, spin, k, band] over each degenerate level, where only the mean is defined."""
        same = np.abs(self.energies[..., None] - self.energies[..., None, :]) < DEGENERATE
        return np.einsum("skmn,cskn->cskm", same, values) / same.sum(axis=3)


# A painter is a function from some states to the quantity that colours them [component, spin, k, band].
Painter = Callable[[BandStates], Real]


def choose_bands(model: Model, plain: bool, with_spin: bool) -> ModelBands:
    """Return the bands to draw: those of H(R) if `plain`, and otherwise the model's more accurate interpolation.

    If ⟨σ⟩ is wanted (`with_spin`) and the model has a spin operator, H(R) is used anyway, since that operator belongs
    to its orbitals.
    """
    bands = model.bands(plain)
    return model.plain if with_spin and model.spin_matrices is not None else bands


def surface_levels(model: Model, bands: ModelBands, energy: float) -> Real:
    """Return for each spin the energy, on pw.x's scale, that lies `energy` eV above its Fermi level.

    An energy is refused if it lies in the gap, or outside of the range in which the model's bands are right.
    """
    levels = np.array(bands.edges.fermi_levels) + energy
    cause = f"the model does not hold at {energy:g} eV from the Fermi level"
    if levels.max() > bands.accuracy.trusted:
        raise assess(model, top=float(levels.max())).refusal("energy", cause)
    if levels.min() < bands.accuracy.lowest:
        raise InputError("energy", cause, "Choose a higher one, or build a full model")
    # Refuse a level in the gap. The band edges decide that, since the bands of a coarse grid can stray into the gap.
    valence = bands.edges.valence
    conduction = bands.edges.conduction
    if valence and valence.energy < levels.max() + GRAZE < (conduction.energy if conduction else np.inf):
        raise InputError("model", *NO_SURFACE)
    return levels


def make_painter(model: Model, bands: ModelBands, colour: str) -> Painter:
    """Return a function that gives, for some states, the quantity by which the Fermi surface is coloured.

    `colour` is "velocity" for the speed in m/s, "spin" for the vector ⟨σ⟩, or orbitals such as "Cu: d" for their
    weight. The function takes BandStates and returns [component, spin, k, band], with three components for ⟨σ⟩ and
    otherwise one.
    """
    if colour == "velocity":
        return _speed_painter(bands)
    if colour == "spin":
        return _spin_painter(model, bands)
    selection = bands.select(colour, source="colour")
    return lambda states: states.level_means(bands.orbital_weights(states.k, selection, vectors=states.vectors)[None])


def _speed_painter(bands: ModelBands) -> Painter:
    """Return a function that gives the speed |∂E/∂k| / ħ of some states in m/s, as [1, spin, k, band]."""
    series = bands.lattice_sum
    factors = 1j * (series.vectors @ bands.structure.cell).T  # a derivative in k multiplies each term by i R
    slopes = [LatticeSum(series.vectors, series.terms * factor[:, None, None]) for factor in factors]

    def paint(states: BandStates) -> Real:
        """Return the speeds [1, spin, k, band]."""
        # The matrices are f(H), so the chain rule gives ∂E/∂k = ⟨∂f/∂k⟩ dE/df. Axis 0 is the cartesian component.
        velocities = SPEED * states.means(slopes) * energy_slopes(bands, states.eigenvalues)
        return np.linalg.norm(states.level_means(velocities), axis=0, keepdims=True)

    return paint


def _spin_painter(model: Model, bands: ModelBands) -> Painter:
    """Return a function that gives the spin ⟨σ⟩ of some states, as [3, spin, k, band].

    It uses the model's σ(R) if there is one. Otherwise the orbitals are taken to be pure spin up and spin down in turn.
    """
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
