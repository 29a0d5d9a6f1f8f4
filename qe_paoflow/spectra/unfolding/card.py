"""The k-points that a band run needs, so that a supercell can be unfolded from its plane waves."""

import numpy as np
from numpy.typing import ArrayLike

from qe_paoflow.espresso.save_folder import read_run
from qe_paoflow.model.folding.primitive import find_folding
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.spectra.bands.request import PathGiven, require_points
from qe_paoflow.spectra.unfolding.path import CARD_POINTS, primitive_path
from qe_paoflow.support.arguments import FilePath, as_path


def unfolding_card(
    source: Model | Projections | FilePath,
    path: PathGiven = None,
    *,
    points: int | None = None,
    matrix: ArrayLike | None = None,
) -> str:
    """Return the K_POINTS card of the band run from whose plane waves a supercell can be unfolded.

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
    if isinstance(source, Model):
        structure = source.structure
    elif isinstance(source, Projections):
        structure = source.run.structure
    else:
        structure = read_run(as_path("source", source)).structure
    folding = find_folding(structure, matrix)
    k = primitive_path(folding, path, points or CARD_POINTS).kpoints

    # K = M k, brought into the supercell's first reciprocal cell, and each K only once
    folded = (k @ folding.matrix.T).round(9)
    folded = (folded - np.ceil(folded - 0.5)).round(9) + 0.0
    _, first_indices = np.unique(folded.round(7), axis=0, return_index=True)
    first_of_each = np.sort(first_indices)
    rows = [f"{x:14.10f}{y:14.10f}{z:14.10f}  1" for x, y, z in folded[first_of_each]]
    return "\n".join(["K_POINTS crystal", str(len(rows)), *rows, ""])
