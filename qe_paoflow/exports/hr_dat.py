"""Wannier90's _hr.dat. It has a line for every element of every H(R), zero or not."""

from collections.abc import Iterator

import numpy as np

from qe_paoflow.files.fortran import field, fixed, integers, joined, wrapped
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.model.sparse_sum import SparseSum
from qe_paoflow.support.arrays import Complex, Integer, Text
from qe_paoflow.support.version import __version__

CHUNK = 2**15  # lines formatted at once
LINE = 50  # bytes, unless a number needs more than its columns
VISIBLE = 5e-7  # eV: smaller values are written as zero


def written_vectors(series: LatticeSum, spin: int) -> Integer:
    """The indices of the vectors that have something to show, and of R = 0."""
    if isinstance(series, SparseSum):
        largest = np.array([np.abs(part.values[spin]).max(initial=0) for part in series.elements()])
    else:
        largest = np.abs(series.terms[spin]).max(axis=(1, 2))
    return np.flatnonzero((largest > VISIBLE) | ~series.vectors.any(axis=1))


def hr_bytes(series: LatticeSum) -> int:
    """The size of the files of all spins, without their few lines of header."""
    spins, _, size, _ = series.shape
    return sum(len(written_vectors(series, spin)) for spin in range(spins)) * size**2 * LINE


def hr_dat(series: LatticeSum, spin: int) -> Iterator[bytes]:
    """The replicas are folded in, so every degeneracy is 1."""
    size, cells = series.shape[-1], written_vectors(series, spin)
    yield f" written by qe-paoflow {__version__}: H(R) in eV on pw.x's scale\n{size:12d}\n{len(cells):12d}\n".encode()
    yield wrapped(integers(np.ones(len(cells), int), 5), 15)
    index, leads = joined(" ", integers(np.arange(size) + 1, 4)), joined(" ", integers(series.vectors, 4))
    leads = leads.reshape(len(leads), -1)
    if isinstance(series, SparseSum):
        for r, (rows, columns, values) in enumerate(series.elements()):
            if r in cells:
                yield from sparse_lines(leads[r], index, columns.astype(np.int64) * size + rows, values[spin])
        return
    pairs = joined(index, index[:, None]).reshape(size * size, -1)  # the row is the fastest index
    step = max(CHUNK // size**2, 1)
    for start in range(0, len(cells), step):
        part = cells[start : start + step]
        values = series.terms[spin, part].swapaxes(1, 2).reshape(len(part), -1)
        yield joined(leads[part, None], pairs, numbers(values), "\n").tobytes()


def numbers(values: Complex) -> Text:
    imaginary = values.imag if np.iscomplexobj(values) else np.zeros(1)
    return joined(" ", fixed(values.real, 11, 6), " ", fixed(imaginary, 11, 6))


def sparse_lines(lead: Text, index: Text, lines: Integer, values: Complex) -> Iterator[bytes]:
    """The M² lines of one R: a page of zeros serves again and again, with `values` put on their `lines`."""
    size, order = len(index), np.argsort(lines, kind="stable")
    step = max(CHUNK // size, 1)
    lines, text = lines[order], numbers(np.append(values[order], 0))
    page = joined(lead, index, index[:step, None], text[-1], "\n")
    start = len(lead) + index.shape[1]
    columns, texts = field(page, start, index.shape[1]), field(text, 0, text.shape[1])
    slots = field(page.reshape(-1, page.shape[2]), start + index.shape[1], text.shape[1])
    for first in range(0, size, step):
        count, own = min(step, size - first), slice(*np.searchsorted(lines, [first * size, (first + step) * size]))
        columns[:count] = field(index, 0, index.shape[1])[first : first + count, None]
        slots[lines[own] - first * size] = texts[own]
        yield page[:count].tobytes()
        slots[lines[own] - first * size] = texts[-1]
