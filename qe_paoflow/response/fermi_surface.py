"""The bands that cross the Fermi level, on a grid through Γ, with a quantity to colour them by."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.run import Grid
from qe_paoflow.model.edges import band_edges
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.tight_binding import Interpolator, Model
from qe_paoflow.orbitals.harmonics import PAULI
from qe_paoflow.selection.states import select_states
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR

SPEED = 1e5 * BOHR / 0.6582119569  # m/s in 1 eV bohr / ħ
GRAZE = 1e-4  # eV: a band that passes the level by less only touches it
NO_SURFACE = (
    "no band crosses this level, so there is no Fermi surface",
    "For a doped semiconductor, give an energy inside a band; for a small pocket, a denser grid",
)
# From a plane's k1, eigenvalues [spin, k, band] and states [spin, k, orbital, band] to [component, spin, k, band].
Painter = Callable[[float, Real, Complex], Real]


@dataclass(frozen=True, eq=False)
class FermiSurface:
    """Of one spin channel."""

    level: float  # eV on pw.x's scale
    reciprocal: Real  # [3, 3], 1/Å
    bands: Integer  # [band], their numbers in the model, from 0
    energies: Real  # [band, n1, n2, n3], eV on pw.x's scale
    colours: Real  # [component, band, n1, n2, n3]


def painter(model: Model, source: Model | Interpolator, colour: str, plane: tuple[int, ...]) -> Painter:
    """For "velocity" in m/s, for "spin", or for the weight of a selection of orbitals."""
    series = source.matrices
    assert isinstance(series, LatticeSum)
    if colour not in ("velocity", "spin"):
        selection = select_states(colour, source.orbitals, model.structure, model.spin, source="colour")
        points = Grid((1, *plane)).points
        return lambda k1, _, states: selection.weights(states, points + np.array([k1, 0, 0]))[None]
    if colour == "velocity":
        steps = 1j * SPEED * (series.vectors @ model.structure.cell).T
        operators = [LatticeSum(series.vectors, series.terms * step[:, None, None]) for step in steps]
    elif not model.spin.spinors:
        cure = "Colour by velocity or by orbitals. With collinear spin each channel has its own files"
        raise InputError("colour", "the model has no spinors", cure)
    elif source is model and (sigma := model.spin_matrices) is not None:
        operators = [LatticeSum(sigma.vectors, np.ascontiguousarray(sigma.terms[:, :, axis])) for axis in range(3)]
    else:
        bare = np.kron(np.eye(len(source.orbitals) // 2), PAULI)
        operators = [LatticeSum(np.zeros((1, 3), int), matrix[None, None]) for matrix in bare]

    def paint(k1: float, values: Real, states: Complex) -> Real:
        means = np.array([np.sum(states.conj() * (x.on_plane(k1, plane) @ states), axis=2).real for x in operators])
        energies = source.transform.energies  # the matrices are f(H), so ∂E/∂k = ∂f/∂k / f'
        return means * (energies(values + 1e-7) - energies(values - 1e-7)) / 2e-7 if colour == "velocity" else means

    return paint


def fermi_surfaces(
    model: Model, plain: bool, shape: Sequence[int], shift: float, colour: str, progress: Callable[[float], None]
) -> list[FermiSurface]:
    """For each spin, at `shift` eV from its Fermi level."""
    source = model if plain or (colour == "spin" and model.spin_matrices is not None) else model.interpolator
    series, plane, paint = source.matrices, tuple(shape[1:]), painter(model, source, colour, tuple(shape[1:]))
    assert isinstance(series, LatticeSum)
    levels = np.array(source.edges.fermi_levels if source.edges else model.fermi_levels) + shift
    if not source.accuracy.lowest <= levels.min() <= levels.max() <= source.accuracy.trusted:
        cause = f"the model does not hold at {shift:g} eV from the Fermi level"
        raise InputError("energy", cause, "Choose another, or build the model for a wider range")
    edges = band_edges(model, source is model)  # a coarse grid's bands can stray into the gap
    if edges.valence and edges.conduction and edges.valence.energy < levels.max() + GRAZE < edges.conduction.energy:
        raise InputError("model", *NO_SURFACE)
    planes, painted = [], []
    for n in range(shape[0]):
        values, states = np.linalg.eigh(series.on_plane(n / shape[0], plane))
        planes.append(source.transform.energies(values))
        # Within a degenerate set, such as a Kramers pair, only the mean is defined.
        same = np.abs(planes[-1][..., None] - planes[-1][..., None, :]) < 1e-5
        means = np.einsum("skmn,cskn->cskm", same, paint(n / shape[0], values, states)) / same.sum(axis=3)
        painted.append((np.linalg.norm(means, axis=0)[None] if colour == "velocity" else means).astype(np.float32))
        progress((n + 1) / shape[0])
    surfaces = []
    for spin, level in enumerate(levels):
        energies = np.concatenate([one[spin] for one in planes]).T
        bands = np.flatnonzero((energies.min(axis=1) < level - GRAZE) & (energies.max(axis=1) > level + GRAZE))
        colours = np.concatenate([one[:, spin][..., bands] for one in painted], axis=1).swapaxes(1, 2)
        energies, colours = energies[bands].reshape(len(bands), *shape), colours.reshape(*colours.shape[:2], *shape)
        surfaces.append(FermiSurface(level, model.structure.reciprocal / BOHR, bands, energies, colours))
    if not any(len(surface.bands) for surface in surfaces):
        raise InputError("model", *NO_SURFACE)
    return surfaces
