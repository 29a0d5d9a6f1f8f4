"""The path for a model's bands, and their distance from a pw.x band run."""

from pathlib import Path

import numpy as np

from qe_paoflow.basis.path import BandPath, automatic_path, card_path, listed_path
from qe_paoflow.data.crystal import Structure
from qe_paoflow.data.run import Bands
from qe_paoflow.errors import InputError
from qe_paoflow.model.lattice_sum import Samples
from qe_paoflow.model.tight_binding import Interpolator, Model
from qe_paoflow.model.window import Window, aligned, band_distance, largest_error
from qe_paoflow.readers.kpoints import read_card
from qe_paoflow.readers.save_folder import read_run


def matching_run(path: Path, model: Model) -> Bands:
    run, structure = read_run(path), model.structure
    same_cell = np.allclose(run.structure.cell, structure.cell, atol=1e-3) and len(run.structure.kinds) == len(
        structure.kinds
    )
    if not same_cell or run.spin is not model.spin:
        cure = "Give a band run that follows from the same self-consistent run"
        raise InputError(path, "its cell, atoms or spin mode are not the model's", cure)
    return run.bands


def read_path(card: Path, structure: Structure) -> BandPath:
    return card_path(read_card(card), structure)


def band_path(model: Model, card: Path | None, reference: Bands | None, count: int) -> BandPath:
    """The card's path, else the band run's, else the model's own if it has no grid, else seekpath's."""
    if card is not None:
        return read_path(card, model.structure)
    if reference is not None:
        return listed_path(reference.kpoints, model.structure)
    if isinstance(model.matrices, Samples):
        return listed_path(model.matrices.kpoints, model.structure)
    return automatic_path(
        model.structure, np.eye(3)[np.array(model.grid.shape if model.grid else (1, 1, 1)) == 1], count
    )


def comparison(source: Model | Interpolator, window: Window, reference: Bands) -> tuple[float, float, float]:
    """η₂ and the largest error in eV, and the energy up to which they count."""
    levels, energies = aligned(source.eigenvalues(reference.kpoints), reference.energies, window.skipped)
    return band_distance(levels, energies, window.top), largest_error(levels, energies, window.top), window.top
