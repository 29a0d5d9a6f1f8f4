"""UPF version 1, which has tagged blocks of Fortran's list-directed text."""

import re
from math import ceil

import numpy as np

from qe_paoflow.espresso.upf_markup import Charge, Function, Header, Markup
from qe_paoflow.files.text import parse_number, parse_numbers
from qe_paoflow.support.arrays import Real


def split_lines(text: str) -> list[str]:
    """Return the lines that are not blank."""
    return [line for line in text.split("\n") if line.strip()]


def read_block(lines: list[str], first: int, count: int) -> tuple[Real, int]:
    """Return `count` numbers from the line `first` on, and the index of the line after them."""
    stop = _find_end_of_block(lines, first, count)
    return parse_numbers(" ".join(lines[first:stop]), count), stop


def _find_end_of_block(lines: list[str], first: int, count: int) -> int:
    """Return the index of the line after a block of `count` numbers, whose lines are as full as its first."""
    return first + ceil(count / len(lines[first].split()))


class UpfV1:
    """The reading of a UPF file of version 1."""

    def __init__(self, markup: Markup) -> None:
        self.markup = markup
        # Each line of the header starts with its value, and goes on with a description. Counted from 0, line 1 is the
        # element, 2 the kind, 5 the valence, 9 the mesh's size, and 10 the numbers of orbitals and of projectors.
        rows = [line.split() for line in split_lines(markup.find("PP_HEADER").content)]
        kind = rows[2][0].upper()
        orbitals = int(rows[10][0])
        projectors = int(rows[10][1].rstrip(","))
        self.states = rows[12 : 12 + orbitals]  # the label, l and occupation of each orbital
        self.j_values = self._read_j_values(orbitals, projectors)
        self.header = Header(
            element=rows[1][0],
            valence=parse_number(rows[5][0]),
            mesh=int(rows[9][0]),
            orbitals=orbitals,
            projectors=projectors,
            augmented=kind in ("US", "PAW"),
            paw=kind == "PAW",
            relativistic=bool(self.j_values),
        )

    def read_orbitals(self) -> list[Function]:
        """Return the orbitals of PP_PSWFC, where each has a line of title and then its values."""
        lines = split_lines(self.markup.find("PP_PSWFC").content) if self.states else []
        orbitals = []
        title_line = 0
        for index, (label, l, occupation, *_) in enumerate(self.states):
            values, title_line = read_block(lines, title_line + 1, self.header.mesh)
            orbitals.append(Function(label, int(l), self._j_of(index), values, parse_number(occupation)))
        return orbitals

    def read_projectors(self) -> list[Function]:
        """Return the projectors. Each PP_BETA has a line `index l`, one with its number of points, and its values."""
        projectors = []
        for index, tag in enumerate(self.markup.find_all("PP_BETA"), self.header.orbitals):
            lines = split_lines(tag.content)
            l = int(lines[0].split()[1])
            reach = int(lines[1].split()[0])
            values = np.zeros(self.header.mesh)
            values[:reach], _ = read_block(lines, 2, reach)
            projectors.append(Function("", l, self._j_of(index), values, reach=reach))
        return projectors

    def read_strengths(self) -> Real:
        """Return D_ij in Ry. PP_DIJ has a count, then a line `i j value` for each element of one triangle."""
        strengths = np.zeros((self.header.projectors, self.header.projectors))
        for line in split_lines(self.markup.find("PP_DIJ").content)[1:]:
            first, second, value = line.split()[:3]
            i = int(first) - 1
            j = int(second) - 1
            strengths[i, j] = strengths[j, i] = parse_number(value)
        return strengths

    def read_charges(self, pairs: list[tuple[int, int]]) -> list[Charge]:
        """Return the augmentation functions of these pairs of projectors.

        PP_QIJ starts with nqf, the number of terms of the polynomials, and maybe PP_RINNER. Then each pair has a line
        `i j l`, a line with its integral, the function, and maybe its polynomials in PP_QFCOEF.
        """
        text = self.markup.find("PP_QIJ").content
        terms = int(text.split(None, 1)[0])
        inner_radius = float(parse_numbers(self.markup.find("PP_RINNER").content, 2)[1]) if terms else 0.0
        lines = split_lines(re.sub(r"<PP_RINNER>.*?</PP_RINNER>", "", text, count=1, flags=re.DOTALL))
        charges = {}
        line = 1
        while line < len(lines):
            i, j = (int(word) - 1 for word in lines[line].split()[:2])
            function_start = line + 2
            line = _find_end_of_block(lines, function_start, self.header.mesh)
            polynomial = np.zeros(0)
            if terms:
                polynomial, _ = read_block(lines, line + 1, terms)
                closing = next((n for n in range(line, len(lines)) if "</PP_QFCOEF" in lines[n]), len(lines))
                line = closing + 1
            if (i, j) in pairs:
                values, _ = read_block(lines, function_start, self.header.mesh)
                charges[i, j] = Charge(values, inner_radius, polynomial)
        return [charges[pair] for pair in pairs]

    def _read_j_values(self, orbitals: int, projectors: int) -> list[float]:
        """Return j of each orbital and then of each projector, or nothing for a scalar-relativistic file.

        PP_ADDINFO has a line `label n l j occupation` for each orbital, and then a line `l j` for each projector.
        """
        if not self.markup.has("PP_ADDINFO"):
            return []
        rows = [line.split() for line in split_lines(self.markup.find("PP_ADDINFO").content)]
        values = [parse_number(row[3]) for row in rows[:orbitals]]
        values += [parse_number(row[1]) for row in rows[orbitals : orbitals + projectors]]
        return values if any(values) else []

    def _j_of(self, index: int) -> float | None:
        """Return j of a function, counted over the orbitals and then the projectors."""
        return self.j_values[index] if self.j_values else None
