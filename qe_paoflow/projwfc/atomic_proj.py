"""atomic_proj.xml, in Rydberg."""

from collections.abc import Iterator

import numpy as np

from qe_paoflow.files.fortran import joined, scientific, wrapped
from qe_paoflow.projection.lowdin import Projections
from qe_paoflow.support.arrays import Complex, Text
from qe_paoflow.support.units import RYDBERG

CHUNK = 2**14  # numbers formatted at once


def pairs(values: Complex) -> Text:
    """[..., column], one line "re im" for each value."""
    imaginary = values.imag if np.iscomplexobj(values) else np.zeros(1)
    return joined(scientific(values.real), scientific(imaginary), "\n")


def rows_of(matrix: Complex) -> Iterator[Text]:
    step = max(CHUNK // matrix.shape[1], 1)
    for start in range(0, len(matrix), step):
        yield from pairs(matrix[start : start + step])


def atomic_proj(projections: Projections, with_overlaps: bool) -> Iterator[bytes]:
    run, bands = projections.run, projections.run.bands
    spins, count, orbitals, _ = projections.coefficients.shape
    yield (
        f'<PROJECTIONS>\n  <HEADER NUMBER_OF_BANDS="{bands.count}" NUMBER_OF_K-POINTS="{count}" '
        f'NUMBER_OF_SPIN_COMPONENTS="{spins}" NUMBER_OF_ATOMIC_WFC="{orbitals}" '
        f'NUMBER_OF_ELECTRONS="{bands.electrons:.16f}" FERMI_ENERGY="{(bands.fermi_energy or 0) / RYDBERG:.16f}"/>\n'
        "  <EIGENSTATES>\n"
    ).encode()
    points, energies = scientific(run.structure.in_alat_units(bands.kpoints)), scientific(bands.energies / RYDBERG)
    for spin, k in np.ndindex(spins, count):
        yield b'    <K-POINT Weight="%.16E">\n%b\n    </K-POINT>\n' % (bands.weights[k], points[k].tobytes())
        yield b"    <E>\n%b    </E>\n    <PROJS>\n" % wrapped(energies[spin, k], 3)
        for index, row in enumerate(rows_of(projections.coefficients[spin, k]), 1):
            yield b'      <ATOMIC_WFC index="%d" spin="%d">\n%b      </ATOMIC_WFC>\n' % (index, spin + 1, row.tobytes())
        yield b"    </PROJS>\n"
    yield b"  </EIGENSTATES>\n"
    if with_overlaps and projections.overlaps is not None:
        yield b"  <OVERLAPS>\n"
        for k, spin in np.ndindex(count, spins):
            yield b'    <OVPS dim="%d" spin="%d">\n' % (orbitals, spin + 1)
            yield from (column.tobytes() for column in rows_of(projections.overlaps[spin, k].T))
            yield b"    </OVPS>\n"
        yield b"  </OVERLAPS>\n"
    yield b"</PROJECTIONS>\n"
