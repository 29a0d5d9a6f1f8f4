"""The curves of a picture of a DOS: a model's on a dense grid, or a run's at pw.x's own k-points."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qe_paoflow.crystal.kgrid import find_grid
from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.integration.smearing import Dos, energy_grid, with_total
from qe_paoflow.model.character import NOTABLE, AtomicPart, Progress, band_source, in_chunks, silent
from qe_paoflow.model.spectra import LEFT_OVER, Density, Validity
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.model.validity import model_validity, narrowed, run_validity
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.selected_weights import averaged_over_symmetry, wannier_orbitals
from qe_paoflow.projection.spin import uncoupled
from qe_paoflow.projection.spin_swaps import without_spin_swaps
from qe_paoflow.selection.groups import MOST_GROUPS, Colouring, Groups, make_groups
from qe_paoflow.selection.spins import in_pairs, magnetisation_axes, pair_moments
from qe_paoflow.spectra.dense_dos import binned, dense_grid, weighted_dos
from qe_paoflow.support import limits
from qe_paoflow.support.arguments import require, require_number
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.errors import InputError, notify

WINDOW = 4.0  # eV above the band edge, where the picture of a run ends
Sides = tuple[str, str] | None


@dataclass(frozen=True, eq=False)
class DosRequest:
    """The arguments of `plot_dos`."""

    colouring: Colouring = field(default_factory=Colouring)
    layers: bool = False
    grid: Sequence[int] | None = None
    width: float | None = None
    step: float = 0.01
    plain: bool = False
    progress: Progress = silent
    nbands: int | None = None

    def __post_init__(self) -> None:
        require_number("width", 0.1 if self.width is None else self.width, "Give a positive width in eV", 1e-9, 1e3)
        require_number("step", self.step, "Give a positive step in eV", 1e-9, 1e3)
        cure = "Leave it out, or select each layer, as in 'layer 1: p'"
        require(not (self.layers and self.colouring.texts), "layers", "a map of a selection", cure)


def dos_groups(
    request: DosRequest, orbitals: Sequence[Orbital], structure: Structure, spin: SpinMode, moments: Real | None
) -> tuple[Groups, Sides]:
    """With `moments` [pair, 3] of spinors, the groups are split along the magnetisation."""
    colouring = Colouring("layer") if request.layers else replace(request.colouring, spin=None)
    groups = make_groups(colouring, orbitals, structure, spin, np.inf if request.layers else MOST_GROUPS)
    if moments is not None and (directions := magnetisation_axes(moments, orbitals)) is not None:
        return replace(groups, directions=directions[0]), directions[1]
    return groups, ("up", "down") if spin.channels == 2 else None


def as_density(
    energies: Real, columns: Real, groups: Groups, sides: Sides, validity: Validity, layered: bool
) -> Density:
    """From the total and the groups' parts, [spin, 1 + part, energy]."""
    count = len(groups.members)
    if groups.directions is not None:
        # The parts with either spin give the difference of the sides. What no orbital holds goes half to each.
        whole, along, against = np.split(columns[0], 3)
        difference = np.roll(along - against, 1, axis=0).clip(-whole, whole)
        columns = np.stack([whole + difference, whole - difference]) / 2
    total, curves = columns[:, 0], {label: columns[:, 1 + n] for n, label in enumerate(groups.members)}
    rest = (total - columns[:, 1 : 1 + count].sum(axis=1)).clip(0)
    shown = (energies < min(validity.highest, validity.top)) & (energies > validity.zero - 10)
    if groups.complete and not layered and rest[:, shown].max(initial=0) > NOTABLE * total[:, shown].max(initial=1e-9):
        curves[LEFT_OVER] = rest
    return Density(energies, total, curves, validity, sides, layered)


def model_density(model: Model, request: DosRequest, each_orbital: bool = False) -> tuple[Density, Dos]:
    """Also the total DOS, with that of each orbital if it is asked for."""
    source, shape = band_source(model, request.plain, request.nbands), dense_grid(model, request.grid)
    atomic, moments, own = AtomicPart(source), None, len(source.orbitals) * each_orbital
    validity = model_validity(
        model, request.plain, np.diag(1 / np.array(shape)) if max(shape) > 1 else np.zeros((0, 3))
    )
    if model.spin.spinors and model.magnetic is not False and model.grid and in_pairs(atomic.orbitals):
        moments = np.zeros((len(atomic.orbitals) // 2, 3))
        whole = band_source(model, request.plain, None)  # the moments need every occupied state
        for k in in_chunks(whole, model.grid.points, silent):
            levels, vectors = whole.eigenstates(k)
            moments += pair_moments(atomic.of(k, vectors), (levels < validity.zero + 1e-3) / model.grid.size)
    groups, sides = dos_groups(request, atomic.orbitals, model.structure, model.spin, moments)

    def weigh(vectors: Complex, k: Real) -> Real:
        return np.concatenate([np.abs(vectors[:, :, :own]) ** 2, groups.measure(atomic.of(k, vectors), k)], axis=2)

    dos = weighted_dos(model, source, shape, request.width or 0.1, request.step, weigh, request.progress)
    for warning in validity.warnings:
        notify(warning)
    if request.nbands is not None:
        validity = narrowed(validity, *dos.energies[[0, -1]].tolist())
    validity = replace(validity, top=max(float(dos.energies[-1]), validity.zero))
    columns = np.delete(dos.columns[:, 0], np.s_[1 : 1 + own], axis=1)
    density = as_density(dos.energies, columns, groups, sides, validity, request.layers)
    return density, Dos(dos.energies, dos.columns[:, :, : 1 + own])


def run_density(projections: Projections, request: DosRequest, validity: Validity | None = None) -> Density:
    """`validity` is that of the bands beside it, whose Fermi level it shares."""
    if (mapping := find_grid(projections.run)) is None:
        raise InputError("pdos", "a band path gives no PDOS", "Leave it out, or use a run on a uniform grid")
    require(request.grid is None, "grid", request.grid, "Only a model has a grid to choose: build one, or leave it out")
    require(request.nbands is None, "nbands", request.nbands, "It needs a model")
    projections = without_spin_swaps(projections)
    run, bands, moments = projections.run, projections.run.bands, None
    (b, basis), validity = (
        uncoupled(projections.coefficients, projections.basis),
        validity or run_validity(run, WINDOW),
    )
    if run.magnetic:
        moments = averaged_over_symmetry(b, basis, run, lambda c, k: pair_moments(c, bands.charges))
    groups, sides = dos_groups(request, wannier_orbitals(basis, run.structure), run.structure, run.spin, moments)
    weights = averaged_over_symmetry(b, basis, run, groups.measure)
    width = request.width or (0.25 if mapping.grid.size > 1 else 0.1)
    grid = energy_grid(bands.energies, 2 * width + request.step, validity.zero - 1000, validity.top + 100, request.step)
    limits.require_at_most(grid.count, limits.ENERGY_POINTS, "energy points", "step", "Use a larger one")
    states = (with_total(w) * bands.weights[:, None, None] for w in weights)
    columns = [
        binned(e.ravel(), w.reshape(e.size, -1), grid, width) for e, w in zip(bands.energies, states, strict=True)
    ]
    return as_density(grid.points, np.array(columns), groups, sides, validity, request.layers)
