"""H(R) and r(R) together, in Wannier90's `_tb.dat`. Its readers count on the empty lines."""

from collections.abc import Iterator

import numpy as np

from qe_paoflow.exports.hr_dat import index_pairs, unit_degeneracies
from qe_paoflow.files.fortran import fixed, joined, side_by_side
from qe_paoflow.model.lattice_sum import common_cells
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.arrays import Complex, Integer
from qe_paoflow.support.units import BOHR
from qe_paoflow.support.version import __version__


def tb_dat(model: Model, spin: int) -> Iterator[bytes]:
    """Yield the file of one spin channel in pieces, in eV and Å. As in our _hr.dat, no R is degenerate."""
    vectors, (hoppings, position) = common_cells(model.hoppings, model.operators.require_position())
    yield f" written by qe-paoflow {__version__}: H(R) in eV on pw.x's scale, and r(R) in angstrom\n".encode()
    for x, y, z in model.structure.cell_angstrom:
        yield f" {x:19.12f} {y:19.12f} {z:19.12f}\n".encode()
    yield f"{len(model.orbitals):12d}\n{len(vectors):12d}\n".encode()
    yield unit_degeneracies(len(vectors))
    yield from _blocks(vectors, hoppings[spin][:, None], unit=1.0)
    yield from _blocks(vectors, position[spin], unit=BOHR)


def _blocks(vectors: Integer, terms: Complex, unit: float) -> Iterator[bytes]:
    """Yield for each R of terms [R, component, m, n] an empty line, R, and lines "m n values", times `unit`."""
    size = terms.shape[-1]
    pair_texts = index_pairs(size)
    for (r1, r2, r3), term in zip(vectors.tolist(), terms, strict=True):
        in_file_order = np.array(term.T * unit, complex, order="C")  # [n, m, component]
        real_and_imaginary = in_file_order.view(float).reshape(size * size, -1)
        yield f"\n {r1:4d} {r2:4d} {r3:4d}\n".encode()
        yield joined(pair_texts, side_by_side(joined(" ", fixed(real_and_imaginary, 11, 7))), "\n").tobytes()
