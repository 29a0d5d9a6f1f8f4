"""The path of k-points along which a model's bands are drawn."""

from pathlib import Path

import numpy as np

from qe_paoflow.crystal.geometry import vacuum_axes
from qe_paoflow.crystal.path import BandPath, automatic_path, card_path, listed_path
from qe_paoflow.crystal.run import Bands
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.espresso.kpoints import read_card
from qe_paoflow.model.lattice_sum import Samples
from qe_paoflow.model.tight_binding import Model, OffGridBands


def read_path(card: Path, structure: Structure) -> BandPath:
    return card_path(read_card(card), structure)


def band_path(model: Model, card: Path | None, reference: Bands | OffGridBands | None, count: int) -> BandPath:
    """The card's path, else the band run's, else the model's own if it has no grid, else seekpath's."""
    if card is not None:
        return read_path(card, model.structure)
    if reference is not None:
        return listed_path(reference.kpoints, model.structure)
    if isinstance(model.matrices, Samples):
        return listed_path(model.matrices.kpoints, model.structure)
    flat = np.array(model.grid.shape if model.grid else (1, 1, 1)) == 1
    return automatic_path(model.structure, np.eye(3)[vacuum_axes(model.structure) if flat.all() else flat], count)
