"""The columns of numbers in a file of a density of states."""

from collections.abc import Iterator

import numpy as np

from qe_paoflow.files.fortran import exponential, fixed, integers, joined, side_by_side
from qe_paoflow.integration.smearing import Dos
from qe_paoflow.support.arrays import Real, Text

CHUNK = 2**12  # lines formatted at once


def energy_column(dos: Dos) -> Text:
    return fixed(dos.energies, 8, 3)


def dos_table(title: str, energies: Text, columns: Real, resolved: bool) -> Iterator[bytes]:
    """A title line, then the energies beside columns [k, column, energy]."""
    yield (("# ik   " if resolved else "#") + title + "\n").encode()
    step = max(CHUNK // len(energies), 1)
    for start in range(0, len(columns), step):
        values = side_by_side(exponential(np.ascontiguousarray(columns[start : start + step].swapaxes(1, 2)), 11, 3))
        if resolved:
            index = integers(np.arange(len(values))[:, None] + start + 1, 5)
            yield from (block.tobytes() + b"\n" for block in joined(index, " ", energies, values, "\n"))
        else:
            yield joined(energies, values, "\n").tobytes()
