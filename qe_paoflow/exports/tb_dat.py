"""H(R) and r(R) together, in Wannier90's `_tb.dat`. Its readers count on the empty lines."""

from collections.abc import Iterator

import numpy as np

from qe_paoflow.exports.hr_dat import index_pairs, unit_degeneracies
from qe_paoflow.files.fortran import format_fixed, join_fields, side_by_side
from qe_paoflow.model.lattice_sum import common_cells
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.arrays import Complex, Integer
from qe_paoflow.support.units import BOHR
from qe_paoflow.support.version import __version__


def tb_dat(model: Model, spin: int) -> Iterator[bytes]:
    """Yield in pieces the text of _tb.dat for one spin channel: H(R) in eV, and then the position r(R) in Å.

    Every R gets the degeneracy 1, since each element is stored at its own Wigner-Seitz lattice vector already.
    """
    vectors, (hoppings, position) = common_cells(model.hoppings, model.operators.require_position())
    yield f" written by qe-paoflow {__version__}: H(R) in eV on pw.x's scale, and r(R) in angstrom\n".encode()
    for x, y, z in model.structure.cell_angstrom:
        yield f" {x:19.12f} {y:19.12f} {z:19.12f}\n".encode()
    yield f"{len(model.orbitals):12d}\n{len(vectors):12d}\n".encode()
    yield unit_degeneracies(len(vectors))
    yield from _format_operator(vectors, hoppings[spin][:, None], to_file_units=1.0)  # one component, in eV already
    yield from _format_operator(vectors, position[spin], to_file_units=BOHR)  # x, y and z, from bohr to Å


def _format_operator(vectors: Integer, matrices: Complex, to_file_units: float) -> Iterator[bytes]:
    """Yield the text of one operator: for each R an empty line, a line with R, and a line for each element (m, n).

    `vectors` [R, 3] are the lattice vectors, and `matrices` [R, component, m, n] the operator, whose values are
    multiplied by `to_file_units`. An element's line has m, n, and the real and imaginary part of each component.
    """
    size = matrices.shape[-1]
    pair_texts = index_pairs(size)  # "m n" for each line, with m running fastest
    for (r1, r2, r3), matrix in zip(vectors.tolist(), matrices, strict=True):
        in_file_order = np.array(matrix.T * to_file_units, complex, order="C")  # [n, m, component]
        real_and_imaginary = in_file_order.view(float).reshape(size * size, -1)
        number_texts = format_fixed(real_and_imaginary, width=11, decimals=7)  # [line, number, character]
        value_texts = side_by_side(join_fields(" ", number_texts))  # [line, character], with a blank before each number
        yield f"\n {r1:4d} {r2:4d} {r3:4d}\n".encode()
        yield join_fields(pair_texts, value_texts, "\n").tobytes()
