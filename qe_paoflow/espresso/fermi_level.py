"""The Fermi level of a run, which pw.x's XML gives in several ways, or not at all. docs/runs.md has the table."""

from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.kgrid import find_grid
from qe_paoflow.crystal.run import Bands, Run, Smearing
from qe_paoflow.integration.levels import counted_level, highest_occupied, with_unweighted_filled
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import notify

MARGIN = 1e-2  # eV: energies closer than this are not told apart


def settle_fermi_level(run: Run) -> Run:
    """Return the run with its `reference` energy set: the Fermi level, or the highest occupied state.

    The file's own highest occupied level is not used, as it is often meaningless.
    """
    bands = run.bands
    # A bands run inherits its level from the scf run. Its own occupations are a formality, even for a metal.
    inherits_level = run.calculation == "bands" and bands.fermi_energy is not None
    if bands.integration is None and not inherits_level:
        bands = with_unweighted_filled(bands, None)
        levels = highest_occupied(bands)
        if run.calculation == "bands" and not _is_filled_from_below(bands, levels):
            levels[:] = _find_missing_level(run)
    elif bands.spin_levels is not None:
        levels = np.array(bands.spin_levels)
    else:
        level = _find_missing_level(run) if bands.fermi_energy is None else bands.fermi_energy
        levels = np.full(len(bands.energies), level)

    if isinstance(bands.integration, Smearing):
        bands = with_unweighted_filled(bands, levels)
        if run.calculation == "nscf" and bands.grid is None and find_grid(run) is None:
            notify(
                "The k-points of this nscf run fill no grid, and pw.x found its Fermi level from them alone. If they "
                "are a path, that level is wrong for a metal",
                "For a path, use calculation='bands', which keeps the scf run's level",
            )
    return replace(run, bands=_set_levels(bands, levels))


def _is_filled_from_below(bands: Bands, levels: Real) -> bool:
    """Return whether the occupations hold all the electrons, and leave no empty state below the levels [spin]."""
    is_below = bands.energies < levels[:, None, None] - MARGIN
    has_holes = (is_below & (bands.occupations < 0.5)).any()
    return not has_holes and bands.charges.sum() >= bands.electrons - 0.5


def _set_levels(bands: Bands, levels: Real) -> Bands:
    """Return the bands with their `reference` energy set to the higher of the Fermi `levels` [spin], in eV.

    A run with a fixed moment has a level for each spin. Both are kept in `spin_levels`, unless the higher one alone
    gives the same occupations.
    """
    has_electrons = bands.charges.sum(axis=(1, 2)) > 1e-3  # [spin]
    reference = float(levels[has_electrons].max() if has_electrons.any() else levels.max())
    if bands.spin_levels is None:
        fermi_energy = reference if bands.fermi_energy is None else bands.fermi_energy
        return replace(bands, fermi_energy=fermi_energy, reference=reference)

    # A channel without electrons has no level of its own, so it gets one below its bands.
    below_bands = np.minimum(reference, bands.energies.min(axis=(1, 2)) - MARGIN)
    levels = np.where(has_electrons, levels, below_bands)
    # One level serves both channels if no state lies between the two, and no smearing depends on their difference.
    is_between = (bands.energies > levels[:, None, None]) & (bands.energies <= reference)
    one_serves = not is_between.any() and (bands.integration is None or not has_electrons.all())
    return replace(bands, reference=reference, spin_levels=None if one_serves else tuple(levels.tolist()))


def _find_missing_level(run: Run) -> float:
    """Return the Fermi level in eV by counting electrons.

    pw.x 6.4 stores no level with tetrahedra, and up to 6.5 a bands run may inherit none.
    """
    level, is_exact = counted_level(run)
    if not is_exact:
        notify(
            "The XML file has no Fermi level, and its k-points fill no grid. Counting electrons on them gives "
            f"{level:.3f} eV, which is rough for a metal",
            "Take the true level from the output of the scf run",
        )
    return level
