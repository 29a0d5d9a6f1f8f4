"""Response functions, effective masses and Fermi surfaces of a model."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.crystal.path import listed_path
from qe_paoflow.files.staging import require_writable, staged
from qe_paoflow.model.path import band_path
from qe_paoflow.model.tight_binding import Model, as_points
from qe_paoflow.response.choices import ResponseOptions, require_grid
from qe_paoflow.response.compute import QUANTITIES, curvature, doubts, integrated, obstacle
from qe_paoflow.response.fermi_files import fermi_files
from qe_paoflow.response.fermi_surface import fermi_surfaces
from qe_paoflow.response.integration import spaced
from qe_paoflow.response.masses import EffectiveMass, edge_masses, mass_doubts
from qe_paoflow.response.result import Response
from qe_paoflow.support import limits
from qe_paoflow.support.arguments import (
    FilePath,
    as_path,
    require,
    require_choice,
    require_flag,
    require_number,
    require_type,
)
from qe_paoflow.support.errors import InputError, notify

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PATH_POINTS, SURFACE_SPACING = 400, 0.07  # 1/Å


def reporter(progress: Callable[[float], None] | None) -> Callable[[float], None]:
    require(progress is None or callable(progress), "progress", progress, "Give a function of the fraction done")
    return progress or (lambda fraction: None)


def compute_response(
    model: Model,
    quantity: str,
    *,
    grid: Sequence[int] | None = None,
    emin: float | None = None,
    emax: float | None = None,
    step: float = 0.02,
    width: float = 0.2,
    temperature: float | None = None,
    tau: float = 10.0,
    path: FilePath | ArrayLike | None = None,
    bands: Sequence[int] | None = None,
    processes: int = 1,
    progress: Callable[[float], None] | None = None,
) -> Response:
    """A response function, by WannierBerri (the extra `response`), up to the energy to which the model holds.

    Parameters
    ----------
    model : Model
        Built with ``operators=True``, unless the quantity is "transport".
    quantity : {"optics", "ahc", "shc", "transport", "curvature"}
        The dielectric function and optical conductivity; the anomalous or the spin Hall conductivity; the Boltzmann
        conductivity and Seebeck coefficient; or the Berry curvature along a path.
    grid : 3 ints, optional
        Of k-points. Counts may be rounded up. By default the points are 0.05/Å apart, or 0.035/Å for "transport".
    emin, emax, step : float
        In eV: photon energies for "optics", and otherwise chemical potentials from the Fermi level.
    width : float
        Of the Gaussians exp(-(E/width)²) of "optics", in eV.
    temperature : float, optional
        In K. By default 300 for "transport", and otherwise 0.
    tau : float
        The relaxation time in fs, for "transport" and for the Drude term of a metal's optics.
    path : str, path or array [n, 3], optional
        For "curvature": a file with a K_POINTS card, or crystal k-points. By default seekpath's.
    bands : sequence of int, optional
        For "curvature": the model's bands to sum over, counted from 1. By default the filled states.
    processes : int
        That share the k-points.
    progress : callable, optional
        Gets the fraction that is done.

    Returns
    -------
    Response
        Its warnings, such as that of a grid that has not converged, are also issued as Notice.
    """
    require_type("model", model, Model)
    require_choice("quantity", quantity, QUANTITIES)
    options = ResponseOptions(grid, emin, emax, step, width, temperature, tau, processes)
    if reason := obstacle(model, quantity):
        raise InputError("model", *reason)
    if quantity != "curvature":
        result = integrated(model, quantity, options, reporter(progress))
    else:
        require(bands is None or isinstance(bands, Sequence | np.ndarray), "bands", bands, "Give a list of numbers")
        if path is None or isinstance(path, str | os.PathLike):
            line = band_path(model, None if path is None else as_path("path", path), None, PATH_POINTS)
        else:
            line = listed_path(as_points(path), model.structure)
        result = curvature(model, line, None if bands is None else list(bands), reporter(progress))
    for warning in result.warnings:
        notify(warning)
    return result


def plot_response(
    response: Response,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    output: FilePath | None = None,
    data: FilePath | None = None,
    **look: Any,
) -> Axes:
    """Draw a response, with its coarse grid's curves in grey.

    Parameters
    ----------
    response : Response
        From `compute_response`.
    ax : Axes, or one for each panel, optional
    output, data : str or path, optional
        Files for the picture, and for the numbers in it.
    **look
        size, dpi, title, colours and style, as for every picture.

    Returns
    -------
    Axes
        Of the first panel.
    """
    from qe_paoflow.plots.canvas import Canvas
    from qe_paoflow.response.chart import response_chart

    require_type("response", response, Response)
    return Canvas(ax, output, data, look).draw(response_chart(response))


def effective_masses(model: Model, plain: bool = False) -> list[EffectiveMass]:
    """The effective masses at the valence top and the conduction minimum.

    Parameters
    ----------
    model : Model
    plain : bool
        Use the model's H(R), and not its more accurate interpolator.

    Returns
    -------
    list of EffectiveMass
        One for each band at each edge, valence first, in electron masses.
    """
    require_type("model", model, Model)
    require_flag("plain", plain)
    if reason := obstacle(model, "masses"):
        raise InputError("model", *reason)
    masses = edge_masses(model, plain)
    for warning in [*doubts(model, "masses", plain), *mass_doubts(model, masses, plain)]:
        notify(warning)
    return masses


def write_fermi_surface(
    model: Model,
    stem: FilePath,
    colour: str = "velocity",
    *,
    grid: Sequence[int] | None = None,
    energy: float = 0.0,
    plain: bool = False,
    progress: Callable[[float], None] | None = None,
) -> list[str]:
    """Write the bands that cross the Fermi level, for XCrySDen (.bxsf) and in colour for FermiSurfer (.frmsf).

    Parameters
    ----------
    model : Model
    stem : str or path
        The start of the files' names. With collinear spin they are written for `_up` and for `_dn`.
    colour : str
        "velocity" for the speed in m/s, "spin" for the vector ⟨σ⟩, or orbitals such as "Cu: d" for their weight.
    grid : 3 ints, optional
        By default the k-points are 0.07/Å apart.
    energy : float
        Of the surface, in eV from the Fermi level.
    plain : bool
        Use the model's H(R), and not its more accurate interpolator.
    progress : callable, optional
        Gets the fraction that is done.

    Returns
    -------
    list of str
        The files.
    """
    require_type("model", model, Model)
    require_type("colour", colour, str)
    require_number("energy", energy, "Give eV from the Fermi level")
    require_flag("plain", plain)
    require_grid(grid, limits.GRID_POINTS)
    as_path("stem", stem)
    require_writable(os.fspath(stem) + ".bxsf", "the Fermi surface")
    if reason := obstacle(model, "fermi"):
        raise InputError("model", *reason)
    # The viewers interpolate, and need a few planes even across a vacuum.
    shape = np.maximum(spaced(model, SURFACE_SPACING), 4) if grid is None else np.array(grid)
    names = []
    with staged() as files:
        for ending, content in fermi_files(
            fermi_surfaces(model, plain, shape.tolist(), energy, colour, reporter(progress))
        ):
            names.append(os.fspath(stem) + ending)
            files.write(names[-1], content)
    for warning in doubts(model, "fermi", plain):
        notify(warning)
    return names
