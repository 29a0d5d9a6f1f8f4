"""A model as sparse matrices in the HDF5 file of TBmodels, whose size follows the elements that there are."""

import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qe_paoflow.files.staging import Staging, spin_tags, staged
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.sparse_sum import join_elements
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.arguments import FilePath, as_path, require_type
from qe_paoflow.support.arrays import Integer
from qe_paoflow.support.version import __version__


def write_tbmodels(model: Model, stem: FilePath) -> None:
    """Write H(R) as sparse matrices, in eV and Å, in the file that ``tbmodels.io.load`` opens.

    Parameters
    ----------
    model : Model
    stem : str or path
        The start of the name `_tbmodels.hdf5`. With collinear spin there is one file for `_up` and one for `_dn`.
    """
    require_type("model", model, Model)
    as_path("stem", stem)
    with staged() as files:
        write_tbmodels_files(model, os.fspath(stem), files)


def write_tbmodels_files(model: Model, stem: str, files: Staging) -> list[str]:
    """Stage a file for each spin channel, and return their names."""
    names = [f"{stem}{tag}_tbmodels.hdf5" for tag in spin_tags(model.spin.channels)]
    for spin, name in enumerate(names):
        with files.path(name) as draft:
            _write_channel(draft, model, spin)
    return names


def _write_channel(path: Path, model: Model, spin: int) -> None:
    """Write one spin channel, in eV and Å. TBmodels wants every orbital inside the cell."""
    import h5py

    fractional = model.sites @ np.linalg.inv(model.structure.cell)
    homes = np.floor(fractional + 1e-9).astype(int)
    # Through a Python file, so that a full disk is a plain OSError.
    with path.open("w+b") as raw, h5py.File(raw, "w") as file:
        file.attrs["creator"] = f"qe-paoflow {__version__}"
        file.update(type_tag="tbmodels.model", size=len(fractional), dim=3, sparse=True)
        file.update(uc=model.structure.cell_angstrom, pos=(fractional - homes).clip(0))
        hoppings = file.create_group("hop")
        for number, (vector, matrix) in enumerate(_half_of_the_hoppings(model.hoppings, spin, homes)):
            group = hoppings.create_group(str(number))
            group.update(R=vector, data=matrix.data, indices=matrix.indices, indptr=matrix.indptr, shape=matrix.shape)


def _half_of_the_hoppings(series: LatticeSum, spin: int, homes: Integer) -> Iterator[tuple[tuple[int, ...], Any]]:
    """Yield each lattice vector R and the sparse H(R) of one spin channel, in the form that TBmodels takes.

    Orbital i lies in the cell homes[i] and is moved into the cell 0, which shifts the R of its hoppings. TBmodels adds
    the adjoint of all that it is given. So it gets only one of R and -R, and half of H(0).
    """
    from scipy.sparse import csr_matrix

    cells, cell_of_orbital = np.unique(homes, axis=0, return_inverse=True)
    cell_of_orbital = cell_of_orbital.ravel()
    by_vector = defaultdict(list)
    for vector, elements in zip(series.vectors, series.elements(), strict=True):
        # Elements whose two orbitals come from the same pair of cells all move to the same new vector.
        pairs = cell_of_orbital[elements.rows] * len(cells) + cell_of_orbital[elements.columns]
        for pair in np.flatnonzero(np.bincount(pairs)):
            first, second = divmod(pair, len(cells))
            new_vector = tuple((vector + cells[second] - cells[first]).tolist())
            if new_vector >= (0, 0, 0):
                by_vector[new_vector].append(elements.where(pairs == pair))
    for new_vector in sorted(by_vector):
        elements = join_elements(by_vector.pop(new_vector))
        values = elements.values[spin] if any(new_vector) else elements.values[spin] / 2
        yield new_vector, csr_matrix((values, (elements.rows, elements.columns)), series.shape[2:])
