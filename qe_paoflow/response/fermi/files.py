"""Fermi surfaces for XCrySDen (.bxsf) and FermiSurfer (.frmsf). In both the third index of the grid is the fastest."""

import os
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.files.fortran import format_exponential, format_row, join_fields, wrap_fields
from qe_paoflow.files.staging import require_writable, spin_tags, staged
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.response.fermi.colours import choose_bands, make_painter, surface_levels
from qe_paoflow.response.fermi.surface import FermiSurface, fermi_surfaces
from qe_paoflow.response.options import progress_function, require_grid
from qe_paoflow.response.requirements import list_doubts, require_possible
from qe_paoflow.response.zone.grids import grid_with_spacing
from qe_paoflow.support.arguments import FilePath, as_path, require_number, require_type
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import notify

SPACING = 0.07  # 1/Å between the k-points, by default
LEAST_PLANES = 4  # the viewers interpolate, and need a few planes even across a vacuum


def write_fermi_surface(
    model: Model,
    stem: FilePath,
    colour: str = "velocity",
    *,
    grid: Sequence[int] | None = None,
    energy: float = 0.0,
    plain: bool = False,
    progress: Callable[[float], None] | None = None,
) -> list[str]:
    """Write the bands that cross the Fermi level, for XCrySDen (.bxsf) and in colour for FermiSurfer (.frmsf).

    Parameters
    ----------
    model : Model
    stem : str or path
        The start of the files' names. With collinear spin they are written for `_up` and for `_dn`.
    colour : str
        "velocity" for the speed in m/s, "spin" for the vector ⟨σ⟩, or orbitals such as "Cu: d" for their weight.
    grid : 3 ints, optional
        By default the k-points are 0.07/Å apart.
    energy : float
        Of the surface, in eV from the Fermi level.
    plain : bool
        Use the model's H(R), and not its more accurate interpolator.
    progress : callable, optional
        Gets the fraction that is done.

    Returns
    -------
    list of str
        The files.
    """
    require_type("model", model, Model)
    require_type("colour", colour, str)
    require_number("energy", energy, "Give eV from the Fermi level")
    require_grid(grid)
    as_path("stem", stem)
    require_writable(os.fspath(stem) + ".bxsf", "the Fermi surface")
    require_possible(model, "fermi")
    bands = choose_bands(model, plain, with_spin=colour == "spin")
    paint = make_painter(model, bands, colour)
    levels = surface_levels(model, bands, energy)
    counts = np.maximum(grid_with_spacing(model, SPACING), LEAST_PLANES) if grid is None else grid
    surfaces = fermi_surfaces(bands, levels, tuple(map(int, counts)), paint, progress_function(progress))

    names = []
    with staged() as files:
        for tag, surface in zip(spin_tags(len(surfaces)), surfaces, strict=True):
            if not len(surface.bands):  # as in one channel of a half-metal
                continue
            for ending, content in ((".bxsf", _bxsf(surface)), (".frmsf", _frmsf(surface))):
                names.append(os.fspath(stem) + tag + ending)
                files.write(names[-1], content)
    for notice in list_doubts(model, "fermi", assess(model)):
        notify(notice.cause, notice.cure)
    return names


def _numbers(array: Real) -> bytes:
    """Return the array's numbers as text, six to a line."""
    return wrap_fields(join_fields(" ", format_exponential(array.ravel().astype(float), 14, 7)), 6)


def _reciprocal_vectors(surface: FermiSurface) -> str:
    """Return the three lines of the reciprocal vectors, in 1/Å."""
    return "".join(format_row("", vector) for vector in surface.reciprocal)


def _bxsf(surface: FermiSurface) -> Iterator[bytes]:
    """Yield XCrySDen's file, in eV on pw.x's scale. The last plane along each axis repeats the first."""
    closed = np.pad(surface.energies, ((0, 0), (0, 1), (0, 1), (0, 1)), mode="wrap")
    header = [
        "BEGIN_INFO",
        f"  Fermi Energy: {surface.level:.6f}",
        "END_INFO",
        "BEGIN_BLOCK_BANDGRID_3D",
        "qe-paoflow",
        "BEGIN_BANDGRID_3D_bands",
        str(len(closed)),
        " ".join(map(str, closed.shape[1:])),
        "0.0 0.0 0.0",
        _reciprocal_vectors(surface),
    ]
    yield "\n".join(header).encode()
    for band, energies in zip(surface.bands, closed, strict=True):
        yield f"BAND: {band + 1}\n".encode() + _numbers(energies)
    yield b"END_BANDGRID_3D\nEND_BLOCK_BANDGRID_3D\n"


def _frmsf(surface: FermiSurface) -> Iterator[bytes]:
    """Yield FermiSurfer's file: the energies in eV from the level, and then each component of the colour."""
    counts = " ".join(map(str, surface.energies.shape[1:]))
    grid_kind = 1  # through Γ
    yield f"{counts}\n{grid_kind}\n{len(surface.bands)}\n{_reciprocal_vectors(surface)}".encode()
    yield _numbers(surface.energies - surface.level)
    yield from map(_numbers, surface.colours)
