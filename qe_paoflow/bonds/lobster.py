"""The files of LOBSTER 5.1, as pymatgen and LobsterPy read them.

Their parsers count lines and fields. So the numbers are plain decimals, and no line may be added, even an empty one.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path

import numpy as np

from qe_paoflow.bonds.results import Bond, Bonding, Resolved
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.files import fortran
from qe_paoflow.orbitals.configuration import ATOMIC_NUMBERS
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR
from qe_paoflow.support.version import __version__

# This ends a title in CHARGE and GROSSPOP, where words after a number would be taken for an atom.
CREDIT = f"written by qe-paoflow-{__version__}"
HARMONICS = (
    ("",),
    ("_z", "_x", "_y"),
    ("_z^2", "_xz", "_yz", "_x^2-y^2", "_xy"),
    ("_z^3", "_xz^2", "_yz^2", "_z(x^2-y^2)", "_xyz", "_x(x^2-3y^2)", "_y(3x^2-y^2)"),
)
CHUNK = 2**18  # numbers formatted at once
Named = list[tuple[int, str]]  # an atom's orbitals in LOBSTER's order, each with its place among ours


def orbital_names(bonding: Bonding) -> list[Named]:
    """For each atom. A function of ours takes the first n above the species' own shells of its l."""
    names = []
    for _, group in groupby(bonding.populations.orbitals, lambda orbital: orbital.atom):
        orbitals, named = list(group), []
        numbered = [(int(o.shell[0]), o.l) for o in orbitals if o.shell[0].isdigit()]
        for place, o in enumerate(orbitals):
            if o.m == 0:
                valence = max((n for n, l in numbered if l == 0), default=1) - (o.l > 1) * (o.l - 1)
                free = max([valence, o.l + 1, *(n + 1 for n, l in numbered if l == o.l)])
                shell = f"{o.shell[0] if o.shell[0].isdigit() else free}{LETTERS[o.l]}"
                # Ours are m = 0, 1, -1, 2, -2, ..., and LOBSTER's run from -l to l.
                order = [*range(2 * o.l, 0, -2), 0, *range(1, 2 * o.l, 2)]
                named += [(place + m, shell + HARMONICS[o.l][m]) for m in order]
        names.append(named)
    return names


def symbols(structure: Structure) -> list[str]:
    return [structure.elements[kind].strip().capitalize() for kind in structure.kinds]


def text(lines: Iterable[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()


def numbers(values: Iterable[float], width: int = 12) -> str:
    return "".join(f" {round(float(value), 5) + 0.0:{width - 1}.5f}" for value in values)


def number_rows(columns: list[Real]) -> Iterator[bytes]:
    """A line for each energy, from arrays [energy]."""
    step = max(CHUNK // len(columns), 64)
    for start in range(0, len(columns[0]), step):
        values = np.array([column[start : start + step] for column in columns]).T.round(5) + 0.0
        yield fortran.joined(fortran.side_by_side(fortran.joined(" ", fortran.fixed(values, 8, 5))), "\n").tobytes()


def entries(bonding: Bonding, name: str) -> Iterator[tuple[int, Bond, tuple[str, str], Resolved]]:
    """Each bond with its number, and after it each pair of its orbitals with their names. The values are [spin]."""
    names = orbital_names(bonding)
    for number, bond in enumerate(bonding.bonds, 1):
        yield number, bond, ("", ""), getattr(bond.total, name)
        if bond.by_orbital is not None:
            parts = getattr(bond.by_orbital, name)
            for i, first in names[bond.first]:
                for j, second in names[bond.second]:
                    one = Resolved(parts.values[:, i, j], parts.curves[:, i, j], parts.integrals[:, i, j])
                    yield number, bond, (first, second), one


def list_file(bonding: Bonding, name: str) -> Iterator[bytes]:
    """ICOHPLIST.lobster and its like. The credit goes in the second line, which the parsers skip."""
    elements, spins, title = symbols(bonding.structure), len(bonding.dos.values), name.upper()
    lines = [
        f"{title + '#':>7}{'atomMU':>20}{'atomNU':>20}{'distance':>12}{'translation':>14}"
        + f"{f'I{title} (at) eF':>16}" * spins,
        f"  {CREDIT:71}" + "".join(f"{f'for spin {spin + 1}':>16}" for spin in range(spins)),
    ]
    for number, bond, orbitals, indicator in entries(bonding, name):
        ends = zip((bond.first, bond.second), orbitals, strict=True)
        a, b = (f"{elements[atom]}{atom + 1}" + (orbital and f"_{orbital}") for atom, orbital in ends)
        cell = "".join(f" {n:3d}" for n in bond.cell)
        lines.append(f"{number:7d} {a:>19} {b:>19}{numbers([bond.length])}  {cell}{numbers(indicator.values, 16)}")
    yield text(lines)


def curve_file(bonding: Bonding, name: str) -> Iterator[bytes]:
    """COHPCAR.lobster and its like."""
    elements, energies, level = symbols(bonding.structure), bonding.energies, bonding.fermi_energy
    labels, curves = [], []
    for number, bond, orbitals, one in entries(bonding, name):
        ends = zip((bond.first, bond.second), orbitals, strict=True)
        a, b = (f"{elements[atom]}{atom + 1}" + (orbital and f"[{orbital}]") for atom, orbital in ends)
        labels.append(f"No.{number}:{a}->{b}({bond.length:.6f})")
        curves.append((one.curves, one.integrals))
    totals, spins = [getattr(bond.total, name) for bond in bonding.bonds], len(bonding.dos.values)
    mean = sum((np.array([one.curves, one.integrals]) for one in totals), np.zeros((2, spins, len(energies))))
    sizes = f"{len(labels) + 1:8d} {spins:7d} {len(energies):7d}" + numbers([*energies[[0, -1]] + level, level])
    yield text([f"{name.upper()}CAR {CREDIT}", sizes, "Average", *labels])
    pairs = [mean / max(len(totals), 1), *curves]
    yield from number_rows([energies, *(array[spin] for spin in range(spins) for pair in pairs for array in pair)])


def structure_file(structure: Structure) -> Iterator[bytes]:
    """The atoms keep their order and their cells, to which the bonds' translations refer."""
    runs = [(element, len(list(group))) for element, group in groupby(symbols(structure))]
    cell, positions = (
        ["".join(f" {x:19.12f}" for x in row) for row in rows] for rows in (structure.cell * BOHR, structure.fractional)
    )
    names, counts = (" ".join(f"{run[column]:>4}" for run in runs) for column in (0, 1))
    yield text([f"Structure {CREDIT}", "1.0", *cell, names, counts, "Direct", *positions])


def charge_file(bonding: Bonding) -> Iterator[bytes]:
    charges = np.column_stack([bonding.mulliken_charges, bonding.lowdin_charges])
    rows = [f"{n + 1:7d} {element:>6}{numbers(charges[n], 18)}" for n, element in enumerate(symbols(bonding.structure))]
    head = f"{'atom#':>7}{'atom':>7}{'Mulliken charge':>18}{'Loewdin charge':>18}"
    yield text([f"Charges {CREDIT}", "", head, *rows, "", f"{'total':>14}{numbers(charges.sum(axis=0), 18)}"])


def population_file(bonding: Bonding) -> Iterator[bytes]:
    populations, spins = bonding.populations, len(bonding.dos.values)
    values, start = np.concatenate([populations.mulliken, populations.lowdin.values]).T, 0
    head = f"{'atom#':>7}{'atom':>6}{'basisfunction':>16}" + f"{'Mulliken GP':>14}" * spins
    lines = [f"Gross populations {CREDIT}", "", head + f"{'Loewdin GP':>14}" * spins]
    lines.append(" " * 29 + "".join(f"{f'For spin {spin + 1}':>14}" for spin in range(spins)) * 2)
    for atom, (element, names) in enumerate(zip(symbols(bonding.structure), orbital_names(bonding), strict=True)):
        own, start = values[start : start + len(names)], start + len(names)
        for row, (place, name) in enumerate(names):
            lines.append(f"{'' if row else f'{atom + 1:7d} {element:>5}':13}{name:>16}{numbers(own[place], 14)}")
        lines += [f"{'total':>29}{numbers(own.sum(axis=0), 14)}", ""]
    yield text(lines)


def dos_file(bonding: Bonding) -> Iterator[bytes]:
    energies, level, count = bonding.energies, bonding.fermi_energy, len(bonding.structure.kinds)
    head = f"{numbers(energies[[-1, 0]])} {len(energies):7d}{numbers([level, 1])}"
    # pymatgen takes the 18th word of the fifth line for the Fermi level on the energies' own scale.
    title = f"PDOS on Loewdin orbitals, {CREDIT}, with all its energies shifted such that E_F lies at 0 eV"
    volume = bonding.structure.volume * BOHR**3 / count
    lengths = "".join(f" {a * 1e-10:.7E}" for a in np.linalg.norm(bonding.structure.cell, axis=1) * BOHR)
    yield text([f"{count:4d} {count:3d}   1   0", f" {volume:.7E}{lengths} 0.0", " 0.0", " CAR", title, head])
    yield from number_rows([energies, *bonding.dos.curves, *bonding.dos.integrals])
    pdos, start = bonding.populations.lowdin.curves, 0
    for element, names in zip(symbols(bonding.structure), orbital_names(bonding), strict=True):
        yield text([f"{head}; Z= {ATOMIC_NUMBERS.get(element, 0)}; " + " ".join(name for _, name in names)])
        yield from number_rows([energies, *(curve for place, _ in names for curve in pdos[:, start + place])])
        start += len(names)


def lobster_files(bonding: Bonding) -> Iterator[tuple[str, Iterable[bytes]]]:
    """Each file's name and content."""
    yield "CONTCAR", structure_file(bonding.structure)
    for name in ("cohp", "coop", "cobi"):
        yield f"I{name.upper()}LIST.lobster", list_file(bonding, name)
        yield f"{name.upper()}CAR.lobster", curve_file(bonding, name)
    yield "CHARGE.lobster", charge_file(bonding)
    yield "GROSSPOP.lobster", population_file(bonding)
    yield "DOSCAR.lobster", dos_file(bonding)
    yield "DOSCAR.LSO.lobster", dos_file(bonding)


@contextmanager
def output_folder(folder: Path) -> Iterator[Path]:
    """Make the folder, and take it away again if the work fails. LOBSTER's own results are never replaced."""
    new = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        for name in ("CONTCAR", "ICOHPLIST.lobster"):
            if os.path.isfile(folder / name):
                with (folder / name).open("rb") as file:
                    if b"qe-paoflow" not in file.read(1000):
                        raise InputError(folder / name, "another program wrote it", "Choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(folder, f"it cannot serve as a folder ({error.strerror})", "Choose another") from None
    try:
        yield folder
    except BaseException:
        with suppress(OSError):
            for path in new:
                path.rmdir()
        raise
