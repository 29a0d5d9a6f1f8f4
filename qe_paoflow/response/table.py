"""A response as a table of text."""

from collections.abc import Iterator

import numpy as np

from qe_paoflow.files.fortran import exponential, joined, side_by_side
from qe_paoflow.response.result import UNITS, Response, components

VERSION = 1
FIRST_COLUMNS = {"optics": "photon(eV)", "curvature": "distance(1/A)"}


def response_table(response: Response) -> Iterator[bytes]:
    """Comments, of which the last names the columns, and a row for each point with every component of each tensor."""
    columns = {FIRST_COLUMNS.get(response.quantity, "mu-EF(eV)"): response.points}
    if response.path is not None:
        columns |= dict(zip(("k1", "k2", "k3"), response.path.kpoints.T, strict=True))
    for name, tensor in response.tensors.items():
        columns |= {f"{name.replace(' ', '_')}_{axes}": column for axes, column in components(tensor).items()}
    units = "; ".join(f"{name} in {UNITS[name]}" for name in response.tensors if UNITS[name])
    lines = [f"qe-paoflow response, format {VERSION}: {response.quantity}", units, *response.remarks]
    lines += [*(f"Warning: {text}" for text in response.warnings), "  ".join(columns)]
    yield "".join(f"# {line}\n" for line in lines).encode()
    yield joined(side_by_side(joined(" ", exponential(np.column_stack(list(columns.values())), 13, 6))), "\n").tobytes()
