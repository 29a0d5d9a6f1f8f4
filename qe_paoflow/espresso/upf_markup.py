"""The tags of a UPF file, and what every format of pseudopotential must provide.

Real files are not valid XML, and most of their bulk is never needed, so only their tags are scanned.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from qe_paoflow.support.arrays import Real

ATTRIBUTE = re.compile(r"""([\w.]+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")
TAG = re.compile(r"""<(PP_[\w.]+)((?:[^>"']|"[^"]*"|'[^']*')*)>""")
LONGEST_TAG = 10**4  # characters


@dataclass(frozen=True)
class Tag:
    """An opening tag, such as <PP_CHI.1 l="0">, and its place in the file."""

    name: str
    head: str  # the attributes as text
    document: str
    start: int  # where its content begins

    @property
    def attributes(self) -> dict[str, str]:
        """Its attributes, with their names in lower case and their values stripped."""
        return {key.lower(): (double or single).strip() for key, double, single in ATTRIBUTE.findall(self.head)}

    @property
    def content(self) -> str:
        """The text up to its closing tag."""
        stop = self.document.find(f"</{self.name}", self.start)
        if stop < 0:
            raise ValueError(f"<{self.name}> is not closed")
        return self.document[self.start : stop]


class Markup:
    """The opening tags of a UPF file, in order. The free text of PP_INFO is skipped."""

    def __init__(self, document: str) -> None:
        starts = [0]
        position = document.find("<", max(document.find("</PP_INFO"), 0) + 1)
        while position >= 0:
            starts.append(position)
            position = document.find("<", position + 1)
        matches = (TAG.match(document, start, start + LONGEST_TAG) for start in starts)
        self.tags = [Tag(match[1], match[2], document, match.end()) for match in matches if match]

    def find_all(self, name: str) -> Iterator[Tag]:
        """Yield the tags of this name, with or without a dotted index as in PP_CHI.1."""
        return (tag for tag in self.tags if tag.name.partition(".")[0] == name)

    def has(self, name: str) -> bool:
        """Return whether there is a tag of this name."""
        return any(self.find_all(name))

    def find(self, name: str) -> Tag:
        """Return the first tag of this name, which must exist."""
        for tag in self.find_all(name):
            return tag
        raise ValueError(f"<{name}> is missing")


@dataclass(frozen=True)
class Header:
    """The kind and the sizes of a pseudopotential."""

    element: str
    valence: float
    mesh: int  # radial points
    orbitals: int
    projectors: int
    augmented: bool  # ultrasoft or PAW
    paw: bool
    relativistic: bool  # with separate channels for j = l ± 1/2


@dataclass(frozen=True, eq=False)
class Function:
    """An orbital or a projector as the file gives it."""

    label: str
    l: int
    j: float | None
    values: Real  # [mesh], r f(r)
    occupation: float = 0.0
    reach: int = 0  # the mesh points that a projector covers; 0 means all


@dataclass(frozen=True, eq=False)
class Charge:
    """The L = 0 augmentation function of one pair of projectors."""

    values: Real  # [mesh], r² Q(r)
    inner_radius: float  # inside it the polynomial holds
    polynomial: Real  # Q(r) = Σ_n polynomial[n] r^(2n)


class Dialect(Protocol):
    """The reading of one format of pseudopotential."""

    @property
    def header(self) -> Header:
        """The kind and the sizes."""

    def read_orbitals(self) -> list[Function]:
        """Return the orbitals χ, in the file's order."""

    def read_projectors(self) -> list[Function]:
        """Return the projectors β, in the file's order."""

    def read_strengths(self) -> Real:
        """Return D_ij as [projector, projector], in Ry."""

    def read_charges(self, pairs: list[tuple[int, int]]) -> list[Charge]:
        """Return the augmentation function of each of these pairs i ≤ j of projectors, counted from 0."""
