"""UPF version 1: tagged blocks of Fortran list-directed text."""

import re

import numpy as np

from qe_paoflow.espresso.upf_markup import Charge, Function, Header, Markup
from qe_paoflow.files.text import number, numbers
from qe_paoflow.support.arrays import Real


def lines_of(text: str) -> list[str]:
    return [line for line in text.split("\n") if line.strip()]


def take(lines: list[str], at: int, count: int) -> tuple[Real, int]:
    """`count` numbers from line `at` on, and the line after them."""
    stop = at + -(-count // len(lines[at].split()))
    return numbers(" ".join(lines[at:stop]), count), stop


class UpfV1:
    def __init__(self, markup: Markup) -> None:
        self.markup = markup
        rows = [line.split() for line in lines_of(markup.one("PP_HEADER").content)]
        kind = rows[2][0].upper()
        orbitals, projectors = int(rows[10][0]), int(rows[10][1].rstrip(","))
        self.states = rows[12 : 12 + orbitals]
        # PP_ADDINFO gives j: a line "label n l j occupation" for each orbital, then "l j" for each projector.
        self.js: list[float | None] = []
        if markup.has("PP_ADDINFO"):
            extra = [line.split() for line in lines_of(markup.one("PP_ADDINFO").content)]
            self.js = [number(row[3]) for row in extra[:orbitals]]
            self.js += [number(row[1]) for row in extra[orbitals : orbitals + projectors]]
        if not any(self.js):
            self.js = []
        self.header = Header(
            element=rows[1][0],
            valence=number(rows[5][0]),
            mesh=int(rows[9][0]),
            orbitals=orbitals,
            projectors=projectors,
            augmented=kind in ("US", "PAW"),
            paw=kind == "PAW",
            relativistic=bool(self.js),
        )

    def orbitals(self) -> list[Function]:
        lines = lines_of(self.markup.one("PP_PSWFC").content) if self.states else []
        functions, at = [], 0
        for index, (label, l, occupation, *_) in enumerate(self.states):
            values, at = take(lines, at + 1, self.header.mesh)
            functions.append(Function(label, int(l), self.js[index] if self.js else None, values, number(occupation)))
        return functions

    def projectors(self) -> list[Function]:
        functions = []
        for index, tag in enumerate(self.markup.every("PP_BETA"), self.header.orbitals):
            lines = lines_of(tag.content)
            reach = int(lines[1].split()[0])
            values = np.zeros(self.header.mesh)
            values[:reach] = take(lines, 2, reach)[0]
            functions.append(
                Function("", int(lines[0].split()[1]), self.js[index] if self.js else None, values, 0, reach)
            )
        return functions

    def strengths(self) -> Real:
        matrix = np.zeros((self.header.projectors,) * 2)
        for line in lines_of(self.markup.one("PP_DIJ").content)[1:]:
            i, j, value = line.split()[:3]
            matrix[int(i) - 1, int(j) - 1] = matrix[int(j) - 1, int(i) - 1] = number(value)
        return matrix

    def charges(self, pairs: list[tuple[int, int]]) -> list[Charge]:
        text = self.markup.one("PP_QIJ").content
        terms = int(text.split(None, 1)[0])
        inner = float(numbers(self.markup.one("PP_RINNER").content, 2)[1]) if terms else 0.0
        # After nqf and the radii, each pair has "i j l", its integral, the function, and maybe its polynomials.
        lines = lines_of(re.sub(r"<PP_RINNER>.*?</PP_RINNER>", "", text, count=1, flags=re.DOTALL))
        entries, at = {}, 1
        while at < len(lines):
            i, j = (int(word) - 1 for word in lines[at].split()[:2])
            body = at + 2
            at = body + -(-self.header.mesh // len(lines[body].split()))
            polynomial = take(lines, at + 1, terms)[0] if terms else np.zeros(0)
            if (i, j) in pairs:
                entries[i, j] = Charge(take(lines, body, self.header.mesh)[0], inner, polynomial)
            if terms:
                at = next((n for n in range(at, len(lines)) if "</PP_QFCOEF" in lines[n]), len(lines)) + 1
        return [entries[pair] for pair in pairs]
