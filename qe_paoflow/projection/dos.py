"""projwfc.x's choice of broadening and energy grid, and the DOS that follows from it."""

from dataclasses import dataclass

import numpy as np

from qe_paoflow.crystal.kgrid import find_grid, map_grid, with_time_reversal
from qe_paoflow.crystal.run import Run, Smearing, Tetrahedra
from qe_paoflow.espresso.settings import ProjwfcSettings
from qe_paoflow.integration.smearing import GAUSSIAN, Dos, EnergyGrid, energy_grid, smeared_dos
from qe_paoflow.integration.tetrahedra import Tetrahedralisation, tetrahedralise, tetrahedron_dos
from qe_paoflow.projection.spin_swaps import doubled_run
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError, notify
from qe_paoflow.support.units import RYDBERG

SUM_RULE = 0.5  # bands that a tetrahedron DOS may lose or gain without a warning


@dataclass(frozen=True, eq=False)
class DosPlan:
    """All that a DOS needs except the weights."""

    method: Smearing | Tetrahedra
    origin: str  # of the method, in projwfc.x's words
    grid: EnergyGrid
    resolved: bool  # by k-point
    mesh: Tetrahedralisation | None
    run: Run  # whose k-points are summed


def plan_dos(run: Run, settings: ProjwfcSettings, columns: int, source: str, time_reversal: bool) -> DosPlan:
    """Return the broadening (smearing or tetrahedra) and the energy grid of a DOS, as projwfc.x chooses them.

    `columns` is the number of PDOS curves to come. A table that would be empty or too large is refused here, before the
    long work, with an error that names `source`. `time_reversal` says whether pw.x took k and -k as one point. If that
    is unknown, give `not run.magnetic`.
    """
    if run.swaps_spins and (settings.pawproj or settings.tdosinboxes):
        notify("Some symmetry operations swap the spins, and this DOS leaves their images out", "Run pw.x with nosym")
    elif not settings.kresolveddos:
        run = doubled_run(run)

    # The input's degauss comes first, then the run's own smearing or tetrahedra, and last a Gaussian of width DeltaE.
    run_method = run.bands.integration
    mesh = None
    if isinstance(run_method, Tetrahedra) and not settings.degauss:
        mesh = run_mesh(run, time_reversal, run_method)
    method: Smearing | Tetrahedra
    if settings.degauss:
        method = Smearing(settings.ngauss, settings.degauss * RYDBERG)
        origin = "read from input"
    elif run_method is not None and (isinstance(run_method, Smearing) or mesh is not None):
        method = run_method
        origin = "read from file"
    else:
        method = Smearing(GAUSSIAN, settings.deltae)
        origin = "default values"

    width = method.width if isinstance(method, Smearing) else 0.0
    grid = energy_grid(run.bands.energies, width, settings.emin, settings.emax, settings.deltae)
    if columns:
        _check_size(grid, run, columns, settings.kresolveddos, source)
    return DosPlan(method, origin, grid, settings.kresolveddos, mesh, run)


def _check_size(grid: EnergyGrid, run: Run, columns: int, resolved: bool, source: str) -> None:
    """Refuse a DOS of `columns` curves that would be empty or too large. `resolved` says that it is kept by k-point."""
    bands = run.bands
    if grid.count < 2:
        span = f"{bands.energies.min():.2f} to {bands.energies.max():.2f} eV"
        cure = f"They are on pw.x's scale, not from the Fermi level: choose them within {span}"
        raise InputError(source, "no band lies between Emin and Emax", cure)
    cure = "Raise DeltaE, or narrow Emin and Emax"
    limits.require_at_most(grid.count, limits.ENERGY_POINTS, "energy points", source, cure)
    values = grid.count * columns * len(bands.energies) * (len(bands.kpoints) if resolved else 1)
    limits.require_at_most(values, limits.ARRAY_VALUES, "DOS values", source, cure)


def run_mesh(run: Run, time_reversal: bool, method: Tetrahedra) -> Tetrahedralisation | None:
    """Return the tetrahedra of a run's k-grid, or None, with a warning that Gaussians are used, if it can have none.

    `time_reversal` says whether pw.x took k and -k as one point.
    """
    cure = "Set degauss to choose their width"
    if run.swaps_spins:
        notify("With operations that swap the spins, Gaussians replace the tetrahedra in this kind of DOS", cure)
        return None
    mapping = None
    if run.bands.grid is not None:
        # First as pw.x maps its grid, since the k-resolved DOS shows which of two equivalent points was taken.
        group = with_time_reversal(run.symmetry) if time_reversal else run.symmetry
        mapping = map_grid(run.bands.kpoints, group, run.bands.grid)
    mapping = mapping or find_grid(run)
    if mapping is None:
        notify("The run's k-points fill no grid, so Gaussians replace the tetrahedra", cure)
        return None
    return tetrahedralise(mapping.grid, run.structure.reciprocal, mapping.source, method.optimised)


def density_of_states(run: Run, weights: Real, plan: DosPlan) -> Dos:
    """Return the DOS and its parts by the weights [spin, k, orbital, band].

    If some operations swap the spins, the weights must be those of `without_spin_swaps`.
    """
    if run.swaps_spins:
        run = plan.run
        weights = weights[:, : len(run.bands.kpoints)]
    bands = run.bands
    if isinstance(plan.method, Smearing):
        return smeared_dos(bands.energies, weights, None if plan.resolved else bands.weights, plan.grid, plan.method)
    assert plan.mesh is not None
    k_weights = bands.weights if plan.resolved else None
    dos = tetrahedron_dos(bands.energies, weights, plan.mesh, plan.grid, run.spin.degeneracy, k_weights)
    by_spin = bands.weights @ dos.total if plan.resolved else dos.total[:, 0]
    _check_sum_rule(run, by_spin.sum(axis=0), plan.grid)
    return dos


def _check_sum_rule(run: Run, total: Real, grid: EnergyGrid) -> None:
    """Warn if the integral of the DOS total [energy] is far from a count of the states in its range."""
    bands = run.bands
    in_range = (bands.energies >= grid.points[0]) & (bands.energies <= grid.points[-1])
    counted = float(np.sum(in_range * bands.weights[:, None]))
    integral = float(total.sum() * grid.step)
    # A band that crosses an end of the range may count for anything between none and all of its states.
    crossing_bands = np.count_nonzero(in_range.any(axis=1) != in_range.all(axis=1))
    if abs(integral - counted) > run.spin.degeneracy * (SUM_RULE + crossing_bands / 2):
        notify(
            f"The tetrahedron DOS breaks the sum rule: it holds {integral:.2f} states where there are {counted:.2f}. "
            "Tetrahedra miss bands that are flatter than DeltaE, as in molecules and semicore shells",
            "Set degauss to use smearing instead",
        )
