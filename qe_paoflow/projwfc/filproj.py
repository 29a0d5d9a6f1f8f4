"""The files of filproj: a header on the crystal, then the weights of one orbital after another."""

from collections.abc import Iterator, Sequence

import numpy as np

from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.files.fortran import format_fixed, format_integers, join_fields
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.orbitals.pseudo import Pseudopotential
from qe_paoflow.orbitals.shells import Basis, Shell
from qe_paoflow.support.arrays import Real

NUMBERS_AT_ONCE = 2**14
UNKNOWN_LABEL = "Xn"  # what a converter of pseudopotentials writes for an orbital that has none


def format_filproj(save: SaveFolder, basis: Basis, weights: Real, spin: int) -> Iterator[bytes]:
    """Yield the text of one spin channel's file, from weights [spin, k, orbital, band]."""
    count = weights.shape[1]
    has_j_states = any(shell.j is not None for shells in basis.shells for shell in shells)
    yield format_header(save, basis.size, count, has_j_states)
    first_k = 1 + spin * count  # projwfc.x numbers the k-points of the down channel after those of the up
    yield from _format_orbital_tables(_describe_states(save, basis), weights[spin, ..., None], first_k)


def format_spin_texture(structure: Structure, basis: Basis, expectation: Real) -> Iterator[bytes]:
    """Yield the text of the .spin file, from ⟨σ⟩ [k, real orbital, band, 3] on a basis of real harmonics times spin."""
    states = [state for state in basis.orbitals(structure.species) if state.spin == 0.5]
    count, _, bands, _ = expectation.shape
    yield b"# qe-paoflow spin texture, format 1: for each orbital, lines of k, band, <sigma_x>, <sigma_y>, <sigma_z>\n"
    yield b"# %d orbitals, %d k-points, %d bands\n" % (len(states), count, bands)
    titles = [
        f"# orbital {index}: atom {state.atom + 1} ({state.species}) {state.shell} {state.name.split()[0]}\n"
        for index, state in enumerate(states, 1)
    ]
    yield from _format_orbital_tables(titles, expectation, first_k=1)


def format_header(save: SaveFolder, orbitals: int, kpoints: int, spin_orbit: bool) -> bytes:
    """Return the head of a filproj file: the FFT grid, the cell, the cutoffs, the atoms and the tables' sizes.

    `orbitals` and `kpoints` are the counts to write, and `spin_orbit` says that the orbitals are |l j m_j⟩ states.
    """
    structure = save.run.structure
    waves = save.plane_waves
    alat = structure.alat
    sizes = (*waves.fft_shape, *waves.fft_shape, len(structure.kinds), len(structure.species))
    lines = [
        " " * 75,  # the title
        "".join(f"{size:8d}" for size in sizes),
        f"{structure.ibrav:6d}" + "".join(f"{value:12.8f}" for value in _compute_celldm(structure)),
    ]
    if structure.ibrav == 0:
        lines += ["".join(f"{value:26.16f}" for value in vector) for vector in structure.cell / alat]
    g_cutoff = waves.density_cutoff * (alat / (2 * np.pi)) ** 2  # the largest G², in (2π/alat)²
    dual = waves.density_cutoff / waves.wave_cutoff
    lines.append(f"{g_cutoff:20.10f}{dual:20.10f}{waves.wave_cutoff:20.10f}{9:6d}")  # projwfc.x always ends it with 9
    for kind, (label, pseudo) in enumerate(zip(structure.species, save.pseudopotentials, strict=True), 1):
        lines.append(f"{kind:4d}   {label:<2.2}   {pseudo.valence:5.2f}")
    for atom, ((x, y, z), kind) in enumerate(zip(structure.positions / alat, structure.kinds, strict=True), 1):
        lines.append(f"{atom:4d}   {x:15.9f}{y:15.9f}{z:15.9f}   {kind + 1:2d}")
    lines.append(f"{orbitals:8d}{kpoints:8d}{save.run.bands.count:8d}")
    lines.append("".join(f"{'T' if flag else 'F':>5}" for flag in (save.run.spin.spinors, spin_orbit)))
    return "\n".join([*lines, ""]).encode()


def _compute_celldm(structure: Structure) -> Real:
    """Return pw.x's six parameters celldm for the lattice's ibrav, with zero for those that it does not use."""
    cell = structure.cell
    a, b, c = np.linalg.norm(cell, axis=1)
    x, y, z = 2 * np.abs(cell).max(axis=0)  # the conventional edges of a centred lattice
    cos_bc = cell[1] @ cell[2] / (b * c)
    cos_ac = cell[0] @ cell[2] / (a * c)
    cos_ab = cell[0] @ cell[1] / (a * b)
    # For each set of values of ibrav, up to three lengths and then up to three cosines.
    by_lattice: dict[tuple[int, ...], tuple[float, ...]] = {
        (1,): (a,),
        (2, 3, -3): (x,),
        (4, 6): (a, 0, c),
        (5, -5): (a, 0, 0, cos_ab),
        (7,): (x, 0, z),
        (8,): (a, b, c),
        (9, -9): (x, y, c),
        (91,): (a, y, z),
        (10, 11): (x, y, z),
        (12,): (a, b, c, cos_ab),
        (-12,): (a, b, c, 0, cos_ac),
        (13,): (2 * abs(cell[0, 0]), b, z, cell[1, 0] / b),
        (-13,): (2 * abs(cell[0, 0]), y, c, 0, cell[2, 0] / c),
        (14,): (a, b, c, cos_bc, cos_ac, cos_ab),
    }
    used = next((values for ibravs, values in by_lattice.items() if structure.ibrav in ibravs), (structure.alat,))
    celldm = np.pad(used, (0, 6 - len(used)))
    celldm[1:3] /= celldm[0]  # b/a and c/a
    return celldm


def _describe_states(save: SaveFolder, basis: Basis) -> list[str]:
    """Return the line that opens each state's table: its number, atom, species, shell and quantum numbers."""
    structure = save.run.structure
    labels = [
        _label_shells(save, pseudo, shells) for pseudo, shells in zip(save.pseudopotentials, basis.shells, strict=True)
    ]
    orbitals = basis.orbitals(structure.species)
    lines = []
    for atom, shell, states in basis.sites():
        kind = structure.kinds[atom]
        label = labels[kind][basis.shells[kind].index(shell)]
        for index, state in enumerate(orbitals[states], states.start + 1):
            line = f"{index:5d} {atom + 1:4d} {state.species:<4.4} {label:<2.2} {shell.number:5d}{shell.l:5d}"
            if state.m is None:
                line += f"{state.j:5.1f} {state.m_j:5.1f}"
            elif state.spin is None:
                line += f"{state.m + 1:5d}"
            else:
                line += f"{state.m + 1:5d} {state.spin:4.1f}"
            lines.append(line + "\n")
    return lines


def _label_shells(save: SaveFolder, pseudo: Pseudopotential, shells: Sequence[Shell]) -> list[str]:
    """Return the two-letter label that projwfc.x gives each shell of one species."""
    labels = [shell.radial.label for shell in shells]
    in_file = [orbital.label for orbital in pseudo.orbitals]
    if pseudo.relativistic and save.run.spin is not SpinMode.SPIN_ORBIT and set(labels) == set(in_file):
        # When QE merges the pairs j = l ± 1/2, it leaves the labels where they stood.
        labels = [in_file[min(shell.number, len(in_file)) - 1] for shell in shells]
    for index, shell in enumerate(shells):
        if labels[index] == UNKNOWN_LABEL:  # counted from 1S, 2P, 3D and 4F
            so_far = {other.radial for other in shells[: index + 1] if other.l == shell.l}
            labels[index] = f"{shell.l + len(so_far)}{LETTERS[shell.l].upper()}"
    return labels


def _format_orbital_tables(titles: Sequence[str], values: Real, first_k: int) -> Iterator[bytes]:
    """Yield each orbital's title, then its lines `k band value ...`, from values [k, orbital, band, value].

    The k-points are numbered from `first_k`.
    """
    count, _, bands, _ = values.shape
    k_and_band = join_fields(
        format_integers(np.arange(count)[:, None] + first_k, 8), format_integers(np.arange(bands) + 1, 8)
    )
    orbitals_at_once = max(NUMBERS_AT_ONCE // (count * bands), 1)
    for start in range(0, len(titles), orbitals_at_once):
        part = values[:, start : start + orbitals_at_once].transpose(3, 1, 0, 2)  # [value, orbital, k, band]
        tables = join_fields(k_and_band, *format_fixed(np.ascontiguousarray(part), 20, 10), "\n")
        for title, table in zip(titles[start:], tables, strict=False):
            yield title.encode() + table.data
