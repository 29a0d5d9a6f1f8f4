"""The way from a save folder to bonds, charges and band centres."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import floor
from typing import Any

import numpy as np

from qe_paoflow.bonds import reliability
from qe_paoflow.bonds.basis import BondBasis, choose_basis, project_on_both
from qe_paoflow.bonds.broadening import GRID_WIDTH, default_top, plan_broadening
from qe_paoflow.bonds.indicators import measure_bonds
from qe_paoflow.bonds.matrices import Matrices, make_matrices
from qe_paoflow.bonds.pairs import choose_pairs, grid_shares
from qe_paoflow.bonds.pdos import StateWeights
from qe_paoflow.bonds.results import Bonding, EmptyShells, Quality, Resolved
from qe_paoflow.bonds.settings import BondSettings, check_settings
from qe_paoflow.bonds.sites import (
    add_strays,
    count_core_electrons,
    find_strays,
    measure_centres,
    measure_populations,
    share_out_strays,
)
from qe_paoflow.bonds.zone import run_over_zone
from qe_paoflow.crystal.geometry import Neighbours
from qe_paoflow.crystal.run import Run
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.save_folder import read_save_folder
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.selected_weights import wannier_orbitals
from qe_paoflow.projection.spin import uncouple
from qe_paoflow.selection.axes import local_axes
from qe_paoflow.selection.selected import Selection
from qe_paoflow.selection.states import select_states
from qe_paoflow.support.arguments import FilePath, as_path, require
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError

# For the basis that is only compared with, whose curves nobody sees.
WITHOUT_CURVES = BondSettings(energy_range=(-GRID_WIDTH, 0.0), width=GRID_WIDTH, step=GRID_WIDTH)


@dataclass(frozen=True, eq=False)
class _Task:
    """What is to be measured, whichever basis it is measured in."""

    save: SaveFolder
    basis: BondBasis
    pairs: Neighbours
    shares: Real  # [pair], 1, or 1/n if the k-grid gives one sum for n equally short bonds
    frames: Real  # [atom, 3, 3], the local axes


def analyse_bonds(
    run: FilePath | Projections,
    *,
    pairs: str | Sequence[str] | None = None,
    length: float | tuple[float, float] | None = None,
    orbitals: bool = False,
    sigma_pi: bool = False,
    axes: Mapping[Any, str] | str | Sequence[str] | None = None,
    shells: Mapping[str, str] | str | Sequence[str] | None = None,
    orbital_files: Mapping[str, FilePath] | str | Sequence[str] | None = None,
    centres: str | Sequence[str] | None = None,
    centre_range: tuple[float, float] | None = None,
    energy_range: tuple[float, float] | None = None,
    width: float | None = None,
    step: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> Bonding:
    """Return the COHP, COOP and COBI of each bond, the Mulliken and Löwdin charges, and band centres.

    Parameters
    ----------
    run : path or Projections
        The save folder of a pw.x run on a k-grid, such as "out/si.save", or projections that were made from one.
    pairs : str or list of str, optional
        Which atoms the bonds join: "Ti-O", "3-7", or "C - Pt layer -1". By default, any.
    length : float or pair of floats, optional
        The longest bond, or the shortest and the longest, in Å. By default, near pairs with no atom between them.
    orbitals : bool
        Whether to split each bond into pairs of orbitals.
    sigma_pi : bool
        Whether to split each bond into its σ, π and δ parts about its own axis.
    axes : str or dict, optional
        The atoms' own axes for their orbitals, such as "Ti: neighbours".
    shells, orbital_files : dict or str, optional
        The basis, as in &PAOFLOW: {"Zn": "3D 4S"} or "Zn: 3D 4S". By default, the pseudopotentials' orbitals.
    centres : str or list of str, optional
        Selections whose band centre, width and filling are wanted, such as "Pt layer -1: d".
    centre_range : pair of floats, optional
        The states that count for them, in eV from the Fermi level. By default, all up to 10 eV above the band edge.
    energy_range : pair of floats, optional
        The range of the curves, which must hold 0. It has the same default.
    width, step : float, optional
        The width of the curves' Gaussians and the step between their energies, in eV. By default they are 0.3, or the
        run's tetrahedra, and 0.05. No integral up to the Fermi level depends on them.
    progress : function, optional
        Called with the share of the wavefunctions that has been read.

    Returns
    -------
    Bonding

    Warns
    -----
    Notice
        If too few bands or k-points, a large spilling, or an empty shell make the values doubtful.
    """
    require(progress is None or callable(progress), "progress", progress, "Give a function of one number")
    settings = check_settings(
        pairs=pairs,
        length=length,
        orbitals=orbitals,
        sigma_pi=sigma_pi,
        axes=axes,
        shells=shells,
        orbital_files=orbital_files,
        centres=centres,
        centre_range=centre_range,
        energy_range=energy_range,
        width=width,
        step=step,
    )
    save = run.source if isinstance(run, Projections) else read_save_folder(as_path("run", run))
    if save is None:
        raise InputError("run", "these projections are without their pseudopotentials", "Give the save folder")
    return _analyse(save, settings, progress or (lambda share: None))


def _analyse(save: SaveFolder, settings: BondSettings, progress: Callable[[float], None]) -> Bonding:
    """Return the bonds, charges and band centres of a run, and warn of whatever makes them doubtful."""
    # Whatever can be refused is looked at before the wavefunctions are read.
    run, grid = run_over_zone(save)
    basis = choose_basis(save, settings)
    frames = local_axes(settings.axes, run.structure)
    selections = _select_centres(run, basis, settings)
    pairs = choose_pairs(run.structure, settings.pairs, settings.lengths)
    # A coarse k-grid gives one sum for a bond and its periodic images. Each pair gets a share of that, maybe 0.
    shares = np.ones(len(pairs.first)) if grid is None else grid_shares(run.structure, pairs, grid)
    task = _Task(save, basis, pairs.where(shares > 0), shares[shares > 0], frames)

    # The other basis differs by the shells that the free atoms leave empty, and shows how much those matter.
    projections, other_projections = project_on_both(save, run, basis, progress)
    empty_shells = None if other_projections is None else _measure_other_basis(other_projections, task)
    del other_projections
    bonding, matrices = _measure(projections, task, settings)

    bands = matrices.run.bands  # with more k-points than the run's, if some of its operations swap the two spins
    weights = bonding.state_weights
    quality = bonding.quality
    # By default a centre takes every state of the basis, whatever the range of the curves.
    lowest_energy = float((bands.energies - bands.fermi_levels[:, None, None])[~matrices.absent].min(initial=0))
    usual_range = floor(lowest_energy) - 1.0, max(min(default_top(bands), quality.reach), 0.0)
    centres = measure_centres(weights, selections, settings.centre_range or usual_range)
    bonding = replace(bonding, centres=centres, empty_shells=empty_shells)

    core_electrons = count_core_electrons(matrices, basis.core).sum()
    picture_warnings, advice = reliability.warn_of_run(save, matrices.levels, grid, pairs, shares)
    picture_warnings += reliability.warn_of_basis(bands, quality.spilling, weights.strays, core_electrons)
    picture_warnings += reliability.warn_of_vacuum(matrices)
    # Whoever lists a species' shells has made the choice, and finds its effect in the report.
    if any(empty and not listed for empty, listed in zip(basis.empty, basis.library.listed, strict=True)):
        picture_warnings += reliability.warn_of_empty_shells(bonding)
    reliability.warn_of_occupations(bands)
    reliability.warn_of_centres(centres, settings.centre_range is not None, quality.reach)
    return replace(bonding, quality=replace(quality, warnings=tuple(picture_warnings), advice=advice))


def _select_centres(run: Run, basis: BondBasis, settings: BondSettings) -> list[Selection]:
    """Return the orbitals of each band centre that the user asked for, such as "Pt: d", within the bonds' basis."""
    shells = basis.library.basis(basis.library.names)
    # The same basis as real harmonics times spin, where it had |l j m_j⟩. There are no coefficients to convert.
    _, harmonics = uncouple(np.zeros((shells.size, 0)), shells)
    orbitals = wannier_orbitals(harmonics, run.structure)
    return [
        select_states(text, orbitals, run.structure, run.spin, settings.axes, "centres") for text in settings.centres
    ]


def _measure(projections: Projections, task: _Task, settings: BondSettings) -> tuple[Bonding, Matrices]:
    """Return the COHP, COOP, COBI and populations in the basis of `projections`, and the matrices they came from.

    `task` has the pairs of atoms and the local axes. The result has no band centres or warnings yet.
    """
    matrices = make_matrices(projections)
    run = matrices.run
    bands = run.bands
    curve_count = _count_curves(matrices, task.pairs, settings)
    broadening = plan_broadening(run, matrices.absent, task.save.time_reversal, settings, curve_count)

    to_local_axes = None
    if settings.orbitals:
        to_local_axes = [matrices.turn_to_frame(atom, frame)[0] for atom, frame in enumerate(task.frames)]
    bonds = measure_bonds(matrices, broadening, task.pairs, task.shares, to_local_axes, settings.sigma_pi)

    core_electrons = count_core_electrons(matrices, task.basis.core)
    valences = np.array([pseudo.valence for pseudo in task.save.pseudopotentials])[run.structure.kinds] - core_electrons
    populations = measure_populations(matrices, broadening, task.frames, valences)
    # Strays are the parts of occupied states that no orbital describes. They are shared out, so that no charge is lost.
    weights = StateWeights(
        projections=Projections(run, matrices.basis, matrices.lowdin, None, None),
        strays=find_strays(matrices, core_electrons.sum()),
        stray_shares=share_out_strays(populations, run),
        broadening=broadening,
        axes=settings.axes,
    )

    every_state = np.ones((len(bands.energies), bands.energies[0].size))
    dos = Resolved(bands.charges.sum(axis=(1, 2)), *broadening.make_curves(broadening.sum_in_bins(every_state)))
    quality = Quality(
        spilling=reliability.measure_spilling(matrices, projections.projectability, core_electrons.sum()),
        ceiling=matrices.levels.ceiling - bands.reference,
        reach=reliability.measure_reach(bands),
        warnings=(),
    )
    bonding = Bonding(
        structure=run.structure,
        fermi_energy=bands.reference,
        energies=broadening.grid.points.round(9) + 0.0,  # the sum turns -0 into 0
        bonds=bonds,
        populations=add_strays(populations, weights),
        dos=dos,
        centres=(),
        quality=quality,
        state_weights=weights,
    )
    return bonding, matrices


def _count_curves(matrices: Matrices, pairs: Neighbours, settings: BondSettings) -> int:
    """Return the most curves against energy that one spin will have, so that too large a request can be refused.

    Each orbital has a PDOS. Each bond, and each part that it is split into, has six: COHP, COOP, COBI and their
    integrals.
    """
    parts = len(pairs.first)
    if settings.sigma_pi:
        parts += 5 * len(pairs.first)  # σ, π, δ, φ and mixed
    if settings.orbitals:
        harmonics = np.diff(matrices.basis.offsets) // matrices.run.spin.components
        parts += int(harmonics[pairs.first] @ harmonics[pairs.second])
    return matrices.basis.size + 6 * parts


def _measure_other_basis(projections: Projections, task: _Task) -> EmptyShells:
    """Return the ICOHP, bond orders and charges in a second basis, for comparison with those in the user's.

    That basis, on which the `projections` are, drops or adds the shells that the free atoms leave empty (6p of Pt).
    """
    bonding, matrices = _measure(projections, task, WITHOUT_CURVES)
    icohp = np.array([bond.icohp for bond in bonding.bonds])
    if reliability.lacks_bands(matrices.levels):
        icohp = np.full(len(icohp), np.nan)
    basis = task.basis
    changed = [kind for kind, names in enumerate(basis.empty) if names]
    # The other basis is spelled out in full, with the species whose shells the user listed.
    to_list = [kind for kind, listed in enumerate(basis.library.listed) if listed or kind in changed]
    species = bonding.structure.species
    return EmptyShells(
        names=tuple(f"{species[kind]} {name}" for kind in changed for name in basis.empty[kind]),
        included=basis.has_empty,
        shells="; ".join(f"{species[kind]}: {' '.join(basis.other_names[kind])}" for kind in to_list),
        icohp=icohp,
        icobi=np.array([bond.icobi for bond in bonding.bonds]),
        lowdin_net_charges=bonding.lowdin_net_charges,
        mulliken_net_charges=bonding.mulliken_net_charges,
        spilling=bonding.quality.spilling,
    )
