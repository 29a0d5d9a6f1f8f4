"""The words of a selection: `atoms: orbitals`, or `bonds: A-B`, with several joined by semicolons."""

import re
from dataclasses import dataclass

from qe_paoflow.crystal.structure import Structure
from qe_paoflow.orbitals.harmonics import LETTERS, NAMES
from qe_paoflow.support.arguments import require
from qe_paoflow.support.errors import InputError

HYBRIDS = {"sp": 2, "sp2": 3, "sp3": 4}  # and how many each atom has
CUBIC = {"t2g": (1, 2, 4), "t2": (1, 2, 4), "eg": (0, 3), "e": (0, 3)}  # m of the d orbitals in the cage's own axes
SPINS = {"up": 0, "down": 1, "dn": 1, "dw": 1}
SYNONYMS = {"3z2-r2": "z2", "3z2-1": "z2", "x2y2": "x2-y2", "zx": "xz", "zy": "yz", "yx": "xy"}
ORBITAL_WORDS = "s, p, d, f, 3d, px, dxy, dx2-y2, dz2, t2g, eg, sp, sp2, sp3, j=3/2, up or down"


@dataclass(frozen=True)
class OrbitalWord:
    """Such as d, 3dxy, t2g or sp3."""

    text: str
    n: int | None
    l: int  # 1 for hybrids
    ms: tuple[int, ...]  # empty for hybrids
    cubic: bool = False

    @property
    def hybrid(self) -> str:
        return self.text.lstrip("0123456789") if not self.ms else ""


@dataclass(frozen=True)
class Term:
    """One part of a selection. No orbital words means all orbitals."""

    atoms: str
    orbitals: tuple[OrbitalWord, ...] = ()
    j: float | None = None
    spin: int | None = None  # 0 for up, 1 for down
    bonds: tuple[str, ...] = ()  # pairs such as Si-Si


def orbital_word(word: str) -> OrbitalWord | None:
    digit, name = word[:1] * word[:1].isdigit(), re.sub(r"[_^{}()]", "", word.lower()[word[:1].isdigit() :])
    n, text = int(digit) if digit else None, digit + name
    if name in HYBRIDS:
        return OrbitalWord(text, n, 1, ())
    if name in CUBIC:
        return OrbitalWord(text, n, 2, CUBIC[name], cubic=True)
    if not name or name[0] not in LETTERS[:4]:
        return None
    l, harmonic = LETTERS.index(name[0]), SYNONYMS.get(name[1:], name[1:])
    if harmonic and harmonic not in NAMES[l]:
        return None
    return OrbitalWord(text, n, l, (NAMES[l].index(harmonic),) if harmonic else tuple(range(2 * l + 1)))


def j_value(word: str) -> float | None:
    match = re.fullmatch(r"j=?(?:([1357])/2|([0-3]?\.5))", word.lower())
    return None if not match else int(match[1]) / 2 if match[1] else float(match[2])


def words_of(text: str) -> list[str]:
    return re.sub(r"\s*(=|\.\.)\s*", r"\1", re.sub(r"(?i)\bspin[\s=]+", "", text)).replace(",", " ").split()


def parse_selection(text: str, structure: Structure, source: str) -> tuple[Term, ...]:
    """`source` is the setting or option, for errors. Without a colon, a word is a species if one is spelled so."""
    require(isinstance(text, str) and bool(text.strip("; ")), source, text, "Give text such as 'V: t2g'")
    terms = []
    for part in filter(str.strip, text.split(";")):
        head, colon, tail = part.partition(":")
        if head.strip().lower() in ("bond", "bonds"):
            pairs = words_of(re.sub(r"\s*-\s*", "-", tail))
            spin = next((SPINS[word.lower()] for word in pairs if word.lower() in SPINS), None)
            pairs = [pair for pair in pairs if pair.lower() not in SPINS]
            require(bool(pairs), source, part.strip(), "Name a pair, such as 'bonds: Si-Si'")
            terms.append(Term("", spin=spin, bonds=tuple(pairs)))
            continue
        atoms, rest = words_of(head), words_of(tail)
        if not colon:
            names = (*structure.species, *structure.elements)
            rest = [w for w in atoms if w not in names and (orbital_word(w) or j_value(w) or w.lower() in SPINS)]
            atoms = [word for word in atoms if word not in rest]
        js, spins = {j_value(word) for word in rest} - {None}, {SPINS[w.lower()] for w in rest if w.lower() in SPINS}
        rest = [word for word in rest if not j_value(word) and word.lower() not in (*SPINS, "all", "*")]
        if unknown := [word for word in rest if not orbital_word(word)]:
            raise InputError(source, f"{unknown[0]} in '{part.strip()}' names no orbital", f"Use {ORBITAL_WORDS}")
        if len(js) + len(spins) > 1:
            raise InputError(source, f"'{part.strip()}' has more than one j or spin", "Give one, or none for all")
        orbitals = tuple(dict.fromkeys(filter(None, map(orbital_word, rest))))
        terms.append(Term(" ".join(atoms), orbitals, next(iter(js), None), next(iter(spins), None)))
    return tuple(terms)
