"""The path of k-points along which a model's bands are drawn."""

from pathlib import Path

import numpy as np

from qe_paoflow.crystal.geometry import find_vacuum_axes
from qe_paoflow.crystal.path import BandPath, automatic_path, card_path, listed_path
from qe_paoflow.crystal.run import Bands, Grid
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.espresso.kpoints import read_card
from qe_paoflow.model.lattice_sum import Samples
from qe_paoflow.model.provenance import OffGridBands
from qe_paoflow.model.tight_binding import Model


def read_path(card: Path, structure: Structure) -> BandPath:
    """Return the path of the K_POINTS card in a file."""
    return card_path(read_card(card), structure)


def band_path(model: Model, card: Path | None, reference: Bands | OffGridBands | None, count: int) -> BandPath:
    """Return the path of k-points along which to draw a model's bands.

    It is the first that exists of: the K_POINTS card in the file `card`, the points of pw.x's band run `reference`, the
    path that the model was built on, and the standard path with about `count` points.
    """
    if card is not None:
        return read_path(card, model.structure)
    if reference is not None:
        return listed_path(reference.kpoints, model.structure)
    if isinstance(model.matrices, Samples):
        return listed_path(model.matrices.kpoints, model.structure)
    return standard_path(model.structure, model.grid, count)


def standard_path(structure: Structure, grid: Grid | None, count: int) -> BandPath:
    """Return the standard path with about `count` points, without the directions in which there is nothing to show.

    Those are the directions across a vacuum, and those along which pw.x's grid has one point while others have more.
    A vacuum with three or more k-points across it is taken for the gap between the layers of a bulk crystal.
    """
    flat = find_vacuum_axes(structure)
    if grid is not None and grid.size > 1:
        shape = np.array(grid.shape)
        flat = (shape == 1) | (flat & (shape == 2))
    return automatic_path(structure, flat, count)
