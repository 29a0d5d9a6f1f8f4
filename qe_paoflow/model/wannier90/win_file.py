"""The crystal and the few settings that a model needs from Wannier90's input file, STEM.win."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qe_paoflow.files.text import parse_numbers, read_text
from qe_paoflow.support.arrays import Real
from qe_paoflow.support.errors import InputError
from qe_paoflow.support.units import BOHR

LARGEST_FILE = 2**27  # bytes: a grid of a million k-points takes 50 MB
LARGEST_GRID = 1000  # k-points along an axis
CURE = "Give the .win file that Wannier90 was run with"
Line = tuple[int, str]  # its number, counted from 1, and its text without the comment


@dataclass(frozen=True, eq=False)
class WinFile:
    """What a .win file says. Lengths are in Å, and a setting that the file lacks is None."""

    cell: Real  # [3, 3], lattice vectors as rows
    labels: tuple[str, ...]  # [atom]
    positions: Real  # [atom, 3], cartesian
    num_wann: int | None = None
    mp_grid: tuple[int, ...] | None = None
    fermi_energy: float | None = None  # eV
    num_valence_bands: int | None = None
    spinors: bool = False
    one_spin_channel: bool = False  # the keyword `spin` is there
    use_ws_distance: bool = True
    translate_home_cell: bool = False


def read_win(path: Path) -> WinFile:
    """Read a .win file as Wannier90 does: in any case and order, with comments after ! or #."""
    keywords, blocks = _split(read_text(path, LARGEST_FILE, CURE), path)

    def line_of(name: str) -> Line | None:
        """Return the one line that sets a keyword, if there is one."""
        lines = keywords.get(name, [])
        if len({value.lower() for _, value in lines}) > 1:
            raise InputError(path, f"lines {lines[0][0]} and {lines[-1][0]} both set {name}", "Keep one of them")
        return lines[0] if lines else None

    def counts(name: str, length: int, most: int) -> tuple[int, ...] | None:
        """Return the positive whole numbers of a keyword."""
        line = line_of(name)
        if line is None:
            return None
        values = _numbers(line, length, path)
        if not np.array_equal(values, values.round()) or values.min() < 1 or values.max() > most:
            raise InputError(path, f"line {line[0]}: {name} must be whole and from 1 to {most}", CURE)
        return tuple(values.astype(int).tolist())

    def flag(name: str, default: bool) -> bool:
        """Return the value of a logical keyword, such as true, .T. or F."""
        line = line_of(name)
        if line is None:
            return default
        letter = line[1].lower().lstrip(".")[:1]
        if letter not in ("t", "f"):
            raise InputError(path, f"line {line[0]}: {name} is neither true nor false", CURE)
        return letter == "t"

    cell = _read_cell(blocks, path)
    labels, positions = _read_atoms(blocks, cell, path)
    num_wann = counts("num_wann", 1, 10**6)
    valence_bands = counts("num_valence_bands", 1, 10**6)
    fermi_line = line_of("fermi_energy")
    return WinFile(
        cell,
        labels,
        positions,
        num_wann=num_wann[0] if num_wann else None,
        mp_grid=counts("mp_grid", 3, LARGEST_GRID),
        fermi_energy=float(_numbers(fermi_line, 1, path)[0]) if fermi_line else None,
        num_valence_bands=valence_bands[0] if valence_bands else None,
        spinors=flag("spinors", False),
        one_spin_channel="spin" in keywords,
        use_ws_distance=flag("use_ws_distance", True),
        translate_home_cell=flag("translate_home_cell", False),
    )


def _split(text: str, path: Path) -> tuple[dict[str, list[Line]], dict[str, list[Line]]]:
    """Return the values that each keyword is given, and the lines of each block, by their names in lower case."""
    keywords: dict[str, list[Line]] = {}
    blocks: dict[str, list[Line]] = {}
    open_block = ""
    for number, raw_line in enumerate(text.split("\n"), 1):
        line = re.split("[!#]", raw_line)[0].strip()
        if re.search(r"[\x00-\x08\x0e-\x1f]", line):
            raise InputError(path, f"line {number} has control characters", CURE)
        border = re.fullmatch(r"(begin|end)[\s:=]*(\w+)", line.lower())
        if border and border[1] == "begin":
            if open_block:
                raise InputError(path, f"line {number}: the block {open_block} has no end before it", CURE)
            if border[2] in blocks:
                raise InputError(path, f"line {number} begins a second block {border[2]}", "Keep one of them")
            open_block = border[2]
            blocks[open_block] = []
        elif border:
            if border[2] != open_block:
                raise InputError(path, f"line {number} ends the block {border[2]}, which was not begun", CURE)
            open_block = ""
        elif line and open_block:
            blocks[open_block].append((number, line))
        elif line:
            name, *value = re.split(r"[\s:=]+", line, maxsplit=1)
            keywords.setdefault(name.lower(), []).append((number, "".join(value)))
    if open_block:
        raise InputError(path, f"it ends within the block {open_block}, so it may be cut short", CURE)
    return keywords, blocks


def _numbers(line: Line, count: int, path: Path) -> Real:
    """Return the `count` numbers of a line, which blanks or commas separate."""
    number, text = line
    try:
        values = parse_numbers(text.replace(",", " "))
    except ValueError:
        values = np.zeros(0)
    if len(values) != count:
        wanted = "one number" if count == 1 else f"{count} numbers"
        raise InputError(path, f"line {number} has {text[:60]!r} where {wanted} should stand", CURE)
    return values


def _without_unit(lines: list[Line]) -> tuple[list[Line], float]:
    """Return the lines of a block after its optional line "bohr" or "ang", and that unit of length in Å."""
    word = lines[0][1].lower() if lines else ""
    if re.fullmatch("(bohr|ang)[a-z]*", word):
        return lines[1:], BOHR if word.startswith("bohr") else 1.0
    return lines, 1.0


def _read_cell(blocks: dict[str, list[Line]], path: Path) -> Real:
    """Return the lattice vectors [3, 3] in Å."""
    lines, unit = _without_unit(blocks.get("unit_cell_cart", []))
    if len(lines) != 3:
        raise InputError(path, "it has no block unit_cell_cart of three vectors, in ang or bohr", CURE)
    cell = unit * np.array([_numbers(line, 3, path) for line in lines])
    if abs(np.linalg.det(cell)) < 1e-2:
        raise InputError(path, "the vectors of unit_cell_cart span no volume", CURE)
    return cell


def _read_atoms(blocks: dict[str, list[Line]], cell: Real, path: Path) -> tuple[tuple[str, ...], Real]:
    """Return the atoms' labels and their cartesian positions [atom, 3] in Å. A file may have none."""
    if "atoms_cart" in blocks and "atoms_frac" in blocks:
        raise InputError(path, "it has both atoms_cart and atoms_frac", "Keep one of them")
    lines, unit = _without_unit(blocks.get("atoms_cart", blocks.get("atoms_frac", [])))
    labels = []
    positions = np.zeros((len(lines), 3))
    for atom, (number, text) in enumerate(lines):
        label, *rest = re.split(r"[\s,]+", text, maxsplit=1)
        if not re.match("[A-Za-z]", label):
            raise InputError(path, f"line {number} does not start with an atom's symbol", CURE)
        labels.append(label.capitalize())
        positions[atom] = _numbers((number, "".join(rest)), 3, path)
    return tuple(labels), positions * unit if "atoms_cart" in blocks else positions @ cell
