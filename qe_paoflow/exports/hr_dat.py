"""Wannier90's _hr.dat. It has a line "R1 R2 R3 m n Re Im" for every element of every H(R), zero or not.

The file can have billions of lines, so the text is made as arrays of bytes [..., column]: see files/fortran.py.
"""

from collections.abc import Iterator

import numpy as np

from qe_paoflow.files.fortran import format_fixed, format_integers, join_fields, view_columns, wrap_fields
from qe_paoflow.model.lattice_sum import Elements, LatticeSum
from qe_paoflow.model.sparse_sum import SparseSum
from qe_paoflow.support.arrays import Complex, Integer, Text
from qe_paoflow.support.version import __version__

CHUNK = 2**15  # lines formatted at once
LINE = 50  # bytes, unless a number needs more than its columns
VISIBLE = 5e-7  # eV: smaller values are written as zero


def hr_bytes(series: LatticeSum) -> int:
    """Return the bytes that the _hr.dat files of H(R) take for all spin channels, without their few lines of header."""
    spins, _, size, _ = series.shape
    return sum(len(_written_vectors(series, spin)) for spin in range(spins)) * size**2 * LINE


def hr_dat(series: LatticeSum, spin: int) -> Iterator[bytes]:
    """Yield in pieces the text of _hr.dat for one spin channel of H(R), which is `series`.

    Every R gets the degeneracy 1, since each element is stored at its own Wigner-Seitz lattice vector already.
    """
    size = series.shape[-1]
    written = _written_vectors(series, spin)
    yield f" written by qe-paoflow {__version__}: H(R) in eV on pw.x's scale\n".encode()
    yield f"{size:12d}\n{len(written):12d}\n".encode()
    yield unit_degeneracies(len(written))
    vector_texts = join_fields(" ", format_integers(series.vectors, 4)).reshape(len(series.vectors), -1)
    if isinstance(series, SparseSum):
        for cell, elements in enumerate(series.elements()):
            if cell in written:
                yield from _lines_of_sparse_term(vector_texts[cell], elements, spin, size)
        return
    pair_texts = index_pairs(size)
    vectors_at_once = max(CHUNK // size**2, 1)
    for start in range(0, len(written), vectors_at_once):
        cells = written[start : start + vectors_at_once]
        values = series.terms[spin, cells].swapaxes(1, 2).reshape(len(cells), -1)
        yield join_fields(vector_texts[cells, None], pair_texts, _value_texts(values), "\n").tobytes()


def unit_degeneracies(count: int) -> bytes:
    """Return the lines that give so many vectors R the degeneracy 1. Some readers count on 15 to a line."""
    return wrap_fields(format_integers(np.ones(count, int), 5), 15)


def index_pairs(size: int) -> Text:
    """Return the texts "m n" [M², column] of all elements in the files' order, in which m runs fastest."""
    indices = _index_texts(size)
    return join_fields(indices, indices[:, None]).reshape(size * size, -1)


def _index_texts(size: int) -> Text:
    """Return the texts [M, column] of the orbitals' numbers, counted from 1."""
    return join_fields(" ", format_integers(np.arange(size) + 1, 4))


def _value_texts(values: Complex) -> Text:
    """Return the text "Re Im" of each complex value, in Fortran's F11.6, as bytes [..., column]."""
    imaginary = values.imag if np.iscomplexobj(values) else np.zeros(1)
    return join_fields(" ", format_fixed(values.real, 11, 6), " ", format_fixed(imaginary, 11, 6))


def _written_vectors(series: LatticeSum, spin: int) -> Integer:
    """Return the indices of R = 0 and of the vectors that have an element which is not written as zero."""
    if isinstance(series, SparseSum):
        largest = np.array([np.abs(part.values[spin]).max(initial=0) for part in series.elements()])
    else:
        largest = np.abs(series.terms[spin]).max(axis=(1, 2))
    return np.flatnonzero((largest > VISIBLE) | series.is_home)


def _lines_of_sparse_term(vector_text: Text, elements: Elements, spin: int, size: int) -> Iterator[bytes]:
    """Yield the size² lines "R1 R2 R3 m n Re Im" of one H(R), which is zero except for its sparse `elements`.

    `vector_text` is the text of R. Formatting the zeros would take most of the time. So one block of zero lines for
    several n, a "page", is formatted once. For each use it gets its numbers n and its few values, and afterwards its
    zeros back.
    """
    line_numbers = elements.columns.astype(np.int64) * size + elements.rows
    order = np.argsort(line_numbers, kind="stable")
    line_numbers = line_numbers[order]
    value_texts = _value_texts(np.append(elements.values[spin, order], 0))  # the last is that of a zero
    index_texts = _index_texts(size)
    n_per_page = max(CHUNK // size, 1)
    page = join_fields(
        vector_text, index_texts, index_texts[:n_per_page, None], value_texts[-1], "\n"
    )  # [n, m, column]

    # Views in which each field of a line is one item.
    index_width = index_texts.shape[1]
    value_width = value_texts.shape[1]
    n_start = len(vector_text) + index_width
    n_on_page = view_columns(page, n_start, index_width)  # [n, m]
    value_on_page = view_columns(page.reshape(-1, page.shape[2]), n_start + index_width, value_width)  # [line]
    indices = view_columns(index_texts, 0, index_width)
    values = view_columns(value_texts, 0, value_width)

    for first_n in range(0, size, n_per_page):
        count = min(n_per_page, size - first_n)
        page_elements = slice(*np.searchsorted(line_numbers, [first_n * size, (first_n + count) * size]))
        lines = line_numbers[page_elements] - first_n * size
        n_on_page[:count] = indices[first_n : first_n + count, None]
        value_on_page[lines] = values[page_elements]
        yield page[:count].tobytes()
        value_on_page[lines] = values[-1]
