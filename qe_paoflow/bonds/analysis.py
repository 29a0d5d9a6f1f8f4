"""From a save folder to bonds, charges and band centres."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from math import ceil, floor

import numpy as np

from qe_paoflow.bonds.broadening import Broadening, make_broadening
from qe_paoflow.bonds.columns import Columns, make_columns
from qe_paoflow.bonds.indicators import measure_bonds
from qe_paoflow.bonds.pairs import chosen_pairs, grid_shares
from qe_paoflow.bonds.reliability import assess_quality, core_electrons, stray_shares
from qe_paoflow.bonds.results import Bonding, Resolved
from qe_paoflow.bonds.sites import atom_turns, band_centres, populations
from qe_paoflow.crystal.geometry import Neighbours
from qe_paoflow.crystal.kgrid import find_grid, full_group, grid_index, is_symmetric
from qe_paoflow.crystal.run import Grid, Run, Smearing, Tetrahedra
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.settings import ModelSettings
from qe_paoflow.integration.smearing import EnergyGrid
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.projection.choose_basis import shell_library
from qe_paoflow.projection.dos import run_mesh
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.passes import lowdin_projections
from qe_paoflow.projection.selected_weights import wannier_orbitals
from qe_paoflow.projection.spin import uncoupled
from qe_paoflow.projection.spin_swaps import without_spin_swaps
from qe_paoflow.projection.sweep import Sweep
from qe_paoflow.selection.axes import local_axes
from qe_paoflow.selection.states import select_states
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.units import BOHR

WIDTH, SHARP = 0.3, 0.2  # eV, of the Gaussians on a grid and at a single k-point
STEP, HEIGHT = 0.05, 10.0  # eV, between the energies and from the band edge to the last one
COVERED = 0.8  # of a selection's states, which its centre should be taken over
MOST_VALUES = 2**28  # in all curves
NSCF = "Use the scf run, or calculation='nscf' with K_POINTS automatic"
Span = tuple[float, float]


@dataclass(frozen=True)
class BondSettings:
    """The arguments of `analyse_bonds`, checked."""

    pairs: tuple[str, ...] = ()
    lengths: Span | None = None
    orbitals: bool = False
    axes: Mapping[str, str] | str | None = None
    shells: Mapping[str, str] = field(default_factory=dict)
    orbital_files: Mapping[str, str] = field(default_factory=dict)
    centres: tuple[str, ...] = ()
    centre_range: Span | None = None
    energy_range: Span | None = None
    width: float | None = None
    step: float | None = None


def zone_run(save: SaveFolder) -> tuple[Run, Grid | None]:
    """The run without the points that have no weight, and its grid. It is refused if it is no sum over the zone."""
    old, kept = save.run.bands, save.run.bands.weighted
    weights = old.weights[kept] * save.run.spin.degeneracy / old.weights[kept].sum()
    arrays = {"energies": old.energies[:, kept], "occupations": old.occupations[:, kept]}
    bands = replace(old, kpoints=old.kpoints[kept], weights=weights, **arrays)  # type: ignore[arg-type]
    run = replace(save.run, bands=bands)
    mapping, consistent = find_grid(run), run.calculation not in ("nscf", "bands")
    if mapping is None and not consistent:
        raise InputError(save.path, "its k-points fill no grid, and bonds are sums over the whole zone", NSCF)
    if mapping and not consistent and is_symmetric(mapping.grid, full_group(run)):
        stars = np.bincount(mapping.source[grid_index(bands.kpoints, mapping.grid)], weights / weights.sum())
        if np.abs(stars - np.bincount(mapping.source) / mapping.grid.size).max() > 1e-3 * stars.max():
            raise InputError(save.path, f"the k-points' weights are not those of their {mapping.grid} grid", NSCF)
    if run.calculation == "bands":  # its occupations hold only if there is a gap
        full = bands.occupations > 0.5
        top = float(bands.energies[full].max(initial=-np.inf))
        if abs(np.sum(full * weights[:, None]) - bands.electrons) > 1e-3 or (bands.energies[~full] < top + 0.01).any():
            raise InputError(save.path, "it is a bands run of a metal, so it has no occupations", NSCF)
        run = replace(run, bands=replace(bands, occupations=1.0 * full, integration=None, reference=top))
    return run, mapping.grid if mapping else None


def resolved_pairs(run: Run, grid: Grid | None, pairs: Neighbours) -> tuple[Neighbours, Real, list[str]]:
    """The pairs that the grid can measure, their shares of what it gives, and a warning for the picture."""
    if grid is None:
        notify("The k-points fill no grid, so it is not known whether they can tell a bond from its periodic images.")
        return pairs, np.ones(len(pairs.first)), []
    shares, lengths = grid_shares(run.structure, pairs, grid), pairs.distances * BOHR
    reason, cure = f"on the {grid} grid a bond cannot be told from its periodic images", "Use more k-points."
    if (lost := shares == 0).any():
        notify(f"Pairs from {lengths[lost].min():.3f} Å on are left out where {reason}. {cure}")
    if (tied := (shares > 0) & (shares < 1)).any():
        notify(f"Bonds from {lengths[tied].min():.3f} Å on may be wrong: {reason}, and they share one value. {cure}")
    return pairs.where(~lost), shares[~lost], ["Too few k-points to tell some bonds apart"] * bool(tied.any())


def default_top(run: Run) -> float:
    """eV from the Fermi level: HEIGHT above it, or above the conduction minimum."""
    bands = run.bands
    empty = (bands.energies - bands.fermi_levels[:, None, None])[bands.occupations < 0.5]
    return max(float(empty.min()) if len(empty) else 0.0, 0.0) + HEIGHT


def plan_curves(columns: Columns, time_reversal: bool, settings: BondSettings, count: int) -> Broadening:
    """By the run's tetrahedra if it has them, else by Gaussians. `count` curves will be made."""
    run, bands = columns.run, columns.run.bands
    own, width = bands.integration, WIDTH if len(bands.kpoints) > 1 else SHARP
    mesh = run_mesh(run, time_reversal, own) if isinstance(own, Tetrahedra) and settings.width is None else None
    # Not the run's own function: the negative lobes of cold smearing would pass for antibonding states.
    width = settings.width or max(width, own.width if isinstance(own, Smearing) else 0)
    step, margin = settings.step or min(STEP, width / 2), max(4 * width, 2.5)
    levels = (bands.energies - bands.fermi_levels[:, None, None])[~columns.absent]
    low, high = settings.energy_range or (
        levels.min(initial=0) - margin,
        min(default_top(run), levels.max(initial=0) + margin),
    )
    first, last = min(floor(low / step + 1e-9), -1), max(ceil(high / step - 1e-9), 1)
    cure = "Raise `step`, narrow `energy_range`, or choose fewer bonds"
    limits.require_at_most(last - first, limits.ENERGY_POINTS, "energy points", "step", cure)
    limits.require_at_most(width / step, 1000, "steps in one width", "step", "Raise it, or lower `width`")
    limits.require_at_most((last - first) * count * len(bands.energies), MOST_VALUES, "values", "the curves", cure)
    return make_broadening(bands, mesh or width, EnergyGrid(first * step, step, last - first + 1))


def left_out_electrons(save: SaveFolder, basis: Basis) -> list[float]:
    """For each species, the electrons of the pseudopotential's filled shells that are not in the basis."""
    amounts = []
    for catalogue, pseudo, shells in zip(
        shell_library(save, ModelSettings()).catalogues, save.pseudopotentials, basis.shells, strict=True
    ):
        unused = [functions for name, functions in catalogue.items() if all(s.radial.label != name for s in shells)]
        sizes = [(4 * functions[0].l + 2, sum(f.occupation for f in functions)) for functions in unused]
        amounts.append(min(sum(size for size, held in sizes if held > size - 0.01), pseudo.valence))
    return amounts


def analyse(save: SaveFolder, settings: BondSettings, progress: Callable[[float], None] = lambda _: None) -> Bonding:
    """All that can be refused is looked at before the wavefunctions are read."""
    (run, grid), structure = zone_run(save), save.run.structure
    library = shell_library(save, ModelSettings(shells=settings.shells, orbital_files=settings.orbital_files))
    basis, frames = library.basis(library.names), local_axes(settings.axes, structure)
    orbitals = wannier_orbitals(uncoupled(np.zeros((basis.size, 0)), basis)[1], structure)
    selections = [
        select_states(text, orbitals, structure, run.spin, settings.axes, "centres") for text in settings.centres
    ]
    pairs, shares, warnings = resolved_pairs(run, grid, chosen_pairs(structure, settings.pairs, settings.lengths))

    lowdin, kept = lowdin_projections(Sweep(save, progress=progress), basis, True), save.run.bands.weighted
    assert lowdin is not None and lowdin.overlaps is not None
    projections = without_spin_swaps(
        Projections(run, basis, lowdin.coefficients[:, kept], lowdin.overlaps[:, kept], None)
    )
    del lowdin
    columns, sizes = make_columns(projections), np.diff(basis.offsets) // run.spin.components
    count = basis.size + 6 * len(shares) + 6 * settings.orbitals * int(sizes[pairs.first] @ sizes[pairs.second])
    broadening, turns = plan_curves(columns, save.time_reversal, settings, count), atom_turns(columns, frames)

    whole, bands = np.array([pseudo.valence for pseudo in save.pseudopotentials]), columns.run.bands
    core = core_electrons(columns, left_out_electrons(save, basis) if settings.shells else [0.0] * len(whole))
    strays = stray_shares(columns, core.sum())
    quality = assess_quality(columns, projections.projectability, core.sum(), strays, warnings)
    span = settings.centre_range or (float(broadening.grid.start), max(min(default_top(run), quality.reach), 0.0))
    centres = band_centres(columns, selections, span)
    for poor in (c for c in centres if c.covered < COVERED and settings.centre_range is None):
        notify(
            f"Only {poor.covered:.0%} of the states of '{poor.label}' lie below {span[1]:.1f} eV, so its centre and "
            "width are those of that part. Set `centre_range` (--centre-range), with enough bands to reach its top."
        )
    dos = broadening.curves(broadening.binned(np.ones((len(bands.energies), bands.energies[0].size))))
    return Bonding(
        structure,
        bands.reference,
        broadening.grid.points.round(9) + 0.0,
        measure_bonds(columns, broadening, pairs, shares, turns if settings.orbitals else None),
        populations(columns, broadening, turns, frames, whole[structure.kinds] - core, strays),
        Resolved(bands.charges.sum(axis=(1, 2)), *dos),
        tuple(centres),
        quality,
    )
