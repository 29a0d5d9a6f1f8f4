"""The topological numbers as text, as the keys of --json, and the centres as a table."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np

from qe_paoflow.assessment.assess import assess
from qe_paoflow.model.edges import describe_gap, gap_values
from qe_paoflow.model.tight_binding import Model
from qe_paoflow.topology.direct_gap import DirectGap
from qe_paoflow.topology.result import Topology
from qe_paoflow.topology.wilson import Flow

TABLE_VERSION = 1
SPINS = ("spin up", "spin down")
MOST_TOUCHINGS = 6  # that are printed


def labelled_lines(rows: list[tuple[str, str]]) -> str:
    """Return rows of a label and a text as lines, with the texts wrapped in one column."""
    lines = [
        textwrap.fill(text, 110, initial_indent=f"{label + ':' if label else '':<16}", subsequent_indent=" " * 16)
        for label, text in rows
    ]
    return "\n".join(lines) + "\n"


def topology_report(result: Topology, model: Model) -> str:
    """Return the text that `qe-paoflow topology` prints, with the numbers first."""
    rows = [("Result", result.summary)]
    if result.chern_by_spin is not None:
        rows.append(
            ("Chern by spin", ", ".join(f"{s} {list(c)}" for s, c in zip(SPINS, result.chern_by_spin, strict=True)))
        )
    vectors = ", ".join(f"a{axis + 1}" for axis in result.axes)
    symmetry = "with" if result.time_reversal else "without"
    rows.append(("System", f"a {result.kind}, periodic along {vectors}, {symmetry} time reversal"))
    rows.append(("Bands", _describe_bands(result)))
    rows.append(("Gap", describe_gap(model)))
    error = "unknown" if result.error is None else f"{1e3 * result.error:.1f} meV"
    direct = _describe_minimum(result.direct_gap, result) if result.gap_is_known else "not known"
    rows.append(("Direct gap", f"{direct}; the model's error is {error}"))
    for number, touching in enumerate(result.touchings[:MOST_TOUCHINGS]):
        rows.append(("" if number else "Bands touch", _describe_minimum(touching, result)))
    if result.kind == "crystal" and result.flows and model.spin.spinors and result.z2 is not None:
        planes = [f"{plane_name(flow)}: {int(flow.switches_partners)}" for flow in result.flows]
        rows.append(("Z2 of planes", ",  ".join(planes)))
    if result.kind == "chain":
        rows += [("Centres", _describe_centres(flow, result)) for flow in result.flows]
    if result.flows:
        rows += _parity_rows(result)
    rows += [("Note", remark) for remark in result.remarks]
    return labelled_lines(rows)


def plane_name(flow: Flow) -> str:
    """Return the name of the plane of the zone on which these hybrid centres lie, such as "k3 = 0.5"."""
    return f"k{flow.axes[2] + 1} = {flow.plane:g}"


def _point(k: tuple[float, ...], digits: int = 4) -> str:
    """Return crystal coordinates as text."""
    return "(" + ", ".join(f"{x:g}" for x in np.round(k, digits) + 0.0) + ")"


def _describe_bands(result: Topology) -> str:
    """Return which bands of each spin channel the numbers are for."""
    parts = []
    for spin, (bands, atomic_levels) in enumerate(zip(result.bands, result.atomic_levels, strict=True)):
        text = f"{bands.start} to {bands.stop - 1}" if len(bands) else "none"
        if len(result.bands) == 2:
            text += f" of {SPINS[spin]}"
        if atomic_levels:
            text += f" (the {atomic_levels} below are atomic levels, which add nothing)"
        parts.append(text)
    return "; ".join(parts)


def _describe_minimum(minimum: DirectGap, result: Topology) -> str:
    """Return the size and the place of a direct gap."""
    spin = f" of {SPINS[minimum.spin]}" if len(result.bands) == 2 else ""
    return f"{minimum.gap:.4f} eV above band {minimum.band}{spin} at k = {_point(minimum.k)}"


def _describe_centres(flow: Flow, result: Topology) -> str:
    """Return the Wannier centres of one spin channel of a chain."""
    spin = f", {SPINS[flow.spin]}" if len(result.bands) == 2 else ""
    centres = " ".join(f"{x:.4f}" for x in np.sort(flow.centres[0].round(4) % 1))
    return f"{centres} (in units of a{flow.axes[1] + 1}, from the cell's origin{spin})"


def _parity_rows(result: Topology) -> list[tuple[str, str]]:
    """Return the rows of the check by parities."""
    parities = result.parities
    if parities is None:
        return [("Parities", "not checked, since no centre of inversion was found")]
    counts = ", ".join(
        f"{count} at {_point(k).replace(' ', '')}"
        for k, count in zip(parities.kpoints, parities.odd_states, strict=True)
    )
    return [("Parities", f"agree, for inversion about {_point(parities.centre)}"), ("Odd states", counts)]


def topology_values(result: Topology, model: Model) -> dict[str, Any]:
    """Return all that the report says, under the keys of --json."""
    parities = None
    if result.parities is not None:
        parities = {
            "centre_crystal": result.parities.centre,
            "k_crystal": result.parities.kpoints,
            "odd_states": result.parities.odd_states,
        }
    planes = None
    if result.z2 is not None and model.spin.spinors:
        planes = [{"axis": f.axes[2] + 1, "k": f.plane, "z2": int(f.switches_partners)} for f in result.flows]
    return {
        "z2": result.z2,
        "chern": result.chern,
        "chern_by_spin": result.chern_by_spin,
        "zak_phase_rad": result.zak_phases,
        "wannier_centres_crystal": [flow.centres[0] for flow in result.flows] if result.zak_phases else None,
        "kind": result.kind,
        "periodic_axes": [axis + 1 for axis in result.axes],
        "time_reversal": result.time_reversal,
        "bands": [[bands.start, bands.stop - 1] if len(bands) else None for bands in result.bands],
        "atomic_levels": result.atomic_levels,
        "direct_gap_eV": result.direct_gap.gap if result.gap_is_known else None,
        "direct_gap_k_crystal": result.direct_gap.k if result.gap_is_known else None,
        "model_error_eV": result.error,
        "touchings": [
            {"gap_eV": one.gap, "k_crystal": one.k, "band": one.band, "energy_eV": one.energy, "spin": one.spin}
            for one in result.touchings
        ],
        "planes": planes,
        "parities": parities,
        "notes": result.remarks,
        **gap_values(model),
        "advice": assess(model, "model").advice,
    }


def centres_table(result: Topology) -> Iterator[bytes]:
    """Yield the table of the hybrid centres: a row for each centre on each line, and an empty line after each curve."""
    comments = [
        f"qe-paoflow hybrid centres, format {TABLE_VERSION}",
        result.summary,
        "Axes and spins count from 1. On the plane k[fixed] = plane, the loop runs along k[loop] at k[moving] = k.",
        "A centre is in units of the lattice vector a[loop]. Each curve is continuous, so take it modulo 1.",
        "spin  fixed  plane  moving  loop  curve  k  centre",
    ]
    yield "".join(f"# {line}\n" for line in comments).encode()
    for flow in result.flows:
        moving, loop, fixed = (axis + 1 for axis in flow.axes)
        for number, curve in enumerate(flow.centres.T, 1):
            start = f"{flow.spin + 1} {fixed} {flow.plane:3.1f} {moving} {loop} {number:4d}"
            rows = [f"{start} {k:11.8f} {centre:11.7f}\n" for k, centre in zip(flow.k, curve, strict=True)]
            yield "".join([*rows, "\n"]).encode()
