"""charge-density.dat and charge-density.hdf5."""

import os
import struct
from pathlib import Path

import numpy as np

from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.files import hdf5
from qe_paoflow.files.text import read_bytes
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Complex, Integer
from qe_paoflow.support.errors import InputError

CURE = "tdosinboxes needs the charge density of the same run: copy it into the save folder"
HEADER = struct.Struct("<i 3i i i 9d i i")  # records (gamma_only, ngm, nspin) and (b1, b2, b3), then a length


def read_density(save: SaveFolder) -> tuple[Integer, Complex, bool]:
    """Miller indices [3, G], the total density ρ(G) in electrons/bohr³, and whether that is half a sphere."""
    paths = [save.path / f"charge-density.{suffix}" for suffix in ("dat", "hdf5")]
    path = max(paths, key=lambda p: os.path.getmtime(p) if os.path.isfile(p) else -np.inf)
    miller, density, half_sphere = read_hdf5(path) if path.suffix == ".hdf5" else read_binary(path)
    miller = miller.T.astype(np.intp)
    if (
        not np.abs(density.view(float)).max() < 1e9
        or (2 * np.abs(miller).max(axis=1) > save.plane_waves.fft_shape).any()
    ):
        raise InputError(path, "it holds NaN or absurd values, or does not fit the run's FFT grid", CURE)
    return miller, density, half_sphere


def read_binary(path: Path) -> tuple[Integer, Complex, bool]:
    data = read_bytes(path, 16 * limits.ARRAY_VALUES, CURE)
    length, half_sphere, count = HEADER.unpack_from(data)[:3] if len(data) >= HEADER.size else (0, 0, 0)
    if length != 12 or count < 1 or len(data) < HEADER.size + 28 * count + 12:
        raise InputError(path, "it is truncated, or is no charge density", CURE)
    miller = np.frombuffer(data, "<i4", 3 * count, HEADER.size).reshape(count, 3)
    return miller, np.frombuffer(data, "<c16", count, HEADER.size + 12 * count + 8), bool(half_sphere)


def read_hdf5(path: Path) -> tuple[Integer, Complex, bool]:
    with hdf5.opened(path, CURE) as file:
        miller = hdf5.array(file, "MillerIndices", int(file.attrs["ngm_g"]), 3)
        density = hdf5.array(file, "rhotot_g", 2 * len(miller)).astype(float).view(complex)
        return miller, density, "T" in hdf5.text(file.attrs["gamma_only"]).upper()
