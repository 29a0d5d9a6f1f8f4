"""Reading pw.x's charge density, from charge-density.dat or charge-density.hdf5."""

import os
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.files import hdf5
from qe_paoflow.files.text import read_bytes
from qe_paoflow.support import limits
from qe_paoflow.support.arrays import Complex, Integer
from qe_paoflow.support.errors import InputError

CURE = "tdosinboxes needs the charge density of the same run: copy it into the save folder"
# A Fortran record stands between two copies of its length. The file starts with the records (gamma_only, ngm, nspin)
# and (b1, b2, b3), and with the length that opens the Miller indices.
HEADER = struct.Struct("<i 3i i i 9d i i")


class Density(NamedTuple):
    """The total valence density in plane waves."""

    miller: Integer  # [3, G]
    values: Complex  # [G], ρ(G) in electrons/bohr³
    half_sphere: bool  # whether only one of G and -G is listed, as in a gamma-only run


def read_density(save: SaveFolder) -> Density:
    """Return the density of a save folder. If two builds of pw.x have left both kinds of file, the newer is read."""
    paths = [save.path / "charge-density.dat", save.path / "charge-density.hdf5"]
    present = [path for path in paths if os.path.isfile(path)]
    path = max(present, key=os.path.getmtime, default=paths[0])
    density = _read_hdf5(path) if path.suffix == ".hdf5" else _read_binary(path)
    is_finite = np.abs(density.values.view(float)).max() < 1e9
    fits_grid = (2 * np.abs(density.miller).max(axis=1) <= save.plane_waves.fft_shape).all()
    if not (is_finite and fits_grid):
        raise InputError(path, "it holds NaN or absurd values, or does not fit the run's FFT grid", CURE)
    return density


def _read_binary(path: Path) -> Density:
    """Return the density in charge-density.dat. After the header come the Miller indices, then ρ(G)."""
    data = read_bytes(path, 16 * limits.ARRAY_VALUES, CURE)
    damaged = InputError(path, "it is truncated, or is no charge density", CURE)
    if len(data) < HEADER.size:
        raise damaged
    first_length, gamma_only, count = HEADER.unpack_from(data)[:3]
    # A G takes 12 bytes for its Miller indices and 16 for ρ(G). A length of 4 bytes stands on each side of a record,
    # and the first record is three integers.
    values_start = HEADER.size + 12 * count + 8
    if first_length != 12 or count < 1 or len(data) < values_start + 16 * count + 4:
        raise damaged
    miller = np.frombuffer(data, "<i4", 3 * count, HEADER.size).reshape(count, 3)
    values = np.frombuffer(data, "<c16", count, values_start)
    return Density(miller.T.astype(np.intp), values, bool(gamma_only))


def _read_hdf5(path: Path) -> Density:
    """Return the density in charge-density.hdf5, which stores each complex number as two reals."""
    with hdf5.open_hdf5(path, CURE) as file:
        count = int(file.attrs["ngm_g"])
        miller = hdf5.read_array(file, "MillerIndices", count, 3)
        values = hdf5.read_array(file, "rhotot_g", 2 * count).astype(float).view(complex)
        gamma_only = "T" in hdf5.read_text_attribute(file.attrs["gamma_only"]).upper()
        return Density(miller.T.astype(np.intp), values, gamma_only)
