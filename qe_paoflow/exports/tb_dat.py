"""H(R) and r(R) together, in Wannier90's `_tb.dat`. Its readers count on the empty lines."""

from collections.abc import Iterator

import numpy as np

from qe_paoflow.files.fortran import fixed, integers, joined, side_by_side, wrapped
from qe_paoflow.model.lattice_sum import common_cells
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.arrays import Complex, Integer
from qe_paoflow.support.units import BOHR
from qe_paoflow.support.version import __version__


def blocks(vectors: Integer, terms: Complex, unit: float) -> Iterator[bytes]:
    """From terms [R, component, m, n]: for each R its line, and then a line for each m and n, with m fastest."""
    size = terms.shape[-1]
    index = joined(" ", integers(np.arange(size) + 1, 4))
    pairs = joined(index, index[:, None]).reshape(size * size, -1)
    for vector, term in zip(vectors.tolist(), terms, strict=True):
        values = np.array(term.T * unit, complex, order="C").view(float).reshape(size * size, -1)
        yield "\n {:4d} {:4d} {:4d}\n".format(*vector).encode()
        yield joined(pairs, side_by_side(joined(" ", fixed(values, 11, 7))), "\n").tobytes()


def tb_dat(model: Model, spin: int) -> Iterator[bytes]:
    """In eV and Å. The replicas are folded in, so every degeneracy is 1."""
    vectors, (hoppings, position) = common_cells(model.hoppings, model.operators.require_position())
    cell = "".join("".join(f" {x:19.12f}" for x in vector) + "\n" for vector in model.structure.cell * BOHR)
    title = f" written by qe-paoflow {__version__}: H(R) in eV on pw.x's scale, and r(R) in angstrom\n"
    yield f"{title}{cell}{len(model.orbitals):12d}\n{len(vectors):12d}\n".encode()
    yield wrapped(integers(np.ones(len(vectors), int), 5), 15)
    yield from blocks(vectors, hoppings[spin][:, None], 1.0)
    yield from blocks(vectors, position[spin], BOHR)
