"""A surface spectrum as text, as the keys of --json, and as a table."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.model.edges import describe_gap, gap_values
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.support.arrays import describe_vector
from qe_paoflow.support.units import BOHR
from qe_paoflow.topology.report import labelled_lines
from qe_paoflow.topology.surface.result import DOUBTFUL_SHIFT, SurfaceSpectrum

TABLE_VERSION = 1
CAUTION = (
    "Cut from the bulk model, with no relaxation or charge transfer: only states that topology protects are "
    "predictions. Any other may be a dangling bond of the cut."
)


def surface_report(result: SurfaceSpectrum, model: Model) -> str:
    """Return the text that `qe-paoflow surface` prints."""
    rows = [("Plane", _describe_plane(result))]
    if len(result.plane.vectors):
        vectors = " and ".join(f"[{' '.join(map(str, vector))}]" for vector in result.plane.vectors)
        lengths = np.linalg.norm(result.plane.vectors @ model.structure.cell, axis=1) * BOHR
        rows.append(("Along it", f"{vectors}, {' and '.join(f'{length:.3f}' for length in lengths)} A long"))
    for number, cut in enumerate(result.terminations, 1):
        text = f"{number}: {cut}"
        rows.append(("Termination" if number == 1 else "", text + (" (used)" if number == result.termination else "")))
    rows.append(("Bulk gap", describe_gap(model)))
    rows.append(("Hoppings", _describe_truncation(result)))
    rows.append(("Spectrum", _describe_spectrum(result)))
    if len(result.marked):
        marked = f"{len(result.marked)} peaks would move by over {DOUBTFUL_SHIFT} eV with the bands above the window"
        rows.append(("Marked", f"{marked}, which kappa sets. Their energies are no prediction."))
    rows.append(("Note", CAUTION))
    return labelled_lines(rows)


def _describe_plane(result: SurfaceSpectrum) -> str:
    """Return the plane's indices in the model's cell and in the conventional one, its normal and its spacing."""
    plane = result.plane
    text = f"{result.name} of the model's cell"
    if plane.conventional is not None:
        text += f", which is ({' '.join(map(str, plane.conventional))}) of the conventional cell"
    return f"{text}; outward normal {describe_vector(plane.normal)}; {plane.spacing:.3f} A from cell to cell"


def _cells(count: int) -> str:
    """Return "1 cell" or "3 cells"."""
    return "1 cell" if count == 1 else f"{count} cells"


def _describe_truncation(result: SurfaceSpectrum) -> str:
    """Return which hoppings were kept, and what dropping the others costs."""
    if result.truncation is None:
        return f"all are kept, in a slab of {_cells(result.slab or 0)}"
    cost = f"{1e3 * result.truncation.cost:.1f} meV"
    return f"kept across {_cells(result.truncation.thickness)}; the cut moves the bulk bands by up to {cost}"


def _describe_spectrum(result: SurfaceSpectrum) -> str:
    """Return where and at which energies the spectrum was computed."""
    if result.path is None:
        assert result.map_axis is not None
        first, second = map(describe_vector, result.plane.frame)
        where = f"{len(result.map_axis)}x{len(result.map_axis)} k-points along {first} and {second}"
        where += f", at {result.energies[0]:g} eV"
    else:
        names = " ".join(name.replace("Γ", "Gamma") for name in result.path.corners.values() if name)
        where = f"{len(result.kpoints)} k-points ({names}), " if len(result.plane.vectors) else ""
        where += f"{result.energies[0]:.2f} to {result.energies[-1]:.2f} eV"
    return (
        f"{where} from the Fermi level ({result.fermi_energy:.3f} eV), with a width of {1e3 * result.width:.3g} meV, "
        f"on the outermost {_cells(result.depth)}"
    )


def surface_values(result: SurfaceSpectrum, model: Model) -> dict[str, Any]:
    """Return all that the report says, under the keys of --json."""
    truncation = result.truncation
    return {
        "miller": result.plane.miller,
        "miller_conventional": result.plane.conventional,
        "normal": result.plane.normal,
        "spacing_angstrom": result.plane.spacing,
        "surface_vectors_crystal": result.plane.vectors,
        "termination": result.termination,
        "terminations": [{"species": cut.species, "space_angstrom": cut.space} for cut in result.terminations],
        "slab_cells": result.slab,
        "thickness_cells": truncation.thickness if truncation else None,
        "cut_cost_meV": 1e3 * truncation.cost if truncation else 0.0,
        "depth_cells": result.depth,
        "kpoints": len(result.kpoints),
        "path": None if result.path is None else [name for name in result.path.corners.values() if name],
        "energy_range_eV": [result.energies[0], result.energies[-1]],
        "energy_zero_eV": result.fermi_energy,
        "width_eV": result.width,
        "marked_peaks": len(result.marked) if result.checked else None,
        "notes": [CAUTION],
        **gap_values(model),
        "advice": assess(model, "model").advice,
    }


def surface_table(result: SurfaceSpectrum) -> Iterator[bytes]:
    """Yield the table: a row for each k-point and energy, in the blocks that gnuplot's pm3d reads."""
    if result.path is None:
        k_columns = dict(zip(("q1(1/A)", "q2(1/A)"), result.plane.frame @ result.kpoints.T, strict=True))
    else:
        k_columns = {"distance(1/A)": result.path.distances / BOHR}
    k_columns |= dict(zip(("kx(1/A)", "ky(1/A)", "kz(1/A)"), result.kpoints.T, strict=True))
    columns = {name: values[:, None] for name, values in k_columns.items()}
    columns |= {"E-EF(eV)": result.energies, "A(1/eV)": result.spectrum}
    if result.spin is not None:
        columns |= {f"A_s{name}(1/eV)": result.spin[..., axis] for axis, name in enumerate("xyz")}
    # 1 at each peak whose energy depends on the model's settings. The rows of `result.marked` are (k index, energy).
    columns["marked"] = np.zeros(result.spectrum.shape)
    columns["marked"][result.marked[:, 0].astype(int), np.searchsorted(result.energies, result.marked[:, 1])] = 1

    comments = [f"qe-paoflow surface spectrum, format {TABLE_VERSION}", _describe_plane(result)]
    comments += [f"Termination {result.termination}; hoppings {_describe_truncation(result)}"]
    comments += [_describe_spectrum(result), CAUTION, "  ".join(columns)]
    yield "".join(f"# {line}\n" for line in comments).encode(errors="backslashreplace")
    values = np.stack(np.broadcast_arrays(*columns.values()), axis=-1).round(9) + 0.0
    if result.map_axis is not None:
        values = values.reshape(len(result.map_axis), len(result.map_axis), -1)
    row_format = " ".join(
        ["%10.6f"] * (len(k_columns) + 1) + ["%12.5e"] * (len(columns) - len(k_columns) - 2) + ["%d\n"]
    )
    for block in values:
        yield ("".join(row_format % tuple(row) for row in block.tolist()) + "\n").encode()
