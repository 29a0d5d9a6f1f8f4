"""What the basis and the bands leave out, and the warnings that follow."""

from collections.abc import Sequence

import numpy as np

from qe_paoflow.bonds.broadening import FAR
from qe_paoflow.bonds.columns import Columns
from qe_paoflow.bonds.results import Quality
from qe_paoflow.bonds.states import lowest_share
from qe_paoflow.crystal.geometry import vacuum_axes
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import notify

SPILLING = 0.05
STRAY = 1e-3  # of the electrons
MISSING = 0.02  # of the orbitals' empty space, for which levels were estimated
HELD = 0.5  # of the orbitals' empty space, by the lowest M states


def core_electrons(columns: Columns, left_out: Sequence[float]) -> Real:
    """[atom]. Filled shells that the basis leaves out count as core, if that many electrons are indeed absent.

    `left_out` are the electrons of each species in such shells.
    """
    core = np.array(left_out, float)[columns.basis.kinds]
    return core * (core.sum() < np.sum(columns.run.bands.charges * columns.absent) + 1e-3)


def stray_shares(columns: Columns, core: float) -> Real:
    """[spin, k, band], the part of each occupied state that is neither in the orbitals nor among `core` electrons.

    In a metal without p orbitals, symmetry keeps some states out of the basis altogether.
    """
    bands = columns.run.bands
    in_core = lowest_share(bands.energies, np.abs(bands.charges) * columns.absent, core) > 0.5 * np.abs(bands.charges)
    return (1 - np.sum(np.abs(columns.lowdin) ** 2, axis=2)) * (np.abs(bands.occupations) > 1e-4) * ~in_core


def assess_quality(columns: Columns, projectability: Real, core: float, strays: Real, warnings: list[str]) -> Quality:
    """Give a Notice for each doubt. `core` electrons were left out on purpose."""
    bands, spectrum, size = columns.run.bands, columns.spectrum, columns.basis.size
    electrons = bands.charges.sum() - core
    spilling = float(1 - np.sum(bands.charges * projectability * ~columns.absent) / electrons)
    stray = float(np.sum(bands.charges * strays))
    cure = "Add the missing shells with `shells` (--shells), where a letter such as p adds a function of ours."
    if spilling > SPILLING:
        warnings = [*warnings, f"The orbitals miss {spilling:.0%} of the electrons"]
        notify(f"The spilling is {spilling:.1%}, so the bonds and charges are unreliable. {cure}")
    if stray > STRAY * electrons:
        notify(
            f"{stray:.2f} electrons are in states that no orbital can hold. They add to no bond, and the charges count "
            f"them with the s and p orbitals. {cure}"
        )
    if bands.spin_levels is not None:
        notify("The moment was fixed, so each spin's energies count from its own Fermi level.")
    levels = bands.energies - bands.fermi_levels[:, None, None]
    if bands.integration is None and (np.abs(bands.occupations - (levels < 0))[np.abs(levels) > FAR] > 1e-3).any():
        notify("Some states well below the highest occupied one are empty. The curves hold them, and the lists do not.")
    if spectrum.lacking > MISSING * spectrum.empty + 1e-6:
        needed = int(np.ceil(bands.count + spectrum.lacking - 1e-6))
        warnings = [*warnings, f"Too few bands: COHP is only an estimate (use nbnd={needed})"]
        notify(
            f"There are too few bands for COHP: it needs the antibonding states, and so nbnd={needed} or more, where "
            f"the run has {bands.count}. The missing levels were estimated, so ICOHP is unreliable, and may be off "
            "by half. Bond orders, COOP and charges need only the occupied bands, and are right."
        )
    elif spectrum.held < HELD and vacuum_axes(columns.run.structure).any():
        warnings = [*warnings, "Vacuum states make the size of COHP depend on the cell"]
        notify(
            f"The lowest {size} bands hold only {spectrum.held:.0%} of the orbitals' antibonding states, and vacuum "
            "states stand in for the rest. So ICOHP depends on the size of the cell: compare it only between like "
            "cells. Bond orders, COOP and charges do not."
        )
    return Quality(spilling, spectrum.ceiling - bands.reference, float(levels.max(axis=2).min()), tuple(warnings))
