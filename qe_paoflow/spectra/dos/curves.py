"""The curves of a picture of a DOS: a model's on a dense grid, or a run's at pw.x's own k-points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from qe_paoflow.crystal.kgrid import find_grid
from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.integration.smearing import Dos, energy_grid
from qe_paoflow.model.spectra import Validity
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.selected_weights import averaged_over_symmetry, wannier_orbitals
from qe_paoflow.projection.spin import uncouple
from qe_paoflow.projection.spin_swaps import without_spin_swaps
from qe_paoflow.selection.groups import Colouring, Groups, make_groups
from qe_paoflow.selection.spins import in_pairs, magnetisation_axes, pair_moments
from qe_paoflow.spectra.dos.dense import STEP, WIDTH, Sampling, broaden_dos, dense_grid, weighted_dos
from qe_paoflow.spectra.validity import RUN_WINDOW, model_validity, narrow_validity, run_validity
from qe_paoflow.spectra.weights import NOT_ATOMIC, NOTABLE, Progress, chosen_bands, in_chunks, silent
from qe_paoflow.support import limits
from qe_paoflow.support.arguments import require, require_flag, require_number
from qe_paoflow.support.arrays import Complex, Real
from qe_paoflow.support.errors import InputError

GRID_WIDTH = 0.25  # eV, of the Gaussians on pw.x's own grid, which is too coarse for narrower ones
VALENCE_DEPTH = 10.0  # eV under the Fermi level, within which a DOS that is not atomic is looked for

Sides = tuple[str, str] | None


@dataclass(frozen=True, eq=False)
class DosRequest:
    """The arguments of `plot_dos`, which explains them."""

    colouring: Colouring = field(default_factory=Colouring)
    layers: bool = False
    grid: Sequence[int] | None = None
    width: float | None = None
    step: float = STEP
    plain: bool = False
    nbands: int | None = None
    progress: Progress = silent

    def __post_init__(self) -> None:
        """Refuse arguments of the wrong kind, before any long work is done."""
        if self.width is not None:
            require_number("width", self.width, "Give a positive width in eV", 1e-9, 1e3)
        require_number("step", self.step, "Give a positive step in eV", 1e-9, 1e3)
        require_flag("layers", self.layers)
        require_flag("plain", self.plain)
        cure = "Leave it out, or select each layer, as in 'layer -1: p'"
        require(not (self.layers and self.colouring.texts), "layers", "a map of a selection", cure)

    def beside(self, total: bool) -> "DosRequest":
        """Return the request for a further run in the same picture.

        It keeps the curves of `select`. Those of `by` would crowd the picture, and are kept only if no `total` is
        drawn.
        """
        return self if self.colouring.texts or not total else replace(self, colouring=Colouring())


@dataclass(frozen=True, eq=False)
class Density:
    """The DOS curves of one run or model, in states per eV and cell. `side` is the spin: 2 for a magnet, else 1."""

    energies: Real  # [energy], in eV on pw.x's scale
    total: Real  # [side, energy]
    curves: Mapping[str, Real]  # [side, energy] of each group of orbitals, by its label
    validity: Validity
    colour_ranks: Mapping[str, int]  # of the curves
    sides: Sides = None  # the names of a magnet's two spins, such as ("up", "down")
    layered: bool = False  # whether the curves are those of a slab's layers, from the bottom up


def model_density(model: Model, request: DosRequest, each_orbital: bool = False) -> tuple[Density, Dos]:
    """Return a model's DOS on a dense k-grid in two forms: the picture's curves, and the file's table.

    The curves are the total and each group of orbitals that `request` asks for. The table has the total, and with
    `each_orbital` a column for every orbital.
    """
    source = chosen_bands(model, request.plain, request.nbands)
    sampling = Sampling(dense_grid(model, request.grid), request.width or WIDTH, request.step)
    moments = _model_moments(model, request.plain)
    groups, sides = _dos_groups(request, source.atomic_orbitals, model.structure, model.spin, moments)

    def weigh(k: Real, vectors: Complex) -> Real:
        """Return the weights of the orbitals, if the table needs them, and then those of the groups."""
        of_groups = groups.measure(source.atomic_amplitudes(k, vectors), k)
        if not each_orbital:
            return of_groups
        return np.concatenate([source.orbital_weights(k, vectors=vectors), of_groups], axis=2)

    dos = weighted_dos(model, source, sampling, weigh, request.progress)
    orbital_columns = len(source.orbitals) if each_orbital else 0
    # The columns are the total, then each orbital if asked for, and then each group of orbitals.
    table = Dos(dos.energies, dos.columns[:, :, : 1 + orbital_columns])
    total_and_groups = np.delete(dos.columns[:, 0], np.s_[1 : 1 + orbital_columns], axis=1)

    # One step of the grid along each axis shows whether it leaves the planes that pw.x sampled.
    validity = model_validity(model, request.plain, np.diag(1 / np.array(sampling.shape)))
    if request.nbands is not None:
        validity = narrow_validity(validity, float(dos.energies[0]), float(dos.energies[-1]))
    validity = replace(validity, top=max(float(dos.energies[-1]), validity.zero))
    return _as_density(dos.energies, total_and_groups, groups, sides, validity, request.layers), table


def run_density(projections: Projections, request: DosRequest, validity: Validity | None = None) -> Density:
    """Return the DOS and PDOS curves of a pw.x run, from its own k-points.

    `validity` has the Fermi level and the valid energy range of the bands that are drawn beside it. With None, those of
    the run are used.
    """
    mapping = find_grid(projections.run)
    if mapping is None:
        raise InputError("pdos", "a band path gives no PDOS", "Leave it out, or use a run on a uniform grid")
    require(request.grid is None, "grid", request.grid, "Only a model has a grid to choose: build one, or leave it out")
    require(request.nbands is None, "nbands", request.nbands, "It needs a model")
    projections = without_spin_swaps(projections)
    run = projections.run
    bands = run.bands
    validity = validity or run_validity(run, RUN_WINDOW)

    coefficients, basis = uncouple(projections.coefficients, projections.basis)
    moments = None
    if run.magnetic:
        moments = averaged_over_symmetry(coefficients, basis, run, lambda moved, _: pair_moments(moved, bands.charges))
    groups, sides = _dos_groups(request, wannier_orbitals(basis, run.structure), run.structure, run.spin, moments)
    weights = averaged_over_symmetry(coefficients, basis, run, groups.measure)

    width = request.width or (GRID_WIDTH if mapping.grid.size > 1 else WIDTH)
    # The range runs from below any core level to well above the picture, as far as there are states.
    lowest = validity.zero - 1000
    energies = energy_grid(bands.energies, 2 * width + request.step, lowest, validity.top + 100, request.step)
    limits.require_at_most(energies.count, limits.ENERGY_POINTS, "energy points", "step", "Use a larger one")
    columns = broaden_dos(bands.energies, weights, bands.weights, energies, width)
    return _as_density(energies.points, columns, groups, sides, validity, request.layers)


def _model_moments(model: Model, plain: bool) -> Real | None:
    """Return the spin moment [orbital pair, 3] of each orbital of a non-collinear magnet, and else None.

    A pair is one orbital with both its spins. The moment is summed over the filled states on pw.x's k-grid.
    """
    source = model.bands(plain)
    orbitals = source.atomic_orbitals
    if not model.spin.spinors or model.magnetic is False or model.grid is None or not in_pairs(orbitals):
        return None
    moments = np.zeros((len(orbitals) // 2, 3))
    for k in in_chunks(source, model.grid.points, silent):
        levels, vectors = source.eigenstates(k)
        charges = (levels < source.edges.fermi_energy + 1e-3) / model.grid.size
        moments += pair_moments(source.atomic_amplitudes(k, vectors), charges)
    return moments


def _dos_groups(
    request: DosRequest, orbitals: Sequence[Orbital], structure: Structure, spin: SpinMode, moments: Real | None
) -> tuple[Groups, Sides]:
    """Return the groups of orbitals that get a curve each, and the names of a magnet's two spins, or None.

    For a non-collinear magnet, the orbitals' spin `moments` [orbital pair, 3] set the direction that counts as up.
    """
    if request.layers:
        groups = make_groups(Colouring("layer"), orbitals, structure, spin, most=inf)
    else:
        groups = make_groups(replace(request.colouring, spin=None), orbitals, structure, spin)
    magnetisation = None if moments is None else magnetisation_axes(moments, orbitals)
    if magnetisation is not None:
        directions, sides = magnetisation
        return replace(groups, directions=directions), sides
    return groups, ("up", "down") if spin.channels == 2 else None


def _as_density(
    energies: Real, columns: Real, groups: Groups, sides: Sides, validity: Validity, layered: bool
) -> Density:
    """Return the named curves of a DOS, from its `columns` [spin, 1 + part, energy].

    Column 0 is the total, and the next are those of the `groups` of orbitals. If the groups cover all atomic orbitals
    and still miss a notable part of the total, that rest gets the curve "not atomic". `sides` names a magnet's spins,
    and `layered` says that the groups are a slab's layers.
    """
    if groups.directions is not None:
        columns = _split_along_spin(columns[0])
    total = columns[:, 0]
    curves = {label: columns[:, 1 + index] for index, label in enumerate(groups.members)}
    if groups.complete and not layered:
        rest = (total - columns[:, 1:].sum(axis=1)).clip(0)
        shown = (energies < min(validity.highest, validity.top)) & (energies > validity.zero - VALENCE_DEPTH)
        if rest[:, shown].max(initial=0) > NOTABLE * total[:, shown].max(initial=1e-9):
            curves[NOT_ATOMIC] = rest
    return Density(energies, total, curves, validity, {} if layered else groups.ranks, sides, layered)


def _split_along_spin(columns: Real) -> Real:
    """Return the DOS of a non-collinear magnet for spin up and down, as [2, 1 + group, energy].

    `columns` has three equal blocks: the total and each group of orbitals; then each group and all orbitals, with the
    spin along the magnetisation; then the same with the spin against it. The orbitals give the difference between the
    spins, and the part of a state that lies on no orbital goes half to each.
    """
    whole, along, against = np.split(columns, 3)
    # In `along` and `against` the sum over all orbitals comes last, but in `whole` the total comes first.
    difference = np.roll(along - against, 1, axis=0).clip(-whole, whole)
    return np.stack([whole + difference, whole - difference]) / 2
