"""A model as sparse matrices in the HDF5 file of TBmodels, whose size follows the elements that there are."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qe_paoflow.model.lattice_sum import Elements, LatticeSum
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.arrays import Integer
from qe_paoflow.support.units import BOHR
from qe_paoflow.support.version import __version__


def half_of_the_hoppings(series: LatticeSum, spin: int, homes: Integer) -> Iterator[tuple[tuple[int, ...], Any]]:
    """R and H(R) once orbital i is moved from the cell homes[i] to cell 0. TBmodels adds the adjoint of each."""
    from scipy.sparse import csr_matrix

    cells, home = np.unique(homes, axis=0, return_inverse=True)
    home, by_vector = home.ravel(), defaultdict(list)
    for vector, elements in zip(series.vectors, series.elements(), strict=True):
        pairs = home[elements.rows] * len(cells) + home[elements.columns]
        for pair in np.flatnonzero(np.bincount(pairs)):
            moved = tuple((vector + cells[pair % len(cells)] - cells[pair // len(cells)]).tolist())
            if moved >= (0, 0, 0):
                by_vector[moved].append(elements.where(pairs == pair))
    for moved in sorted(by_vector):
        whole = Elements(*(np.concatenate(arrays, axis=-1) for arrays in zip(*by_vector.pop(moved), strict=True)))
        values = whole.values[spin] / (1 if any(moved) else 2)
        yield moved, csr_matrix((values, (whole.rows, whole.columns)), series.shape[2:])


def write_tbmodels_file(path: Path, model: Model, spin: int) -> None:
    """One spin channel, in eV and Å. TBmodels wants every orbital inside the cell."""
    import h5py

    x = model.sites @ np.linalg.inv(model.structure.cell)
    homes = np.floor(x + 1e-9).astype(int)
    with path.open("w+b") as raw, h5py.File(raw, "w") as file:
        file.attrs["creator"] = f"qe-paoflow {__version__}"
        file.update(type_tag="tbmodels.model", size=len(x), dim=3, sparse=True)
        file.update(uc=model.structure.cell * BOHR, pos=(x - homes).clip(0))
        hoppings = file.create_group("hop")
        for number, (vector, matrix) in enumerate(half_of_the_hoppings(model.hoppings, spin, homes)):
            group = hoppings.create_group(str(number))
            group.update(R=vector, data=matrix.data, indices=matrix.indices, indptr=matrix.indptr, shape=matrix.shape)
