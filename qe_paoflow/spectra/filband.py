"""Bands in the layouts of bands.x."""

from collections.abc import Iterable, Iterator

import numpy as np

from qe_paoflow.crystal.path import BandPath
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.files.fortran import fixed, joined, wrapped
from qe_paoflow.files.staging import spin_tags
from qe_paoflow.support.arrays import Real


def filband(points: Real, energies: Real) -> Iterator[bytes]:
    """For cartesian points [k, 3] in 2π/alat and energies [k, band]."""
    yield b" &plot nbnd=%4d, nks=%6d /\n" % energies.shape[::-1]
    for point, row in zip(joined(" ", fixed(points, 9, 6)), joined(" ", fixed(energies, 8, 3)), strict=True):
        yield b" " * 10 + point.tobytes() + b"\n" + wrapped(row, 10)


def gnu(distances: Real, energies: Real) -> Iterator[bytes]:
    for band in joined(fixed(distances, 10, 4), " ", fixed(np.ascontiguousarray(energies.T), 9, 4), "\n"):
        yield band.tobytes() + b"\n"


def band_files(structure: Structure, path: BandPath, energies: Real) -> Iterator[tuple[str, Iterable[bytes]]]:
    """The ending of each file's name and its content, for energies [spin, k, band]."""
    for tag, levels in zip(spin_tags(len(energies)), energies, strict=True):
        yield f"{tag}.bands", filband(structure.in_alat_units(path.kpoints), levels)
        yield f"{tag}.bands.gnu", gnu(path.distances * structure.alat / (2 * np.pi), levels)
