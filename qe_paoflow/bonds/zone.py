"""Make sure that a run is a sum over the whole Brillouin zone, which bonds and charges are."""

from dataclasses import replace

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.crystal.kgrid import GridMap, find_grid, full_group, grid_index, is_symmetric
from qe_paoflow.crystal.run import Bands, Grid, Run
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.support.errors import InputError

USE_SCF = "Use the scf run, or calculation='nscf' with K_POINTS automatic"


def run_over_zone(save: SaveFolder) -> tuple[Run, Grid | None]:
    """Return the run without its k-points of weight 0, and its grid. Refuse a run that does not cover the zone.

    The k-points of a self-consistent run made its density, so they are accepted even if they fill no grid. The grid is
    then None.
    """
    run = replace(save.run, bands=_drop_unweighted_points(save.run))
    mapping = find_grid(run)
    if run.calculation in ("nscf", "bands"):
        if mapping is None:
            cause = "its k-points fill no grid, and bonds are sums over the whole zone"
            raise InputError(save.path, cause, assess(save, "bonds").cure or USE_SCF)
        if not _has_weights_of_grid(run, mapping):
            raise InputError(save.path, f"the k-points' weights are not those of their {mapping.grid} grid", USE_SCF)
    if run.calculation == "bands":
        run = replace(run, bands=_fill_valence_bands(run.bands, save))
    return run, mapping.grid if mapping else None


def _drop_unweighted_points(run: Run) -> Bands:
    """Return the bands at the k-points that have a weight. The weights add up to the electrons that a band holds."""
    bands = run.bands
    kept = bands.weighted
    return replace(
        bands,
        kpoints=bands.kpoints[kept],
        weights=bands.weights[kept] * run.spin.degeneracy / bands.weights[kept].sum(),
        energies=bands.energies[:, kept],
        occupations=bands.occupations[:, kept],
    )


def _has_weights_of_grid(run: Run, mapping: GridMap) -> bool:
    """Return whether each set of equivalent k-points has the weight of the grid points that it stands for.

    That cannot be told on a shifted grid that lacks the crystal's symmetry, so such a grid passes.
    """
    if not is_symmetric(mapping.grid, full_group(run)):
        return True
    bands = run.bands
    representatives = mapping.source[grid_index(bands.kpoints, mapping.grid)]
    actual = np.bincount(representatives, bands.weights / bands.weights.sum())
    expected = np.bincount(mapping.source) / mapping.grid.size
    return bool(np.abs(actual - expected).max() <= 1e-3 * actual.max())


def _fill_valence_bands(bands: Bands, save: SaveFolder) -> Bands:
    """Return the bands of a calculation='bands' with occupations of 0 and 1. Only an insulator has such."""
    filled = bands.occupations > 0.5
    highest = float(bands.energies[filled].max(initial=-np.inf))
    holds_electrons = abs(np.sum(filled * bands.weights[:, None]) - bands.electrons) <= 1e-3
    has_gap = (bands.energies[~filled] >= highest + 0.01).all()
    if not (holds_electrons and has_gap):
        raise InputError(save.path, "it is a bands run of a metal, so it has no occupations", USE_SCF)
    return replace(bands, occupations=filled.astype(float), integration=None, reference=highest)
