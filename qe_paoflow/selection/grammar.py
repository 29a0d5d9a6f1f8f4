"""Read the text of a selection, such as "Cu: dx2-y2; O: p" or "bonds: Si-Si".

Semicolons part the text into terms. A term is `atoms: orbitals`, of which either half may be left out, or
`bonds: A-B`. This module only sorts the words. `atoms.py` finds the atoms, and `states.py` the orbitals.
"""

import re
from dataclasses import dataclass

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.harmonics import LETTERS, NAMES
from qe_paoflow.support.arguments import require
from qe_paoflow.support.errors import InputError

HYBRIDS = {"sp": 2, "sp2": 3, "sp3": 4}  # how many hybrids of each name an atom has
# The d orbitals of a cubic crystal field, by their places in dz2, dxz, dyz, dx2-y2, dxy.
CUBIC_SETS = {"t2g": (1, 2, 4), "t2": (1, 2, 4), "eg": (0, 3), "e": (0, 3)}
SPINS = {"up": 0, "down": 1, "dn": 1, "dw": 1}
SYNONYMS = {"3z2-r2": "z2", "3z2-1": "z2", "x2y2": "x2-y2", "zx": "xz", "zy": "yz", "yx": "xy"}
EVERYTHING = ("all", "*")
ORBITAL_WORDS = "s, p, d, f, 3d, px, dxy, dx2-y2, dz2, t2g, eg, sp, sp2, sp3, j=3/2, up or down"


@dataclass(frozen=True)
class OrbitalWord:
    """One word that names orbitals, such as d, 3dxy, t2g or sp3."""

    text: str
    n: int | None  # the principal quantum number, if the word starts with one
    l: int  # 1 for hybrids
    ms: tuple[int, ...]  # the real harmonics, as places in their shell; empty for hybrids
    cubic: bool = False  # whether the harmonics refer to the atom's octahedron or tetrahedron

    @property
    def hybrid(self) -> str:
        """Return "sp", "sp2" or "sp3" for hybrids, and an empty text for any other word."""
        return "" if self.ms else self.text.lstrip("0123456789")

    @property
    def whole_shell(self) -> bool:
        """Return whether the word names all 2l + 1 harmonics."""
        return len(self.ms) == 2 * self.l + 1


@dataclass(frozen=True)
class Term:
    """The part of a selection between two semicolons, such as "O: p" in "V: t2g; O: p"."""

    atoms: str  # empty for all atoms
    orbitals: tuple[OrbitalWord, ...] = ()  # empty for all orbitals
    j: float | None = None
    spin: int | None = None  # 0 for up, 1 for down
    bonds: tuple[str, ...] = ()  # pairs such as Si-Si


def parse_selection(text: str, structure: Structure, source: str) -> tuple[Term, ...]:
    """Split a selection such as "V: t2g; O: p" at its semicolons, and return each part parsed as a Term.

    `source` is the variable or option that errors name.
    """
    require(isinstance(text, str) and bool(text.strip("; ")), source, text, "Give text such as 'V: t2g'")
    terms = []
    for part in text.split(";"):
        head = part.partition(":")[0].strip().lower()
        if head in ("bond", "bonds"):
            terms.append(_parse_bond_term(part.strip(), source))
        elif part.strip():
            terms.append(_parse_orbital_term(part.strip(), structure, source))
    return tuple(terms)


def split_words(text: str) -> list[str]:
    """Split a text at blanks and commas. "z = 1 .. 5" stays one word, and "spin up" becomes "up"."""
    text = re.sub(r"(?i)\bspin[\s=]+", "", text)
    text = re.sub(r"\s*(=|\.\.)\s*", r"\1", text)
    return text.replace(",", " ").split()


def _parse_orbital_word(word: str) -> OrbitalWord | None:
    """Return what a word such as 3d, d_{xy} or sp3 names, or None if it names no orbital."""
    digit = word[0] if word[:1].isdigit() else ""
    n = int(digit) if digit else None
    name = re.sub(r"[_^{}()]", "", word[len(digit) :].lower())
    text = digit + name
    if name in HYBRIDS:
        return OrbitalWord(text, n, 1, ())
    if name in CUBIC_SETS:
        return OrbitalWord(text, n, 2, CUBIC_SETS[name], cubic=True)
    if not name or name[0] not in "spdf":
        return None
    l = LETTERS.index(name[0])
    harmonic = SYNONYMS.get(name[1:], name[1:])
    if not harmonic:
        return OrbitalWord(text, n, l, tuple(range(2 * l + 1)))
    if harmonic in NAMES[l]:
        return OrbitalWord(text, n, l, (NAMES[l].index(harmonic),))
    return None


def _parse_j(word: str) -> float | None:
    """Return the j of a word such as j=3/2 or j1.5, or None for any other word."""
    match = re.fullmatch(r"j=?(?:(?P<twice>[1357])/2|(?P<decimal>[0-3]?\.5))", word.lower())
    if match is None:
        return None
    return int(match["twice"]) / 2 if match["twice"] else float(match["decimal"])


def _parse_bond_term(part: str, source: str) -> Term:
    """Parse one part of a selection, such as "bonds: Si-Si Si-O up", into its pairs of atoms and its spin."""
    words = split_words(re.sub(r"\s*-\s*", "-", part.partition(":")[2]))
    spins = {SPINS[word.lower()] for word in words if word.lower() in SPINS}
    pairs = tuple(word for word in words if word.lower() not in SPINS)
    require(bool(pairs), source, part, "Name a pair, such as 'bonds: Si-Si'")
    if len(spins) > 1:
        raise InputError(source, f"'{part}' has more than one spin", "Give one, or none for both")
    return Term("", spin=spins.pop() if spins else None, bonds=pairs)


def _parse_orbital_term(part: str, structure: Structure, source: str) -> Term:
    """Parse one part of a selection, such as "Pt layer -1: d up", into its atoms, orbitals, j and spin."""
    head, colon, tail = part.partition(":")
    atom_words = split_words(head)
    other_words = split_words(tail)
    if not colon:
        # The two kinds of word are mixed. "S" is then sulphur if the crystal has any, and else the s shell.
        names = (*structure.species, *structure.elements)
        other_words = [word for word in atom_words if word not in names and _describes_orbitals(word)]
        atom_words = [word for word in atom_words if word not in other_words]

    orbitals: list[OrbitalWord] = []
    js: set[float] = set()
    spins: set[int] = set()
    for word in other_words:
        orbital = _parse_orbital_word(word)
        j = _parse_j(word)
        if orbital is not None:
            orbitals.append(orbital)
        elif j is not None:
            js.add(j)
        elif word.lower() in SPINS:
            spins.add(SPINS[word.lower()])
        elif word.lower() not in EVERYTHING:
            raise InputError(source, f"{word} in '{part}' names no orbital", f"Use {ORBITAL_WORDS}")
    if len(js) + len(spins) > 1:
        raise InputError(source, f"'{part}' has more than one j or spin", "Give one, or none for all")
    return Term(
        atoms=" ".join(atom_words),
        orbitals=tuple(dict.fromkeys(orbitals)),
        j=js.pop() if js else None,
        spin=spins.pop() if spins else None,
    )


def _describes_orbitals(word: str) -> bool:
    """Return whether a word names orbitals, a j or a spin."""
    return _parse_orbital_word(word) is not None or _parse_j(word) is not None or word.lower() in SPINS
