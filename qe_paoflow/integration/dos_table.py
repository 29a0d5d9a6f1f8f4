"""A density of states as text, in the columns of projwfc.x's PDOS files."""

from collections.abc import Iterator

import numpy as np

from qe_paoflow.files.fortran import format_exponential, format_fixed, format_integers, join_fields, side_by_side
from qe_paoflow.integration.smearing import Dos
from qe_paoflow.support.arrays import Real, Text

LINES_AT_ONCE = 2**12


def energy_column(dos: Dos) -> Text:
    """Return the energies as text [energy, character], in Fortran's F8.3. All the files of one DOS share it."""
    return format_fixed(dos.energies, 8, 3)


def dos_table(title: str, energies: Text, columns: Real, resolved: bool) -> Iterator[bytes]:
    """Yield a title line, and then a line for each energy with the values of columns [k, column, energy] in E11.3.

    A table that is `resolved` by k-point starts each line with the point's number, and has a blank line after each.
    """
    start_of_title = "# ik   " if resolved else "#"
    yield f"{start_of_title}{title}\n".encode()
    points_at_once = max(LINES_AT_ONCE // len(energies), 1)
    for first in range(0, len(columns), points_at_once):
        values = np.ascontiguousarray(columns[first : first + points_at_once].swapaxes(1, 2))  # [k, energy, column]
        fields = side_by_side(format_exponential(values, 11, 3))
        if resolved:
            point_numbers = format_integers(first + 1 + np.arange(len(values))[:, None], 5)
            for block in join_fields(point_numbers, " ", energies, fields, "\n"):
                yield block.tobytes() + b"\n"
        else:
            yield join_fields(energies, fields, "\n").tobytes()
