"""The results on projwfc.x's standard output: the states, each band's weights, and the Löwdin charges."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qe_paoflow.crystal.run import Run
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.files.fortran import fixed, integers, joined
from qe_paoflow.orbitals.harmonics import LETTERS, NAMES
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.projwfc.local_frame import LocalFrame
from qe_paoflow.support.arrays import Real

SMALLEST_WEIGHT = 0.001
CHUNK = 2**17  # weights sorted at once


def state_list(basis: Basis, structure: Structure) -> str:
    orbitals = basis.orbitals(structure.species)
    lines = ["", "     Atomic states used for projection", "     (read from pseudopotential files):", ""]
    for atom, shell, states in basis.sites():
        for index, state in enumerate(orbitals[states], states.start + 1):
            if state.m is None:
                numbers = f"j={state.j:3.1f} m_j={state.m_j:4.1f}"
            else:
                numbers = f"m={state.m + 1:2d}" + ("" if state.spin is None else f" s_z={state.spin:4.1f}")
            site = f"atom {atom + 1:3d} ({state.species:<3.3}), wfc {shell.number:2d}"
            lines.append(f"     state #{index:4d}: {site} (l={shell.l} {numbers})")
    return "\n".join([*lines, ""])


def expansions(weights: Real) -> list[bytes]:
    """For weights [state, orbital], each state's "psi = 0.498*[#   1]+..." in falling order, five terms a line."""
    state, orbital = np.nonzero(weights >= SMALLEST_WEIGHT)
    values = weights[state, orbital]
    # Weights that differ only by rounding keep the order of their orbitals.
    order = np.argsort((state << 32) - np.rint(values * 1e6).astype(np.int64), kind="stable")
    terms = joined("+", fixed(values[order], 5, 3), "*[#", integers(orbital[order] + 1, 4), "]")
    text, width = terms.tobytes(), terms.shape[1]
    ends = (np.cumsum(np.bincount(state, minlength=len(weights))) * width).tolist()
    result = []
    for start, stop in zip([0, *ends], ends, strict=False):
        lines = [text[at : min(at + 5 * width, stop)] for at in range(start, stop + 1, 5 * width)]
        result.append(b"     psi = " + b"\n          ".join(lines)[1:] if stop > start else b"")
    return result


def band_weights(run: Run, weights: Real) -> Iterator[bytes]:
    """From weights [spin, k, orbital, band]: all k-points of the first spin, then of the second."""
    spins, _, orbitals, bands = weights.shape
    weights, energies = weights.reshape(-1, orbitals, bands), run.bands.energies.reshape(-1, bands)
    points = (run.structure.in_alat_units(run.bands.kpoints).round(12) + 0.0).tolist() * spins
    step = max(CHUNK // (orbitals * bands), 1)
    for start in range(0, len(weights), step):
        states = weights[start : start + step].swapaxes(1, 2).reshape(-1, orbitals)
        rows = zip(
            energies[start : start + step].ravel().tolist(), expansions(states), states.sum(1).tolist(), strict=True
        )
        parts = []
        for index, row in enumerate(rows):
            k, band = divmod(index, bands)
            if band == 0:
                parts.append(b"\n k = %14.10f%14.10f%14.10f\n" % tuple(points[start + k]))
            parts.append(b"==== e(%4d) = %11.5f eV ==== \n%b\n    |psi|^2 = %5.3f\n" % (band + 1, *row))
        yield b"".join(parts)


def lowdin_charges(charges: Real, electrons: float, by_m: bool, local_frame: bool) -> str:
    """From charges [atom, spin, l, m]."""

    def shell_lines(lead: str, values: list[list[float]]) -> Iterator[str]:
        for l, row in enumerate(values):
            names = [str(m + 1) for m in range(2 * l + 1)] if local_frame else NAMES[l]
            parts = [
                f"{LETTERS[l]}{name}={value:8.4f}, " for name, value in zip(names, row, strict=False) if l and by_m
            ]
            yield f"{lead}{sum(map(sum, values)):8.4f}, {LETTERS[l]} ={sum(row):8.4f}, " + "".join(parts)

    def summary(lead: str, values: Real) -> str:
        line = f"{lead}{values.sum():8.4f}" + "".join(f", {LETTERS[l]} ={q:8.4f}" for l, q in enumerate(values.sum(1)))
        return line + (", " if len(values) < 4 else "")

    lines = ["", "Lowdin Charges: ", ""]
    for atom, spins in enumerate(charges, 1):
        lead = f"     Atom # {atom:3d}: total charge = "
        if len(spins) == 1:
            lines += shell_lines(lead, spins[0].tolist())
        else:
            lines.append(summary(lead, spins[0] + spins[1]))
            lines += shell_lines(f"{'':17}spin up      = ", spins[0].tolist())
            lines += shell_lines(f"{'':17}spin down    = ", spins[1].tolist())
            lines.append(summary(f"{'':17}polarization = ", spins[0] - spins[1]))
    return "\n".join([*lines, f"     Spilling Parameter: {1 - charges.sum() / electrons:8.4f}", ""])


def charges_record(charges: Real, run: Run) -> dict[str, Any]:
    """Return the numbers of `lowdin_charges` for --json, from the electrons [atom, spin, l, m]."""
    atoms = []
    for atom, electrons in enumerate(charges):
        by_shell = electrons.sum(axis=(0, 2))
        row = {"atom": atom + 1, "species": run.structure.label(atom), "electrons": by_shell.sum()}
        row |= {f"{letter}_electrons": count for letter, count in zip(LETTERS, by_shell, strict=False)}
        if len(electrons) == 2:
            row["moment_bohr_magnetons"] = np.sum(electrons[0] - electrons[1])
        if not run.spin.spinors:
            row["electrons_by_spin_l_m"] = [
                [shell[: 2 * l + 1] for l, shell in enumerate(channel)] for channel in electrons.tolist()
            ]
        atoms.append(row)
    return {"lowdin_charges": atoms, "spilling": 1 - charges.sum() / run.bands.electrons}


def occupation_matrices(frames: Sequence[LocalFrame]) -> str:
    def matrix(title: str, rows: Real) -> list[str]:
        return [f"     {title}:", *("     " + "".join(f"{value:7.3f}" for value in row) for row in rows)]

    lines: list[str] = []
    for index, frame in enumerate(frames):
        if index == 0 or frame.atom != frames[index - 1].atom:
            lines += ["", f"     {'-' * 21} ATOM {frame.atom + 1:4d} {'-' * 22}"]
        lines += ["", f"     Orbital quantum number l = {frame.l}"]
        for spin, occupation in enumerate(frame.occupation):
            lines += [f"     SPIN {spin + 1:2d}"] if len(frame.occupation) == 2 else []
            lines += matrix("occupation matrix ns (before diag.)", occupation)
            lines += matrix("eigenvalues", frame.eigenvalues[spin, None])
            lines += matrix("eigenvectors (columns)", frame.vectors[spin])
    if any(frame.rotated for frame in frames):
        verdict = "Rotating the orbitals to the diagonal representation of ns..."
    else:
        verdict = "All occupation matrices are already diagonal. No rotation will be performed!"
    return "\n".join([*lines, "", f"     {verdict}", ""])
