"""Wannier90's tables of matrices: _hr.dat, _tb.dat, _r.dat and _wsvec.dat, and the centres of _centres.xyz.

They are in eV and Å. Each file has a line of comment, and then only numbers. A stored element X_mn(R) counts with the
weight 1 / degeneracy(R), since vectors on the boundary of the grid's supercell are listed more than once.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qe_paoflow.files.text import parse_numbers, read_text
from qe_paoflow.model.lattice_sum import LatticeSum
from qe_paoflow.projection.stored_fields import LONGEST_HOP
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.errors import InputError

LARGEST_FILE = 2**31  # bytes
BLOCK = 2**22  # characters that are turned into numbers at once
CURE = "Copy the file again, or let Wannier90 write all the files anew in one run"


@dataclass(frozen=True, eq=False)
class Tables:
    """The matrices of one spin channel as the files list them, before the degeneracies are divided out."""

    vectors: Integer  # [R, 3]
    degeneracies: Integer  # [R]
    hamiltonian: Complex  # [R, m, n], eV
    position: Complex | None = None  # [R, 3, m, n], Å
    cell: Real | None = None  # [3, 3], Å; only _tb.dat has it


@dataclass(frozen=True, eq=False)
class Images:
    """From _wsvec.dat: the element m, n of R is shared evenly among those R + T that bring its two centres closest."""

    elements: Integer  # [image, 3], the indices of R, m and n
    vectors: Integer  # [image, 3], R + T
    shares: Real  # [image], summing to 1 for each element


def read_hr(path: Path) -> Tables:
    """Read _hr.dat: M, the number of R, their degeneracies, and lines "R1 R2 R3 m n Re Im"."""
    values = _read_numbers(path)
    size, count = _sizes(values[:2], path)
    _require_length(values, 2 + count + 7 * count * size**2, size, count, path)
    lines = values[2 + count :].reshape(count, size**2, 7)
    vectors = _vectors_of_lines(lines, path)
    return Tables(vectors, _degeneracies(values[2 : 2 + count], path), _matrices(lines[..., 3:], size, path)[:, 0])


def read_tb(path: Path) -> Tables:
    """Read _tb.dat: the cell, M, the number of R, their degeneracies, a block of H for each R, and then those of r."""
    values = _read_numbers(path)
    size, count = _sizes(values[9:11], path)
    # A block has its R, and then M² lines of m, n and one complex number for H, or three for r.
    first_h = 11 + count
    first_r = first_h + count * (3 + 4 * size**2)
    _require_length(values, first_r + count * (3 + 8 * size**2), size, count, path)
    h_blocks = values[first_h:first_r].reshape(count, -1)
    r_blocks = values[first_r:].reshape(count, -1)
    if not np.array_equal(h_blocks[:, :3], r_blocks[:, :3]):
        raise InputError(path, "H and r are listed for different vectors R", CURE)
    return Tables(
        vectors=_distinct_vectors(h_blocks[:, :3], path),
        degeneracies=_degeneracies(values[11:first_h], path),
        hamiltonian=_matrices(h_blocks[:, 3:].reshape(count, size**2, 4), size, path)[:, 0],
        position=_matrices(r_blocks[:, 3:].reshape(count, size**2, 8), size, path),
        cell=values[:9].reshape(3, 3),
    )


def read_r(path: Path, tables: Tables) -> Complex:
    """Return r [R, 3, m, n] from _r.dat, which has the vectors R of the `tables`, and no degeneracies of its own."""
    values = _read_numbers(path)
    size, count = _sizes(values[:2], path)
    _require_length(values, 2 + 11 * count * size**2, size, count, path)
    lines = values[2:].reshape(count, size**2, 11)
    if size != tables.hamiltonian.shape[-1] or not np.array_equal(_vectors_of_lines(lines, path), tables.vectors):
        raise InputError(path, "its orbitals or its vectors R are not those of _hr.dat", CURE)
    return _matrices(lines[..., 3:], size, path)


def read_wsvec(path: Path, tables: Tables) -> Images:
    """Read _wsvec.dat, which has for each element a line "R1 R2 R3 m n", a count, and so many lines "T1 T2 T3"."""
    values = _whole_numbers(_read_numbers(path), "its numbers", path)
    count, size, _ = tables.hamiltonian.shape
    mismatch = InputError(path, f"it does not list each element of {size} orbitals and {count} vectors R once", CURE)

    # The records differ in length, so they are found one after the other.
    # The six numbers that open a record are R1, R2, R3, m, n and the count.
    flat = values.tolist()
    record_starts = []
    start = 0
    while start + 5 < len(flat) and flat[start + 5] > 0:
        record_starts.append(start)
        start += 6 + 3 * flat[start + 5]
    if start != len(flat) or len(record_starts) != count * size**2:
        raise mismatch
    starts = np.array(record_starts)
    heads = values[starts[:, None] + np.arange(6)]

    place_of = {tuple(vector): place for place, vector in enumerate(tables.vectors.tolist())}
    places = [place_of.get(tuple(vector), -1) for vector in heads[:, :3].tolist()]
    elements = np.column_stack([places, heads[:, 3:5] - 1])
    if elements.min() < 0 or elements[:, 1:].max() >= size:
        raise mismatch
    if np.bincount(np.ravel_multi_index(tuple(elements.T), (count, size, size))).max() > 1:
        raise mismatch

    counts = heads[:, 5]
    record = np.repeat(np.arange(len(starts)), counts)
    number_in_record = np.arange(len(record)) - (np.cumsum(counts) - counts)[record]
    shifts = values[(starts[record] + 6 + 3 * number_in_record)[:, None] + np.arange(3)]
    return Images(elements[record], heads[record, :3] + shifts, 1 / counts[record])


def read_centres(path: Path, size: int) -> Real:
    """Return the centres [M, 3] in Å from _centres.xyz, where they come first, with the symbol X, before the atoms."""
    lines = read_text(path, LARGEST_FILE, CURE).split("\n")
    rows = [line.split(maxsplit=1) for line in lines[2:] if line.strip()]
    try:
        announced = int(lines[0])
        centres = np.array([parse_numbers(row[-1], 3) for row in rows if row[0].upper() == "X"])
    except ValueError:
        raise InputError(path, 'it is not a count, a comment and lines "SYMBOL x y z"', CURE) from None
    if len(rows) < announced:
        raise InputError(path, f"it is cut short: it has {len(rows)} of its {announced} points", CURE)
    # A model without atoms may call them X too.
    if len(centres) < size or (len(centres) > size and len(centres) < len(rows)):
        raise InputError(path, f"it has {len(centres)} centres, and the model has {size} orbitals", CURE)
    return centres[:size]


def as_lattice_sum(terms: Complex, tables: Tables, images: Images | None) -> LatticeSum:
    """Return matrices [R, ..., m, n] from Wannier90's files as a plain Fourier sum, in which every R has the weight 1.

    Each is divided by the degeneracy of its R in `tables`. If `images` from _wsvec.dat are given, each element is then
    shared among the vectors R + T that they list for it.
    """
    weights = 1 / tables.degeneracies
    terms = terms * weights.reshape(-1, *[1] * (terms.ndim - 1))
    if images is None:
        return LatticeSum(tables.vectors, terms[None])
    vectors, places = np.unique(images.vectors, axis=0, return_inverse=True)
    old_places, rows, columns = images.elements.T
    values = terms[old_places, ..., rows, columns]
    moved = np.zeros((len(vectors), *terms.shape[1:]), complex)
    targets: Any = (places.ravel(), ..., rows, columns)
    np.add.at(moved, targets, (values.T * images.shares).T)
    return LatticeSum(vectors, moved[None])


def _read_numbers(path: Path) -> Real:
    """Return all the numbers of a file that follow its first line."""
    title, _, body = read_text(path, LARGEST_FILE, CURE).partition("\n")
    if "written" in title and not body[-1:].isspace() and _last_number_is_short(body):
        raise InputError(path, "it is cut short within its last number", CURE)
    blocks = [np.zeros(0)]
    start = 0
    while start < len(body):
        end = body.find("\n", start + BLOCK) + 1 or len(body)
        try:
            blocks.append(parse_numbers(body[start:end]))
        except ValueError:
            raise InputError(path, _first_bad_line(body, start), CURE) from None
        start = end
    return np.concatenate(blocks)


def _last_number_is_short(body: str) -> bool:
    """Return whether the last number of a table of fixed columns has fewer decimals than the one before it."""
    words = body[-100:].split()
    return len(words) > 1 and len(words[-1].partition(".")[2]) < len(words[-2].partition(".")[2])


def _first_bad_line(body: str, start: int) -> str:
    """Return the words that name the first line after `start` which is not made of numbers."""
    first_number = 2 + body.count("\n", 0, start)
    for number, line in enumerate(body[start:].split("\n"), first_number):
        try:
            parse_numbers(line)
        except ValueError:
            return f"line {number} is not made of finite numbers: {line.strip()[:60]!r}"
    return "it is not made of finite numbers"


def _whole_numbers(values: Real, what: str, path: Path) -> Integer:
    """Return indices or components of R as integers."""
    if not np.array_equal(values, values.round()) or np.abs(values).max(initial=0) >= LONGEST_HOP * 100:
        raise InputError(path, f"{what} are not whole numbers, so a line is missing or out of place", CURE)
    return values.astype(int)


def _sizes(values: Real, path: Path) -> tuple[int, int]:
    """Return the number of orbitals and the number of vectors R from the head of a file."""
    if len(values) < 2 or values.min() < 1 or not np.array_equal(values, values.round()):
        raise InputError(path, "its head does not give the number of orbitals and of vectors R", CURE)
    return int(values[0]), int(values[1])


def _require_length(values: Real, expected: int, size: int, count: int, path: Path) -> None:
    """Refuse a file without the `expected` count of numbers for its `size` orbitals and `count` vectors R."""
    if len(values) != expected:
        fault = "it is cut short" if len(values) < expected else "it is too long"
        cause = f"{fault}: it has {len(values)} numbers, and {size} orbitals on {count} vectors R need {expected}"
        raise InputError(path, cause, CURE)


def _degeneracies(values: Real, path: Path) -> Integer:
    """Return the degeneracies of the vectors R, which must be positive."""
    if values.min() < 1:
        raise InputError(path, "a degeneracy is not positive", CURE)
    return _whole_numbers(values, "the degeneracies", path)


def _vectors_of_lines(lines: Real, path: Path) -> Integer:
    """Return the vectors [R, 3] of lines [R, M², column] that each start with their R."""
    if (lines[..., :3] != lines[:, :1, :3]).any():
        raise InputError(path, "the elements of one vector R do not stand together", CURE)
    return _distinct_vectors(lines[:, 0, :3], path)


def _distinct_vectors(values: Real, path: Path) -> Integer:
    """Return the vectors [R, 3] as integers, and refuse any that is listed twice."""
    vectors = _whole_numbers(values, "the vectors R", path)
    if len(np.unique(vectors, axis=0)) < len(vectors):
        raise InputError(path, "a vector R is listed twice", CURE)
    if np.abs(vectors).max() >= LONGEST_HOP:
        raise InputError(path, f"a vector R passes the limit of {LONGEST_HOP} cells", CURE)
    return vectors


def _matrices(lines: Real, size: int, path: Path) -> Complex:
    """Return matrices [R, component, m, n] from lines [R, M², column] of m, n and each component's Re and Im."""
    indices = _whole_numbers(lines[..., :2], "the orbitals' indices", path) - 1
    places = indices[..., 0] * size + indices[..., 1]
    if indices.min() < 0 or indices.max() >= size or (np.sort(places) != np.arange(size**2)).any():
        raise InputError(path, f"it does not list each pair of the {size} orbitals once for every R", CURE)
    values = lines[..., 2::2] + 1j * lines[..., 3::2]
    in_order = np.take_along_axis(values, np.argsort(places)[..., None], axis=1)
    return in_order.swapaxes(1, 2).reshape(len(lines), -1, size, size)
