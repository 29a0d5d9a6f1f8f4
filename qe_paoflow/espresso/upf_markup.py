"""Tags of a UPF. Real files are not valid XML, and most of their bulk is never needed, so only tags are scanned."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from qe_paoflow.support.arrays import Real

ATTRIBUTE = re.compile(r"""([\w.]+)\s*=\s*(?:"([^"]*)"|'([^']*)')""")
TAG = re.compile(r"""<(PP_[\w.]+)((?:[^>"']|"[^"]*"|'[^']*')*)>""")


@dataclass(frozen=True)
class Tag:
    name: str
    head: str  # the attributes as text
    document: str
    start: int  # where its content begins

    @property
    def attributes(self) -> dict[str, str]:
        return {key.lower(): (double or single).strip() for key, double, single in ATTRIBUTE.findall(self.head)}

    @property
    def content(self) -> str:
        """All up to its closing tag."""
        stop = self.document.find(f"</{self.name}", self.start)
        if stop < 0:
            raise ValueError(f"<{self.name}> is not closed")
        return self.document[self.start : stop]


class Markup:
    """The tags after the free text of PP_INFO, in order."""

    def __init__(self, document: str) -> None:
        self.tags: list[Tag] = []
        position = max(document.find("</PP_INFO"), 0)
        while (position := document.find("<", position + 1)) >= 0:
            if match := TAG.match(document, position, position + 10**4):
                self.tags.append(Tag(match[1], match[2], document, match.end()))
        if first := TAG.match(document):
            self.tags.insert(0, Tag(first[1], first[2], document, first.end()))

    def every(self, name: str) -> Iterator[Tag]:
        """Tags called `name`, or `name` and a dotted index."""
        return (tag for tag in self.tags if tag.name.partition(".")[0] == name)

    def has(self, name: str) -> bool:
        return any(self.every(name))

    def one(self, name: str) -> Tag:
        if (tag := next(self.every(name), None)) is None:
            raise ValueError(f"<{name}> is missing")
        return tag


@dataclass(frozen=True)
class Header:
    element: str
    valence: float
    mesh: int
    orbitals: int
    projectors: int
    augmented: bool
    paw: bool
    relativistic: bool


@dataclass(frozen=True, eq=False)
class Function:
    """A radial function as the file gives it."""

    label: str
    l: int
    j: float | None
    values: Real  # [mesh]
    occupation: float = 0.0
    reach: int = 0  # of a projector, in mesh points


@dataclass(frozen=True, eq=False)
class Charge:
    """The L = 0 augmentation function of one pair of projectors."""

    values: Real  # [mesh], r² Q(r)
    inner_radius: float  # inside it the polynomial holds
    polynomial: Real  # Q(r) = Σ_n polynomial[n] r^(2n)


class Dialect(Protocol):
    """What differs between the formats."""

    @property
    def header(self) -> Header: ...

    def orbitals(self) -> list[Function]: ...

    def projectors(self) -> list[Function]: ...

    def strengths(self) -> Real:
        """[projector, projector], D_ij in Ry."""

    def charges(self, pairs: list[tuple[int, int]]) -> list[Charge]:
        """For pairs i ≤ j of projectors, counted from 0."""
