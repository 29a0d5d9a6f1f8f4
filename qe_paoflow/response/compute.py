"""From a model to a response: the public function, and the steps that it takes."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.assessment.assess import assess
from qe_paoflow.assessment.result import Assessment
from qe_paoflow.crystal.geometry import cell_heights, find_vacuum_axes
from qe_paoflow.crystal.path import BandPath, listed_path
from qe_paoflow.model.bands import as_points
from qe_paoflow.model.path import band_path
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.response.constants import BOLTZMANN
from qe_paoflow.response.curvature import curvature_on_path
from qe_paoflow.response.edelstein import Edelstein
from qe_paoflow.response.hall import Hall
from qe_paoflow.response.integral import Summary, ZoneIntegral
from qe_paoflow.response.optics import Optics
from qe_paoflow.response.options import MOST_DOPINGS, MOST_SETTINGS, ResponseOptions, number_list, progress_function
from qe_paoflow.response.ranges import TAIL
from qe_paoflow.response.requirements import BETWEEN_BANDS, list_doubts, require_possible
from qe_paoflow.response.result import TENSORS, Response
from qe_paoflow.response.transport import Transport
from qe_paoflow.response.zone.convergence import Curves, Outcome, on_fixed_grid, refine
from qe_paoflow.response.zone.grids import grid_name, sampled_axes
from qe_paoflow.response.zone.integrator import Integrator, Progress
from qe_paoflow.support.arguments import FilePath, as_path, require, require_choice, require_type
from qe_paoflow.support.errors import InputError, Notice, notify
from qe_paoflow.support.units import BOHR

INTEGRALS: dict[str, Callable[[Model, ResponseOptions], ZoneIntegral]] = {
    "optics": Optics,
    "ahc": partial(Hall, quantity="ahc"),
    "shc": partial(Hall, quantity="shc"),
    "ohc": partial(Hall, quantity="ohc"),
    "transport": Transport,
    "edelstein": Edelstein,
}
QUANTITIES = (*INTEGRALS, "curvature")
PATH_POINTS = 400


def compute_response(
    model: Model,
    quantity: str,
    *,
    grid: Sequence[int] | None = None,
    emin: float | None = None,
    emax: float | None = None,
    step: float = 0.02,
    width: float | Sequence[float] = 0.2,
    temperature: float | Sequence[float] | None = None,
    tau: float = 10.0,
    doping: float | Sequence[float] | None = None,
    kappa_lattice: float | None = None,
    tolerance: float = 0.02,
    time_limit: float = 50.0,
    path: FilePath | ArrayLike | None = None,
    bands: Sequence[int] | None = None,
    processes: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Response:
    """Compute a response function, up to the highest energy at which the model's bands are right.

    For a scissor shift, give ``model.with_scissor(...)`` as the model.

    Parameters
    ----------
    model : Model
        Built with ``operators=True``, unless the quantity is "transport" or "edelstein".
    quantity : {"optics", "ahc", "shc", "ohc", "transport", "edelstein", "curvature"}
        The dielectric function and the optical constants; the anomalous, spin or orbital Hall conductivity; the
        thermoelectric coefficients; the moment that a current induces; or the Berry curvature along a path.
    grid : 3 ints, optional
        A fixed grid of k-points through Γ. By default the grid is refined until the curves have converged.
    emin, emax, step : float
        In eV: photon energies for "optics", and otherwise chemical potentials from the Fermi level.
    width : float or several
        Of the Gaussians exp(-(E/width)²) of "optics", in eV.
    temperature : float or several, optional
        In K. By default 300 for "transport" and "edelstein", and otherwise 0. Above 0 K, "ahc" also gives the
        anomalous Nernst conductivity.
    tau : float
        The relaxation time in fs, for "transport", "edelstein" and the Drude term of a metal's optics.
    doping : float or several, optional
        For "transport": carrier densities in place of chemical potentials. Holes are positive. They are in cm⁻³, or
        in cm⁻² for a layer.
    kappa_lattice : float, optional
        For "transport": the lattice's thermal conductivity in W/(m K). With it the result has zT.
    tolerance : float
        The relative change from one grid to the next at which the curves count as converged.
    time_limit : float
        The refinement starts no grid that would take it past so many seconds, for each thread or process.
    path : str, path or array [n, 3], optional
        For "curvature": a file with a K_POINTS card, or crystal k-points. By default seekpath's.
    bands : sequence of int, optional
        For "curvature": the model's bands to sum over, counted from 1. By default the filled states.
    processes : int
        That share the k-points. With 1, the threads that BLAS may use share them.
    progress : callable, optional
        Gets the fraction that is done.

    Returns
    -------
    Response
        Its warnings, such as that of curves that have not converged, are also issued as Notice.
    """
    require_type("model", model, Model)
    require_choice("quantity", quantity, QUANTITIES)
    options = ResponseOptions(
        grid=grid,
        emin=emin,
        emax=emax,
        step=step,
        widths=number_list("width", width, "Give a positive width in eV", 1e-6, 100, MOST_SETTINGS) or (0.2,),
        temperatures=number_list("temperature", temperature, "Give 0 to 10000 K", -1e-300, 10001, MOST_SETTINGS),
        tau=tau,
        dopings=number_list("doping", doping, "Give carriers a cm^3, such as -1e19", -1e30, 1e30, MOST_DOPINGS),
        kappa_lattice=kappa_lattice,
        tolerance=tolerance,
        time_limit=time_limit,
        processes=processes,
    )
    if quantity != "transport" and (options.dopings or kappa_lattice is not None):
        name = "doping" if options.dopings else "kappa_lattice"
        raise InputError(name, f"it is for transport, and not for {quantity}", "Leave it out")
    report_progress = progress_function(progress)
    require_possible(model, quantity)

    if quantity == "curvature":
        require(bands is None or isinstance(bands, Sequence | np.ndarray), "bands", bands, "Give a list of numbers")
        band_numbers = [] if bands is None else list(bands)
        response = curvature_on_path(model, _read_path(model, path), band_numbers, report_progress)
        convergence_notices: list[Notice] = []
    else:
        response, convergence_notices = _integrate(model, quantity, options, report_progress)

    assessment = _assess(model, quantity, options)
    notices = list_doubts(model, quantity, assessment) + convergence_notices
    if quantity != "curvature" and not options.dopings:
        cuts = _cuts_of_range(response, options)
        if assessment.limits:  # that warning already says why the range is cut, and what to do
            response = replace(response, remarks=response.remarks + tuple(f"{cut}." for cut in cuts))
        else:
            notices += [Notice(cut, "Ask for a narrower range") for cut in cuts]
    for notice in notices:
        notify(notice.cause, notice.cure)
    figures = {**response.figures, "advice": assessment.advice}
    return replace(response, warnings=tuple(map(str, notices)), figures=figures)


def _read_path(model: Model, path: Any) -> BandPath:
    """Return the path that the argument stands for: seekpath's, that of a file, or a list of points."""
    if path is None:
        return band_path(model, None, None, PATH_POINTS)
    if isinstance(path, str | os.PathLike):
        return band_path(model, as_path("path", path), None, PATH_POINTS)
    return listed_path(as_points(path), model.structure)


def _integrate(
    model: Model, quantity: str, options: ResponseOptions, progress: Progress
) -> tuple[Response, list[Notice]]:
    """Sum a quantity such as "optics" over the Brillouin zone. Return it, and the warnings about its convergence.

    The k-grid is the user's, or else is refined until the curves converge or the time is up.
    """
    integral = INTEGRALS[quantity](model, options)
    integrator = Integrator(integral.group, model.spin.degeneracy, options.processes)
    if options.grid is not None:
        outcome = on_fixed_grid(integral, integrator, tuple(map(int, options.grid)), progress)
    elif not sampled_axes(model).any():  # a molecule
        outcome = on_fixed_grid(integral, integrator, (1, 1, 1), progress)
    else:
        outcome = refine(integral, integrator, integral.first_grid, options.tolerance, options.time_limit, progress)

    summary = integral.summarise(outcome.curves)
    _describe_vacuum(model, quantity, summary)
    _describe_convergence(outcome, options, summary)
    summary.figures["irreducible_kpoints"] = integrator.points

    rows = integral.rows

    def shown_tensors(curves: Curves) -> Curves:
        """Return the tensors of the result, without the curves and the rows that served only the summary."""
        return {name: curve[rows.shown] for name, curve in curves.items() if name in TENSORS[quantity]}

    response = Response(
        quantity,
        rows.points[rows.shown],
        shown_tensors(outcome.curves),
        tuple(summary.remarks),
        grid=outcome.grid,
        coarse_grid=outcome.coarse_grid,
        coarse=None if outcome.coarse is None else shown_tensors(outcome.coarse),
        changes=outcome.changes,
        temperatures=rows.temperatures[rows.shown],
        widths=rows.widths,
        potentials=outcome.curves["mu"] if options.dopings else None,
        dimensions=int(sampled_axes(model).sum()),
        figures=summary.figures,
    )
    return response, summary.doubts


def _describe_vacuum(model: Model, quantity: str, summary: Summary) -> None:
    """Add to the summary that the values of a cell with vacuum depend on the size of that cell."""
    vacuum = find_vacuum_axes(model.structure)
    if not vacuum.any() or quantity == "edelstein":
        return
    heights = cell_heights(model.structure)[vacuum] * BOHR
    across = " x ".join(f"{height:.4f}" for height in heights)
    summary.remarks.append(f"The values are averages over the whole cell, which is {across} A across its vacuum.")
    if quantity == "optics":
        summary.remarks.append("So the optical constants are those of a stack of such cells, and not of one alone.")
    summary.figures["heights_across_vacuum_A"] = heights


def _describe_convergence(outcome: Outcome, options: ResponseOptions, summary: Summary) -> None:
    """Add to the summary how far the curves moved on the last grid. If that is too far, say what to ask for."""
    summary.figures["grid"] = outcome.grid
    if not outcome.changes or outcome.coarse_grid is None:
        return
    change = max(outcome.changes.values())
    converged = change <= options.tolerance
    summary.figures |= {"coarse_grid": outcome.coarse_grid, "change": change, "converged": converged}
    summary.figures["changes"] = outcome.changes
    grids = f"From the {grid_name(outcome.coarse_grid)} grid to {grid_name(outcome.grid)}"
    if converged:
        summary.remarks.append(f"Converged. {grids} the curves change by {change:.1%}.")
        return
    each = ", ".join(f"{name} by {one:.1%}" for name, one in outcome.changes.items())
    if options.grid is not None:
        cure = "Use a denser grid, or leave --grid out, so that it is refined as far as needed"
        summary.doubts.append(Notice(f"Not converged. {grids} the curves change: {each}", cure))
        return
    # The noise of a sum falls at worst as one over the root of its number of points. So the time needed grows as
    # the square of change / tolerance. The estimate has floors of 20 s and of 1.5 for that ratio, and one digit.
    seconds = float(f"{max(options.time_limit, 20) * max(change / options.tolerance, 1.5) ** 2:.1g}")
    cause = (
        f"Not converged to {100 * options.tolerance:g}% in {options.time_limit:g} s. {grids} the curves change: {each}"
    )
    cure = f"Ask for about --time-limit {seconds:.0f}, or share that time with --processes or mpirun"
    summary.doubts.append(Notice(cause, f"{cure}. A narrower range or a higher temperature converges sooner"))


def _assess(model: Model, quantity: str, options: ResponseOptions) -> Assessment:
    """Return whether the model's nbnd, k-grid and window are enough for a quantity, and the advice if they are not.

    The bands must be right up to emax, and TAIL kT beyond it for the tail of the Fermi function.
    """
    if quantity == "optics":
        return assess(model, "optics", photon_energy=options.emax)
    top = None
    if options.emax is not None and quantity != "curvature":
        default_kelvin = 300.0 if quantity in ("transport", "edelstein") else 0.0
        top = model.fermi_energy + options.emax + TAIL * BOLTZMANN * max(options.temperatures, default=default_kelvin)
    return assess(model, "operators" if quantity in BETWEEN_BANDS else "model", top=top)


def _cuts_of_range(response: Response, options: ResponseOptions) -> list[str]:
    """Return a sentence for each end at which the curves stop short of what was asked for."""
    cuts = []
    if options.emin is not None and response.points.min() > options.emin + 1.001 * options.step:
        # Optics always starts one step above zero. The factor 1.001 allows for rounding.
        lacks_only_zero = response.quantity == "optics" and response.points.min() <= 1.001 * options.step
        if not lacks_only_zero:
            cuts.append(f"It starts at {response.points.min():.2f} eV, as the model does")
    if options.emax is not None and response.points.max() < options.emax - options.step:
        cuts.append(f"It stops at {response.points.max():.2f} eV, as the model does")
    return cuts
