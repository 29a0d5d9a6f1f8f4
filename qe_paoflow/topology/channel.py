"""One spin channel of a model, and the directions in which it is periodic."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.crystal.geometry import find_vacuum_axes, thin_axes
from qe_paoflow.model.bands import ModelBands
from qe_paoflow.model.lattice_sum import NO_GRID, LatticeSum
from qe_paoflow.model.provenance import Origin
from qe_paoflow.model.tight_binding import SCISSOR_HAS_NO_HOPPINGS, Model
from qe_paoflow.model.transforms import Identity, Transform
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.errors import InputError

# Crystal k-points that lie on no symmetry element.
GENERAL_K = np.array([[0.1171, 0.2939, 0.4327], [0.3613, -0.0791, 0.2087], [-0.2293, 0.4111, 0.0577]])
FLAT = 1e-5  # eV: bands that move by less along an axis do not disperse, to the digits of an _hr.dat
ACROSS_VACUUM = 0.03  # eV: a smaller dispersion across a vacuum comes from the periodic images, and is ignored


@dataclass(frozen=True, eq=False)
class Channel:
    """The Hamiltonian of one spin channel (spin up, spin down, or all spinors), with the places of its orbitals.

    Its matrices may be f(H) for an increasing function f, as those of a model's interpolator are. f(H) has the
    eigenvectors of H, and `transform` turns its eigenvalues back into energies.
    """

    series: LatticeSum  # the Fourier series Σ_R exp(2πi k·R) H(R), with a spin axis of length 1
    sites: Real  # [orbital, 3], crystal coordinates
    transform: Transform = field(default_factory=Identity)

    @property
    def size(self) -> int:
        """Return the number of orbitals."""
        return len(self.sites)

    def matrices(self, k: Real) -> Complex:
        """Return the matrices [k, orbital, orbital] at crystal k [k, 3]."""
        return self.series.at(k)[0]

    def energies(self, k: Real) -> Real:
        """Return the rising energies [k, band], in eV, at crystal k [k, 3]."""
        return self.transform.energies(np.linalg.eigvalsh(self.matrices(k)))

    def states(self, k: Real) -> tuple[Real, Complex]:
        """Return the energies [k, band] and the eigenvectors [k, orbital, band] at crystal k [k, 3]."""
        values, vectors = np.linalg.eigh(self.matrices(k))
        return self.transform.energies(values), vectors

    def on_plane(self, axis: int, value: float) -> "Channel":
        """Return this Hamiltonian with the crystal coordinate k[axis] fixed at `value`.

        The sum over R along that axis is done once here, so that H(k) on the plane is much faster to evaluate.
        """
        if not self.series.vectors[:, axis].any():
            return self
        vectors = self.series.vectors.copy()
        phases = np.exp(2j * np.pi * value * vectors[:, axis])
        vectors[:, axis] = 0
        in_plane, in_plane_indices = np.unique(vectors, axis=0, return_inverse=True)
        # H(R∥) = Σ_R⊥ exp(2πi k⊥ R⊥) H(R∥, R⊥)
        terms = np.zeros((len(in_plane), self.size, self.size), complex)
        for index, phase, term in zip(in_plane_indices.ravel(), phases, self.series.terms[0], strict=True):
            terms[index] += phase * term
        return replace(self, series=LatticeSum(in_plane, terms[None]))


def band_error(model: Model, source: ModelBands) -> float | None:
    """Return the error in eV of `source`, which are the bands of `model`, or None if it is unknown.

    It is the larger of two errors: that of interpolating between pw.x's k-points, and that on those points.
    """
    accuracy = source.accuracy
    between_points = accuracy.estimate if accuracy.measured is None else accuracy.measured
    if between_points is None:
        return None
    # A small model (one of chosen orbitals) deviates most at the ends of its energy range, far from the gap. So its
    # largest deviation would overstate the error that matters here.
    on_points = max(accuracy.misfit, accuracy.cut) if model.settings.orbitals else accuracy.deviation
    return max(between_points, on_points)


def general_points(axes: Sequence[int]) -> Real:
    """Return [k, 3] crystal points on no symmetry element, with k = 0 along other axes than `axes`."""
    return GENERAL_K * np.isin(range(3), axes)


def spin_channels(bands: ModelBands) -> list[Channel]:
    """Return the Hamiltonian of each spin channel of a model's bands: two for collinear spin, and otherwise one."""
    if bands.scissor is not None:
        raise InputError("model", *SCISSOR_HAS_NO_HOPPINGS)
    series = bands.lattice_sum
    terms = series.terms
    sites = bands.sites @ np.linalg.inv(bands.structure.cell)
    return [Channel(LatticeSum(series.vectors, terms_of_spin[None]), sites, bands.transform) for terms_of_spin in terms]


def _dispersing_axes(model: Model) -> tuple[int, ...]:
    """Return the axes, counted from 0, along which the bands of a model depend on k.

    In a model of a pw.x run, every axis with no vacuum counts, and one with a vacuum only if the filled bands disperse
    along it. In any other model the bands are tested along all three. The energies are compared, and not H(R), since a
    hopping to the next cell may only join the parts of a layer that lies across the cell's boundary.
    """
    from_pw = model.provenance.origin is Origin.PW
    periodic = ~find_vacuum_axes(model.structure) if from_pw else np.zeros(3, bool)
    for axis in np.flatnonzero(~periodic):
        if from_pw and model.grid is not None and model.grid.shape[axis] == 1:
            continue
        # Move two general k-points along the axis, by an arbitrary step that no symmetry undoes.
        energies = model.plain.eigenvalues(GENERAL_K[:2])
        shifts = np.abs(model.plain.eigenvalues(GENERAL_K[:2] + 0.37 * np.eye(3)[axis]) - energies)
        filled = energies <= max(model.fermi_energy, energies.min())
        periodic[axis] = shifts[filled].max() > ACROSS_VACUUM if from_pw else shifts.max() > FLAT
    return tuple(np.flatnonzero(periodic).tolist())


def _lacks_dispersion(model: Model) -> bool:
    """Return whether pw.x had one k-point along a short axis with no vacuum, so that the bands along it are unknown."""
    return model.provenance.origin is Origin.PW and bool((model.unsampled_axes & thin_axes(model.structure)).any())


def periodic_axes(model: Model) -> tuple[int, ...]:
    """Return the axes, counted from 0, along which electrons move: three in a crystal, two in a layer, one in a chain.

    A model is refused if it has no H(R), no such axis, or unknown bands along one of them.
    """
    if not isinstance(model.matrices, LatticeSum):
        raise InputError("model", *NO_GRID)
    if _lacks_dispersion(model):
        cause = "pw.x had one k-point along a short axis with no vacuum, so the bands along it are unknown"
        raise assess(model, "model", too_few_points=cause).refusal("model", cause)
    axes = _dispersing_axes(model)
    if not axes:
        raise InputError("model", "it is periodic in no direction", "Give the model of a crystal, a layer or a chain")
    return axes
