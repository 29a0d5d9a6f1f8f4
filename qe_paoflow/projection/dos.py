"""projwfc.x's choice of broadening and energy grid, and the DOS that follows from it."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.kgrid import find_grid, map_grid, with_time_reversal
from qe_paoflow.crystal.run import Run, Smearing, Tetrahedra
from qe_paoflow.espresso.settings import ProjwfcSettings
from qe_paoflow.integration.smearing import Dos, EnergyGrid, energy_grid, smeared_dos
from qe_paoflow.integration.tetrahedra import Tetrahedralisation, tetrahedralise, tetrahedron_dos
from qe_paoflow.projection.spin_swaps import doubled_run
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.units import RYDBERG

SUM_RULE = 0.5  # bands that a tetrahedron DOS may lose or gain without a warning


@dataclass(frozen=True, eq=False)
class DosPlan:
    method: Smearing | Tetrahedra
    origin: str  # in projwfc.x's words
    grid: EnergyGrid
    resolved: bool  # by k-point
    mesh: Tetrahedralisation | None
    run: Run  # whose k-points are summed


def run_mesh(run: Run, time_reversal: bool, method: Tetrahedra) -> Tetrahedralisation | None:
    if run.swaps_spins:
        notify(
            "With operations that swap the spins, Gaussians replace the tetrahedra in this kind of DOS. Set degauss."
        )
        return None
    # First as pw.x maps its grid, since the k-resolved DOS shows which of two equivalent points was taken.
    group = with_time_reversal(run.symmetry) if time_reversal else run.symmetry
    mapping = (run.bands.grid and map_grid(run.bands.kpoints, group, run.bands.grid)) or find_grid(run)
    if mapping is None:
        notify(
            "The run's k-points fill no grid, so Gaussians replace the tetrahedra. Set degauss to choose their width."
        )
        return None
    return tetrahedralise(mapping.grid, run.structure.reciprocal, mapping.source, method.optimised)


def plan_dos(run: Run, settings: ProjwfcSettings, columns: int, source: str, time_reversal: bool) -> DosPlan:
    """Everything but the weights, so that a hopeless request for `columns` of them is refused before the long work.

    `time_reversal` says whether pw.x took k and -k as one point. If that is unknown, give `not run.magnetic`.
    """
    mesh = None
    if run.swaps_spins and (settings.pawproj or settings.tdosinboxes):
        notify("Some symmetry operations swap the spins, and this DOS leaves their images out. Run pw.x with nosym.")
    elif not settings.kresolveddos:
        run = doubled_run(run)
    bands = run.bands
    method: Smearing | Tetrahedra = Smearing(0, settings.deltae)
    origin = "default values"
    if settings.degauss:
        method, origin = Smearing(settings.ngauss, settings.degauss * RYDBERG), "read from input"
    elif isinstance(bands.integration, Smearing) or (
        bands.integration and (mesh := run_mesh(run, time_reversal, bands.integration))
    ):
        method, origin = bands.integration, "read from file"
    width = method.width if isinstance(method, Smearing) else 0.0
    grid = energy_grid(bands.energies, width, settings.emin, settings.emax, settings.deltae)
    if columns:
        if grid.count < 2:
            span = f"{bands.energies.min():.2f} to {bands.energies.max():.2f} eV"
            cure = f"They are on pw.x's scale, not from the Fermi level: choose them within {span}"
            raise InputError(source, "no band lies between Emin and Emax", cure)
        cure = "Raise DeltaE, or narrow Emin and Emax"
        limits.require_at_most(grid.count, limits.ENERGY_POINTS, "energy points", source, cure)
        values = grid.count * columns * len(bands.energies) * (len(bands.kpoints) if settings.kresolveddos else 1)
        limits.require_at_most(values, limits.ARRAY_VALUES, "DOS values", source, cure)
    return DosPlan(method, origin, grid, settings.kresolveddos, mesh, run)


def density_of_states(run: Run, weights: Real, plan: DosPlan) -> Dos:
    """From weights [spin, k, orbital, band]. If operations swap the spins, they are those of `without_spin_swaps`."""
    if run.swaps_spins:
        run = plan.run
        weights = weights[:, : len(run.bands.kpoints)]
    bands = run.bands
    if isinstance(plan.method, Smearing):
        return smeared_dos(bands.energies, weights, None if plan.resolved else bands.weights, plan.grid, plan.method)
    assert plan.mesh is not None
    k_weights = bands.weights if plan.resolved else None
    dos = tetrahedron_dos(bands.energies, weights, plan.mesh, plan.grid, run.spin.degeneracy, k_weights)
    total = np.average(dos.total, axis=1, weights=k_weights) * (1 if k_weights is None else k_weights.sum())
    check_sum_rule(run, total.sum(axis=0), plan.grid)
    return dos


def check_sum_rule(run: Run, total: Real, grid: EnergyGrid) -> None:
    """Compare the integral of total [energy] with a count of the states in its range."""
    bands, points = run.bands, grid.points
    inside = (bands.energies >= points[0]) & (bands.energies <= points[-1])
    expected, integral = float(np.sum(inside * bands.weights[:, None])), float(total.sum() * grid.step)
    # A band that crosses an end of the range may count for anything between none and all of its states.
    cut = np.count_nonzero(inside.any(axis=1) != inside.all(axis=1))
    if abs(integral - expected) > run.spin.degeneracy * (SUM_RULE + cut / 2):
        notify(
            f"The tetrahedron DOS breaks the sum rule: it holds {integral:.2f} states where there are {expected:.2f}. "
            "Tetrahedra miss bands that are flatter than DeltaE, as in molecules and semicore shells. "
            "Set degauss to use smearing instead."
        )
