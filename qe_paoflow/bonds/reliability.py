"""Judge how far a bonding analysis can be trusted, and warn of each doubt."""

from collections.abc import Sequence

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.bonds.broadening import FAR
from qe_paoflow.bonds.hamiltonian import Levels
from qe_paoflow.bonds.kinds import group_bonds
from qe_paoflow.bonds.matrices import Matrices
from qe_paoflow.bonds.pairs import grid_shares
from qe_paoflow.bonds.results import BandCentre, Bonding
from qe_paoflow.crystal.geometry import Neighbours, find_vacuum_axes
from qe_paoflow.crystal.run import Bands, Grid
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import notify
from qe_paoflow.support.units import BOHR

LARGE_SPILLING = 0.05
MANY_STRAYS = 1e-3  # of the electrons
MANY_ESTIMATED = 0.02  # of the empty levels of H, that were estimated for want of bands
LITTLE_HELD = 0.5  # of the orbitals' empty space, that the lowest M bands span
LITTLE_COVERED = 0.8  # of a selection's states, that its centre is taken over
# Empty shells decide a result if they change a Löwdin charge by this many e, or the ICOHP of a bond by this share.
LARGE_CHARGE_CHANGE = 0.15
LARGE_ICOHP_CHANGE = 0.2
WEAK_BOND = 0.1  # of the strongest ICOHP: a weaker bond's change does not count
ADD_SHELLS = "Add the missing shells with `shells` (--shells), where a letter such as p adds a function of ours"


def measure_spilling(matrices: Matrices, projectability: Real, core: float) -> float:
    """Return the spilling: the share of the electrons that the orbitals miss.

    `projectability` [spin, k, band] is each state's norm in the orbitals. The `core` electrons, of filled shells that
    the user left out of the basis, do not count.
    """
    bands = matrices.run.bands
    projected_electrons = np.sum(bands.charges * projectability * ~matrices.absent)
    return float(1 - projected_electrons / (bands.charges.sum() - core))


def measure_reach(bands: Bands) -> float:
    """Return the energy up to which pw.x computed every state, in eV from the Fermi level."""
    return float((bands.energies.max(axis=2) - bands.fermi_levels[:, None]).min())


def lacks_bands(levels: Levels) -> bool:
    """Return whether pw.x computed too few bands for COHP, so that many antibonding levels had to be estimated."""
    return levels.lacking_bands > MANY_ESTIMATED * levels.empty_bands + 1e-6


def warn_of_basis(bands: Bands, spilling: float, strays: Real, core: float) -> list[str]:
    """Warn if the orbitals miss many electrons, and return the short form of the warning for the picture, if any.

    `spilling` is the share of the electrons that they miss. `strays` [spin, k, band] is the part of each occupied state
    that adds to no bond. `core` counts the electrons that were left out of the basis on purpose.
    """
    stray_electrons = float(np.sum(bands.charges * strays))
    if stray_electrons > MANY_STRAYS * (bands.charges.sum() - core):
        cause = (
            f"{stray_electrons:.2f} electrons are in states that no orbital can hold. They add to no bond, and the "
            "charges count them with the s and p orbitals"
        )
        notify(cause, ADD_SHELLS)
    if spilling <= LARGE_SPILLING:
        return []
    notify(f"The spilling is {spilling:.1%}, so the bonds and charges are unreliable", ADD_SHELLS)
    return [f"The orbitals miss {spilling:.0%} of the electrons"]


def warn_of_occupations(bands: Bands) -> None:
    """Warn if the run's occupations are not those of one Fermi level, as the curves suppose."""
    if bands.spin_levels is not None:
        cause = "The moment was fixed, so each spin's energies count from its own Fermi level"
        notify(cause, "Do not compare the energies of the two spins' curves, or free the moment")
    energies = bands.energies - bands.fermi_levels[:, None, None]
    misplaced = np.abs(bands.occupations - (energies < 0)) > 1e-3
    if bands.integration is None and (misplaced & (np.abs(energies) > FAR)).any():
        cause = "Some states well below the highest occupied one are empty. The curves hold them, and the tables do not"
        notify(cause, "Quote the tables' values, and not the integrals of the curves")


def warn_of_vacuum(matrices: Matrices) -> list[str]:
    """Warn if the lowest empty bands are vacuum states and not antibonding ones, so that ICOHP depends on the cell.

    Return the short form of the warning for the picture, or an empty list.
    """
    levels = matrices.levels
    if lacks_bands(levels) or levels.empty_held >= LITTLE_HELD or not find_vacuum_axes(matrices.run.structure).any():
        return []
    notify(
        f"The lowest {matrices.basis.size} bands hold only {levels.empty_held:.0%} of the orbitals' antibonding "
        "states, and vacuum states stand in for the rest. So ICOHP depends on the size of the cell",
        "Compare it only between like cells, or use the bond orders, COOP and charges, which do not",
    )
    return ["Vacuum states make the size of COHP depend on the cell"]


def warn_of_run(
    save: SaveFolder, levels: Levels, grid: Grid | None, pairs: Neighbours, shares: Real
) -> tuple[list[str], dict[str, object] | None]:
    """Warn if the run has too few bands or k-points for these bonds, and name one pw.x run that cures both.

    `shares` [pair] is 1 for a pair that the k-grid resolves, 1/n if it gives one sum for n equally short bonds, and 0
    if it confuses the pair with a shorter one. Return the short warnings for the picture, and the advised `nbnd` and
    `grid`, or None if there is no advice.
    """
    if grid is None:
        cause = "The k-points fill no grid, so it is not known whether they can tell a bond from its periodic images"
        notify(cause, "Use K_POINTS automatic, or make sure that the bonds do not change with more points")
    too_few_bands = ""
    if lacks_bands(levels):
        too_few_bands = (
            f"there are too few bands for COHP, which needs the antibonding states. The levels above the run's "
            f"{save.run.bands.count} bands were estimated, so ICOHP may be off by half. Bond orders, COOP and charges "
            "need only the occupied bands, and are right"
        )
    too_few_points = _describe_confused_pairs(pairs, shares)
    if not too_few_bands and not too_few_points:
        return [], None

    needed_bands = int(np.ceil(save.run.bands.count + levels.lacking_bands - 1e-6)) if too_few_bands else 0
    assessment = assess(
        save, "bonds", orbitals=needed_bands, too_few_bands=too_few_bands, too_few_points=too_few_points
    )
    advised_grid = assessment.run.grid
    if too_few_points and (
        advised_grid is None or grid_shares(save.run.structure, pairs, Grid(advised_grid)).min() < 1
    ):
        # The pairs are so far apart that the advised run would not help either.
        notify(f"On the {grid} grid {too_few_points}", "Ask only for shorter bonds, with `length` (--length)")
        assessment = assess(save, "bonds", orbitals=needed_bands, too_few_bands=too_few_bands)
    if assessment.advice is not None:
        assessment.warn()

    picture_warnings = []
    if ((shares > 0) & (shares < 1)).any():
        picture_warnings.append("Too few k-points to tell some bonds apart")
    if too_few_bands:
        picture_warnings.append(f"Too few bands: COHP is only an estimate (use nbnd={assessment.run.nbnd})")
    return picture_warnings, assessment.advice


def _describe_confused_pairs(pairs: Neighbours, shares: Real) -> str:
    """Return the part of a warning that names the bonds which the k-grid confuses with periodic images, or "".

    `shares` [pair] is 1 for a resolved bond, 1/n if n bonds share one value, and 0 for one that is left out.
    """
    lengths = pairs.distances * BOHR
    shared = (shares > 0) & (shares < 1)
    effects = []
    if shared.any():
        effects.append(f"bonds from {lengths[shared].min():.3f} Å on share one value and may be wrong")
    if (shares == 0).any():
        effects.append(f"pairs from {lengths[shares == 0].min():.3f} Å on are left out")
    return f"a bond cannot be told from its periodic images, so {', and '.join(effects)}" if effects else ""


def warn_of_centres(centres: Sequence[BandCentre], range_given: bool, reach: float) -> None:
    """Warn of each band centre whose energy range has none of its orbitals' states, or misses many of them.

    If the user chose the range (`range_given`), missing many is a fault only where the range passes `reach`. That is
    the energy up to which pw.x computed every state, in eV from the Fermi level.
    """
    for centre in centres:
        low, high = centre.energy_range
        name = f"'{centre.label}' ({centre.spin})" if centre.spin else f"'{centre.label}'"
        if np.isnan(centre.centre):
            cause = f"{name} has no states from {low:g} to {high:g} eV, so it has no centre there"
            cure = (
                f"Give `centre_range` (--centre-range) in eV from the Fermi level. The run has all the states up to "
                f"{reach:.1f} eV"
            )
            notify(cause, cure)
        elif centre.covered < LITTLE_COVERED and not range_given:
            cause = (
                f"Only {centre.covered:.0%} of the states of {name} lie below {high:.1f} eV, so its centre and width "
                "are those of that part"
            )
            notify(cause, "Choose the states that count with `centre_range` (--centre-range)")
        elif centre.covered < LITTLE_COVERED and high > max(reach, 0):
            cause = (
                f"`centre_range` ends at {high:g} eV, but the run lacks states above {reach:.1f} eV, so the centre of "
                f"{name} may be too low"
            )
            notify(cause, "End the range there, or use a run with more bands")


def warn_of_empty_shells(bonding: Bonding) -> list[str]:
    """Warn if a charge or an ICOHP changes much without the shells that the free atom leaves empty, such as Pt 6p.

    Return the short form of the warning for the picture, if any. If the basis without those shells misses many
    electrons, they are needed, and there is no warning.
    """
    other = bonding.empty_shells
    if other is None or other.spilling > LARGE_SPILLING:
        return []
    names = ", ".join(other.names)
    changes = []
    picture_warnings = []

    kinds = group_bonds(bonding)
    with_them = np.array([kind.icohp for kind in kinds])
    without = np.array([other.icohp[kind.indices].mean() for kind in kinds])
    strength = np.maximum(np.abs(with_them), np.abs(without))
    matters = strength > WEAK_BOND * np.abs(with_them).max(initial=0)  # False where the other ICOHP is unknown
    changes_much = matters & (np.abs(with_them - without) > LARGE_ICOHP_CHANGE * strength)
    if changes_much.any():
        worst = int(np.where(changes_much, np.abs(with_them - without), 0).argmax())
        changes.append(f"the ICOHP of {kinds[worst].label} is {without[worst]:.2f} eV and not {with_them[worst]:.2f}")
        picture_warnings.append(f"Without the empty {names}, {changes[0]}")

    charges = bonding.lowdin_net_charges
    atom = int(np.abs(other.lowdin_net_charges - charges).argmax())
    if abs(other.lowdin_net_charges[atom] - charges[atom]) > LARGE_CHARGE_CHANGE:
        changes.append(
            f"the Löwdin charge of {bonding.structure.label(atom)} #{atom + 1} is "
            f"{other.lowdin_net_charges[atom]:+.2f} and not {charges[atom]:+.2f}"
        )
    if changes:
        notify(
            f"Empty shells decide the result. Without {names}, {', and '.join(changes)}",
            f"Choose the shells yourself, and compare only values made with the same. --shells '{other.shells}' leaves "
            "the empty ones out",
        )
    return picture_warnings
