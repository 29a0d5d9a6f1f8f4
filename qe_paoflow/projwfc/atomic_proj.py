"""The file atomic_proj.xml, which holds the projections as complex numbers. Its energies are in Rydberg."""

from collections.abc import Iterator

import numpy as np

from qe_paoflow.files.fortran import format_scientific, join_fields, wrap_fields
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.support.arrays import Complex
from qe_paoflow.support.units import RYDBERG

NUMBERS_AT_ONCE = 2**14


def format_atomic_proj(projections: Projections, with_overlaps: bool) -> Iterator[bytes]:
    """Yield the text of atomic_proj.xml in pieces. Other programs rely on its line breaks, so they are projwfc.x's."""
    run = projections.run
    bands = run.bands
    spins, count, orbitals, _ = projections.coefficients.shape
    fermi_energy = bands.fermi_energy or 0  # projwfc.x writes 0 when each spin has its own
    yield (
        f'<PROJECTIONS>\n  <HEADER NUMBER_OF_BANDS="{bands.count}" NUMBER_OF_K-POINTS="{count}" '
        f'NUMBER_OF_SPIN_COMPONENTS="{spins}" NUMBER_OF_ATOMIC_WFC="{orbitals}" '
        f'NUMBER_OF_ELECTRONS="{bands.electrons:.16f}" FERMI_ENERGY="{fermi_energy / RYDBERG:.16f}"/>\n'
        "  <EIGENSTATES>\n"
    ).encode()
    points = format_scientific(run.structure.in_alat_units(bands.kpoints))
    energies = format_scientific(bands.energies / RYDBERG)
    for spin, k in np.ndindex(spins, count):
        yield b'    <K-POINT Weight="%.16E">\n%b\n    </K-POINT>\n' % (bands.weights[k], points[k].tobytes())
        yield b"    <E>\n%b    </E>\n    <PROJS>\n" % wrap_fields(energies[spin, k], 3)
        for index, row in enumerate(_format_rows(projections.coefficients[spin, k]), 1):
            yield b'      <ATOMIC_WFC index="%d" spin="%d">\n%b      </ATOMIC_WFC>\n' % (index, spin + 1, row)
        yield b"    </PROJS>\n"
    yield b"  </EIGENSTATES>\n"
    if with_overlaps and projections.overlaps is not None:
        yield b"  <OVERLAPS>\n"
        for k, spin in np.ndindex(count, spins):  # here, unlike above, spin is the inner loop
            yield b'    <OVPS dim="%d" spin="%d">\n' % (orbitals, spin + 1)
            yield from _format_rows(projections.overlaps[spin, k].T)  # in Fortran's order
            yield b"    </OVPS>\n"
        yield b"  </OVERLAPS>\n"
    yield b"</PROJECTIONS>\n"


def _format_rows(matrix: Complex) -> Iterator[bytes]:
    """Yield each row of a matrix as text, with a line `re im` for each element."""
    rows_at_once = max(NUMBERS_AT_ONCE // matrix.shape[1], 1)
    for start in range(0, len(matrix), rows_at_once):
        values = matrix[start : start + rows_at_once]
        imaginary = values.imag if np.iscomplexobj(values) else np.zeros(1)
        for row in join_fields(format_scientific(values.real), format_scientific(imaginary), "\n"):
            yield row.tobytes()
