"""The files of filproj: a header on the crystal, then the weights of one orbital after another."""

from collections.abc import Iterator, Sequence

import numpy as np

from qe_paoflow.crystal.run import SpinMode
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.espresso.save import SaveFolder
from qe_paoflow.files.fortran import fixed, integers, joined
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.orbitals.shells import Basis
from qe_paoflow.support.arrays import Real

CHUNK = 2**14  # numbers formatted at once


def celldm(structure: Structure) -> Real:
    """pw.x's six cell parameters for the lattice's ibrav, with zero for those that it does not use."""
    cell, ibrav = structure.cell, structure.ibrav
    a, b, c = np.linalg.norm(cell, axis=1)
    x, y, z = 2 * np.abs(cell).max(axis=0)  # the conventional edges of a centred lattice
    bc, ac, ab = cell[1] @ cell[2] / (b * c), cell[0] @ cell[2] / (a * c), cell[0] @ cell[1] / (a * b)
    lengths_and_cosines: dict[tuple[int, ...], tuple[float, ...]] = {
        (1,): (a,),
        (2, 3, -3): (x,),
        (4, 6): (a, 0, c),
        (5, -5): (a, 0, 0, ab),
        (7,): (x, 0, z),
        (8,): (a, b, c),
        (9, -9): (x, y, c),
        (91,): (a, y, z),
        (10, 11): (x, y, z),
        (12,): (a, b, c, ab),
        (-12,): (a, b, c, 0, ac),
        (13,): (2 * abs(cell[0, 0]), b, z, cell[1, 0] / b),
        (-13,): (2 * abs(cell[0, 0]), y, c, 0, cell[2, 0] / c),
        (14,): (a, b, c, bc, ac, ab),
    }
    given = next((values for key, values in lengths_and_cosines.items() if ibrav in key), (structure.alat,))
    result = np.pad(given, (0, 6 - len(given)))
    result[1:3] /= result[0]
    return result


def header(save: SaveFolder, orbitals: int, kpoints: int, spin_orbit: bool) -> bytes:
    structure, waves, alat = save.run.structure, save.plane_waves, save.run.structure.alat
    lines = [
        " " * 75,
        "".join(f"{n:8d}" for n in (*waves.fft_shape, *waves.fft_shape, len(structure.kinds), len(structure.species))),
        f"{structure.ibrav:6d}" + "".join(f"{value:12.8f}" for value in celldm(structure)),
    ]
    if structure.ibrav == 0:
        lines += ["".join(f"{value:26.16f}" for value in vector) for vector in structure.cell / alat]
    g_cutoff = waves.density_cutoff * (alat / (2 * np.pi)) ** 2
    lines.append(f"{g_cutoff:20.10f}{waves.density_cutoff / waves.wave_cutoff:20.10f}{waves.wave_cutoff:20.10f}{9:6d}")
    for kind, (label, pseudo) in enumerate(zip(structure.species, save.pseudopotentials, strict=True), 1):
        lines.append(f"{kind:4d}   {label:<2.2}   {pseudo.valence:5.2f}")
    for atom, ((x, y, z), kind) in enumerate(zip(structure.positions / alat, structure.kinds, strict=True), 1):
        lines.append(f"{atom:4d}   {x:15.9f}{y:15.9f}{z:15.9f}   {kind + 1:2d}")
    lines.append(f"{orbitals:8d}{kpoints:8d}{save.run.bands.count:8d}")
    lines.append("".join(f"{'T' if value else 'F':>5}" for value in (save.run.spin.spinors, spin_orbit)))
    return "\n".join([*lines, ""]).encode()


def shell_tags(save: SaveFolder, basis: Basis) -> list[list[str]]:
    """For each species, the two-letter label that projwfc.x gives each shell."""
    result = []
    for pseudo, shells in zip(save.pseudopotentials, basis.shells, strict=True):
        tags = [shell.radial.label for shell in shells]
        in_file = [f.label for f in pseudo.orbitals]
        if pseudo.relativistic and save.run.spin is not SpinMode.SPIN_ORBIT and set(tags) == set(in_file):
            # When QE merges the pairs j = l ± 1/2, it leaves the labels where they stood.
            tags = [in_file[min(shell.number, len(in_file)) - 1] for shell in shells]
        for index, shell in enumerate(shells):
            if tags[index] == "Xn":  # a converter's mark for a label that it does not know
                earlier = {other.radial for other in shells[: index + 1] if other.l == shell.l}
                tags[index] = f"{shell.l + len(earlier)}{LETTERS[shell.l].upper()}"
        result.append(tags)
    return result


def state_lines(save: SaveFolder, basis: Basis) -> list[str]:
    structure, tags = save.run.structure, shell_tags(save, basis)
    orbitals, lines = basis.orbitals(structure.species), []
    for atom, shell, states in basis.sites():
        kind = structure.kinds[atom]
        tag = tags[kind][basis.shells[kind].index(shell)]
        for index, state in enumerate(orbitals[states], states.start + 1):
            line = f"{index:5d} {atom + 1:4d} {state.species:<4.4} {tag:<2.2} {shell.number:5d}{shell.l:5d}"
            if state.m is None:
                lines.append(f"{line}{state.j:5.1f} {state.m_j:5.1f}\n")
            else:
                lines.append(f"{line}{state.m + 1:5d}" + ("\n" if state.spin is None else f" {state.spin:4.1f}\n"))
    return lines


def orbital_tables(lines: Sequence[str], values: Real, first_k: int) -> Iterator[bytes]:
    """Each line, then "k band value ..." for its orbital, from values [k, orbital, band, value]."""
    count, _, bands, _ = values.shape
    index = joined(integers(np.arange(count)[:, None] + first_k, 8), integers(np.arange(bands) + 1, 8))
    step = max(CHUNK // (count * bands), 1)
    for start in range(0, len(lines), step):
        part = np.ascontiguousarray(values[:, start : start + step].transpose(3, 1, 0, 2))
        for line, text in zip(lines[start:], joined(index, *fixed(part, 20, 10), "\n"), strict=False):
            yield line.encode() + text.data


def filproj(save: SaveFolder, basis: Basis, weights: Real, spin: int) -> Iterator[bytes]:
    """One spin's file, from weights [spin, k, orbital, band]."""
    count = weights.shape[1]
    yield header(save, basis.size, count, any(shell.j is not None for shells in basis.shells for shell in shells))
    yield from orbital_tables(state_lines(save, basis), weights[spin, ..., None], 1 + spin * count)


def spin_texture(structure: Structure, basis: Basis, expectation: Real) -> Iterator[bytes]:
    """⟨σ⟩ [k, real orbital, band, 3] for a basis of real harmonics times spin."""
    states = [state for state in basis.orbitals(structure.species) if state.spin == 0.5]
    count, _, bands, _ = expectation.shape
    yield b"# qe-paoflow spin texture, format 1: for each orbital, lines of k, band, <sigma_x>, <sigma_y>, <sigma_z>\n"
    yield b"# %d orbitals, %d k-points, %d bands\n" % (len(states), count, bands)
    lines = [
        f"# orbital {index}: atom {state.atom + 1} ({state.species}) {state.shell} {state.name.split()[0]}\n"
        for index, state in enumerate(states, 1)
    ]
    yield from orbital_tables(lines, expectation, 1)
