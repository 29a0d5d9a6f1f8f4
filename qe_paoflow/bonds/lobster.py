"""Write the files of LOBSTER 5.1, as pymatgen and LobsterPy read them.

Their parsers count lines and fields. So the numbers are plain decimals, and no line may be added, even an empty one.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qe_paoflow.bonds.results import Bond, Bonding, Resolved, require_bonding
from qe_paoflow.crystal.structure import Structure
from qe_paoflow.files import fortran
from qe_paoflow.files.staging import staged
from qe_paoflow.orbitals.configuration import ATOMIC_NUMBERS
from qe_paoflow.orbitals.harmonics import LETTERS
from qe_paoflow.orbitals.shells import Orbital
from qe_paoflow.support.arguments import FilePath, as_path
from qe_paoflow.support.arrays import Integer, Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR
from qe_paoflow.support.version import __version__

# In CHARGE and GROSSPOP this must end the title, since words after a number would be taken for an atom.
CREDIT = f"written by qe-paoflow-{__version__}"
# LOBSTER's names of the real harmonics, in our order.
HARMONICS = (
    ("",),
    ("_z", "_x", "_y"),
    ("_z^2", "_xz", "_yz", "_x^2-y^2", "_xy"),
    ("_z^3", "_xz^2", "_yz^2", "_z(x^2-y^2)", "_xyz", "_x(x^2-3y^2)", "_y(3x^2-y^2)"),
)
CHUNK = 2**18  # numbers that are formatted at once
Named = list[tuple[int, str]]  # an atom's orbitals in LOBSTER's order, each as its place among ours and its name


class _Entry(NamedTuple):
    """A line of a list file, or a pair of columns of a curve file: a whole bond, or one pair of its orbitals."""

    number: int  # of the bond, from 1
    bond: Bond
    ends: list[str]  # such as Ga1 and As2, or with their orbitals
    indicator: Resolved  # with values [spin]


def write_lobster(bonding: Bonding, folder: FilePath) -> None:
    """Write the files of LOBSTER, which pymatgen and LobsterPy read.

    Parameters
    ----------
    bonding : Bonding
    folder : path
        It is made if need be.
    """
    require_bonding(bonding)
    with lobster_folder(as_path("folder", folder)) as target, staged() as files:
        files.write(target / "CONTCAR", _structure_file(bonding.structure))
        for name in ("cohp", "coop", "cobi"):
            files.write(target / f"I{name.upper()}LIST.lobster", _list_file(bonding, name))
            files.write(target / f"{name.upper()}CAR.lobster", _curve_file(bonding, name))
        files.write(target / "CHARGE.lobster", _charge_file(bonding))
        files.write(target / "GROSSPOP.lobster", _population_file(bonding))
        files.write(target / "DOSCAR.lobster", _dos_file(bonding))
        files.write(target / "DOSCAR.LSO.lobster", _dos_file(bonding))


@contextmanager
def lobster_folder(folder: Path) -> Iterator[Path]:
    """Make a folder for the files, and remove it again if the work fails. Refuse one with another program's results."""
    new_folders = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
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
            for path in new_folders:
                path.rmdir()
        raise


def _wrap_into_cell(structure: Structure) -> tuple[Real, Integer]:
    """Return the atoms' crystal coordinates [atom, 3] moved into [0, 1), and the cells [atom, 3] that they were in.

    pymatgen finds an atom's neighbours as if all atoms lay in that range. Rounding comes first, so that -1e-17 gives 0
    and not 1.
    """
    positions = structure.fractional.round(8)
    cells = np.floor(positions).astype(int)
    return positions - cells + 0.0, cells


def _structure_file(structure: Structure) -> Iterator[bytes]:
    """Yield CONTCAR, in VASP's format. The atoms keep their order, so an element may be listed more than once."""
    positions, _ = _wrap_into_cell(structure)
    runs = [(element, len(list(atoms))) for element, atoms in groupby(_list_elements(structure))]
    yield _encode(
        [
            f"Structure {CREDIT}",
            "1.0",
            *("".join(f" {x:19.12f}" for x in vector) for vector in structure.cell * BOHR),
            " ".join(f"{element:>4}" for element, _ in runs),
            " ".join(f"{count:>4}" for _, count in runs),
            "Direct",
            *("".join(f" {x:19.12f}" for x in position) for position in positions),
        ]
    )


def _list_file(bonding: Bonding, quantity: str) -> Iterator[bytes]:
    """Yield ICOHPLIST, ICOOPLIST or ICOBILIST.lobster, with each bond's integral of "cohp", "coop" or "cobi"."""
    spins = len(bonding.dos.values)
    title = quantity.upper()
    heading = f"{title + '#':>7}{'atomMU':>20}{'atomNU':>20}{'distance':>12}{'translation':>14}"
    lines = [
        heading + f"{f'I{title} (at) eF':>16}" * spins,
        # The parsers skip this line, so it can hold the credit.
        f"  {CREDIT:71}" + "".join(f"{f'for spin {spin + 1}':>16}" for spin in range(spins)),
    ]
    _, cells = _wrap_into_cell(bonding.structure)
    for number, bond, (first, second), indicator in _list_entries(bonding, quantity, "{}_{}"):
        # The translation refers to the positions in CONTCAR.
        translation = "".join(f" {n:3d}" for n in bond.cell + cells[bond.second] - cells[bond.first])
        length = _format_numbers([bond.length])
        values = _format_numbers(indicator.values, 16)
        lines.append(f"{number:7d} {first:>19} {second:>19}{length}  {translation}{values}")
    yield _encode(lines)


def _curve_file(bonding: Bonding, quantity: str) -> Iterator[bytes]:
    """Yield COHPCAR, COOPCAR or COBICAR.lobster, with each bond's "cohp", "coop" or "cobi" against energy."""
    energies = bonding.energies
    spins = len(bonding.dos.values)
    entries = list(_list_entries(bonding, quantity, "{}[{}]"))
    labels = [f"No.{number}:{first}->{second}({bond.length:.6f})" for number, bond, (first, second), _ in entries]
    # The second line has the first and last energy and the Fermi level, all on pw.x's scale.
    counts = f"{len(entries) + 1:8d} {spins:7d} {len(energies):7d}"
    limits = _format_numbers(np.array([energies[0], energies[-1], 0]) + bonding.fermi_energy)
    yield _encode([f"{quantity.upper()}CAR {CREDIT}", counts + limits, "Average", *labels])

    totals = [getattr(bond.total, quantity) for bond in bonding.bonds]
    zero = np.zeros((spins, len(energies)))
    mean_curves = sum((total.curves for total in totals), zero) / max(len(totals), 1)
    mean_integrals = sum((total.integrals for total in totals), zero) / max(len(totals), 1)
    # After the energy, each spin has a curve and its integral for the mean bond, and then for each entry.
    columns = [energies]
    for spin in range(spins):
        columns += [mean_curves[spin], mean_integrals[spin]]
        for entry in entries:
            columns += [entry.indicator.curves[spin], entry.indicator.integrals[spin]]
    yield from _format_columns(columns)


def _charge_file(bonding: Bonding) -> Iterator[bytes]:
    """Yield CHARGE.lobster, with the atoms' net charges."""
    charges = np.column_stack([bonding.mulliken_net_charges, bonding.lowdin_net_charges])
    lines = [f"Charges {CREDIT}", "", f"{'atom#':>7}{'atom':>7}{'Mulliken charge':>18}{'Loewdin charge':>18}"]
    for atom, element in enumerate(_list_elements(bonding.structure)):
        lines.append(f"{atom + 1:7d} {element:>6}{_format_numbers(charges[atom], 18)}")
    lines += ["", f"{'total':>14}{_format_numbers(charges.sum(axis=0), 18)}"]
    yield _encode(lines)


def _population_file(bonding: Bonding) -> Iterator[bytes]:
    """Yield GROSSPOP.lobster, with the electrons on each orbital."""
    spins = len(bonding.dos.values)
    values = np.concatenate([bonding.populations.mulliken, bonding.populations.lowdin.values]).T  # [orbital, column]
    titles = f"{'Mulliken GP':>14}" * spins + f"{'Loewdin GP':>14}" * spins
    spin_titles = "".join(f"{f'For spin {spin + 1}':>14}" for spin in range(spins))
    lines = [
        f"Gross populations {CREDIT}",
        "",
        f"{'atom#':>7}{'atom':>6}{'basisfunction':>16}{titles}",
        f"{'':29}{spin_titles}{spin_titles}",
    ]
    elements = _list_elements(bonding.structure)
    start = 0
    for atom, names in enumerate(_name_orbitals(bonding)):
        atom_values = values[start : start + len(names)]
        start += len(names)
        for row, (place, name) in enumerate(names):
            head = f"{atom + 1:7d} {elements[atom]:>5}" if row == 0 else ""
            lines.append(f"{head:13}{name:>16}{_format_numbers(atom_values[place], 14)}")
        lines += [f"{'total':>29}{_format_numbers(atom_values.sum(axis=0), 14)}", ""]
    yield _encode(lines)


def _dos_file(bonding: Bonding) -> Iterator[bytes]:
    """Yield DOSCAR.lobster: VASP's five lines of heading, the total DOS, and then each atom's PDOS."""
    structure = bonding.structure
    energies = bonding.energies
    count = len(structure.kinds)
    volume = structure.volume * BOHR**3 / count
    metres = "".join(f" {length * 1e-10:.7E}" for length in np.linalg.norm(structure.cell, axis=1) * BOHR)
    # pymatgen takes the 18th word of the fifth line for the Fermi level on the energies' own scale.
    title = f"PDOS on Loewdin orbitals, {CREDIT}, with all its energies shifted such that E_F lies at 0 eV"
    head = f"{_format_numbers(energies[[-1, 0]])} {len(energies):7d}{_format_numbers([bonding.fermi_energy, 1])}"
    yield _encode([f"{count:4d} {count:3d}   1   0", f" {volume:.7E}{metres} 0.0", " 0.0", " CAR", title, head])
    yield from _format_columns([energies, *bonding.dos.curves, *bonding.dos.integrals])

    pdos = bonding.populations.lowdin.curves
    start = 0
    for element, names in zip(_list_elements(structure), _name_orbitals(bonding), strict=True):
        yield _encode([f"{head}; Z= {ATOMIC_NUMBERS.get(element, 0)}; " + " ".join(name for _, name in names)])
        yield from _format_columns([energies, *(curve for place, _ in names for curve in pdos[:, start + place])])
        start += len(names)


def _list_entries(bonding: Bonding, quantity: str, pattern: str) -> Iterator[_Entry]:
    """Yield the "cohp", "coop" or "cobi" of each bond, followed by that of each pair of its orbitals if it was split.

    `pattern` joins the names of an atom and an orbital: "{}_{}" gives Ga1_4s, and "{}[{}]" gives Ga1[4s].
    """
    atoms = [f"{element}{number}" for number, element in enumerate(_list_elements(bonding.structure), 1)]
    names = _name_orbitals(bonding)
    for number, bond in enumerate(bonding.bonds, 1):
        yield _Entry(number, bond, [atoms[bond.first], atoms[bond.second]], getattr(bond.total, quantity))
        if bond.by_orbital is None:
            continue
        parts = getattr(bond.by_orbital, quantity)
        for i, first in names[bond.first]:
            for j, second in names[bond.second]:
                ends = [pattern.format(atoms[bond.first], first), pattern.format(atoms[bond.second], second)]
                part = Resolved(parts.values[:, i, j], parts.curves[:, i, j], parts.integrals[:, i, j])
                yield _Entry(number, bond, ends, part)


def _name_orbitals(bonding: Bonding) -> list[Named]:
    """Return each atom's orbitals in LOBSTER's order, as (index among that atom's orbitals, name such as 3d_xy)."""
    names = []
    for _, group in groupby(bonding.populations.orbitals, lambda orbital: orbital.atom):
        shells = [(start, orbital) for start, orbital in enumerate(group) if orbital.m == 0]
        numbers = _number_shells([orbital for _, orbital in shells])
        named = []
        for (start, orbital), n in zip(shells, numbers, strict=True):
            l = orbital.l
            # Our harmonics have m = 0, 1, -1, 2, -2, ..., and LOBSTER's run from -l to l.
            for place in (*range(2 * l, 0, -2), 0, *range(1, 2 * l, 2)):
                named.append((start + place, f"{n}{LETTERS[l]}{HARMONICS[l][place]}"))
        names.append(named)
    return names


def _number_shells(shells: list[Orbital]) -> list[int]:
    """Return the principal quantum number of each of an atom's shells, which are given by their first orbitals.

    The parsers tell shells apart by this number. A function that we added has none, and takes the first that is free,
    from that of the valence on: beside 4s, those are 4p, 3d and 4f.
    """
    taken = [(int(shell.shell[0]), shell.l) for shell in shells if shell.shell[0].isdigit()]
    outermost_s = max((n for n, l in taken if l == 0), default=1)
    numbers = []
    for shell in shells:
        if shell.shell[0].isdigit():
            numbers.append(int(shell.shell[0]))
            continue
        valence = outermost_s - max(shell.l - 1, 0)
        numbers.append(max([valence, shell.l + 1, *(n + 1 for n, l in taken if l == shell.l)]))
        taken.append((numbers[-1], shell.l))
    return numbers


def _list_elements(structure: Structure) -> list[str]:
    """Return each atom's element. A species' own label, such as Fe1, would break the parsers."""
    return [structure.elements[kind].strip().capitalize() for kind in structure.kinds]


def _encode(lines: Iterable[str]) -> bytes:
    """Return lines of text as the bytes of a file."""
    return "".join(f"{line}\n" for line in lines).encode()


def _format_numbers(values: Iterable[float], width: int = 12) -> str:
    """Return numbers with five decimals, each in a field of this width that starts with a blank."""
    return "".join(f" {round(float(value), 5) + 0.0:{width - 1}.5f}" for value in values)


def _format_columns(columns: list[Real]) -> Iterator[bytes]:
    """Yield a table with one line for each energy, from its columns [energy]."""
    rows_at_once = max(CHUNK // len(columns), 64)
    for start in range(0, len(columns[0]), rows_at_once):
        values = np.array([column[start : start + rows_at_once] for column in columns]).T.round(5) + 0.0
        fields = fortran.join_fields(" ", fortran.format_fixed(values, 8, 5))
        yield fortran.join_fields(fortran.side_by_side(fields), "\n").tobytes()
