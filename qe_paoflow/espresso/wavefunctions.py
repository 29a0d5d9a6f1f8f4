"""wfc*.dat and wfc*.hdf5, read in blocks of plane waves."""

import os
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import RawIOBase
from pathlib import Path

import numpy as np

from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.espresso.save_folder import MOVED_CURE
from qe_paoflow.espresso.waves import Reader
from qe_paoflow.files import hdf5
from qe_paoflow.support.arrays import Complex, Integer, Real
from qe_paoflow.support.errors import InputError

CURE = "Run pw.x again with an outdir of its own, or copy the whole save folder again"
# Three Fortran records, each between two lengths, and the length that opens the Miller indices.
HEADER = struct.Struct("<i i3diid i i 4i i i 9d i i")


@dataclass(frozen=True, eq=False)
class Header:
    k: Real  # [3], cartesian, 1/bohr
    spin: int  # from 1
    gamma_only: bool
    plane_waves: int
    components: int
    bands: int
    reciprocal: Real  # [3, 3], 1/bohr


@dataclass(frozen=True, eq=False)
class Wavefunctions:
    """The open file of one spin and k-point."""

    path: Path
    miller: Integer  # [3, G]
    read: Reader


def wavefunction_path(save: SaveFolder, spin: int, k: int) -> Path:
    """The binary or the HDF5 file; when two builds of pw.x have left both, the newer."""
    stem = f"wfc{('up', 'dw')[spin] if save.run.spin.channels == 2 else ''}{k + 1}"
    present = [path for suffix in ("dat", "hdf5") if os.path.isfile(path := save.path / f"{stem}.{suffix}")]
    if not present:
        cure = (
            "pw.x keeps no wavefunctions with disk_io='none', 'nowf' or 'minimal', or when it is stopped early: "
            "run it again with disk_io='low' and copy the whole save folder"
        )
        raise InputError(save.path / f"{stem}.dat", "the wavefunction file is missing", cure)
    return present[0] if len(present) == 1 else max(present, key=os.path.getmtime)


def require_atoms_in_place(save: SaveFolder, evidence: str) -> None:
    """Name the true cause of a mismatch, if pw.x moved the atoms after it found the wavefunctions."""
    if save.moved_atoms:
        raise InputError(save.path, f"{save.moved_atoms}, and here they do not: {evidence}", MOVED_CURE)


def check_header(header: Header, save: SaveFolder, spin: int, k: int, path: Path) -> None:
    run, reciprocal = save.run, save.run.structure.reciprocal
    expected = (save.plane_waves.counts[k], run.bands.count, run.spin.components, save.plane_waves.gamma_only)
    in_file = (header.plane_waves, header.bands, header.components, header.gamma_only)
    if not (min(in_file[:3]) > 0 and header.components <= 2 and header.plane_waves * header.bands < 2**40):
        raise InputError(path, f"its header is absurd: {in_file[0]} plane waves, {in_file[1]} bands", CURE)
    if not np.abs(header.reciprocal - reciprocal).max() < 1e-6:
        require_atoms_in_place(save, "the wavefunctions have another cell")
        raise InputError(path, "it belongs to an earlier run, with another cell", CURE)
    if not np.abs(header.k - run.bands.kpoints[k] @ reciprocal).max() < 1e-6:
        raise InputError(path, f"it belongs to another k-point than number {k + 1}, or to an earlier run", CURE)
    if run.spin.channels == 2 and header.spin != spin + 1:
        raise InputError(path, "it belongs to the other spin", CURE)
    for name, want, got in zip(
        ("plane waves", "bands", "spin components", "gamma_only"), expected, in_file, strict=True
    ):
        if want != got:
            raise InputError(path, f"it belongs to an earlier run, with {name} {got} where the XML has {want}", CURE)


@contextmanager
def open_wavefunctions(save: SaveFolder, spin: int, k: int) -> Iterator[Wavefunctions]:
    """The file, once its header, size and plane waves are found to fit the run."""
    path = wavefunction_path(save, spin, k)
    opener = open_hdf5 if path.suffix == ".hdf5" else open_binary
    with opener(path, lambda header: check_header(header, save, spin, k, path)) as waves:
        q = save.run.structure.reciprocal.T @ (waves.miller + save.run.bands.kpoints[k][:, None])
        if np.einsum("ig,ig->g", q, q).max() > save.plane_waves.wave_cutoff * 1.001:
            require_atoms_in_place(save, "some plane waves lie beyond ecutwfc")
            raise InputError(path, "it has plane waves beyond ecutwfc, so it is damaged or of an earlier run", CURE)
        yield waves


def read_into(file: RawIOBase, offset: int, target: Complex) -> None:
    file.seek(offset)
    view = target.data.cast("B")
    while len(view):
        if not (count := file.readinto(view)):
            raise OSError(0, "it ends early")
        view = view[count:]


@contextmanager
def open_binary(path: Path, check: Callable[[Header], None]) -> Iterator[Wavefunctions]:
    try:
        with open(path, "rb", buffering=0) as file:
            head = file.read(HEADER.size)
            if len(head) < HEADER.size:
                raise InputError(path, f"it is truncated, with only {len(head)} bytes", CURE)
            v = HEADER.unpack(head)
            if (v[0], v[8], v[9], v[14], v[15], v[25]) != (44, 44, 16, 16, 72, 72):
                raise InputError(path, "its header is not that of a wavefunction file of pw.x", CURE)
            header = Header(np.array(v[2:5]), v[5], bool(v[6]), v[11], v[12], v[13], np.reshape(v[16:25], (3, 3)))
            check(header)
            count, components = header.plane_waves, header.components
            first, record = HEADER.size + 12 * count + 4, 16 * components * count + 8
            size, needed = os.fstat(file.fileno()).st_size, first + header.bands * record
            if size != needed:
                state = "truncated" if size < needed else "too long"
                raise InputError(path, f"it is {state}: {size} bytes where {needed} should be", CURE)
            miller = np.empty((count, 3), "<i4")
            read_into(file, HEADER.size, miller)

            def read(start: int, stop: int, waves: range | None = None) -> Complex:
                waves = range(header.bands * components) if waves is None else waves
                block = np.empty((len(waves), stop - start), "<c16")
                for wave, row in zip(waves, block, strict=True):
                    band, component = divmod(wave, components)
                    read_into(file, first + band * record + 4 + 16 * (component * count + start), row)
                return block

            yield Wavefunctions(path, np.ascontiguousarray(miller.T, dtype=np.intp), read)
    except OSError as error:
        raise InputError(path, f"cannot be read ({error.strerror})", CURE) from None


@contextmanager
def open_hdf5(path: Path, check: Callable[[Header], None]) -> Iterator[Wavefunctions]:
    with hdf5.opened(path, CURE) as file:
        given, axes = file.attrs, file["MillerIndices"].attrs
        count, components, bands = (int(given[name]) for name in ("igwx", "npol", "nbnd"))
        gamma_only = "T" in hdf5.text(given["gamma_only"]).upper()
        reciprocal = np.array([axes[f"bg{i}"] for i in (1, 2, 3)], float)
        check(
            Header(np.array(given["xk"], float), int(given["ispin"]), gamma_only, count, components, bands, reciprocal)
        )
        miller, data = hdf5.array(file, "MillerIndices", count, 3), file["evc"]
        if data.shape != (bands, 2 * components * count):
            raise ValueError(f"evc has the shape {data.shape}")

        def read(start: int, stop: int, waves: range | None = None) -> Complex:
            waves = range(bands * components) if waves is None else waves
            rows, skipped = slice(waves.start // components, -(-waves.stop // components)), waves.start % components
            parts = [data[rows, 2 * (c * count + start) : 2 * (c * count + stop)] for c in range(components)]
            block = np.stack(parts, axis=1, dtype=float).view(complex).reshape(-1, stop - start)
            return block[skipped : skipped + len(waves)]

        yield Wavefunctions(path, np.ascontiguousarray(miller.T, dtype=np.intp), read)
