"""Fermi surfaces for XCrySDen (.bxsf) and FermiSurfer (.frmsf). In both the third index of the grid is the fastest."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from qe_paoflow.files.fortran import exponential, joined, row, wrapped
from qe_paoflow.files.staging import spin_tags
from qe_paoflow.response.fermi_surface import FermiSurface
from qe_paoflow.support.arrays import Real


def values(array: Real) -> bytes:
    return wrapped(joined(" ", exponential(array.ravel().astype(float), 14, 7)), 6)


def axes(surface: FermiSurface) -> str:
    return "".join(row("", vector) for vector in surface.reciprocal)


def bxsf(surface: FermiSurface) -> Iterator[bytes]:
    """In eV on pw.x's scale and 1/Å. The last plane along each axis repeats the first."""
    closed = np.pad(surface.energies, ((0, 0), (0, 1), (0, 1), (0, 1)), mode="wrap")
    yield (
        f"BEGIN_INFO\n  Fermi Energy: {surface.level:.6f}\nEND_INFO\nBEGIN_BLOCK_BANDGRID_3D\nqe-paoflow\n"
        f"BEGIN_BANDGRID_3D_bands\n{len(closed)}\n{' '.join(map(str, closed.shape[1:]))}\n0.0 0.0 0.0\n{axes(surface)}"
    ).encode()
    for band, energies in zip(surface.bands, closed, strict=True):
        yield f"BAND: {band + 1}\n".encode() + values(energies)
    yield b"END_BANDGRID_3D\nEND_BLOCK_BANDGRID_3D\n"


def frmsf(surface: FermiSurface) -> Iterator[bytes]:
    """In eV from the level, followed by each component of the colour."""
    yield f"{' '.join(map(str, surface.energies.shape[1:]))}\n1\n{len(surface.bands)}\n{axes(surface)}".encode()
    yield from map(values, (surface.energies - surface.level, *surface.colours))


def fermi_files(surfaces: Sequence[FermiSurface]) -> Iterator[tuple[str, Iterable[bytes]]]:
    """A spin channel that has no surface, as in a half-metal, gets no files."""
    for tag, surface in zip(spin_tags(len(surfaces)), surfaces, strict=True):
        if len(surface.bands):
            yield f"{tag}.bxsf", bxsf(surface)
            yield f"{tag}.frmsf", frmsf(surface)
