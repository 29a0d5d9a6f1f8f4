"""Pictures of bands and densities of states. docs/pictures.md explains the arguments that they share."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes

from qe_paoflow.files.staging import staged
from qe_paoflow.integration.smearing import Dos
from qe_paoflow.model.spectra import BandStructure, Density
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.plots.canvas import Canvas
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.selection.groups import Colouring
from qe_paoflow.spectra.band_chart import band_chart
from qe_paoflow.spectra.band_path import BandRequest
from qe_paoflow.spectra.bands import band_structure
from qe_paoflow.spectra.densities import DosRequest, model_density, run_density
from qe_paoflow.spectra.dos_chart import dos_chart
from qe_paoflow.spectra.dos_files import dos_files
from qe_paoflow.spectra.overview import overviews
from qe_paoflow.spectra.overview_chart import overview_chart
from qe_paoflow.support.arguments import FilePath, as_path, require, require_flag, require_number, require_type

Source = Model | Projections
Place = Axes | Sequence[Axes] | None


def listed(source: Any) -> list[Any]:
    sources = list(source) if isinstance(source, list | tuple) else [source]
    require(bool(sources), "source", source, "Give at least one")
    return sources


def band_structures(sources: Sequence[Any], **options: Any) -> list[BandStructure]:
    """The first with all the options of `band_structure`, and the others plain and on its path."""
    first, *others = sources
    require(not (options and isinstance(first, BandStructure)), "source", options, "Give these to band_structure")
    first = first if isinstance(first, BandStructure) else band_structure(first, **options)
    shared = {name: options[name] for name in ("plain", "window", "progress") if name in options}
    results = [first, *(o if isinstance(o, BandStructure) else band_structure(o, first, **shared) for o in others)]
    for other in results[1:]:
        same = other.separate == first.separate and abs(other.path.distances[-1] - first.path.distances[-1]) < 1e-6
        require(same, "source", other, "It has another path: make it with band_structure(source, path=first_bands)")
    return [first, *(replace(other, weights={}, polarisation=None) for other in results[1:])]


def densities(
    sources: Sequence[Source], request: DosRequest, each_orbital: bool = False
) -> tuple[list[Density], Dos | None]:
    """Those after the first get only their total and the selections. Also the table of a first that is a model."""
    require(not request.layers or len(sources) == 1, "layers", True, "They map the PDOS of one run")
    results, table = list[Density](), None
    for source in sources:
        require_type("source", source, Model, Projections)
        if isinstance(source, Model):
            density, dos = model_density(source, request, each_orbital and not results)
            table = table if results else dos
        results.append(density if isinstance(source, Model) else run_density(source, request))
        request = request if request.colouring.texts else replace(request, colouring=Colouring())
    return results, table


def plot_bands(
    source: Source | BandStructure | Sequence[Source | BandStructure],
    path: Any = None,
    *,
    ax: Place = None,
    emin: float | None = None,
    emax: float | None = None,
    labels: Sequence[str] | None = None,
    output: FilePath | None = None,
    data: FilePath | None = None,
    **options: Any,
) -> Axes:
    """Draw bands: plain, fat, coloured by spin, or unfolded.

    Parameters
    ----------
    source : Model, Projections or BandStructure, or a list of them
        Those after the first are dashed lines on its path.
    path : optional
        As for `band_structure`.
    ax : Axes, or one for each panel, optional
        Where to draw. By default a figure is made, by pyplot unless `output` is given.
    emin, emax : float, optional
        The range, in eV from the Fermi level.
    labels : list of str, optional
        The names of the sources.
    output, data : path, optional
        Write the picture (.png, .pdf, .svg or .html), and the table of what it shows.
    **options
        The keywords of `band_structure`, and the look: `size` in inches, `dpi`, `title`, `colours` and `style`.

    Returns
    -------
    Axes
        Of the first panel.
    """
    own = band_structure.__kwdefaults__ or {}
    canvas = Canvas(ax, output, data, {name: options.pop(name) for name in list(options) if name not in own})
    results = band_structures(listed(source), **options, **({} if path is None else {"path": path}))
    return canvas.draw(band_chart(results, labels, emin, emax))


def plot_dos(
    source: Source | Sequence[Source],
    *,
    ax: Place = None,
    by: str | None = "shell",
    select: Sequence[str] | str | None = None,
    axes: Mapping[Any, str] | str | None = None,
    layers: bool = False,
    grid: Sequence[int] | None = None,
    width: float | None = None,
    step: float = 0.01,
    plain: bool = False,
    nbands: int | None = None,
    emin: float | None = None,
    emax: float | None = None,
    labels: Sequence[str] | None = None,
    output: FilePath | None = None,
    data: FilePath | None = None,
    **look: Any,
) -> Axes:
    """Draw the DOS and PDOS of a model on a dense grid, or of projections at pw.x's k-points.

    Parameters
    ----------
    source : Model or Projections, or a list of them
    by, select, axes, nbands
        As for `band_structure`.
    layers : bool
        Draw a map of the PDOS of each layer of a slab.
    grid, width, step, plain
        As for `dense_dos`. For projections on a grid, `width` is 0.25 eV by default.
    ax, emin, emax, labels, output, data, **look
        As for `plot_bands`.

    Returns
    -------
    Axes
    """
    canvas = Canvas(ax, output, data, look)
    require_flag("layers", layers)
    require_flag("plain", plain)
    request = DosRequest(Colouring(by, select, axes), layers, grid, width, step, plain, nbands=nbands)
    return canvas.draw(dos_chart(densities(listed(source), request)[0], labels, emin, emax))


def plot_overview(
    projections: Projections | Sequence[Projections],
    *,
    ax: Place = None,
    panels: Sequence[str] | None = None,
    by: str | None = "shell",
    select: Sequence[str] | str | None = None,
    axes: Mapping[Any, str] | str | None = None,
    spin: str | None = None,
    layers: bool = False,
    path: Any = None,
    width: float | None = None,
    window: float = 4.0,
    emin: float | None = None,
    emax: float | None = None,
    labels: Sequence[str] | None = None,
    output: FilePath | None = None,
    data: FilePath | None = None,
    **look: Any,
) -> Axes:
    """Draw a run's fat bands, PDOS and projectability side by side, as `qe-paoflow plot` does.

    Parameters
    ----------
    projections : Projections, or a list of them
    panels : list of "bands", "pdos" and "projectability", optional
        By default all that the run's k-points allow.
    by, select, axes, spin, path, window
        As for `band_structure`.
    layers, width
        As for `plot_dos`.
    ax, emin, emax, labels, output, data, **look
        As for `plot_bands`.

    Returns
    -------
    Axes
        Of the first panel. Its `figure.axes` has the others.
    """
    canvas, colouring = Canvas(ax, output, data, look), Colouring(by, select, axes, spin)
    for one in listed(projections):
        require_type("projections", one, Projections)
    require_flag("layers", layers)
    require_number("window", window, "Give a positive energy in eV", 0, 100.001)
    requests = BandRequest(path, None, colouring, window=window), DosRequest(colouring, layers, width=width)
    return canvas.draw(overview_chart(overviews(listed(projections), panels, *requests), labels, emin, emax))


def write_dos(model: Model, dos: Dos, stem: FilePath, plain: bool = False) -> None:
    """Write `stem`.dos, as `qe-paoflow dos` does. Collinear spin adds _up and _dn.

    Parameters
    ----------
    model : Model
    dos : Dos
        From ``dense_dos(model, plain=plain)``.
    stem : path
    plain : bool
    """
    require_type("model", model, Model)
    require_type("dos", dos, Dos)
    orbitals = (model if plain else model.interpolator).orbitals
    require(dos.projected.shape[2] == len(orbitals), "dos", "another basis", "Give dense_dos(model, plain=plain)")
    with staged() as files:
        for ending, content in dos_files(dos, orbitals):
            files.write(f"{as_path('stem', stem)}{ending}", content)
