"""Bands along a path, as numbers and as files."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from qe_paoflow.assessment.assess import assess
from qe_paoflow.crystal.kgrid import find_grid
from qe_paoflow.crystal.path import BandPath
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.save_folder import read_save_folder
from qe_paoflow.files.staging import staged
from qe_paoflow.model.folding.primitive import find_folding
from qe_paoflow.model.path import standard_path
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.project import project
from qe_paoflow.spectra.bands.files import band_files
from qe_paoflow.spectra.bands.of_model import model_bands
from qe_paoflow.spectra.bands.of_run import run_bands
from qe_paoflow.spectra.bands.request import POINTS, BandRequest, PathGiven, require_points
from qe_paoflow.spectra.unfolding.files import unfolded_files
from qe_paoflow.spectra.unfolding.of_run import unfolded_run
from qe_paoflow.spectra.validity import RUN_WINDOW
from qe_paoflow.spectra.weights import Progress, silent
from qe_paoflow.support.arguments import FilePath, as_path, require, require_type
from qe_paoflow.support.errors import notify

Source = Model | Projections | SaveFolder


def band_path(source: Model | Projections, points: int = POINTS) -> BandPath:
    """Return the standard path through the cell's own Brillouin zone, or that of a layer's or a chain's lattice.

    Parameters
    ----------
    source : Model or Projections
    points : int
        About how many points it has.

    Returns
    -------
    BandPath
        With crystal `kpoints` [k, 3], `distances` [k] in 1/bohr, and `corners`, from index to label.
    """
    require_type("source", source, Model, Projections)
    require_points(points)
    if isinstance(source, Model):
        return standard_path(source.structure, source.grid, points or POINTS)
    mapping = find_grid(source.run)
    return standard_path(source.run.structure, mapping.grid if mapping else None, points or POINTS)


def band_structure(
    source: Model | Projections | FilePath,
    path: PathGiven = None,
    *,
    points: int | None = None,
    by: str | None = None,
    select: Sequence[str] | str | None = None,
    axes: Mapping[Any, str] | str | None = None,
    spin: str | None = None,
    unfold: bool | ArrayLike = False,
    compare: FilePath | None = None,
    plain: bool = False,
    nbands: int | None = None,
    window: float = RUN_WINDOW,
    progress: Progress = silent,
) -> BandStructure:
    """Return bands along a path, with their orbital character, spin or unfolded weights.

    Parameters
    ----------
    source : Model or Projections
        With `unfold`, also the save folder of a band run.
    path : optional
        A file with a K_POINTS card, crystal points [n, 3], a BandPath, or a BandStructure whose path to share. With
        `unfold` it is in the primitive cell. By default: a band run's own path, or the standard one.
    points : int, optional
        On the standard path.
    by : {"shell", "element", "atom", "layer"}, optional
        Sum the orbitals' weights in this way.
    select : str or list of str, optional
        Or give the weight of each selection, such as "V: t2g" or "1-4: p as surface".
    axes : str or dict, optional
        Local axes for the harmonics that `select` names.
    spin : {"x", "y", "z"}, optional
        Give ⟨σ⟩ of spinors along this axis.
    unfold : bool or array
        Unfold onto the primitive cell that the atoms show, or onto that of the matrix M [3, 3] or its diagonal [3],
        with supercell vectors = M times primitive vectors.
    compare : path, optional
        The save folder or XML file of a band run, to draw over a model.
    plain : bool
        Use a model's H(R), and not its interpolator.
    nbands : int, optional
        Compute only this many of a model's bands, around its Fermi level. That is quicker for a large one.
    window : float
        For projections, the eV above the band edge that are wanted.
    progress : function, optional
        Is called with the share of the work that is done.

    Returns
    -------
    BandStructure
    """
    request = BandRequest(path, points, by, select, axes, spin, unfold, compare, plain, nbands, window, progress)
    opened = open_source(source, request)
    bands = compute_bands(opened, request)
    if needs_assessment(opened, bands):
        assess(opened, "picture", window=None if isinstance(opened, Model) else request.own_window).warn()
    return bands


def needs_assessment(source: Source | BandStructure, bands: BandStructure) -> bool:
    """Return whether to judge the nbnd and k-grid of `source`, from which `bands` were computed, and give advice.

    Not for bands that the user gave ready-made. Nor if they were unfolded from the plane waves of a run on a grid:
    nothing is interpolated then, and the cure for too few points is a band run.
    """
    if isinstance(source, BandStructure):
        return False
    return isinstance(source, Model) or bands.matrix is None or find_grid(source.run) is None


def open_source(source: Any, request: BandRequest, needs_projections: bool = False) -> Source:
    """Return a model or projections as they are, and open the save folder of a run that is to be unfolded.

    Unfolding needs only the plane waves, so the run is projected only if its bands are to be coloured.
    """
    if isinstance(source, str | os.PathLike) and request.unfolds:
        if needs_projections or request.by or request.colouring.texts or request.spin:
            return project(source)
        return read_save_folder(as_path("source", source))
    require_type("source", source, Model, Projections)
    assert isinstance(source, Model | Projections)
    return source


def compute_bands(source: Source, request: BandRequest) -> BandStructure:
    """Return the bands of a model, of projections or of a save folder. Give no advice on nbnd or the k-grid."""
    if request.points is not None and (request.path is not None or request.compare is not None):
        notify("`points` is not used, since the path is given", "Leave it out, or set the numbers in the K_POINTS card")
    if isinstance(source, Model):
        return model_bands(source, request)
    for name, value in (("compare", request.compare), ("nbands", request.nbands)):
        require(value is None, name, value, "It needs a model")
    if isinstance(source, Projections):
        bands, _ = run_bands(source, request)
        return bands
    return unfolded_run(source, None, find_folding(source.run.structure, request.matrix), request)


def band_tables(bands: BandStructure) -> Iterator[tuple[str, Iterable[bytes]]]:
    """Yield the ending of the name, and the content, of each file that holds these bands."""
    if bands.matrix is not None:
        return unfolded_files(bands)
    return band_files(bands.structure, BandPath(bands.kpoints, bands.distances, {}), bands.energies)


def write_bands(bands: BandStructure, stem: FilePath) -> None:
    """Write `stem`.bands and `stem`.bands.gnu as bands.x does, or `stem`.unfolded. Collinear spin adds _up and _dn.

    Parameters
    ----------
    bands : BandStructure
    stem : path
    """
    require_type("bands", bands, BandStructure)
    with staged() as files:
        for ending, content in band_tables(bands):
            files.write(f"{as_path('stem', stem)}{ending}", content)
