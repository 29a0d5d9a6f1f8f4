"""Bands in the layouts of bands.x."""

from collections.abc import Iterable, Iterator

import numpy as np

from qe_paoflow.crystal.path import BandPath
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.files.fortran import format_fixed, join_fields, wrap_fields
from qe_paoflow.files.staging import spin_tags
from qe_paoflow.support.arrays import Real


def band_files(structure: Structure, path: BandPath, energies: Real) -> Iterator[tuple[str, Iterable[bytes]]]:
    """Yield the ending of each file's name and its content, for energies [spin, k, band] in eV."""
    points = structure.in_alat_units(path.kpoints)
    distances = path.distances * structure.alat / (2 * np.pi)
    for tag, levels in zip(spin_tags(len(energies)), energies, strict=True):
        yield f"{tag}.bands", _filband(points, levels)
        yield f"{tag}.bands.gnu", _gnuplot_table(distances, levels)


def _filband(points: Real, energies: Real) -> Iterator[bytes]:
    """Yield the file that plotband.x reads, for cartesian points [k, 3] in 2π/alat and energies [k, band]."""
    count, bands = energies.shape
    yield b" &plot nbnd=%4d, nks=%6d /\n" % (bands, count)
    for point, row in zip(
        join_fields(" ", format_fixed(points, 9, 6)), join_fields(" ", format_fixed(energies, 8, 3)), strict=True
    ):
        yield b" " * 10 + point.tobytes() + b"\n" + wrap_fields(row, 10)


def _gnuplot_table(distances: Real, energies: Real) -> Iterator[bytes]:
    """Yield each band as rows of the distance in 2π/alat and the energy, and then an empty line."""
    by_band = np.ascontiguousarray(energies.T)
    for band in join_fields(format_fixed(distances, 10, 4), " ", format_fixed(by_band, 9, 4), "\n"):
        yield band.tobytes() + b"\n"
