"""Bands along a path, as numbers and as files."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.crystal.geometry import vacuum_axes
from qe_paoflow.crystal.path import BandPath, automatic_path
from qe_paoflow.espresso.save_folder import read_run, read_save_folder
from qe_paoflow.files.staging import staged
from qe_paoflow.model.character import Progress, silent
from qe_paoflow.model.folding.primitive import find_folding
from qe_paoflow.model.spectra import BandStructure
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.projection.project import project
from qe_paoflow.selection.groups import Colouring
from qe_paoflow.spectra.band_path import CARD_POINTS, POINTS, BandRequest, given_path, matching_run
from qe_paoflow.spectra.filband import band_files
from qe_paoflow.spectra.model_bands import model_bands
from qe_paoflow.spectra.run_bands import run_bands, unfolded_run
from qe_paoflow.spectra.unfolding.files import kpoints_card, unfolded_files
from qe_paoflow.spectra.unfolding.path import folded_points, primitive_path
from qe_paoflow.support import limits
from qe_paoflow.support.arguments import (
    FilePath,
    as_path,
    require,
    require_flag,
    require_integer,
    require_number,
    require_type,
)

PathGiven = FilePath | BandPath | BandStructure | ArrayLike | None


def require_points(points: int | None) -> None:
    if points is not None:
        require_integer("points", points, f"Give from 1 to {limits.PATH_POINTS}", 1, limits.PATH_POINTS)


def band_path(source: Model | Projections, points: int = POINTS) -> BandPath:
    """The standard path through the cell's own Brillouin zone, without the segments that cross a vacuum.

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
    structure = source.structure if isinstance(source, Model) else source.run.structure
    return automatic_path(structure, np.eye(3)[vacuum_axes(structure)], points or POINTS)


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
    window: float = 4.0,
    progress: Progress = silent,
) -> BandStructure:
    """Bands along a path, with their orbital character, spin or unfolded weights.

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
    colouring, matrix = Colouring(by, select, axes, spin), unfold
    if isinstance(unfold, bool | np.bool_ | None):
        matrix = True if unfold else None  # type: ignore[assignment]
    require_points(points)
    require_flag("plain", plain)
    require_number("window", window, "Give a positive energy in eV", 0, 100.001)
    require(callable(progress), "progress", progress, "Give a function of one number")
    request = BandRequest(path, points, colouring, plain, None, matrix, window, progress, nbands)
    for name, value in ("compare", compare), ("nbands", nbands):
        require(isinstance(source, Model) or value is None, name, value, "It needs a model")
    if isinstance(source, str | os.PathLike) and matrix is not None:
        if not (by or colouring.texts or spin):
            save = read_save_folder(as_path("source", source))
            return unfolded_run(
                save, None, find_folding(save.run.structure, None if unfold is True else unfold), request
            )
        source = project(source)
    require_type("source", source, Model, Projections)
    if isinstance(source, Projections):
        return run_bands(source, request)
    assert isinstance(source, Model)
    reference = None if compare is None else matching_run(as_path("compare", compare), source)
    return model_bands(source, replace(request, compare=reference))


def unfolding_card(
    source: Model | Projections | FilePath,
    path: PathGiven = None,
    *,
    points: int | None = None,
    matrix: ArrayLike | None = None,
) -> str:
    """The K_POINTS card of the band run from whose plane waves a supercell can be unfolded.

    Parameters
    ----------
    source : Model, Projections, or the save folder or XML file of any run of the supercell
    path, points
        As for `band_structure`, in the primitive cell. The standard path has about 80 points.
    matrix : array [3, 3] or [3], optional
        M, with supercell vectors = M times primitive vectors. By default it is found from the atoms.

    Returns
    -------
    str
    """
    require_points(points)
    run = source if isinstance(source, Model) else source.run if isinstance(source, Projections) else None
    folding = find_folding((run or read_run(as_path("source", source))).structure, matrix)
    wanted = given_path(path, folding.primitive) or primitive_path(folding, points or CARD_POINTS)
    return kpoints_card(folded_points(folding, wanted))


def band_tables(bands: BandStructure) -> Iterator[tuple[str, Iterable[bytes]]]:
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
