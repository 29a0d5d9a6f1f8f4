"""The gauge V(k) for programs that form H(k) = V† E V from pw.x's true energies, as Wannier90 and EPW do.

Our own H(k) bends the energies above the window, which makes it smooth whatever the gauge does up there. Those
programs cannot do that, so they get a gauge of their own on the same orbitals. Its columns are exactly orthonormal,
the states of the window lie wholly in their span ("frozen", in Wannier90's word), and its weights are the ones that
give V† E V the best bands.
"""

from dataclasses import dataclass, replace
from functools import cache
from math import inf
from typing import NamedTuple

import numpy as np

from qe_paoflow.building.fourier import minimal_replicas, to_real_space
from qe_paoflow.building.gauge import on_all_bands
from qe_paoflow.building.result import Construction
from qe_paoflow.crystal.kgrid import GridMap
from qe_paoflow.integration.occupations import fermi_function
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.window import DEGENERATE, FERMI_WIDTH, PROBES
from qe_paoflow.orbitals.shells import wannier_convention
from qe_paoflow.support.arrays import Boolean, Complex, Real
from qe_paoflow.support.batches import adjoint, svd

LEAST_PROJECTABILITY = 0.1  # a full model's frozen range ends below a state of which the orbitals hold less
# A small model freezes the states that its orbitals nearly hold already: more loosely close to the Fermi level.
NEAR_FERMI = 2.0  # eV from the Fermi level or the gap
LEAST_SHARE_NEAR, LEAST_SHARE_FAR = 0.75, 0.999
UNUSED = 1e-8  # a band of which a small model holds less, at every k-point, is left out
LEAST_WEIGHT = 1e-7  # smaller weights would be lost to rounding in the singular values


class Recipe(NamedTuple):
    """How the gauge of a full model weighs and freezes the states."""

    softness: float = 3.0  # eV, T in w(E) = 1 / (1 + exp((E - μ) / T))
    centre: float = -6.0  # μ, in softnesses above the top of the window
    margin: float = 0.5  # eV above the window that are frozen too


CHOICES = {"softness": (0.7, 1.0, 1.5, 2.0, 3.0, 4.5, 7.0), "centre": (-6.0, 0.0, 2.0), "margin": (0.5, 1.5, 3.0, 5.0)}


@dataclass(frozen=True, eq=False)
class FrozenGauge:
    """|w_m,k⟩ = Σ_n |ψ_n,k⟩ V_nm(k), for the states that `mapping` puts on the grid. Energies are in eV."""

    mapping: GridMap
    bands: range  # those of pw.x that take part, counted from 0
    energies: Real  # [spin, grid point, band]
    matrices: Complex  # [spin, grid point, band, orbital], V, with V† V = 1
    frozen: Real  # [spin, 2]: every state between these two energies lies in the span of V

    @property
    def hamiltonian(self) -> Complex:
        """Return V† E V as [spin, grid point, orbital, orbital]."""
        return adjoint(self.matrices) @ (self.energies[..., None] * self.matrices)


def frozen_gauge(built: Construction, mapping: GridMap) -> FrozenGauge:
    """Return the gauge for V† E V on the orbitals of a model, for the states that `mapping` puts on its grid.

    V [band, orbital] has orthonormal columns, and E are pw.x's true energies. The states of the frozen range lie wholly
    in the span of V, so V† E V has their energies exactly, as in Wannier90's frozen window.
    """
    energies = built.bands.representation.values_on_grid(built.bands.run.bands.energies, mapping)
    if built.selection is None:  # a full model
        rotation, frozen_tops = _full_model_rotation(built, mapping)
        first = int(built.bands.band_index.min())
        bands = range(first, energies.shape[-1])
    else:
        rotation, frozen_tops = _small_model_rotation(built, mapping, energies)
        used = np.flatnonzero(_shares(rotation).max(axis=(0, 1)) > UNUSED)
        bands = range(int(used[0]), int(used[-1]) + 1)
    energies = energies[..., bands]
    rotation = polar_factor(rotation[..., bands]).astype(complex)  # that of a gamma-only run is real

    # The frozen range starts above the last state under its top that is not held whole.
    left_out = (energies < frozen_tops[:, None, None]) & (_shares(rotation) < 1 - 1e-6)
    frozen_bottoms = np.max(energies + DEGENERATE / 2, axis=(1, 2), where=left_out, initial=energies.min() - 1)
    return FrozenGauge(mapping, bands, energies, adjoint(rotation), np.column_stack([frozen_bottoms, frozen_tops]))


def polar_factor(matrices: Complex) -> Complex:
    """Return (A A†)^-½ A, the matrices [..., row, column] with orthonormal rows that are nearest to the given ones."""
    left, _, right = svd(matrices)
    return left @ right


def freeze(rotation: Complex, frozen: Boolean) -> Complex:
    """Return the rotation nearest to U [..., orbital, band] whose span holds the `frozen` [..., band] states whole.

    Split U into the columns F of the frozen states and the rest R. Then F̃, the polar factor of F, takes its place,
    and the rest keeps only what is orthogonal to that: U' = F̃ + (1 - F̃ F̃†) R. As U has orthonormal rows, so has U'.
    This is the starting subspace of Souza, Marzari and Vanderbilt, Phys. Rev. B 65, 035109 (2001), Sec. III G.
    """
    frozen_columns = np.where(frozen[..., None, :], rotation, 0)
    rest = rotation - frozen_columns
    left, values, right = svd(frozen_columns)
    # F has as many singular values that are not zero as there are frozen states.
    is_frozen = np.arange(values.shape[-1]) < frozen.sum(axis=-1, keepdims=True)
    left = np.where(is_frozen[..., None, :], left, 0)
    return left @ right + rest - left @ (adjoint(left) @ rest)


def interpolation_error(gauge: FrozenGauge, centres: Real, model: Model) -> float | None:
    """Return the rms error in eV of V† E V between the grid points, in the range in which `model` holds.

    As in Wannier90 and EPW, each hopping goes to the nearest images of its two centres [spin, orbital, 3], in bohr.
    On a shifted grid Wannier90 cannot do that, and goes by the lattice vector alone. A single k-point has nothing
    between its points, and gives None.
    """
    if gauge.mapping.grid.size == 1:
        return None
    if any(gauge.mapping.grid.offset):
        centres = np.zeros_like(centres)
    points = _probe_points(model)
    levels = []
    for hamiltonian, channel_centres in zip(gauge.hamiltonian, centres, strict=True):
        sites, site_of_orbital = np.unique(channel_centres.round(6), axis=0, return_inverse=True)
        replicas = minimal_replicas(replace(model.structure, positions=sites), gauge.mapping.grid)
        series = to_real_space(hamiltonian[None], replicas, site_of_orbital.ravel())
        levels.append(_levels(series, points)[0])
    distance = _distance(np.array(levels), model.interpolator.eigenvalues(points), model)
    # The interpolator stands in for pw.x, so its own error adds. Both come from one grid, and may have one sign.
    return distance + (model.interpolator.accuracy.estimate or 0.0)


def _full_model_rotation(built: Construction, mapping: GridMap) -> tuple[Complex, Real]:
    """Return V† [spin, grid point, orbital, band] over all of pw.x's bands, and the top [spin] of its frozen range."""
    bands = built.bands
    recipe = _best_recipe(built) if mapping.grid.size > 1 else Recipe()
    rotation = _rotation_by_recipe(built, recipe, bands.b, bands.energies)
    rotation = on_all_bands(rotation, bands.band_index, bands.run.bands.count)
    order, signs = wannier_convention(bands.basis)
    rotation = bands.representation.columns_on_grid(rotation, mapping)[:, :, order] * signs[:, None]
    return rotation, np.full(len(rotation), _frozen_top(built, recipe))


def _rotation_by_recipe(built: Construction, recipe: Recipe, projections: Complex, energies: Real) -> Complex:
    """Return V†, the polar factor of B w(E) with the window frozen in, for B [spin, k, orbital, band].

    B are the projections, and w is a Fermi function of the `energies` [spin, k, band]. The polar factor is the nearest
    matrix with orthonormal rows. "Frozen in" means that the states of the window lie wholly in their span.
    """
    weights = fermi_function((energies - built.model.window.top) / recipe.softness - recipe.centre) + LEAST_WEIGHT
    return freeze(polar_factor(projections * weights[..., None, :]), energies < _frozen_top(built, recipe))


def _frozen_top(built: Construction, recipe: Recipe) -> float:
    """Return the energy in eV up to which a full model's states are frozen, that is, reproduced exactly.

    It is the top of the window plus the recipe's margin, or lower if need be: M orbitals cannot reproduce more than M
    states, nor one on which they have hardly any weight.
    """
    bands = built.bands
    beyond_count = bands.energies[..., bands.basis.size :].min(initial=inf)
    hardly_held = bands.energies[_shares(bands.b) < LEAST_PROJECTABILITY].min(initial=inf)
    return float(min(built.model.window.top + recipe.margin, beyond_count - DEGENERATE, hardly_held - DEGENERATE))


def _best_recipe(built: Construction) -> Recipe:
    """Return the weights and the frozen range with which the bands of V† E V are best between the grid's points.

    They are judged against the model's interpolator, which stands in for pw.x. One choice is varied at a time, in two
    rounds.
    """
    bands = built.bands
    assert bands.sampling is not None
    mapping = bands.sampling.mapping
    replicas = bands.sampling.replicas
    # The points that are distinct by symmetry are enough, even if the run lists the whole grid.
    distinct, source = np.unique(mapping.source, return_inverse=True)
    mapping = GridMap(mapping.grid, source, mapping.operation)
    projections = bands.b[:, distinct]
    energies = bands.energies[:, distinct]
    points = _probe_points(built.model)
    reference = built.model.interpolator.eigenvalues(points)

    @cache
    def error(recipe: Recipe) -> float:
        """Return the distance of this recipe's bands from the reference."""
        rotation = _rotation_by_recipe(built, recipe, projections, energies)
        hamiltonian = (rotation * energies[..., None, :]) @ adjoint(rotation)
        on_grid = bands.representation.matrices_on_grid(hamiltonian, mapping)
        series = to_real_space(on_grid, replicas, bands.basis.state_atoms)
        return _distance(_levels(series, points), reference, built.model)

    best = Recipe()
    for name in [*CHOICES, *CHOICES]:
        best = min((best._replace(**{name: value}) for value in CHOICES[name]), key=error)
    return best


def _small_model_rotation(built: Construction, mapping: GridMap, energies: Real) -> tuple[Complex, Real]:
    """Return a small model's U [spin, grid point, orbital, band], changed so that it reproduces a range of states.

    That frozen range reaches both ways from the Fermi level, up to the first foreign state: one that belongs to other
    orbitals. The second result is its top [spin] in eV. `energies` [spin, grid point, band] are pw.x's.
    """
    model = built.model
    rotation = built.gauge_on(mapping).rotation
    fermi_level = built.bands.run.bands.reference
    is_near = (energies > fermi_level - NEAR_FERMI) & (energies < model.window.edge + NEAR_FERMI)
    is_foreign = _shares(rotation) < np.where(is_near, LEAST_SHARE_NEAR, LEAST_SHARE_FAR)

    frozen = np.zeros(energies.shape, bool)
    tops = []
    for spin, levels in enumerate(energies):
        # If the model does not reach the Fermi level, start from its nearest state.
        model_states = levels[~is_foreign[spin]]
        start = model_states[np.abs(model_states - fermi_level).argmin()] if model_states.size else fermi_level
        foreign_states = levels[is_foreign[spin]]
        bottom = foreign_states[foreign_states < start].max(initial=-inf) + DEGENERATE
        top = foreign_states[foreign_states >= start].min(initial=levels.max() + 1)
        # No k-point may have more frozen states than there are orbitals.
        rising = np.sort(np.where(levels > bottom, levels, inf))
        top = min(top, rising[:, len(model.orbitals) :].min(initial=inf)) - DEGENERATE
        frozen[spin] = (bottom < levels) & (levels < top)
        tops.append(top)
    return freeze(rotation, frozen), np.array(tops)


def _shares(rotation: Complex) -> Real:
    """Return [..., band], how much of each state the orbitals of a rotation [..., orbital, band] hold."""
    return np.sum(np.abs(rotation) ** 2, axis=-2)


def _probe_points(model: Model) -> Real:
    """Return 144 general k-points [k, 3], which stay at 0 along an axis with a single grid point."""
    assert model.grid is not None
    # The 48 standard points, and two sets with their axes cycled and an arbitrary shift
    points = np.vstack([PROBES, PROBES[:, [1, 2, 0]] + 0.37, PROBES[:, [2, 0, 1]] + 0.71])
    return np.where(np.array(model.grid.shape) > 1, points, 0.0)


def _levels(series: LatticeSum, points: Real) -> Real:
    """Return the eigenvalues [spin, k, band] at the points, a few at a time to save memory."""
    return np.concatenate([np.linalg.eigvalsh(series.at(part)) for part in np.array_split(points, 12)], axis=1)


def _distance(levels: Real, reference: Real, model: Model) -> float:
    """Return the rms distance in eV of `levels` from the `reference` bands, in the trusted range of `model`.

    Both are [spin, k, band].
    """
    top = min(model.window.top, model.accuracy.trusted)
    distances = []
    # The interpolator may have some of the deep bands that the model leaves out. Try each number, and take the best.
    for deep_bands in range(min(len(model.window.skipped), reference.shape[-1] - 1) + 1):
        theirs = reference[..., deep_bands : deep_bands + levels.shape[-1]]
        ours = levels[..., : theirs.shape[-1]]
        weights = fermi_function((np.minimum(ours, theirs) - top) / FERMI_WIDTH) * (theirs > model.accuracy.lowest)
        distances.append(np.sqrt(np.sum(weights * (ours - theirs) ** 2) / max(weights.sum(), 1e-300)))
    return float(min(distances))
