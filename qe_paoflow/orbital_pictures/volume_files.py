"""An orbital's values in the files that VESTA, XCrySDen and other viewers open."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.files.fortran import format_exponential, join_fields, side_by_side, wrap_fields
from qe_paoflow.orbital_pictures.values import OrbitalValues
from qe_paoflow.orbitals.configuration import ATOMIC_NUMBERS
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.units import BOHR
from qe_paoflow.support.version import __version__

VALUE_BYTES = 13.2  # with its share of the line's end


def xsf(orbital: OrbitalValues, structure: Structure) -> Iterator[bytes]:
    """Yield an XSF file: the crystal and the box in Å, and the values in Å^-3/2 with the first axis fastest."""
    cell = _rows(structure.cell * BOHR)
    atoms = "".join(
        f"{structure.elements[kind]:<3}{_rows(position[None] * BOHR)}"
        for kind, position in zip(structure.kinds, structure.positions, strict=True)
    )
    shape = np.array(orbital.values.shape)
    # The three vectors go from the first point to the last.
    box = _rows(np.vstack([orbital.origin_angstrom, (shape[:, None] - 1) * orbital.steps_angstrom]))
    yield (
        f"# {_title(orbital)}, in A^-3/2\nCRYSTAL\nPRIMVEC\n{cell}CONVVEC\n{cell}"
        f"PRIMCOORD\n{len(structure.kinds)} 1\n{atoms}\n"
        f"BEGIN_BLOCK_DATAGRID_3D\n3D_field\nBEGIN_DATAGRID_3D_UNKNOWN\n{' '.join(map(str, shape))}\n{box}"
    ).encode()
    yield wrap_fields(format_exponential(orbital.values.T.ravel(), 13, 5), 6)
    yield b"END_DATAGRID_3D\nEND_BLOCK_DATAGRID_3D\n"


def cube(orbital: OrbitalValues, structure: Structure) -> Iterator[bytes]:
    """Yield a Gaussian cube file: lengths in bohr, and the values in bohr^-3/2 with the last axis fastest.

    The format knows no lattice, so it lists every atom in the box.
    """
    shape = orbital.values.shape
    origin = orbital.origin_angstrom / BOHR
    steps = orbital.steps_angstrom / BOHR
    inverse = np.linalg.inv(structure.cell)
    corner = origin @ inverse
    atoms, positions = atoms_between(structure, corner, corner + (np.array(shape) - 1) @ steps @ inverse)

    lines = [f"{_title(orbital)}\nin bohr^-3/2\n", f"{len(atoms):5d}{_rows(origin[None])}"]
    lines += [f"{count:5d}{_rows(step[None])}" for count, step in zip(shape, steps, strict=True)]
    for atom, position in zip(atoms, positions, strict=True):
        number = ATOMIC_NUMBERS.get(structure.elements[structure.kinds[atom]], 0)
        lines.append(f"{number:5d}{_rows(np.append(number, position)[None])}")
    yield "".join(lines).encode()

    # Each row along the last axis starts a line, and a line has at most six values.
    for plane in orbital.values * BOHR**1.5:
        fields = format_exponential(plane, 13, 5)
        pieces = [join_fields(side_by_side(fields[:, start : start + 6]), "\n") for start in range(0, shape[2], 6)]
        yield join_fields(*pieces).tobytes()


def atoms_between(structure: Structure, low: Real, high: Real) -> tuple[Integer, Real]:
    """Return the indices [n] and the cartesian positions [n, 3] in bohr of the atoms, of any cell, within a box.

    `low` and `high` [3] are opposite corners of the box, in crystal coordinates.
    """
    in_home_cell = structure.fractional % 1
    spans = [range(int(np.floor(a)) - 1, int(np.ceil(b)) + 1) for a, b in zip(low, high, strict=True)]
    images = np.array(list(product(*spans)))[:, None] + in_home_cell
    cells, atoms = np.nonzero(np.all((images > low - 1e-6) & (images < high + 1e-6), axis=2))
    return atoms, images[cells, atoms] @ structure.cell


def _title(orbital: OrbitalValues) -> str:
    """Return the title line of an orbital's file."""
    what = "Length of the spinor" if orbital.spinor is not None else "Orbital"
    return f"{what} {orbital.name}, written by qe-paoflow {__version__}"


def _rows(vectors: Real) -> str:
    """Return a line for each vector."""
    return "".join("".join(f" {x:14.8f}" for x in vector) + "\n" for vector in vectors)
