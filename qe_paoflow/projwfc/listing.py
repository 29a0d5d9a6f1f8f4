"""The results on projwfc.x's standard output: the states, each band's weights, and the Löwdin charges."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qe_paoflow.crystal.run import Run
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.files.fortran import format_fixed, format_integers, join_fields
from qe_paoflow.orbitals.harmonics import LETTERS, NAMES
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.projwfc.local_frame import LocalFrame
from qe_paoflow.support.arrays import Real

SMALLEST_WEIGHT = 0.001
TERMS_A_LINE = 5
WEIGHTS_AT_ONCE = 2**17


def state_list(basis: Basis, structure: Structure) -> str:
    """Return the list of the atomic states, with a line `state # n: ...` for each."""
    orbitals = basis.orbitals(structure.species)
    lines = ["", "     Atomic states used for projection", "     (read from pseudopotential files):", ""]
    for atom, shell, states in basis.sites():
        for index, state in enumerate(orbitals[states], states.start + 1):
            if state.m is None:
                numbers = f"j={state.j:3.1f} m_j={state.m_j:4.1f}"
            elif state.spin is None:
                numbers = f"m={state.m + 1:2d}"
            else:
                numbers = f"m={state.m + 1:2d} s_z={state.spin:4.1f}"
            site = f"atom {atom + 1:3d} ({state.species:<3.3}), wfc {shell.number:2d}"
            lines.append(f"     state #{index:4d}: {site} (l={shell.l} {numbers})")
    return "\n".join([*lines, ""])


def band_weights(run: Run, weights: Real) -> Iterator[bytes]:
    """Yield each band's energy and its weights [spin, k, orbital, band]: the k-points of one spin, then the other's."""
    spins, _, orbitals, bands = weights.shape
    weights = weights.reshape(-1, orbitals, bands)
    energies = run.bands.energies.reshape(-1, bands)
    cartesian = run.structure.in_alat_units(run.bands.kpoints).round(12) + 0.0  # adding 0 turns -0 into 0
    points = cartesian.tolist() * spins
    points_at_once = max(WEIGHTS_AT_ONCE // (orbitals * bands), 1)
    for start in range(0, len(weights), points_at_once):
        chosen = slice(start, start + points_at_once)
        states = weights[chosen].swapaxes(1, 2).reshape(-1, orbitals)
        rows = zip(energies[chosen].ravel().tolist(), format_expansions(states), states.sum(1).tolist(), strict=True)
        parts = []
        for index, (energy, expansion, total) in enumerate(rows):
            k, band = divmod(index, bands)
            if band == 0:
                parts.append(b"\n k = %14.10f%14.10f%14.10f\n" % tuple(points[start + k]))
            parts.append(
                b"==== e(%4d) = %11.5f eV ==== \n%b\n    |psi|^2 = %5.3f\n" % (band + 1, energy, expansion, total)
            )
        yield b"".join(parts)


def format_expansions(weights: Real) -> list[bytes]:
    """Return each state's `psi = 0.498*[#   1]+...` from weights [state, orbital], with the largest weight first."""
    state, orbital = np.nonzero(weights >= SMALLEST_WEIGHT)
    values = weights[state, orbital]
    # One key sorts by state and then by falling weight. Weights that differ only by rounding keep their order.
    order = np.argsort((state << 32) - np.rint(values * 1e6).astype(np.int64), kind="stable")
    terms = join_fields("+", format_fixed(values[order], 5, 3), "*[#", format_integers(orbital[order] + 1, 4), "]")
    text = terms.tobytes()
    line_length = TERMS_A_LINE * terms.shape[1]
    stops = (np.cumsum(np.bincount(state, minlength=len(weights))) * terms.shape[1]).tolist()
    expansions = []
    for start, stop in zip([0, *stops], stops, strict=False):
        # As in projwfc.x, a last line that is full is followed by an empty one.
        lines = [text[first : min(first + line_length, stop)] for first in range(start, stop + 1, line_length)]
        without_first_plus = b"\n          ".join(lines)[1:]
        expansions.append(b"     psi = " + without_first_plus if stop > start else b"")
    return expansions


def lowdin_charges(charges: Real, electrons: float, by_m: bool, local_frame: bool) -> str:
    """Return the table of Löwdin charges and the spilling, from the electrons [atom, spin, l, m].

    With `by_m` each harmonic is listed. In a `local_frame` the harmonics have numbers in place of names.
    """
    lines = ["", "Lowdin Charges: ", ""]
    indent = " " * 17
    for atom, by_spin in enumerate(charges, 1):
        title = f"     Atom # {atom:3d}: total charge = "
        if len(by_spin) == 1:  # no spin polarisation, or |l j m_j⟩ states
            lines += _format_line_for_each_l(title, by_spin[0], by_m, local_frame)
            continue
        up, down = by_spin
        lines.append(_format_line_of_all_l(title, up + down))
        lines += _format_line_for_each_l(f"{indent}spin up      = ", up, by_m, local_frame)
        lines += _format_line_for_each_l(f"{indent}spin down    = ", down, by_m, local_frame)
        lines.append(_format_line_of_all_l(f"{indent}polarization = ", up - down))
    return "\n".join([*lines, f"     Spilling Parameter: {1 - charges.sum() / electrons:8.4f}", ""])


def _format_line_for_each_l(title: str, charges: Real, by_m: bool, local_frame: bool) -> list[str]:
    """Return a line for each l of one atom's charges [l, m]: `title`, the atom's total, and the charge of that l.

    With `by_m` each harmonic's charge follows, under its name, or in a `local_frame` (diag_basis) under its number.
    """
    rows = charges.tolist()
    total = sum(map(sum, rows))
    lines = []
    for l, row in enumerate(rows):
        line = f"{title}{total:8.4f}, {LETTERS[l]} ={sum(row):8.4f}, "
        if by_m and l > 0:
            names = [str(m + 1) for m in range(2 * l + 1)] if local_frame else NAMES[l]
            line += "".join(f"{LETTERS[l]}{name}={value:8.4f}, " for name, value in zip(names, row, strict=False))
        lines.append(line)
    return lines


def _format_line_of_all_l(title: str, charges: Real) -> str:
    """Return one line with an atom's total and that of each l, from its charges [l, m]."""
    by_l = "".join(f", {LETTERS[l]} ={charge:8.4f}" for l, charge in enumerate(charges.sum(axis=1)))
    ending = ", " if len(charges) < 4 else ""  # projwfc.x leaves a comma unless there is an f shell
    return f"{title}{charges.sum():8.4f}{by_l}{ending}"


def charges_record(charges: Real, run: Run) -> dict[str, Any]:
    """Return the numbers of `lowdin_charges` for --json, from the electrons [atom, spin, l, m]."""
    atoms = []
    for atom, electrons in enumerate(charges):
        by_shell = electrons.sum(axis=(0, 2))
        row = {"atom": atom + 1, "species": run.structure.label(atom), "electrons": by_shell.sum()}
        row |= {f"{letter}_electrons": count for letter, count in zip(LETTERS, by_shell, strict=False)}
        if len(electrons) == 2:
            up, down = electrons
            row["moment_bohr_magnetons"] = np.sum(up - down)
        if not run.spin.spinors:
            row["electrons_by_spin_l_m"] = [
                [shell[: 2 * l + 1] for l, shell in enumerate(channel)] for channel in electrons.tolist()
            ]
        atoms.append(row)
    return {"lowdin_charges": atoms, "spilling": 1 - charges.sum() / run.bands.electrons}


def occupation_matrices(frames: Sequence[LocalFrame]) -> str:
    """Return what diag_basis prints: each shell's occupation matrix, with its eigenvalues and eigenvectors."""

    def matrix(title: str, rows: Real) -> list[str]:
        """Return the lines of one titled matrix."""
        return [f"     {title}:", *("     " + "".join(f"{value:7.3f}" for value in row) for row in rows)]

    lines: list[str] = []
    for index, frame in enumerate(frames):
        if index == 0 or frame.atom != frames[index - 1].atom:
            lines += ["", f"     {'-' * 21} ATOM {frame.atom + 1:4d} {'-' * 22}"]
        lines += ["", f"     Orbital quantum number l = {frame.l}"]
        for spin, occupation in enumerate(frame.occupation):
            if len(frame.occupation) == 2:
                lines.append(f"     SPIN {spin + 1:2d}")
            lines += matrix("occupation matrix ns (before diag.)", occupation)
            lines += matrix("eigenvalues", frame.eigenvalues[spin, None])
            lines += matrix("eigenvectors (columns)", frame.vectors[spin])
    if any(frame.rotated for frame in frames):
        verdict = "Rotating the orbitals to the diagonal representation of ns..."
    else:
        verdict = "All occupation matrices are already diagonal. No rotation will be performed!"
    return "\n".join([*lines, "", f"     {verdict}", ""])
