"""The files that pw2wannier90.x and wannier90.x would write, in the layouts of Wannier90 3.1. Indices count from 1."""

import struct
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qe_paoflow.exports.gauge.contents import Contents
from qe_paoflow.files.fortran import format_fixed, format_integers, join_fields
from qe_paoflow.files.staging import spin_tags
from qe_paoflow.support.arrays import Complex, Real, Text
from qe_paoflow.support.units import BOHR
from qe_paoflow.support.version import __version__

TITLE = f"written by qe-paoflow {__version__}"
LINE_BYTES = 33  # of one complex number
LONGEST_RECORD = 2**31 - 9  # bytes: gfortran cuts a longer record into pieces of this length


def wannier90_files(contents: Contents) -> Iterator[tuple[str, Iterable[bytes]]]:
    """Yield the ending of each file's name, and its content."""
    kpoints = contents.listing.kpoints
    for spin, tag in enumerate(spin_tags(contents.model.spin.channels)):
        disentangling, mixing = _split_gauge(contents, spin)
        yield f"{tag}.win", [_win(contents, spin).encode()]
        yield f"{tag}.eig", _eig(contents, spin)
        yield f"{tag}.amn", _amn(contents, spin)
        yield f"{tag}.mmn", _mmn(contents, spin)
        yield f"{tag}_u.mat", _u_mat(kpoints, mixing)
        yield f"{tag}_u_dis.mat", _u_mat(kpoints, disentangling)
        yield f"{tag}.chk", _chk(contents, spin, disentangling, mixing)
    if contents.pauli is not None:
        yield ".spn", _spn(contents.pauli, contents)


def wannier90_bytes(points: int, neighbours: int, bands: int, orbitals: int, spinors: bool) -> int:
    """Return about how many bytes one spin's files take, for so many k-points, neighbours, bands and orbitals."""
    # For one k-point. A complex number takes LINE_BYTES as text and 16 in binary, and a line's indices in .amn take 18.
    mmn = neighbours * bands**2 * LINE_BYTES
    amn_and_u = bands * orbitals * (2 * LINE_BYTES + 18) + orbitals**2 * LINE_BYTES
    chk = 16 * orbitals * (bands + orbitals + neighbours * orbitals)
    spn = 24 * bands * (bands + 1) if spinors else 0
    return points * (mmn + amn_and_u + chk + spn)


def _split_gauge(contents: Contents, spin: int) -> tuple[Complex, Complex]:
    """Return the gauge V(k) of one spin as Wannier90's two factors: U_dis [k, band, orbital], U [k, orbital, orbital].

    U_dis picks a subspace from the bands, and U mixes it into the orbitals. wannier90.x takes U_dis† E U_dis to be
    diagonal, so the columns of U_dis are the eigenstates of V† E V.
    """
    matrices = contents.gauge.matrices[spin, contents.listing.points]
    count, bands, orbitals = matrices.shape
    if bands == orbitals:
        return np.broadcast_to(np.eye(orbitals, dtype=complex), (count, orbitals, orbitals)), matrices
    _, eigenstates = np.linalg.eigh(contents.gauge.hamiltonian[spin, contents.listing.points])
    return matrices @ eigenstates, eigenstates.conj().swapaxes(1, 2)


def _win(contents: Contents, spin: int) -> str:
    """Return the input file, with which wannier90.x localises from our gauge and postw90.x reads our .chk."""
    model = contents.model
    structure = model.structure
    bands = contents.gauge.bands
    shell_numbers = np.unique(contents.shells.numbers)
    lines = [
        f"! {TITLE}",
        f"num_wann = {len(model.orbitals)}",
        f"num_bands = {len(bands)}",
        f"spinors = {str(model.spin.spinors).lower()}",
        f"fermi_energy = {model.fermi_levels[spin]:.6f}",
        f"mp_grid = {' '.join(map(str, contents.listing.mapping.grid.shape))}",
    ]
    excluded = [(1, bands.start), (bands.stop + 1, contents.band_count)]
    spans = [f"{first}-{last}" if first < last else f"{first}" for first, last in excluded if first <= last]
    if spans:
        lines.append(f"exclude_bands = {', '.join(spans)}")
    bottom, top = contents.gauge.frozen[spin]
    if len(bands) > len(model.orbitals) and bottom < top:
        lines += [f"dis_froz_min = {bottom:.6f}", f"dis_froz_max = {top:.6f}"]
    if any(contents.listing.mapping.grid.offset):
        # Wannier90 would move hoppings to other images of the supercell as if they were equal, but here signs differ.
        lines += ["! On this shifted grid, use_ws_distance = true gives wrong bands.", "use_ws_distance = false"]
    lines += [
        "ws_distance_tol = 1e-3",
        "write_u_matrices = true",
        "",
        "! The neighbours of the .mmn file",
        f"shell_list = {' '.join(map(str, shell_numbers))}",
        f"search_shells = {max(shell_numbers.max(), 12)}",
        f"kmesh_tol = {contents.shells.tolerance:g}",
        "",
        "! The .amn file holds our gauge. These projections only give the orbitals' sites, to guide their centres.",
        "guiding_centres = true",
    ]
    # For spinors a projection would count twice, unless it names a spin.
    spin_names = ("(u)", "(d)") if model.spin.spinors else ("", "")
    sites = [
        f"c={x:.8f},{y:.8f},{z:.8f}:s{spin_names[number % 2]}" for number, (x, y, z) in enumerate(model.sites * BOHR)
    ]
    atoms = [
        f"{structure.elements[kind]:<3}{_row(position * BOHR)}"
        for kind, position in zip(structure.kinds, structure.positions, strict=True)
    ]
    blocks = {
        "projections": ["ang", *sites],
        "unit_cell_cart": ["ang", *map(_row, structure.cell * BOHR)],
        "atoms_cart": ["ang", *atoms],
        "kpoints": list(map(_row, contents.listing.kpoints)),
    }
    for name, rows in blocks.items():
        lines += [f"begin {name}", *rows, f"end {name}", ""]
    return "\n".join(lines)


def _row(vector: Real) -> str:
    """Return three numbers on a line, with so many digits that no tolerance of Wannier90's sees their rounding."""
    return "".join(f" {x:18.14f}" for x in vector + 0.0)


def _eig(contents: Contents, spin: int) -> Iterator[bytes]:
    """Yield Wannier90's .eig file: the lines `band k energy`, in eV."""
    energies = contents.gauge.energies[spin, contents.listing.points]
    count, bands = energies.shape
    yield join_fields(_counted(bands), _counted(count)[:, None], " ", format_fixed(energies, 17, 12), "\n").tobytes()


def _amn(contents: Contents, spin: int) -> Iterator[bytes]:
    """Yield Wannier90's .amn file: the lines `band orbital k re im` of the projections ⟨ψ|g⟩ on trial orbitals g.

    The trial orbitals are the model's own, so the projections are the gauge V(k) itself.
    """
    _, count, bands, orbitals = contents.gauge.matrices.shape
    yield f" {TITLE}\n{bands:12d}{count:12d}{orbitals:12d}\n".encode()
    indices = join_fields(_counted(bands), _counted(orbitals)[:, None])
    for k, point in enumerate(contents.listing.points, 1):
        yield join_fields(indices, f" {k:5d}", _complex_lines(contents.gauge.matrices[spin, point].T)).tobytes()


def _mmn(contents: Contents, spin: int) -> Iterator[bytes]:
    """Yield Wannier90's .mmn file: for each neighbour k + b = k' + G, a line `k k' G` and the overlaps.

    Those are ⟨u_m,k|u_n,k+b⟩, one a line, with m running fastest.
    """
    neighbours = contents.neighbours
    count, per_point = neighbours.ends.shape
    yield f" {TITLE}\n{len(contents.gauge.bands):12d}{count:12d}{per_point:12d}\n".encode()
    for k in range(count):
        blocks = _complex_lines(contents.of_neighbours(contents.band_overlaps[spin], k).swapaxes(1, 2))
        for end, cell, block in zip(neighbours.ends[k].tolist(), neighbours.cells[k].tolist(), blocks, strict=True):
            yield "".join(f" {n:4d}" for n in (k + 1, end + 1, *cell)).encode() + b"\n" + block.tobytes()


def _u_mat(kpoints: Real, matrices: Complex) -> Iterator[bytes]:
    """Yield a _u.mat or _u_dis.mat file: each k-point's coordinates, and its matrix [row, column], row fastest."""
    count, rows, columns = matrices.shape
    yield f" {TITLE}\n{count:12d}{columns:12d}{rows:12d}\n".encode()
    for point, matrix in zip(kpoints, matrices, strict=True):
        yield f"\n{_row(point)}\n".encode() + _complex_lines(matrix.T).tobytes()


def _spn(pauli: Complex, contents: Contents) -> Iterator[bytes]:
    """Yield Wannier90's binary .spn file: for each k-point, the three ⟨ψ_m|σ|ψ_n⟩ for m ≤ n, with m faster than n."""
    count, _, bands, _ = pauli.shape
    yield from _record(TITLE.ljust(60).encode())
    yield from _record(np.array([bands, count], "<i4"))
    n, m = np.tril_indices(bands)
    for point in contents.listing.points:
        yield from _record(pauli[point][:, m, n].T)


def _chk(contents: Contents, spin: int, disentangling: Complex, mixing: Complex) -> Iterator[bytes]:
    """Yield the Fortran records of the checkpoint, as wannier90.x leaves it after localising, for U_dis and U."""
    cell = contents.model.structure.cell * BOHR
    kpoints = contents.listing.kpoints
    spreads = contents.spreads[spin]
    count, bands, orbitals = disentangling.shape
    overlaps = np.array([contents.of_neighbours(contents.orbital_overlaps[spin], k) for k in range(count)])

    # Fortran's first index is the fastest, so each matrix is transposed.
    records: list[Any] = [
        TITLE.ljust(33)[:33].encode(),
        np.int32(bands),
        np.int32(len(contents.excluded_bands)),
        np.array(contents.excluded_bands, np.int32),
        cell.T,
        2 * np.pi * np.linalg.inv(cell),  # the reciprocal lattice
        np.int32(count),
        np.array(contents.listing.mapping.grid.shape, np.int32),
        kpoints,
        np.int32(overlaps.shape[1]),  # neighbours of each k-point
        np.int32(orbitals),
        b"postwann".ljust(20),
        np.int32(bands > orbitals),  # whether the bands were disentangled
    ]
    if bands > orbitals:
        # Every band is marked as inside the outer window.
        in_window = np.ones((count, bands), np.int32)
        window_sizes = np.full(count, bands, np.int32)
        records += [np.float64(spreads.invariant), in_window, window_sizes, disentangling.swapaxes(1, 2)]
    records += [mixing.swapaxes(1, 2), overlaps.swapaxes(2, 3), spreads.centres, spreads.spreads]
    for record in records:
        yield from _record(record)


def _record(content: bytes | NDArray[Any]) -> Iterator[bytes]:
    """Yield one record of a Fortran unformatted file: its bytes between two copies of their length.

    A very long record is cut into pieces, as gfortran does. The length before a piece is negative if another piece
    follows, and the length after it is negative if another came before.
    """
    data = content if isinstance(content, bytes) else content.tobytes()
    for start in range(0, max(len(data), 1), LONGEST_RECORD):
        piece = data[start : start + LONGEST_RECORD]
        is_last = start + len(piece) == len(data)
        yield struct.pack("i", len(piece) if is_last else -len(piece))
        yield piece
        yield struct.pack("i", len(piece) if start == 0 else -len(piece))


def _counted(count: int) -> Text:
    """Return the numbers 1 to `count` as text, each after a blank."""
    return join_fields(" ", format_integers(np.arange(1, count + 1), 5))


def _complex_lines(values: Complex) -> Text:
    """Return a line `re im` for each value."""
    return join_fields(" ", format_fixed(values.real, 15, 12), " ", format_fixed(values.imag, 15, 12), "\n")
