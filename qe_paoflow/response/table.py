"""A response as a table of text."""

from collections.abc import Iterator

import numpy as np

from qe_paoflow.files.fortran import format_exponential, join_fields, side_by_side
from qe_paoflow.response.result import Response, split_components
from qe_paoflow.support.arrays import Real

VERSION = 2  # it has all the columns of version 1 in their places, and further ones after them


def response_table(response: Response) -> Iterator[bytes]:
    """Yield the table: comments, of which the last names the columns, and then the rows with every component."""
    columns = _columns(response)
    units = "; ".join(f"{name} in {unit}" for name, unit in response.units.items() if unit)
    comments = [f"qe-paoflow response, format {VERSION}: {response.quantity}", units, *response.remarks]
    comments += [f"Warning: {text}" for text in response.warnings]
    comments.append("  ".join(columns))
    yield "".join(f"# {line}\n" for line in comments).encode()

    numbers = np.column_stack(list(columns.values()))
    numbers[np.abs(numbers) < 1e-99] = 0  # Fortran's format drops the E from longer exponents
    yield join_fields(side_by_side(join_fields(" ", format_exponential(numbers, 13, 6))), "\n").tobytes()


def _columns(response: Response) -> dict[str, Real]:
    """Return the table's columns by their headings."""
    if response.potentials is not None:
        first_heading = f"doping(cm^-{response.dimensions})"
    else:
        first_heading = {"optics": "photon(eV)", "curvature": "distance(1/A)"}.get(response.quantity, "mu-EF(eV)")
    columns = {first_heading: response.points}
    if response.path is not None:
        columns |= dict(zip(("k1", "k2", "k3"), response.path.kpoints.T, strict=True))
    for name, tensor in response.tensors.items():
        for axes, column in split_components(tensor).items():
            columns["_".join(f"{name} {axes}".split())] = column
    settings = {"mu-EF(eV)": response.potentials, "temperature(K)": response.temperatures, "width(eV)": response.widths}
    for heading, values in settings.items():
        if values is not None:
            columns[heading] = values
    return columns
