"""Supercells for the tests."""

from dataclasses import replace

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.model.lattice_sum import LatticeSum

CUBE = np.array([[-1, 1, -1], [-1, 1, 1], [1, 1, -1]])  # from pw.x's fcc cell
SKEW = np.array([[1, 1, 0], [-1, 2, 0], [0, 1, 1]])


def crystal(cell, atoms):
    """From "label x y z; ...", where a label is an element and maybe a digit."""
    rows = [atom.split() for atom in atoms.split(";")]
    species = tuple(dict.fromkeys(row[0] for row in rows))
    x, kinds = np.array([row[1:] for row in rows], float), np.array([species.index(row[0]) for row in rows])
    return Structure(np.array(cell, float), x @ cell, kinds, species, tuple(s.rstrip("12") for s in species), 1.0, 0)


def cells_within(matrix):
    n = np.indices((13, 13, 13)).reshape(3, -1).T - 6
    return n[(np.floor(n @ np.linalg.inv(matrix) + 1e-9) == 0).all(axis=1)]


def repeated(structure, matrix):
    shifts = cells_within(matrix) @ structure.cell
    positions, kinds = (shifts[:, None] + structure.positions).reshape(-1, 3), np.tile(structure.kinds, len(shifts))
    return replace(structure, cell=matrix @ structure.cell, positions=positions, kinds=kinds)


def trusted(model):
    """The reference grids are coarse. With no estimate of the error, their bands are drawn all the same."""
    accuracy = replace(model.interpolator.accuracy, estimate=None)
    return replace(model, interpolator=replace(model.interpolator, accuracy=accuracy))


def repeated_model(model, matrix):
    """The same crystal and hoppings, described with a larger cell."""
    cells, atoms = cells_within(matrix), len(model.structure.kinds)
    index = {tuple(cell): n for n, cell in enumerate(cells)}

    def enlarged_sum(series):
        size, blocks = series.shape[-1], {}
        for r, vector in enumerate(series.vectors):
            for n, cell in enumerate(cells):
                outer = np.floor((cell + vector) @ np.linalg.inv(matrix) + 1e-9).astype(int)
                shape = (model.spin.channels, len(cells), size, len(cells), size)
                block = blocks.setdefault(tuple(outer), np.zeros(shape, complex))
                block[:, n, :, index[tuple(cell + vector - outer @ matrix)]] = series.terms[:, r]
        terms = np.stack(list(blocks.values()), axis=1).reshape(model.spin.channels, len(blocks), len(cells) * size, -1)
        return LatticeSum(np.array(list(blocks)), terms)

    def enlarged(source):
        orbitals = tuple(replace(o, atom=o.atom + n * atoms) for n in range(len(cells)) for o in source.orbitals)
        character = source.character and enlarged_sum(source.character)
        return replace(source, orbitals=orbitals, matrices=enlarged_sum(source.matrices), character=character)

    structure = repeated(model.structure, matrix)
    return replace(enlarged(model), structure=structure, interpolator=enlarged(model.interpolator), symmetry=None)
