"""Reading pw.x's wavefunctions from wfc*.dat or wfc*.hdf5, in blocks of plane waves."""

import os
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from io import RawIOBase
from pathlib import Path
from typing import Protocol

import numpy as np

from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.save_folder import MOVED_CURE
from qe_paoflow.files import hdf5
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.errors import InputError

CURE = "Run pw.x again with an outdir of its own, or copy the whole save folder again"
# A Fortran record stands between two copies of its length in bytes. The binary file has the records
# (ik, xk, ispin, gamma_only, scale), (ngw, igwx, npol, nbnd), (b1, b2, b3), the Miller indices, and one for each band.
# This header is the first three, and the length that opens the fourth.
BINARY_HEADER = struct.Struct("<i i3diid i i 4i i i 9d i i")


class Reader(Protocol):
    """A function that reads coefficients of one spin and k-point, whatever file holds them.

    A wave is one spin component of a band, so the waves run over [band, spin component], flattened.
    """

    def __call__(self, start: int, stop: int, waves: range | None = None) -> Complex:
        """Return ⟨k+G|ψ⟩ as [wave, G], for the plane waves from start to stop, of some consecutive waves or of all."""


@dataclass(frozen=True, eq=False)
class Wavefunctions:
    """The open file of one spin and k-point."""

    path: Path
    miller: Integer  # [3, G], each G in units of the reciprocal vectors
    read: Reader


@dataclass(frozen=True, eq=False)
class _Header:
    """What a wavefunction file says of itself."""

    k: Real  # [3], cartesian, 1/bohr
    spin: int  # from 1
    gamma_only: bool
    plane_waves: int
    components: int  # 2 for spinors
    bands: int
    reciprocal: Real  # [3, 3], 1/bohr


@contextmanager
def open_wavefunctions(save: SaveFolder, spin: int, k: int) -> Iterator[Wavefunctions]:
    """Open the file of one spin and k-point, once its header, size and plane waves are found to fit the run."""
    path = wavefunction_path(save, spin, k)
    open_file = _open_hdf5 if path.suffix == ".hdf5" else _open_binary
    with open_file(path, partial(_check_header, save, spin, k, path)) as waves:
        # The kinetic energy in Ry is |k+G|², with k+G as [3, G] in 1/bohr.
        k_plus_g = save.run.structure.reciprocal.T @ (waves.miller + save.run.bands.kpoints[k][:, None])
        kinetic = np.einsum("ig,ig->g", k_plus_g, k_plus_g)
        if kinetic.max() > save.plane_waves.wave_cutoff * 1.001:
            require_atoms_in_place(save, "some plane waves lie beyond ecutwfc")
            raise InputError(path, "it has plane waves beyond ecutwfc, so it is damaged or of an earlier run", CURE)
        yield waves


def wavefunction_path(save: SaveFolder, spin: int, k: int) -> Path:
    """Return the binary or HDF5 file of one spin and k-point. If two builds of pw.x have left both, it is the newer."""
    channel = ("up", "dw")[spin] if save.run.spin.channels == 2 else ""
    paths = [save.path / f"wfc{channel}{k + 1}.{suffix}" for suffix in ("dat", "hdf5")]
    present = [path for path in paths if os.path.isfile(path)]
    if not present:
        cure = (
            "pw.x keeps no wavefunctions with disk_io='none', 'nowf' or 'minimal', or when it is stopped early: "
            "run it again with disk_io='low' and copy the whole save folder"
        )
        raise InputError(paths[0], "the wavefunction file is missing", cure)
    return present[0] if len(present) == 1 else max(present, key=os.path.getmtime)


def require_atoms_in_place(save: SaveFolder, evidence: str) -> None:
    """Raise an error if pw.x moved the atoms after it found the wavefunctions, as in an unfinished relaxation.

    Call it once the wavefunctions are seen not to fit the run, since this is then the true cause. `evidence` says what
    did not fit.
    """
    if save.moved_atoms:
        raise InputError(save.path, f"{save.moved_atoms}, and here they do not: {evidence}", MOVED_CURE)


def _check_header(save: SaveFolder, spin: int, k: int, path: Path, header: _Header) -> None:
    """Refuse a file whose cell, k-point, spin or sizes are not those that the XML file gives."""
    run = save.run
    reciprocal = run.structure.reciprocal
    has_sizes = header.plane_waves > 0 and header.bands > 0 and header.components in (1, 2)
    if not has_sizes or header.plane_waves * header.bands >= 2**40:
        raise InputError(path, f"its header is absurd: {header.plane_waves} plane waves, {header.bands} bands", CURE)
    # Each test is written so that NaN fails it.
    if not np.abs(header.reciprocal - reciprocal).max() < 1e-6:
        require_atoms_in_place(save, "the wavefunctions have another cell")
        raise InputError(path, "it belongs to an earlier run, with another cell", CURE)
    if not np.abs(header.k - run.bands.kpoints[k] @ reciprocal).max() < 1e-6:
        raise InputError(path, f"it belongs to another k-point than number {k + 1}, or to an earlier run", CURE)
    if run.spin.channels == 2 and header.spin != spin + 1:
        raise InputError(path, "it belongs to the other spin", CURE)
    for name, in_file, in_xml in (
        ("plane waves", header.plane_waves, save.plane_waves.counts[k]),
        ("bands", header.bands, run.bands.count),
        ("spin components", header.components, run.spin.components),
        ("gamma_only", header.gamma_only, save.plane_waves.gamma_only),
    ):
        if in_file != in_xml:
            cause = f"it belongs to an earlier run, with {name} {in_file} where the XML has {in_xml}"
            raise InputError(path, cause, CURE)


@contextmanager
def _open_binary(path: Path, check: Callable[[_Header], None]) -> Iterator[Wavefunctions]:
    """Open a wfc*.dat file. `check` sees its header before anything large is read."""
    try:
        with open(path, "rb", buffering=0) as file:
            header = _read_binary_header(file, path)
            check(header)
            count = header.plane_waves
            # A G takes 12 bytes of Miller indices, a coefficient 16, and the length on each side of a record 4.
            first_band = BINARY_HEADER.size + 12 * count + 4  # bytes before the record of the first band
            band_bytes = 16 * header.components * count + 8
            size = os.fstat(file.fileno()).st_size
            needed = first_band + header.bands * band_bytes
            if size != needed:
                state = "truncated" if size < needed else "too long"
                raise InputError(path, f"it is {state}: {size} bytes where {needed} should be", CURE)
            miller = np.empty((count, 3), "<i4")
            _read_into(miller, file, BINARY_HEADER.size)

            def read(start: int, stop: int, waves: range | None = None) -> Complex:
                """Return the coefficients [wave, G] of the plane waves from start to stop."""
                waves = range(header.bands * header.components) if waves is None else waves
                block = np.empty((len(waves), stop - start), "<c16")
                for wave, row in zip(waves, block, strict=True):
                    band, component = divmod(wave, header.components)
                    _read_into(row, file, first_band + band * band_bytes + 4 + 16 * (component * count + start))
                return block

            yield Wavefunctions(path, np.ascontiguousarray(miller.T, dtype=np.intp), read)
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})", CURE) from None


def _read_binary_header(file: RawIOBase, path: Path) -> _Header:
    """Return the header of a wfc*.dat file, once its records are seen to have the lengths that pw.x gives them."""
    data = file.read(BINARY_HEADER.size) or b""
    if len(data) < BINARY_HEADER.size:
        raise InputError(path, f"it is truncated, with only {len(data)} bytes", CURE)
    fields = BINARY_HEADER.unpack(data)
    # Each of the three records stands between two copies of its length in bytes. They hold (ik, xk, ispin, gamma_only,
    # scale), (ngw, igwx, npol, nbnd) and (b1, b2, b3).
    record_lengths = [fields[index] for index in (0, 8, 9, 14, 15, 25)]
    if record_lengths != [44, 44, 16, 16, 72, 72]:
        raise InputError(path, "its header is not that of a wavefunction file of pw.x", CURE)
    return _Header(
        k=np.array(fields[2:5]),
        spin=fields[5],
        gamma_only=bool(fields[6]),
        plane_waves=fields[11],
        components=fields[12],
        bands=fields[13],
        reciprocal=np.reshape(fields[16:25], (3, 3)),
    )


def _read_into(target: Complex | Integer, file: RawIOBase, offset: int) -> None:
    """Fill a contiguous array with the file's bytes from `offset` on, with no copy in between."""
    file.seek(offset)
    unfilled = target.data.cast("B")
    while len(unfilled):
        count = file.readinto(unfilled)
        if not count:
            raise OSError(0, "it ends early")
        unfilled = unfilled[count:]


@contextmanager
def _open_hdf5(path: Path, check: Callable[[_Header], None]) -> Iterator[Wavefunctions]:
    """Open a wfc*.hdf5 file. `check` sees its header before anything large is read."""
    with hdf5.open_hdf5(path, CURE) as file:
        header = _Header(
            k=np.array(file.attrs["xk"], float),
            spin=int(file.attrs["ispin"]),
            gamma_only="T" in hdf5.read_text_attribute(file.attrs["gamma_only"]).upper(),
            plane_waves=int(file.attrs["igwx"]),
            components=int(file.attrs["npol"]),
            bands=int(file.attrs["nbnd"]),
            reciprocal=np.array([file["MillerIndices"].attrs[f"bg{axis}"] for axis in (1, 2, 3)], float),
        )
        check(header)
        count = header.plane_waves
        components = header.components
        miller = hdf5.read_array(file, "MillerIndices", count, 3)
        dataset = file["evc"]  # a row for each band: the spin components in turn, each coefficient as two reals
        if dataset.shape != (header.bands, 2 * components * count):
            raise ValueError(f"evc has the shape {dataset.shape}")

        def read(start: int, stop: int, waves: range | None = None) -> Complex:
            """Return the coefficients [wave, G] of the plane waves from start to stop."""
            waves = range(header.bands * components) if waves is None else waves
            first_band, skipped = divmod(waves.start, components)
            bands = slice(first_band, (waves.stop + components - 1) // components)
            offsets = [component * count for component in range(components)]
            parts = [dataset[bands, 2 * (offset + start) : 2 * (offset + stop)] for offset in offsets]
            block = np.stack(parts, axis=1, dtype=float).view(complex).reshape(-1, stop - start)
            return block[skipped : skipped + len(waves)]

        yield Wavefunctions(path, np.ascontiguousarray(miller.T, dtype=np.intp), read)
